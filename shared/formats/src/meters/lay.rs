//! Converts a meter's intervals into readings for a day's slots.

use wattcommons_model::{Day, Gross, Quality, Reading, Wh};

use super::Interval;

/// Returns a reading for each slot that the intervals wholly cover, and `None` for the others. The
/// intervals must be sorted and must not overlap. A longer interval is split evenly in whole Wh,
/// and shorter ones are summed.
pub fn lay(intervals: &[Interval], day: &Day) -> Vec<Option<Reading>> {
    let slots = lay_gross(intervals, day).into_iter();
    slots.map(|reading| reading.map(Reading::net)).collect()
}

/// Works like [`lay`], but keeps import and export apart.
pub fn lay_gross(intervals: &[Interval], day: &Day) -> Vec<Option<Reading<Gross>>> {
    let midnight = day.slot_start(0).as_second();
    let length = i64::from(day.slot_minutes()) * 60;
    let seconds = |interval: &Interval| match interval.seconds {
        0 if (interval.start.as_second() - midnight) % length == 0 => length,
        seconds => i64::from(seconds),
    };
    let end = |interval: &Interval| interval.start.as_second() + seconds(interval);
    let mut rest = &intervals[intervals.partition_point(|interval| end(interval) <= midnight)..];
    (0..day.slots() as i64)
        .map(|slot| {
            let (from, to) = (midnight + slot * length, midnight + (slot + 1) * length);
            while rest.first().is_some_and(|interval| end(interval) <= from) {
                rest = &rest[1..];
            }
            let (mut covered, mut energy, mut quality) = (0, 0_i64, Quality::Actual);
            let (mut export, mut is_sure) = (0_i64, true);
            for interval in rest.iter().take_while(|it| it.start.as_second() < to) {
                let start = interval.start.as_second();
                let (from, to) = (from.max(start) - start, to.min(end(interval)) - start);
                let inside = |whole| {
                    part(whole, to, seconds(interval)) - part(whole, from, seconds(interval))
                };
                // A reading of unknown length inside the slot leaves the whole slot in doubt.
                is_sure &= to > from;
                covered += to - from;
                energy = energy.saturating_add(inside(interval.energy));
                export = export
                    .saturating_add(inside(Gross::of(interval.energy, interval.export).export));
                if interval.estimated {
                    quality = Quality::Estimated;
                }
            }
            let energy = Gross::of(Wh(energy), Wh(export));
            (covered == length && is_sure).then_some(Reading { energy, quality })
        })
        .collect()
}

/// Returns the energy of an interval's first `elapsed` seconds. A slot's share is the difference of
/// two such values, so the shares add up to the whole even when they fall on different days.
pub(super) fn part(energy: Wh, elapsed: i64, seconds: i64) -> i64 {
    (i128::from(energy.0) * i128::from(elapsed) / i128::from(seconds.max(1))) as i64
}
