//! Mixes each home's known loads to minimise the community's smoothed cost and the homes' own
//! costs.
//!
//! The method is block pairwise Frank-Wolfe: one home at a time shifts weight from its dearest load
//! in use to its cheapest. Weights are kept from one probe to the next.

use wattcommons_model::{Money, Wh};

use super::pricing::SmoothedPrices;

/// The most sweeps over all homes for one probe. `MOST_WORK` limits the multiplications that those
/// sweeps may take together.
const MOST_SWEEPS: usize = 400;
const MOST_WORK: usize = 400_000_000;
/// How many sweeps `MasterProblem::round` makes over the homes that must take a single load.
const ROUNDINGS: usize = 8;

pub struct MasterProblem {
    homes: Vec<Mix>,
    /// The community's load in kWh, with each home at its mix.
    total: Vec<f64>,
}

struct Mix {
    /// The home's known loads in kWh, stored one after the other.
    loads: Vec<f32>,
    own_costs: Vec<f64>,
    weights: Vec<f64>,
    fixed: bool,
}

impl MasterProblem {
    pub fn new<'a>(total: &[Wh], standing: impl Iterator<Item = (&'a [Wh], Money)>) -> Self {
        let mix = |(load, own_cost): (&[Wh], Money)| Mix {
            loads: column(load, total.len()),
            own_costs: vec![own_cost.to_f64()],
            weights: vec![1.0],
            fixed: false,
        };
        Self {
            homes: standing.map(mix).collect(),
            total: total.iter().map(|energy| energy.kwh()).collect(),
        }
    }

    pub fn total(&self) -> &[f64] {
        &self.total
    }

    pub fn weights(&self, home: usize) -> &[f64] {
        &self.homes[home].weights
    }

    pub fn own_costs(&self) -> f64 {
        self.homes.iter().map(Mix::own_cost).sum()
    }

    pub fn push(&mut self, home: usize, load: &[Wh], own_cost: Money) {
        self.homes[home].push(column(load, self.total.len()), own_cost.to_f64());
    }

    /// Fixes a home at one of its known loads, so that `solve` no longer changes its mix.
    pub fn fix(&mut self, home: usize, load: usize) {
        let home = &mut self.homes[home];
        let (mean, chosen) = (home.mean(), home.loads.chunks(self.total.len()).nth(load));
        for ((total, old), new) in self
            .total
            .iter_mut()
            .zip(mean)
            .zip(chosen.unwrap_or_default())
        {
            *total += f64::from(*new) - old;
        }
        home.weights.fill(0.0);
        (home.weights[load], home.fixed) = (1.0, true);
    }

    /// Fixes each of these homes at a single load. The homes take turns to pick the load that costs
    /// least given the others, so the result is a local optimum.
    pub fn round(&mut self, pricing: &SmoothedPrices, homes: &[usize]) {
        for &index in homes.iter().cycle().take(ROUNDINGS * homes.len()) {
            let (home, total) = (&self.homes[index], &self.total);
            let mean = home.mean();
            let cost = |(load, own_cost): (&[f32], &f64)| {
                let slots = load
                    .iter()
                    .zip(&mean)
                    .enumerate()
                    .map(|(slot, (new, old))| {
                        let by = f64::from(*new) - old;
                        by * pricing.price(slot, total[slot] + by / 2.0)
                    });
                own_cost + slots.sum::<f64>()
            };
            let costs = home
                .loads
                .chunks(total.len())
                .zip(&home.own_costs)
                .map(cost);
            let best = costs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            self.fix(index, best.map_or(0, |(load, _)| load));
        }
    }

    /// Adds one more known load and its own cost for each home, unless the home already has that load.
    pub fn add<'a>(&mut self, loads: impl Iterator<Item = (&'a [Wh], Money)>) {
        for (home, (load, own_cost)) in self.homes.iter_mut().zip(loads) {
            let load = column(load, self.total.len());
            if !home.loads.chunks(load.len()).any(|known| known == load) {
                home.push(load, own_cost.to_f64());
            }
        }
    }

    /// Sweeps until the homes together could save no more than `tolerance` at the current prices.
    pub fn solve(&mut self, pricing: &mut SmoothedPrices, tolerance: f64) {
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
            for home in self.homes.iter_mut().filter(|home| !home.fixed) {
                costs.clear();
                costs.extend(
                    home.loads
                        .chunks(slots)
                        .zip(&home.own_costs)
                        .map(|(load, own_cost)| f64::from(dot(load, &prices)) + own_cost),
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
                let own_cost = home.own_costs[cheapest] - home.own_costs[dearest];
                let weight = best_weight(
                    pricing,
                    &self.total,
                    (&shift, own_cost),
                    home.weights[dearest],
                );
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

impl Mix {
    fn push(&mut self, load: Vec<f32>, own_cost: f64) {
        self.loads.extend(load);
        self.own_costs.push(own_cost);
        self.weights.push(0.0);
    }

    fn mean(&self) -> Vec<f64> {
        let mut mean = vec![0.0; self.loads.len() / self.weights.len()];
        for (load, weight) in self.loads.chunks(mean.len()).zip(&self.weights) {
            let slots = mean.iter_mut().zip(load);
            slots.for_each(|(sum, energy)| *sum += weight * f64::from(*energy));
        }
        mean
    }

    fn own_cost(&self) -> f64 {
        let costs = self.own_costs.iter().zip(&self.weights);
        costs.map(|(cost, weight)| cost * weight).sum()
    }
}

fn column(load: &[Wh], slots: usize) -> Vec<f32> {
    (0..slots)
        .map(|slot| load.get(slot).map_or(0.0, |energy| energy.kwh() as f32))
        .collect()
}

fn reprice(pricing: &mut SmoothedPrices, total: &[f64], prices: &mut [f32]) {
    pricing.update_peak_level(total);
    for (slot, (price, load)) in prices.iter_mut().zip(total).enumerate() {
        *price = pricing.price(slot, *load) as f32;
    }
}

/// Returns how much weight to move along `shift`, up to `most`. The method of false position finds
/// the point at which moving more no longer lowers the cost.
fn best_weight(
    pricing: &SmoothedPrices,
    total: &[f64],
    (shift, own_cost): (&[(usize, f64)], f64),
    most: f64,
) -> f64 {
    let at = |weight: f64| {
        let margins = shift
            .iter()
            .map(|(slot, by)| by * pricing.price(*slot, total[*slot] + weight * by));
        (weight, margins.sum::<f64>() + own_cost)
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

/// Computes a dot product in eight running sums, which the compiler can keep in vector registers.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}
