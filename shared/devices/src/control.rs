//! Decides what a device should do now. The rules are pure functions: the time, the plan and the
//! sensor's value all arrive as arguments. `docs/member/devices.md` describes the rules for members.

mod home;
mod input;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, TimeOfDay, Wh};

pub use home::step_home;
pub use input::{Override, Sensor, SensorSample, meter_kw};

/// How a kind of device is controlled.
pub trait Controllable {
    /// Decides what the device should do now. It may count energy in `state`.
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand;

    /// Whether the device takes commands at all.
    fn is_driven(&self) -> bool {
        true
    }

    /// Whether the rules compare the plan with the forecast that it was made on. Such a device is
    /// controlled as it was declared, and not as its file has it now.
    fn needs_forecast(&self) -> bool {
        false
    }

    /// Whether the device may deliver more than the home uses.
    fn may_export(&self) -> bool {
        true
    }

    /// If the device shares a compressor, a number that is highest for the device that goes first.
    fn compressor_rank(&self) -> Option<f64> {
        None
    }

    /// Whether a device that is running has not yet run for its minimum time.
    fn must_go_on(&self, _at: &Situation<'_>, _state: &ControlState) -> bool {
        false
    }

    fn sensor(&self) -> Option<Sensor> {
        None
    }

    /// Whether the device cannot follow a plan without a fresh value from its sensor.
    fn needs_sensor(&self) -> bool {
        false
    }

    /// Refuses an implausible value from the sensor. The error never quotes the value.
    fn check_sample(&self, value: f64) -> Result<(), &'static str> {
        match self.sensor() {
            Some(Sensor::Charge) if !(0.0..=100.0).contains(&value) => {
                Err("send a percentage from 0 to 100")
            }
            _ => Ok(()),
        }
    }

    /// Returns the present °C or stored kWh from which a new plan starts, going by the sensor.
    fn measured(&self, _at: &Situation<'_>, _state: &ControlState) -> Option<f64> {
        None
    }

    /// Returns the °C or the stored kWh to expect at the end of the day, going by the sensor.
    fn closing(&self, _at: &Situation<'_>, _state: &ControlState) -> Option<f64> {
        None
    }
}

/// All that is known of one device at an instant.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub now: Timestamp,
    /// The day that holds `now`.
    pub day: &'a Day,
    /// The device's settings. Its time series are not read, so control needs no weather and no
    /// forecast.
    pub device: &'a dyn Controllable,
    /// The device's part of the day's final plan, if there is one.
    pub plan: Option<&'a Planned>,
    /// The sensor's last plausible value, however old.
    pub sample: Option<SensorSample>,
}

pub struct Planned {
    pub energy: Vec<Wh>,
    /// The planned °C or stored kWh at each slot's end. The list is empty for a device that has
    /// neither.
    pub states: Vec<f64>,
}

/// What the rules remember of a device. It is kept across restarts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ControlState {
    pub command: DeviceCommand,
    pub member: Option<Override>,
    /// When the device was last switched on or off.
    switched: Option<Timestamp>,
    /// When the device was last switched on.
    pub(crate) started: Option<Timestamp>,
    /// The energy commanded in a car's present stay, or since a battery's last sample.
    pub(crate) counted_kwh: f64,
    /// What `counted_kwh` refers to: the end of the car's stay, or the time of the battery's
    /// sample.
    counted_for: Option<Timestamp>,
    /// When a tank was last seen at its hygiene temperature.
    pub(crate) hygienic: Option<Timestamp>,
    /// The time of the previous step, if its command has been in force ever since.
    #[serde(skip)]
    stepped: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceCommand {
    /// Whether the device should run. `None` hands it back to its own controls.
    pub on: Option<bool>,
    /// The power as seen at the meter, so a device that delivers power has a negative value. `None`
    /// sets no limit.
    pub power_kw: Option<f64>,
    pub reason: Reason,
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
    /// The rest of the home holds the device back: its compressor is busy, or it would export.
    HomeLimit,
    MinTime,
    Override,
    NoSensor,
}

/// What replanning may assume of a device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sensed {
    OnPlan,
    /// The device's measured state: its temperature in °C, or its stored kWh.
    At(f64),
    /// The device would not follow a new plan, so it keeps the plan that it has.
    Unsteered,
}

