//! An in-memory cache of what the console's views read, so that each record is checked once and not
//! on every request.

mod recent;

use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_billing::statement::Statements;
use wattcommons_books::{Books, ClosedDay, DayStamp};
use wattcommons_web::RequestError;

use crate::day_row::DayListRow;
use crate::day_summary::{DaySummary, HeldRow, HourlyLoads};
use crate::play::{NegotiationReader, NegotiationState};
use crate::problems::broken_day_error;
use recent::{RecentValues, Stamped};

/// The `DayStamp` of each day in a month. If any of them changes, the month's cached statements are
/// out of date.
type MonthStamp = Vec<(Date, DayStamp)>;

pub struct DayCache {
    pub books: Books,
    /// Each month's statements, keyed by the first day of the month.
    pub statements: RecentValues<Stamped<MonthStamp, Arc<Statements>>>,
    pub headlines: RecentValues<Stamped<DayStamp, DayListRow>>,
    plays: RecentValues<NegotiationReader>,
    days: RecentValues<Stamped<DayStamp, Arc<ClosedDay>>>,
    summaries: RecentValues<Stamped<DayStamp, Arc<DaySummary>>>,
}

impl DayCache {
    pub fn new(books: Books) -> Self {
        Self {
            books,
            statements: RecentValues::new(3),
            headlines: RecentValues::new(1_000),
            plays: RecentValues::new(4),
            days: RecentValues::new(4),
            summaries: RecentValues::new(64),
        }
    }

    /// Returns a day's negotiation, as far as settlement's copy of the journal goes.
    pub fn play(&self, date: Date) -> Result<Arc<NegotiationState>> {
        let last = self
            .books
            .market
            .last_of(Some(date))?
            .ok_or_else(|| no_market(date))?;
        self.plays
            .with(date, |fold| fold.advance(&self.books, date, last))
    }

    /// A closed day with its readings.
    pub fn closed_day(&self, date: Date) -> Result<Arc<ClosedDay>> {
        self.days.current(date, self.stamp(date)?, || {
            if self.books.open_date()? == Some(date) {
                return Err(RequestError::conflict(format_args!(
                    "the market for {date} is still open, so there are no bills yet"
                )));
            }
            match self.books.day(date)? {
                Ok(day) if day.faults.is_empty() => Ok(Arc::new(day)),
                _ => Err(broken_day_error(date)),
            }
        })
    }

    pub fn summary(&self, date: Date) -> Result<Arc<DaySummary>> {
        self.summaries.current(date, self.stamp(date)?, || {
            let closed = self.closed_day(date)?;
            let bills = closed.bills()?;
            Ok(Arc::new(DaySummary {
                terms: closed.plan.terms.clone(),
                revision: closed.revision(),
                supplies: closed.supplies()?,
                held: HeldRow::all(&closed, &bills),
                hours: HourlyLoads::all(&closed, &bills),
                bills,
            }))
        })
    }

    fn stamp(&self, date: Date) -> Result<DayStamp> {
        let stamp = self.books.stamp(date)?;
        stamp
            .has_records()
            .then_some(stamp)
            .ok_or_else(|| no_market(date))
    }
}

fn no_market(date: Date) -> anyhow::Error {
    RequestError::absent(format_args!("there has been no market for {date}"))
}
