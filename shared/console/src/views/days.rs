//! The list of days. It reads only each day's first and last records, however large the community.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Deserialize;
use wattcommons_model::BillStatus;
use wattcommons_web::{Identity, Page};

use crate::day_row::DayListRow;
use crate::state::ConsoleState;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PageQuery {
    /// The page to show, from 1.
    pub page: Option<NonZeroUsize>,
}

/// Lists one page of days, the latest first.
pub fn list(
    console: &ConsoleState,
    _: &Identity,
    PageQuery { page }: PageQuery,
) -> Result<Page<DayListRow>> {
    let mut dates = console.cache.books.dates()?;
    dates.reverse();
    Page::from_list(&dates, page, |date| headline(console, *date))
}

/// The days whose bills may hold readings for review, the latest first.
pub fn provisional(console: &ConsoleState) -> Result<impl Iterator<Item = Result<Date>>> {
    let dates = console.cache.books.dates()?.into_iter().rev();
    Ok(dates.filter_map(move |date| {
        let wanted = |day: DayListRow| {
            let status = day.bills.map(|bills| bills.status);
            (status == Some(BillStatus::Provisional) && !day.faulty).then_some(date)
        };
        headline(console, date).map(wanted).transpose()
    }))
}

pub fn headline(console: &ConsoleState, date: Date) -> Result<DayListRow> {
    let books = &console.cache.books;
    let mut headline = console
        .cache
        .headlines
        .current(date, books.stamp(date)?, || DayListRow::of(books, date))?;
    headline.faulty = console.service.audited().broken_days.contains(&date);
    Ok(headline)
}
