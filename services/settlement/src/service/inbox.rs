//! A watched folder of meter files. Files are only read, so the folder may be read-only.

mod arrivals;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use jiff::civil::Date;
use tracing::warn;
use wattcommons_books::{Instruction, MeterSource, MeterUpload, UploadDates, UploadOrigin};
use wattcommons_console::{Bookkeeper, UPLOAD_BYTES};
use wattcommons_feedback::Refused;
use wattcommons_formats::Mapping;
use wattcommons_journal::{StoreError, Write};
use wattcommons_protocol::Hash;

use super::SettlementService;
use arrivals::{Arrivals, FileShape};

pub struct MeterInbox {
    folder: PathBuf,
    mapping: Mapping,
    arrivals: Arrivals,
    unreadable: bool,
}

impl MeterInbox {
    pub fn new(folder: PathBuf, mapping: Mapping) -> Self {
        Self {
            folder,
            mapping,
            arrivals: Arrivals::default(),
            unreadable: false,
        }
    }

    /// Takes the files that are no longer being written. Only a failing store is an error.
    pub(super) fn look(&mut self, service: &SettlementService) -> Result<()> {
        let (listed, now) = (self.list(), Instant::now());
        self.arrivals.update(listed, now);
        let Some(latest) = service.latest_billable()? else {
            return Ok(());
        };
        let mut sources = Vec::new();
        for (path, file) in self.arrivals.due(latest, now) {
            match read(path, &self.mapping, service) {
                // A writer that has paused leaves half a row, or a file that cannot be read.
                Ok(Some((_, false))) | Err(_) if file.may_go_on(now) => continue,
                Ok(Some((source, _))) => sources.push((path.clone(), source)),
                Ok(None) => file.is_done = true,
                Err(cause) => {
                    file.is_done = true;
                    report(cause, &path.display().to_string(), service)?;
                }
            }
            file.tried_at = Some(latest);
        }
        // The files are first tried together, because a home's meters may be in several. If that
        // fails, they are taken one by one in order of name, so that a later file corrects an
        // earlier one.
        if sources.len() > 1 && take(&sources, latest, service).is_ok() {
            return Ok(());
        }
        for one in sources.chunks(1) {
            take(one, latest, service).or_else(|cause| report(cause, &one[0].1.name, service))?;
        }
        Ok(())
    }

    fn list(&mut self) -> Vec<(PathBuf, FileShape)> {
        let entries = fs::read_dir(&self.folder);
        if let (Err(cause), false) = (&entries, self.unreadable) {
            warn!(%cause, folder = %self.folder.display(), "cannot read the inbox");
        }
        self.unreadable = entries.is_err();
        let paths = entries
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let shape = |path: PathBuf| {
            let metadata = fs::metadata(&path).ok().filter(fs::Metadata::is_file)?;
            Some((path, (metadata.len(), metadata.modified().ok())))
        };
        paths
            .filter(|path| !is_temporary(path))
            .filter_map(shape)
            .collect()
    }
}

fn is_temporary(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with(['.', '~'])
        || [".tmp", ".part", ".filepart", ".partial", ".crdownload"]
            .iter()
            .any(|ending| name.ends_with(ending))
}

/// Reads a meter file from the inbox, and says whether it ends as a whole file does. Returns `None`
/// for a file whose readings have all been taken before.
fn read(
    path: &Path,
    mapping: &Mapping,
    service: &SettlementService,
) -> Result<Option<(MeterSource, bool)>> {
    if fs::metadata(path)?.len() > UPLOAD_BYTES as u64 {
        return Err(Refused(format!("it is over {} MiB: split it", UPLOAD_BYTES >> 20)).into());
    }
    let (books, bytes) = (service.books(), fs::read(path)?);
    if books
        .own
        .store()
        .get::<bool>(&key(Hash::of(&bytes)))?
        .is_some()
    {
        return Ok(None);
    }
    // Half a row of text can be read, but half an archive cannot. UTF-16 has a zero in each line break.
    let is_whole = matches!(
        bytes[..],
        [.., b'\n' | b'\r' | b'>'] | [.., b'\n', 0] | [0x1f, 0x8b, ..] | [b'P', b'K', ..]
    );
    let source = MeterSource::new(&path.display().to_string(), bytes, mapping);
    service.check_readable(&source)?;
    Ok(Some((source, is_whole)))
}

fn take(
    sources: &[(PathBuf, MeterSource)],
    latest: Date,
    service: &SettlementService,
) -> Result<()> {
    let latest = service.books().terms(latest)?.map(|terms| terms.day);
    let readings = MeterUpload {
        origin: UploadOrigin::Automatic,
        ..MeterUpload::of(sources.iter().map(|(_, source)| source.clone()).collect())
    };
    let instruction = Instruction::of(
        "the watched folder",
        &service.treasury().author,
        service.now(),
    );
    service.take(&readings, UploadDates::Covered, &instruction)?;
    let whole = readings
        .sources
        .iter()
        .filter(|source| latest.as_ref().is_some_and(|day| !source.reaches_past(day)));
    Ok(service.books().own.store().commit(
        whole
            .map(|source| Write::json(key(source.hash), &true))
            .collect(),
    )?)
}

fn report(cause: anyhow::Error, file: &str, service: &SettlementService) -> Result<()> {
    if cause.is::<StoreError>() {
        return Err(cause);
    }
    let cause = format!("{cause:#}");
    service.refuse(&Refused(if cause.starts_with(file) {
        cause
    } else {
        format!("{file}: {cause}")
    }));
    Ok(())
}

fn key(file: Hash) -> String {
    format!("inbox/{file}")
}
