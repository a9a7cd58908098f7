//! The folder of fetched values, with one file for each feed and day. Everything that reads a
//! community file takes a feed's values from here, and so needs no network.

use std::fmt::Display;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use wattcommons_model::Day;

use crate::feed::Feed;
use crate::samples::Sample;

const VERSION: u32 = 1;

#[derive(Clone, Debug)]
pub struct FeedCache(PathBuf);

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct CacheError(String);

/// What the cache holds for a day, slot by slot.
#[derive(Clone, Debug)]
pub struct CachedDay {
    /// The feed's value for each slot. Only a day with a `shortage` has slots with none.
    pub values: Vec<Option<f64>>,
    pub shortage: Option<Shortage>,
    /// The feed's terms of use.
    pub terms: String,
}

/// The decision that a day's missing slots take the fallback.
#[derive(Clone, Debug)]
pub struct Shortage {
    pub cause: String,
    /// Whether the missing slots belong to an auction that was not due yet.
    pub is_routine: bool,
    /// The feed's latest whole day before this one, with its value at each slot's clock time.
    pub last_day: Option<(Date, Vec<f64>)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DayFile {
    version: u32,
    fetched_at: Timestamp,
    terms: String,
    unit: String,
    pub samples: Vec<Sample>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<StoredShortage>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredShortage {
    pub cause: String,
    pub routine: bool,
    /// A copy of the day that may be repeated, so that no later fetch changes the fallback.
    pub last_day: Option<EarlierDay>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EarlierDay {
    pub date: Date,
    pub samples: Vec<Sample>,
}

impl DayFile {
    pub fn new(feed: &Feed, samples: Vec<Sample>, terms: Option<String>, now: Timestamp) -> Self {
        Self {
            version: VERSION,
            fetched_at: now,
            terms: terms.unwrap_or_else(|| feed.kind.terms.to_owned()),
            unit: feed.source.measure().unit(),
            samples,
            fallback: None,
        }
    }
}

impl EarlierDay {
    /// Returns this day's value at the clock time of each of `day`'s slots, if this day is whole. An
    /// hour that the clock skipped takes the value before it.
    pub fn repeated_on(&self, feed: &Feed, day: &Day) -> Option<Vec<f64>> {
        let (own, measure) = (on_date(day, self.date)?, feed.source.measure());
        let values = measure.on(&measure.of_day(&self.samples, &own).ok()?, &own);
        let values: Vec<f64> = values.into_iter().collect::<Option<_>>()?;
        let value = |slot| {
            let before = (0..own.slots()).filter(|it| own.clock(*it) <= day.clock(slot));
            values[before.max_by_key(|it| own.clock(*it)).unwrap_or(0)]
        };
        Some((0..day.slots()).map(value).collect())
    }
}

impl FeedCache {
    pub fn new(folder: PathBuf) -> Self {
        Self(folder)
    }

    pub fn folder(&self) -> &Path {
        &self.0
    }

    /// Returns a day's values, or `None` if the day has not been fetched. A day that was fetched
    /// for another time zone, and so lacks some hours, counts as not fetched.
    pub fn day(&self, feed: &Feed, day: &Day) -> Result<Option<CachedDay>, CacheError> {
        let Some(file) = self.read(feed, day.date())? else {
            return Ok(None);
        };
        let measure = feed.source.measure();
        let samples = measure.of_day(&file.samples, day);
        let samples = samples.map_err(|cause| self.damaged(feed, day.date(), cause))?;
        let values = measure.on(&samples, day);
        let shortage = match file.fallback {
            _ if values.iter().all(Option::is_some) => None,
            None => return Ok(None),
            Some(stored) => Some(Shortage {
                cause: stored.cause,
                is_routine: stored.routine,
                last_day: (stored.last_day)
                    .and_then(|it| Some((it.date, it.repeated_on(feed, day)?))),
            }),
        };
        Ok(Some(CachedDay {
            values,
            shortage,
            terms: file.terms,
        }))
    }

    /// Returns those of the days that lack any of the feed's own values.
    pub fn lacking(&self, feed: &Feed, days: &[Day]) -> Result<Vec<Day>, CacheError> {
        let mut lacking = Vec::new();
        for day in days {
            if self.day(feed, day)?.is_none_or(|it| it.shortage.is_some()) {
                lacking.push(day.clone());
            }
        }
        Ok(lacking)
    }

    pub(crate) fn read(&self, feed: &Feed, date: Date) -> Result<Option<DayFile>, CacheError> {
        let path = self.path(feed, date);
        let bytes = match fs::read(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.map_err(|cause| {
                let path = path.display();
                CacheError(format!(
                    "{path} cannot be read: {cause}. Check `feed_cache`"
                ))
            })?,
        };
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        let file: DayFile =
            serde_json::from_str(&text).map_err(|cause| self.damaged(feed, date, cause))?;
        if file.version != VERSION || file.unit != feed.source.measure().unit() {
            return Err(self.damaged(feed, date, "it has another version or unit"));
        }
        Ok(Some(file))
    }

    /// Creates the feed's folder, so that a cache that cannot be written shows before any request.
    pub(crate) fn prepare(&self, feed: &Feed) -> Result<(), CacheError> {
        fs::create_dir_all(self.0.join(feed.id())).map_err(|cause| self.unwritable(&cause))
    }

    /// Replaces a day's file in one step, so that a reader never sees a part of it.
    pub(crate) fn write(&self, feed: &Feed, date: Date, file: &DayFile) -> Result<(), CacheError> {
        let attempt = || -> io::Result<()> {
            let mut part = NamedTempFile::new_in(self.0.join(feed.id()))?;
            part.write_all(&serde_json::to_vec_pretty(file)?)?;
            part.as_file()
                .set_permissions(Permissions::from_mode(0o644))?;
            part.as_file().sync_all()?;
            part.persist(self.path(feed, date))?;
            Ok(())
        };
        attempt().map_err(|cause| self.unwritable(&cause))
    }

    fn path(&self, feed: &Feed, date: Date) -> PathBuf {
        self.0.join(feed.id()).join(format!("{date}.json"))
    }

    fn damaged(&self, feed: &Feed, date: Date, cause: impl Display) -> CacheError {
        CacheError(format!(
            "{} is damaged ({cause}): delete it, and fetch the day again",
            self.path(feed, date).display()
        ))
    }

    fn unwritable(&self, cause: &io::Error) -> CacheError {
        CacheError(format!(
            "fetched values cannot be kept in {} ({cause}): set `feed_cache` to a folder that can be written",
            self.0.display()
        ))
    }
}

/// Returns another date's day, in the same zone and with the same length of slots.
pub(crate) fn on_date(day: &Day, date: Date) -> Option<Day> {
    Day::new(date, day.time_zone(), day.slot_minutes()).ok()
}
