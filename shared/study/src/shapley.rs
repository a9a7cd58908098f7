//! Shapley values: what each home adds to the least social cost, over every order of joining.
//!
//! A coalition stands alone on the community's tariff, with no feeder limit. Where it has few
//! profiles, all are tried. Otherwise its cost is that of a [`Descent`], which can be above the
//! least, and the certificate bounds by how much.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;
use wattcommons_model::Terms;

use crate::descent::Descent;
use crate::finite::Profiles;
use crate::{Spread, StudiedHomes};

/// The most homes for which every coalition is costed.
pub const MOST_EXACT: usize = 12;
/// The most homes for which values are sampled, because sampling's time grows with the square of
/// their number.
pub const MOST_SAMPLED: usize = 500;
/// A coalition with at most so many profiles is costed by trying them all.
const FEW_PROFILES: usize = 1_024;
const PROBES: usize = 5;

#[derive(Clone, Debug, Serialize)]
pub struct Shapley {
    #[serde(skip)]
    pub values: Vec<ShapleyValue>,
    /// How many orders of joining were drawn. `None` if every coalition was costed.
    pub samples: Option<usize>,
    pub coalitions: usize,
    /// The least social cost that was found for all the homes. The values add up to it.
    pub cost: f64,
    /// The most by which any coalition's cost may be above its true least cost. With sampling, only
    /// the coalitions of the first order of joining are checked.
    pub largest_gap: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShapleyValue {
    pub value: f64,
    /// The value's standard error, when the value was estimated by sampling.
    pub standard_error: Option<f64>,
    /// The most by which errors in the coalitions' costs can move the value. It is given only when
    /// every coalition was costed.
    pub most_error: Option<f64>,
}

#[derive(Clone, Copy, Default)]
struct Costed {
    cost: f64,
    /// The most by which `cost` may be above the coalition's least cost. It is infinite where no
    /// bound is known.
    gap: f64,
}

/// Returns the number of coalitions whose cost [`values`] works out.
pub fn coalitions(homes: usize, samples: Option<usize>) -> usize {
    match samples {
        Some(samples) => samples.next_multiple_of(2) * homes,
        None => (1 << homes) - 1,
    }
}

/// Computes the homes' Shapley values from `samples` random orders of joining. Without `samples`
/// the values are taken over all coalitions, which needs at most [`MOST_EXACT`] homes. `tick` is
/// called for each coalition.
pub fn values(
    members: &StudiedHomes,
    samples: Option<usize>,
    seed: u64,
    tick: &(dyn Fn() + Sync),
) -> Shapley {
    let mut terms = members.shared_cost();
    terms.market.feeder_w = None;
    let coalitions = Coalitions {
        members,
        terms: &terms,
        tick,
    };
    match samples {
        Some(samples) => coalitions.sampled(samples.div_ceil(2), seed),
        None => coalitions.exact(),
    }
}

struct Coalitions<'a> {
    members: &'a StudiedHomes,
    terms: &'a Terms,
    tick: &'a (dyn Fn() + Sync),
}

impl<'a> Coalitions<'a> {
    /// Computes the values over all coalitions, by Marques' equation 5.30. A set of homes is stored
    /// as a bit mask.
    fn exact(&self) -> Shapley {
        let count = self.members.homes.len();
        assert!(count <= MOST_EXACT, "too many homes for every coalition");
        let mut costs = vec![Costed::default(); 1 << count];
        for (set, costed) in self.supersets(&self.nobody(), 0, 0) {
            costs[set] = costed;
        }
        // The weight of a coalition G among n homes is |G|! (n − |G| − 1)! / n!.
        let weight = |size: u32| {
            let ways = (0..size as usize).map(|k| (count - 1 - k) as f64 / (k + 1) as f64);
            1.0 / (count as f64 * ways.product::<f64>())
        };
        let value = |home: usize| {
            let (mut value, mut over, mut under) = (0.0, 0.0, 0.0_f64);
            for set in (0..costs.len()).filter(|set| set >> home & 1 == 0) {
                let (without, with) = (costs[set], costs[set | 1 << home]);
                let weight = weight(set.count_ones());
                value += weight * (with.cost - without.cost);
                over += weight * with.gap;
                under += weight * without.gap;
            }
            ShapleyValue {
                value,
                standard_error: None,
                most_error: Some(under.max(over)).filter(|it| it.is_finite()),
            }
        };
        Shapley {
            values: (0..count).map(value).collect(),
            samples: None,
            coalitions: coalitions(count, None),
            cost: costs[costs.len() - 1].cost,
            largest_gap: largest_gap(&costs),
        }
    }

