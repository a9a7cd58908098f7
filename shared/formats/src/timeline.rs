//! Puts one channel's samples in order of time, whatever the order and repetition of its rows.

mod clock_changes;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::error::{FileFault, Result};
use crate::notes::Notes;
pub use clock_changes::skipped_time;
use clock_changes::{check_skipped_hour, tell_passes_apart};

/// The most values in a file, unless it is large.
const MAX_SAMPLES: usize = 20_000_000;
/// A large file may hold a value for this many of its bytes, up to `MAX_SAMPLES_OF_LARGE_FILE`.
const BYTES_FOR_A_SAMPLE: usize = 2;
const MAX_SAMPLES_OF_LARGE_FILE: usize = 150_000_000;
/// The most values that may be filled in between those that a file writes, unless it writes more.
/// This keeps a tiny file from taking much memory.
const MAX_FILLED_SAMPLES: usize = 4_000_000;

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
    /// Whether the local time lies in the hour that the clock skips, and was moved an hour on.
    pub is_skipped: bool,
    pub estimated: bool,
}

/// Counts a file's samples against the limit.
#[derive(Debug)]
pub struct SampleLimit {
    most: usize,
    written: usize,
    filled: usize,
}

impl FileSample {
    pub fn new(at: i64, seconds: u32, value: Option<f64>, line: u32) -> Self {
        Self {
            at,
            seconds,
            value,
            line,
            repeat: 0,
            is_skipped: false,
            estimated: false,
        }
    }

    pub fn end(&self) -> i64 {
        self.at + i64::from(self.seconds)
    }
}

impl SampleLimit {
    /// The limit for a file of this size, as it was given and not as it unpacks.
    pub fn for_file(bytes: usize) -> Self {
        let most = (bytes / BYTES_FOR_A_SAMPLE).clamp(MAX_SAMPLES, MAX_SAMPLES_OF_LARGE_FILE);
        Self {
            most,
            written: 0,
            filled: 0,
        }
    }

    /// Counts values that the file writes.
    pub fn spend(&mut self, samples: usize) -> Result<()> {
        self.check_room(samples)?;
        self.written += samples;
        Ok(())
    }

    /// Refuses a file that is about to write more values than there is room for.
    pub fn check_room(&self, samples: usize) -> Result<()> {
        if self.written.saturating_add(samples) > self.most {
            return Err(too_many(self.most, "values"));
        }
        Ok(())
    }

    /// Counts values that are worked out between the written ones.
    pub fn fill(&mut self, samples: usize) -> Result<()> {
        self.filled = self.filled.saturating_add(samples);
        let most = MAX_FILLED_SAMPLES.max(self.written);
        if self.filled > most {
            return Err(too_many(most, "values filled in between its own"));
        }
        Ok(())
    }
}

impl Default for SampleLimit {
    fn default() -> Self {
        Self::for_file(0)
    }
}

fn too_many(most: usize, what: &str) -> FileFault {
    FileFault::new(
        format!(
            "it comes to more than the limit of {} million {what}",
            most / 1_000_000
        ),
        "Split it into shorter periods",
    )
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
    follow_clock_changes(samples, zone, notes)?;
    keep_one_for_each_instant(samples, subject, zone, notes)
}

/// Settles the instants of the samples around a clock change. They must still be in the file's order.
pub fn follow_clock_changes(
    samples: &mut [FileSample],
    zone: &TimeZone,
    notes: &mut Notes,
) -> Result<()> {
    if samples.iter().any(|sample| sample.is_skipped) {
        check_skipped_hour(samples, zone, notes)?;
    }
    if samples.iter().any(|sample| sample.repeat > 0) {
        tell_passes_apart(samples, notes)?;
    }
    Ok(())
}

/// Sorts the samples, and refuses two different values for one instant.
pub fn keep_one_for_each_instant(
    samples: &mut Vec<FileSample>,
    subject: &str,
    zone: &TimeZone,
    notes: &mut Notes,
) -> Result<()> {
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
