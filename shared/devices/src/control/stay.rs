//! Counts the energy that a car has really taken in one stay. The charger's power is believed
//! first. Without it the command stands in, for as long as the car's charge bears it out.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::input::SensorSample;

/// The least and the most kWh that one percent of charge is taken to be, in a car of unknown size.
/// Each is used where it errs towards charging more.
const PERCENT_KWH: (f64, f64) = (0.4, 1.5);
/// The least share of the charger's energy that reaches a car's battery.
const LEAST_EFFICIENCY: f64 = 0.8;
/// How late a car may report its charge, since many do so through their maker's servers.
const CHARGE_LAG: SignedDuration = SignedDuration::from_mins(15);
/// A charge that was read this long before a stay can show what the car took while the agent was
/// away.
const CHARGE_KEEPS: SignedDuration = SignedDuration::from_hours(12);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CarStay {
    /// The date on which the window opened. It names the stay, so edited hours keep the count.
    pub opened: Date,
    pub leaves: Timestamp,
    pub needs_kwh: f64,
    pub taken_kwh: f64,
    /// The power that the plan gives the car now.
    pub due_kw: f64,
    /// The energy that was due and has not been taken.
    pub missed_kwh: f64,
    /// Whether the car has missed so much in this stay that it should not wait to make it up.
    pub is_let_down: bool,
    pub is_catching_up: bool,
    counted: Timestamp,
    /// The most that the car can have taken while the agent was not in charge.
    unseen_kwh: f64,
    charge: Option<ChargeRecord>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct ChargeRecord {
    last: SensorSample,
    /// The lowest percentage of the stay, and the energy that had been taken by then.
    lowest: (f64, f64),
    /// The energy counted from commands alone since the charge last rose.
    unconfirmed_kwh: f64,
    /// Since when that energy has been enough to show.
    doubted: Option<Timestamp>,
    is_stalled: bool,
}

impl CarStay {
    /// Begins a stay. `unwatched` is the stay before, if the agent has been away since.
    pub fn begin(opened: Date, now: Timestamp, unwatched: Option<Self>) -> Self {
        let last = unwatched.and_then(|it| it.charge).map(|it| it.last);
        let last = last.filter(|it| now.duration_since(it.at).abs() <= CHARGE_KEEPS);
        Self {
            opened,
            leaves: now,
            needs_kwh: 0.0,
            taken_kwh: 0.0,
            due_kw: 0.0,
            missed_kwh: 0.0,
            is_let_down: false,
            is_catching_up: false,
            counted: unwatched.map_or(now, |it| it.counted),
            unseen_kwh: 0.0,
            charge: last.map(|it| ChargeRecord::new(it, 0.0)),
        }
    }

    pub fn lacking_kwh(&self) -> f64 {
        self.needs_kwh - self.taken_kwh
    }

    pub fn is_lacking(&self) -> bool {
        self.lacking_kwh() > 0.0
    }

    /// Whether the car has been let down, and has still to make up more than `slack_kwh` of that.
    pub fn is_making_up(&self, slack_kwh: f64) -> bool {
        self.is_let_down && self.missed_kwh > slack_kwh
    }

    /// Whether the car's charge has stood still while it should have risen.
    pub fn is_stalled(&self) -> bool {
        self.charge.is_some_and(|it| it.is_stalled)
    }

    /// Counts the time since the last count, in which the car drew `kw`.
    pub fn count(&mut self, now: Timestamp, kw: f64, is_measured: bool) {
        let (hours, kw) = (self.advance(now), kw.max(0.0));
        self.taken_kwh += kw * hours;
        self.missed_kwh = (self.missed_kwh + (self.due_kw - kw) * hours).max(0.0);
        if let Some(charge) = self.charge.as_mut().filter(|_| !is_measured) {
            charge.unconfirmed_kwh += kw * hours;
        }
    }

    /// Passes over a time in which the charger was on its own, and may have run at `full_kw`.
    pub fn skip(&mut self, now: Timestamp, full_kw: f64) {
        self.unseen_kwh += self.advance(now) * full_kw;
    }

    /// Corrects the count by the car's charge. Energy that the charge does not show is taken back,
    /// and a rise that the count does not explain is added.
    pub fn read(&mut self, sample: SensorSample, capacity_kwh: Option<f64>) {
        let sizes = |kwh: f64| (kwh / 100.0, kwh / 100.0 / LEAST_EFFICIENCY);
        let (least_kwh, most_kwh) = capacity_kwh.map_or(PERCENT_KWH, sizes);
        let first = ChargeRecord::new(sample, self.taken_kwh);
        let charge = self.charge.get_or_insert(first);
        let untrue_kwh = charge.refute(sample, most_kwh, self.counted);
        self.taken_kwh -= untrue_kwh;
        if sample.value < charge.lowest.0 {
            charge.lowest = (sample.value, self.taken_kwh - charge.unconfirmed_kwh);
        }
        let shown_kwh = charge.lowest.1 + (sample.value - charge.lowest.0) * least_kwh;
        // A guess at the car's size may explain an outage, but never outweighs the count.
        let ceiling = capacity_kwh.map_or(self.unseen_kwh, |_| f64::INFINITY);
        let found_kwh = (shown_kwh - self.taken_kwh).clamp(0.0, ceiling);
        self.taken_kwh += found_kwh;
        self.unseen_kwh = (self.unseen_kwh - found_kwh).max(0.0);
        self.missed_kwh = (self.missed_kwh + untrue_kwh - found_kwh).max(0.0);
    }

    fn advance(&mut self, now: Timestamp) -> f64 {
        let since = std::mem::replace(&mut self.counted, now);
        (now.duration_since(since).as_secs_f64() / 3600.0).max(0.0)
    }
}

impl ChargeRecord {
    fn new(sample: SensorSample, taken_kwh: f64) -> Self {
        Self {
            last: sample,
            lowest: (sample.value, taken_kwh),
            unconfirmed_kwh: 0.0,
            doubted: None,
            is_stalled: false,
        }
    }

    /// Takes a sample, and returns the counted energy that it proves the car did not take.
    /// `percent_kwh` is the most that one percent can be.
    fn refute(&mut self, sample: SensorSample, percent_kwh: f64, now: Timestamp) -> f64 {
        let rise = sample.value - std::mem::replace(&mut self.last, sample).value;
        let borne_out_kwh = if rise > 0.0 {
            (rise + 1.0) * percent_kwh
        } else if self.unconfirmed_kwh > percent_kwh
            && sample.at.duration_since(*self.doubted.get_or_insert(now)) >= CHARGE_LAG
        {
            0.0
        } else {
            return 0.0;
        };
        (self.doubted, self.is_stalled) = (None, rise <= 0.0);
        (std::mem::take(&mut self.unconfirmed_kwh) - borne_out_kwh).max(0.0)
    }
}
