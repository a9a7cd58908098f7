//! The `meters` and `series` commands, which show how a meter, price or weather file is
//! interpreted.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use jiff::civil::Date;
use serde::Serialize;
use serde_json::json;
use wattcommons_feedback::count;
use wattcommons_formats::{Mapping, MeterFile, Quantity, read_meters, read_series, write_meters};
use wattcommons_model::{Day, Wh};

use crate::output::{Output, note, print};

#[derive(Args)]
pub struct MetersArguments {
    /// A meter export, in any of the formats in docs/files.md
    file: PathBuf,
    /// The local time zone, such as Europe/Vienna
    #[arg(long, value_name = "ZONE")]
    time_zone: String,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Args)]
pub struct SeriesArguments {
    /// A price or weather file, in any of the formats in docs/files.md
    file: PathBuf,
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
    readings: Vec<PrintedReading<'a>>,
}

#[derive(Serialize)]
struct PrintedReading<'a> {
    timestamp: String,
    household: &'a str,
    kwh: f64,
    seconds: u32,
    estimated: bool,
}

impl MetersArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let zone = Day::zone_named(&self.time_zone)?;
        let file = read_meters(&self.file, &zone, &self.mapping)?;
        describe(&file);
        if !output.is_json() {
            return print(|out| write_meters(out, &file, &zone));
        }
        let mut readings = Vec::new();
        for (household, intervals) in &file.meters {
            readings.extend(intervals.iter().map(|interval| {
                let offset = zone.to_offset(interval.start);
                PrintedReading {
                    timestamp: interval.start.display_with_offset(offset).to_string(),
                    household,
                    kwh: interval.energy.kwh(),
                    seconds: interval.seconds,
                    estimated: interval.estimated,
                }
            }));
        }
        let all = PrintedMeterFile {
            format: file.format,
            notes: &file.notes,
            readings,
        };
        output.show(&all, |_| String::new())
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
        let series = read_series(&self.file, quantity, &zone, &self.mapping)?;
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

fn describe(file: &MeterFile) {
    let intervals = || file.meters.values().flatten();
    note(format_args!(
        "Read as {}: {}, {}, {} kWh net.",
        file.format,
        count(file.meters.len(), "meter"),
        count(intervals().count(), "reading"),
        intervals().map(|interval| interval.energy).sum::<Wh>()
    ));
    file.notes.iter().for_each(note);
}
