//! Meter exports, read into intervals of net energy.
//!
//! Each format's reader fills channels. They are then put in order, given their lengths, and
//! joined on time.

mod channel;
mod eda;
mod files;
mod green_button;
mod lay;
mod lengths;
mod nem12;
mod net;
mod quality;
mod register;
mod repeats;
mod summary;
mod tables;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use wattcommons_model::Wh;

use crate::error::{FileFault, Result, listed, option, quoted};
use crate::notes::Notes;
use crate::source::{self, DecodedFile};
use crate::timeline::SampleLimit;
use crate::{FormatError, Mapping, Purpose, timeline};
use channel::{Channels, Flow, Measure};
pub use lay::{lay, lay_gross};
pub use summary::{FileSummary, MeterTotals};
pub use write::{spreadsheet_text, write_meters};

/// Every layout of meter file, in the order in which they are tried. `tables` takes any table, so it
/// comes last.
const LAYOUTS: &[MeterLayout] = &[
    green_button::try_read,
    nem12::try_read,
    eda::try_read,
    tables::try_read,
];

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

/// The directions that a file gives for one meter. It says nothing about the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    /// Import and export, or the net energy.
    #[default]
    Both,
    Import,
    Export,
    /// The file names no direction, and has no value below zero. It is the net energy, unless another
    /// file gives the meter's export.
    Unstated,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MeterFile {
    pub format: &'static str,
    /// Each meter's intervals, sorted and without overlaps.
    pub meters: BTreeMap<String, Vec<Interval>>,
    /// The direction of each meter that does not have both.
    pub directions: BTreeMap<String, Direction>,
    /// What the grid operator allocated to each meter within its community: the energy received as
    /// import, and the energy supplied as export.
    pub allocations: BTreeMap<String, Vec<Interval>>,
    /// Whether `meters` holds such an allocation, and not what the meters counted.
    pub is_allocation: bool,
    /// A second id for the file's only meter, which is mostly the file's own name. It stands in if
    /// no member lists the number that the file gives.
    pub other_id: Option<String>,
    /// Notes for a person on how the file was understood, and what was skipped or repaired.
    pub notes: Vec<String>,
    /// Those of the notes that name an assumption, which a person should check.
    pub cautions: Vec<String>,
    units: BTreeSet<&'static str>,
    /// Where the zone of the file's times comes from.
    clock: String,
}

impl MeterFile {
    /// Makes a file of net readings that no reader produced.
    pub fn of(format: &'static str, meters: BTreeMap<String, Vec<Interval>>) -> Self {
        Self {
            format,
            meters,
            ..Self::default()
        }
    }

    pub fn direction(&self, meter: &str) -> Direction {
        self.directions.get(meter).copied().unwrap_or_default()
    }

    /// Gives the file's only meter another id.
    pub fn rename(&mut self, id: &str) {
        fn renamed<T>(map: &mut BTreeMap<String, T>, id: &str) {
            *map = std::mem::take(map)
                .into_values()
                .map(|it| (id.to_owned(), it))
                .collect();
        }
        renamed(&mut self.meters, id);
        renamed(&mut self.directions, id);
        renamed(&mut self.allocations, id);
        self.other_id = None;
    }
}

/// Reads a meter file. Times without an offset are taken to be in `zone`, unless the file or the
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
    let mut channels = Channels::new(zone, SampleLimit::for_file(bytes.len()));
    let source = source::open(bytes, mapping, &mut notes)?;
    let read =
        |layout: &MeterLayout| layout(&source, mapping, &mut channels, &mut notes).transpose();
    let format = LAYOUTS.iter().find_map(read).unwrap_or_else(|| {
        let problem = format!("it is {}, and not a meter export", source.syntax());
        Err(FileFault::new(problem, "Export the readings as CSV"))
    })?;
    drop(source);
    let mut file = MeterFile {
        format,
        units: std::mem::take(&mut channels.units),
        clock: std::mem::take(&mut channels.clock),
        other_id: channels.other_id.take(),
        ..MeterFile::default()
    };
    if let Some(allocated) = channels.allocations.take() {
        file.allocations = intervals(*allocated, mapping, &mut Notes::default())?;
    }
    for meter in &mut channels.meters {
        if mapping.purpose == Purpose::Generation && meter.direction() == Direction::Export {
            meter
                .channels
                .iter_mut()
                .for_each(|channel| channel.flow = Flow::Unstated);
        }
        let direction = Some(meter.direction()).filter(|it| *it != Direction::Both);
        file.directions
            .extend(direction.map(|it| (meter.id.clone(), it)));
    }
    file.meters = intervals(channels, mapping, &mut notes)?;
    if file.meters.values().all(Vec::is_empty) {
        let cause = notes
            .most_frequent()
            .map(|it| format!(" ({it})"))
            .unwrap_or_default();
        let problem = format!("it holds no readings of electric energy{cause}");
        return Err(FileFault::new(problem, "Export a period that has some"));
    }
    settle_ids(&mut file, name, mapping, &mut notes)?;
    if mapping.allocation {
        take_as_allocation(&mut file, mapping, &mut notes)?;
    }
    (file.cautions, file.notes) = (notes.cautions(), notes.into_lines());
    Ok(file)
}

