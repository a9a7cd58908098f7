//! A forecast from past readings: the mean of the latest days, by local clock time.

use wattcommons_formats::{Interval, lay};
use wattcommons_model::{Day, TimeOfDay, Wh};

use crate::calendar::Calendar;
use crate::known::PastPlans;

pub(crate) const DAYS: usize = 7;

/// Why a meter's history gives no forecast.
pub(crate) enum HistoryGap {
    NoEarlierReadings,
    /// None of the days has a reading at this time.
    Time(TimeOfDay),
}

pub(crate) fn mean(
    intervals: &[Interval],
    day: &Day,
    calendar: &Calendar,
    past_plans: Option<PastPlans<'_>>,
) -> Result<Vec<Wh>, HistoryGap> {
    let position = |day: &Day, slot| usize::from(day.clock(slot).minutes()) / minutes(day);
    let mut sums = vec![(0_i128, 0_i128); 1440 / minutes(day)];
    let mut days = 0;
    let mut before = day.slot_start(0).as_second();
    while days < DAYS {
        let earlier = intervals.partition_point(|interval| interval.start.as_second() < before);
        let Some(latest) = intervals[..earlier].last() else {
            break;
        };
        let last_second = latest.end_second().min(before) - 1;
        let date = calendar.date_at(last_second);
        let Ok(past) = calendar.day(date) else {
            // A past day is skipped if long slots do not fit it, as can happen when the clocks
            // change.
            match date.to_zoned_datetime(calendar.zone().clone()) {
                Ok(midnight) => before = midnight.timestamp().as_second().min(last_second),
                Err(_) => break,
            }
            continue;
        };
        let readings = lay(intervals, &past);
        days += usize::from(readings.iter().any(Option::is_some));
        let planned = past_plans.and_then(|plans| plans(date));
        let planned = planned.filter(|energy| energy.len() == past.slots());
        for (slot, reading) in readings.into_iter().enumerate() {
            if let Some(reading) = reading {
                let (sum, count) = &mut sums[position(&past, slot)];
                let devices = planned.as_ref().map_or(Wh(0), |energy| energy[slot]);
                *sum += i128::from((reading.energy - devices).0);
                *count += 1;
            }
        }
        before = past.slot_start(0).as_second().min(last_second);
    }
    if days == 0 {
        return Err(HistoryGap::NoEarlierReadings);
    }
    (0..day.slots())
        .map(|slot| match sums[position(day, slot)] {
            (_, 0) => Err(HistoryGap::Time(day.clock(slot))),
            (sum, count) => Ok(Wh((2 * sum + count).div_euclid(2 * count) as i64)),
        })
        .collect()
}

fn minutes(day: &Day) -> usize {
    day.slot_minutes() as usize
}
