//! Who supplied the community on a member's days, and at what price.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_model::HouseholdId;

use crate::Supply;

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct SupplierLine {
    pub id: HouseholdId,
    /// The number of days on which the supplier supplied some energy.
    pub days: usize,
    /// The supplier's share of all the energy that tenders bought, from 0 to 1.
    pub share: f64,
    /// The supplier's mean price for a kWh.
    pub price: f64,
}

/// Sums the days' supplies into one line for each supplier, the largest supplier first.
pub(super) fn lines<'a>(supplies: impl Iterator<Item = &'a Supply>) -> Vec<SupplierLine> {
    let mut sums = BTreeMap::<&HouseholdId, (usize, i128, i128)>::new();
    for supply in supplies.filter(|supply| supply.energy.0 > 0) {
        let (days, energy, revenue) = sums.entry(&supply.supplier).or_default();
        *days += 1;
        *energy += i128::from(supply.energy.0);
        *revenue += i128::from(supply.owed.0);
    }
    let total: i128 = sums.values().map(|(_, energy, _)| energy).sum();
    let millionths =
        |part: i128, whole: i128| (2 * part + whole).div_euclid(2 * whole) as f64 / 1e6;
    let line = |(id, (days, energy, revenue)): (&HouseholdId, (usize, i128, i128))| SupplierLine {
        id: id.clone(),
        days,
        share: millionths(energy * 1_000_000, total),
        price: millionths(revenue * 1_000, energy),
    };
    let mut lines: Vec<_> = sums.into_iter().map(line).collect();
    lines.sort_by(|a, b| b.share.total_cmp(&a.share));
    lines
}
