//! Samples whose local time the clock skips in spring, or passes twice in autumn.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::tz::TimeZone;

use super::FileSample;
use crate::error::{FileFault, Result, option};
use crate::notes::Notes;

const HOUR: i64 = 3_600;

/// The error for a value at a time that does not exist.
pub fn skipped_time(zone: &TimeZone, line: u32) -> FileFault {
    FileFault::new(
        format!("the time does not exist in {}, as the clock skips it", zone.iana_name().unwrap_or("the zone")),
        format!(
            "If the file keeps UTC or winter time, set {}; if it marks the ends of intervals, set {}",
            option("file_zone"),
            option("stamps")
        ),
    )
    .at(line)
}

/// Some portals label the hour after spring's change by the old clock, so that the rows run 1:00,
/// 2:00, 4:00. That is accepted only if no other row claims the hour, and the next hour follows.
pub(super) fn check_skipped_hour(
    samples: &[FileSample],
    zone: &TimeZone,
    notes: &mut Notes,
) -> Result<()> {
    let hour = |sample: &FileSample| sample.at.div_euclid(HOUR);
    let others = samples.iter().filter(|it| !it.is_skipped);
    let hours: BTreeSet<_> = others.map(hour).collect();
    for sample in samples.iter().filter(|it| it.is_skipped) {
        if hours.contains(&hour(sample)) || !hours.contains(&(hour(sample) + 1)) {
            return Err(skipped_time(zone, sample.line));
        }
        notes.tally(
            "A time that the clock skips was read as the hour after it, which has no row",
            sample.line,
        );
    }
    Ok(())
}

/// Assigns each sample in the hour that repeats in autumn to the first or the second pass, which
/// only the order of the rows can show. Files run forwards or backwards, with the passes one after
/// the other or interleaved.
pub(super) fn tell_passes_apart(samples: &mut [FileSample], notes: &mut Notes) -> Result<()> {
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
