//! What a device is told to do, and why.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceCommand {
    /// Whether the device should run. `None` hands it back to its own controls.
    pub on: Option<bool>,
    /// The power as seen at the meter, so a device that delivers power has a negative value. `None`
    /// sets no limit.
    pub power_kw: Option<f64>,
    pub reason: Reason,
    /// What a battery's inverter should do. Other devices have no mode.
    #[serde(default)]
    pub mode: Option<BatteryMode>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    Plan,
    #[default]
    NoPlan,
    Comfort,
    /// A car or an appliance has missed its planned time, and can wait no longer.
    CatchUp,
    /// The device is as full, as empty or as hot as it may be.
    Limit,
    /// The rest of the home holds the device back: its compressor is busy, it would export, or the
    /// home would draw more than it may.
    HomeLimit,
    MinTime,
    Override,
    NoSensor,
    /// The agent's clock disagrees with the operator's, so no timetable can be trusted.
    WrongClock,
    /// The device's setting has changed as often today as it may.
    WriteBudget,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BatteryMode {
    /// The inverter keeps the home's meter at zero. The command's power is then only an estimate,
    /// for an inverter that cannot.
    Follow,
    Charge,
    Discharge,
    Hold,
}

/// How a device gives way when its home may draw less than its devices want.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// The device only delivers power.
    Generator,
    /// A start can wait, but a run is never cut.
    Unbroken,
    /// The device is off, or runs at a power from `least_kw` to `most_kw`.
    Adjustable {
        least_kw: f64,
        most_kw: f64,
        need: Need,
    },
}

/// What a device's energy is for, from the least pressing to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    Saving,
    Travel,
    Comfort,
}

impl DeviceCommand {
    /// Whether a device would have to be written to, in order to go from one command to the other.
    pub fn differs_from(self, other: Self) -> bool {
        (self.on, self.power_kw, self.mode) != (other.on, other.power_kw, other.mode)
    }

    pub(crate) fn at(power_kw: f64, reason: Reason) -> Self {
        // The power is rounded to the watt, and adding zero turns -0 into 0.
        let power_kw = (power_kw * 1e3).round() / 1e3 + 0.0;
        Self {
            on: Some(power_kw != 0.0),
            power_kw: Some(power_kw),
            reason,
            mode: None,
        }
    }

    pub(crate) fn switch(on: bool, power_kw: f64, reason: Reason) -> Self {
        Self::at(if on { power_kw } else { 0.0 }, reason)
    }

    pub(crate) fn released(reason: Reason) -> Self {
        Self {
            reason,
            ..Self::default()
        }
    }

    pub(crate) fn is_on(self) -> bool {
        self.on == Some(true)
    }

    pub(crate) fn kw(self) -> f64 {
        self.power_kw.unwrap_or(0.0)
    }

    /// Returns the most that the device may draw under this command. One that is left to its own
    /// controls may draw its full power.
    pub(super) fn claimed_kw(self, load: Load) -> f64 {
        match (self.power_kw, load) {
            (None, Load::Adjustable { most_kw, .. }) => most_kw,
            _ => self.kw(),
        }
    }

    /// Keeps the power from `least_kw` to `most_kw`. A device that is left to its own controls gets
    /// a ceiling, and is never switched on by it.
    pub(super) fn within(self, load: Load, (least_kw, most_kw): (f64, f64)) -> Self {
        let kw = self.claimed_kw(load);
        if (least_kw..=most_kw).contains(&kw) {
            return self;
        }
        let held = Self::at(kw.clamp(least_kw, most_kw), Reason::HomeLimit);
        Self {
            on: held.on.filter(|on| !on || self.on.is_some()),
            ..held
        }
    }
}

impl Load {
    /// Describes a device that is either on at `power_kw` or off, or else can take any power up to
    /// that.
    pub(crate) fn up_to(power_kw: f64, is_on_off: bool, need: Need) -> Self {
        Self::Adjustable {
            least_kw: if is_on_off { power_kw } else { 0.0 },
            most_kw: power_kw,
            need,
        }
    }
}
