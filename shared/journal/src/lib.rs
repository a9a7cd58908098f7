//! A signed, hash-chained, append-only log on sled, and its export.

pub mod archive;
pub mod export;
pub mod fork;
mod store;

use std::marker::PhantomData;

use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_protocol::{AbandonedBranch, Event, Head, Record, Restore, Signed};

pub use store::{Disk, MemoryDisk, Store, StoreError, Write};

/// Records are read, and parsed in parallel, in batches of this many.
const BATCH: u64 = 512;
/// The most records in one stored block. Blocks compress far better than single records. A block
/// never crosses a multiple of this number, so a reader knows which key to start from.
const BLOCK: u64 = 16;

/// One chain of records in a store. Clones share the store; only one of them appends.
pub struct Journal<E> {
    store: Store,
    events: PhantomData<E>,
}

/// The group under which the store indexes a record. A date's trades are kept apart from the day's
/// own records, so that one day's records never lie among another's, and a date is listed as a day
/// only once it is opened.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum RecordGroup {
    Undated,
    Ledger,
    Day(Date),
    Trades(Date),
}

impl RecordGroup {
    fn of<E: Event>(record: &Record<E>) -> Self {
        match record.date {
            None if record.event.is_in_ledger() => Self::Ledger,
            None => Self::Undated,
            Some(date) if record.event.is_trade() => Self::Trades(date),
            Some(date) => Self::Day(date),
        }
    }
}

pub type Batch<E> = Vec<Signed<Record<E>>>;

impl<E: Event> Journal<E> {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            events: PhantomData,
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn head(&self) -> Result<Head, StoreError> {
        Ok(self.store.get(&Self::key("head"))?.unwrap_or_default())
    }

    /// Stores all of the records or none, and returns once they are on disk.
    pub fn append(&self, records: &[Signed<Record<E>>]) -> Result<(), StoreError> {
        if records.is_empty() {
            return Ok(());
        }
        let mut head = self.head()?;
        let mut writes = Vec::with_capacity(records.len() + 3);
        for record in records {
            head.follow(record).map_err(StoreError::Chain)?;
        }
        // New records get their signatures here, and so on every core.
        let mut lines = records
            .par_iter()
            .map(Signed::to_bytes)
            .collect::<Vec<_>>()
            .into_iter();
        for block in records.chunk_by(|a, b| a.number / BLOCK == b.number / BLOCK) {
            writes.push(Self::block(
                block[0].number,
                lines.by_ref().take(block.len()),
            ));
        }
        let mut latest: Option<(String, u64)> = self.store.get(&Self::key("latest-run"))?;
        for run in records.chunk_by(|a, b| RecordGroup::of(a) == RecordGroup::of(b)) {
            let (lane, last) = (RecordGroup::of(&run[0]), run[run.len() - 1].number);
            let key = Self::runs_key(lane);
            let carried_on = latest.filter(|(known, _)| *known == key);
            let first = carried_on.map_or(run[0].number, |(_, first)| first);
            writes.push(Write::json(format!("{key}{first:020}"), &(first, last)));
            latest = Some((key, first));
            let (list, date) = match lane {
                RecordGroup::Undated | RecordGroup::Ledger => continue,
                RecordGroup::Day(date) => ("date", date),
                RecordGroup::Trades(date) => ("traded", date),
            };
            writes.push(Write::json(
                Self::key(&format!("{list}/{date}")),
                &(date, last),
            ));
        }
        writes.push(Write::json(Self::key("latest-run"), &latest));
        writes.push(Write::json(Self::key("head"), &head));
        self.store.commit(writes)
    }

    /// Returns each date that has records other than those of trades, in order, with the number of
    /// the last such record.
    pub fn dates(&self) -> Result<Vec<(Date, u64)>, StoreError> {
        self.store.list(&Self::key("date/"))
    }

    /// Returns each date that has trades, in order, with the number of its trades' last record.
    pub fn trade_dates(&self) -> Result<Vec<(Date, u64)>, StoreError> {
        self.store.list(&Self::key("traded/"))
    }

    /// Returns the number of the last of a day's own records. A `date` of `None` asks for the last
    /// record with no date.
    pub fn last_of(&self, date: Option<Date>) -> Result<Option<u64>, StoreError> {
        let Some(date) = date else {
            return Ok(self.runs(&[None], &[])?.last().map(|(_, last)| *last));
        };
        let listed = self.store.get(&Self::key(&format!("date/{date}")))?;
        Ok(listed.map(|(_, last): (Date, u64)| last))
    }

