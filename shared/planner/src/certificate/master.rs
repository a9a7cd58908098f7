//! Mixes each home's known loads to minimise the community's smoothed cost.
//!
//! One home at a time shifts weight from its dearest load in use to its cheapest: block pairwise
//! Frank-Wolfe. Weights are kept from one probe to the next.

use wattcommons_model::Wh;

use super::pricing::Pricing;

/// Sweeps over all homes for one probe, and the multiplications that they may take together.
const MOST_SWEEPS: usize = 400;
const MOST_WORK: usize = 400_000_000;

pub struct Master {
    homes: Vec<Mix>,
    /// The community's load in kWh, with each home at its mix.
    total: Vec<f64>,
}

struct Mix {
    /// One load after the other, in kWh.
    loads: Vec<f32>,
    weights: Vec<f64>,
}

impl Master {
    pub fn new(total: &[Wh], standing: &[&[Wh]]) -> Self {
        let mix = |load: &&[Wh]| Mix {
            loads: column(load, total.len()),
            weights: vec![1.0],
        };
        Self {
            homes: standing.iter().map(mix).collect(),
            total: total.iter().map(|energy| energy.kwh()).collect(),
        }
    }

    pub fn total(&self) -> &[f64] {
        &self.total
    }

    /// One more load for each home.
    pub fn add<'a>(&mut self, loads: impl Iterator<Item = &'a [Wh]>) {
        for (home, load) in self.homes.iter_mut().zip(loads) {
            let load = column(load, self.total.len());
            if !home.loads.chunks(load.len()).any(|known| known == load) {
                home.loads.extend(load);
                home.weights.push(0.0);
            }
        }
    }

    /// Sweeps until the homes together could save no more than `tolerance` at the current prices.
    pub fn solve(&mut self, pricing: &mut Pricing, tolerance: f64) {
        let slots = self.total.len();
        let size: usize = self
            .homes
            .iter()
            .map(|home| home.loads.len() + 16 * slots)
            .sum();
        let negligible = tolerance / (2 * self.homes.len().max(1)) as f64;
        let (mut prices, mut costs, mut shift) = (vec![0.0; slots], Vec::new(), Vec::new());
        reprice(pricing, &self.total, &mut prices);
        for _ in 0..(MOST_WORK / size.max(1)).clamp(4, MOST_SWEEPS) {
            let mut gap = 0.0;
            for home in &mut self.homes {
                costs.clear();
                costs.extend(
                    home.loads
                        .chunks(slots)
                        .map(|load| f64::from(dot(load, &prices))),
                );
                let by_cost = |a: &usize, b: &usize| costs[*a].total_cmp(&costs[*b]);
                let cheapest = (0..costs.len()).min_by(by_cost).unwrap_or(0);
                let dearest = (0..costs.len())
                    .filter(|load| home.weights[*load] > 0.0)
                    .max_by(by_cost)
                    .unwrap_or(0);
                let saving: f64 = costs
                    .iter()
                    .zip(&home.weights)
                    .map(|(cost, weight)| weight * (cost - costs[cheapest]))
                    .sum();
                gap += saving;
                if saving <= negligible {
                    continue;
                }
                let [to, from] =
                    [cheapest, dearest].map(|load| &home.loads[load * slots..][..slots]);
                shift.clear();
                shift.extend(
                    to.iter()
                        .zip(from)
                        .map(|(to, from)| f64::from(*to) - f64::from(*from))
                        .enumerate()
                        .filter(|(_, by)| *by != 0.0),
                );
                let weight = best_weight(pricing, &self.total, &shift, home.weights[dearest]);
                home.weights[dearest] -= weight;
                home.weights[cheapest] += weight;
                shift
                    .iter()
                    .for_each(|(slot, by)| self.total[*slot] += weight * by);
                reprice(pricing, &self.total, &mut prices);
            }
            if gap <= tolerance {
                break;
            }
        }
    }
}

fn column(load: &[Wh], slots: usize) -> Vec<f32> {
    (0..slots)
        .map(|slot| load.get(slot).map_or(0.0, |energy| energy.kwh() as f32))
        .collect()
}

fn reprice(pricing: &mut Pricing, total: &[f64], prices: &mut [f32]) {
    pricing.settle(total);
    for (slot, (price, load)) in prices.iter_mut().zip(total).enumerate() {
        *price = pricing.price(slot, *load) as f32;
    }
}

/// How much of a shift to take, up to `most`: where it stops paying, by false position.
fn best_weight(pricing: &Pricing, total: &[f64], shift: &[(usize, f64)], most: f64) -> f64 {
    let at = |weight: f64| {
        let margins = shift
            .iter()
            .map(|(slot, by)| by * pricing.price(*slot, total[*slot] + weight * by));
        (weight, margins.sum::<f64>())
    };
    let (mut low, mut high) = (at(0.0), at(most));
    if high.1 <= 0.0 {
        return most;
    }
    let (mut weight, flat) = (0.0, -low.1 / 20.0);
    for _ in 0..if low.1 < 0.0 { 6 } else { 0 } {
        weight = low.0 + (high.0 - low.0) * low.1 / (low.1 - high.1);
        let middle = at(weight);
        if middle.1.abs() <= flat {
            break;
        }
        *(if middle.1 < 0.0 { &mut low } else { &mut high }) = middle;
    }
    weight.min(most)
}

/// In eight running sums, which the compiler can keep in vector registers.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}
