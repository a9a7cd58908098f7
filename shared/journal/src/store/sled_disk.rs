//! A `Disk` on the sled database. It adds what sled lacks: a real fsync, and errors in place of
//! panics and silent loss.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::thread::sleep;
use std::time::{Duration, SystemTime};

use rayon::prelude::*;
use wattcommons_protocol::Format;

use super::packing::{pack, unpack};
use super::{Disk, StoreError, Write};

/// Old records are seldom read again, so a larger cache would only fill up with them.
const CACHE_BYTES: u64 = 4 << 20;
/// How many times opening a locked store is retried, because a process that has just ended may hold
/// the lock a moment longer.
const LOCK_TRIES: u32 = 40;
const LOCK_PAUSE: Duration = Duration::from_millis(50);
/// The name of both a key and a file that hold the count of commits. sled silently drops everything
/// after a damaged spot, and a higher count in the file shows that it has.
const COMMITS: &str = "commits";
/// The key of the store's format version. Version 2 compresses values, and keeps a journal's
/// records in blocks. A store takes the newest version only with its next write, so after a mere
/// read the release that wrote it can still open it.
const VERSION: &str = "version";

pub struct SledDisk {
    db: sled::Db,
    folder: PathBuf,
    writer: Mutex<CommitState>,
}

struct CommitState {
    log: File,
    count_file: File,
    commits: u64,
    synced_blobs: BTreeSet<OsString>,
}

impl SledDisk {
    pub fn exists(folder: &Path) -> bool {
        ["db", COMMITS]
            .iter()
            .any(|name| folder.join(name).exists())
    }

    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        let mut tries = 0;
        loop {
            match guard(folder, || Self::try_open(folder)) {
                Err(StoreError::Locked(_)) if tries < LOCK_TRIES => sleep(LOCK_PAUSE),
                result => return result?.of_known_version(),
            }
            tries += 1;
        }
    }

    fn of_known_version(self) -> Result<Self, StoreError> {
        let stated = guard(&self.folder, || self.db.get(VERSION))?;
        let version = stated.map_or(1, |bytes| number(&bytes));
        match Format::Store.check(version.try_into().unwrap_or(u32::MAX)) {
            Ok(()) => Ok(self),
            Err(unknown) => Err(StoreError::Version {
                name: self.folder.display().to_string(),
                unknown,
            }),
        }
    }

    fn try_open(folder: &Path) -> sled::Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        // sled writes its settings in two steps before it makes any other file, and refuses to open
        // them if a crash came between the two.
        if !Self::exists(folder) && folder.join("conf").exists() {
            fs::remove_file(folder.join("conf"))?;
        }
        let db = sled::Config::new()
            .path(folder)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None)
            .open()?;
        let commits = db.get(COMMITS)?.map_or(0, |bytes| number(&bytes));
        let count_file = File::options()
            .create(true)
            .write(true)
            .truncate(false)
            .open(folder.join(COMMITS))?;
        let acknowledged = number(&fs::read(folder.join(COMMITS))?);
        if commits < acknowledged {
            return Err(sled::Error::Unsupported(format!(
                "it holds {commits} of the {acknowledged} writes made to it"
            )));
        }
        File::open(folder)?.sync_all()?;
        let writer = CommitState {
            log: File::open(folder.join("db"))?,
            synced_blobs: blobs_before(folder, count_file.metadata()?.modified()?)?,
            count_file,
            commits,
        };
        Ok(Self {
            db,
            folder: folder.to_owned(),
            writer: Mutex::new(writer),
        })
    }

    /// Makes one durable change out of what `fill` puts into a batch.
    fn apply(
        &self,
        fill: impl FnOnce(&mut sled::Batch) -> sled::Result<()>,
    ) -> Result<(), StoreError> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        guard(&self.folder, || {
            let count = format!("{:020}", writer.commits + 1);
            let mut batch = sled::Batch::default();
            fill(&mut batch)?;
            batch.insert(VERSION, Format::Store.newest().to_string().as_bytes());
            batch.insert(COMMITS, count.as_bytes());
            self.db.apply_batch(batch)?;
            // sled's `flush` only calls `sync_file_range`, which a power cut can undo, so the files
            // are also synced here.
            self.db.flush()?;
            self.sync_blobs(&mut writer.synced_blobs)?;
            writer.log.sync_data()?;
            writer.commits += 1;
            Ok(writer.count_file.write_all_at(count.as_bytes(), 0)?)
        })
    }

    /// Syncs the blob files that are not in `synced`. sled keeps large values in such files, and
    /// never syncs them itself.
    fn sync_blobs(&self, synced: &mut BTreeSet<OsString>) -> io::Result<()> {
        let folder = self.folder.join("blobs");
        let present = fs::read_dir(&folder)?
            .map(|entry| Ok(entry?.file_name()))
            .collect::<io::Result<BTreeSet<_>>>()?;
        for name in present.difference(synced) {
            match File::open(folder.join(name)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                blob => blob?.sync_all()?,
            }
        }
        if !present.is_subset(synced) {
            File::open(folder)?.sync_all()?;
        }
        *synced = present;
        Ok(())
    }
}