impl Situation<'_> {
    /// Returns the device's next state, which holds the command to give now.
    pub fn step(&self, before: &ControlState) -> ControlState {
        self.step_within(before, f64::NEG_INFINITY, f64::INFINITY)
    }

    /// Works like [`Self::step`], but keeps the power from `least_kw` to `most_kw`.
    fn step_within(&self, before: &ControlState, least_kw: f64, most_kw: f64) -> ControlState {
        let mut state = *before;
        state.member = before.member.filter(|it| it.holds(self.now));
        let mut command = self.device.command(self, &mut state);
        if !(least_kw..=most_kw).contains(&command.kw()) {
            command = DeviceCommand::at(command.kw().clamp(least_kw, most_kw), Reason::HomeLimit);
        }
        if command.on != before.command.on {
            state.switched = Some(self.now);
            if command.is_on() {
                state.started = Some(self.now);
            }
        }
        ControlState {
            command,
            stepped: Some(self.now),
            ..state
        }
    }

    /// The °C or the stored kWh to expect at the end of the day, going by the sensor.
    pub fn closing(&self, state: &ControlState) -> Option<f64> {
        self.device.closing(self, state)
    }

    /// Returns whether the device needs a sensor and has no fresh value from one. A car works
    /// without a sensor.
    pub fn lacks_sensor(&self) -> bool {
        self.device.needs_sensor() && self.fresh().is_none()
    }

    /// Returns what replanning may assume about the device. One that would not obey a new plan is
    /// `Unsteered`, and is not replanned.
    pub fn sensed(&self, state: &ControlState) -> Sensed {
        let is_overridden = state.member.is_some_and(|it| it.holds(self.now));
        if is_overridden || self.plan.is_none() || self.lacks_sensor() {
            return Sensed::Unsteered;
        }
        let measured = self.device.measured(self, state);
        measured.map_or(Sensed::OnPlan, Sensed::At)
    }

    pub(crate) fn fresh(&self) -> Option<SensorSample> {
        self.sample.filter(|sample| sample.is_fresh(self.now))
    }

    pub(crate) fn slot(&self) -> usize {
        self.day.slot_at(self.now).unwrap_or(0)
    }

    /// Returns the local time at which the present slot starts. Time windows are tested against
    /// this time.
    pub(crate) fn clock(&self) -> TimeOfDay {
        self.day.clock(self.slot())
    }

    pub(crate) fn kw(&self, energy: &[Wh]) -> Option<f64> {
        Some(energy.get(self.slot())?.kwh() / self.day.slot_hours())
    }

    pub(crate) fn planned_kw(&self) -> Option<f64> {
        self.kw(&self.plan?.energy)
    }

    pub(crate) fn hours_until(&self, instant: Timestamp) -> f64 {
        instant.duration_since(self.now).as_secs_f64() / 3600.0
    }

    /// Returns the fraction of the present slot that is still to come.
    pub(crate) fn slot_left(&self) -> f64 {
        self.hours_until(self.day.slot_start(self.slot() + 1)) / self.day.slot_hours()
    }
}

impl ControlState {
    /// Restarts the energy count's clock after a period in which no command could be sent, so that
    /// the period adds no energy.
    pub fn resume(&mut self) {
        self.stepped = None;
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

    /// Adds the energy of the present command since the last step to `counted_kwh`, and returns the
    /// total. The count restarts from zero when `basis` changes.
    pub(crate) fn count(&mut self, basis: Timestamp, now: Timestamp) -> f64 {
        // A longer gap between steps is taken for a jump of the clock, and adds no energy.
        const LONGEST_STEP: SignedDuration = SignedDuration::from_hours(1);
        let passed = self.stepped.map(|at| now.duration_since(at));
        if self.counted_for != Some(basis) {
            (self.counted_kwh, self.counted_for) = (0.0, Some(basis));
        } else if let Some(passed) = passed.filter(|it| it.is_positive() && *it <= LONGEST_STEP) {
            self.counted_kwh += self.command.kw() * passed.as_secs_f64() / 3600.0;
        }
        self.counted_kwh
    }
}

impl DeviceCommand {
    pub(crate) fn at(power_kw: f64, reason: Reason) -> Self {
        // The power is rounded to the watt, and adding zero turns -0 into 0.
        let power_kw = (power_kw * 1e3).round() / 1e3 + 0.0;
        Self {
            on: Some(power_kw != 0.0),
            power_kw: Some(power_kw),
            reason,
        }
    }

    pub(crate) fn switch(on: bool, power_kw: f64, reason: Reason) -> Self {
        Self::at(if on { power_kw } else { 0.0 }, reason)
    }

    pub(crate) fn is_on(self) -> bool {
        self.on == Some(true)
    }

    pub(crate) fn kw(self) -> f64 {
        self.power_kw.unwrap_or(0.0)
    }
}

/// The minutes from one time of day to the next occurrence of another.
pub(crate) fn minutes_between(from: TimeOfDay, to: TimeOfDay) -> u32 {
    (i32::from(to.minutes()) - i32::from(from.minutes())).rem_euclid(1440) as u32
}
