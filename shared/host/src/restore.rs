//! Rebuilds stores from an export, or from the two sides of a fork.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use tempfile::NamedTempFile;
use wattcommons_audit::review::{AuditEvidence, ReviewResult};
use wattcommons_audit::{Finding, Level, open_lines, review_file};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_journal::export::{Chunk, ExportReader};
use wattcommons_journal::{Batch, Journal, fork};
use wattcommons_protocol::{AbandonedBranch, Event, Head};
use wattcommons_treasury::restore_private;

use crate::{DataFolder, StoreKind};

/// A request to rebuild a data folder's stores. Records that they hold already are kept.
pub struct RestoreRequest<'a> {
    /// The export to restore.
    pub file: &'a Path,
    /// The export of a fork's other side, which is given up and kept as evidence.
    pub fork: Option<&'a Path>,
    pub folder: DataFolder,
    /// The one store to rebuild, or `None` for both the operator's and settlement's.
    pub only: Option<StoreKind>,
    pub progress: &'a Progress,
}

#[derive(Default, Serialize)]
pub struct RestoreSummary {
    /// The number of records added to the operator's store. The next field counts the same for
    /// settlement's.
    pub operator: usize,
    pub settlement: usize,
    /// The number of documents and other private files that a backup added.
    pub private_files: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abandoned: Option<Abandoned>,
}

#[derive(Serialize)]
pub struct Abandoned {
    #[serde(flatten)]
    pub branch: AbandonedBranch,
    pub kept_in: PathBuf,
}

impl RestoreRequest<'_> {
    pub fn run(&self, evidence: AuditEvidence) -> Result<RestoreSummary> {
        if let Some(other) = self.fork {
            return self.end_fork(other, evidence);
        }
        self.check(self.file, &evidence)?;
        let added = self.restore(self.file, None)?;
        let is_wanted = self.only != Some(StoreKind::Operator);
        let private = is_wanted.then(|| restore_private(self.file, self.folder.private()));
        Ok(RestoreSummary {
            private_files: private.transpose()?.unwrap_or(0),
            ..added
        })
    }

    fn end_fork(&self, other: &Path, mut evidence: AuditEvidence) -> Result<RestoreSummary> {
        // Receipts are not checked, because homes may hold receipts from both sides of the fork.
        evidence.receipts.clear();
        let (kept, dropped) = (
            self.check(self.file, &evidence)?,
            self.check(other, &evidence)?,
        );
        let branch = fork::abandoned(open_lines(self.file)?, open_lines(other)?)?;
        let branch = branch
            .map_err(|problem| bad_input(format_args!("--fork {}: {problem}", other.display())))?;
        let (bills, billed) = match dropped.heads.settlement.number > kept.heads.settlement.number {
            true => (other, dropped),
            false => (self.file, kept),
        };
        let joined = NamedTempFile::new()
            .context("cannot make a temporary file: set TMPDIR to a writable folder")?;
        let mut out = BufWriter::new(joined.as_file());
        fork::join(open_lines(self.file)?, open_lines(bills)?, &mut out)?;
        out.flush()?;
        let is_new = |it: &&Finding| it.kind == "wrong-bill" && !billed.findings.contains(it);
        if let Some(fault) = self
            .check(joined.path(), &evidence)?
            .findings
            .iter()
            .find(is_new)
        {
            return Err(bad_input(format_args!(
                "nothing was restored, because bills rest on the side that would be given up: {}. Keep that side, by swapping the two files",
                fault.explanation
            )));
        }
        let kept_in = self
            .folder
            .forks()
            .join(format!("{}.jsonl", branch.head.hash));
        let saved = fs::create_dir_all(self.folder.forks())
            .and_then(|()| fs::write(&kept_in, fs::read(other)?));
        saved.with_context(|| format!("cannot write {}", kept_in.display()))?;
        Ok(RestoreSummary {
            abandoned: Some(Abandoned { branch, kept_in }),
            ..self.restore(joined.path(), Some(branch))?
        })
    }

    fn restore(&self, file: &Path, abandoned: Option<AbandonedBranch>) -> Result<RestoreSummary> {
        let open = |part| {
            let wanted = self.only.is_none_or(|only| only == part);
            wanted.then(|| self.folder.open(part)).transpose()
        };
        let operator = open(StoreKind::Operator)?.map(Journal::new);
        let settlement = open(StoreKind::Settlement)?.map(|it| self.folder.books_on(it));
        let (mut reader, mut added) = (
            ExportReader::new(open_lines(file)?),
            RestoreSummary::default(),
        );
        while let Some(chunk) = reader.next_chunk()? {
            let done = reader.heads().market.number;
            self.progress
                .say(format!("Restoring: {done} market records so far"));
            if let (Some(journal), Chunk::Market(records)) = (&operator, &chunk) {
                added.operator += extend(journal, records)?;
            }
            added.settlement += match (&settlement, &chunk) {
                (Some(books), Chunk::Market(records)) => extend(&books.market, records)?,
                (Some(books), Chunk::Settlement(records)) => extend(&books.own, records)?,
                (None, _) => 0,
            };
        }
        if let Some(journal) = operator.filter(|_| added.operator > 0 || abandoned.is_some()) {
            journal.mark_restored(abandoned)?;
        }
        if let Some(books) = settlement.filter(|_| added.settlement > 0) {
            books.market.mark_restored(abandoned)?;
            books.own.mark_restored(None)?;
        }
        Ok(added)
    }

    /// Fails on an export that is broken, or that the evidence contradicts.
    fn check(&self, file: &Path, evidence: &AuditEvidence) -> Result<ReviewResult> {
        if file.exists() && !file.is_file() || file == Path::new("-") {
            return Err(bad_input(
                "an export is read twice to restore it, so save it to a file first",
            ));
        }
        let verdict = review_file(file, evidence, self.progress, &mut |_| Ok(()))?;
        if verdict.is_excerpt {
            return Err(bad_input(format_args!(
                "{} is the archive of one month, and no store can be rebuilt from it: restore a backup or a whole export",
                file.display()
            )));
        }
        // A day that broke a market rule is part of the history, and is restored as evidence.
        let is_history = |it: &Finding| {
            it.level != Level::Proof
                || !["untrusted-key", "rewritten-history", "missing-records"].contains(&&*it.kind)
        };
        if let Some(fault) = verdict
            .findings
            .iter()
            .find(|it| !verdict.whole || !is_history(it))
        {
            bail!("nothing was restored: {}", fault.explanation);
        }
        Ok(verdict)
    }
}

/// Appends the records that the journal lacks, and counts them.
fn extend<E: Event>(journal: &Journal<E>, records: &Batch<E>) -> Result<usize> {
    let head = journal.head()?.number;
    let (known, new) = records.split_at(records.partition_point(|record| record.number <= head));
    if let Some(last) = known.last() {
        ensure!(
            journal.holds(Head::of(last))?,
            "the store holds another {} record {} than the export, so it was left as it is. Move it aside, or restore into an empty folder",
            E::JOURNAL,
            last.number
        );
    }
    journal.append(new)?;
    Ok(new.len())
}
