//! Australia's NEM12: a 200 record opens a channel, each 300 record is one day of it, and 400
//! records give the quality of that day's intervals.

use std::collections::HashSet;

use jiff::civil::Date;
use jiff::tz::{Offset, TimeZone};

use super::channel::{Channel, ChannelKind, Channels, Flow, Measure};
use crate::Mapping;
use crate::error::{FileFault, Result, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Numbers, TextRow, TextTable, zone_option};
use crate::timeline::{FileSample, is_plausible};
use crate::units::EnergyUnit;

const FIX: &str = "Ask the meter data provider for a new file";

/// What a 200 record says.
struct Nem12Channel {
    meter: usize,
    suffix: String,
    minutes: u32,
    line: u32,
    /// The channel's direction and unit, or `None` if it is not active energy.
    energy: Option<(Flow, EnergyUnit)>,
}

/// A 300 record, held until its 400 records have been read.
struct Nem12Day {
    samples: Vec<FileSample>,
    /// For a day of variable quality, the intervals that no 400 record has covered yet.
    unexplained: Vec<bool>,
}

/// Reads a table that has the records of NEM12.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<Option<&'static str>> {
    match source {
        DecodedFile::Table(table) if recognises(table) => {
            read(table, mapping, channels, notes).map(Some)
        }
        _ => Ok(None),
    }
}

/// Returns whether a table is NEM12. Portals often leave out the 100 record, so a 200 record
/// followed by a 300 record is enough.
fn recognises(table: &TextTable) -> bool {
    let head = table.head();
    let opens =
        |row: &TextRow| row.cell(0) == "100" && row.cell(1).to_uppercase().starts_with("NEM1");
    let streams = |pair: &[TextRow]| {
        pair[0].cell(0) == "200" && pair[1].cell(0) == "300" && pair[1].len() > 24
    };
    head.iter().any(opens) || head.windows(2).any(streams)
}

fn read(
    table: &TextTable,
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<&'static str> {
    // NEM12 uses market time, which is UTC+10 with no daylight saving.
    channels.zone = zone_option(mapping)?.unwrap_or(TimeZone::fixed(Offset::constant(10)));
    channels.clock = mapping.file_zone.clone().unwrap_or("UTC+10".into());
    let (mut stream, mut day, mut last): (Option<Nem12Channel>, Option<Nem12Day>, _) =
        (None, None, None);
    let mut rows = table.rows(0);
    while let Some(row) = rows.next()? {
        let fault = |problem: &str| FileFault::new(problem, FIX).at(row.line);
        let record = row.cell(0);
        if record != "400" {
            close(day.take(), stream.as_ref(), channels)?;
        }
        match (record, &stream, &mut day) {
            ("100", ..) if !row.cell(1).eq_ignore_ascii_case("NEM12") => {
                return Err(FileFault::new(
                    format!("it is {}, which has no intervals", quoted(row.cell(1))),
                    "Ask for the NEM12 file",
                )
                .at(row.line));
            }
            ("100" | "900", ..) => stream = None,
            ("200", ..) => stream = Some(open(row, channels, notes)?),
            ("300", Some(stream), day) => {
                *day = Some(read_day(row, stream, &channels.zone)?);
                // The UpdateDateTime is written as digits, from the year to the second.
                let updated = row.cell(1_440 / stream.minutes as usize + 5);
                let updated = format!("{updated:0<14}").parse().ok().filter(|it| *it > 0);
                channels
                    .deliveries
                    .extend(updated.map(|at: i64| (row.line, at)));
            }
            ("400", _, Some(day)) => read_event(row, day)?,
            ("300", None, _) => return Err(fault("no 200 record comes before this 300 record")),
            ("400", _, None) => return Err(fault("no 300 record comes before this 400 record")),
            ("500", ..) => {}
            (_, None, _) => {
                notes.tally("A row outside the NEM12 records was skipped", row.line);
                continue;
            }
            _ => return Err(fault(&format!("{} is not a NEM12 record", quoted(record)))),
        }
        last = Some((record == "900", row.line));
    }
    close(day, stream.as_ref(), channels)?;
    if let Some((false, line)) = last {
        notes.tally("No 900 record ends the file, so it may be cut short", line);
    }
    for meter in &mut channels.meters {
        drop_netted(&mut meter.channels, notes);
    }
    Ok("NEM12")
}

/// Drops the import and export samples that a net channel also covers. N1 is E1 less B1, so they
/// would count twice.
fn drop_netted(channels: &mut Vec<Channel>, notes: &mut Notes) {
    let mut netted = HashSet::new();
    for channel in channels.iter() {
        if let Some(element) = channel.name.strip_prefix('N') {
            let hours = channel.samples.iter().map(|it| it.at.div_euclid(3_600));
            netted.extend(hours.map(|hour| (element.to_owned(), hour)));
        }
    }
    for channel in channels.iter_mut().filter(|_| !netted.is_empty()) {
        let Some(element) = channel.name.strip_prefix(['E', 'B']) else {
            continue;
        };
        channel.samples.retain(|sample| {
            let is_netted = netted.contains(&(element.to_owned(), sample.at.div_euclid(3_600)));
            if is_netted {
                notes.tally("A value that a net channel holds was skipped", sample.line);
            }
            !is_netted
        });
    }
    channels.retain(|channel| !channel.samples.is_empty());
}

