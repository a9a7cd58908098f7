//! The search for the price at which supply functions are in equilibrium.
//!
//! When it is quoted a price, a home bids the slope `b` that gives its best cut at that price. The
//! next price is `need / Σ b`. On/off devices would make that price swing for ever, so it is kept
//! between the highest price that brought too little and the lowest that brought enough.

use std::collections::BTreeMap;

use wattcommons_model::{Rate, Wh};

use crate::{CallNeed, scalar};

const MOST_QUOTES: usize = 12;
/// The search ends when the lowest price that brought enough and the next lower quote differ by
/// less than one part in this many.
const NEAR: i64 = 100;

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
    pub fn next(&self, need: CallNeed) -> Option<Rate> {
        let (high, supply) = self.enough(need).map(|(price, bids)| (price, sum(bids)))?;
        let low = self.below(high).map_or(0, |(price, _)| price.0);
        let width = high.0 - low;
        if self.bids.len() >= MOST_QUOTES || width <= 1 + high.0 / NEAR {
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
