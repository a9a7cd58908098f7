//! `journal export`, `verify` and `restore`, and `receipts`.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand, ValueEnum};
use serde::Serialize;
use settlement::Books;
use wattcommons_billing::audit::{Finding, Level};
use wattcommons_journal::export::{self, Chunk, Lines, Reader};
use wattcommons_journal::{Batch, Journal};
use wattcommons_protocol::Event;

use crate::audit::{Scope, findings_text};
use crate::failure::bad_input;
use crate::folder::{DataFolder, Part};
use crate::output::{Output, print};
use crate::progress::Progress;
use crate::records::{self, Outside};
use crate::remote::Remote;

#[derive(Subcommand)]
pub enum Command {
    /// Print the market and settlement records as JSON Lines
    Export(Owner),
    /// Check an export's chains, signatures, rulings and bills
    Verify {
        /// The export, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        outside: Outside,
    },
    /// Rebuild a service's store from an export. Records that are there already are kept
    Restore {
        /// The export
        file: PathBuf,
        /// The data folder to restore into
        #[arg(long, value_name = "DIR")]
        data: PathBuf,
        /// Whose store to rebuild [default: both]
        #[arg(long)]
        service: Option<Service>,
        #[command(flatten)]
        outside: Outside,
    },
}

#[derive(Args)]
pub struct Receipts {
    #[command(flatten)]
    owner: Owner,
}

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct Owner {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Service {
    Operator,
    Settlement,
}

#[derive(Serialize)]
struct Verification {
    valid: bool,
    #[serde(flatten)]
    scope: Scope,
    findings: Vec<Finding>,
}

#[derive(Default, Serialize)]
struct Restored {
    /// Records added to each store.
    operator: usize,
    settlement: usize,
}

impl Command {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Export(owner) => owner.print("/v1/export", DataFolder::export),
            Self::Verify { file, outside } => verify(&file, &outside, output),
            Self::Restore {
                file,
                data,
                service,
                outside,
            } => {
                let restored = restore(&file, &DataFolder::new(&data), service, &outside)?;
                output.show(&restored, |added| {
                    format!(
                        "Added {} records to the operator's store and {} to settlement's.",
                        added.operator, added.settlement
                    )
                })
            }
        }
    }
}

impl Receipts {
    pub fn execute(self) -> Result<()> {
        self.owner.print("/v1/receipts", |folder| {
            Ok(Box::new(folder.memory()?.receipt_lines()?))
        })
    }
}

impl Owner {
    fn print(
        &self,
        route: &str,
        local: impl FnOnce(&DataFolder) -> Result<Lines<'static>>,
    ) -> Result<()> {
        let mut lines = match (&self.data, self.remote.service()) {
            (Some(folder), _) => local(&DataFolder::new(folder))?,
            (_, service) => export::split(service.context("no source is given")?.get(route)?),
        };
        print(|out| {
            lines.try_for_each(|line| -> io::Result<()> {
                out.write_all(line?.trim_ascii_end())?;
                out.write_all(b"\n")
            })
        })
    }
}

fn verify(file: &Path, outside: &Outside, output: Output) -> Result<()> {
    let evidence = outside.read()?;
    let verdict = records::review(records::open(file)?, &evidence, |_| Ok(()))?;
    let result = Verification {
        valid: verdict.is_sound(),
        scope: Scope::of(&verdict, &evidence),
        findings: verdict.findings,
    };
    output.show(&result, |result| {
        let verdict = if result.valid {
            "The journal verifies: its chains, signatures, rulings and bills are all in order."
        } else {
            "The journal does NOT verify."
        };
        let findings = findings_text(&result.findings);
        format!("{verdict}\n\n{findings}{}", result.scope.text())
    })?;
    let mut faults = result.findings.iter();
    match faults.find(|finding| finding.level != Level::Note) {
        Some(fault) => bail!("{}: {}", file.display(), fault.explanation),
        None => Ok(()),
    }
}

fn restore(
    file: &Path,
    folder: &DataFolder,
    service: Option<Service>,
    outside: &Outside,
) -> Result<Restored> {
    if file.exists() && !file.is_file() || file == Path::new("-") {
        return Err(bad_input(
            "an export is read twice to restore it, so save it to a file first",
        ));
    }
    let verdict = records::review(records::open(file)?, &outside.read()?, |_| Ok(()))?;
    // A day that broke a market rule is part of the history, and is restored as evidence.
    let is_history = |finding: &Finding| {
        !["untrusted-key", "rewritten-history", "missing-records"].contains(&&*finding.kind)
    };
    let mut faults = verdict.findings.iter();
    if let Some(fault) = faults.find(|finding| !verdict.whole || !is_history(finding)) {
        bail!("nothing was restored: {}", fault.explanation);
    }

    let open = |which, part| {
        let wanted = service.is_none_or(|service| service == which);
        wanted
            .then(|| folder.open(part).map(Books::new))
            .transpose()
    };
    let operator = open(Service::Operator, Part::Operator)?;
    let settlement = open(Service::Settlement, Part::Settlement)?;
    let (mut reader, mut added) = (Reader::new(records::open(file)?), Restored::default());
    let progress = Progress::start();
    while let Some(chunk) = reader.next_chunk()? {
        let done = reader.heads().market.number;
        progress.say(format!("Restoring: {done} market records so far"));
        if let (Some(books), Chunk::Market(records)) = (&operator, &chunk) {
            added.operator += extend(&books.market, records)?;
        }
        added.settlement += match (&settlement, &chunk) {
            (Some(books), Chunk::Market(records)) => extend(&books.market, records)?,
            (Some(books), Chunk::Settlement(records)) => extend(&books.own, records)?,
            (None, _) => 0,
        };
    }
    Ok(added)
}

/// Appends the records that the journal lacks, and counts them.
fn extend<E: Event>(journal: &Journal<E>, records: &Batch<E>) -> Result<usize> {
    let head = journal.head()?.number;
    let (known, new) = records.split_at(records.partition_point(|record| record.number <= head));
    if let Some(last) = known.last() {
        ensure!(
            journal.record(last.number)?.hash() == last.hash(),
            "the store holds another {} record {} than the export, so it was left as it is. Move it aside, or restore into an empty folder",
            E::JOURNAL,
            last.number
        );
    }
    journal.append(new)?;
    Ok(new.len())
}
