//! Lists the days that the books hold, and reads a day's summary from its first and last records.
//! No day is folded or assembled, so this is much faster than `Books::day`.

use std::collections::BTreeSet;

use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_journal::StoreError;
use wattcommons_model::{BillStatus, Money, Terms};
use wattcommons_protocol::{Closing, MarketEvent, SettlementEvent, SettlementRecord};

use crate::Books;

/// A value that changes whenever the assembled day may have changed, for use as a cache key. It
/// holds the numbers of the day's last market, trade and settlement records, and of each journal's
/// last record with no date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DayStamp([Option<u64>; 5]);

/// The summary of a day as its records state it, with no check against the rules.
pub struct StatedDay {
    pub terms: Option<Terms>,
    pub has_market: bool,
    pub closing: Option<Closing>,
    /// The status, revision and cost of the latest bills.
    pub bills: Option<(BillStatus, u32, Money)>,
}

impl DayStamp {
    pub fn has_records(self) -> bool {
        let [market, _, own, ..] = self.0;
        market.or(own).is_some()
    }
}

impl Books {
    /// Every day that has been opened or billed, in order.
    pub fn dates(&self) -> Result<Vec<Date>, StoreError> {
        let both = self.market.dates()?.into_iter().chain(self.own.dates()?);
        Ok(Vec::from_iter(
            both.map(|(date, _)| date).collect::<BTreeSet<_>>(),
        ))
    }

    /// Returns the days that can be billed, in order: all days except one whose market is still
    /// open.
    pub fn closed_dates(&self) -> Result<Vec<Date>, StoreError> {
        // The days are listed first, so that one which opens meanwhile is not taken for closed.
        let (mut dates, open) = (self.dates()?, self.open_date()?);
        dates.retain(|date| Some(*date) != open);
        Ok(dates)
    }

    /// The day whose market records were written last.
    pub fn latest_market(&self) -> Result<Option<Date>, StoreError> {
        let dates = self.market.dates()?.into_iter();
        Ok(dates.max_by_key(|(_, last)| *last).map(|(date, _)| date))
    }

    pub fn open_date(&self) -> Result<Option<Date>, StoreError> {
        let Some(date) = self.latest_market()? else {
            return Ok(None);
        };
        Ok(self.closing(date)?.is_none().then_some(date))
    }

    /// Returns the day after the latest one in the books, or `Date::MIN` if they hold no day.
    pub fn next_date(&self) -> Result<Date, StoreError> {
        let latest = self.dates()?.pop();
        Ok(latest.map_or(Date::MIN, |date| date.saturating_add(1.day())))
    }

    pub fn stamp(&self, date: Date) -> Result<DayStamp, StoreError> {
        Ok(DayStamp([
            self.market.last_of(Some(date))?,
            self.market.last_trade_of(date)?,
            self.own.last_of(Some(date))?,
            self.market.last_of(None)?,
            self.own.last_of(None)?,
        ]))
    }

    /// The terms under which a day is billed.
    pub fn terms(&self, date: Date) -> Result<Option<Terms>, StoreError> {
        Ok(self
            .terms_without_market(date)?
            .or(self.market_terms(date)?))
    }

    /// The terms of a day that was billed with no market.
    pub fn terms_without_market(&self, date: Date) -> Result<Option<Terms>, StoreError> {
        Ok(self
            .own
            .first_of(date)?
            .and_then(|first| match &first.event {
                SettlementEvent::Priced { terms, .. } => {
                    terms.check().ok().map(|()| Terms::clone(terms))
                }
                _ => None,
            }))
    }

    pub fn headline(&self, date: Date) -> Result<StatedDay, StoreError> {
        let has_market = self.terms_without_market(date)?.is_none();
        Ok(StatedDay {
            terms: self.terms(date)?,
            has_market,
            closing: self.closing(date)?.filter(|_| has_market),
            bills: self.latest_bills(date)?,
        })
    }

    pub(crate) fn market_terms(&self, date: Date) -> Result<Option<Terms>, StoreError> {
        Ok(self
            .market
            .first_of(date)?
            .and_then(|first| match &first.event {
                MarketEvent::Opened(opening) => {
                    opening.terms.check().ok().map(|()| opening.terms.clone())
                }
                _ => None,
            }))
    }

    fn closing(&self, date: Date) -> Result<Option<Closing>, StoreError> {
        let Some(last) = self.market.last_of(Some(date))? else {
            return Ok(None);
        };
        Ok(match self.market.record(last)?.event {
            MarketEvent::Closed(closing) => Some(closing),
            _ => None,
        })
    }

    fn latest_bills(&self, date: Date) -> Result<Option<(BillStatus, u32, Money)>, StoreError> {
        let bills = |record: &SettlementRecord| match &record.event {
            SettlementEvent::Settled(it) => Some((it.status, it.revision, it.cost)),
            _ => None,
        };
        let Some(last) = self.own.last_of(Some(date))? else {
            return Ok(None);
        };
        let mut latest = bills(&self.own.record(last)?);
        if latest.is_none() {
            // The day's last record holds readings that changed no bill, so the latest bills are
            // further back.
            for batch in self.own.read(&[Some(date)])? {
                latest = batch?.iter().rev().find_map(bills).or(latest);
            }
        }
        Ok(latest)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use wattcommons_journal::{Disk, Journal, MemoryDisk, Store, Write};
    use wattcommons_protocol::{Head, Signer};

    use super::*;
    use crate::CloseIndex;

    /// A disk that looks empty for so many reads, as if its records were written just then.
    struct LateDisk(Arc<MemoryDisk>, AtomicUsize);

    impl Disk for LateDisk {
        fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError> {
            match self
                .1
                .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |it| it.checked_sub(1))
            {
                Ok(_) => Ok(Vec::new()),
                Err(_) => self.0.range(from, to),
            }
        }

        fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
            self.0.commit(writes)
        }

        fn remove(&self, keys: Vec<Range<String>>) -> Result<(), StoreError> {
            self.0.remove(keys)
        }
    }

    #[test]
    fn a_day_that_opens_while_the_days_are_listed_is_not_closed() {
        let (disk, date) = (
            Arc::new(MemoryDisk::default()),
            jiff::civil::date(2026, 6, 1),
        );
        let event = MarketEvent::Missed {
            household: "a".parse().unwrap(),
        };
        let record = Head::default().extend(
            jiff::Timestamp::UNIX_EPOCH,
            Some(date),
            event,
            &Signer::generate(),
        );
        Journal::new(Store::on(disk.clone(), "full"))
            .append(&[record])
            .unwrap();
        for reads in 0..8 {
            let late = Store::on(Arc::new(LateDisk(disk.clone(), reads.into())), "late");
            assert_eq!(
                Books::new(late, CloseIndex::NONE).closed_dates().unwrap(),
                [],
                "{reads}"
            );
        }
    }
}
