//! Where a command reads the journals from, and what else an auditor knows.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use flate2::bufread::MultiGzDecoder;
use household_agent::Memory;
use jiff::ToSpan;
use jiff::civil::Date;
use settlement::DayBook;
use settlement::review::{self, Evidence, Verdict};
use wattcommons_billing::audit::Level;
use wattcommons_journal::export::{self, Lines};
use wattcommons_protocol::Signed;

use crate::failure::{bad_input, unreadable};
use crate::folder::{DataFolder, Part};
use crate::keys::read_directory;
use crate::output::note;
use crate::period::{Period, span};
use crate::progress::Progress;
use crate::remote::Remote;

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct Records {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    /// A file from `journal export`
    #[arg(long, value_name = "FILE", group = "from")]
    export: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args, Default)]
pub struct Outside {
    /// The public keys to trust: a public.json that you got apart from the journal
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// Homes' receipts, from `wattcommons receipts`
    #[arg(long, value_name = "FILE", num_args = 1..)]
    receipts: Vec<PathBuf>,
}

impl Records {
    pub fn lines(&self) -> Result<Lines<'static>> {
        match (&self.data, &self.export) {
            (Some(folder), _) => DataFolder::new(folder).export(),
            (_, Some(file)) => open(file),
            _ => {
                let service = self.remote.service().context("no source is given")?;
                Ok(export::split(service.get("/v1/export")?))
            }
        }
    }

    /// The agents' memory, if the data folder has it.
    pub fn memory(&self) -> Result<Option<Memory>> {
        let folder = self.data.as_deref().map(DataFolder::new);
        let store = folder.map(|folder| folder.existing(Part::Agents));
        Ok(store.transpose()?.flatten().map(Memory::new))
    }
}

impl Outside {
    pub fn read(&self) -> Result<Evidence> {
        let mut receipts = Vec::new();
        for file in &self.receipts {
            for (number, line) in (1..).zip(open(file)?) {
                let line = line.map_err(unreadable(file))?;
                if !line.trim_ascii().is_empty() {
                    receipts.push(Signed::parse(&line).map_err(|cause| {
                        bad_input(format_args!(
                            "{}, line {number}: not a receipt: {cause}. Give the output of `wattcommons receipts`",
                            file.display()
                        ))
                    })?);
                }
            }
        }
        Ok(Evidence {
            trust: self.trust.as_deref().map(read_directory).transpose()?,
            receipts,
            ..Evidence::default()
        })
    }
}

/// The lines of a file, which may be gzipped. `-` is standard input.
pub fn open(path: &Path) -> Result<Lines<'static>> {
    let source: Box<dyn Read + Send> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(unreadable(path))?)
    };
    let mut source = BufReader::new(source);
    let start = source.fill_buf().map_err(unreadable(path))?;
    Ok(if start.starts_with(&[0x1f, 0x8b]) {
        export::split(MultiGzDecoder::new(source))
    } else {
        export::split(source)
    })
}

/// [`review::review`], with progress.
pub fn review(
    lines: Lines<'_>,
    evidence: &Evidence,
    mut visit: impl FnMut(&DayBook) -> Result<()>,
) -> Result<Verdict> {
    let progress = Progress::start();
    let counted = lines.zip(0..).map(|(line, read)| {
        if read % 1024 == 0 {
            progress.say(format!("Checking the journal: {read} records so far"));
        }
        line
    });
    review::review(Box::new(counted), evidence, |book| {
        progress.say(format!("Checking the bills of {}", book.date()));
        visit(book)
    })
}

/// The days of a period that a verified journal holds.
pub struct Covered {
    pub verdict: Verdict,
    /// In order, and never empty.
    pub closed: Vec<Date>,
    /// The period's days that have no closed market.
    pub lacking: Vec<Date>,
}

/// Visits each closed day of the period. It fails if there is none, or if one does not verify.
pub fn review_period(
    lines: Lines<'_>,
    period: Period,
    mut visit: impl FnMut(&DayBook) -> Result<()>,
) -> Result<Covered> {
    let mut closed = Vec::new();
    let verdict = review(lines, &Evidence::default(), |book| {
        if period.holds(book.date()) {
            closed.push(book.date());
            visit(book)?;
        }
        Ok(())
    })?;
    require_sound(&verdict, |date| period.holds(date))?;
    let Some((&from, &to)) = closed.first().zip(closed.last()) else {
        return Err(absent(&verdict, period.span()));
    };
    let (first, last) = period.span().unwrap_or((from, to));
    let all = first.series(1.day()).take_while(|date| *date <= last);
    let lacking = all.filter(|date| !verdict.dates.contains(date)).collect();
    Ok(Covered {
        verdict,
        closed,
        lacking,
    })
}

/// Fails if the journal is broken, or breaks a rule on a day that is wanted.
pub fn require_sound(verdict: &Verdict, wanted: impl Fn(Date) -> bool) -> Result<()> {
    let faults = verdict.findings.iter();
    let mut faults = faults
        .filter(|finding| finding.level == Level::Proof && !verdict.void_trades.contains(finding));
    if let Some(fault) = faults.find(|finding| {
        !verdict.whole || finding.days.is_empty() || finding.days.iter().any(|day| wanted(*day))
    }) {
        bail!(
            "the journal does not verify: {}. `wattcommons audit` lists every fault",
            fault.explanation
        );
    }
    if !verdict.void_trades.is_empty() {
        note("A trade broke the rules, and is left out of the bills: run `wattcommons audit`.");
    } else if !verdict.is_sound() {
        note("The journal has faults on other days: run `wattcommons audit`.");
    }
    Ok(())
}

/// The error for days that the journal does not hold.
pub fn absent(verdict: &Verdict, days: Option<(Date, Date)>) -> anyhow::Error {
    let held = verdict.dates.first().zip(verdict.dates.last());
    match (days, held) {
        (Some(days), Some(held)) => bad_input(format_args!(
            "the journal has no closed market for {}. It covers {}",
            span(days.0, days.1),
            span(*held.0, *held.1)
        )),
        _ => bad_input("the journal holds no closed day yet"),
    }
}
