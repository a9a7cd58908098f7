//! The Stackelberg leader's search for the prices whose responses serve the community best.
//!
//! The problem is NP-hard, and the homes' responses jump as prices change. So this is a local
//! search that keeps the best prices so far. Half of its trials move those prices towards the
//! marginal prices at the homes' response. The rest raise or lower the prices in one stretch of the
//! day.
//!
//! A local search cannot see a better response that lies far off. So where the homes have shown
//! few plans, [`KnownPlans`] then tries their combinations.

mod known_plans;
mod nearest;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_model::{Money, Quote, Rate, Terms, Wh};

use super::{QuoteRound, per_kwh, rates};
use known_plans::KnownPlans;

/// The local search ends after so many trials in a row that find nothing better.
const PATIENCE: usize = 60;
/// The percentage of the search's rounds after which the known plans get their turn, even if the
/// local search has not ended.
const LOCAL_PERCENT: u32 = 65;

pub struct LeaderSearch {
    terms: Terms,
    cap: Rate,
    random: ChaCha8Rng,
    /// The starting prices that are tried before the random search begins.
    openings: Vec<Vec<f64>>,
    best: Option<BestPrices>,
    bound: f64,
    trials_without_gain: usize,
    /// Whether the local search has run out of patience.
    is_stuck: bool,
    /// The plans that each home has shown, or `None` if the market does not keep them.
    known: Option<KnownPlans>,
    rounds: u32,
    next: Option<Vec<Rate>>,
}

struct BestPrices {
    prices: Vec<f64>,
    total: Vec<Wh>,
    /// The score to minimise: first the energy past the feeder's limit, and then the costs.
    score: (Wh, f64),
}

impl LeaderSearch {
    /// Starts a search. `bidders` holds each flexible home's baseline load and own cost, if their
    /// later bids will be added.
    pub fn new(
        terms: &Terms,
        baseline: &[Wh],
        bidders: Option<&[(&[Wh], Money)]>,
        seed: u64,
    ) -> Self {
        let marginal = per_kwh(&terms.marginals(baseline));
        let day = marginal.len();
        let mut leader = Self {
            terms: terms.clone(),
            cap: terms.price_cap(baseline),
            random: ChaCha8Rng::seed_from_u64(seed),
            openings: vec![
                per_kwh(&terms.tariff.price),
                smoothed(&marginal, 0),
                smoothed(&marginal, day / 8),
                smoothed(&marginal, day / 3),
                smoothed(&marginal, day),
            ],
            best: None,
            bound: f64::NEG_INFINITY,
            trials_without_gain: 0,
            is_stuck: false,
            known: bidders.map(|bidders| KnownPlans::new(terms, baseline, bidders, seed)),
            rounds: 0,
            next: None,
        };
        leader.next = leader.propose();
        leader
    }

    /// Adds a plan that a bidder has not shown before.
    pub fn add(&mut self, bidder: usize, load: &[Wh], own_cost: Money) {
        if let Some(known) = &mut self.known {
            known.add(bidder, load, own_cost);
        }
    }

    /// Ends a round, after its new bids have been added.
    pub fn take(&mut self, round: &QuoteRound) {
        let excess = round.total.iter().map(|total| self.terms.excess(*total));
        let harm = (excess.sum(), round.costs);
        self.bound = self.bound.max(round.bound.unwrap_or(self.bound));
        let best = self.best.as_ref().map(|best| best.score);
        self.trials_without_gain = if best.is_none_or(|best| harm < best) {
            0
        } else {
            self.trials_without_gain + 1
        };
        // Prices that are only as good as the best are adopted too, so that the search can cross a
        // range in which the responses do not change.
        if best.is_none_or(|best| harm <= best) {
            self.best = Some(BestPrices {
                prices: per_kwh(&round.quote.prices),
                total: round.total.to_vec(),
                score: harm,
            });
        }
        let near = self.terms.market.epsilon.to_f64() / 2.0;
        let proven = |best: &BestPrices| best.score.0 == Wh(0) && best.score.1 - self.bound <= near;
        self.rounds += 1;
        if let Some(known) = &mut self.known {
            known.observe(round);
        }
        self.next = match self.best.as_ref().is_some_and(proven) {
            true => None,
            false => self.choose(),
        };
    }

    pub fn next(&self) -> Option<Quote> {
        self.next.clone().map(Quote::trial)
    }

    fn choose(&mut self) -> Option<Vec<Rate>> {
        self.is_stuck |= self.trials_without_gain >= PATIENCE;
        let is_late = 200 * self.rounds >= LOCAL_PERCENT * self.terms.market.max_rounds;
        let known = self.known.as_mut().filter(|_| self.is_stuck || is_late);
        match known.and_then(KnownPlans::propose) {
            Some(prices) => Some(rates(prices, self.cap)),
            None if self.is_stuck => None,
            None => self.propose(),
        }
    }

    fn propose(&mut self) -> Option<Vec<Rate>> {
        if let Some(opening) = self.openings.pop() {
            return Some(rates(opening, self.cap));
        }
        let (best, random) = (self.best.as_ref()?, &mut self.random);
        let slots = best.prices.len();
        let level = best.prices.iter().map(|it| it.abs()).sum::<f64>() / slots as f64;
        let level = level.max(self.cap.to_f64() / 100.0);
        let pull = |slot: usize| {
            let (total, price) = (best.total[slot], best.prices[slot]);
            let gap = self.terms.marginal(slot, total).to_f64() - price;
            match self.terms.excess(total) {
                Wh(0) => gap,
                _ => (gap.abs() + level) * total.0.signum() as f64,
            }
        };
        let pulls: Vec<f64> = (0..slots).map(pull).collect();
        // Widths and sizes are drawn evenly on a log scale, since no one scale suits every community.
        let width = (slots as f64 / 4.0).max(1.0).powf(random.random()) as usize - 1;
        let size = 0.01_f64.powf(random.random());
        let pulls = smoothed(&pulls, width);
        let centre = random.random_range(0..slots);
        let against = random.random_bool(0.25);
        let height = 2.0 * size * level * pulls[centre].signum() * if against { -1.0 } else { 1.0 };
        let everywhere = random.random_bool(0.5);
        let moved = best.prices.iter().enumerate().map(|(slot, price)| {
            let nearness = (1.0 - slot.abs_diff(centre) as f64 / (width + 1) as f64).max(0.0);
            price
                + if everywhere {
                    size * pulls[slot]
                } else {
                    height * nearness
                }
        });
        Some(rates(moved, self.cap))
    }
}

/// Replaces each value by the mean over the slots that are at most `width` away.
fn smoothed(values: &[f64], width: usize) -> Vec<f64> {
    let mean = |slot: usize| {
        let near = &values[slot.saturating_sub(width)..values.len().min(slot + width + 1)];
        near.iter().sum::<f64>() / near.len() as f64
    };
    (0..values.len()).map(mean).collect()
}
