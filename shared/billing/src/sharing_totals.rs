//! The community's sharing, summed over any days.

use std::collections::BTreeMap;

use wattcommons_model::{Gross, HouseholdId, Money, Wh};

use crate::{DayBills, LineKind};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SharingTotals {
    /// The sums of all members' imports and exports.
    pub metered: Gross,
    /// What the members received from each other.
    pub shared: Wh,
    /// What they paid for it.
    paid: Money,
    /// What each home received, less what it supplied.
    balances: BTreeMap<HouseholdId, Wh>,
}

impl SharingTotals {
    /// Adds a day's bills. A day without sharing adds nothing.
    pub fn add(&mut self, bills: &DayBills) {
        for (id, billed) in &bills.households {
            let Some(sharing) = &billed.sharing else {
                continue;
            };
            self.metered += Gross {
                import: billed.imported,
                export: billed.exported,
            };
            self.shared += sharing.shared.import;
            self.paid += billed.bill.amount(LineKind::SharedIn);
            *self.balances.entry(id.clone()).or_default() += sharing.shared.net();
        }
    }

    pub fn of(bills: &DayBills) -> Self {
        let mut totals = Self::default();
        totals.add(bills);
        totals
    }

    pub fn is_empty(&self) -> bool {
        self.balances.is_empty()
    }

    /// Returns the share of the members' imports that came from other members, if they imported any.
    pub fn self_sufficiency(&self) -> Option<f64> {
        ratio(self.shared.kwh(), self.metered.import)
    }

    /// Returns the share of the members' exports that went to other members, if they exported any.
    pub fn self_consumption(&self) -> Option<f64> {
        ratio(self.shared.kwh(), self.metered.export)
    }

    /// Returns the mean price of a shared kWh, if any was shared.
    pub fn mean_price(&self) -> Option<f64> {
        ratio(self.paid.to_f64(), self.shared)
    }

    /// Counts the homes that supplied more than they received, and those that received more.
    pub fn givers_and_takers(&self) -> (usize, usize) {
        let count = |sign: i64| {
            self.balances
                .values()
                .filter(|it| it.0.signum() == sign)
                .count()
        };
        (count(-1), count(1))
    }
}

fn ratio(amount: f64, energy: Wh) -> Option<f64> {
    (energy > Wh(0)).then(|| (amount / energy.kwh() * 1e6).round() / 1e6)
}
