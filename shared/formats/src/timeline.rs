//! Puts one channel's samples in order of time, whatever the order and repetition of its rows.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::error::{FileFault, Result, option};
use crate::notes::Notes;

/// The most values that one file may hold or expand to.
const MAX_SAMPLES: usize = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FileSample {
    /// The sample's time, in Unix seconds.
    pub at: i64,
    /// The sample's length, which is zero until it is known.
    pub seconds: u32,
    /// The value, or `None` where the file has a row but no value.
    pub value: Option<f64>,
    pub line: u32,
    /// For a local time that the clock passes twice, the seconds from `at` to the second pass.
    pub repeat: u16,
    pub estimated: bool,
}

/// Counts a file's samples against the limit.
#[derive(Debug, Default)]
pub struct SampleLimit(usize);

impl FileSample {
    pub fn new(at: i64, seconds: u32, value: Option<f64>, line: u32) -> Self {
        Self {
            at,
            seconds,
            value,
            line,
            repeat: 0,
            estimated: false,
        }
    }

    pub fn end(&self) -> i64 {
        self.at + i64::from(self.seconds)
    }
}

impl SampleLimit {
    pub fn spend(&mut self, samples: usize) -> Result<()> {
        self.0 = self.0.saturating_add(samples);
        if self.0 > MAX_SAMPLES {
            return Err(FileFault::new(
                format!(
                    "it comes to more than the limit of {} million values",
                    MAX_SAMPLES / 1_000_000
                ),
                "Split it into shorter periods",
            ));
        }
        Ok(())
    }
}

/// Whether Unix seconds fall in the years 1900 to 2200, which keeps all later arithmetic safe.
pub fn is_plausible(at: i64) -> bool {
    (-2_208_988_800..7_289_654_400).contains(&at)
}

pub fn timestamp(at: i64) -> Timestamp {
    Timestamp::from_second(at).unwrap_or(Timestamp::MAX)
}

pub fn local_text(at: i64, zone: &TimeZone) -> String {
    let instant = timestamp(at);
    instant
        .display_with_offset(zone.to_offset(instant))
        .to_string()
}

/// Sorts the samples and keeps one for each instant. `subject` names them in an error.
pub fn put_in_order(
    samples: &mut Vec<FileSample>,
    subject: &str,
    zone: &TimeZone,
    notes: &mut Notes,
) -> Result<()> {
    if samples.iter().any(|sample| sample.repeat > 0) {
        tell_passes_apart(samples, notes)?;
    }
    samples.sort_by_key(|sample| sample.at);
    let mut clash = None;
    samples.dedup_by(|later, kept| {
        if later.at != kept.at {
            return false;
        }
        match (kept.value, later.value) {
            (_, None) => {}
            (None, _) => *kept = *later,
            (first, second) if first == second && kept.seconds == later.seconds => {
                kept.estimated &= later.estimated;
                notes.tally("A repeated value was counted once", later.line);
            }
            _ => clash = clash.or(Some((*kept, *later))),
        }
        true
    });
    match clash {
        Some((first, second)) => Err(conflict(&first, &second, subject, zone)),
        None => Ok(()),
    }
}

/// Checks samples that are in order and have their lengths.
pub fn check_overlaps(samples: &[FileSample], subject: &str, zone: &TimeZone) -> Result<()> {
    let valued = || samples.iter().filter(|sample| sample.value.is_some());
    match valued()
        .zip(valued().skip(1))
        .find(|(first, second)| first.end() > second.at)
    {
        Some((first, second)) => Err(conflict(first, second, subject, zone)),
        None => Ok(()),
    }
}

fn conflict(first: &FileSample, second: &FileSample, subject: &str, zone: &TimeZone) -> FileFault {
    let (earlier, later) = (first.line.min(second.line), first.line.max(second.line));
    let (what, fix) = match first.at == second.at && first.seconds == second.seconds {
        true => ("two different values", "Remove the wrong one"),
        false => ("overlapping intervals", "Correct their times or lengths"),
    };
    let time = local_text(second.at, zone);
    FileFault::new(
        format!("{subject} has {what} at {time}, here and on line {earlier}"),
        fix,
    )
    .at(later)
}

/// Assigns each sample in the hour that repeats in autumn to the first or the second pass, which
/// only the order of the rows can show. Files run forwards or backwards, with the passes one after
/// the other or interleaved.
fn tell_passes_apart(samples: &mut [FileSample], notes: &mut Notes) -> Result<()> {
    let plain = || {
        samples
            .iter()
            .filter(|sample| sample.repeat == 0)
            .map(|sample| sample.at)
    };
    let steps = || plain().zip(plain().skip(1));
    let forwards = steps().filter(|(from, to)| from < to).count();
    let backwards = steps().filter(|(from, to)| from > to).count();
    let shuffled = forwards.min(backwards) > 2.max(forwards.max(backwards) / 4);
    // A file of little more than the repeated hour shows its direction only by its two ends.
    let ends_earlier = samples.last().map(|it| it.at) < samples.first().map(|it| it.at);
    if backwards > forwards || (backwards == forwards && ends_earlier) {
        samples.reverse();
    }
    // For each repeated local time, `seen` holds its first value, how often it occurs, and whether
    // any of its values differ.
    let mut seen = HashMap::<i64, (Option<f64>, usize, bool)>::new();
    for sample in samples.iter().filter(|sample| sample.repeat > 0) {
        let (first, count, differs) = seen.entry(sample.at).or_insert((sample.value, 0, false));
        *count += 1;
        *differs |= *first != sample.value;
        if *differs && shuffled {
            return Err(FileFault::new(
                "this time occurs twice as the clock goes back, and the rows are too far out of order to say which is which",
                format!("Sort the rows, give the times offsets, or set {}", option("file_zone")),
            )
            .at(sample.line));
        }
    }
    // For each night, the latest time so far and whether the clock has gone back.
    let mut nights = BTreeMap::<i64, (i64, bool)>::new();
    for sample in samples.iter_mut().filter(|sample| sample.repeat > 0) {
        let near = nights.range(sample.at - 86_400..sample.at + 86_400).next();
        let night = near.map_or(sample.at, |(night, _)| *night);
        let (latest, gone_back) = nights.entry(night).or_insert((i64::MIN, false));
        *gone_back |= sample.at <= *latest && !shuffled;
        *latest = sample.at;
        let second = FileSample {
            at: sample.at + i64::from(sample.repeat),
            ..*sample
        };
        match seen.get_mut(&sample.at) {
            Some((first, _, true)) if *first != sample.value => *sample = second,
            Some((_, 1, _)) if *gone_back => *sample = second,
            Some((_, 1, _)) => notes.tally(
                "A time in the repeated hour of autumn occurs once, and was put in the first pass",
                sample.line,
            ),
            // If both passes have the same value, the first row stays in the first pass and the
            // later rows move to the second.
            Some((_, count @ 2.., false)) => *count = 0,
            Some((_, 0, false)) => *sample = second,
            _ => {}
        }
    }
    Ok(())
}
