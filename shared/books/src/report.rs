//! A day's bills as `settle` and `replay` show them: in currency and kWh.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{Lines, ShownSharing};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber, Overflow};

use crate::ClosedDay;

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct DayReport {
    #[schemars(with = "DateText")]
    pub date: Date,
    pub status: BillStatus,
    /// The number of times that the bills were issued: 0 while the day is only planned, and above 1
    /// after a correction.
    pub revision: u32,
    pub currency: String,
    pub cost: f64,
    /// What a buyer pays a seller for a shared kWh in each slot, on a day of sharing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sharing_price: Option<Vec<f64>>,
    pub households: Vec<BillReport>,
    /// What each supplier is owed. The list is empty unless a tender set the tariff.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suppliers: Vec<Payable>,
}

/// A supplier's part of the day's cost.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Payable {
    pub id: HouseholdId,
    pub kwh: f64,
    pub owed: f64,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct BillReport {
    pub id: HouseholdId,
    #[serde(default)]
    pub membership: MemberNumber,
    #[serde(flatten)]
    pub lines: Lines,
    pub total: f64,
    /// What the home would have paid had nobody planned, under the same weather and habits.
    #[serde(default)]
    pub baseline: f64,
    /// What the home pays less than `alone`, or than `baseline` on a day without sharing.
    #[serde(default)]
    pub saving: f64,
    #[serde(flatten)]
    pub sharing: Option<ShownSharing>,
    pub imported_kwh: f64,
    pub exported_kwh: f64,
    pub missing_slots: usize,
    pub estimated_slots: usize,
    pub held: Vec<HeldReading>,
}

/// A reading that waits for the manager's review.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct HeldReading {
    #[schemars(with = "TimeText")]
    pub slot: String,
    pub kwh: f64,
}

impl DayReport {
    pub fn of(closed_day: &ClosedDay) -> Result<Self, Overflow> {
        let (bills, terms) = (closed_day.bills()?, &closed_day.plan.terms);
        let lines = bills.households.into_iter().map(|(id, billed)| {
            let held = billed.held.iter().filter_map(|&slot| {
                let reading = (*closed_day.readings.of(&id)?.get(slot)?)?;
                Some(HeldReading {
                    slot: terms.day.stamp(slot),
                    kwh: reading.energy.kwh(),
                })
            });
            BillReport {
                held: held.collect(),
                id,
                membership: billed.membership,
                lines: Lines::of(&billed.bill),
                total: billed.bill.total().to_f64(),
                baseline: billed.baseline_bill.to_f64(),
                saving: billed.saving().to_f64(),
                sharing: ShownSharing::of(&billed),
                imported_kwh: billed.imported.kwh(),
                exported_kwh: billed.exported.kwh(),
                missing_slots: billed.missing.len(),
                estimated_slots: billed.estimated.len(),
            }
        });
        let suppliers = closed_day.supplies()?.into_iter().map(|it| Payable {
            id: it.supplier,
            kwh: it.energy.kwh(),
            owed: it.owed.to_f64(),
        });
        Ok(Self {
            suppliers: suppliers.collect(),
            date: bills.date,
            status: bills.status,
            revision: closed_day.revision(),
            currency: terms.currency.clone(),
            cost: bills.cost.to_f64(),
            sharing_price: (bills.sharing)
                .map(|it| it.prices.iter().map(|it| it.to_f64()).collect()),
            households: lines.collect(),
        })
    }
}