fn open(row: &TextRow, channels: &mut Channels, notes: &mut Notes) -> Result<Nem12Channel> {
    let fault = |problem: String| FileFault::new(problem, FIX).at(row.line);
    let (suffix, unit) = (row.cell(4).to_uppercase(), row.cell(7));
    let minutes = row
        .cell(8)
        .parse()
        .ok()
        .filter(|minutes| 60_u32.is_multiple_of(*minutes));
    let minutes = minutes.ok_or_else(|| {
        fault(format!(
            "{} is not an interval length in minutes",
            quoted(row.cell(8))
        ))
    })?;
    let flow = match suffix.chars().next() {
        Some('E') => Some(Flow::Import),
        Some('N') => Some(Flow::Net),
        Some('B') => Some(Flow::Export),
        _ => None,
    };
    let energy = match (flow, EnergyUnit::named(unit)) {
        (Some(flow), Some(unit)) => Some((flow, unit)),
        (Some(_), None) => {
            return Err(fault(format!("{} is not a unit of energy", quoted(unit))));
        }
        (None, _) => {
            notes.tally(
                "A channel that is not import or export of active energy was skipped",
                row.line,
            );
            None
        }
    };
    let meter = channels
        .meter(row.cell(1))
        .map_err(|fault| fault.at(row.line))?;
    Ok(Nem12Channel {
        meter,
        suffix,
        minutes,
        line: row.line,
        energy,
    })
}

fn read_day(row: &TextRow, stream: &Nem12Channel, zone: &TimeZone) -> Result<Nem12Day> {
    let fault = |problem: String| FileFault::new(problem, FIX).at(row.line);
    let date =
        Date::strptime("%Y%m%d", row.cell(1)).and_then(|date| zone.to_timestamp(date.into()));
    let midnight = date
        .ok()
        .map(|at| at.as_second())
        .filter(|at| is_plausible(*at));
    let midnight =
        midnight.ok_or_else(|| fault(format!("{} is not a date", quoted(row.cell(1)))))?;
    let expected = (1_440 / stream.minutes) as usize;
    let found = row
        .cells()
        .skip(2)
        .take_while(|cell| quality(cell).is_none())
        .count();
    if found != expected {
        return Err(fault(format!(
            "the day has {found} interval values, but the {}-minute intervals declared on line {} call for {expected}",
            stream.minutes, stream.line
        )));
    }
    let flag = quality(row.cell(expected + 2));
    let flag =
        flag.ok_or_else(|| fault("the day has no quality flag, so it may be cut short".into()))?;
    let (seconds, scale) = (
        stream.minutes * 60,
        stream.energy.map_or(1.0, |(_, unit)| unit.scale),
    );
    let mut samples = Vec::with_capacity(expected);
    for (cell, at) in row
        .cells()
        .skip(2)
        .take(expected)
        .zip((midnight..).step_by(seconds as usize))
    {
        let value = Numbers::read_ungrouped(cell, row.line)?.map(|value| value * scale);
        samples.push(qualified(
            FileSample::new(at, seconds, value, row.line),
            flag,
        ));
    }
    Ok(Nem12Day {
        samples,
        unexplained: vec![flag == b'V'; expected],
    })
}

fn read_event(row: &TextRow, day: &mut Nem12Day) -> Result<()> {
    let number = |index| row.cell(index).parse::<usize>().ok();
    match (number(1), number(2), quality(row.cell(3))) {
        (Some(from @ 1..), Some(to), Some(flag))
            if from <= to && to <= day.samples.len() && flag != b'V' =>
        {
            for sample in &mut day.samples[from - 1..to] {
                *sample = qualified(*sample, flag);
            }
            day.unexplained[from - 1..to].fill(false);
            Ok(())
        }
        _ => {
            let problem = format!(
                "the 400 record must give intervals from 1 to {} and a quality",
                day.samples.len()
            );
            Err(FileFault::new(problem, FIX).at(row.line))
        }
    }
}

fn close(
    day: Option<Nem12Day>,
    stream: Option<&Nem12Channel>,
    channels: &mut Channels,
) -> Result<()> {
    let (
        Some(day),
        Some(
            stream @ Nem12Channel {
                energy: Some((flow, unit)),
                ..
            },
        ),
    ) = (day, stream)
    else {
        return Ok(());
    };
    if let Some(index) = day.unexplained.iter().position(|open| *open) {
        let problem = format!(
            "the day's quality varies, but no 400 record gives that of interval {}",
            index + 1
        );
        return Err(FileFault::new(problem, FIX).at(day.samples[0].line));
    }
    let measure = if unit.is_power {
        Measure::Power
    } else {
        Measure::Energy
    };
    let kind = ChannelKind {
        name: &stream.suffix,
        flow: *flow,
        measure,
        takes_turns: false,
        unit: unit.name,
    };
    day.samples
        .into_iter()
        .try_for_each(|sample| channels.push(stream.meter, kind, sample))
}

/// The flag of a quality method such as "A" or "S14".
fn quality(cell: &str) -> Option<u8> {
    let (flag, method) = cell.as_bytes().split_first()?;
    let flag = flag.to_ascii_uppercase();
    (b"AEFNSV".contains(&flag) && method.iter().all(u8::is_ascii_digit)).then_some(flag)
}

/// Applies a quality flag to a sample. A final substitute (F) will never be replaced, so it is not
/// marked as an estimate and a bill need not wait for it.
fn qualified(sample: FileSample, flag: u8) -> FileSample {
    FileSample {
        value: sample.value.filter(|_| flag != b'N'),
        estimated: matches!(flag, b'E' | b'S'),
        ..sample
    }
}
