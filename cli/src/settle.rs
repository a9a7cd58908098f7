//! `settle` and `replay`. They print a day's bills in the same way.

use std::fs;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use settlement::{BillLine, Dates, DayReport, MeterSource, Readings, Taken};
use wattcommons_formats::{MAX_FILE_BYTES, Mapping};
use wattcommons_model::BillStatus;
use wattcommons_protocol::Role;
use wattcommons_runtime::WallClock;

use crate::failure::{bad_input, unreadable};
use crate::folder::DataFolder;
use crate::keys::KeyFolder;
use crate::output::{Output, amount, count, note, table};
use crate::period::Days;
use crate::progress::Progress;
use crate::records::{self, Outside};
use crate::remote::{Remote, Service};

#[derive(Args)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct Arguments {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    /// The keys folder [default: keys in the data folder]
    #[arg(long, value_name = "DIR", requires = "data")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    days: Days,
    /// Meter files. A changed reading gives a corrected bill; a repeated one changes nothing
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    readings: Vec<PathBuf>,
    /// Vouch for these readings: none is held for review, and each replaces what stands
    #[arg(long)]
    accept: bool,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Args)]
pub struct Replay {
    /// A file from `journal export`, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    days: Days,
    #[command(flatten)]
    outside: Outside,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let progress = Progress::start();
        progress.say("Reading the meter files");
        let files = self.readings.iter().map(|path| read(path));
        let files = files.collect::<Result<Vec<_>>>()?;
        progress.say("Billing");
        let taken = match (&self.data, self.remote.service()) {
            (Some(folder), _) => self.take(&DataFolder::new(folder), &files)?,
            (_, service) => self.upload(&service.context("no source is given")?, &files)?,
        };
        drop(progress);
        taken.notes.iter().for_each(note);
        if taken.changed == 0 {
            note("These readings were taken before, so nothing has changed.");
        }
        show(&taken.days, self.days, output)
    }

    fn take(&self, folder: &DataFolder, files: &[(String, Vec<u8>)]) -> Result<Taken> {
        let books = folder.books()?;
        let keys = KeyFolder::new(&self.keys.clone().unwrap_or_else(|| folder.keys()));
        let (signer, zone) = (keys.service(Role::Settlement)?, books.zone()?);
        let parse = |(name, bytes): &(String, Vec<u8>)| {
            MeterSource::parse(name, bytes, &zone, &self.mapping)
        };
        let readings = Readings {
            sources: files.iter().map(parse).collect::<Result<_, _>>()?,
            accept: self.accept,
        };
        let dates = Dates::These(self.days.dates());
        books.take(&readings, dates, &signer, WallClock::default())
    }

    fn upload(&self, service: &Service<'_>, files: &[(String, Vec<u8>)]) -> Result<Taken> {
        let query = vec![
            ("date", self.days.date.to_string()),
            ("days", self.days.days.unwrap_or(1).to_string()),
            ("accept", self.accept.to_string()),
            ("mapping", serde_json::to_string(&self.mapping)?),
        ];
        let answer = BufReader::new(service.post("/v1/settle", query, files)?);
        serde_json::from_reader(answer).context("the answer is not settlement's")
    }
}

impl Replay {
    pub fn execute(self, output: Output) -> Result<()> {
        let (dates, mut days) = (self.days.dates(), Vec::new());
        let verdict = records::review(records::open(&self.file)?, &self.outside.read()?, |book| {
            if dates.contains(&book.date()) {
                days.push(DayReport::of(book)?);
            }
            Ok(())
        })?;
        records::require_sound(&verdict, |date| dates.contains(&date))?;
        match dates.iter().find(|date| !verdict.dates.contains(date)) {
            Some(&date) => Err(records::absent(&verdict, Some((date, date)))),
            None => show(&days, self.days, output),
        }
    }
}

/// A meter file's name and bytes.
pub fn read(path: &Path) -> Result<(String, Vec<u8>)> {
    let name = path.display().to_string();
    if fs::metadata(path).map_err(unreadable(path))?.len() > MAX_FILE_BYTES {
        let most = MAX_FILE_BYTES / 1_000_000;
        return Err(bad_input(format_args!(
            "{name} is over {most} MB: split it"
        )));
    }
    Ok((name, fs::read(path).map_err(unreadable(path))?))
}

fn show(days: &[DayReport], asked: Days, output: Output) -> Result<()> {
    output.show_days(days, asked.days.is_some(), |days| {
        days.iter().map(text).collect::<Vec<_>>().join("\n")
    })
}

fn text(day: &DayReport) -> String {
    let status = match day.status {
        BillStatus::Planned => "planned, with no readings yet",
        BillStatus::Provisional => "provisional, until every reading is real",
        BillStatus::Final => "final",
    };
    let corrected = match day.revision {
        0 | 1 => String::new(),
        revision => format!(" (correction {})", revision - 1),
    };
    let figures = |line: &BillLine| {
        let (kwh, trades) = (
            line.imported_kwh - line.exported_kwh,
            line.trades.unwrap_or(0.0),
        );
        [
            kwh,
            line.energy,
            line.penalty,
            line.residual,
            trades,
            line.total,
        ]
    };
    let lines = day.households.iter();
    let traded = lines.clone().any(|line| line.trades.is_some());
    let shown = |name: &&str| traded || *name != "Trades";
    let names = [
        "Net kWh", "Energy", "Penalty", "Residual", "Trades", "Total",
    ];
    let row = |home: &str, figures: [f64; 6]| {
        let cells = names
            .into_iter()
            .zip(figures)
            .filter(|(name, _)| shown(name));
        let cells = cells.map(|(_, figure)| amount(figure));
        [home.to_owned()].into_iter().chain(cells).collect()
    };
    let sums = std::array::from_fn(|at| lines.clone().map(|line| figures(line)[at]).sum());
    let rows = lines
        .clone()
        .map(|line| row(line.id.as_str(), figures(line)));
    let header: Vec<_> = ["Home"].into_iter().chain(names).filter(shown).collect();
    let gaps: String = lines.clone().filter_map(gaps).collect();
    let advice = if lines.clone().any(|line| !line.held.is_empty()) {
        "Settle again with corrected readings, or with --accept if the held ones are right.\n"
    } else {
        ""
    };
    format!(
        "Bills for {} in {}: {status}{corrected}\n\n{}{}{}{gaps}{advice}",
        day.date,
        day.currency,
        table(&header, 1, rows.chain([row("All homes", sums)])),
        suppliers(day),
        if gaps.is_empty() { "" } else { "\n" },
    )
}

fn suppliers(day: &DayReport) -> String {
    let rows = day
        .suppliers
        .iter()
        .map(|it| vec![it.id.to_string(), amount(it.kwh), amount(it.owed)]);
    match day.suppliers[..] {
        [] => String::new(),
        _ => format!("\n{}", table(&["Supplier", "Net kWh", "Owed"], 1, rows)),
    }
}

/// What keeps a home's bill from being final.
fn gaps(line: &BillLine) -> Option<String> {
    let slots = |number, state| (number > 0).then(|| format!("{} {state}", count(number, "slot")));
    let held = line.held.first().map(|first| {
        let number = count(line.held.len(), "reading");
        format!(
            "{number} held for review, from {} kWh at {}",
            first.kwh, first.slot
        )
    });
    let parts = [
        slots(line.missing_slots, "missing"),
        slots(line.estimated_slots, "estimated"),
        held,
    ];
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    (!parts.is_empty()).then(|| format!("{}: {}\n", line.id, parts.join("; ")))
}
