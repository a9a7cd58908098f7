//! The private description of a home for one day.

use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, HouseholdId, Invalid, Mechanism, Uncertainty, Wh, limits};

use crate::{Device, DeviceLabel, whole_wh};

/// A home's forecast and devices for one day, slot by slot. This description is private and never
/// leaves the home's agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Home {
    pub id: HouseholdId,
    /// The forecast of inflexible load, less the generation that no `pv` device stands for.
    pub base: Vec<Wh>,
    pub devices: Vec<Device>,
    /// Each device's label, or nothing if no device has one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<DeviceLabel>,
    /// The most that the home may import, and export too unless `export_kw` is given.
    pub connection_kw: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub export_kw: Option<f64>,
    #[serde(default)]
    pub uncertainty: Uncertainty,
    /// The mechanisms to which the home has consented, among those that need consent. Under these,
    /// the operator may learn how the home responds to prices.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub discloses: Vec<Mechanism>,
}

impl Home {
    /// Puts the panels of the first `pv` device behind the first battery that has an inverter, and so
    /// on. The panels keep what passes the inverter, and the battery learns all that they generate.
    pub fn share_inverters(&mut self, day: &Day) {
        let (mut inverters, mut panels) = (Vec::new(), Vec::new());
        for device in &mut self.devices {
            match device {
                Device::Battery(battery) => inverters.extend(&mut battery.inverter),
                Device::Pv(pv) => panels.push(&mut pv.generation),
                _ => {}
            }
        }
        for (inverter, generation) in inverters.into_iter().zip(panels) {
            let limit = Wh(whole_wh(inverter.power_kw * day.slot_hours()));
            inverter.solar.clone_from(generation);
            generation.iter_mut().for_each(|it| *it = limit.min(*it));
        }
    }

    /// Returns the positions of the thermal devices that share a compressor.
    pub fn on_compressor(&self) -> Vec<usize> {
        let shares =
            |at: &usize| matches!(&self.devices[*at], Device::Thermal(it) if it.shares_compressor);
        (0..self.devices.len()).filter(shares).collect()
    }

    /// Checks the home and each of its devices.
    pub fn check(&self, day: &Day) -> Result<(), Invalid> {
        Invalid::unless(
            self.devices.len() <= limits::DEVICES_PER_HOME,
            "device",
            || {
                format!(
                    "appears {} times, but a home may have at most {}",
                    self.devices.len(),
                    limits::DEVICES_PER_HOME
                )
            },
        )?;
        let forecast =
            self.base.len() == day.slots() && self.base.iter().all(|energy| energy.within_limit());
        Invalid::unless(forecast, "loads", || {
            format!(
                "needs a value of at most {} kWh for each slot",
                limits::SLOT_ENERGY.kwh()
            )
        })?;
        Invalid::unless(
            self.connection_kw.is_none_or(|kw| kw > 0.0 && kw <= 1e6),
            "connection_kw",
            || "must be above zero and at most 1000000".into(),
        )?;
        Invalid::unless(
            self.export_kw.is_none_or(|kw| (0.0..=1e6).contains(&kw)),
            "export_kw",
            || "must be from 0 to 1000000".into(),
        )?;
        let has_panels = self.devices.iter().all(|device| match device {
            Device::Battery(it) => it.inverter.iter().all(|it| it.solar.len() == day.slots()),
            _ => true,
        });
        Invalid::unless(has_panels, "device", || {
            "has a battery with `inverter_kw`, but no panels for that inverter: add a device with `kind = \"pv\"`".into()
        })?;
        Invalid::unless(self.on_compressor().len() != 1, "device", || {
            "has `shares_compressor` only once: set it on both the heating and the tank".into()
        })?;
        self.uncertainty.check()?;
        self.devices.iter().try_for_each(|device| device.check(day))
    }
}
