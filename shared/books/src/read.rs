//! Reads one day's records from the stores, and hands them to the assembler.

use anyhow::{Context, Result};
use jiff::civil::Date;
use wattcommons_feedback::Refused;
use wattcommons_journal::StoreError;
use wattcommons_market::{Breach, Market, TRADING_DAYS};
use wattcommons_protocol::{SettlementEvent, SettlementRecord};

use crate::index::Basis;
use crate::{Books, ClosedDay, MarketClose, Parties, Register};

impl Books {
    /// Returns a closed day with its readings and bills so far, or the breach of the market's rules
    /// that voids it.
    pub fn day(&self, date: Date) -> Result<Result<ClosedDay, Breach>> {
        self.day_among(date, &*self.parties()?)
    }

    /// Like [`Self::day`], but takes the parties, so that a caller that reads many days fetches
    /// them only once.
    pub fn day_among(&self, date: Date, parties: &Parties) -> Result<Result<ClosedDay, Breach>> {
        let records = self.own_records(date, parties)?;
        self.assemble(date, &records, &parties.register)
    }

    /// Folds the records with no date, these days and these dates' trades, up to number `last`.
    pub fn replay(&self, days: &[Date], trades: &[Date], last: u64) -> Result<Market, StoreError> {
        let mut start = Market::default();
        let lanes: Vec<_> = days.iter().copied().map(Some).chain([None]).collect();
        // The fold is told of each neighbouring day that was opened earlier, so that it can check
        // that the two meet at midnight.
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

    /// Stores the close of the market's latest day in the index, so that later readers need not
    /// work it out. `market` must be a fold of the whole journal.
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
        // The indexed close is trusted only if settlement's signed bills agree with it. Otherwise
        // the close is worked out again from the journal.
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
        // The close is indexed only if its basis still holds, since more of the day's trades may
        // have been copied meanwhile.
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

    /// Returns the number of the last market record that counts for a day. As in a fold of the
    /// whole journal, a trade does not count once `TRADING_DAYS` later days have been opened.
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
            "{date} has not been negotiated: the journal holds {held}. Run that day first, or give the community file, so that it is billed with no market"
        ))
    }
}
