//! An in-memory cache of what the console's views read, so that each record is checked once and not
//! on every request.

mod recent;

use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_billing::statement::Statements;
use wattcommons_books::{Books, ClosedDay, DayStamp};
use wattcommons_web::Problem;

use crate::day_row::Headline;
use crate::day_summary::{Digest, Held, Hours};
use crate::play::{Fold, Play};
use crate::problems::spoilt;
use recent::{Recent, Stamped};

/// The `DayStamp` of each day in a month. If any of them changes, the month's cached statements are
/// out of date.
type MonthStamp = Vec<(Date, DayStamp)>;

pub struct Shelf {
    pub books: Books,
    /// Each month's statements, keyed by the first day of the month.
    pub statements: Recent<Stamped<MonthStamp, Arc<Statements>>>,
    pub headlines: Recent<Stamped<DayStamp, Headline>>,
    plays: Recent<Fold>,
    days: Recent<Stamped<DayStamp, Arc<ClosedDay>>>,
    digests: Recent<Stamped<DayStamp, Arc<Digest>>>,
}

impl Shelf {
    pub fn new(books: Books) -> Self {
        Self {
            books,
            statements: Recent::new(3),
            headlines: Recent::new(1_000),
            plays: Recent::new(4),
            days: Recent::new(4),
            digests: Recent::new(64),
        }
    }

    /// Returns a day's negotiation, as far as settlement's copy of the journal goes.
    pub fn play(&self, date: Date) -> Result<Arc<Play>> {
        let last = self
            .books
            .market
            .last_of(Some(date))?
            .ok_or_else(|| no_market(date))?;
        self.plays
            .with(date, |fold| fold.advance(&self.books, date, last))
    }

    /// A closed day with its readings.
    pub fn book(&self, date: Date) -> Result<Arc<ClosedDay>> {
        self.days.current(date, self.stamp(date)?, || {
            if self.books.open_date()? == Some(date) {
                return Err(Problem::conflict(format_args!(
                    "the market for {date} is still open, so there are no bills yet"
                )));
            }
            match self.books.day(date)? {
                Ok(day) if day.faults.is_empty() => Ok(Arc::new(day)),
                _ => Err(spoilt(date)),
            }
        })
    }

    pub fn digest(&self, date: Date) -> Result<Arc<Digest>> {
        self.digests.current(date, self.stamp(date)?, || {
            let book = self.book(date)?;
            let bills = book.bills()?;
            Ok(Arc::new(Digest {
                terms: book.plan.terms.clone(),
                revision: book.revision(),
                supplies: book.supplies()?,
                held: Held::all(&book, &bills),
                hours: Hours::all(&book, &bills),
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
    Problem::absent(format_args!("there has been no market for {date}"))
}
