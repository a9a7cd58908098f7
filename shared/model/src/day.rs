//! A local day cut into slots, and windows of clock time on it.

mod dates;

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Wh, limits};
pub use dates::{CountedDate, Dates, DayKind, Holiday, Holidays, OpeningDates};

/// The slots between two local midnights. A `Day` stores its own UTC offsets, so that a recorded
/// day keeps its meaning after the time zone's rules change.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Day {
    date: Date,
    time_zone: String,
    slot_minutes: u32,
    start: Timestamp,
    slots: usize,
    /// Each UTC offset of the day, as the first slot that has it and the offset in seconds.
    offsets: Vec<(usize, i32)>,
}

/// A local time of day in minutes after midnight, from 00:00 to 24:00.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct TimeOfDay(u16);

/// A span of local time that covers the slots that start at or after `from` and before `to`. It
/// wraps past midnight when `from` is not earlier than `to`, so equal times cover the whole day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub from: TimeOfDay,
    pub to: TimeOfDay,
}

impl Day {
    pub fn new(date: Date, time_zone: &str, slot_minutes: u32) -> Result<Self, Invalid> {
        let zone = Self::zone_named(time_zone)?;
        check_slot_minutes(slot_minutes)?;
        let midnight = |date: Result<Date, jiff::Error>| {
            date.ok()
                .filter(|date| (1900..=9000).contains(&date.year()))
                .and_then(|date| date.to_zoned_datetime(zone.clone()).ok())
                .map(|midnight| midnight.timestamp())
                .ok_or_else(|| Invalid::new("date", "must be between the years 1900 and 9000"))
        };
        let (start, end) = (midnight(Ok(date))?, midnight(date.tomorrow())?);
        let (seconds, slot) = (
            end.as_second() - start.as_second(),
            i64::from(slot_minutes) * 60,
        );
        Invalid::unless(seconds > 0 && seconds % slot == 0, "slot_minutes", || {
            format!(
                "does not divide {date}, which has {} minutes in {time_zone}: use 15 or 30",
                seconds / 60
            )
        })?;
        let slots = (seconds / slot) as usize;
        let mut day = Self {
            date,
            time_zone: time_zone.to_owned(),
            slot_minutes,
            start,
            slots,
            offsets: Vec::new(),
        };
        day.offsets = (0..slots)
            .map(|slot| (slot, zone.to_offset(day.slot_start(slot)).seconds()))
            .collect();
        day.offsets.dedup_by_key(|(_, offset)| *offset);
        day.check()?;
        Ok(day)
    }

    pub fn zone_named(name: &str) -> Result<TimeZone, Invalid> {
        TimeZone::get(name)
            .ok()
            .filter(|zone| !zone.is_unknown())
            .ok_or_else(|| {
                Invalid::new(
                    "time_zone",
                    format!("is {name:?}, which is unknown: use a name such as \"Europe/Madrid\""),
                )
            })
    }

    /// Checks a day that was read from a message or a record.
    pub fn check(&self) -> Result<(), Invalid> {
        check_slot_minutes(self.slot_minutes)?;
        let sound = (1..=limits::SLOTS).contains(&self.slots)
            && (1900..=9000).contains(&self.date.year())
            && self.start.as_second().abs() < 230_000_000_000
            && self.offsets.first().is_some_and(|(slot, _)| *slot == 0)
            && self
                .offsets
                .iter()
                .all(|(_, seconds)| Offset::from_seconds(*seconds).is_ok());
        Invalid::unless(sound, "day", || {
            format!("must have 1 to {} slots at real times", limits::SLOTS)
        })
    }

    pub fn next(&self) -> Result<Self, Invalid> {
        Self::new(
            self.date.tomorrow().unwrap_or(Date::MAX),
            &self.time_zone,
            self.slot_minutes,
        )
    }

    pub fn date(&self) -> Date {
        self.date
    }

    pub fn time_zone(&self) -> &str {
        &self.time_zone
    }

    pub fn slots(&self) -> usize {
        self.slots
    }

    /// Returns the number of slots in this day and the next. A next day that its slots do not fit counts
    /// as this one.
    pub fn slots_with_next(&self) -> usize {
        self.slots() + self.next().map_or(self.slots(), |next| next.slots())
    }

    pub fn slot_minutes(&self) -> u32 {
        self.slot_minutes
    }

    pub fn slot_hours(&self) -> f64 {
        f64::from(self.slot_minutes) / 60.0
    }

    /// Converts one slot's energy to its mean power in kW, rounded to the watt.
    pub fn kw(&self, energy: Wh) -> f64 {
        (energy.0 as f64 / self.slot_hours()).round() / 1e3
    }

    /// Returns the instant at which a slot starts. `slot_start(slots())` is the end of the day.
    pub fn slot_start(&self, slot: usize) -> Timestamp {
        self.start + SignedDuration::from_mins(slot as i64 * i64::from(self.slot_minutes))
    }

    /// Returns the slot that contains an instant, or `None` if the instant is outside the day.
    pub fn slot_at(&self, instant: Timestamp) -> Option<usize> {
        let seconds = instant.as_second() - self.start.as_second();
        let slot = usize::try_from(seconds.div_euclid(i64::from(self.slot_minutes) * 60)).ok()?;
        (slot < self.slots).then_some(slot)
    }