    /// The number of the last record of a date's trades.
    pub fn last_trade_of(&self, date: Date) -> Result<Option<u64>, StoreError> {
        let listed = self.store.get(&Self::key(&format!("traded/{date}")))?;
        Ok(listed.map(|(_, last): (Date, u64)| last))
    }

    /// Whether the journal has the record that `head` names. Every journal holds the empty head.
    pub fn holds(&self, head: Head) -> Result<bool, StoreError> {
        Ok(head == Head::default()
            || (1..=self.head()?.number).contains(&head.number)
                && self.record(head.number)?.hash() == head.hash)
    }

    /// Notes in the store that the journal was rebuilt up to its present head, so that its writer
    /// records the restore when it next writes.
    pub fn mark_restored(&self, abandoned: Option<AbandonedBranch>) -> Result<(), StoreError> {
        let from = self.head()?;
        let restore = Restore { from, abandoned };
        self.store
            .commit(vec![Write::json(Self::key("restored"), &restore)])
    }

    /// Returns the latest restore of this store, whether or not the journal has a record of it yet.
    pub fn restore(&self) -> Result<Option<Restore>, StoreError> {
        self.store.get(&Self::key("restored"))
    }

    /// Returns the restore that the next record must report, if nothing has been appended since the
    /// store was rebuilt.
    pub fn unrecorded_restore(&self) -> Result<Option<Restore>, StoreError> {
        let head = self.head()?;
        Ok(self.restore()?.filter(|restore| restore.from == head))
    }

    /// The stored bytes of a batch of records, from `first` up to at most `last`.
    pub fn lines(&self, first: u64, last: u64) -> Result<Vec<Vec<u8>>, StoreError> {
        let end = (last + 1).min(first + BATCH).max(first);
        let mut lines = self.stored(first, end)?;
        if lines.len() as u64 != end - first {
            lines = self.spliced(first, end)?;
        }
        if lines.len() as u64 != end - first {
            return Err(self.store.damaged(format!(
                "a {} record between {first} and {end} is missing",
                E::JOURNAL
            )));
        }
        Ok(lines)
    }

    /// Returns what the store itself has of the records from `first` up to, but not including, `end`.
    fn stored(&self, first: u64, end: u64) -> Result<Vec<Vec<u8>>, StoreError> {
        // A store of version 1 holds each record under a key of its own.
        let (from, to) = (Self::record_key(first), Self::record_key(end));
        let mut lines = self.store.range(&from, &to)?;
        let (from, to) = (Self::block_key(first / BLOCK * BLOCK), Self::block_key(end));
        for block in self.store.range(&from, &to)? {
            let mut parts = block.split(|byte| *byte == b'\n');
            let start = parts
                .next()
                .and_then(|it| str::from_utf8(it).ok()?.parse::<u64>().ok());
            let numbered = start.into_iter().flat_map(|start| start..).zip(parts);
            let wanted = numbered.filter(|(number, _)| (first..end).contains(number));
            lines.extend(wanted.map(|(_, line)| line.to_vec()));
        }
        Ok(lines)
    }

    pub fn record(&self, number: u64) -> Result<Signed<Record<E>>, StoreError> {
        Ok(self.batch(number, number)?.remove(0))
    }

    pub fn first_of(&self, date: Date) -> Result<Option<Signed<Record<E>>>, StoreError> {
        let runs = self
            .store
            .list::<(u64, u64)>(&Self::runs_key(RecordGroup::Day(date)))?;
        runs.first()
            .map(|(first, _)| self.record(*first))
            .transpose()
    }

