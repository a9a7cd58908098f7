//! An appliance, such as a dishwasher, that runs once each time its window opens.

mod control;
mod plan;

use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Day, Invalid, Window};

use crate::description::{DayInputs, Described, DeviceTable, TableValue};
use crate::ranges::{between, check_power};
use crate::timetable::Timetable;

/// An appliance that runs once, without a break. The last slot of its run may be partial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Appliance {
    pub power_kw: f64,
    pub minutes: f64,
    pub window: Window,
    #[serde(default, skip_serializing_if = "Timetable::is_daily")]
    pub timetable: Timetable,
}

impl Described for Appliance {
    const KIND: &str = "appliance";
    const KEYS: &[&str] = &[
        "power_kw",
        "minutes",
        "from",
        "to",
        "days",
        "months",
        "exceptions",
    ];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        Ok(Self {
            power_kw: table.need("power_kw", "1.2")?.number()?,
            minutes: table.need("minutes", "90")?.number()?,
            window: table.window()?,
            timetable: Timetable::read(table, &[])?,
        })
    }

    fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
        self.timetable.fill(inputs)
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_power(self.power_kw, day)?;
        between("minutes", self.minutes, 1.0, 1_440.0)
    }

    fn title(&self) -> &'static str {
        phrase("Appliance")
    }
}
