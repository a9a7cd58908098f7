//! The search for the price at which supply functions are in equilibrium.
//!
//! When it is quoted a price, a home bids the slope `b` that gives its best cut at that price. The
//! search narrows the range between the highest price that brought too little and the lowest that
//! brought enough.

use std::collections::BTreeMap;

use wattcommons_model::{Rate, RuleSet, Wh};

use crate::{CallNeed, scalar};

/// The search ends when the lowest price that brought enough is above the next lower quote by at
/// most one part in this many.
const NEAR: i64 = 100;
/// Each quote is this many times lower than the last, until one brings too little. Eight more
/// quotes then narrow that range to `NEAR`.
const DESCENT: i64 = 12;
/// The lowest price that is quoted, which is a millionth of the currency for a kWh.
const LEAST_PRICE: i64 = 1_000_000;
/// A search takes at most 21 quotes, and 8 more each time that bidders drop out and move the price
/// out of its range. This limit ends a call whose bidders keep dropping out.
const MOST_QUOTES: usize = 64;
/// The most quotes under rule sets 1 and 2.
const FIRST_MOST_QUOTES: usize = 12;

/// Each price that was quoted, with each home's bid.
#[derive(Default)]
pub struct Quotes {
    bids: BTreeMap<Rate, Vec<Wh>>,
}

/// The homes' cuts at the lowest price that brought enough, or at the reserve price if none did.
pub struct Chosen {
    pub price: Rate,
    /// The least energy that each home must cut.
    pub least: Vec<Wh>,
    /// What each home bid at `price`. A home is paid for no more than this.
    pub most: Vec<Wh>,
}

impl Quotes {
    pub fn add(&mut self, quote: Rate, bids: Vec<Wh>) {
        self.bids.insert(quote, bids);
    }

    pub fn strike_out(&mut self, home: usize) {
        self.bids.values_mut().for_each(|bids| bids[home] = Wh(0));
    }

    /// The next price to quote, unless the search is over.
    pub fn next(&self, need: CallNeed, rule_set: RuleSet) -> Option<Rate> {
        let (high, bids) = self.enough(need)?;
        let low = self.below(high).map(|(price, _)| price.0);
        if !rule_set.quotes_until_near() {
            return self.next_by_slopes(need, low.unwrap_or(0), high, sum(bids));
        }
        // The aim is a ratio, so the range is halved on a scale of logarithms.
        let next = match low {
            None => (high.0 / DESCENT).max(LEAST_PRICE),
            Some(low) if high.0 - low <= low / NEAR => return None,
            Some(low) => (i128::from(low) * i128::from(high.0)).isqrt() as i64,
        };
        (next < high.0 && self.bids.len() < MOST_QUOTES).then_some(Rate(next))
    }

    /// The next quote under rule sets 1 and 2, which is `need / Σ b` kept well inside the range.
    /// `supply` is what `high` brought.
    fn next_by_slopes(&self, need: CallNeed, low: i64, high: Rate, supply: Wh) -> Option<Rate> {
        let width = high.0 - low;
        if self.bids.len() >= FIRST_MOST_QUOTES || width <= 1 + high.0 / NEAR {
            return None;
        }
        let cleared = scalar::price(need, high, supply).0;
        let half = low + width / 2;
        Some(Rate(cleared.clamp(low + (width / 4).max(1), half)))
    }

    /// Shares the need among the homes. Each home cuts what it bid at the next lower quote. The
    /// homes that bid more at the chosen price make up the rest, with the largest extra amounts
    /// first, so that the last one taken is small.
    pub fn choose(&self, need: CallNeed) -> Option<Chosen> {
        let dearest = || {
            self.bids
                .last_key_value()
                .map(|(at, bids)| (*at, &bids[..]))
        };
        let (price, most) = self.enough(need).or_else(dearest)?;
        let mut least = vec![Wh(0); most.len()];
        if let Some((_, lower)) = self.below(price) {
            least = lower.iter().zip(most).map(|(a, b)| *a.min(b)).collect();
        }
        let mut left = need.energy - sum(&least);
        let mut order: Vec<usize> = (0..most.len()).collect();
        order.sort_by_key(|home| least[*home] - most[*home]);
        // First take the extra amounts that fit whole, and then the smallest one that covers what
        // is left.
        let whole = order.iter().map(|home| (*home, true));
        for (home, whole) in whole.chain(order.iter().rev().map(|home| (*home, false))) {
            let extra = most[home] - least[home];
            if left.0 > 0 && (extra <= left || !whole) {
                least[home] += extra.min(left);
                left -= extra;
            }
        }
        let most = most.to_vec();
        Some(Chosen { price, least, most })
    }

    fn enough(&self, need: CallNeed) -> Option<(Rate, &[Wh])> {
        let mut quotes = self.bids.iter().map(|(price, bids)| (*price, &bids[..]));
        quotes.find(|(_, bids)| sum(bids) >= need.energy)
    }

    fn below(&self, price: Rate) -> Option<(&Rate, &Vec<Wh>)> {
        self.bids.range(..price).next_back()
    }
}

fn sum(bids: &[Wh]) -> Wh {
    bids.iter().copied().sum()
}
