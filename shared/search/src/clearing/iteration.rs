//! Price iteration: a slot's price rises by `step` for each kWh of demand past the supply.
//!
//! Without damping, homes jump together to whichever slots are cheapest. So a home also weighs the
//! square of its change of plan, and is quoted the price one step ahead. This is the alternating
//! direction method of multipliers, which converges for divisible homes at any step.
//!
//! On/off homes do not converge. Their damping grows until they stop moving, at prices that mean
//! little. A few undamped rounds then look for the prices that come nearest to clearing, as an
//! auction would with the community as its one bidder.

use wattcommons_model::{Money, Quote, Rate, Terms, Wh, kwh};

use super::{Auction, QuoteRound, per_kwh, rates, root_mean_square};
use crate::certificate::pricing::SmoothedPrices;

/// The first step is sized so that prices would move by this share if homes changed their load as
/// much as they did without damping.
const FIRST_STEP: f64 = 0.3;
/// On/off homes never converge, so their damping grows by this factor each round until they stop
/// moving.
const DAMPING_GROWTH: f64 = 1.15;
/// Divisible homes make an undamped bid each time this many damped rounds have passed, which shows
/// how near the prices are to clearing.
const CHECK_EVERY: usize = 12;
/// The step is adjusted when the imbalance and the change of demand differ by more than this
/// factor.
const BALANCE: f64 = 4.0;
/// An imbalance under this share of the load is too small to justify more damping.
const NOISE: f64 = 0.01;
/// The most undamped rounds after the on/off homes have stopped moving.
const CLOSING_ROUNDS: usize = 8;

pub struct PriceIteration {
    terms: Terms,
    cap: Rate,
    homes: f64,
    pricing: SmoothedPrices,
    total: Vec<f64>,
    /// The costs at the standing plans. It is `None` before the first damped round, and while the
    /// plans pass the feeder's limit by more than rounding.
    costs: Option<f64>,
    bound: f64,
    step: Option<f64>,
    /// The prices after each damped round.
    past: Vec<Vec<f64>>,
    /// The number of damped rounds in a row in which no home moved.
    rounds_without_move: usize,
    /// The prices of the next damped round.
    ahead: Vec<f64>,
    /// The final search for prices, which starts when the on/off homes have stopped moving, with
    /// the number of rounds that it has had.
    closing: Option<(Auction, usize)>,
    next: Option<Quote>,
}

impl PriceIteration {
    pub fn new(terms: &Terms, baseline: &[Wh], flexible_homes: usize) -> Self {
        let cap = terms.price_cap(baseline);
        let ahead = per_kwh(&terms.marginals(baseline));
        Self {
            terms: terms.clone(),
            cap,
            homes: flexible_homes.max(1) as f64,
            pricing: SmoothedPrices::new(terms, baseline).within_feeder(terms, cap),
            total: kwh(baseline),
            costs: None,
            bound: f64::NEG_INFINITY,
            step: None,
            past: Vec::new(),
            rounds_without_move: 0,
            closing: None,
            next: Some(Quote::trial(rates(ahead.iter().copied(), cap))),
            ahead,
        }
    }

    pub fn take(&mut self, round: &QuoteRound) {
        let total = kwh(round.total);
        let own_costs = Money(((round.costs - self.pricing.cost(&total)) * 1e6).round() as i64);
        if let Some((auction, rounds)) = &mut self.closing {
            auction.add(0, round.total, own_costs);
            auction.take(round);
            *rounds += 1;
            self.next = auction.next().filter(|_| *rounds < CLOSING_ROUNDS);
            return;
        }
        let change = root_mean_square(total.iter().zip(&self.total).map(|(new, old)| new - old));
        let level = root_mean_square(self.ahead.iter().copied()).max(self.cap.to_f64() / 100.0);
        let size = root_mean_square(total.iter().copied());
        let first = FIRST_STEP * level / change.max(size / 10.0).max(1e-3);
        let mut step = self.step.unwrap_or(first);
        self.bound = self.bound.max(round.bound.unwrap_or(self.bound));
        if round.quote.binding {
            let before = self.pricing.centre();
            self.pricing.set_stride(step);
            let imbalance = self.pricing.recentre(&total);
            let stiffer = match round.divisible {
                false => DAMPING_GROWTH,
                true if imbalance > (BALANCE * change).max(NOISE * size) => 1.5,
                // Lower the damping, because homes that are damped too strongly ignore small
                // changes of price.
                true if change > BALANCE * imbalance || round.movers == 0 => 1.0 / 1.5,
                true => 1.0,
            };
            step *= stiffer;
            let prices = self.pricing.centre().into_iter().zip(before);
            self.ahead = prices
                .map(|(now, then)| now + stiffer * (now - then))
                .collect();
            let excess = self.terms.worst_excess(round.total).0 as f64;
            self.costs = (excess <= self.homes).then_some(round.costs);
            self.rounds_without_move = if round.movers == 0 {
                self.rounds_without_move + 1
            } else {
                0
            };
            self.total = total;
            self.past.push(self.pricing.centre());
        }
        self.step = Some(step);
        self.next = self.quote_after(round, step);
        if !round.divisible && self.next.as_ref().is_some_and(|quote| !quote.binding) {
            let community = [(round.total, own_costs)];
            let auction = Auction::within(&self.terms, self.cap, round.total, &community);
            self.closing = Some((auction, 0));
        }
    }

    pub fn next(&self) -> Option<Quote> {
        self.next.clone()
    }

    fn quote_after(&self, round: &QuoteRound, step: f64) -> Option<Quote> {
        let is_done = self.rounds_without_move >= if round.divisible { CHECK_EVERY } else { 2 };
        let is_due = round.divisible && self.past.len().is_multiple_of(CHECK_EVERY);
        if round.quote.binding && (is_done || is_due) {
            // With on/off homes the prices swing around the best ones, so the mean of all past
            // prices is nearer than the latest.
            let latest = if round.divisible { 1 } else { self.past.len() };
            let past = &self.past[self.past.len() - latest..];
            let mean = |slot: usize| past.iter().map(|it| it[slot]).sum::<f64>() / latest as f64;
            return Some(Quote::trial(rates(
                (0..self.ahead.len()).map(mean),
                self.cap,
            )));
        }
        let near = |costs: f64| costs - self.bound <= self.terms.market.epsilon.to_f64() / 2.0;
        if !round.quote.binding && (is_done || self.costs.is_some_and(near)) {
            return None;
        }
        let slopes = vec![self.homes * step / 2.0; self.ahead.len()];
        Some(Quote {
            prices: rates(self.ahead.iter().copied(), self.cap),
            slopes: rates(slopes, Rate::MOST),
            binding: true,
        })
    }
}
