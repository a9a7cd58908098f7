//! Devices as a member describes them, with each time series given as one value for each slot of a
//! day.

mod check;

use serde::{Deserialize, Serialize};

use crate::{Wh, Window};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Device {
    Thermal(Thermal),
    Ev(Ev),
    Appliance(Appliance),
    Battery(Battery),
    Pv(Pv),
    Choice(Choice),
}

/// A heater, cooler or hot-water tank. With slots of `δ` hours and a share `y` of full power, its
/// temperature follows `θ[t] = θ[t-1] + δ/C · ((ambient[t] − θ[t-1])/R − draw[t] ± cop · power ·
/// y[t])`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Thermal {
    pub mode: Mode,
    pub control: Control,
    pub power_kw: f64,
    pub cop: f64,
    pub resistance_c_per_kw: f64,
    pub capacity_kwh_per_c: f64,
    pub initial_c: f64,
    pub comfort: Vec<Comfort>,
    pub min_on_minutes: u32,
    pub min_off_minutes: u32,
    pub ambient_c: Vec<f64>,
    /// The heat that is taken out in each slot, for example as hot water.
    pub draw_kw: Vec<f64>,
    pub discomfort: Option<Discomfort>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    Cool,
    Heat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    #[default]
    OnOff,
    /// The device can run at any power from zero to full.
    Continuous,
}

/// A comfort band. The temperature at the end of each slot in `window` must lie from `min_c` to
/// `max_c`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comfort {
    pub window: Window,
    pub min_c: f64,
    pub max_c: f64,
}

/// The cost of being away from the preferred temperature. Each slot costs the home
/// `per_c2_hour[t] · δ · (θ[t] − setpoint_c)²`, in currency.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Discomfort {
    pub setpoint_c: f64,
    pub per_c2_hour: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ev {
    pub control: Control,
    pub power_kw: f64,
    pub energy_kwh: f64,
    pub window: Window,
}

/// An appliance that runs once, without a break. The last slot of its run may be partial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Appliance {
    pub power_kw: f64,
    pub minutes: f64,
    pub window: Window,
}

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

/// Solar panels. A plan gives the energy that they deliver as negative load.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pv {
    /// The energy that the panels can generate in each slot. It is never negative.
    pub generation: Vec<Wh>,
    pub curtailable: bool,
}

/// A device that runs exactly one of a list of load profiles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    pub options: Vec<Vec<Wh>>,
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

impl Device {
    /// The device's `kind` in a community file.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Thermal(_) => "thermal",
            Self::Ev(_) => "ev",
            Self::Appliance(_) => "appliance",
            Self::Battery(_) => "battery",
            Self::Pv(_) => "pv",
            Self::Choice(_) => "choice",
        }
    }
}