    /// The local time at which a slot starts.
    pub fn clock(&self, slot: usize) -> TimeOfDay {
        let local = self.slot_start(slot).as_second() + i64::from(self.offset(slot).seconds());
        TimeOfDay((local.rem_euclid(86_400) / 60) as u16)
    }

    /// Formats a slot's start in RFC 3339, with its local offset.
    pub fn stamp(&self, slot: usize) -> String {
        self.slot_start(slot)
            .display_with_offset(self.offset(slot))
            .to_string()
    }

    /// Returns the [`Self::stamp`] of each slot.
    pub fn stamps(&self) -> Vec<String> {
        (0..self.slots()).map(|slot| self.stamp(slot)).collect()
    }

    /// Returns, for each slot of the day, whether the slot starts inside `window`.
    pub fn within(&self, window: Window) -> Vec<bool> {
        (0..self.slots)
            .map(|slot| window.holds(self.clock(slot)))
            .collect()
    }

    fn offset(&self, slot: usize) -> Offset {
        let seconds = self
            .offsets
            .iter()
            .rfind(|(first, _)| *first <= slot)
            .map_or(0, |(_, seconds)| *seconds);
        Offset::from_seconds(seconds).unwrap_or(Offset::UTC)
    }
}

fn check_slot_minutes(minutes: u32) -> Result<(), Invalid> {
    let sound = minutes >= limits::SHORTEST_SLOT_MINUTES && 1440_u32.is_multiple_of(minutes);
    Invalid::unless(sound, "slot_minutes", || {
        format!(
            "is {minutes}, but must be at least {} and divide a day, such as 15, 30 or 60",
            limits::SHORTEST_SLOT_MINUTES
        )
    })
}

impl TimeOfDay {
    pub fn from_minutes(minutes: u16) -> Option<Self> {
        (minutes <= 1440).then_some(Self(minutes))
    }

    pub fn minutes(self) -> u16 {
        self.0
    }
}

impl FromStr for TimeOfDay {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |part: &str| {
            part.bytes()
                .all(|byte| byte.is_ascii_digit())
                .then(|| part.parse::<u16>().ok())?
        };
        text.split_once(':')
            .filter(|(hours, minutes)| hours.len() <= 2 && minutes.len() == 2)
            .and_then(|(hours, minutes)| {
                Some(number(hours)? * 60 + number(minutes).filter(|minutes| *minutes < 60)?)
            })
            .and_then(Self::from_minutes)
            .ok_or_else(|| format!("{text:?} is not a time of day: write \"00:00\" to \"24:00\""))
    }
}

impl TryFrom<String> for TimeOfDay {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<TimeOfDay> for String {
    fn from(clock: TimeOfDay) -> Self {
        clock.to_string()
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:02}:{:02}", self.0 / 60, self.0 % 60)
    }
}

impl Window {
    pub const ALL_DAY: Self = Self {
        from: TimeOfDay(0),
        to: TimeOfDay(1440),
    };

    /// Whether the window closes on the day after it opens. One that closes at 00:00 does not.
    pub fn ends_tomorrow(self) -> bool {
        self.wraps() && self.to.0 > 0
    }

    pub fn wraps(self) -> bool {
        self.from >= self.to
    }

    pub fn holds(self, clock: TimeOfDay) -> bool {
        let (after, before) = (clock >= self.from, clock < self.to);
        if self.wraps() {
            after || before
        } else {
            after && before
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    fn held(day: &Day, from: &str, to: &str) -> usize {
        let window = Window {
            from: from.parse().unwrap(),
            to: to.parse().unwrap(),
        };
        day.within(window)
            .into_iter()
            .filter(|inside| *inside)
            .count()
    }

    #[test]
    fn clock_changes_give_the_real_slots() {
        let spring = Day::new(date(2026, 3, 29), "Europe/Vienna", 15).unwrap();
        let autumn = Day::new(date(2025, 10, 26), "Europe/Vienna", 15).unwrap();
        assert_eq!((spring.slots(), autumn.slots()), (92, 100));
        assert_eq!(autumn.stamp(8), "2025-10-26T02:00:00+02:00");
        assert_eq!(autumn.stamp(12), "2025-10-26T02:00:00+01:00");
        assert_eq!(
            (
                held(&spring, "00:00", "02:30"),
                held(&autumn, "00:00", "02:30")
            ),
            (8, 12)
        );
        assert_eq!(held(&spring, "22:00", "01:00"), 12);
    }

    #[test]
    fn slots_must_fill_the_day() {
        assert_eq!(
            Day::new(date(2026, 3, 29), "Europe/Vienna", 120)
                .unwrap_err()
                .key,
            "slot_minutes"
        );
        assert_eq!(
            Day::new(date(2026, 1, 1), "UTC", 7).unwrap_err().key,
            "slot_minutes"
        );
        assert_eq!(
            Day::new(date(2026, 1, 1), "Mars/Olympus", 15)
                .unwrap_err()
                .key,
            "time_zone"
        );
    }

    #[test]
    fn only_times_of_day_parse() {
        assert_eq!("24:00".parse::<TimeOfDay>().unwrap().minutes(), 1440);
        for bad in ["24:01", "7", "07:60", "+7:00", "999:00", ""] {
            assert!(bad.parse::<TimeOfDay>().is_err(), "{bad}");
        }
    }
}
