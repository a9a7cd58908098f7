//! The list of days. It reads only each day's first and last records, however large the community.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::BillStatus;
use wattcommons_protocol::{MarketEvent, MarketRecord, SettlementEvent, SettlementRecord, Status};
use wattcommons_web::Page;

use super::Desk;
use super::bills::Billing;
use super::shelf::last_of;
use super::totals::Cost;
use crate::Books;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Paged {
    pub page: Option<NonZeroUsize>,
}

#[derive(Clone, Serialize)]
pub struct Headline {
    pub date: Date,
    currency: Option<String>,
    /// `None` while the market is open.
    status: Option<Status>,
    rounds: Option<u32>,
    cost: Option<Cost>,
    /// `None` until readings come.
    bills: Option<Billing>,
    /// The audit has found that the day's record breaks a rule.
    pub faulty: bool,
}

/// The latest first.
pub fn list(desk: &Desk, _: &str, Paged { page }: Paged) -> Result<Page<Headline>> {
    let (mut dates, own) = (
        desk.shelf.books.market.dates()?,
        desk.shelf.books.own.dates()?,
    );
    dates.reverse();
    Page::from_list(&dates, page, |(date, last)| {
        headline(desk, *date, *last, &own)
    })
}

/// The days whose bills may hold readings for review, the latest first.
pub fn provisional(desk: &Desk) -> Result<impl Iterator<Item = Result<Date>>> {
    let (dates, own) = (
        desk.shelf.books.market.dates()?,
        desk.shelf.books.own.dates()?,
    );
    Ok(dates.into_iter().rev().filter_map(move |(date, last)| {
        let wanted = |day: Headline| {
            let status = day.bills.map(|bills| bills.status);
            (status == Some(BillStatus::Provisional) && !day.faulty).then_some(date)
        };
        headline(desk, date, last, &own).map(wanted).transpose()
    }))
}

fn headline(desk: &Desk, date: Date, last: u64, own: &[(Date, u64)]) -> Result<Headline> {
    let settled = last_of(own, date);
    // Both numbers only rise, so their sum changes whenever either does.
    let stamp = last + settled.unwrap_or(0);
    let mut headline = desk.shelf.headlines.with(date, |kept| match kept {
        Some((known, headline)) if *known == stamp => Ok(headline.clone()),
        _ => {
            let headline = Headline::read(&desk.shelf.books, date, last, settled)?;
            Ok(kept.insert((stamp, headline)).1.clone())
        }
    })?;
    headline.faulty = desk.service.audited().spoilt.contains(&date);
    Ok(headline)
}

impl Headline {
    fn read(books: &Books, date: Date, last: u64, settled: Option<u64>) -> Result<Self> {
        let closing = match books.market.record(last)?.event {
            MarketEvent::Closed(closing) => Some(closing),
            _ => None,
        };
        let currency = |first: MarketRecord| match &first.event {
            MarketEvent::Opened(opening) => Some(opening.terms.currency.clone()),
            _ => None,
        };
        Ok(Self {
            date,
            currency: books.market.first_of(date)?.and_then(currency),
            status: closing.map(|it| it.status),
            rounds: closing.map(|it| it.rounds),
            cost: closing.map(|it| Cost::new(it.baseline_cost, it.cost, it.lower_bound)),
            bills: settled
                .map(|last| issued(books, date, last))
                .transpose()?
                .flatten(),
            faulty: false,
        })
    }
}

fn issued(books: &Books, date: Date, last: u64) -> Result<Option<Billing>> {
    let bills = |record: &SettlementRecord| match &record.event {
        SettlementEvent::Settled(settled) => Some(Billing {
            status: settled.status,
            revision: settled.revision,
            cost: settled.cost.to_f64(),
        }),
        SettlementEvent::Metered(_) => None,
    };
    let mut latest = bills(&books.own.record(last)?);
    if latest.is_none() {
        // The last readings changed no bill.
        for batch in books.own.read(&[Some(date)])? {
            latest = batch?.iter().rev().find_map(bills).or(latest);
        }
    }
    Ok(latest)
}
