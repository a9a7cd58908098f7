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
use crate::{Members, Spread};

/// Up to so many homes, every coalition is costed.
pub const MOST_EXACT: usize = 12;
/// Sampling takes time with the square of the homes.
pub const MOST_SAMPLED: usize = 500;
/// A coalition with at most so many profiles is costed by trying them all.
const FEW_PROFILES: usize = 1_024;
const PROBES: usize = 5;

#[derive(Clone, Debug, Serialize)]
pub struct Shapley {
    #[serde(skip)]
    pub values: Vec<Value>,
    /// How many orders of joining were drawn. `None` if every coalition was costed.
    pub samples: Option<usize>,
    pub coalitions: usize,
    /// The least social cost that was found for all the homes. The values add up to it.
    pub cost: f64,
    /// The most by which a coalition's cost may be above its least. Sampling checks one order's.
    pub largest_gap: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    pub value: f64,
    /// From sampling.
    pub standard_error: Option<f64>,
    /// With every coalition costed, the most by which their gaps can move the value.
    pub most_error: Option<f64>,
}

#[derive(Clone, Copy, Default)]
struct Costed {
    cost: f64,
    /// Infinite where it is not known.
    gap: f64,
}

/// How many coalitions [`values`] costs.
pub fn coalitions(homes: usize, samples: Option<usize>) -> usize {
    match samples {
        Some(samples) => samples.next_multiple_of(2) * homes,
        None => (1 << homes) - 1,
    }
}

/// Exact over all coalitions without `samples`, which needs at most [`MOST_EXACT`] homes. `tick`
/// is called for each coalition.
pub fn values(
    members: &Members,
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
    members: &'a Members,
    terms: &'a Terms,
    tick: &'a (dyn Fn() + Sync),
}

impl<'a> Coalitions<'a> {
    /// Marques' equation 5.30. A set of homes is the bits of a number.
    fn exact(&self) -> Shapley {
        let count = self.members.homes.len();
        assert!(count <= MOST_EXACT, "too many homes for every coalition");
        let mut costs = vec![Costed::default(); 1 << count];
        for (set, costed) in self.supersets(&self.nobody(), 0, 0) {
            costs[set] = costed;
        }
        // |G|! (n − |G| − 1)! / n!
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
            Value {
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

    /// Every coalition that adds homes from `next` on to `set`. Each starts from its parent's plans.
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

    /// Each drawn order is paired with its reverse. For fixed loads under a quadratic tariff one
    /// pair gives the exact value, so only what flexibility adds is left to chance.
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
            // Every order ends in the same coalition, whose cost is the least that any found.
            let costs = walk[..count - 1].iter().map(|it| it.cost).chain([cost]);
            for (home, after) in order.iter().zip(costs) {
                means[*home][at / 2] += (after - before) / 2.0;
                before = after;
            }
        }
        let value = |spread: Spread| Value {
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
