//! Meter exports, read into intervals of net energy.

mod lay;
mod write;

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use wattcommons_model::Wh;

pub use lay::lay;
pub use write::{spreadsheet_text, write_meters};

use crate::error::{Fault, Result};
use crate::{FormatError, Mapping};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub start: Timestamp,
    pub seconds: u32,
    /// Import less export.
    pub energy: Wh,
    pub estimated: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeterFile {
    pub format: &'static str,
    /// Each meter's intervals, sorted and without overlaps.
    pub meters: BTreeMap<String, Vec<Interval>>,
    /// What was understood, skipped or repaired, for a person.
    pub notes: Vec<String>,
}

pub fn read_meters(
    path: &Path,
    zone: &TimeZone,
    mapping: &Mapping,
) -> std::result::Result<MeterFile, FormatError> {
    let name = path.display().to_string();
    let bytes = std::fs::read(path)
        .map_err(|error| Fault::new(error.to_string(), "Check the path").in_file(&name))?;
    parse_meters(&name, &bytes, zone, mapping)
}

pub fn parse_meters(
    name: &str,
    bytes: &[u8],
    _zone: &TimeZone,
    _mapping: &Mapping,
) -> std::result::Result<MeterFile, FormatError> {
    plain(bytes).map_err(|fault| fault.in_file(name))
}

fn plain(bytes: &[u8]) -> Result<MeterFile> {
    let mut meters = BTreeMap::<String, Vec<Interval>>::new();
    for (line, row) in (2..).zip(csv::Reader::from_reader(bytes).into_records()) {
        let read = row.ok().and_then(|row| {
            let (start, energy) = (
                row.get(0)?.parse().ok()?,
                Wh::from_kwh(row.get(2)?.parse().ok()?)?,
            );
            meters
                .entry(write::plain_text(row.get(1)?).to_owned())
                .or_default()
                .push(Interval {
                    start,
                    seconds: 0,
                    energy,
                    estimated: false,
                });
            Some(())
        });
        read.ok_or_else(|| {
            Fault::new("the row cannot be read", "Write timestamp,household,kwh").at(line)
        })?;
    }
    for intervals in meters.values_mut() {
        intervals.sort_by_key(|interval| interval.start);
        intervals.dedup();
        let step = intervals
            .windows(2)
            .map(|pair| pair[1].start.as_second() - pair[0].start.as_second())
            .min();
        for interval in intervals {
            interval.seconds = step.unwrap_or(86_400) as u32;
        }
    }
    Ok(MeterFile {
        format: "long table",
        meters,
        notes: Vec::new(),
    })
}
