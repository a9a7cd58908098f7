//! One day in the list of days, from its first and last records alone.

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_books::Books;
use wattcommons_model::schema::DateText;
use wattcommons_protocol::MarketStatus;

use crate::rows::BillingState;
use crate::totals::CostView;

#[derive(Clone, Serialize, JsonSchema)]
pub struct DayListRow {
    #[schemars(with = "DateText")]
    pub date: Date,
    currency: Option<String>,
    has_market: bool,
    /// How the market ended. This is `None` while the market is open, and on a day without one.
    status: Option<MarketStatus>,
    rounds: Option<u32>,
    cost: Option<CostView>,
    /// The status of the day's bills, or `None` until readings arrive.
    pub bills: Option<BillingState>,
    /// Whether the audit has found that the day's records break a rule.
    pub faulty: bool,
}

impl DayListRow {
    pub fn of(books: &Books, date: Date) -> Result<Self> {
        let stated = books.headline(date)?;
        Ok(Self {
            date,
            currency: stated.terms.map(|terms| terms.currency),
            has_market: stated.has_market,
            status: stated.closing.map(|it| it.status),
            rounds: stated.closing.map(|it| it.rounds),
            cost: stated.closing.map(CostView::of),
            bills: stated.bills.map(|(status, revision, cost)| BillingState {
                status,
                revision,
                cost: cost.to_f64(),
                saving: None,
            }),
            faulty: false,
        })
    }
}
