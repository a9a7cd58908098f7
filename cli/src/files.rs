//! The `meters` and `series` commands, which show how a meter, price or weather file is
//! interpreted.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Serialize, Serializer};
use serde_json::json;
use wattcommons_formats::{
    FileSeries, FileSummary, Mapping, MeterFile, Quantity, expand, read_meters, read_series,
    write_meters,
};
use wattcommons_model::Day;

use crate::output::{Output, note, print};

/// How many meters get a line of their own. The JSON has them all.
const METERS_SHOWN: usize = 200;

#[derive(Args)]
pub struct MetersArguments {
    /// Meter exports or a folder of them, in any of the formats in docs/files.md
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The local time zone, such as Europe/Vienna
    #[arg(long, value_name = "ZONE")]
    time_zone: String,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Args)]
pub struct SeriesArguments {
    /// Price or weather files or a folder of them, in any of the formats in docs/files.md
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// What the file holds
    #[arg(long)]
    quantity: QuantityOption,
    /// The local time zone, such as Europe/Vienna
    #[arg(long, value_name = "ZONE")]
    time_zone: String,
    /// The day to lay it on
    #[arg(long, value_parser = crate::period::date)]
    date: Date,
    /// The length of a slot
    #[arg(long, value_name = "MINUTES", default_value_t = 15)]
    slot_minutes: u32,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Clone, Copy, ValueEnum)]
enum QuantityOption {
    /// Shown in currency for each kWh
    Price,
    /// Shown in °C
    Temperature,
}

/// What `meters --json` prints. It is a struct because millions of rows would take gigabytes as a
/// `serde_json::Value`.
#[derive(Serialize)]
struct PrintedMeterFile<'a> {
    format: &'a str,
    notes: &'a [String],
    summary: &'a FileSummary,
    readings: PrintedReadings<'a>,
}

/// A file's readings, which are turned into JSON one at a time.
struct PrintedReadings<'a>(&'a MeterFile, &'a TimeZone);

#[derive(Serialize)]
struct PrintedReading<'a> {
    timestamp: String,
    household: &'a str,
    kwh: f64,
    seconds: u32,
    estimated: bool,
    /// The grid operator's allocation: what was received from the community, less what was supplied.
    #[serde(skip_serializing_if = "Option::is_none")]
    allocated_kwh: Option<f64>,
}

impl MetersArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let (zone, paths) = (Day::zone_named(&self.time_zone)?, expand(&self.files)?);
        let mut files = Vec::new();
        for path in &paths {
            let file = read_meters(path, &zone, &self.mapping)?;
            if paths.len() > 1 {
                note(format_args!("{}:", path.display()));
                describe(&file, &file.summary(&zone), "  ");
            }
            files.push(file);
        }
        let file = MeterFile::join(files);
        let summary = file.summary(&zone);
        describe(&file, &summary, "");
        if !output.is_json() {
            return print(|out| write_meters(out, &file, &zone));
        }
        let all = PrintedMeterFile {
            format: file.format,
            notes: &file.notes,
            summary: &summary,
            readings: PrintedReadings(&file, &zone),
        };
        output.show(&all, |_| String::new())
    }
}

impl Serialize for PrintedReadings<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(file, zone) = self;
        serializer.collect_seq(file.meters.iter().flat_map(|(household, intervals)| {
            let allocated = file
                .allocations
                .get(household)
                .map_or(&[][..], Vec::as_slice);
            intervals.iter().map(move |interval| {
                let found = allocated.binary_search_by_key(&interval.start, |it| it.start);
                PrintedReading {
                    timestamp: interval
                        .start
                        .display_with_offset(zone.to_offset(interval.start))
                        .to_string(),
                    household,
                    kwh: interval.energy.kwh(),
                    seconds: interval.seconds,
                    estimated: interval.estimated,
                    allocated_kwh: found.ok().map(|index| allocated[index].energy.kwh()),
                }
            })
        }))
    }
}

impl SeriesArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let day = Day::new(self.date, &self.time_zone, self.slot_minutes)?;
        let quantity = match self.quantity {
            QuantityOption::Price => Quantity::Price,
            QuantityOption::Temperature => Quantity::Temperature,
        };
        let zone = Day::zone_named(&self.time_zone)?;
        let read = |path: PathBuf| read_series(&path, quantity, &zone, None, &self.mapping);
        let files = expand(&self.files)?
            .into_iter()
            .map(read)
            .collect::<Result<Vec<_>, _>>()?;
        let series = FileSeries::join(&files)?.context("no file is given")?;
        series.notes().iter().for_each(note);
        let values = series.on(&day)?;
        let slots: Vec<_> = day.stamps();
        output.show(&json!({ "slots": slots, "values": values }), |_| {
            let rows = slots.iter().zip(&values);
            let rows =
                rows.map(|(slot, value)| format!("{slot},{}\n", (value * 1e9).round() / 1e9));
            format!("timestamp,value\n{}", rows.collect::<String>())
        })
    }
}

fn describe(file: &MeterFile, summary: &FileSummary, indent: &str) {
    let notes = file.notes.iter().map(|note| format!("{note}."));
    for line in summary.lines(METERS_SHOWN).into_iter().chain(notes) {
        note(format_args!("{indent}{line}"));
    }
}
