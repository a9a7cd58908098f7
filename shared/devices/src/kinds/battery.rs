//! A home battery.

mod control;
mod plan;

use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Day, Invalid, Wh, limits};

use crate::description::{Described, DeviceTable, TableValue};
use crate::model::whole_wh;
use crate::ranges::{between, check_power, check_power_of};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Battery {
    pub capacity_kwh: f64,
    /// The most power with which the battery charges, measured at the meter.
    pub power_kw: f64,
    /// The most power that the battery delivers, if that is not `power_kw`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub discharge_kw: Option<f64>,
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
    /// Whether the battery may deliver only what the home itself uses.
    #[serde(default)]
    pub home_only: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub inverter: Option<Inverter>,
}

/// An inverter that a battery shares with solar panels.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Inverter {
    pub power_kw: f64,
    /// What the panels generate in each slot, before the inverter clips it. [`crate::Home::share_inverters`]
    /// fills it in.
    pub solar: Vec<Wh>,
}

impl Battery {
    /// The most power that the battery delivers.
    pub fn delivers_kw(&self) -> f64 {
        self.discharge_kw.unwrap_or(self.power_kw)
    }

    /// Returns the solar energy that a shared inverter would clip in a slot, as far as the battery has
    /// the power to take it.
    pub fn clipped(&self, day: &Day, slot: usize) -> Wh {
        let energy = |kw: f64| whole_wh(kw * day.slot_hours());
        let excess = |it: &Inverter| it.solar[slot].0 - energy(it.power_kw);
        Wh(self
            .inverter
            .as_ref()
            .map_or(0, excess)
            .clamp(0, energy(self.power_kw)))
    }

    /// Returns the charge after a slot in which the battery takes `energy` at the meter, and any clipped
    /// energy that fits.
    pub fn stored_after(&self, day: &Day, slot: usize, stored_kwh: f64, energy: Wh) -> f64 {
        let spare_kwh = (self.power_kw * day.slot_hours() - energy.kwh()).max(0.0);
        let clipped_kwh = self.clipped(day, slot).kwh().min(spare_kwh);
        (stored_kwh + self.gain(energy.kwh()) + self.gain(clipped_kwh))
            .clamp(0.0, self.capacity_kwh)
    }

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
        "discharge_kw",
        "inverter_kw",
        "home_only",
        "efficiency",
        "initial_kwh",
        "min_kwh",
        "wear_per_kwh",
        "sell_kwh",
    ];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        let or_zero = |key| table.or_default(key, TableValue::number);
        let optional = |key| table.or_default(key, |it| it.number().map(Some));
        Ok(Self {
            capacity_kwh: table.need("capacity_kwh", "10")?.number()?,
            power_kw: table.need("power_kw", "5")?.number()?,
            discharge_kw: optional("discharge_kw")?,
            efficiency: table.need("efficiency", "0.95")?.number()?,
            initial_kwh: table.need("initial_kwh", "2")?.number()?,
            min_kwh: or_zero("min_kwh")?,
            wear_per_kwh: or_zero("wear_per_kwh")?,
            sell_kwh: or_zero("sell_kwh")?,
            home_only: table.or_default("home_only", TableValue::flag)?,
            inverter: optional("inverter_kw")?.map(|power_kw| Inverter {
                power_kw,
                solar: Vec::new(),
            }),
        })
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_power(self.power_kw, day)?;
        check_power_of("discharge_kw", self.delivers_kw(), day)?;
        if let Some(inverter) = &self.inverter {
            check_power_of("inverter_kw", inverter.power_kw, day)?;
        }
        Invalid::unless(!self.home_only || self.sell_kwh == 0.0, "sell_kwh", || {
            "sells stored energy to the grid, which `home_only` forbids: remove one of the two"
                .into()
        })?;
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
        phrase("Battery")
    }

    /// An edit to the floor keeps the plan, because the control rules guard the floor anyway.
    fn keeps_plan_as(&self, edited: &Self) -> bool {
        let sizes = |it: &Self| {
            let inverter_kw = it.inverter.as_ref().map(|it| it.power_kw);
            (
                it.capacity_kwh,
                it.power_kw,
                it.delivers_kw(),
                inverter_kw,
                it.home_only,
            )
        };
        sizes(self) == sizes(edited)
    }

    fn take_needs_of(&mut self, edited: &Self) {
        (self.min_kwh, self.wear_per_kwh) = (edited.min_kwh, edited.wear_per_kwh);
    }
}
