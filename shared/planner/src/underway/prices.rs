//! What a home's load is expected to cost in the slots to come, on a day of sharing.

use wattcommons_devices::control::MarginalPrices;
use wattcommons_devices::costs::{Bend, Curves, per_wh};
use wattcommons_model::sharing::SharingTerms;
use wattcommons_model::{HouseholdId, Wh};

/// The community's total is uncertain, so its kink is spread over these multiples of the doubt.
const SPREAD: [f64; 4] = [-1.5, -0.5, 0.5, 1.5];

/// Whose bill a price belongs to.
#[derive(Clone, Copy)]
pub(super) enum Payer {
    Community,
    Home,
}

/// One slot as a home sees it.
#[derive(Clone, Copy)]
pub(super) struct ExpectedSlot {
    pub prices: MarginalPrices,
    /// The home's load at which its share of the community's balance is zero.
    pub balance: f64,
    /// How far off that load may be.
    pub doubt: f64,
    /// The least and the most load to price.
    pub reach: (i64, i64),
}

impl ExpectedSlot {
    /// Returns the expected price of one more watt-hour, at this load of the home.
    pub fn marginal(&self, load: f64) -> f64 {
        let prices = self.prices[usize::from(load > 0.0)];
        let price = |offset: &f64| prices[usize::from(load > self.balance + offset * self.doubt)];
        SPREAD.iter().map(price).sum::<f64>() / SPREAD.len() as f64
    }
}

pub(super) fn marginal_prices(
    sharing: SharingTerms<'_>,
    id: &HouseholdId,
    payer: Payer,
    slot: usize,
) -> MarginalPrices {
    let contract = sharing.contract(id);
    let [buy, sell] = [contract.price, contract.export_price].map(|it| per_wh(it[slot]));
    let (gain, fee) = (per_wh(sharing.gain(slot)), per_wh(sharing.rules.fee[slot]));
    let price = |total: i64| per_wh(sharing.price(slot, Wh(total), 1));
    let (supplied, received) = match payer {
        Payer::Community => (sell + gain, buy - gain),
        Payer::Home => (price(i64::MAX / 2), price(i64::MIN / 2) + fee),
    };
    [[sell, supplied], [received, buy]]
}

/// Returns the expected cost of the home's load in each slot, up to a constant.
pub(super) fn curves(slots: &[ExpectedSlot]) -> Curves {
    let reach: Vec<_> = slots.iter().map(|it| it.reach).collect();
    Curves::bent(&reach, |slot, bends| {
        let ExpectedSlot {
            prices: [[sell, supplied], [received, buy]],
            balance,
            doubt,
            reach: (low, _),
        } = slots[slot];
        bends.push(Bend::kink(low, sell));
        for offset in SPREAD {
            let at = (balance + offset * doubt).round() as i64;
            let between = if at > 0 { received } else { supplied };
            let kinks = [(at.min(0), between - sell), (at.max(0), buy - between)];
            bends.extend(kinks.map(|(at, rise)| Bend::kink(at, rise / SPREAD.len() as f64)));
        }
    })
}
