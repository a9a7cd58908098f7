//! The community's days.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use wattcommons_model::{Day, Invalid};

/// The community's time zone and slot length. Each `Day` is cached, because every home asks for the
/// same few.
#[derive(Debug)]
pub(crate) struct Calendar {
    zone_name: String,
    zone: TimeZone,
    ordinary: Day,
    days: Mutex<HashMap<Date, Day>>,
}

impl Calendar {
    pub fn new(zone_name: &str, slot_minutes: u32) -> Result<Self, Invalid> {
        let zone = Day::zone_named(zone_name)?;
        // Building a day with no clock change checks the slot length straight away.
        let ordinary = Day::new(Date::constant(2000, 1, 1), "UTC", slot_minutes)?;
        Ok(Self {
            // The zone's canonical name is kept, so that the operator's file and a home's give
            // equal days whatever their letter case.
            zone_name: zone.iana_name().unwrap_or(zone_name).to_owned(),
            zone,
            ordinary,
            days: Mutex::default(),
        })
    }

    pub fn zone_name(&self) -> &str {
        &self.zone_name
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// A day of 24 hours, for checks that hold on any date.
    pub fn ordinary_day(&self) -> &Day {
        &self.ordinary
    }

    pub fn day(&self, date: Date) -> Result<Day, Invalid> {
        let mut days = self.days.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(day) = days.get(&date) {
            return Ok(day.clone());
        }
        let day = Day::new(date, &self.zone_name, self.ordinary.slot_minutes())?;
        days.insert(date, day.clone());
        Ok(day)
    }

    /// The length of the slot that starts at an instant, if one does.
    pub fn slot_seconds_from(&self, start: Timestamp) -> Option<u32> {
        let day = self.day(self.date_at(start.as_second())).ok()?;
        (day.slot_start(day.slot_at(start)?) == start).then_some(day.slot_minutes() * 60)
    }

    /// The local date of an instant, in seconds since the epoch.
    pub fn date_at(&self, second: i64) -> Date {
        let instant = Timestamp::from_second(second).unwrap_or(Timestamp::MAX);
        self.zone.to_datetime(instant).date()
    }
}
