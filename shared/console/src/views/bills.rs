//! A day's bills, a page at a time.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{Billed, LineKind};
use wattcommons_model::schema::DateText;
use wattcommons_model::{HouseholdId, Money};
use wattcommons_web::{Identity, Page};

use super::negotiation::AdjacentDays;
use crate::rows::{BillRow, BillingState};
use crate::sharing::DaySharingView;
use crate::state::ConsoleState;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BillsQuery {
    #[schemars(with = "DateText")]
    date: Date,
    /// Keeps only the homes whose id holds this text, in either case.
    find: Option<String>,
    sort: Option<Sort>,
    /// The page to show, from 1.
    page: Option<NonZeroUsize>,
}

/// The amount by which to sort rows, largest first. Without one, rows are sorted by id.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Sort {
    Penalty,
    Total,
}

#[derive(Serialize, JsonSchema)]
pub struct BillsView {
    #[schemars(with = "DateText")]
    date: Date,
    currency: String,
    #[serde(flatten)]
    neighbours: AdjacentDays,
    #[serde(flatten)]
    billing: BillingState,
    homes: usize,
    penalties: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    sharing: Option<DaySharingView>,
    /// The number of homes with a missing, estimated or held reading, or a missing allocation.
    incomplete: usize,
    households: Page<BillRow>,
}

pub fn list(console: &ConsoleState, _: &Identity, search: BillsQuery) -> Result<BillsView> {
    let summary = console.cache.summary(search.date)?;
    let all = &summary.bills.households;
    let found = matcher(search.find.as_deref());
    let mut rows: Vec<_> = all.iter().filter(|(id, _)| found(id)).collect();
    if let Some(sort) = search.sort {
        rows.sort_by_key(|(_, billed)| match sort {
            Sort::Penalty => -billed.bill.amount(LineKind::Penalty),
            Sort::Total => -billed.bill.total(),
        });
    }
    let gaps = |it: &&Billed| {
        let unallocated = it.sharing.as_ref().map_or(0, |it| it.unallocated.len());
        it.missing.len() + it.estimated.len() + it.held.len() + unallocated > 0
    };
    let penalties: Money = all
        .values()
        .map(|billed| billed.bill.amount(LineKind::Penalty))
        .sum();
    Ok(BillsView {
        date: search.date,
        currency: summary.terms.currency.clone(),
        neighbours: AdjacentDays::of(console, search.date)?,
        billing: BillingState::of(&summary.bills, summary.revision),
        homes: all.len(),
        penalties: penalties.to_f64(),
        sharing: DaySharingView::of(&summary.bills),
        incomplete: all.values().filter(gaps).count(),
        households: Page::from_list(&rows, search.page, |(id, it)| Ok(BillRow::of(id, it)))?,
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
