//! How users split a fixed demand among suppliers.

use wattcommons_model::tender::TenderTerms;

use crate::{Table, mean};

/// The users of one slot. Each gains `α·d − β/2·d²` from what it takes of each supplier.
#[derive(Clone, Debug)]
pub struct Users {
    pub alpha: f64,
    pub beta: f64,
    pub demands: Vec<f64>,
}

/// The users as suppliers meet them.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    pub total: f64,
    /// `M/β`: the sales that a supplier loses for each unit of price above the mean.
    pub response: f64,
}

impl Users {
    pub fn demand(&self) -> Demand {
        Demand {
            total: self.demands.iter().sum(),
            response: self.demands.len() as f64 / self.beta,
        }
    }

    /// What each user takes from each supplier (3).
    pub fn split(&self, prices: &[f64]) -> Table {
        let response = 1.0 / self.beta;
        let own = |&total: &f64| Demand { total, response }.sales(prices);
        self.demands.iter().map(own).collect()
    }

    /// Of all users together (4).
    pub fn profit(&self, prices: &[f64]) -> f64 {
        // Each takes an equal share from each supplier, and an equal part of its sales beyond that.
        let (demand, count) = (self.demand(), prices.len() as f64);
        let own: f64 = self.demands.iter().map(|own| own * own / count).sum();
        let lost = |(sold, price): (f64, &f64)| {
            price * sold + (sold - demand.total / count).powi(2) / (2.0 * demand.response)
        };
        let lost: f64 = demand.sales(prices).into_iter().zip(prices).map(lost).sum();
        self.alpha * demand.total - self.beta / 2.0 * own - lost
    }
}

impl Demand {
    pub fn of(terms: &TenderTerms, slot: usize) -> Self {
        Self {
            total: terms.demand[slot].kwh(),
            response: f64::from(terms.homes) / terms.beta.to_f64(),
        }
    }

    /// (5)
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

    /// The sales that one of `count` suppliers loses by a unit on its price, while the others keep theirs.
    pub(crate) fn steepness(&self, count: usize) -> f64 {
        self.response * (count - 1) as f64 / count as f64
    }
}
