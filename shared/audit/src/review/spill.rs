//! A temporary file of each day's plan and settlement events. A correction can come long after
//! its day, so the days cannot be judged as they stream past.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_books::MarketClose;
use wattcommons_market::ClosedTrade;
use wattcommons_protocol::{PlanUpdate, SettlementEvent};

/// Settlement's events, each with its record's number.
type Events = Vec<(u64, SettlementEvent)>;

pub struct Spill {
    file: BufWriter<File>,
    length: u64,
    stretches: BTreeMap<(Date, SpillPart), Vec<std::ops::Range<u64>>>,
    /// The record numbers of each day's settlement events, in the order of the events.
    numbers: BTreeMap<Date, Vec<u64>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SpillPart {
    Close,
    /// The day's trades, which are kept apart from the close because some of them come before it.
    Trades,
    Shifts,
    Settlement,
}

impl Spill {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile()
            .context("cannot make a temporary file: set TMPDIR to a writable folder")?;
        Ok(Self {
            file: BufWriter::new(file),
            length: 0,
            stretches: BTreeMap::new(),
            numbers: BTreeMap::new(),
        })
    }

    pub fn put_close(&mut self, close: &MarketClose) -> Result<()> {
        self.put((close.date(), SpillPart::Close), close)
    }

    pub fn put_trade(&mut self, date: Date, traded: &ClosedTrade) -> Result<()> {
        self.put((date, SpillPart::Trades), traded)
    }

    pub fn put_shift(&mut self, update: &PlanUpdate) -> Result<()> {
        self.put(
            (update.date, SpillPart::Shifts),
            &(&update.household, &update.shift),
        )
    }

    pub fn put_event(&mut self, date: Date, number: u64, event: &SettlementEvent) -> Result<()> {
        self.numbers.entry(date).or_default().push(number);
        self.put((date, SpillPart::Settlement), event)
    }

    pub fn day(&mut self, date: Date) -> Result<(Option<MarketClose>, Events)> {
        let close = self
            .get((date, SpillPart::Close), MarketClose::from_json)?
            .pop();
        let trades = self.get((date, SpillPart::Trades), MarketClose::trade_from_json)?;
        let events = self.get((date, SpillPart::Settlement), SettlementEvent::from_json)?;
        let mut close = close.map(|close| MarketClose { trades, ..close });
        let shifts = self.get((date, SpillPart::Shifts), |line| serde_json::from_str(line))?;
        for (id, shift) in shifts {
            close
                .iter_mut()
                .for_each(|it| it.shift(&id, Vec::clone(&shift)));
        }
        let numbers = self.numbers.get(&date).into_iter().flatten().copied();
        Ok((close, numbers.zip(events).collect()))
    }

    fn get<T>(
        &mut self,
        key: (Date, SpillPart),
        parse: fn(&str) -> serde_json::Result<T>,
    ) -> Result<Vec<T>> {
        self.file.flush()?;
        let mut bytes = Vec::new();
        for stretch in self.stretches.get(&key).into_iter().flatten() {
            let start = bytes.len();
            bytes.resize(start + usize::try_from(stretch.end - stretch.start)?, 0);
            self.file
                .get_ref()
                .read_exact_at(&mut bytes[start..], stretch.start)?;
        }
        let lines = str::from_utf8(&bytes)?.lines();
        Ok(lines.map(parse).collect::<Result<_, _>>()?)
    }

    fn put(&mut self, key: (Date, SpillPart), value: &impl Serialize) -> Result<()> {
        let mut bytes = serde_json::to_vec(value)?;
        bytes.push(b'\n');
        self.file
            .write_all(&bytes)
            .context("cannot write to a temporary file")?;
        let (start, stretches) = (self.length, self.stretches.entry(key).or_default());
        self.length += bytes.len() as u64;
        match stretches.last_mut() {
            Some(last) if last.end == start => last.end = self.length,
            _ => stretches.push(start..self.length),
        }
        Ok(())
    }
}