    /// Costs every coalition that adds homes numbered `next` or higher to `set`. Each coalition
    /// starts from the plans of its parent, which has one home fewer.
    fn supersets(&self, parent: &Descent<'a>, set: usize, next: usize) -> Vec<(usize, Costed)> {
        let with = |home: usize| {
            let (mut coalition, set) = (parent.clone(), set | 1 << home);
            let costed = self.join(&mut coalition, home, true);
            let mut all = self.supersets(&coalition, set, home + 1);
            all.push((set, costed));
            all
        };
        let homes = (next..self.members.homes.len()).into_par_iter();
        homes.flat_map_iter(with).collect()
    }

    /// Estimates the values from random orders of joining, each paired with its reverse. For fixed
    /// loads under a quadratic tariff one pair gives the exact value, so only the effect of
    /// flexibility has sampling error.
    fn sampled(&self, pairs: usize, seed: u64) -> Shapley {
        let count = self.members.homes.len();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let draw = |_| {
            let mut order = Vec::from_iter(0..count);
            order.shuffle(&mut rng);
            [order.iter().rev().copied().collect(), order]
        };
        let orders: Vec<Vec<usize>> = (0..pairs).flat_map(draw).collect();
        let walk = |(at, order): (usize, &Vec<usize>)| {
            let mut coalition = self.nobody();
            let join = |home: &usize| self.join(&mut coalition, *home, at == 0);
            order.iter().map(join).collect()
        };
        let walks: Vec<Vec<Costed>> = orders.par_iter().enumerate().map(walk).collect();
        let last = walks.iter().filter_map(|walk| walk.last());
        let cost = last.fold(f64::INFINITY, |least, it| it.cost.min(least));
        let mut means = vec![vec![0.0; pairs]; count];
        for (at, (order, walk)) in orders.iter().zip(&walks).enumerate() {
            let mut before = 0.0;
            // Every order ends in the coalition of all homes, so all use the least cost that any
            // order found for it.
            let costs = walk[..count - 1].iter().map(|it| it.cost).chain([cost]);
            for (home, after) in order.iter().zip(costs) {
                means[*home][at / 2] += (after - before) / 2.0;
                before = after;
            }
        }
        let value = |spread: Spread| ShapleyValue {
            value: spread.mean,
            standard_error: (pairs > 1).then(|| spread.deviation / (pairs as f64).sqrt()),
            most_error: None,
        };
        Shapley {
            values: means
                .into_iter()
                .filter_map(Spread::of)
                .map(value)
                .collect(),
            samples: Some(orders.len()),
            coalitions: coalitions(count, Some(orders.len())),
            cost,
            largest_gap: walks.first().and_then(|walk| largest_gap(walk)),
        }
    }

    fn nobody(&self) -> Descent<'a> {
        Descent::new(self.terms, &[], Vec::new())
    }

    fn join(&self, coalition: &mut Descent<'a>, home: usize, certify: bool) -> Costed {
        coalition.join(&self.members.homes[home]);
        (self.tick)();
        if let Some(profiles) = Profiles::of(self.terms, coalition.homes(), FEW_PROFILES) {
            return Costed {
                cost: profiles.least(),
                gap: 0.0,
            };
        }
        let cost = coalition.cost();
        let bound = certify.then(|| coalition.bound(PROBES)).flatten();
        Costed {
            cost,
            gap: bound.map_or(f64::INFINITY, |bound| (cost - bound).max(0.0)),
        }
    }
}

fn largest_gap(costs: &[Costed]) -> Option<f64> {
    Some(costs.iter().fold(0.0, |most, it| it.gap.max(most))).filter(|it| it.is_finite())
}
