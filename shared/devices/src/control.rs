//! Decides what a device should do now. The rules are pure functions: the time, the plan and the
//! sensor's value all arrive as arguments. `docs/member/devices.md` describes the rules for members.

mod ceiling;
mod command;
mod conditions;
mod following;
mod home;
mod input;
mod state;
mod stay;
mod writes;

use jiff::Timestamp;
use wattcommons_model::{Day, TimeOfDay, Wh};

pub use command::{BatteryMode, DeviceCommand, Load, Need, Reason};
pub use conditions::{HomeConditions, HomeLimits};
pub use following::{Balances, Following, Leeway, MarginalPrices};
pub use home::step_home;
pub use input::{Override, Sensor, SensorSample, device_kw, grid_limit_kw, is_plugged, meter_kw};
pub use state::{ControlState, DeviceWarning};
pub(crate) use stay::CarStay;
pub use writes::WriteLimits;

/// The member is told of a device that has not followed its command for this many minutes.
const DISOBEDIENT_MINUTES: i64 = 15;

/// How a kind of device is controlled.
pub trait Controllable {
    /// Decides what the device should do now. It may count energy in `state`.
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand;

    /// Returns the command under which the device is safe without the agent's steering.
    fn own_controls(&self, reason: Reason) -> DeviceCommand {
        DeviceCommand::released(reason)
    }

    /// How the device gives way to a limit on its home's power.
    fn load(&self) -> Load {
        Load::Unbroken
    }

    /// Returns the mode that goes with a command. `net_kw` is what the plan expects at the home's
    /// meter now.
    fn mode(&self, _command: DeviceCommand, _net_kw: Option<f64>) -> Option<BatteryMode> {
        None
    }

    /// Whether the device can say that it is plugged in.
    fn has_plug(&self) -> bool {
        false
    }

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

    /// Returns the state from which a new plan starts, if the sensors show it.
    fn measured(&self, _at: &Situation<'_>, _state: &ControlState) -> Option<Sensed> {
        None
    }

    /// Returns how far the device may leave this planned power to answer the meters, if at all.
    fn leeway(&self, _planned_kw: f64) -> Option<Leeway> {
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

/// What replanning may assume of a device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sensed {
    OnPlan,
    /// The device's measured state: its temperature in °C, its stored kWh, or the kWh that a car
    /// lacks in its present or coming stay.
    At(f64),
    /// A car lacks this many kWh, and has missed so much of its plan that it does not wait.
    Late(f64),
    /// The device would not follow a new plan, so it keeps the plan that it has.
    Unsteered,
}

impl Situation<'_> {
    /// Returns the device's next state, which holds the command to give now.
    pub fn step(&self, before: &ControlState) -> ControlState {
        let any_power = (f64::NEG_INFINITY, f64::INFINITY);
        self.step_within(before, any_power, &HomeConditions::default(), None)
    }

    /// Works like [`Self::step`], but in a home's conditions, and keeps the power within `range`.
    /// `net_kw` is what the plan expects at the home's meter.
    fn step_within(
        &self,
        before: &ControlState,
        range: (f64, f64),
        home: &HomeConditions,
        net_kw: Option<f64>,
    ) -> ControlState {
        let (mut state, load) = (before.as_of(self.now), self.device.load());
        let limits = home.limits.writes;
        state.writes = state.writes.on(self.day.date());
        state.watch(load, self.now);
        let is_lost = home.is_clock_wrong && state.member.is_none();
        let is_spared = load != Load::Unbroken && state.member.is_none();
        let mut command = match is_lost {
            true => self.device.own_controls(Reason::WrongClock),
            false => self.device.command(self, &mut state),
        };
        if is_spared && !is_lost && state.writes.is_spent(limits) {
            command = self.device.own_controls(Reason::WriteBudget);
            state.warning.get_or_insert(DeviceWarning::WriteBudget);
        }
        command = command.within(load, range);
        command.mode = self.device.mode(command, net_kw);
        let may_stand = is_spared && (range.0..=range.1).contains(&before.command.kw());
        let change = [before.command, command];
        if may_stand && state.writes.spares(change, limits, (self.day, self.now)) {
            command = before.command;
        }
        if command.differs_from(before.command) {
            state.writes.add(self.now);
        }
        if command.on != before.command.on {
            state.switched = Some(self.now);
            if command.is_on() {
                state.started = Some(self.now);
            }
        }
        if state.has_strayed_for(DISOBEDIENT_MINUTES, self.now) {
            state.warning.get_or_insert(DeviceWarning::NotObeying);
        }
        state.was_on = command.on.or(before.command.on).unwrap_or(before.was_on);
        (state.command, state.stepped) = (command, (!is_lost).then_some(self.now));
        state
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
        measured.unwrap_or(Sensed::OnPlan)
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

/// The minutes from one time of day to the next occurrence of another.
pub(crate) fn minutes_between(from: TimeOfDay, to: TimeOfDay) -> u32 {
    (i32::from(to.minutes()) - i32::from(from.minutes())).rem_euclid(1440) as u32
}
