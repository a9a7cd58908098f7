//! `journal restore`: rebuilds stores from an export, or from the two sides of a fork.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use serde::Serialize;
use settlement::review::{Evidence, Verdict};
use tempfile::NamedTempFile;
use wattcommons_billing::audit::{Finding, Level};
use wattcommons_feedback::bad_input;
use wattcommons_journal::export::{Chunk, Reader};
use wattcommons_journal::{Batch, Journal, fork};
use wattcommons_protocol::{Branch, Event, Head};

use crate::folder::{DataFolder, Part};
use crate::output::{Output, paragraph};
use crate::progress;
use crate::records::{self, Outside};

#[derive(Args)]
#[group(skip)]
pub struct Arguments {
    /// The export
    file: PathBuf,
    /// The data folder to restore into
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Whose store to rebuild [default: both]
    #[arg(long)]
    service: Option<Service>,
    /// The export of a fork's other side, which is given up and kept as evidence
    #[arg(long, value_name = "FILE")]
    fork: Option<PathBuf>,
    #[command(flatten)]
    outside: Outside,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Service {
    Operator,
    Settlement,
}

#[derive(Default, Serialize)]
struct Restored {
    /// The number of records added to the operator's store. The next field counts the same for
    /// settlement's.
    operator: usize,
    settlement: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    abandoned: Option<Abandoned>,
}

#[derive(Serialize)]
struct Abandoned {
    #[serde(flatten)]
    branch: Branch,
    kept_in: PathBuf,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let (folder, evidence) = (DataFolder::new(&self.data), self.outside.read()?);
        let restored = match &self.fork {
            None => {
                check(&self.file, &evidence)?;
                self.restore(&self.file, &folder, None)?
            }
            Some(other) => self.end_fork(other, &folder, evidence)?,
        };
        output.show(&restored, |added| {
            let mut text = format!("Added {} records to the operator's store and {} to settlement's.", added.operator, added.settlement);
            if let Some(Abandoned { branch, kept_in }) = &added.abandoned {
                let (first, last) = (branch.after + 1, branch.head.number);
                text += &format!(" The other side's market records {first} to {last} are given up, and kept in {}.", kept_in.display());
            }
            if added.operator + added.settlement > 0 || added.abandoned.is_some() {
                text += " The restore goes into the journal when its service next starts.";
            }
            paragraph(&text, "")
        })
    }

    fn end_fork(
        &self,
        other: &Path,
        folder: &DataFolder,
        mut evidence: Evidence,
    ) -> Result<Restored> {
        // Receipts are not checked, because homes may hold receipts from both sides of the fork.
        evidence.receipts.clear();
        let (kept, dropped) = (check(&self.file, &evidence)?, check(other, &evidence)?);
        let branch = fork::abandoned(records::open(&self.file)?, records::open(other)?)?;
        let branch = branch
            .map_err(|problem| bad_input(format_args!("--fork {}: {problem}", other.display())))?;
        let (bills, billed) = match dropped.heads.settlement.number > kept.heads.settlement.number {
            true => (other, dropped),
            false => (&*self.file, kept),
        };
        let joined = NamedTempFile::new()
            .context("cannot make a temporary file: set TMPDIR to a writable folder")?;
        let mut out = BufWriter::new(joined.as_file());
        fork::join(records::open(&self.file)?, records::open(bills)?, &mut out)?;
        out.flush()?;
        let is_new = |it: &&Finding| it.kind == "wrong-bill" && !billed.findings.contains(it);
        if let Some(fault) = check(joined.path(), &evidence)?
            .findings
            .iter()
            .find(is_new)
        {
            return Err(bad_input(format_args!(
                "nothing was restored, because bills rest on the side that would be given up: {}. Keep that side, by swapping the two files",
                fault.explanation
            )));
        }
        let kept_in = folder.forks().join(format!("{}.jsonl", branch.head.hash));
        let saved =
            fs::create_dir_all(folder.forks()).and_then(|()| fs::write(&kept_in, fs::read(other)?));
        saved.with_context(|| format!("cannot write {}", kept_in.display()))?;
        Ok(Restored {
            abandoned: Some(Abandoned { branch, kept_in }),
            ..self.restore(joined.path(), folder, Some(branch))?
        })
    }

    fn restore(
        &self,
        file: &Path,
        folder: &DataFolder,
        abandoned: Option<Branch>,
    ) -> Result<Restored> {
        let open = |which, part| {
            let wanted = self.service.is_none_or(|service| service == which);
            wanted.then(|| folder.open(part)).transpose()
        };
        let operator = open(Service::Operator, Part::Operator)?.map(Journal::new);
        let settlement = open(Service::Settlement, Part::Settlement)?.map(|it| folder.books_on(it));
        let (mut reader, mut added) = (Reader::new(records::open(file)?), Restored::default());
        let progress = progress::start();
        while let Some(chunk) = reader.next_chunk()? {
            let done = reader.heads().market.number;
            progress.say(format!("Restoring: {done} market records so far"));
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
}

/// Fails on an export that is broken, or that the evidence contradicts.
fn check(file: &Path, evidence: &Evidence) -> Result<Verdict> {
    if file.exists() && !file.is_file() || file == Path::new("-") {
        return Err(bad_input(
            "an export is read twice to restore it, so save it to a file first",
        ));
    }
    let verdict = records::review_file(file, evidence, &mut |_| Ok(()))?;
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
