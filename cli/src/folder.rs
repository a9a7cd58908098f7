//! A data folder. Each service keeps its sled store in its own part, so they may share one or not.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use household_agent::Memory;
use settlement::Books;
use wattcommons_journal::export::{self, Lines};
use wattcommons_journal::{Journal, Store, Write};
use wattcommons_protocol::{Hash, MarketEvent, Signer};

use crate::failure::bad_input;
use crate::output::note;

pub struct DataFolder(PathBuf);

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Operator,
    Settlement,
    Agents,
}

impl DataFolder {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn keys(&self) -> PathBuf {
        self.0.join("keys")
    }

    /// Creates the store if need be.
    pub fn open(&self, part: Part) -> Result<Store> {
        Ok(Store::open(&self.path(part))?)
    }

    pub fn existing(&self, part: Part) -> Result<Option<Store>> {
        Ok(Store::open_existing(&self.path(part))?)
    }

    pub fn books(&self) -> Result<Books> {
        let store = self.existing(Part::Settlement)?;
        Ok(Books::new(store.ok_or_else(|| self.lacks("settlement"))?))
    }

    pub fn memory(&self) -> Result<Memory> {
        let store = self.existing(Part::Agents)?;
        Ok(Memory::new(store.ok_or_else(|| self.lacks("agent"))?))
    }

    /// Settlement's records, and the longer of the two copies of the market's.
    pub fn export(&self) -> Result<Lines<'static>> {
        let Some(books) = self.existing(Part::Settlement)?.map(Books::new) else {
            let store = self.existing(Part::Operator)?;
            let store = store.ok_or_else(|| self.lacks("operator or settlement"))?;
            note(
                "This folder holds only the operator's journal, so there are no readings or bills.",
            );
            return Ok(Books::new(store).export()?);
        };
        let original = self.existing(Part::Operator).unwrap_or_else(|cause| {
            note(format_args!("Using settlement's copy alone: {cause}"));
            None
        });
        let market = match original.map(Journal::new) {
            Some(original) if leads(&original, &books.market)? => original,
            _ => books.market,
        };
        Ok(export::lines(market, books.own)?)
    }

    /// A name for this store on this machine, which no copy of the folder shares.
    pub fn instance(&self, store: &Store) -> Result<String> {
        const KEY: &str = "instance";
        let random = match store.get::<String>(KEY)? {
            Some(random) => random,
            None => {
                let random = Signer::generate().public().to_string();
                store.commit(vec![Write::json(KEY.into(), &random)])?;
                random
            }
        };
        let (host, path) = (gethostname::gethostname(), fs::canonicalize(&self.0)?);
        Ok(Hash::of(format!("{host:?} {path:?} {random}").as_bytes()).to_string())
    }

    fn path(&self, part: Part) -> PathBuf {
        self.0.join(match part {
            Part::Operator => "operator",
            Part::Settlement => "settlement",
            Part::Agents => "agents",
        })
    }

    fn lacks(&self, owner: &str) -> anyhow::Error {
        bad_input(format_args!(
            "{} holds no {owner} data. Give --data the folder of a `wattcommons run`, or of the service",
            self.0.display()
        ))
    }
}

/// Whether `journal` is at least as long as `other`. It fails if they tell different histories.
pub fn leads(journal: &Journal<MarketEvent>, other: &Journal<MarketEvent>) -> Result<bool> {
    let lengths = (journal.head()?.number, other.head()?.number);
    let last = lengths.0.min(lengths.1);
    ensure!(
        last == 0 || journal.record(last)?.hash() == other.record(last)?.hash(),
        "the operator's journal and settlement's copy differ at or before market record {last}. Put each in a folder of its own, export both, and check them against homes' receipts"
    );
    Ok(lengths.0 >= lengths.1)
}
