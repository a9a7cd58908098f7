//! Works out how long intervals are, in files that give only one time for each.
//!
//! An unusually long distance between two rows is taken as a gap, unless it repeats often enough to
//! be a change of resolution.

use jiff::tz::TimeZone;

use super::channel::{Channel, Channels, Measure};
use crate::Mapping;
use crate::error::{FileFault, Result, option};
use crate::notes::Notes;
use crate::timeline::{FileSample, timestamp};

const HOUR: i64 = 3_600;
const DAY: i64 = 86_400;
/// This many equal distances in a row are a change of resolution.
const RUN: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct RowSpacing {
    seconds: i64,
    /// Whether the step occurs too often to come from a few readings that happen to be this far
    /// apart.
    is_firm: bool,
}

pub fn fill(all: &mut Channels, mapping: &Mapping, notes: &mut Notes) -> Result<()> {
    let (zone, marks_end, side_is_open) = (&all.zone, all.marks_end, all.side_is_open);
    let channels = all.meters.iter_mut().flat_map(|meter| &mut meter.channels);
    let mut open: Vec<_> = channels
        .filter(|channel| channel.samples.iter().any(|sample| sample.seconds == 0))
        .collect();
    let given = mapping.interval_seconds()?.map(|seconds| RowSpacing {
        seconds,
        is_firm: true,
    });
    let steps = open.iter().map(|channel| match given {
        Some(_) => Ok(given),
        None => step_of(channel, zone),
    });
    let steps = steps.collect::<Result<Vec<_>>>()?;
    let finest = steps.iter().flatten().min().copied();
    for (channel, own) in open.iter_mut().zip(steps) {
        let first_line = channel.samples[0].line;
        let Some(step) = own.filter(|step| step.is_firm).or(finest) else {
            if marks_end || channel.measure == Measure::Power {
                return Err(unknown_length(channel, "has too few rows").at(first_line));
            }
            notes.tally(
                "Readings too few to show their length each fill one slot",
                first_line,
            );
            continue;
        };
        if side_is_open && looks_stamped_at_end(&channel.samples, step.seconds, zone) {
            notes.caution(format!(
                "Times run from just after midnight to midnight: if they mark ends, set {} to end",
                crate::error::option("stamps")
            ));
        }
        // Mirroring the samples in time turns end stamps into start stamps, so `assign` can handle
        // both.
        let mirror = |samples: &mut [FileSample]| {
            samples.reverse();
            samples.iter_mut().for_each(|sample| sample.at = -sample.at);
        };
        if marks_end {
            mirror(&mut channel.samples);
        }
        assign(&mut channel.samples, step.seconds, given.is_none(), notes);
        if marks_end {
            mirror(&mut channel.samples);
        }
        for sample in &mut channel.samples {
            if step.seconds == DAY {
                sample.seconds = day_length(sample.at, marks_end, zone);
            }
            if marks_end {
                sample.at -= i64::from(sample.seconds);
            }
        }
    }
    Ok(())
}

/// Returns the channel's regular step, or `None` if its rows could be scattered readings of any
/// length.
fn step_of(channel: &Channel, zone: &TimeZone) -> Result<Option<RowSpacing>> {
    let samples = &channel.samples;
    let distances = || samples.windows(2).map(|pair| pair[1].at - pair[0].at);
    let Some(shortest) = samples
        .windows(2)
        .min_by_key(|pair| pair[1].at - pair[0].at)
    else {
        return Ok(None);
    };
    let seconds = shortest[1].at - shortest[0].at;
    let is_firm = distances().filter(|distance| *distance == seconds).count() >= 3;
    let step = RowSpacing { seconds, is_firm };
    if seconds >= DAY - HOUR && samples.iter().all(|it| since_midnight(it.at, zone) == 0) {
        return match seconds <= DAY + HOUR {
            true => Ok(Some(RowSpacing {
                seconds: DAY,
                ..step
            })),
            false => Err(unknown_length(channel, "has rows too far apart").at(shortest[1].line)),
        };
    }
    if distances().all(|distance| distance % seconds == 0) {
        let fills_day = DAY % seconds == 0
            && seconds * samples.len() as i64 >= DAY
            && since_midnight(samples[0].at, zone) % seconds == 0;
        if HOUR % seconds == 0 || fills_day {
            return Ok(Some(step));
        }
    } else if is_firm && HOUR % seconds == 0 && distances().all(|distance| distance % 300 == 0) {
        return Ok(Some(step));
    }
    match samples
        .windows(2)
        .find(|pair| (pair[1].at - pair[0].at) % 300 != 0)
    {
        None => Ok(None),
        Some(pair) => Err(FileFault::new(
            format!("the times of {} are not evenly spaced", channel.subject),
            format!(
                "Correct them, or if these are readings of a register, set {}",
                option("cumulative")
            ),
        )
        .at(pair[1].line)),
    }
}

fn assign(samples: &mut [FileSample], step: i64, may_change: bool, notes: &mut Notes) {
    let distances: Vec<_> = samples
        .windows(2)
        .map(|pair| pair[1].at - pair[0].at)
        .collect();
    let (mut index, mut length) = (0, step);
    for run in distances.chunk_by(|a, b| a == b) {
        let distance = run[0];
        if may_change && distance > step && HOUR % distance == 0 && run.len() >= RUN {
            if length != distance {
                notes.tally("The intervals change their length", samples[index].line);
            }
            length = distance;
        } else if distance % length != 0 {
            length = step;
        }
        for sample in &mut samples[index..index + run.len()] {
            sample.seconds = length as u32;
        }
        index += run.len();
    }
    samples[index].seconds = length as u32;
}

fn looks_stamped_at_end(samples: &[FileSample], step: i64, zone: &TimeZone) -> bool {
    let clock = |sample: Option<&FileSample>| sample.map(|it| since_midnight(it.at, zone));
    clock(samples.first()) == Some(step) && clock(samples.last()) == Some(0)
}

fn since_midnight(at: i64, zone: &TimeZone) -> i64 {
    (at + offset(at, zone)).rem_euclid(DAY)
}

/// The length of the day that starts or ends at an instant.
fn day_length(at: i64, ends: bool, zone: &TimeZone) -> u32 {
    let start = if ends { at - DAY } else { at };
    (DAY + offset(start, zone) - offset(start + DAY, zone)) as u32
}

fn offset(at: i64, zone: &TimeZone) -> i64 {
    zone.to_offset(timestamp(at)).seconds().into()
}

fn unknown_length(channel: &Channel, why: &str) -> FileFault {
    FileFault::new(
        format!(
            "{} {why} to show how long its intervals are",
            channel.subject
        ),
        format!(
            "Add a column of end times, or set {}",
            option("interval_minutes")
        ),
    )
}
