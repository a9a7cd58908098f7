//! `journal export`, `verify` and `restore`, and `receipts`.

mod restore;

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use serde::Serialize;
use wattcommons_audit::{AuditScope, Finding, Level, open_lines, review_file};
use wattcommons_feedback::span;
use wattcommons_host::DataFolder;
use wattcommons_journal::export::{self, ExportLines};

use crate::audit::{findings_text, scope_text};
use crate::output::{Output, print};
use crate::progress;
use crate::records::EvidenceOptions;
use crate::remote::Remote;

#[derive(Subcommand)]
pub enum Command {
    /// Print the market and settlement records as JSON Lines
    Export {
        #[command(flatten)]
        owner: DataSourceOptions,
        /// Settlement's export, for the records that an operator with --keep-days has dropped
        #[arg(long, value_name = "FILE", requires = "data", conflicts_with = "url")]
        fill_from: Option<PathBuf>,
    },
    /// Check an export's or an archive's chains, signatures, rulings and bills
    Verify {
        /// The export, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        outside: EvidenceOptions,
    },
    /// Rebuild a service's store from an export. Records that are there already are kept
    Restore(restore::Arguments),
}

#[derive(Args)]
pub struct ReceiptsArguments {
    #[command(flatten)]
    owner: DataSourceOptions,
}

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct DataSourceOptions {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Serialize)]
struct Verification {
    valid: bool,
    #[serde(flatten)]
    scope: AuditScope,
    findings: Vec<Finding>,
}

impl Command {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Export { owner, fill_from } => owner.print("/v1/export", |folder| {
                let books = folder.books_to_read(&progress::start())?;
                Ok(match fill_from {
                    Some(copy) => export::filled(books.market, books.own, open_lines(&copy)?)?,
                    None => books.export()?,
                })
            }),
            Self::Verify { file, outside } => verify(&file, &outside, output),
            Self::Restore(arguments) => arguments.execute(output),
        }
    }
}

impl ReceiptsArguments {
    pub fn execute(self) -> Result<()> {
        self.owner.print("/v1/receipts", |folder| {
            Ok(Box::new(folder.memory()?.receipt_lines()?))
        })
    }
}

impl DataSourceOptions {
    fn print(
        &self,
        route: &str,
        local: impl FnOnce(&DataFolder) -> Result<ExportLines<'static>>,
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

fn verify(file: &Path, outside: &EvidenceOptions, output: Output) -> Result<()> {
    let evidence = outside.read()?;
    let verdict = review_file(file, &evidence, &progress::start(), &mut |_| Ok(()))?;
    let result = Verification {
        valid: verdict.is_sound(),
        scope: AuditScope::of(&verdict, &evidence, false),
        findings: verdict.findings,
    };
    output.show(&result, |result| {
        let file = result.scope.archive.map_or("journal".into(), |(from, to)| {
            format!("archive of {}", span(from, to))
        });
        let verdict = match result.valid {
            true => format!(
                "The {file} verifies: its chains, signatures, rulings and bills are all in order."
            ),
            false => format!("The {file} does NOT verify."),
        };
        let findings = findings_text(&result.findings);
        format!("{verdict}\n\n{findings}{}", scope_text(&result.scope))
    })?;
    let mut faults = result.findings.iter();
    match faults.find(|finding| finding.level != Level::Note) {
        Some(fault) => bail!("{}: {}", file.display(), fault.explanation),
        None => Ok(()),
    }
}
