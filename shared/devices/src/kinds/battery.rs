//! A home battery.

mod control;
mod plan;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, Invalid, limits};

use crate::description::{Described, DeviceTable, TableValue};
use crate::ranges::{between, check_power};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Battery {
    pub capacity_kwh: f64,
    /// The most power with which the battery charges or discharges, measured at the meter.
    pub power_kw: f64,
    /// The one-way efficiency, which applies once to charging and once to discharging.
    pub efficiency: f64,
    pub initial_kwh: f64,
    pub min_kwh: f64,
    /// The home's own cost for each kWh that the battery delivers.
    pub wear_per_kwh: f64,
    /// The most energy that the battery sells on a day's discharge permissions, measured at the
    /// meter. The day-ahead plan keeps that much charged above `min_kwh`.
    #[serde(default)]
    pub sell_kwh: f64,
}

impl Battery {
    /// Returns the change in stored energy when the battery takes `metered` at the meter. A
    /// negative `metered` is a discharge.
    pub fn gain(&self, metered: f64) -> f64 {
        if metered > 0.0 {
            metered * self.efficiency
        } else {
            metered / self.efficiency
        }
    }
}

impl Described for Battery {
    const KIND: &str = "battery";
    const KEYS: &[&str] = &[
        "capacity_kwh",
        "power_kw",
        "efficiency",
        "initial_kwh",
        "min_kwh",
        "wear_per_kwh",
        "sell_kwh",
    ];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        let or_zero = |key| table.or_default(key, TableValue::number);
        Ok(Self {
            capacity_kwh: table.need("capacity_kwh", "10")?.number()?,
            power_kw: table.need("power_kw", "5")?.number()?,
            efficiency: table.need("efficiency", "0.95")?.number()?,
            initial_kwh: table.need("initial_kwh", "2")?.number()?,
            min_kwh: or_zero("min_kwh")?,
            wear_per_kwh: or_zero("wear_per_kwh")?,
            sell_kwh: or_zero("sell_kwh")?,
        })
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_power(self.power_kw, day)?;
        between("capacity_kwh", self.capacity_kwh, 0.001, limits::DEVICE_KWH)?;
        between("efficiency", self.efficiency, 0.1, 1.0)?;
        between("initial_kwh", self.initial_kwh, 0.0, self.capacity_kwh)?;
        between("min_kwh", self.min_kwh, 0.0, self.capacity_kwh)?;
        let usable = (self.capacity_kwh - self.min_kwh) * self.efficiency;
        let usable = (usable * 1e3 + 1e-6).floor() / 1e3;
        between("sell_kwh", self.sell_kwh, 0.0, usable)?;
        between("wear_per_kwh", self.wear_per_kwh, 0.0, limits::RATE)
    }

    fn title(&self) -> &'static str {
        "Battery"
    }

    /// An edit to the floor keeps the plan, because the control rules guard the floor anyway.
    fn keeps_plan_as(&self, edited: &Self) -> bool {
        (self.capacity_kwh, self.power_kw) == (edited.capacity_kwh, edited.power_kw)
    }
}
