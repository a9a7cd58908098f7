//! The hours of a device whose window opens at most once a day, such as a car's.
//!
//! A window that wraps past midnight belongs to the date on which it opens. So a day has two parts:
//! the *morning* is the end of yesterday's window, and the *evening* is all that follows.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{CountedDate, Dates, Day, DayKind, Holidays, Terms, Window};

use crate::costs::per_wh;
use crate::description::{DayInputs, DeviceTable, TableValue, holidays_for};

const MOST_EXCEPTIONS: usize = 32;
const EXAMPLE: &str = r#"a list such as [{ days = ["fri"], from = "22:00", to = "10:00" }]"#;

/// The dates on which a device's usual window opens, and those on which another does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timetable {
    pub dates: Dates,
    /// The first of these that holds a date takes the usual window's place.
    pub exceptions: Vec<Exception>,
    pub holidays: Holidays,
}

/// Other hours or another energy for some dates. What is `None` stays as usual.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exception {
    pub dates: Dates,
    pub window: Option<Window>,
    pub energy_kwh: Option<f64>,
}

/// The window that opens on one date, with the energy that an exception gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Opening {
    pub window: Window,
    pub energy_kwh: Option<f64>,
}

/// A timetable laid onto the slots of one day.
pub(crate) struct DayParts {
    /// Yesterday's window, if it reaches into the day.
    pub last_night: Option<Opening>,
    pub tonight: Option<Opening>,
    pub evening_start: usize,
    /// For each slot that starts in a window, the share of it that passes before the window closes.
    /// Other slots have zero.
    pub open: Vec<f64>,
    /// The same shares for tonight's window in tomorrow's morning.
    pub tomorrow: Vec<f64>,
    /// When the morning's window closes, and when the evening's does.
    pub closes: [Timestamp; 2],
}

impl Timetable {
    pub fn is_daily(&self) -> bool {
        self.dates.is_every() && self.exceptions.is_empty()
    }

    /// Reads the keys `days`, `months` and `exceptions`. `more` are the keys that an exception may
    /// have beside those of a window.
    pub(crate) fn read<T: DeviceTable>(table: &T, more: &[&'static str]) -> Result<Self, T::Error> {
        Ok(Self {
            dates: table.dates()?,
            exceptions: table.or_default("exceptions", |it| read_exceptions(it, more))?,
            holidays: Holidays::default(),
        })
    }

    pub(crate) fn fill<I: DayInputs>(&mut self, inputs: &I) -> Result<(), I::Error> {
        let is_usual = self.dates.names_holiday();
        let key = if is_usual { "days" } else { "exceptions" };
        if !self.is_daily() {
            self.holidays = holidays_for(inputs, key, self.list())?;
        }
        Ok(())
    }

    /// Whether any of the windows closes on the day after it opens.
    pub(crate) fn has_nights(&self, usual: Window) -> bool {
        let others = self.exceptions.iter().filter_map(|it| it.window);
        others.chain([usual]).any(Window::ends_tomorrow)
    }

    /// Lays the windows onto a day. One that opens before yesterday's has closed waits for that.
    pub(crate) fn parts(&self, usual: Window, day: &Day) -> DayParts {
        let yesterday = day.date().yesterday().ok();
        let last_night = yesterday.and_then(|date| self.opening(usual, date));
        let last_night = last_night.filter(|it| it.window.ends_tomorrow());
        let tonight = self.opening(usual, day.date());
        let mut open = last_night.map_or_else(Vec::new, |it| morning(day, it.window));
        let (evening_start, morning_closes) = (open.len(), close(day, &open));
        open.extend((evening_start..day.slots()).map(|slot| match tonight {
            Some(it) if day.clock(slot) < it.window.from => 0.0,
            Some(it) if it.window.wraps() => 1.0,
            Some(it) => share_before_close(day, it.window, slot),
            None => 0.0,
        }));
        let (tomorrow, evening_closes) = match tonight.filter(|it| it.window.ends_tomorrow()) {
            Some(it) => {
                // If the slots do not fit tomorrow, today's clock times stand in for its own.
                let shares = morning(day.next().as_ref().unwrap_or(day), it.window);
                let length = close(day, &shares).duration_since(day.slot_start(0));
                (shares, day.slot_start(day.slots()) + length)
            }
            None => (Vec::new(), close(day, &open)),
        };
        DayParts {
            last_night,
            tonight,
            evening_start,
            open,
            tomorrow,
            closes: [morning_closes, evening_closes],
        }
    }

    fn opening(&self, usual: Window, date: Date) -> Option<Opening> {
        let date = self.holidays.count(date, self.list());
        let exception = self.exceptions.iter().find(|it| it.dates.holds(date));
        (exception.is_some() || self.dates.holds(date)).then(|| Opening {
            window: exception.and_then(|it| it.window).unwrap_or(usual),
            energy_kwh: exception.and_then(|it| it.energy_kwh),
        })
    }

    fn list(&self) -> impl Iterator<Item = &Dates> + Clone {
        let exceptions = self.exceptions.iter().map(|it| &it.dates);
        exceptions.chain([&self.dates])
    }
}

impl DayParts {
    /// Returns the window that a slot's part of the day has, and when that window closes.
    pub fn at(&self, slot: usize) -> Option<(Opening, Timestamp)> {
        let part = usize::from(slot >= self.evening_start);
        Some(([self.last_night, self.tonight][part]?, self.closes[part]))
    }

