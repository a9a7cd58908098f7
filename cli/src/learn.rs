//! `learn`: a room's model from its own temperatures.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use household_agent::fit_in_words;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Serialize;
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_forecast::{RoomSample, fit_room};
use wattcommons_formats::parse_listing;

use crate::output::{Output, paragraph};

const COLUMNS: [&str; 4] = ["timestamp", "indoor_c", "outdoor_c", "kwh"];
const MOST_ROWS: usize = 200_000;
const SENSIBLE_C: std::ops::RangeInclusive<f64> = -60.0..=55.0;

#[derive(Args)]
pub struct Arguments {
    /// A table of timestamp, indoor_c, outdoor_c and kwh: the temperatures at each interval's start, and the device's energy in it
    file: PathBuf,
    /// The device's COP. The readings cannot tell it, and the plans are the same for any value
    #[arg(long, default_value_t = 3.0)]
    cop: f64,
}

/// What the readings cannot tell is `None`.
#[derive(Serialize)]
struct Learnt {
    mode: Option<&'static str>,
    cop: f64,
    resistance_c_per_kw: Option<f64>,
    capacity_kwh_per_c: Option<f64>,
    draw_kw: Option<f64>,
    time_constant_h: Option<f64>,
    error_c: f64,
    days: f64,
    skipped_rows: usize,
    fit: String,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        if !(0.01..=100.0).contains(&self.cop) {
            return Err(bad_input("--cop must be from 0.01 to 100"));
        }
        let name = self.file.display().to_string();
        let (samples, skipped_rows) = read(
            &name,
            &fs::read(&self.file).map_err(unreadable(&self.file))?,
        )?;
        let fit = fit_room(&samples).ok_or_else(|| {
            bad_input(format_args!(
                "{name} has {} whole rows, and {skipped_rows} that lack a value. {}",
                samples.len(),
                fit_in_words(None)
            ))
        })?;
        let resistance = fit.lift_c_per_kw.map(|it| it.abs() / self.cop);
        let learnt = Learnt {
            mode: fit
                .lift_c_per_kw
                .map(|it| if it > 0.0 { "heat" } else { "cool" }),
            cop: self.cop,
            resistance_c_per_kw: resistance,
            capacity_kwh_per_c: fit
                .time_constant_h
                .zip(resistance)
                .map(|(hours, it)| hours / it),
            draw_kw: resistance.map(|it| -fit.free_c / it),
            time_constant_h: fit.time_constant_h,
            error_c: fit.error_c,
            days: fit.hours / 24.0,
            skipped_rows,
            fit: fit_in_words(Some(&fit)),
        };
        output.show(&learnt, |it| {
            let keys = [
                ("cop", Some(it.cop)),
                ("resistance_c_per_kw", it.resistance_c_per_kw),
                ("capacity_kwh_per_c", it.capacity_kwh_per_c),
                ("draw_kw", it.draw_kw),
            ];
            let keys = keys
                .into_iter()
                .filter_map(|(key, value)| Some(format!("{key} = {:.2}\n", value?)));
            let table = it.mode.map(|mode| {
                format!(
                    "\nFor the device's table:\n\nmode = \"{mode}\"\n{}",
                    String::from_iter(keys)
                )
            });
            let skipped = (it.skipped_rows > 0).then(|| {
                format!(
                    "Rows that lack a value, and were left out: {}.\n",
                    it.skipped_rows
                )
            });
            paragraph(&it.fit, "") + &skipped.unwrap_or_default() + &table.unwrap_or_default()
        })
    }
}

/// Returns the samples in order of time, and how many rows lack a value.
fn read(name: &str, bytes: &[u8]) -> Result<(Vec<RoomSample>, usize)> {
    let listing = parse_listing(name, bytes).map_err(bad_input)?;
    let [Some(time), Some(indoor), Some(outdoor), Some(energy)] =
        COLUMNS.map(|wanted| listing.headings.iter().position(|it| it == wanted))
    else {
        return Err(bad_input(format_args!(
            "{name} must have the columns {}",
            COLUMNS.join(", ")
        )));
    };
    if listing.rows.len() > MOST_ROWS {
        return Err(bad_input(format_args!(
            "{name} has over {MOST_ROWS} rows: give a few weeks"
        )));
    }
    let mut samples = Vec::new();
    for (line, cells) in &listing.rows {
        let cell = |at: usize| cells.get(at).map_or("", String::as_str);
        let fault = |at: usize, wanted: &str| {
            bad_input(format_args!(
                "{name}, line {line}: `{}` is {:?}, and must be {wanted}",
                listing.headings[at],
                cell(at)
            ))
        };
        if [indoor, outdoor, energy]
            .iter()
            .any(|at| ["", "unavailable", "unknown"].contains(&cell(*at)))
        {
            continue;
        }
        let number = |at, range: std::ops::RangeInclusive<f64>, wanted| {
            cell(at)
                .replace(',', ".")
                .replace('−', "-")
                .parse()
                .ok()
                .filter(|it| range.contains(it))
                .ok_or_else(|| fault(at, wanted))
        };
        // Only the gaps between times matter, so a local time is read as it stands.
        let at = cell(time).parse::<Timestamp>().ok().or_else(|| {
            TimeZone::UTC
                .to_timestamp(cell(time).parse::<DateTime>().ok()?)
                .ok()
        });
        samples.push(RoomSample {
            at: at.ok_or_else(|| fault(time, "a time such as 2026-01-15T07:30:00+01:00"))?,
            indoor_c: number(indoor, SENSIBLE_C, "°C, from -60 to 55")?,
            outdoor_c: number(outdoor, SENSIBLE_C, "°C, from -60 to 55")?,
            kwh: number(energy, 0.0..=100.0, "kWh, from 0 to 100")?,
        });
    }
    samples.sort_by_key(|it| it.at);
    let skipped = listing.rows.len() - samples.len();
    Ok((samples, skipped))
}
