//! Builds a home's cost curves from their bends, and works out the curves that the other devices face
//! while a store answers them.

use wattcommons_model::Wh;

use super::{CostArc, Curves};

/// A cost of `linear·(x − at) + square·(x − at)²` for each load `x` above `at`.
#[derive(Clone, Copy, Debug)]
pub struct Bend {
    pub at: i64,
    pub linear: f64,
    pub square: f64,
}

/// What a store will do in one slot, at a given worth of its content.
#[derive(Clone, Copy, Debug)]
pub struct StoreRates {
    /// The least and the most energy that it can take.
    pub range: (i64, i64),
    /// The price for a watt-hour below which it takes energy.
    pub buys_at: f64,
    /// The price above which it delivers energy.
    pub sells_at: f64,
}

impl Bend {
    pub fn kink(at: i64, linear: f64) -> Self {
        Self {
            at,
            linear,
            square: 0.0,
        }
    }

    pub fn curve(at: i64, square: f64) -> Self {
        Self {
            at,
            linear: 0.0,
            square,
        }
    }

    /// Returns the same cost, less a constant, for every load from `low` on.
    pub fn from(self, low: i64) -> Self {
        Self {
            at: low,
            linear: self.linear + 2.0 * self.square * (low - self.at) as f64,
            square: self.square,
        }
    }

    pub fn times(self, weight: f64) -> Self {
        Self {
            at: self.at,
            linear: weight * self.linear,
            square: weight * self.square,
        }
    }
}

impl Curves {
    /// Adds up each slot's bends, between the least and the most load in `reach`. The sum is zero at
    /// the least load, and must not curve downwards between two bends.
    pub fn bent(reach: &[(i64, i64)], bends: impl Fn(usize, &mut Vec<Bend>)) -> Self {
        let mut all = Vec::new();
        let curve = |(slot, &(low, high)): (usize, &(i64, i64))| {
            all.clear();
            bends(slot, &mut all);
            all.retain(|bend| bend.linear != 0.0 || bend.square != 0.0);
            let mut ends: Vec<i64> = all.iter().map(|bend| bend.at).collect();
            ends.retain(|at| low < *at && *at < high);
            ends.sort_unstable();
            ends.dedup();
            let (mut from, mut value) = (low, 0.0);
            let arc = |to: i64| {
                let active = all.iter().filter(|bend| bend.at <= from);
                let active = active.map(|bend| bend.from(from));
                let (linear, square) =
                    active.fold((0.0, 0.0), |sum, it| (sum.0 + it.linear, sum.1 + it.square));
                let arc = line((0, to - from), value, linear);
                let arc = CostArc {
                    square: f64::max(square, 0.0),
                    ..arc
                };
                value = arc.at(arc.to as f64);
                arc.after(-std::mem::replace(&mut from, to))
            };
            ends.into_iter().chain([high]).map(arc).collect()
        };
        Self(reach.iter().enumerate().map(curve).collect())
    }

    /// Returns what one watt-hour less saves in a slot, and what one more costs. Both are taken
    /// `leeway` away from `load`, so that a load that was rounded still counts as on its kink.
    pub fn slopes(&self, slot: usize, load: Wh, leeway: i64) -> (f64, f64) {
        let slope = |at: i64, outside: f64| {
            let arc = self.0[slot]
                .iter()
                .find(|it| (it.from..=it.to).contains(&at));
            arc.map_or(outside, |arc| arc.linear + 2.0 * arc.square * at as f64)
        };
        (
            slope(load.0 - leeway, f64::NEG_INFINITY),
            slope(load.0 + leeway, f64::INFINITY),
        )
    }

    /// Returns the cost of the home's load without a store, if that store trades at these rates in
    /// each slot, whatever it holds. For a convex curve that is the least cost over the store's range.
    pub fn answered_by(&self, rates: &[StoreRates]) -> Self {
        let curve = |(arcs, rates): (&Vec<CostArc>, &StoreRates)| {
            let ((least, most), buys_at, sells_at) = (rates.range, rates.buys_at, rates.sells_at);
            let (low, low_cost) = bottom(arcs, buys_at);
            let (high, high_cost) = Some(bottom(arcs, sells_at))
                .filter(|(high, _)| *high >= low)
                .unwrap_or((low, low_cost));
            let moved = |from: i64, to: i64, by: i64, price: f64| {
                arcs.iter().map(move |arc| {
                    let arc = arc.within(from, to).after(by);
                    CostArc {
                        constant: arc.constant - price * by as f64,
                        ..arc
                    }
                })
            };
            let mut answered: Vec<CostArc> = moved(arcs[0].from, low, most, buys_at)
                .chain([line((-most, 0), low_cost, buys_at).after(-low)])
                .chain(moved(low, high, 0, 0.0))
                .chain([line((0, -least), high_cost, sells_at).after(-high)])
                .chain(moved(high, arcs[arcs.len() - 1].to, least, sells_at))
                .collect();
            let point = answered[arcs.len()];
            answered.retain(|arc| arc.from < arc.to);
            answered.extend(answered.is_empty().then_some(point));
            answered
        };
        Self(self.0.iter().zip(rates).map(curve).collect())
    }
}

/// Returns the straight line that has this `value` at zero.
fn line((from, to): (i64, i64), value: f64, slope: f64) -> CostArc {
    CostArc {
        from,
        to,
        square: 0.0,
        linear: slope,
        constant: value,
    }
}

/// Returns the load at which a curve costs least, less `price` for each watt-hour, and its cost there.
fn bottom(arcs: &[CostArc], price: f64) -> (i64, f64) {
    let bottoms = arcs.iter().map(|arc| {
        let load = arc.bottom(-price, arc.from as f64, arc.to as f64).round();
        (load as i64, arc.at(load))
    });
    let net = |(load, cost): &(i64, f64)| cost - price * *load as f64;
    (bottoms.min_by(|a, b| net(a).total_cmp(&net(b)))).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bends() -> [Bend; 4] {
        [
            Bend::kink(-90, 0.08),
            Bend::kink(0, 0.05),
            Bend::curve(10, 0.002),
            Bend::curve(40, -0.002),
        ]
    }

    fn cost(load: i64) -> f64 {
        let past = |it: &Bend| (load - it.at).max(0) as f64;
        let each = bends().map(|it| it.linear * past(&it) + it.square * past(&it).powi(2));
        each.iter().sum()
    }

    #[test]
    fn a_curve_is_the_sum_of_its_bends() {
        let curves = Curves::bent(&[(-50, 80)], |_, all| all.extend(bends()));
        for load in -50..=80 {
            assert!((curves.cost(&[Wh(load)]) - (cost(load) - cost(-50))).abs() < 1e-9);
        }
        assert_eq!(curves.cost(&[Wh(81)]), f64::INFINITY);
    }

    #[test]
    fn a_store_answers_with_its_brute_force_best() {
        let curves = Curves::bent(&[(-50, 80)], |_, all| all.extend(bends()));
        for (buys_at, sells_at) in [(0.01, 0.02), (0.1, 0.17), (0.15, 0.21), (0.3, 0.4)] {
            let answered = curves.answered_by(&[StoreRates {
                range: (-12, 20),
                buys_at,
                sells_at,
            }]);
            for load in -38..=60 {
                let with = |taken: i64| {
                    let price = if taken > 0 { buys_at } else { sells_at };
                    curves.cost(&[Wh(load + taken)]) - price * taken as f64
                };
                let least = (-12..=20).map(with).fold(f64::INFINITY, f64::min);
                assert!((answered.cost(&[Wh(load)]) - least).abs() < 1e-9, "{load}");
            }
        }
    }
}
