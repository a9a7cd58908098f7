//! The index of closed days: a folder with a file for each day's [`MarketClose`]. It holds nothing
//! that the journal does not. A file that is missing, damaged or out of date is simply made again.

use std::fs::{self, DirBuilder};
use std::io::{self, BufWriter, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use wattcommons_protocol::Hash;

use crate::MarketClose;

/// The version of an index file. Raise it whenever the same records would give a different entry,
/// so that old files are made again.
const LAYOUT: u32 = 1;

#[derive(Clone)]
pub struct CloseIndex(Option<PathBuf>);

/// The hashes of a day's last market record and of its last trade record. Through the hash chain
/// they fix all earlier records, so an entry with the same basis is up to date.
pub(crate) type Basis = (Hash, Option<Hash>);

#[derive(Serialize, Deserialize)]
struct IndexEntry<C> {
    layout: u32,
    basis: Basis,
    close: C,
}

impl CloseIndex {
    /// An index that keeps nothing, so that every day is worked out anew.
    pub const NONE: Self = Self(None);

    pub fn in_folder(folder: PathBuf) -> Self {
        Self(Some(folder))
    }

    pub(crate) fn is_kept(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn get(&self, date: Date, basis: Basis) -> Option<MarketClose> {
        let (packed, mut json) = (fs::read(file(self.0.as_ref()?, date)).ok()?, String::new());
        GzDecoder::new(&packed[..]).read_to_string(&mut json).ok()?;
        let entry: IndexEntry<MarketClose> = serde_json::from_str(&json).ok()?;
        ((entry.layout, entry.basis) == (LAYOUT, basis)).then_some(entry.close)
    }

    /// Stores a day's close. A failure to write is ignored, because it only costs the time to work
    /// the close out again.
    pub(crate) fn put(&self, basis: Basis, close: &MarketClose) {
        let attempt = |folder: &PathBuf| -> io::Result<()> {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(folder)?;
            let packer = GzEncoder::new(NamedTempFile::new_in(folder)?, Compression::fast());
            let (mut out, layout) = (BufWriter::new(packer), LAYOUT);
            serde_json::to_writer(
                &mut out,
                &IndexEntry {
                    layout,
                    basis,
                    close,
                },
            )?;
            out.into_inner()?
                .finish()?
                .persist(file(folder, close.date()))?;
            Ok(())
        };
        let _ = self.0.as_ref().map(attempt);
    }
}

fn file(folder: &Path, date: Date) -> PathBuf {
    folder.join(format!("{date}.json.gz"))
}
