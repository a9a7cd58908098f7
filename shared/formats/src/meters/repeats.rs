//! Energy that a file gives more than once: in a later delivery, or in a total among the rows.

use std::cmp::Reverse;

use super::channel::{Channel, Measure};
use crate::notes::Notes;
use crate::timeline::FileSample;

/// Keeps only the latest delivery of each time. `deliveries` says when each line came.
pub fn keep_latest_delivery(channel: &mut Channel, deliveries: &[(u32, i64)], notes: &mut Notes) {
    if deliveries.is_empty() {
        return;
    }
    let delivered = |sample: &FileSample| {
        let found = deliveries.binary_search_by_key(&sample.line, |(line, _)| *line);
        found.ok().map(|index| deliveries[index].1)
    };
    channel
        .samples
        .sort_by_cached_key(|it| (it.at, it.seconds, Reverse(delivered(it))));
    channel.samples.dedup_by(|older, kept| {
        let is_same_time = (older.at, older.seconds) == (kept.at, kept.seconds);
        let is_replaced =
            is_same_time && delivered(older).is_some_and(|it| Some(it) < delivered(kept));
        if is_replaced {
            notes.tally(
                "A value that a later delivery replaces was skipped",
                older.line,
            );
        }
        is_replaced
    });
}

/// Drops each interval that holds two or more shorter ones, as a day's total among its hours does.
pub fn keep_finest(channel: &mut Channel, notes: &mut Notes) {
    let samples = &mut channel.samples;
    if samples
        .windows(2)
        .all(|pair| pair[0].seconds == pair[1].seconds)
    {
        return;
    }
    samples.sort_by_key(|sample| (sample.at, Reverse(sample.seconds)));
    // The samples are visited from the last to the first. `sums` holds the seconds and the energy of
    // the first n that were kept.
    let (mut kept, mut sums) = (Vec::<FileSample>::new(), vec![(0_i64, 0.0)]);
    for sample in samples.drain(..).rev() {
        let inside = &kept[kept.partition_point(|it| it.at >= sample.end())..];
        let is_part = |it: &FileSample| it.seconds < sample.seconds && it.end() <= sample.end();
        let (seconds, energy) = sums[kept.len()];
        if let [last, .., first] = inside
            && is_part(first)
            && is_part(last)
        {
            let (later_seconds, later_energy) = sums[kept.len() - inside.len()];
            let is_whole = channel.measure == Measure::Energy
                && seconds - later_seconds == i64::from(sample.seconds);
            let differs =
                |total: f64| (energy - later_energy - total).abs() > 10.0 + total.abs() * 0.02;
            if is_whole && sample.value.is_some_and(differs) {
                notes.caution(
                    "A total among the rows differs from the sum of its parts. The parts were read",
                );
            }
            notes.tally("A total of shorter intervals was skipped", sample.line);
            continue;
        }
        sums.push((
            seconds + i64::from(sample.seconds),
            energy + sample.value.unwrap_or(0.0),
        ));
        kept.push(sample);
    }
    kept.reverse();
    *samples = kept;
}
