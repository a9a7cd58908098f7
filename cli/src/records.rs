//! The options that say where a command reads the journals from, and what outside evidence an
//! auditor checks them against.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use flate2::bufread::MultiGzDecoder;
use household_agent::Memory;
use jiff::ToSpan;
use jiff::civil::Date;
use settlement::review::{self, Evidence, Verdict};
use wattcommons_billing::audit::Level;
use wattcommons_books::{Books, ClosedDay, Span};
use wattcommons_feedback::{Progress, bad_input, span, unreadable};
use wattcommons_journal::export::{self, Lines};
use wattcommons_protocol::Signed;

use crate::folder::{DataFolder, Part};
use crate::keys::read_directory;
use crate::output::note;
use crate::period::Period;
use crate::progress;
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

/// The journals once opened: a data folder's books, or the records from an export or a live
/// service.
pub enum Source {
    Books(Books),
    Records(review::Records<'static>),
}

type Visit<'a> = &'a mut dyn FnMut(&ClosedDay) -> Result<()>;

impl Records {
    /// Opens the journals. A live service sends only the records that `period` needs, but an export
    /// is read whole.
    pub fn open(&self, period: Period) -> Result<Source> {
        let records = match (&self.data, &self.export, period.span()) {
            (Some(folder), ..) => {
                return Ok(Source::Books(DataFolder::new(folder).books_to_read()?));
            }
            (_, Some(file), _) => review::Records::Whole(open(file)?),
            (.., None) => review::Records::Whole(self.fetch("/v1/export")?),
            (.., Some(span)) => {
                let route = format!("/v1/export?from={}&to={}", span.start(), span.end());
                review::Records::Excerpt(self.fetch(&route)?)
            }
        };
        Ok(Source::Records(records))
    }

    fn fetch(&self, route: &str) -> Result<Lines<'static>> {
        let service = self.remote.service().context("no source is given")?;
        Ok(export::split(service.get(route)?))
    }

    /// The agents' memory, if the data folder has it.
    pub fn memory(&self) -> Result<Option<Memory>> {
        let folder = self.data.as_deref().map(DataFolder::new);
        let store = folder.map(|folder| folder.existing(Part::Agents));
        Ok(store.transpose()?.flatten().map(Memory::new))
    }
}

impl Source {
    /// Returns the signed records of `period`, for a caller such as `audit` that must not rely on
    /// the index of closed days.
    pub fn records(self, period: Period) -> Result<review::Records<'static>> {
        Ok(match (self, period.span()) {
            (Self::Records(records), _) => records,
            (Self::Books(books), None) => review::Records::Whole(books.export()?),
            (Self::Books(books), Some(span)) => {
                if !books.dates()?.iter().any(|date| span.contains(date)) {
                    let dates = books.closed_dates()?.into_iter().collect();
                    return Err(absent(
                        &Verdict {
                            dates,
                            ..Verdict::default()
                        },
                        Some(span),
                    ));
                }
                review::Records::Excerpt(books.excerpt(Some(span))?)
            }
        })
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

/// Runs [`review::review`] and shows its progress.
pub fn review(
    records: review::Records<'_>,
    evidence: &Evidence,
    visit: Visit<'_>,
) -> Result<Verdict> {
    let progress = progress::start();
    let records = match records {
        review::Records::Whole(lines) => review::Records::Whole(counted(lines, &progress)),
        review::Records::Excerpt(lines) => review::Records::Excerpt(counted(lines, &progress)),
    };
    review::review(records, evidence, &mut |day| {
        progress.say(format!("Checking the bills of {}", day.date()));
        visit(day)
    })
}

/// Reviews a whole export in a file.
pub fn review_file(file: &Path, evidence: &Evidence, visit: Visit<'_>) -> Result<Verdict> {
    review(review::Records::Whole(open(file)?), evidence, visit)
}

fn counted<'a>(lines: Lines<'a>, progress: &'a Progress) -> Lines<'a> {
    Box::new(lines.zip(0..).map(|(line, read)| {
        if read % 1024 == 0 {
            progress.say(format!("Checking the journal: {read} records so far"));
        }
        line
    }))
}

/// The days of a period that a verified journal holds.
pub struct Covered {
    pub verdict: Verdict,
    /// The period's closed days, in order. There is at least one.
    pub closed: Vec<Date>,
    /// The period's days that have no closed market.
    pub lacking: Vec<Date>,
}

/// Visits each closed day of the period. It fails if there is none, or if one does not verify.
pub fn review_period(source: Source, period: Period, visit: Visit<'_>) -> Result<Covered> {
    let mut closed = Vec::new();
    let mut visit = |day: &ClosedDay| {
        if period.holds(day.date()) {
            closed.push(day.date());
            visit(day)?;
        }
        Ok(())
    };
    let verdict = match source {
        Source::Books(books) => {
            let progress = progress::start();
            review::survey(&books, period.span(), &mut |day| {
                progress.say(format!("Reading the bills of {}", day.date()));
                visit(day)
            })?
        }
        Source::Records(records) => {
            let evidence = Evidence {
                period: period.span(),
                ..Evidence::default()
            };
            review(records, &evidence, &mut visit)?
        }
    };
    require_sound(&verdict, |date| period.holds(date))?;
    let Some((&from, &to)) = closed.first().zip(closed.last()) else {
        return Err(absent(&verdict, period.span()));
    };
    let (first, last) = period.span().map_or((from, to), Span::into_inner);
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
        note("The journal has findings that leave these bills standing: run `wattcommons audit`.");
    }
    Ok(())
}

/// The error for days that the journal does not hold.
pub fn absent(verdict: &Verdict, days: Option<Span>) -> anyhow::Error {
    let held = verdict.dates.first().zip(verdict.dates.last());
    match (days, held) {
        (Some(days), Some(held)) => bad_input(format_args!(
            "the journal has no closed market for {}. It covers {}",
            span(*days.start(), *days.end()),
            span(*held.0, *held.1)
        )),
        (Some(days), None) if verdict.is_excerpt => bad_input(format_args!(
            "the journal has no closed market for {}",
            span(*days.start(), *days.end())
        )),
        _ => bad_input("the journal holds no closed day yet"),
    }
}
