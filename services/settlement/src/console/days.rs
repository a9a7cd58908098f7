//! The list of days. It reads only each day's first and last records, however large the community.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::BillStatus;
use wattcommons_protocol::Status;
use wattcommons_web::Page;

use super::Desk;
use super::bills::Billing;
use super::totals::Cost;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Paged {
    pub page: Option<NonZeroUsize>,
}

#[derive(Clone, Serialize)]
pub struct Headline {
    pub date: Date,
    currency: Option<String>,
    has_market: bool,
    /// How the market ended. This is `None` while the market is open, and on a day without one.
    status: Option<Status>,
    rounds: Option<u32>,
    cost: Option<Cost>,
    /// The status of the day's bills, or `None` until readings arrive.
    bills: Option<Billing>,
    /// Whether the audit has found that the day's records break a rule.
    pub faulty: bool,
}

/// Lists one page of days, the latest first.
pub fn list(desk: &Desk, _: &str, Paged { page }: Paged) -> Result<Page<Headline>> {
    let mut dates = desk.shelf.books.dates()?;
    dates.reverse();
    Page::from_list(&dates, page, |date| headline(desk, *date))
}

/// The days whose bills may hold readings for review, the latest first.
pub fn provisional(desk: &Desk) -> Result<impl Iterator<Item = Result<Date>>> {
    let dates = desk.shelf.books.dates()?.into_iter().rev();
    Ok(dates.filter_map(move |date| {
        let wanted = |day: Headline| {
            let status = day.bills.map(|bills| bills.status);
            (status == Some(BillStatus::Provisional) && !day.faulty).then_some(date)
        };
        headline(desk, date).map(wanted).transpose()
    }))
}

fn headline(desk: &Desk, date: Date) -> Result<Headline> {
    let books = &desk.shelf.books;
    let mut headline = desk.shelf.headlines.current(date, books.stamp(date)?, || {
        let stated = books.headline(date)?;
        Ok(Headline {
            date,
            currency: stated.terms.map(|terms| terms.currency),
            has_market: stated.has_market,
            status: stated.closing.map(|it| it.status),
            rounds: stated.closing.map(|it| it.rounds),
            cost: stated.closing.map(Cost::of),
            bills: stated.bills.map(|(status, revision, cost)| Billing {
                status,
                revision,
                cost: cost.to_f64(),
            }),
            faulty: false,
        })
    })?;
    headline.faulty = desk.service.audited().spoilt.contains(&date);
    Ok(headline)
}
