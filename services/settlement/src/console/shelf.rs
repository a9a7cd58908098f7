//! What the views read, kept in memory so that each record is checked once and not on each request.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, TryLockError};

use anyhow::{Context, Result};
use jiff::civil::Date;
use wattcommons_billing::DayBills;
use wattcommons_billing::Supply;
use wattcommons_billing::statement::Statements;
use wattcommons_market::Roster;
use wattcommons_model::{HouseholdId, Terms};
use wattcommons_web::Problem;

use super::days::Headline;
use super::findings::Hours;
use super::play::{Fold, Play};
use super::readings::Held;
use crate::{Books, DayBook};

/// Each date with the number of its last record.
type LastRecords = Vec<(Date, u64)>;

pub struct Shelf {
    pub books: Books,
    /// By the first day of the month, with the stamp of the records that they cover.
    pub statements: Recent<Stamped<LastRecords, Arc<Statements>>>,
    /// With the number of the day's last settlement record.
    pub headlines: Recent<Stamped<u64, Headline>>,
    members: Members,
    days: Recent<Whole>,
    digests: Recent<Option<Arc<Digest>>>,
}

/// The part of a closed day that is small enough to keep for two months.
pub struct Digest {
    /// The last settlement record that it covers.
    read: u64,
    /// The last record of the day's trades that it covers.
    traded: u64,
    pub terms: Terms,
    pub bills: DayBills,
    pub revision: u32,
    pub supplies: Vec<Supply>,
    pub held: Vec<Held>,
    pub hours: BTreeMap<HouseholdId, Hours>,
}

/// The present roster.
pub struct Members(Books, Mutex<Stamped<(usize, u64), Founded>>);

type Founded = Option<Arc<Roster>>;

/// A value, with a stamp that changes when it goes out of date.
type Stamped<S, T> = Option<(S, T)>;

/// The entries that were used last.
pub struct Recent<T> {
    capacity: usize,
    entries: Mutex<Vec<(Date, Arc<Mutex<T>>)>>,
}

#[derive(Default)]
struct Whole {
    fold: Fold,
    /// With the number of the last settlement record in it.
    book: Stamped<u64, Arc<DayBook>>,
    /// The last record of the day's trades that the book covers.
    traded: u64,
}

impl Shelf {
    pub fn new(books: Books) -> Self {
        Self {
            members: Members::new(books.clone()),
            books,
            statements: Recent::new(3),
            headlines: Recent::new(1_000),
            days: Recent::new(4),
            digests: Recent::new(64),
        }
    }

    pub fn roster(&self) -> Result<Option<Arc<Roster>>> {
        self.members.roster()
    }

    /// A day's negotiation, as far as the copy of the journal goes.
    pub fn play(&self, date: Date) -> Result<Arc<Play>> {
        let last = self.last_record(date)?;
        self.days
            .with(date, |day| day.fold.advance(&self.books, date, last))
    }

    /// A closed day with its readings.
    pub fn book(&self, date: Date) -> Result<Arc<DayBook>> {
        Ok(self.numbered_book(date)?.1)
    }

    pub fn digest(&self, date: Date) -> Result<Arc<Digest>> {
        self.last_record(date)?;
        let (last, traded) = (self.last_settled(date)?, self.last_traded(date)?);
        self.digests.with(date, |kept| match kept {
            Some(digest) if digest.read >= last && digest.traded >= traded => Ok(digest.clone()),
            _ => {
                let (read, book) = self.numbered_book(date)?;
                let bills = book.bills()?;
                let digest = Digest {
                    read,
                    traded,
                    terms: book.plan.terms.clone(),
                    revision: book.revision(),
                    supplies: book.supplies()?,
                    held: Held::all(&book, &bills),
                    hours: Hours::all(&book, &bills),
                    bills,
                };
                Ok(kept.insert(Arc::new(digest)).clone())
            }
        })
    }

    /// The number of the day's last settlement record, or zero.
    pub fn last_settled(&self, date: Date) -> Result<u64> {
        Ok(last_of(&self.books.own.dates()?, date).unwrap_or(0))
    }

    fn last_traded(&self, date: Date) -> Result<u64> {
        Ok(last_of(&self.books.market.trade_dates()?, date).unwrap_or(0))
    }

    fn last_record(&self, date: Date) -> Result<u64> {
        last_of(&self.books.market.dates()?, date)
            .ok_or_else(|| Problem::absent(format_args!("there has been no market for {date}")))
    }

    fn numbered_book(&self, date: Date) -> Result<(u64, Arc<DayBook>)> {
        let (last, settled) = (self.last_record(date)?, self.last_settled(date)?);
        let traded = self.last_traded(date)?;
        self.days.with(date, |day| {
            day.fold.advance(&self.books, date, last)?;
            let known = day.book.clone().or(day.fold.book().map(|book| (0, book)));
            let (mut read, mut book) = known.ok_or_else(|| {
                Problem::conflict(format_args!(
                    "the market for {date} is still open, so there are no bills yet"
                ))
            })?;
            if day.traded < traded {
                (read, book) = (0, Arc::new(self.books.unread_day(date)??.0));
            }
            if read < settled {
                let roster = self.roster()?.context("the community is not founded")?;
                let keys = Some(&roster.settlement);
                read = self.books.read_own(Arc::make_mut(&mut book), keys, read)?;
            }
            day.traded = traded;
            Ok(day.book.insert((read, book)).clone())
        })
    }
}

impl Members {
    pub fn new(books: Books) -> Self {
        Self(books, Mutex::default())
    }

    /// `None` before the community is founded.
    pub fn roster(&self) -> Result<Option<Arc<Roster>>> {
        // Members change only between days, so a day's own records leave the roster as it is.
        let (head, dates) = (self.0.market.head()?.number, self.0.market.dates()?);
        let in_a_day = dates.iter().any(|(_, last)| *last >= head);
        let stamp = (dates.len(), if in_a_day { 0 } else { head });
        let mut kept = self.1.lock().unwrap_or_else(PoisonError::into_inner);
        if kept.as_ref().is_none_or(|(known, _)| *known != stamp) {
            let roster = self.0.replay(None, u64::MAX)?.roster().cloned();
            *kept = Some((stamp, roster.map(Arc::new)));
        }
        Ok(kept.as_ref().and_then(|(_, roster)| roster.clone()))
    }
}

impl<T: Default> Recent<T> {
    fn new(capacity: usize) -> Self {
        Self {
            capacity,
            entries: Mutex::default(),
        }
    }

    /// It never waits: while another request works on the entry, or on all that fit, it is busy.
    pub fn with<R>(&self, key: Date, work: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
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

pub fn last_of(dates: &[(Date, u64)], date: Date) -> Option<u64> {
    let found = dates.iter().find(|(known, _)| *known == date);
    found.map(|(_, last)| *last)
}
