//! A forecast from past readings: the mean of the latest days, by local clock time.

use wattcommons_forecast::{HistoryGap, RecentMean};
use wattcommons_formats::{Interval, lay};
use wattcommons_model::{Day, Wh};

use crate::calendar::Calendar;
use crate::known::PastPlans;

pub(crate) fn mean(
    intervals: &[Interval],
    day: &Day,
    calendar: &Calendar,
    past_plans: Option<PastPlans<'_>>,
) -> Result<Vec<Wh>, HistoryGap> {
    let mut mean = RecentMean::new(day);
    let mut before = day.slot_start(0).as_second();
    while !mean.has_enough() {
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
        let planned = past_plans.and_then(|plans| plans(date));
        let planned = planned.filter(|energy| energy.len() == past.slots());
        let devices = |slot: usize| planned.as_ref().map_or(Wh(0), |energy| energy[slot]);
        let readings = lay(intervals, &past).into_iter().enumerate();
        mean.add(
            &past,
            readings.map(|(slot, it)| Some(it?.energy - devices(slot))),
        );
        before = past.slot_start(0).as_second().min(last_second);
    }
    mean.forecast()
}
