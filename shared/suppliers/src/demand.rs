//! How users split a fixed demand among suppliers.

use wattcommons_model::tender::TenderTerms;

use crate::{SupplierTable, mean};

/// The users in one slot. A user gains `α·d − β/2·d²` from the energy `d` that it takes from each
/// supplier.
#[derive(Clone, Debug)]
pub struct Users {
    pub alpha: f64,
    pub beta: f64,
    pub demands: Vec<f64>,
}

/// The users' combined demand in one slot, which is all that the suppliers need to know of them.
#[derive(Clone, Copy, Debug)]
pub struct SlotDemand {
    pub total: f64,
    /// The sales that a supplier loses for each unit of price above the mean. It is `M/β` for `M`
    /// users.
    pub response: f64,
}

impl Users {
    pub fn demand(&self) -> SlotDemand {
        SlotDemand {
            total: self.demands.iter().sum(),
            response: self.demands.len() as f64 / self.beta,
        }
    }

    /// Returns what each user takes from each supplier, by equation (3).
    pub fn split(&self, prices: &[f64]) -> SupplierTable {
        let response = 1.0 / self.beta;
        let own = |&total: &f64| SlotDemand { total, response }.sales(prices);
        self.demands.iter().map(own).collect()
    }

    /// Returns the profit of all users together, by equation (4).
    pub fn profit(&self, prices: &[f64]) -> f64 {
        // A user takes an equal share of its demand from each supplier, plus an equal part of what
        // that supplier sells beyond an equal share of the total.
        let (demand, count) = (self.demand(), prices.len() as f64);
        let own: f64 = self.demands.iter().map(|own| own * own / count).sum();
        let lost = |(sold, price): (f64, &f64)| {
            price * sold + (sold - demand.total / count).powi(2) / (2.0 * demand.response)
        };
        let lost: f64 = demand.sales(prices).into_iter().zip(prices).map(lost).sum();
        self.alpha * demand.total - self.beta / 2.0 * own - lost
    }
}

impl SlotDemand {
    pub fn of(terms: &TenderTerms, slot: usize) -> Self {
        Self {
            total: terms.demand[slot].kwh(),
            response: f64::from(terms.homes) / terms.beta.to_f64(),
        }
    }

    /// Returns each supplier's sales at these prices, by equation (5).
    pub fn sales(&self, prices: &[f64]) -> Vec<f64> {
        let (level, share) = (mean(prices), self.total / prices.len() as f64);
        let sales = |price: &f64| self.response * (level - price) + share;
        prices.iter().map(sales).collect()
    }

    /// The prices with mean `level` that give these sales.
    pub fn prices(&self, sales: &[f64], level: f64) -> Vec<f64> {
        let share = mean(sales);
        let price = |sold: &f64| level - (sold - share) / self.response;
        sales.iter().map(price).collect()
    }

    /// Returns the sales that one of `count` suppliers loses by raising its price by one unit,
    /// while the others keep their prices.
    pub(crate) fn steepness(&self, count: usize) -> f64 {
        self.response * (count - 1) as f64 / count as f64
    }
}
