//! Devices as a member describes them, with each series laid onto one day's slots.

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

/// `θ[t] = θ[t-1] + δ/C · ((ambient[t] − θ[t-1])/R − draw[t] ± cop · power · y[t])`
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
    /// Heat taken out, such as hot water.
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
    /// Any power from zero to full.
    Continuous,
}

/// The temperature at the end of each slot in the window lies in this band.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comfort {
    pub window: Window,
    pub min_c: f64,
    pub max_c: f64,
}

/// Each slot costs the home `per_c2_hour[t] · δ · (θ[t] − setpoint_c)²`, in currency.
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

/// Runs once without a break. Its last slot may be partial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Appliance {
    pub power_kw: f64,
    pub minutes: f64,
    pub window: Window,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Battery {
    pub capacity_kwh: f64,
    /// At the meter.
    pub power_kw: f64,
    /// Each way.
    pub efficiency: f64,
    pub initial_kwh: f64,
    pub min_kwh: f64,
    /// The home's own cost for each kWh that the battery delivers.
    pub wear_per_kwh: f64,
    /// The most that it sells on a day's discharge permissions, at the meter. The day-ahead plan
    /// keeps that much charged, above `min_kwh`.
    #[serde(default)]
    pub sell_kwh: f64,
}

/// Its plan is the energy that it delivers, as negative load.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pv {
    /// Zero or more in each slot.
    pub generation: Vec<Wh>,
    pub curtailable: bool,
}

/// Exactly one of the profiles runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    pub options: Vec<Vec<Wh>>,
}

impl Battery {
    /// The change in what it stores, for some energy at the meter.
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
