//! Finds the leader's best prices among the plans that homes have shown.
//!
//! A combination takes one plan from each home. The prices at which every home prefers its plan
//! there to its other known plans are a polyhedron. The cheapest combination with such prices is
//! tried next, and the homes either follow it or show a new plan. When no better combination is
//! left, probes look for plans that are still hidden.

use std::collections::BTreeSet;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_model::{Money, Terms, Wh, add_load, subtract_load};

use super::super::{QuoteRound, per_kwh};
use super::nearest::{HalfSpace, nearest};

/// The most combinations, times the day's slots, that are compared.
const MOST_LISTED: usize = 400_000;
/// The most comparisons of two plans in a slot, summed over all the searches for prices.
const MOST_WORK: usize = 400_000;
const PROBES: usize = 24;
/// A combination must save more than this, in currency, to count as better.
const LEAST_SAVING: f64 = 1e-9;

/// For each home, the position of one of its known plans.
type Combination = Vec<usize>;

pub struct KnownPlans {
    terms: Terms,
    cap: f64,
    /// The marginal prices at the baseline, from which probes take their scale.
    marginal: Vec<f64>,
    /// The load of the homes that are not flexible.
    fixed: Vec<Wh>,
    /// Each flexible home's plans, with its baseline first.
    homes: Vec<Vec<KnownPlan>>,
    /// The energy past the feeder's limit and the costs in the best round so far. The costs leave
    /// out the own costs of the homes that are not flexible.
    best: (Wh, f64),
    /// The combinations that no prices bring about. A new plan cannot change that.
    impossible: BTreeSet<Combination>,
    /// The combinations that were aimed at since a home last showed a new plan.
    tried: BTreeSet<Combination>,
    work: usize,
    probes: usize,
    random: ChaCha8Rng,
}

struct KnownPlan {
    load: Vec<Wh>,
    own_cost: f64,
}

impl KnownPlans {
    pub fn new(terms: &Terms, baseline: &[Wh], bidders: &[(&[Wh], Money)], seed: u64) -> Self {
        let mut fixed = baseline.to_vec();
        (bidders.iter()).for_each(|(load, _)| subtract_load(&mut fixed, load));
        let plans = |(load, own_cost): &(&[Wh], Money)| vec![KnownPlan::new(load, *own_cost)];
        Self {
            terms: terms.clone(),
            cap: terms.price_cap(baseline).to_f64(),
            marginal: per_kwh(&terms.marginals(baseline)),
            fixed,
            homes: bidders.iter().map(plans).collect(),
            best: (Wh(i64::MAX), f64::INFINITY),
            impossible: BTreeSet::new(),
            tried: BTreeSet::new(),
            work: 0,
            probes: 0,
            random: ChaCha8Rng::seed_from_u64(!seed),
        }
    }

    pub fn add(&mut self, home: usize, load: &[Wh], own_cost: Money) {
        self.homes[home].push(KnownPlan::new(load, own_cost));
        self.tried.clear();
    }

    pub fn observe(&mut self, round: &QuoteRound) {
        let excess = round.total.iter().map(|total| self.terms.excess(*total));
        let score = (excess.sum(), round.costs - round.fixed_own_costs);
        if score < self.best {
            self.best = score;
        }
    }

    /// Returns the next prices to try, or `None` if the combinations are too many or nothing is left
    /// to try.
    pub fn propose(&mut self) -> Option<Vec<f64>> {
        let count = (self.homes.iter()).try_fold(1_usize, |count, it| count.checked_mul(it.len()));
        let count = count.filter(|it| *it <= MOST_LISTED / self.fixed.len())?;
        if self.work > MOST_WORK {
            return None;
        }
        self.aim(count).or_else(|| self.probe())
    }

    /// Returns prices for the cheapest combination that beats the best round, and that some prices
    /// bring about. They are the nearest such prices to the combination's marginal ones.
    fn aim(&mut self, count: usize) -> Option<Vec<f64>> {
        let to_beat = (self.best.0, self.best.1 - LEAST_SAVING);
        let scored = (0..count).map(|number| (self.score(&self.combination(number)), number));
        let mut better: Vec<_> = scored.filter(|(score, _)| *score < to_beat).collect();
        better.sort_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let epsilon = self.terms.market.epsilon.to_f64();
        for (_, number) in better {
            let combination = self.combination(number);
            if self.work > MOST_WORK {
                break;
            } else if self.impossible.contains(&combination) || self.tried.contains(&combination) {
                continue;
            }
            // A home keeps its baseline on a tie, and leaves it only for a tenth of epsilon. Prices
            // that rest on a tie are used only if none have a clear margin.
            let Some(barely) = self.prices_for(&combination, -epsilon / 100.0, epsilon / 4.0)
            else {
                self.impossible.insert(combination);
                continue;
            };
            let clearly = self.prices_for(&combination, epsilon, epsilon);
            self.tried.insert(combination);
            return clearly.or(Some(barely));
        }
        None
    }

