//! The figures of a day's bills, as several views show them.

use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_billing::{Billed, DayBills, Lines, ShownSharing};
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber};

/// The status, revision and total cost of a day's bills.
#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "Billing")]
pub struct BillingState {
    pub status: BillStatus,
    /// The number of times that the bills were issued. It is 0 while the day is only planned.
    pub revision: u32,
    /// The community's cost, to which the bills add up.
    pub cost: f64,
    /// The sum of the homes' savings, in the views that read the bills.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saving: Option<f64>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Bill")]
pub struct BillRow {
    id: HouseholdId,
    membership: MemberNumber,
    #[serde(flatten)]
    lines: Lines,
    total: f64,
    /// The bill had nobody planned, under the same weather and habits.
    baseline: f64,
    /// What the home pays less than `alone`, or than `baseline` on a day without sharing.
    saving: f64,
    #[serde(flatten)]
    sharing: Option<ShownSharing>,
    imported_kwh: f64,
    exported_kwh: f64,
    deviation_kwh: f64,
    missing_slots: usize,
    estimated_slots: usize,
    held_slots: usize,
}

impl BillingState {
    pub fn of(bills: &DayBills, revision: u32) -> Self {
        Self {
            status: bills.status,
            revision,
            cost: bills.cost.to_f64(),
            saving: Some(bills.saving().to_f64()),
        }
    }
}

impl BillRow {
    pub fn of(id: &HouseholdId, billed: &Billed) -> Self {
        Self {
            id: id.clone(),
            membership: billed.membership,
            lines: Lines::of(&billed.bill),
            total: billed.bill.total().to_f64(),
            baseline: billed.baseline_bill.to_f64(),
            saving: billed.saving().to_f64(),
            sharing: ShownSharing::of(billed),
            deviation_kwh: billed.deviation.kwh(),
            imported_kwh: billed.imported.kwh(),
            exported_kwh: billed.exported.kwh(),
            held_slots: billed.held.len(),
            missing_slots: billed.missing.len(),
            estimated_slots: billed.estimated.len(),
        }
    }
}
