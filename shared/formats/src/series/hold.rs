//! How long each value of a series holds.

use jiff::tz::TimeZone;

use super::LONGEST_GAP;
use crate::timeline::{self, FileSample};

const HOUR: i64 = 3_600;

/// Returns the `later` samples, with those parts of the `earlier` ones that they leave free.
pub fn overlay(earlier: &[FileSample], later: &[FileSample]) -> Vec<FileSample> {
    let mut all = later.to_vec();
    for old in earlier {
        let mut from = old.at;
        let over = later[later.partition_point(|new| new.end() <= old.at)..].iter();
        let covered = over
            .take_while(|new| new.at < old.end())
            .map(|new| (new.at, new.end()));
        for (until, next) in covered.chain([(old.end(), old.end())]) {
            if from < until {
                all.push(FileSample {
                    at: from,
                    seconds: (until - from) as u32,
                    ..*old
                });
            }
            from = next;
        }
    }
    all.sort_by_key(|sample| sample.at);
    all
}

/// Gives each sample a length, so that its value holds until the next stamp. In a feed with a
/// steady step, the last value and any value before a gap of over a day hold for one step. In a
/// list of changes, such as a tariff's, the last value holds to the end of its day.
pub fn hold(samples: &mut [FileSample], marks_end: bool, given: Option<i64>, zone: &TimeZone) {
    let mut distances: Vec<_> = samples
        .windows(2)
        .map(|pair| pair[1].at - pair[0].at)
        .collect();
    if marks_end {
        distances.reverse();
        samples.reverse();
    }
    let short = distances
        .iter()
        .filter(|distance| HOUR % **distance == 0)
        .count();
    let is_feed = short > 0 && short * 2 >= distances.len();
    let is_even = distances.len() > 1 && distances.iter().all(|it| *it == distances[0]);
    let shortest = distances
        .iter()
        .copied()
        .min()
        .filter(|_| is_feed || is_even || marks_end);
    for (index, sample) in samples.iter_mut().enumerate() {
        // A feed that has turned from quarter-hours to hours ends with an hour.
        let steady = match distances[..index] {
            [.., a, b, c] if a == b && b == c && b <= HOUR => Some(c),
            _ => shortest,
        };
        let seconds = match (distances.get(index), given.or(steady)) {
            (Some(next), Some(step)) if *next > LONGEST_GAP || given.is_some() => step.min(*next),
            (Some(next), _) => *next,
            (None, Some(step)) => step,
            (None, None) if marks_end => HOUR,
            (None, None) => rest_of_day(sample.at, zone).unwrap_or(HOUR),
        };
        sample.seconds = seconds.try_into().unwrap_or(u32::MAX);
        if marks_end {
            sample.at -= i64::from(sample.seconds);
        }
    }
    if marks_end {
        samples.reverse();
    }
}

fn rest_of_day(at: i64, zone: &TimeZone) -> Option<i64> {
    let tomorrow = zone
        .to_datetime(timeline::timestamp(at))
        .date()
        .tomorrow()
        .ok()?;
    Some(zone.to_timestamp(tomorrow.into()).ok()?.as_second() - at)
}
