//! A day's bills, a page at a time.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{Billed, DayBills, LineKind, Lines};
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber, Money};
use wattcommons_web::Page;

use super::Desk;
use super::negotiation::Neighbours;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Search {
    date: Date,
    find: Option<String>,
    sort: Option<Sort>,
    page: Option<NonZeroUsize>,
}

/// The amount by which to sort rows, largest first. Without one, rows are sorted by id.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Sort {
    Penalty,
    Total,
}

#[derive(Serialize)]
pub struct Bills {
    date: Date,
    currency: String,
    #[serde(flatten)]
    neighbours: Neighbours,
    #[serde(flatten)]
    billing: Billing,
    homes: usize,
    penalties: f64,
    /// The number of homes with a missing, estimated or held reading.
    incomplete: usize,
    households: Page<Line>,
}

/// The status, revision and total cost of a day's bills.
#[derive(Clone, Serialize)]
pub struct Billing {
    pub status: BillStatus,
    pub revision: u32,
    pub cost: f64,
}

#[derive(Serialize)]
pub struct Line {
    id: HouseholdId,
    membership: MemberNumber,
    #[serde(flatten)]
    lines: Lines,
    total: f64,
    baseline: f64,
    imported_kwh: f64,
    exported_kwh: f64,
    deviation_kwh: f64,
    missing_slots: usize,
    estimated_slots: usize,
    held_slots: usize,
}

pub fn list(desk: &Desk, _: &str, search: Search) -> Result<Bills> {
    let digest = desk.shelf.digest(search.date)?;
    let all = &digest.bills.households;
    let found = matcher(search.find.as_deref());
    let mut rows: Vec<_> = all.iter().filter(|(id, _)| found(id)).collect();
    if let Some(sort) = search.sort {
        rows.sort_by_key(|(_, billed)| match sort {
            Sort::Penalty => -billed.bill.amount(LineKind::Penalty),
            Sort::Total => -billed.bill.total(),
        });
    }
    let gaps = |it: &&Billed| it.missing.len() + it.estimated.len() + it.held.len() > 0;
    let penalties: Money = all
        .values()
        .map(|billed| billed.bill.amount(LineKind::Penalty))
        .sum();
    Ok(Bills {
        date: search.date,
        currency: digest.terms.currency.clone(),
        neighbours: Neighbours::of(desk, search.date)?,
        billing: Billing::of(&digest.bills, digest.revision),
        homes: all.len(),
        penalties: penalties.to_f64(),
        incomplete: all.values().filter(gaps).count(),
        households: Page::from_list(&rows, search.page, |(id, it)| Ok(Line::of(id, it)))?,
    })
}

/// Returns a filter for the ids that contain `text`, ignoring case. With no text, every id matches.
pub fn matcher(text: Option<&str>) -> impl Fn(&HouseholdId) -> bool + use<> {
    let text = text.map(|text| text.trim().to_lowercase());
    move |id| {
        text.as_ref()
            .is_none_or(|text| id.as_str().to_lowercase().contains(text))
    }
}

impl Billing {
    pub fn of(bills: &DayBills, revision: u32) -> Self {
        Self {
            status: bills.status,
            revision,
            cost: bills.cost.to_f64(),
        }
    }
}

impl Line {
    pub fn of(id: &HouseholdId, billed: &Billed) -> Self {
        Self {
            id: id.clone(),
            membership: billed.membership,
            lines: Lines::of(&billed.bill),
            total: billed.bill.total().to_f64(),
            baseline: billed.baseline_bill.to_f64(),
            deviation_kwh: billed.deviation.kwh(),
            imported_kwh: billed.imported.kwh(),
            exported_kwh: billed.exported.kwh(),
            held_slots: billed.held.len(),
            missing_slots: billed.missing.len(),
            estimated_slots: billed.estimated.len(),
        }
    }
}
