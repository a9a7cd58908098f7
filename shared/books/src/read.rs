//! Reads one day's records from the stores, and hands them to the assembler.

use anyhow::{Context, Result};
use jiff::civil::Date;
use wattcommons_journal::StoreError;
use wattcommons_market::{Breach, Market, TRADING_DAYS};
use wattcommons_protocol::{SettlementEvent, SettlementRecord};

use crate::index::Basis;
use crate::{Books, ClosedDay, MarketClose, Parties, Refused, Register};

impl Books {
    /// A closed day with its readings and bills so far, or the breach that spoils it.
    pub fn day(&self, date: Date) -> Result<Result<ClosedDay, Breach>> {
        self.day_among(date, &*self.parties()?)
    }

    /// Like [`Self::day`], for a caller that reads many.
    pub fn day_among(&self, date: Date, parties: &Parties) -> Result<Result<ClosedDay, Breach>> {
        let records = self.own_records(date, parties)?;
        self.assemble(date, &records, &parties.register)
    }

    /// Folds the records with no date, these days and these dates' trades, up to number `last`.
    pub fn replay(&self, days: &[Date], trades: &[Date], last: u64) -> Result<Market, StoreError> {
        let mut start = Market::default();
        let lanes: Vec<_> = days.iter().copied().map(Some).chain([None]).collect();
        // A day must meet the midnights of the neighbours that were opened before it.
        for date in days {
            let end = self.market.last_of(Some(*date))?;
            let neighbours = [date.yesterday(), date.tomorrow()].into_iter().flatten();
            for neighbour in neighbours.filter(|it| !days.contains(it)) {
                if self.market.last_of(Some(neighbour))? < end {
                    self.market_terms(neighbour)?
                        .iter()
                        .for_each(|it| start.mark_day(&it.day));
                }
            }
        }
        let batches = self.market.read_with_trades(&lanes, trades)?;
        start.replay(batches, last, |breach| self.market.store().damaged(breach))
    }

    /// Saves later readers the work on a day that has just closed in this fold of the whole journal.
    pub fn index_latest(&self, market: &Market) -> Result<(), StoreError> {
        if self.index.is_kept()
            && let Some(close) = MarketClose::of_latest(market)
            && let Some(basis) = self.basis(close.date())?
        {
            self.index.put(basis, &close);
        }
        Ok(())
    }

    pub(crate) fn own_records(
        &self,
        date: Date,
        parties: &Parties,
    ) -> Result<Vec<SettlementRecord>, StoreError> {
        let mut records = Vec::new();
        for batch in self.own.read(&[Some(date)])? {
            records.extend(batch?);
        }
        self.check_signed(&records, &parties.register, parties.roster.as_ref())?;
        Ok(records)
    }

    pub(crate) fn assemble(
        &self,
        date: Date,
        records: &[SettlementRecord],
        register: &Register,
    ) -> Result<Result<ClosedDay, Breach>> {
        let events = || records.iter().map(|it| (it.number, &it.event));
        let assembled = |close| ClosedDay::assemble(date, close, events(), register);
        let is_priced = matches!(events().next(), Some((_, SettlementEvent::Priced { .. })));
        if is_priced {
            return Ok(Ok(assembled(None).with_context(|| {
                format!("the terms of {date} are not valid. Run `wattcommons audit`")
            })?));
        }
        let basis = self.basis(date)?.ok_or_else(|| self.not_negotiated(date))?;
        // The signed bills are the check on the index: if they differ, the journal decides.
        let indexed = self
            .index
            .get(date, basis)
            .and_then(|close| assembled(Some(close)));
        if let Some(day) = indexed.filter(|day| day.faults.is_empty()) {
            return Ok(Ok(day));
        }
        let close = match self.read_close(date)? {
            Ok(close) => close,
            Err(breach) => return Ok(Err(breach)),
        };
        // More of the day's trades may have been copied meanwhile.
        if self.basis(date)? == Some(basis) {
            self.index.put(basis, &close);
        }
        Ok(Ok(
            assembled(Some(close)).context("the day is not in the journal")?
        ))
    }

    fn basis(&self, date: Date) -> Result<Option<Basis>, StoreError> {
        let hash = |last: Option<u64>| {
            last.map(|it| Ok(self.market.record(it)?.hash()))
                .transpose()
        };
        let traded = hash(self.market.last_trade_of(date)?)?;
        Ok(hash(self.market.last_of(Some(date))?)?.map(|own| (own, traded)))
    }

    fn read_close(&self, date: Date) -> Result<Result<MarketClose, Breach>> {
        let market = self.replay(&[date], &[date], self.end_of(date)?)?;
        if let Some(close) = MarketClose::of_latest(&market) {
            return Ok(Ok(close));
        }
        match market.into_game() {
            Some(Err(breach)) => Ok(Err(breach)),
            _ => Err(Refused(format!("the market for {date} has not closed. Let it finish, or run that day again to resume it")).into()),
        }
    }

    /// The last record that counts for a day. As in a fold of the whole journal, a trade does not
    /// count once later days have taken the date's place as trading days.
    fn end_of(&self, date: Date) -> Result<u64, StoreError> {
        let last = self.market.last_of(Some(date))?.unwrap_or(0);
        let Some(end) = self.market.last_trade_of(date)?.filter(|end| *end > last) else {
            return Ok(last);
        };
        let mut later = self.market.dates()?;
        later.retain(|(_, end)| *end > last);
        later.sort_unstable_by_key(|(_, end)| *end);
        let successor = later.get(TRADING_DAYS - 1);
        let opened = successor.map(|(date, _)| self.market.first_of(*date));
        Ok(opened
            .transpose()?
            .flatten()
            .map_or(end, |it| end.min(it.number)))
    }

    fn not_negotiated(&self, date: Date) -> Refused {
        let dates = self.dates().unwrap_or_default();
        let held = dates.first().zip(dates.last()).map_or_else(
            || "no day".to_owned(),
            |(first, last)| format!("days from {first} to {last}"),
        );
        Refused(format!(
            "{date} has not been negotiated: the journal holds {held}. Run that day first, or bill it with no market by `settle --data DIR --community FILE`"
        ))
    }
}
