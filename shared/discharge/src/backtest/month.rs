//! The figures that are estimated from a month of records: θ, a threshold, and how often each
//! trigger fires.

use wattcommons_model::discharge::{Signal, Trigger};
use wattcommons_model::{Rate, Window};

use super::RecordedDay;

/// θ for a time of day is the mean price over the times that are less than this many minutes away.
const SMOOTHING_MINUTES: u32 = 60;

pub struct RecordedMonth<'a> {
    pub days: &'a [RecordedDay],
    window: Window,
    /// The estimated θ for each slot of a day on which the clock does not change.
    theta: Vec<Rate>,
    mean_price: Rate,
}

/// One slot inside the window, with its signal, its θ, and whether the trigger fires.
pub struct WindowSlot {
    pub signal: Signal,
    pub theta: Rate,
    pub fires: bool,
}

impl<'a> RecordedMonth<'a> {
    /// Estimates θ and the mean price from `days`, which must not be empty.
    pub fn new(days: &'a [RecordedDay], window: Window) -> Self {
        let minutes = days[0].day.slot_minutes();
        let mut prices = vec![Vec::new(); (1440 / minutes) as usize];
        for observed in days {
            for (slot, signal) in observed.signals.iter().enumerate() {
                prices[time_of_day(observed, slot)].extend(signal.price);
            }
        }
        let mean_price = mean(prices.iter().flatten().copied()).unwrap_or_default();
        let means: Vec<_> = (prices.into_iter().map(|it| mean(it.into_iter()))).collect();
        let reach = ((SMOOTHING_MINUTES - 1) / minutes) as usize;
        let smoothed = |time: usize| {
            let near = &means[time.saturating_sub(reach)..means.len().min(time + reach + 1)];
            let theta = mean(near.iter().flatten().copied()).unwrap_or(mean_price);
            theta.max(Rate(0))
        };
        Self {
            days,
            window,
            theta: (0..means.len()).map(smoothed).collect(),
            mean_price,
        }
    }

    pub fn hours(&self) -> f64 {
        let hours = |RecordedDay { day, .. }: &RecordedDay| {
            let inside = day.within(self.window).into_iter().filter(|it| *it);
            inside.count() as f64 * day.slot_hours()
        };
        self.days.iter().map(hours).sum()
    }

    /// Returns how many times an hour the trigger fires. A gap in the records counts as time in
    /// which it did not fire.
    pub fn per_hour(&self, trigger: Trigger) -> f64 {
        let slots = self.days.iter().flat_map(|day| self.slots(day, trigger));
        match slots.filter(|slot| slot.fires).count() {
            0 => 0.0,
            fired => fired as f64 / self.hours(),
        }
    }

    /// Returns the slots of a day's window. This month's θ and threshold apply unless the day has
    /// its own, and the day may be of any month.
    pub fn slots(&self, observed: &RecordedDay, trigger: Trigger) -> Vec<WindowSlot> {
        let signals = observed.signals.iter().enumerate();
        let inside = signals.filter(|(slot, _)| self.window.holds(observed.day.clock(*slot)));
        let slots = inside.map(|(slot, &signal)| {
            let given = |series: &Option<Vec<Rate>>| series.as_ref().map(|it| it[slot]);
            let theta = given(&observed.theta).unwrap_or(self.theta[time_of_day(observed, slot)]);
            let threshold = given(&observed.threshold).or(Some(self.mean_price));
            WindowSlot {
                signal,
                theta,
                fires: trigger.fires(signal, theta, threshold),
            }
        });
        slots.collect()
    }
}

fn time_of_day(RecordedDay { day, .. }: &RecordedDay, slot: usize) -> usize {
    usize::from(day.clock(slot).minutes()) / day.slot_minutes() as usize
}

fn mean(rates: impl Iterator<Item = Rate>) -> Option<Rate> {
    let (sum, count) = rates.fold((0, 0), |(sum, count), rate| {
        (sum + i128::from(rate.0), count + 1)
    });
    sum.checked_div(count).map(|mean| Rate(mean as i64))
}
