//! Reads fixtures in Vienna's time zone, and compares what comes out with a short text.
//!
//! `options` are mapping options in TOML, as in a community file.

use std::fmt::Debug;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{env, fs};

use jiff::tz::TimeZone;
use wattcommons_formats::{
    FileSeries, FormatError, MeterFile, Quantity, parse_meters, parse_series,
};
use wattcommons_model::Day;

const ZONE: &str = "Europe/Vienna";
const NAME: &str = "export.csv";

pub fn zone() -> TimeZone {
    Day::zone_named(ZONE).unwrap()
}

pub fn day(date: &str, slot_minutes: u32) -> Day {
    Day::new(date.parse().unwrap(), ZONE, slot_minutes).unwrap()
}

pub fn meters(file: impl AsRef<[u8]>, options: &str) -> Result<MeterFile, FormatError> {
    let mapping = toml::from_str(options).unwrap();
    parse_meters(NAME, seed(file.as_ref()), &zone(), &mapping)
}

pub fn series(
    file: impl AsRef<[u8]>,
    quantity: Quantity,
    options: &str,
) -> Result<FileSeries, FormatError> {
    let mapping = toml::from_str(options).unwrap();
    parse_series(NAME, seed(file.as_ref()), quantity, &zone(), None, &mapping)
}

/// Keeps each small fixture in the folder that `FUZZ_SEEDS` names, for `scripts/fuzz` to start from.
pub fn seed(file: &[u8]) -> &[u8] {
    if let Some(folder) = env::var_os("FUZZ_SEEDS").filter(|_| file.len() < 8_000) {
        let mut hasher = DefaultHasher::new();
        file.hash(&mut hasher);
        fs::write(Path::new(&folder).join(hasher.finish().to_string()), file).unwrap();
    }
    file
}

/// Checks that a meter file reads as `expected`, which has a line for each run of like intervals:
/// the meter, the first start, the length and each interval's Wh. `~` marks an estimate, and `5*3`
/// stands for `5 5 5`.
#[track_caller]
pub fn reads(file: impl AsRef<[u8]>, options: &str, expected: &[&str]) -> MeterFile {
    let shown = String::from_utf8_lossy(file.as_ref());
    let read = match meters(&file, options) {
        Ok(read) => read,
        Err(error) => panic!("{error}\n{shown:.600}"),
    };
    let mut lines = Vec::new();
    for (id, intervals) in &read.meters {
        for run in intervals.chunk_by(|a, b| {
            a.seconds == b.seconds
                && b.start.as_second() - a.start.as_second() == i64::from(a.seconds)
        }) {
            let start = run[0]
                .start
                .to_zoned_datetime(zone())
                .strftime("%F %H:%M %Z");
            let energies = run.iter().map(|interval| {
                let mark = if interval.estimated { "~" } else { "" };
                format!("{}{mark}", interval.energy.0)
            });
            let (minutes, energies) = (run[0].seconds / 60, condensed(energies));
            lines.push(format!("{id} {start} {minutes}m: {energies}"));
        }
    }
    assert_eq!(lines, expected, "{shown:.600}");
    read
}

/// Compares a day's values to nine decimals. `0.5*3` stands for `0.5 0.5 0.5`.
#[track_caller]
pub fn gives(series: &FileSeries, day: &Day, expected: &str) {
    let values = series.on(day).unwrap();
    let rounded = values.iter().map(|value| (value * 1e9).round() / 1e9 + 0.0);
    assert_eq!(condensed(rounded.map(|value| value.to_string())), expected);
}

/// The error must name the file, then `line` if there is one, then the problem, then the fix.
#[track_caller]
pub fn refused<T: Debug>(
    result: Result<T, FormatError>,
    line: impl Into<Option<u32>>,
    problem: &str,
    fix: &str,
) {
    let message = result.expect_err(problem).to_string();
    let place = match line.into() {
        Some(line) => format!("{NAME}, line {line}: "),
        None => format!("{NAME}: "),
    };
    let mut rest = message.as_str();
    for part in [place.as_str(), problem, fix] {
        let Some((_, after)) = rest.split_once(part) else {
            panic!("{part:?} is not in its place in: {message}");
        };
        rest = after;
    }
}

#[track_caller]
pub fn noted(notes: &[String], phrase: &str) {
    assert!(
        notes.iter().any(|note| note.contains(phrase)),
        "{phrase:?} is not among {notes:#?}"
    );
}

fn condensed(values: impl Iterator<Item = String>) -> String {
    let values: Vec<_> = values.collect();
    let runs = values.chunk_by(|a, b| a == b).map(|run| match run.len() {
        count @ 3.. => format!("{}*{count}", run[0]),
        _ => run.join(" "),
    });
    runs.collect::<Vec<_>>().join(" ")
}
