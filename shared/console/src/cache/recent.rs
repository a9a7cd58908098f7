//! Values that are dear to compute, kept by date for as long as they are among those used last.

use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, PoisonError, TryLockError};

use anyhow::Result;
use jiff::civil::Date;
use lru::LruCache;
use wattcommons_web::RequestError;

/// A value, with a stamp that changes when it goes out of date.
pub type Stamped<S, T> = Option<(S, T)>;

/// A cache by date that keeps only the most recently used entries.
pub struct RecentValues<T> {
    entries: Mutex<LruCache<Date, Arc<Mutex<T>>>>,
}

impl<S: PartialEq, T: Clone> RecentValues<Stamped<S, T>> {
    /// Returns the cached value if it has this `stamp`, and otherwise calls `make` and caches the
    /// result.
    pub fn current(&self, key: Date, stamp: S, make: impl FnOnce() -> Result<T>) -> Result<T> {
        self.with(key, |kept| match kept {
            Some((known, value)) if *known == stamp => Ok(value.clone()),
            _ => Ok(kept.insert((stamp, make()?)).1.clone()),
        })
    }
}

impl<T: Default> RecentValues<T> {
    pub fn new(capacity: usize) -> Self {
        let capacity = NonZeroUsize::new(capacity).expect("a cache has room");
        Self {
            entries: Mutex::new(LruCache::new(capacity)),
        }
    }

    /// Runs `work` on the entry for `key`, without waiting. Fails with `RequestError::busy` while
    /// another request is using that entry, or when the cache is full and every entry is in use.
    pub fn with<R>(&self, key: Date, work: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        let entry = self.entry(key).ok_or_else(RequestError::busy)?;
        let mut value = match entry.try_lock() {
            Ok(value) => value,
            Err(TryLockError::WouldBlock) => return Err(RequestError::busy()),
            Err(TryLockError::Poisoned(poisoned)) => {
                let mut value = poisoned.into_inner();
                *value = T::default();
                entry.clear_poison();
                value
            }
        };
        work(&mut value)
    }

    /// Returns the date's entry. To make room for a new one, it drops the least recently used entry that
    /// no request is working on, and returns `None` if there is no such entry.
    fn entry(&self, key: Date) -> Option<Arc<Mutex<T>>> {
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        if !entries.contains(&key) && entries.len() == entries.cap().get() {
            let (&idle, _) = entries
                .iter()
                .rev()
                .find(|(_, it)| Arc::strong_count(it) == 1)?;
            entries.pop(&idle);
        }
        Some(entries.get_or_insert(key, Arc::default).clone())
    }
}
