//! An electric car, which must be charged while it is plugged in.

mod control;
mod plan;

use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Day, Invalid, Wh, Window, limits};

use crate::description::{Control, DayInputs, Described, DeviceTable, TableValue};
use crate::ranges::{between, check_power};
use crate::timetable::{Opening, Timetable};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ev {
    pub control: Control,
    pub power_kw: f64,
    /// The least power at which a continuous charger works.
    #[serde(default)]
    pub min_power_kw: f64,
    /// The least length of a run, unless the whole charge takes less.
    #[serde(default)]
    pub min_on_minutes: u32,
    pub energy_kwh: f64,
    /// The size of the car's battery, by which the control rules turn its charge into energy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capacity_kwh: Option<f64>,
    pub window: Window,
    #[serde(default, skip_serializing_if = "Timetable::is_daily")]
    pub timetable: Timetable,
}

/// When a car is at home on one day.
pub struct CarHours {
    /// For each slot, the share of it in which the car is plugged in.
    pub open: Vec<f64>,
    /// The slots of a stay that began yesterday.
    pub from_yesterday: Range<usize>,
    /// The slots of a stay that goes on until tomorrow.
    pub until_tomorrow: Range<usize>,
}

/// One time that a car is plugged in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stay {
    pub from: Timestamp,
    pub until: Timestamp,
    pub needs_kwh: f64,
}

impl Stay {
    pub fn hours_on(&self, day: &Day) -> f64 {
        let (from, until) = (
            self.from.max(day.slot_start(0)),
            self.until.min(day.slot_start(day.slots())),
        );
        (until.duration_since(from).as_secs_f64() / 3600.0).max(0.0)
    }

    /// Returns how much of a day's energy falls in the stay.
    pub fn kwh_of(&self, day: &Day, energy: &[Wh]) -> f64 {
        let within = energy
            .iter()
            .enumerate()
            .filter(|(slot, _)| (self.from..self.until).contains(&day.slot_start(*slot)));
        within.map(|(_, it)| *it).sum::<Wh>().kwh()
    }
}

impl Ev {
    /// Returns the stay that begins on a day.
    pub fn stay(&self, day: &Day) -> Option<Stay> {
        let parts = self.timetable.parts(self.window, day);
        let first = (parts.evening_start..day.slots()).find(|it| parts.open[*it] > 0.0);
        let first = first.or((!parts.tomorrow.is_empty()).then_some(day.slots()))?;
        Some(Stay {
            from: day.slot_start(first),
            until: parts.closes[1],
            needs_kwh: self.needs_kwh(parts.tonight?),
        })
    }

    pub fn hours(&self, day: &Day) -> CarHours {
        let parts = self.timetable.parts(self.window, day);
        let night = (parts.evening_start..day.slots()).find(|it| parts.open[*it] > 0.0);
        let night = night.filter(|_| !parts.tomorrow.is_empty());
        CarHours {
            from_yesterday: 0..parts.evening_start,
            until_tomorrow: night.unwrap_or(day.slots())..day.slots(),
            open: parts.open,
        }
    }

    /// Returns the energy that the car needs in one stay.
    fn needs_kwh(&self, stay: Opening) -> f64 {
        stay.energy_kwh.unwrap_or(self.energy_kwh)
    }
}

impl Described for Ev {
    const KIND: &str = "ev";
    const KEYS: &[&str] = &[
        "control",
        "power_kw",
        "min_power_kw",
        "min_on_minutes",
        "energy_kwh",
        "capacity_kwh",
        "from",
        "to",
        "days",
        "months",
        "exceptions",
    ];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        Ok(Self {
            control: Control::read(table)?,
            power_kw: table.need("power_kw", "7.2")?.number()?,
            min_power_kw: table.or_default("min_power_kw", TableValue::number)?,
            min_on_minutes: table.or_default("min_on_minutes", TableValue::whole)?,
            energy_kwh: table.need("energy_kwh", "12")?.number()?,
            capacity_kwh: table.or_default("capacity_kwh", |it| it.number().map(Some))?,
            window: table.window()?,
            timetable: Timetable::read(table, &["energy_kwh"])?,
        })
    }

    fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
        self.timetable.fill(inputs)
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_power(self.power_kw, day)?;
        between("min_power_kw", self.min_power_kw, 0.0, self.power_kw)?;
        between("min_on_minutes", self.min_on_minutes.into(), 0.0, 1_440.0)?;
        let (is_on_off, has_least) = (self.control == Control::OnOff, self.min_power_kw > 0.0);
        Invalid::unless(!(is_on_off && has_least), "min_power_kw", || {
            "needs `control = \"continuous\"`".into()
        })?;
        Invalid::unless(
            self.min_on_minutes == 0 || is_on_off || has_least,
            "min_on_minutes",
            || "needs a `min_power_kw`, or `control = \"on-off\"`".into(),
        )?;
        if let Some(kwh) = self.capacity_kwh {
            between("capacity_kwh", kwh, 1.0, limits::DEVICE_KWH)?;
        }
        let mut others = self
            .timetable
            .exceptions
            .iter()
            .filter_map(|it| it.energy_kwh);
        others.try_for_each(|kwh| between("exceptions", kwh, 0.0, limits::DEVICE_KWH))?;
        between("energy_kwh", self.energy_kwh, 0.0, limits::DEVICE_KWH)
    }

    fn title(&self) -> &'static str {
        phrase("Car")
    }

    /// Every edit keeps the plan, because the control rules add what it lacks and skip what is no
    /// longer needed.
    fn keeps_plan_as(&self, _edited: &Self) -> bool {
        true
    }

    fn take_needs_of(&mut self, edited: &Self) {
        self.clone_from(edited);
    }
}