    /// Returns prices at which each home's plan costs it less than its other plans, by `to_stay` if
    /// the plan is its baseline and by `to_move` otherwise.
    fn prices_for(
        &mut self,
        combination: &[usize],
        to_stay: f64,
        to_move: f64,
    ) -> Option<Vec<f64>> {
        let mut limits = Vec::new();
        for (plans, &chosen) in self.homes.iter().zip(combination) {
            let margin = if chosen == 0 { to_stay } else { to_move };
            let others = plans.iter().enumerate().filter(|(at, _)| *at != chosen);
            limits.extend(others.map(|(_, other)| plans[chosen].beats(other, margin)));
        }
        let slots = self.fixed.len();
        self.work += (limits.len() + slots) * slots;
        let marginal = per_kwh(&self.terms.marginals(&self.total(combination)));
        nearest(&marginal, limits, self.cap)
    }

    /// Returns prices at which a home may show a new plan. A hidden plan gains most over the known
    /// ones where those tie, so most probes are moved to a tie between some plans of one home.
    /// A probe may be posted, so its prices are of the tariff's size, and the first half of the
    /// probes start from prices above zero.
    fn probe(&mut self) -> Option<Vec<f64>> {
        if self.probes == PROBES || self.homes.is_empty() {
            return None;
        }
        self.probes += 1;
        let highest = self
            .marginal
            .iter()
            .fold(self.cap / 100.0, |most, it| it.abs().max(most));
        // Without own costs, only the ratios of prices matter to a home.
        let scale_matters = self.homes.iter().flatten().any(|plan| plan.own_cost != 0.0);
        let size = match scale_matters {
            true => highest * (self.cap / highest).powf(self.random.random()),
            false => (2.0 * highest).min(self.cap),
        };
        let least = if 2 * self.probes <= PROBES {
            0.0
        } else {
            -size
        };
        let draw = |_| least + (size - least) * self.random.random::<f64>();
        let prices: Vec<f64> = (0..self.fixed.len()).map(draw).collect();
        let mut plans: Vec<_> = self.homes[self.probes % self.homes.len()].iter().collect();
        plans.shuffle(&mut self.random);
        plans.truncate(self.random.random_range(1..=prices.len()));
        let ties =
            (plans.windows(2)).flat_map(|it| [it[0].beats(it[1], 0.0), it[1].beats(it[0], 0.0)]);
        // Prices near zero are a tie between all plans, and show nothing.
        let tied = nearest(&prices, ties.collect(), self.cap);
        let tied = tied.filter(|tied| tied.iter().any(|price| price.abs() > size / 20.0));
        Some(tied.unwrap_or(prices))
    }

    fn combination(&self, mut number: usize) -> Combination {
        let digit = |plans: &Vec<KnownPlan>| {
            let digit = number % plans.len();
            number /= plans.len();
            digit
        };
        self.homes.iter().map(digit).collect()
    }

    fn plans<'a>(&'a self, combination: &'a [usize]) -> impl Iterator<Item = &'a KnownPlan> {
        (self.homes.iter().zip(combination)).map(|(plans, chosen)| &plans[*chosen])
    }

    fn total(&self, combination: &[usize]) -> Vec<Wh> {
        let mut total = self.fixed.clone();
        (self.plans(combination)).for_each(|plan| add_load(&mut total, &plan.load));
        total
    }

    fn score(&self, combination: &[usize]) -> (Wh, f64) {
        let (terms, total) = (&self.terms, self.total(combination));
        let tariff = terms.tariff.cost(&terms.day, &total);
        let own: f64 = self.plans(combination).map(|plan| plan.own_cost).sum();
        let excess = total.iter().map(|total| terms.excess(*total)).sum();
        (excess, tariff.map_or(f64::INFINITY, |it| it.to_f64() + own))
    }
}

impl KnownPlan {
    fn new(load: &[Wh], own_cost: Money) -> Self {
        Self {
            load: load.to_vec(),
            own_cost: own_cost.to_f64(),
        }
    }

    /// Returns the prices at which this plan costs its home at least `margin` less than `other`.
    fn beats(&self, other: &Self, margin: f64) -> HalfSpace {
        let slots = self.load.iter().zip(&other.load);
        HalfSpace {
            weights: slots.map(|(own, other)| (*own - *other).kwh()).collect(),
            most: other.own_cost - self.own_cost - margin,
        }
    }
}