    /// Returns the price of a watt-hour that is left for tomorrow morning, which is today's mean
    /// price in the same hours. It is `None` if tonight's window closes today.
    pub fn deferral_per_wh(&self, terms: &Terms) -> Option<f64> {
        let window = self.tonight.map(|it| it.window);
        let slots = morning(&terms.day, window.filter(|it| it.ends_tomorrow())?).len();
        let prices = terms.tariff.price[..slots].iter().map(|it| per_wh(*it));
        Some(prices.sum::<f64>() / slots.max(1) as f64)
    }
}

/// Returns the open share of each slot up to the last that yesterday's `window` reaches.
fn morning(day: &Day, window: Window) -> Vec<f64> {
    let share = |slot| share_before_close(day, window, slot);
    let slots = (0..day.slots()).rfind(|slot| share(*slot) > 0.0);
    (0..slots.map_or(0, |last| last + 1)).map(share).collect()
}

fn share_before_close(day: &Day, window: Window, slot: usize) -> f64 {
    let minutes = window
        .to
        .minutes()
        .saturating_sub(day.clock(slot).minutes());
    (f64::from(minutes) / f64::from(day.slot_minutes())).min(1.0)
}

/// Returns the instant at which the last open share ends.
fn close(day: &Day, open: &[f64]) -> Timestamp {
    let last = open.iter().rposition(|share| *share > 0.0);
    last.map_or(day.slot_start(0), |slot| {
        let minutes = (open[slot] * f64::from(day.slot_minutes())).round() as i64;
        day.slot_start(slot) + jiff::SignedDuration::from_mins(minutes)
    })
}

fn read_exceptions<V: TableValue>(
    value: V,
    more: &[&'static str],
) -> Result<Vec<Exception>, V::Error> {
    let items = value.items(EXAMPLE)?;
    if items.len() > MOST_EXCEPTIONS {
        return Err(value.fault(&format!("may list at most {MOST_EXCEPTIONS}")));
    }
    let mut exceptions: Vec<Exception> = Vec::new();
    for item in items {
        let table = item.table(EXAMPLE, &[&["days", "months", "from", "to"], more].concat())?;
        let dates = table.dates()?;
        if dates.is_every() {
            return Err(item.fault("has one for every date: give it `days` or `months`"));
        }
        let is_taken = |date| exceptions.iter().any(|it| it.dates.holds(date));
        let mut all =
            (1..=12).flat_map(|month| DayKind::NAMED.map(|(_, kind)| CountedDate { kind, month }));
        if !all.any(|date| dates.holds(date) && !is_taken(date)) {
            return Err(item.fault(
                "has one whose dates all belong to earlier ones, and only one window opens on a date: move it up, or merge them",
            ));
        }
        exceptions.push(Exception {
            dates,
            window: table.optional_window()?,
            energy_kwh: table.or_default("energy_kwh", |it| it.number().map(Some))?,
        });
    }
    Ok(exceptions)
}