impl Disk for SledDisk {
    fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        guard(&self.folder, || {
            self.db
                .range(from..to)
                .values()
                .map(|value| {
                    unpack(&value?).map_err(|cause| {
                        sled::Error::Unsupported(format!("an entry cannot be unpacked: {cause}"))
                    })
                })
                .collect()
        })
    }

    fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        self.apply(|batch| {
            let packed = writes
                .into_par_iter()
                .map(|Write(key, value)| Ok((key, pack(value)?)));
            for (key, value) in packed.collect::<io::Result<Vec<_>>>()? {
                batch.insert(key.as_bytes(), value);
            }
            Ok(())
        })
    }

    fn remove(&self, keys: Vec<Range<String>>) -> Result<(), StoreError> {
        self.apply(|batch| {
            let mut keys = keys.into_iter().flat_map(|it| self.db.range(it).keys());
            keys.try_for_each(|key| key.map(|key| batch.remove(key)))
        })
    }
}

fn number(bytes: &[u8]) -> u64 {
    let text = str::from_utf8(bytes).ok();
    text.and_then(|text| text.parse().ok()).unwrap_or(0)
}

/// Returns the blob files that are older than the count of commits. The count is written after each
/// sync, so those blobs need no further sync.
fn blobs_before(folder: &Path, counted: SystemTime) -> io::Result<BTreeSet<OsString>> {
    let entries = fs::read_dir(folder.join("blobs"))?.flatten();
    let is_older = |entry: &fs::DirEntry| {
        let modified = entry.metadata().and_then(|it| it.modified());
        modified.is_ok_and(|modified| modified < counted)
    };
    Ok(entries.filter(is_older).map(|it| it.file_name()).collect())
}

fn guard<T>(folder: &Path, work: impl FnOnce() -> sled::Result<T>) -> Result<T, StoreError> {
    let name = || folder.display().to_string();
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(cause))) if cause.to_string().contains("could not acquire lock") => {
            Err(StoreError::Locked(name()))
        }
        Ok(Err(sled::Error::Io(cause))) if cause.kind() != io::ErrorKind::UnexpectedEof => {
            Err(StoreError::Io {
                name: name(),
                cause,
            })
        }
        Ok(Err(sled::Error::Unsupported(cause))) => Err(StoreError::Damaged {
            name: name(),
            cause,
        }),
        Ok(Err(cause)) => Err(StoreError::Damaged {
            name: name(),
            cause: cause.to_string(),
        }),
        Err(_) => Err(StoreError::Damaged {
            name: name(),
            cause: "the database engine could not read it".into(),
        }),
    }
}
