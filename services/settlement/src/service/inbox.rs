//! A watched folder of meter files. Files are only read, so the folder may be read-only.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;
use jiff::civil::Date;
use tracing::warn;
use wattcommons_books::{MeterSource, MeterUpload, UploadDates};
use wattcommons_console::{Bookkeeper, UPLOAD_BYTES};
use wattcommons_feedback::Refused;
use wattcommons_formats::Mapping;
use wattcommons_journal::{StoreError, Write};
use wattcommons_protocol::Hash;

use super::SettlementService;

pub struct MeterInbox {
    folder: PathBuf,
    mapping: Mapping,
    files: BTreeMap<PathBuf, InboxFile>,
    unreadable: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct InboxFile {
    size_and_modified: (u64, Option<SystemTime>),
    /// The latest closed day at the time that the file was last tried. The file is tried again when
    /// another day closes, because it may cover that day.
    tried_at: Option<Date>,
    done: bool,
}

impl MeterInbox {
    pub fn new(folder: PathBuf, mapping: Mapping) -> Self {
        Self {
            folder,
            mapping,
            files: BTreeMap::new(),
            unreadable: false,
        }
    }

    /// Takes the files that have not changed since the last look. Only a failing store is an error.
    pub(super) fn look(&mut self, service: &SettlementService) -> Result<()> {
        let settled = self.list();
        let Some(&latest) = service.books().closed_dates()?.last() else {
            return Ok(());
        };
        let mut sources = Vec::new();
        for path in settled {
            let Some(seen) = self
                .files
                .get_mut(&path)
                .filter(|seen| !seen.done && seen.tried_at != Some(latest))
            else {
                continue;
            };
            seen.tried_at = Some(latest);
            match read(&path, &self.mapping, service) {
                Ok(Some(source)) => sources.push((path, source)),
                Ok(None) => seen.done = true,
                Err(cause) => {
                    seen.done = true;
                    report(cause, &path.display().to_string(), service)?;
                }
            }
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

    /// Returns the files whose size and modification time have not changed since the last look, so
    /// that no half-written file is read.
    fn list(&mut self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.folder);
        if let (Err(cause), false) = (&entries, self.unreadable) {
            warn!(%cause, folder = %self.folder.display(), "cannot read the inbox");
        }
        self.unreadable = entries.is_err();
        let (before, mut settled) = (std::mem::take(&mut self.files), Vec::new());
        for path in entries
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| !is_temporary(path))
        {
            let Some(metadata) = fs::metadata(&path).ok().filter(fs::Metadata::is_file) else {
                continue;
            };
            let shape = (metadata.len(), metadata.modified().ok());
            let known = before
                .get(&path)
                .filter(|seen| seen.size_and_modified == shape);
            settled.extend(known.map(|_| path.clone()));
            self.files.insert(
                path,
                known.copied().unwrap_or(InboxFile {
                    size_and_modified: shape,
                    tried_at: None,
                    done: false,
                }),
            );
        }
        settled.sort();
        settled
    }
}

fn is_temporary(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with(['.', '~'])
        || [".tmp", ".part", ".filepart"]
            .iter()
            .any(|ending| name.ends_with(ending))
}

/// Reads a meter file from the inbox. Returns `None` for a file whose readings have all been taken
/// before.
fn read(
    path: &Path,
    mapping: &Mapping,
    service: &SettlementService,
) -> Result<Option<MeterSource>> {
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
    let source = MeterSource::new(&path.display().to_string(), bytes, mapping);
    books.covered_by(&source)?;
    Ok(Some(source))
}

fn take(
    sources: &[(PathBuf, MeterSource)],
    latest: Date,
    service: &SettlementService,
) -> Result<()> {
    let latest = service.books().terms(latest)?.map(|terms| terms.day);
    let readings = MeterUpload {
        sources: sources.iter().map(|(_, source)| source.clone()).collect(),
        accept: false,
    };
    service.take(&readings, UploadDates::Covered)?;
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
