//! A service's durable state: ordered keys, written in atomic batches.

mod packing;
mod sled_disk;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;
use wattcommons_protocol::{ChainBreak, UnknownVersion};

use sled_disk::SledDisk;

#[derive(Clone)]
pub struct Store {
    disk: Arc<dyn Disk>,
    name: Arc<str>,
    archives: Option<Arc<Path>>,
}

/// A key and its new value.
pub struct Write(pub String, pub Vec<u8>);

/// The storage under a `Store`: sled in a folder, or memory.
pub trait Disk: Send + Sync {
    /// Returns the values of the keys from `from` up to, but not including, `to`.
    fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError>;
    /// Stores all of the writes or none, and returns once they are durable.
    fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError>;
    /// Removes all of the keys in these ranges or none, and returns once that is durable.
    fn remove(&self, keys: Vec<Range<String>>) -> Result<(), StoreError>;
}

/// A `Disk` in memory, for simulations whose records need not outlive the process.
#[derive(Default)]
pub struct MemoryDisk(Mutex<BTreeMap<String, Vec<u8>>>);

impl MemoryDisk {
    /// Drops every key that holds this text, so that a long simulation does not grow.
    pub fn forget(&self, text: &str) {
        let mut values = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        values.retain(|key, _| !key.contains(text));
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0} is in use by another process. Stop it, or reach a live service with --url")]
    Locked(String),
    #[error(
        "{name} is damaged: {cause}. Move it aside, and rebuild it from an export with `wattcommons journal restore`"
    )]
    Damaged { name: String, cause: String },
    #[error(
        "{name} cannot be read or written: {cause}. Check its permissions and free space; what was acknowledged is safe"
    )]
    Io { name: String, cause: std::io::Error },
    #[error("{name} {unknown}")]
    Version {
        name: String,
        unknown: UnknownVersion,
    },
    #[error("the archive {file} cannot be read: {cause}. Put your copy of it back there")]
    Archive { file: String, cause: std::io::Error },
    #[error(
        "the operator has left market record {0} and others to settlement: export them from there, or give its export to --fill-from"
    )]
    HandedOver(u64),
    #[error(transparent)]
    Chain(ChainBreak),
}

impl StoreError {
    /// Whether the store is sound, and only the records that have left it are out of reach.
    pub fn is_elsewhere(&self) -> bool {
        matches!(self, Self::Archive { .. } | Self::HandedOver(_))
    }
}

impl Store {
    /// Opens a sled folder, and creates it if need be. Its archives lie in `archive`, beside it.
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        let disk = Arc::new(SledDisk::open(folder)?);
        Ok(Self {
            archives: Some(folder.with_file_name("archive").into()),
            ..Self::on(disk, &folder.display().to_string())
        })
    }

    /// Opens the store in a folder without creating one. `None` when the folder has no store.
    pub fn open_existing(folder: &Path) -> Result<Option<Self>, StoreError> {
        SledDisk::exists(folder)
            .then(|| Self::open(folder))
            .transpose()
    }

    pub fn memory() -> Self {
        Self::on(Arc::new(MemoryDisk::default()), "memory")
    }

    pub fn on(disk: Arc<dyn Disk>, name: &str) -> Self {
        Self {
            disk,
            name: name.into(),
            archives: None,
        }
    }

    /// The folder of this store's archives, or `None` for a store in memory.
    pub fn archives(&self) -> Option<&Path> {
        self.archives.as_deref()
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, StoreError> {
        self.range(key, &format!("{key}\0"))?
            .first()
            .map(|bytes| self.parse(key, bytes))
            .transpose()
    }

    /// The values of every key that starts with `prefix`, in the order of their keys.
    pub fn list<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<T>, StoreError> {
        self.list_between(prefix.to_owned()..format!("{prefix}{}", char::MAX))
    }

    pub(crate) fn list_between<T: DeserializeOwned>(
        &self,
        keys: Range<String>,
    ) -> Result<Vec<T>, StoreError> {
        self.range(&keys.start, &keys.end)?
            .iter()
            .map(|bytes| self.parse(&keys.start, bytes))
            .collect()
    }

    pub(crate) fn remove(&self, keys: Vec<Range<String>>) -> Result<(), StoreError> {
        self.disk.remove(keys)
    }

    pub fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        if writes.is_empty() {
            Ok(())
        } else {
            self.disk.commit(writes)
        }
    }

    pub fn damaged(&self, cause: impl ToString) -> StoreError {
        StoreError::Damaged {
            name: self.name.to_string(),
            cause: cause.to_string(),
        }
    }

    pub(crate) fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        self.disk.range(from, to)
    }

    fn parse<T: DeserializeOwned>(&self, key: &str, bytes: &[u8]) -> Result<T, StoreError> {
        // The parser's error is left out of the message, because it could quote a private value.
        serde_json::from_slice(bytes)
            .map_err(|_| self.damaged(format!("the entry {key} cannot be read")))
    }
}

impl Write {
    pub fn json(key: String, value: &impl Serialize) -> Self {
        Self(
            key,
            serde_json::to_vec(value).expect("stored values are plain data"),
        )
    }
}

/// A clone has its own copy of the entries, so later writes to one do not reach the other.
impl Clone for MemoryDisk {
    fn clone(&self) -> Self {
        let entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Self(Mutex::new(entries.clone()))
    }
}

impl Disk for MemoryDisk {
    fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        let entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(entries
            .range(from.to_owned()..to.to_owned())
            .map(|(_, value)| value.clone())
            .collect())
    }

    fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.extend(writes.into_iter().map(|Write(key, value)| (key, value)));
        Ok(())
    }

    fn remove(&self, keys: Vec<Range<String>>) -> Result<(), StoreError> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.retain(|key, _| !keys.iter().any(|it| it.contains(key)));
        Ok(())
    }
}
