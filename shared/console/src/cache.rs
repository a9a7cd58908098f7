//! An in-memory cache of what the console's views read, so that each record is checked once and not
//! on every request.

use std::sync::{Arc, Mutex, PoisonError, TryLockError};

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_billing::statement::Statements;
use wattcommons_books::{Books, ClosedDay, DayStamp};
use wattcommons_web::Problem;

use crate::day_row::Headline;
use crate::day_summary::{Digest, Held, Hours};
use crate::play::{Fold, Play};
use crate::problems::spoilt;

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

/// A value, with a stamp that changes when it goes out of date.
type Stamped<S, T> = Option<(S, T)>;

/// A cache by date that keeps only the most recently used entries.
pub struct Recent<T> {
    capacity: usize,
    entries: Mutex<Vec<(Date, Arc<Mutex<T>>)>>,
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

impl<S: PartialEq, T: Clone> Recent<Stamped<S, T>> {
    /// Returns the cached value if it has this `stamp`, and otherwise calls `make` and caches the
    /// result.
    pub fn current(&self, key: Date, stamp: S, make: impl FnOnce() -> Result<T>) -> Result<T> {
        self.with(key, |kept| match kept {
            Some((known, value)) if *known == stamp => Ok(value.clone()),
            _ => Ok(kept.insert((stamp, make()?)).1.clone()),
        })
    }
}

impl<T: Default> Recent<T> {
    fn new(capacity: usize) -> Self {
        Self {
            capacity,
            entries: Mutex::default(),
        }
    }

    /// Runs `work` on the entry for `key`, without waiting. Fails with `Problem::busy` while
    /// another request is using that entry, or when the cache is full and every entry is in use.
    fn with<R>(&self, key: Date, work: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        let entry = self.entry(key).ok_or_else(Problem::busy)?;
        let mut value = match entry.try_lock() {
            Ok(value) => value,
            Err(TryLockError::WouldBlock) => return Err(Problem::busy()),
            Err(TryLockError::Poisoned(poisoned)) => {
                let mut value = poisoned.into_inner();
                *value = T::default();
                entry.clear_poison();
                value
            }
        };
        work(&mut value)
    }

    fn entry(&self, key: Date) -> Option<Arc<Mutex<T>>> {
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match entries.iter().position(|(known, _)| *known == key) {
            Some(at) => entries.remove(at).1,
            None if entries.len() < self.capacity => Arc::default(),
            None => {
                let idle = entries
                    .iter()
                    .position(|(_, it)| Arc::strong_count(it) == 1);
                entries.remove(idle?);
                Arc::default()
            }
        };
        entries.push((key, entry.clone()));
        Some(entry)
    }
}
