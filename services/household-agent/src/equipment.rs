//! A home's devices as its file has them now, each with its name and its part of the day's plan.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use wattcommons_devices::control::{HomeLimits, Planned, SensorSample, Situation};
use wattcommons_devices::{Device, DeviceLabel, LinkTable, named};
use wattcommons_model::{Day, Wh, subtract_load};

use crate::PlannedDay;

#[derive(Clone, PartialEq)]
pub struct Equipment {
    pub time_zone: String,
    pub slot_minutes: u32,
    /// The devices in file order. Their time series may be all zeros.
    pub devices: Vec<Device>,
    pub labels: Vec<DeviceLabel>,
    /// How the home's own sensors are reached.
    pub link: LinkTable,
    pub limits: HomeLimits,
}

/// A device that can be told what to do.
pub(crate) struct ControlledDevice {
    pub position: usize,
    pub device: Device,
    pub plan: Option<Planned>,
}

impl Equipment {
    pub(crate) fn day_at(&self, now: Timestamp) -> Result<Day> {
        let date = Day::zone_named(&self.time_zone)?.to_datetime(now).date();
        // Long slots may not fit a day on which the clocks change. Such a day has no market but
        // still needs heating, so it falls back to 15-minute slots.
        let day = Day::new(date, &self.time_zone, self.slot_minutes);
        Ok(day.or_else(|_| Day::new(date, &self.time_zone, 15))?)
    }

    /// Returns the controllable devices by name, each with its part of the plan. A device that has
    /// changed since it was planned for gets no plan.
    pub(crate) fn units(&self, planned: Option<&PlannedDay>) -> BTreeMap<String, ControlledDevice> {
        let mut parts = BTreeMap::new();
        if let Some(day) = planned {
            let courses = day.plan.devices.iter().zip(day.household.states(&day.plan));
            parts.extend(named(&day.home.devices, &day.home.labels).zip(courses).map(
                |((name, declared), (energy, states))| {
                    let (energy, states) = (energy.clone(), states.unwrap_or_default());
                    (name, (declared, Planned { energy, states }))
                },
            ));
        }
        let mut units = BTreeMap::new();
        for (position, (name, device)) in named(&self.devices, &self.labels).enumerate() {
            if !device.controls().is_driven() {
                continue;
            }
            let part = parts.remove(&name);
            let (device, plan) = match part.filter(|(declared, _)| declared.keeps_plan_as(device)) {
                Some((declared, plan)) if declared.controls().needs_forecast() => {
                    (declared.clone(), Some(plan))
                }
                part => (device.clone(), part.map(|(_, plan)| plan)),
            };
            let unit = ControlledDevice {
                position,
                device,
                plan,
            };
            units.insert(name, unit);
        }
        units
    }
}

impl ControlledDevice {
    pub fn situation<'a>(
        &'a self,
        now: Timestamp,
        day: &'a Day,
        sample: Option<&SensorSample>,
    ) -> Situation<'a> {
        Situation {
            now,
            day,
            device: self.device.controls(),
            plan: self.plan.as_ref(),
            sample: sample.copied(),
        }
    }
}

/// Returns the load that a day's plan expects of all that takes no commands.
pub(crate) fn undriven(day: &PlannedDay) -> Vec<Wh> {
    let mut load = day.household.load(&day.plan);
    for (device, energy) in day.home.devices.iter().zip(&day.plan.devices) {
        if device.controls().is_driven() {
            subtract_load(&mut load, energy);
        }
    }
    load
}
