//! A home's past days, from the intervals of its meters.

use wattcommons_forecast::PastDay;
use wattcommons_formats::{Interval, lay};
use wattcommons_model::{Day, Wh};

use crate::calendar::Calendar;

/// Returns up to `most` days with readings that start before the instant `before`, from the latest back.
pub(crate) fn past_days(
    meters: &[&[Interval]],
    mut before: i64,
    most: usize,
    calendar: &Calendar,
) -> Vec<PastDay> {
    let mut days = Vec::new();
    while days.len() < most {
        let latest = |intervals: &&[Interval]| {
            let earlier = intervals.partition_point(|it| it.start.as_second() < before);
            intervals[..earlier].last().map(Interval::end_second)
        };
        let Some(end) = meters.iter().filter_map(latest).max() else {
            break;
        };
        let last_second = end.min(before) - 1;
        let date = calendar.date_at(last_second);
        let Ok(day) = calendar.day(date) else {
            // A past day is skipped if long slots do not fit it, as can happen when the clocks
            // change.
            match date.to_zoned_datetime(calendar.zone().clone()) {
                Ok(midnight) => before = midnight.timestamp().as_second().min(last_second),
                Err(_) => break,
            }
            continue;
        };
        before = day.slot_start(0).as_second().min(last_second);
        let energy = summed(meters, &day);
        if energy.iter().any(Option::is_some) {
            days.push(PastDay {
                day,
                energy,
                outdoor_c: None,
            });
        }
    }
    days
}

/// Adds up the meters. A slot is unknown if a meter lacks it, unless that meter never ran beside those
/// that have it, as when one replaced the other.
pub(crate) fn summed(meters: &[&[Interval]], day: &Day) -> Vec<Option<Wh>> {
    let laid: Vec<_> = meters.iter().map(|it| lay(it, day)).collect();
    let ends_before = |a: usize, b: usize| {
        let ends = meters[a].last().zip(meters[b].first());
        ends.is_none_or(|(last, first)| last.end_second() <= first.start.as_second())
    };
    let slot = |slot: usize| {
        let with = |is_read| {
            let laid = &laid;
            (0..meters.len()).filter(move |at| laid[*at][slot].is_some() == is_read)
        };
        let is_apart = |a| with(true).all(|b| ends_before(a, b) || ends_before(b, a));
        let read = laid.iter().filter_map(|it| Some(it[slot]?.energy));
        read.reduce(|a, b| a + b)
            .filter(|_| with(false).all(is_apart))
    };
    (0..day.slots()).map(slot).collect()
}

/// Moves a value for each slot of `from` onto the same local times of `to`.
pub(crate) fn by_clock<T: Copy>(values: &[T], from: &Day, to: &Day) -> Vec<T> {
    if from.slots() == to.slots() {
        return values.to_vec();
    }
    let same = |slot| (0..from.slots()).find(|it| from.clock(*it) >= to.clock(slot));
    let value = |slot| values[same(slot).unwrap_or(from.slots() - 1)];
    (0..to.slots()).map(value).collect()
}
