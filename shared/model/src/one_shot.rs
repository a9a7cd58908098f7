//! The one-shot market: its two price signals, who stayed in it, and who carries its residual.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{HouseholdId, Rate, Terms, Wh};

/// One millionth of the currency, in the units of `Rate`. A computed flat price is rounded to this,
/// so that it is easy to quote.
const MILLIONTH: i128 = 1_000_000;

/// The result of a day's one-shot market.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OneShot {
    /// The price of each kWh for a home that is not among the `stayers`. Such a home pays no
    /// penalty.
    pub flat: Rate,
    pub prices: Vec<Rate>,
    pub stayers: BTreeMap<HouseholdId, Stayer>,
    /// Whether the `stayers` import enough to carry the residual alone. See [`is_quorum`].
    pub quorum: bool,
}

/// A home that stayed in the market and accepted its prices, instead of opting out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stayer {
    /// The load that the home declared at the flat price, which helped to set the prices.
    pub first: Vec<Wh>,
    /// The home's declaration less its planned load. A trade changes both by the same amount, so
    /// this difference stays fixed.
    pub hedge: Vec<Wh>,
}

/// Whether the homes that stay in the market plan at least a quarter of all imports, which is
/// enough to carry the residual alone. With less, each would carry many times its share.
pub fn is_quorum(staying: Wh, all: Wh) -> bool {
    staying.0 > 0 && 4 * i128::from(staying.0) >= all.0.into()
}

impl OneShot {
    pub fn shares_residual(&self, home: &HouseholdId) -> bool {
        !self.quorum || self.stayers.contains_key(home)
    }
}

impl Terms {
    /// Returns the price that a home pays if it opts out. Unless the terms name one, it is the mean
    /// of the baseline's prices, weighted by the energy that flows in each slot. For a community
    /// that only imports, that price just covers the baseline's cost.
    pub fn flat_price(&self, baseline: &[Wh]) -> Rate {
        let idle = i128::from(baseline.iter().all(|energy| energy.0 == 0));
        let flows = baseline.iter().map(|it| i128::from(it.0).abs() + idle);
        let prices = self
            .prices_within(self.price_cap(baseline), baseline)
            .zip(flows.clone());
        let worth: i128 = prices.map(|(price, flow)| i128::from(price.0) * flow).sum();
        let mean = worth / flows.sum::<i128>().max(1);
        let rounded = (mean + MILLIONTH / 2).div_euclid(MILLIONTH) * MILLIONTH;
        self.market.flat_price.unwrap_or(Rate(rounded as i64))
    }

    /// Each slot's `price + slope · declared`, within the price cap.
    pub fn one_shot_prices(&self, baseline: &[Wh], declared: &[Wh]) -> Vec<Rate> {
        self.prices_within(self.price_cap(baseline), declared)
            .collect()
    }

    fn prices_within(&self, cap: Rate, total: &[Wh]) -> impl Iterator<Item = Rate> {
        let (tariff, cap) = (&self.tariff, i128::from(cap.0));
        total.iter().enumerate().map(move |(slot, total)| {
            let rise = i128::from(tariff.slope(slot).0) * i128::from(total.0) / 1_000;
            let price = rise + i128::from(tariff.price_at(slot, *total).0);
            Rate(price.clamp(-cap, cap) as i64)
        })
    }
}
