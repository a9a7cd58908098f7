//! Who gains what from a day's prices.

use std::ops::Range;

use serde::Serialize;

use crate::{SupplierGame, SupplierTable, Users};

/// The sales, payments and profits summed over some slots. Each list has a value for each supplier.
#[derive(Clone, Debug, Serialize)]
pub struct ProfitTotals {
    /// Each supplier's mean price, weighted by its sales. It is `None` for a supplier that sells
    /// nothing.
    pub prices: Vec<Option<f64>>,
    pub sales_kwh: Vec<f64>,
    pub profits: Vec<f64>,
    /// What the users pay.
    pub cost: f64,
    #[serde(rename = "homes_profit")]
    pub users_profit: f64,
    pub social_profit: f64,
}

impl SupplierGame {
    /// Sums the results of `prices` over a range of slots. `users` has an entry for each slot of
    /// the whole day.
    pub fn totals(
        &self,
        users: &[Users],
        prices: &SupplierTable,
        slots: Range<usize>,
    ) -> ProfitTotals {
        let nothing = vec![0.0; prices[0].len()];
        let (mut revenues, mut sales_kwh, mut profits) =
            (nothing.clone(), nothing.clone(), nothing);
        let mut users_profit = 0.0;
        for at in slots {
            let (slot, prices) = (&self.slots[at], &prices[at]);
            let outcomes = slot
                .demand
                .sales(prices)
                .into_iter()
                .zip(slot.profits(prices));
            for (supplier, (sold, profit)) in outcomes.enumerate() {
                revenues[supplier] += prices[supplier] * sold;
                sales_kwh[supplier] += sold;
                profits[supplier] += profit;
            }
            users_profit += users[at].profit(prices);
        }
        let mean = |(revenue, sold): (&f64, &f64)| (*sold >= 0.0005).then(|| revenue / sold);
        ProfitTotals {
            prices: revenues.iter().zip(&sales_kwh).map(mean).collect(),
            cost: revenues.iter().sum(),
            social_profit: users_profit + profits.iter().sum::<f64>(),
            sales_kwh,
            profits,
            users_profit,
        }
    }
}

impl ProfitTotals {
    /// Returns the price of anarchy of equation (16): the optimum's social profit divided by this
    /// one. Returns `None` unless both are above zero, because the ratio would mean nothing.
    pub fn price_of_anarchy(&self, optimum: f64) -> Option<f64> {
        (optimum > 0.0 && self.social_profit > 0.0).then(|| optimum / self.social_profit)
    }
}
