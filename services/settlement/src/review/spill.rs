//! A temporary file of each day's plan and settlement events. A correction can come long after
//! its day, so the days cannot be judged as they stream past.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{DayPlan, Declaration, Readings};
use wattcommons_market::Traded;
use wattcommons_model::{Cleared, HouseholdId, Terms, Wh};
use wattcommons_protocol::{Closing, Head, SettlementEvent};

use crate::DayBook;

pub struct Spill {
    file: BufWriter<File>,
    length: u64,
    stretches: BTreeMap<(Date, Part), Vec<std::ops::Range<u64>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// The plan, and then the settlement events.
    Day,
    /// Some come before the plan.
    Trades,
}

#[derive(Serialize, Deserialize)]
struct Plan {
    terms: Terms,
    homes: Vec<(HouseholdId, Vec<Wh>, Vec<Wh>, bool, bool)>,
    cleared: Option<Cleared>,
    closing: Closing,
    closed: Head,
    contradicted: Vec<HouseholdId>,
}

impl Spill {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile()
            .context("cannot make a temporary file: set TMPDIR to a writable folder")?;
        Ok(Self {
            file: BufWriter::new(file),
            length: 0,
            stretches: BTreeMap::new(),
        })
    }

    pub fn put_day(&mut self, book: DayBook) -> Result<()> {
        let date = book.date();
        let DayBook {
            plan,
            closing,
            closed,
            contradicted,
            ..
        } = book;
        let homes = plan
            .households
            .into_iter()
            .map(|(id, home)| (id, home.load, home.baseline, home.silent, home.unasked))
            .collect();
        self.put(
            (date, Part::Day),
            &Plan {
                terms: plan.terms,
                homes,
                cleared: plan.cleared,
                closing,
                closed,
                contradicted,
            },
        )
    }

    pub fn put_trade(&mut self, date: Date, traded: &Traded) -> Result<()> {
        self.put((date, Part::Trades), traded)
    }

    pub fn put_event(&mut self, date: Date, number: u64, event: &SettlementEvent) -> Result<()> {
        self.put((date, Part::Day), &(number, event))
    }

    /// A day with no readings yet, and its events with their record numbers.
    pub fn day(&mut self, date: Date) -> Result<(DayBook, Vec<(u64, SettlementEvent)>)> {
        let bytes = self.get((date, Part::Day))?;
        let mut values = serde_json::Deserializer::from_slice(&bytes);
        let Plan {
            terms,
            homes,
            cleared,
            closing,
            closed,
            contradicted,
        } = Plan::deserialize(&mut values)?;
        let households = homes
            .into_iter()
            .map(|(id, load, baseline, silent, unasked)| {
                (
                    id,
                    Declaration {
                        load,
                        baseline,
                        silent,
                        unasked,
                        deals: Vec::new(),
                    },
                )
            })
            .collect();
        let mut book = DayBook {
            plan: DayPlan {
                terms,
                households,
                cleared,
            },
            closing,
            closed,
            contradicted,
            trades: Vec::new(),
            void_trades: Vec::new(),
            readings: Readings::default(),
            issued: None,
        };
        let trades = self.get((date, Part::Trades))?;
        for traded in serde_json::Deserializer::from_slice(&trades).into_iter() {
            book.add_trade(traded?);
        }
        Ok((book, values.into_iter().collect::<Result<_, _>>()?))
    }

    fn get(&mut self, key: (Date, Part)) -> Result<Vec<u8>> {
        self.file.flush()?;
        let mut bytes = Vec::new();
        for stretch in self.stretches.get(&key).into_iter().flatten() {
            let start = bytes.len();
            bytes.resize(start + usize::try_from(stretch.end - stretch.start)?, 0);
            self.file
                .get_ref()
                .read_exact_at(&mut bytes[start..], stretch.start)?;
        }
        Ok(bytes)
    }

    fn put(&mut self, key: (Date, Part), value: &impl Serialize) -> Result<()> {
        let bytes = serde_json::to_vec(value)?;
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
