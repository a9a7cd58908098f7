//! The layout of a data folder. Each service's sled store has its own subfolder, so services can
//! share one data folder.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use household_agent::AgentStore;
use wattcommons_books::{Books, CloseIndex};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_journal::{Journal, Store};
use wattcommons_keys::KeyFolder;
use wattcommons_protocol::{Hash, MarketEvent, Role, Signer};
use wattcommons_treasury::Treasury;

use crate::settlement_files::SettlementFiles;

pub struct DataFolder(PathBuf);

#[derive(Clone, Copy, PartialEq)]
pub enum StoreKind {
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

    /// Opens a service's store, and creates it if it does not exist.
    pub fn open(&self, part: StoreKind) -> Result<Store> {
        Ok(Store::open(&self.path(part))?)
    }

    pub fn existing(&self, part: StoreKind) -> Result<Option<Store>> {
        Ok(Store::open_existing(&self.path(part))?)
    }

    pub fn books(&self) -> Result<Books> {
        let store = self.existing(StoreKind::Settlement)?;
        Ok(self.books_on(store.ok_or_else(|| self.lacks("settlement"))?))
    }

    /// Opens the books on `store`, with this folder's index of closed days.
    pub fn books_on(&self, store: Store) -> Books {
        Books::new(store, CloseIndex::in_folder(self.0.join("index")))
    }

    /// Returns the folder of members' details and documents.
    pub fn private(&self) -> PathBuf {
        self.0.join("private")
    }

    /// Opens the books for changes. `community` is the community file, for the changes that need it.
    pub fn treasury(
        &self,
        books: Books,
        keys: &KeyFolder,
        community: Option<PathBuf>,
    ) -> Result<Treasury> {
        let author = keys.directory()?.author(keys.service(Role::Settlement)?);
        let files = community
            .map(|file| SettlementFiles::new(file, KeyFolder::new(keys.path()), books.clone()));
        let files = files.transpose()?.map(|it| Arc::new(it) as _);
        Ok(Treasury::new(books, author, self.private()).with_files(files))
    }

    /// Returns the folder in which `journal restore --fork` keeps the abandoned side of each fork.
    pub fn forks(&self) -> PathBuf {
        self.0.join("forks")
    }

    pub fn memory(&self) -> Result<AgentStore> {
        let store = self.existing(StoreKind::Agents)?;
        Ok(AgentStore::new(store.ok_or_else(|| self.lacks("agent"))?))
    }

    /// Opens the books with settlement's own journal and the longer market journal: the operator's
    /// original or settlement's copy.
    pub fn books_to_read(&self, progress: &Progress) -> Result<Books> {
        let Some(books) = self
            .existing(StoreKind::Settlement)?
            .map(|it| self.books_on(it))
        else {
            let store = self.existing(StoreKind::Operator)?;
            let store = store.ok_or_else(|| self.lacks("operator or settlement"))?;
            progress.note(
                "This folder holds only the operator's journal, so there are no readings or bills.",
            );
            return Ok(Books::new(store, CloseIndex::NONE));
        };
        let original = self.existing(StoreKind::Operator).unwrap_or_else(|cause| {
            progress.note(format_args!("Using settlement's copy alone: {cause}"));
            None
        });
        Ok(match original.map(Journal::new) {
            Some(original) if is_at_least_as_long(&original, &books.market)? => {
                books.with_market(original)
            }
            _ => books,
        })
    }

    /// Opens the operator's journal, if this folder has it. It fails if that contradicts the books' copy.
    pub fn original_of(&self, books: &Books) -> Result<Option<Journal<MarketEvent>>> {
        let original = self.existing(StoreKind::Operator)?.map(Journal::new);
        original
            .as_ref()
            .map(|it| is_at_least_as_long(it, &books.market))
            .transpose()?;
        Ok(original)
    }

    /// Returns an id for the operator's store that no copy of the store shares: a hash of the
    /// system's boot id and the file's device and inode. On a system with no boot id, each call
    /// returns a new id.
    pub fn operator_store_id(&self) -> Result<String> {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id");
        let boot = boot.unwrap_or_else(|_| Signer::generate().public().to_string());
        let store = fs::metadata(self.path(StoreKind::Operator).join("db"))?;
        let place = format!("{boot} {} {}", store.dev(), store.ino());
        Ok(Hash::of(place.as_bytes()).to_string())
    }

    fn path(&self, part: StoreKind) -> PathBuf {
        self.0.join(match part {
            StoreKind::Operator => "operator",
            StoreKind::Settlement => "settlement",
            StoreKind::Agents => "agents",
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
pub fn is_at_least_as_long(
    journal: &Journal<MarketEvent>,
    other: &Journal<MarketEvent>,
) -> Result<bool> {
    let lengths = (journal.head()?.number, other.head()?.number);
    let last = lengths.0.min(lengths.1);
    ensure!(
        last == 0 || journal.record(last)?.hash() == other.record(last)?.hash(),
        "the operator's journal and settlement's copy differ at or before market record {last}. Put each in a folder of its own, export both, and see \"A fork\" in docs/deploy.md"
    );
    Ok(lengths.0 >= lengths.1)
}
