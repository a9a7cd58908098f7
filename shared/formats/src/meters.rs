//! Meter exports, read into intervals of net energy.
//!
//! Each format's reader fills channels. They are then put in order, given their lengths, and
//! joined on time.

mod channel;
mod columns;
mod dialect;
mod green_button;
mod lay;
mod lengths;
mod nem12;
mod net;
mod register;
mod rows;
mod write;

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use wattcommons_model::Wh;

use crate::error::{FileFault, Result, listed, option, quoted};
use crate::notes::Notes;
use crate::source::{self, DecodedFile};
use crate::{FormatError, Mapping, timeline};
use channel::{Channels, Measure};
pub use lay::{lay, lay_gross};
pub use write::{spreadsheet_text, write_meters};

/// Every layout of meter file, in the order in which they are tried. `rows` takes any table, so it
/// comes last.
const LAYOUTS: &[MeterLayout] = &[green_button::try_read, nem12::try_read, rows::try_read];

/// Reads a file into channels and returns the name of its format. For a file of another layout, it
/// changes nothing and returns `None`.
type MeterLayout =
    fn(&DecodedFile<'_>, &Mapping, &mut Channels, &mut Notes) -> Result<Option<&'static str>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub start: Timestamp,
    /// The interval's length. It is zero for a lone reading whose file does not show a length, and
    /// that reading then fills the slot that starts with it.
    pub seconds: u32,
    /// The net energy: import less export.
    pub energy: Wh,
    /// The energy that a separate export channel counted, or zero if the file has only the net
    /// energy.
    pub export: Wh,
    pub estimated: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeterFile {
    pub format: &'static str,
    /// Each meter's intervals, sorted and without overlaps.
    pub meters: BTreeMap<String, Vec<Interval>>,
    /// Notes for a person on how the file was understood, and what was skipped or repaired.
    pub notes: Vec<String>,
}

/// Reads a meter file. Times without an offset are taken to be in `zone`, unless the format or the
/// mapping gives another.
pub fn read_meters(
    path: &Path,
    zone: &TimeZone,
    mapping: &Mapping,
) -> Result<MeterFile, FormatError> {
    let name = path.display().to_string();
    let bytes = source::load(path).map_err(|fault| fault.in_file(&name))?;
    parse_meters(&name, &bytes, zone, mapping)
}

/// Parses a meter file's bytes. `name` appears in errors, and its stem becomes the id of a meter
/// that the file does not name.
pub fn parse_meters(
    name: &str,
    bytes: &[u8],
    zone: &TimeZone,
    mapping: &Mapping,
) -> Result<MeterFile, FormatError> {
    parse(name, bytes, zone, mapping).map_err(|fault| fault.in_file(name))
}

fn parse(name: &str, bytes: &[u8], zone: &TimeZone, mapping: &Mapping) -> Result<MeterFile> {
    let mut notes = Notes::default();
    let mut channels = Channels::new(zone);
    let source = source::open(bytes, mapping, &mut notes)?;
    let read =
        |layout: &MeterLayout| layout(&source, mapping, &mut channels, &mut notes).transpose();
    let format = LAYOUTS.iter().find_map(read).unwrap_or_else(|| {
        let problem = format!("it is {}, and not a meter export", source.syntax());
        Err(FileFault::new(problem, "Export the readings as CSV"))
    })?;
    drop(source);
    let mut meters = intervals(channels, mapping, &mut notes)?;
    if meters.values().all(Vec::is_empty) {
        return Err(FileFault::new(
            "it holds no readings of electric energy",
            "Export a period that has some",
        ));
    }
    let stem = Path::new(name)
        .file_stem()
        .and_then(|stem| stem.to_str())
        .unwrap_or("meter");
    if let Some(id) = &mapping.meter_id {
        if meters.len() > 1 {
            return Err(FileFault::new(
                format!(
                    "it holds several meters: {}",
                    listed(meters.keys().map(String::as_str))
                ),
                format!(
                    "Leave out {}, and list the ids under a household's `meters`",
                    option("meter_id")
                ),
            ));
        }
        let id = channel::checked_id(id)?;
        meters = meters
            .into_values()
            .map(|intervals| (id.clone(), intervals))
            .collect();
    } else if let Some(intervals) = meters.remove(channel::UNNAMED) {
        notes.say(format!(
            "The file names no meter, so its id is {}",
            quoted(stem)
        ));
        meters.insert(stem.to_owned(), intervals);
    }
    Ok(MeterFile {
        format,
        meters,
        notes: notes.into_lines(),
    })
}

fn intervals(
    mut all: Channels,
    mapping: &Mapping,
    notes: &mut Notes,
) -> Result<BTreeMap<String, Vec<Interval>>> {
    for channel in all.meters.iter_mut().flat_map(|meter| &mut meter.channels) {
        timeline::put_in_order(&mut channel.samples, &channel.subject, &all.zone, notes)?;
        if mapping.stamps.is_none() {
            register::check_is_no_register(channel)?;
        }
    }
    for meter in &mut all.meters {
        register::differences(&mut meter.channels, &mut all.budget, notes)?;
    }
    lengths::fill(&mut all, mapping, notes)?;
    let mut meters = BTreeMap::new();
    for mut meter in all.meters {
        for channel in &mut meter.channels {
            timeline::check_overlaps(&channel.samples, &channel.subject, &all.zone)?;
            if channel.measure == Measure::Power {
                for sample in &mut channel.samples {
                    let seconds = f64::from(sample.seconds);
                    sample.value = sample.value.map(|watts| watts * seconds / 3_600.0);
                }
            }
        }
        meters.insert(meter.id, net::join(&meter.channels, notes)?);
    }
    Ok(meters)
}
