//! An electric car, which must be charged while it is plugged in.

mod control;
mod plan;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, Invalid, Window, limits};

use crate::description::{Control, Described, DeviceTable, TableValue};
use crate::ranges::{between, check_power};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ev {
    pub control: Control,
    pub power_kw: f64,
    pub energy_kwh: f64,
    pub window: Window,
}

impl Described for Ev {
    const KIND: &str = "ev";
    const KEYS: &[&str] = &["control", "power_kw", "energy_kwh", "from", "to"];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        Ok(Self {
            control: Control::read(table)?,
            power_kw: table.need("power_kw", "7.2")?.number()?,
            energy_kwh: table.need("energy_kwh", "12")?.number()?,
            window: table.window()?,
        })
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_power(self.power_kw, day)?;
        between("energy_kwh", self.energy_kwh, 0.0, limits::DEVICE_KWH)
    }

    fn title(&self) -> &'static str {
        "Car"
    }
}
