//! sled, with what it lacks: a real fsync, and errors in place of panics and silent loss.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::thread::sleep;
use std::time::Duration;

use super::{Disk, StoreError, Write};

const CACHE_BYTES: u64 = 16 << 20;
/// A process that has just ended may hold the lock a moment longer.
const LOCK_TRIES: u32 = 40;
const LOCK_PAUSE: Duration = Duration::from_millis(50);
/// The count of commits, as a key and as a file. sled drops everything after a damaged spot
/// without a word, and the file shows when it has.
const COMMITS: &str = "commits";

pub struct SledDisk {
    db: sled::Db,
    folder: PathBuf,
    writer: Mutex<Writer>,
}

struct Writer {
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
                result => return result,
            }
            tries += 1;
        }
    }

    fn try_open(folder: &Path) -> sled::Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        let db = sled::Config::new()
            .path(folder)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None)
            .open()?;
        let number = |bytes: &[u8]| {
            str::from_utf8(bytes)
                .ok()
                .and_then(|text| text.parse::<u64>().ok())
                .unwrap_or(0)
        };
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
        let writer = Writer {
            log: File::open(folder.join("db"))?,
            count_file,
            commits,
            synced_blobs: BTreeSet::new(),
        };
        Ok(Self {
            db,
            folder: folder.to_owned(),
            writer: Mutex::new(writer),
        })
    }

    /// sled keeps large values in files of their own, which it never syncs.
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
                .map(|value| Ok(value?.to_vec()))
                .collect()
        })
    }

    fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        guard(&self.folder, || {
            let count = format!("{:020}", writer.commits + 1);
            let mut batch = sled::Batch::default();
            for Write(key, value) in writes {
                batch.insert(key.as_bytes(), value);
            }
            batch.insert(COMMITS, count.as_bytes());
            self.db.apply_batch(batch)?;
            // `flush` only calls `sync_file_range`, which a power cut can undo.
            self.db.flush()?;
            self.sync_blobs(&mut writer.synced_blobs)?;
            writer.log.sync_data()?;
            writer.commits += 1;
            Ok(writer.count_file.write_all_at(count.as_bytes(), 0)?)
        })
    }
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
