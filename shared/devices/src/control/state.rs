//! What the control rules remember of a device from one step to the next.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::command::{BatteryMode, DeviceCommand, Load};
use super::input::{Override, SensorSample};
use super::stay::CarStay;
use super::writes::WriteCount;

/// How long a device's measured power counts.
const POWER_HOLDS: SignedDuration = SignedDuration::from_mins(10);
/// A longer gap between steps is taken for a jump of the clock, and adds no energy.
const LONGEST_STEP: SignedDuration = SignedDuration::from_hours(1);
/// A device that draws less than this is on standby.
const STANDBY_KW: f64 = 0.1;
/// A device strays once its power is off its command by half, and by at least this much.
const STRAY_KW: f64 = 0.3;

/// What the rules remember of a device. It is kept across restarts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ControlState {
    pub command: DeviceCommand,
    pub member: Option<Override>,
    /// The power that the device last reported, in kW as seen at the meter.
    #[serde(skip)]
    pub power: Option<SensorSample>,
    /// Whether a car is plugged in, if its charger has ever said.
    pub plugged: Option<bool>,
    /// What the member should know about the device, as of the last step.
    pub warning: Option<DeviceWarning>,
    /// When the device was last switched on or off.
    pub(super) switched: Option<Timestamp>,
    /// When the device was last switched on.
    pub(crate) started: Option<Timestamp>,
    /// Whether the device was on when it last had a command of either kind.
    pub(super) was_on: bool,
    /// The energy that a battery has taken since its last sample.
    pub(crate) counted_kwh: f64,
    /// The time of that sample. A state from before `stay` existed has the end of a car's stay
    /// here, and the car's energy in `counted_kwh`.
    pub(crate) counted_for: Option<Timestamp>,
    pub(crate) stay: Option<CarStay>,
    /// When a tank was last seen at its hygiene temperature.
    pub(crate) hygienic: Option<Timestamp>,
    pub(super) writes: WriteCount,
    /// Since when the measured power has been far from the command.
    #[serde(skip)]
    astray: Option<Timestamp>,
    /// The time of the previous step, if its command has been in force ever since.
    #[serde(skip)]
    pub(super) stepped: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DeviceWarning {
    /// A car will lack this much when it is due to leave, or lacks it and was due already.
    NotReady {
        missing_kwh: f64,
        by: Timestamp,
    },
    /// A car should be charging, and can still be ready if it is plugged in soon.
    Unplugged,
    /// The device's sensors show that it does not do what it is told.
    NotObeying,
    WriteBudget,
}

impl DeviceWarning {
    pub const NAMES: [&str; 4] = ["not-ready", "unplugged", "not-obeying", "write-budget"];

    pub fn name(self) -> &'static str {
        Self::NAMES[match self {
            Self::NotReady { .. } => 0,
            Self::Unplugged => 1,
            Self::NotObeying => 2,
            Self::WriteBudget => 3,
        }]
    }
}

impl ControlState {
    /// Restarts the energy count's clock after a period in which no command could be sent, so that
    /// the period adds no energy.
    pub fn resume(&mut self) {
        (self.stepped, self.astray) = (None, None);
    }

    /// Returns the device's power by its own meter, if that has reported lately.
    pub fn measured_kw(&self) -> Option<f64> {
        self.power.map(|it| it.value)
    }

    /// Returns the best estimate of the device's power. The command counts only where no sensor
    /// says otherwise, and a device on its own controls has no estimate.
    pub fn drawn_kw(&self) -> Option<f64> {
        let commanded = self.command.on.and(self.command.power_kw);
        let idle = self.is_absent().then_some(0.0);
        self.measured_kw().or(idle).or(commanded)
    }

    /// Returns the state without the override and the power that have run out.
    pub(super) fn as_of(mut self, now: Timestamp) -> Self {
        self.member = self.member.filter(|it| it.holds(now));
        self.power = (self.power).filter(|it| now.duration_since(it.at).abs() < POWER_HOLDS);
        self.warning = None;
        self
    }

    /// Notes whether the measured power is far from the command in force.
    pub(super) fn watch(&mut self, load: Load, now: Timestamp) {
        let DeviceCommand { on, mode, .. } = self.command;
        let told = self.command.kw();
        let is_told = on.is_some() && mode != Some(BatteryMode::Follow) && load != Load::Generator;
        // A programme's power varies, and a car may be away or have its energy.
        let may_take_less = load == Load::Unbroken
            || self.plugged == Some(false)
            || self.stay.is_some_and(|it| !it.is_lacking());
        let strays = self.measured_kw().is_some_and(|kw| {
            let is_far = (kw - told).abs() > STRAY_KW.max(told.abs() / 2.0);
            is_told && is_far && (kw > told || !may_take_less)
        });
        self.astray = strays.then(|| self.astray.unwrap_or(now));
    }

    pub(super) fn has_strayed_for(&self, minutes: i64, now: Timestamp) -> bool {
        (self.astray).is_some_and(|since| now.duration_since(since).as_mins() >= minutes)
    }

    /// Whether a car's charger says that nothing is plugged in, and its meter does not deny it.
    pub(crate) fn is_unplugged(&self) -> bool {
        self.plugged == Some(false) && !self.is_drawing()
    }

    /// Whether a car is unplugged, or its charge has stood still while it should have risen.
    pub(crate) fn is_absent(&self) -> bool {
        let is_stalled = self.stay.is_some_and(|it| it.is_stalled());
        self.is_unplugged() || (is_stalled && self.power.is_none())
    }

    /// Whether the device runs. One that was handed back to its own controls is taken to have gone
    /// on as it was, unless its meter says otherwise.
    pub(crate) fn is_running(&self) -> bool {
        let measured = self.power.map(|_| self.is_drawing());
        self.command.on.or(measured).unwrap_or(self.was_on)
    }

    pub(crate) fn member_override(&self) -> Option<bool> {
        self.member.map(|it| it.on)
    }

    /// Returns whether the last switch was less than `minutes` ago. A switch that lies in the
    /// future, after the clock was set back, does not count.
    pub(crate) fn switched_within(&self, minutes: f64, now: Timestamp) -> bool {
        let since = |at| now.duration_since(at).as_secs_f64() / 60.0;
        self.switched
            .is_some_and(|at| (0.0..minutes).contains(&since(at)))
    }

    /// Returns the hours since the last step, unless the agent was not in charge for some of them.
    pub(crate) fn hours_in_charge(&self, now: Timestamp) -> Option<f64> {
        let passed = now.duration_since(self.stepped?);
        (!passed.is_negative() && passed <= LONGEST_STEP).then(|| passed.as_secs_f64() / 3600.0)
    }

    /// Adds the energy drawn since the last step to `counted_kwh`. The count restarts from zero
    /// when `basis` changes.
    pub(crate) fn count(&mut self, basis: Timestamp, now: Timestamp) {
        if self.counted_for != Some(basis) {
            (self.counted_kwh, self.counted_for) = (0.0, Some(basis));
        } else if let Some(hours) = self.hours_in_charge(now) {
            self.counted_kwh += self.drawn_kw().unwrap_or(0.0) * hours;
        }
    }

    fn is_drawing(&self) -> bool {
        self.measured_kw().is_some_and(|kw| kw > STANDBY_KW)
    }
}