/// Marks the file as the grid operator's allocation. It must give both directions, because one that
/// is left out would be billed as zero.
fn take_as_allocation(file: &mut MeterFile, mapping: &Mapping, notes: &mut Notes) -> Result<()> {
    let leave_out = format!("Leave out {}", option("allocation"));
    if mapping.purpose != Purpose::Metering {
        return Err(FileFault::new("an allocation is no load", leave_out));
    } else if !file.allocations.is_empty() {
        let problem = "it gives the allocation beside the readings, and both are taken as they are";
        return Err(FileFault::new(problem, leave_out));
    } else if let Some(meter) = file.directions.keys().next() {
        return Err(FileFault::new(
            format!("it does not give both what {meter:?} received and what it supplied"),
            "Give the columns timestamp,household,import_kwh,export_kwh, with 0 where there was none",
        ));
    }
    file.is_allocation = true;
    notes.say("The values count as the grid operator's allocation, and not as readings");
    Ok(())
}

/// Applies the id that the mapping gives, and names a meter that has no id after its file.
fn settle_ids(
    file: &mut MeterFile,
    name: &str,
    mapping: &Mapping,
    notes: &mut Notes,
) -> Result<()> {
    let stem = Path::new(name)
        .file_stem()
        .and_then(|stem| stem.to_str())
        .unwrap_or("meter");
    file.other_id = match file.other_id.take().filter(|_| file.meters.len() == 1) {
        Some(id) if id == channel::UNNAMED => Some(stem.to_owned()),
        other => other,
    };
    if let Some(id) = &mapping.meter_id {
        if file.meters.len() > 1 {
            return Err(FileFault::new(
                format!(
                    "it holds several meters: {}",
                    listed(file.meters.keys().map(String::as_str))
                ),
                format!(
                    "Leave out {}, and list the ids under a household's `meters`",
                    option("meter_id")
                ),
            ));
        }
        file.rename(&channel::checked_id(id)?);
    } else if let Some(intervals) = file.meters.remove(channel::UNNAMED) {
        notes.say(format!(
            "The file names no meter, so its id is {}",
            quoted(stem)
        ));
        file.meters.insert(stem.to_owned(), intervals);
        let direction = file.directions.remove(channel::UNNAMED);
        file.directions
            .extend(direction.map(|it| (stem.to_owned(), it)));
    }
    Ok(())
}

fn intervals(
    mut all: Channels,
    mapping: &Mapping,
    notes: &mut Notes,
) -> Result<BTreeMap<String, Vec<Interval>>> {
    let advised = |fault: FileFault| match &all.advice {
        Some(advice) => fault.or_fix(advice),
        None => fault,
    };
    for channel in all.meters.iter_mut().flat_map(|meter| &mut meter.channels) {
        timeline::follow_clock_changes(&mut channel.samples, &all.zone, notes)?;
        repeats::keep_latest_delivery(channel, &all.deliveries, notes);
        repeats::keep_finest(channel, notes);
        timeline::keep_one_for_each_instant(
            &mut channel.samples,
            &channel.subject,
            &all.zone,
            notes,
        )
        .map_err(advised)?;
        register::tell_from_energy(channel, mapping, notes)?;
        if all.unit_is_assumed {
            register::check_unit(channel)?;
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