    /// Reads these days' own records, without their trades, in the order written. A date of `None`
    /// stands for the records with no date.
    pub fn read(
        &self,
        dates: &[Option<Date>],
    ) -> Result<impl Iterator<Item = Result<Batch<E>, StoreError>> + use<'_, E>, StoreError> {
        self.read_with_trades(dates, &[])
    }

    /// Like [`Self::read`], but also reads the trades of the dates in `trades`, all in the order
    /// written.
    pub fn read_with_trades(
        &self,
        days: &[Option<Date>],
        trades: &[Date],
    ) -> Result<impl Iterator<Item = Result<Batch<E>, StoreError>> + use<'_, E>, StoreError> {
        let batches = batches(self.runs(days, trades)?);
        Ok(batches.map(|(first, last)| self.batch(first, last)))
    }

    /// Reads the ledger's records that come after number `after`.
    pub fn read_ledger(
        &self,
        after: u64,
    ) -> Result<impl Iterator<Item = Result<Batch<E>, StoreError>> + use<'_, E>, StoreError> {
        let runs = self.ledger_runs()?.into_iter();
        let runs = runs.map(|(first, last)| (first.max(after + 1), last));
        Ok(batches(runs.collect()).map(|(first, last)| self.batch(first, last)))
    }

    fn ledger_runs(&self) -> Result<Vec<(u64, u64)>, StoreError> {
        self.store.list(&Self::runs_key(RecordGroup::Ledger))
    }

    /// Returns the first and last number of each unbroken run of these days' and these dates'
    /// trades' records, in order. A day of `None` stands for the records with no date.
    pub fn runs(
        &self,
        days: &[Option<Date>],
        trades: &[Date],
    ) -> Result<Vec<(u64, u64)>, StoreError> {
        let days = days
            .iter()
            .map(|date| date.map_or(RecordGroup::Undated, RecordGroup::Day));
        let lanes = days.chain(trades.iter().copied().map(RecordGroup::Trades));
        let mut runs: Vec<(u64, u64)> = Vec::new();
        for lane in lanes.collect::<std::collections::BTreeSet<_>>() {
            runs.extend(self.store.list::<(u64, u64)>(&Self::runs_key(lane))?);
        }
        runs.sort_unstable();
        runs.dedup_by(|next, run| {
            let joins = next.0 <= run.1 + 1;
            if joins {
                run.1 = next.1;
            }
            joins
        });
        Ok(runs)
    }

    /// Reads and parses up to `BATCH` records, from `first` up to at most `last`.
    pub fn batch(&self, first: u64, last: u64) -> Result<Batch<E>, StoreError> {
        let parse = |(offset, line): (usize, Vec<u8>)| {
            let number = first + offset as u64;
            match Signed::<Record<E>>::parse(&line) {
                Ok(record) if record.number == number => Ok(record),
                Ok(_) => Err(self
                    .store
                    .damaged(format!("{} record {number} has another number", E::JOURNAL))),
                Err(cause) => Err(self.store.damaged(format!(
                    "{} record {number} cannot be read: {cause}",
                    E::JOURNAL
                ))),
            }
        };
        self.lines(first, last)?
            .into_par_iter()
            .enumerate()
            .map(parse)
            .collect()
    }

    fn block(first: u64, records: impl Iterator<Item = Vec<u8>>) -> Write {
        let lines = Vec::from_iter([first.to_string().into_bytes()].into_iter().chain(records));
        Write(Self::block_key(first), lines.join(&b'\n'))
    }

    fn key(name: &str) -> String {
        format!("{}/{name}", E::JOURNAL)
    }

    fn record_key(number: u64) -> String {
        Self::key(&format!("record/{number:020}"))
    }

    fn block_key(first: u64) -> String {
        Self::key(&format!("block/{first:020}"))
    }

    fn runs_key(lane: RecordGroup) -> String {
        Self::key(&match lane {
            RecordGroup::Undated => "runs/undated/".to_owned(),
            RecordGroup::Ledger => "runs/ledger/".to_owned(),
            RecordGroup::Day(date) => format!("runs/{date}/"),
            RecordGroup::Trades(date) => format!("runs/trades/{date}/"),
        })
    }
}

/// Cuts runs of records at the multiples of `BATCH`, so that [`Journal::lines`] reads each piece in one call.
fn batches(runs: Vec<(u64, u64)>) -> impl Iterator<Item = (u64, u64)> {
    let pieces = |(first, last): (u64, u64)| {
        (first / BATCH..=last / BATCH)
            .map(move |it| (first.max(it * BATCH), last.min((it + 1) * BATCH - 1)))
    };
    runs.into_iter()
        .filter(|(first, last)| first <= last)
        .flat_map(pieces)
}

impl<E> Clone for Journal<E> {
    fn clone(&self) -> Self {
        Self {
            store: self.store.clone(),
            events: PhantomData,
        }
    }
}
