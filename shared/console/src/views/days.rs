//! The list of days. It reads only each day's first and last records, however large the community.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Deserialize;
use wattcommons_model::BillStatus;
use wattcommons_web::{Identity, Page};

use crate::day_row::Headline;
use crate::state::Desk;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Paged {
    pub page: Option<NonZeroUsize>,
}

/// Lists one page of days, the latest first.
pub fn list(desk: &Desk, _: &Identity, Paged { page }: Paged) -> Result<Page<Headline>> {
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
    let mut headline = desk
        .shelf
        .headlines
        .current(date, books.stamp(date)?, || Headline::of(books, date))?;
    headline.faulty = desk.service.audited().spoilt.contains(&date);
    Ok(headline)
}
