//! Lays a meter's intervals onto a day's slots.

use wattcommons_model::{Day, Quality, Reading, Wh};

use super::Interval;

/// One reading for each slot that the intervals wholly cover. They must be sorted and must not
/// overlap. A longer interval is split evenly in whole Wh, and shorter ones are summed.
pub fn lay(intervals: &[Interval], day: &Day) -> Vec<Option<Reading>> {
    let midnight = day.slot_start(0).as_second();
    let length = i64::from(day.slot_minutes()) * 60;
    let mut rest = &intervals[intervals.partition_point(|interval| end(interval) <= midnight)..];
    (0..day.slots() as i64)
        .map(|slot| {
            let (from, to) = (midnight + slot * length, midnight + (slot + 1) * length);
            while rest.first().is_some_and(|interval| end(interval) <= from) {
                rest = &rest[1..];
            }
            let (mut covered, mut energy, mut quality) = (0, 0_i64, Quality::Actual);
            for interval in rest.iter().take_while(|it| it.start.as_second() < to) {
                let start = interval.start.as_second();
                let (from, to) = (from.max(start) - start, to.min(end(interval)) - start);
                covered += to - from;
                energy = energy.saturating_add(used_by(interval, to) - used_by(interval, from));
                if interval.estimated {
                    quality = Quality::Estimated;
                }
            }
            let energy = Wh(energy);
            (covered == length).then_some(Reading { energy, quality })
        })
        .collect()
}

fn end(interval: &Interval) -> i64 {
    interval.start.as_second() + i64::from(interval.seconds)
}

/// The energy of an interval's first `seconds`. Parts are differences of this, so they add up
/// to the whole even when they fall on different days.
fn used_by(interval: &Interval, seconds: i64) -> i64 {
    let share = i128::from(interval.energy.0) * i128::from(seconds);
    (share / i128::from(interval.seconds.max(1))) as i64
}
