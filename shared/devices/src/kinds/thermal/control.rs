//! Heating, cooling and hot water. A *level* is °C for heating and −°C for cooling, so that running
//! always raises it.

use jiff::civil::Date;
use wattcommons_model::TimeOfDay;

use super::{Comfort, Mode, Thermal};
use crate::Control;
use crate::control::{
    ControlState, Controllable, DeviceCommand, Load, Need, Reason, Sensed, Sensor, Situation,
    minutes_between,
};

/// A plan runs along the edge of its comfort band, so the comfort rule overrides it only this far
/// outside the band, and lets go this far inside.
const MARGIN_C: f64 = 0.3;
/// The gap between the start and stop temperatures of the thermostat that runs when there is no
/// plan. A narrow comfort band reduces it.
const SWING_C: f64 = 1.0;
const LEAST_SWING_C: f64 = 0.2;
const FROST_C: f64 = 5.0;
/// The fraction of the unit's output that the thermostat assumes is free for reaching a coming
/// band, since it knows no weather.
const SPARE_OUTPUT: f64 = 0.5;

/// The lowest and the highest allowed level.
type LevelRange = (f64, f64);
const OPEN: LevelRange = (f64::NEG_INFINITY, f64::INFINITY);

impl Controllable for Thermal {
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        command(at, self, state)
    }

    fn load(&self) -> Load {
        Load::up_to(self.power_kw, self.control == Control::OnOff, Need::Comfort)
    }

    fn sensor(&self) -> Option<Sensor> {
        Some(Sensor::Temperature)
    }

    fn compressor_rank(&self) -> Option<f64> {
        let hottest = self.comfort.iter().map(|it| it.min_c).fold(0.0, f64::max);
        self.shares_compressor.then_some(hottest)
    }

    fn must_go_on(&self, at: &Situation<'_>, state: &ControlState) -> bool {
        state.switched_within(self.min_on_minutes.into(), at.now)
    }

    fn needs_sensor(&self) -> bool {
        true
    }

    fn check_sample(&self, degrees: f64) -> Result<(), &'static str> {
        match is_plausible(self, degrees) {
            true => Ok(()),
            false => Err("it is too far from the comfort bands to be a temperature in °C"),
        }
    }

    fn measured(&self, at: &Situation<'_>, _: &ControlState) -> Option<Sensed> {
        Some(Sensed::At(at.fresh()?.value))
    }

    fn closing(&self, at: &Situation<'_>, _: &ControlState) -> Option<f64> {
        closing_c(at, self)
    }
}

fn command(at: &Situation<'_>, unit: &Thermal, state: &mut ControlState) -> DeviceCommand {
    let before = state.command;
    let level = at.fresh().map(|sample| sign(unit) * sample.value);
    let switch = |on, reason| DeviceCommand::switch(on, unit.power_kw, reason);
    let is_overdue = level.is_some_and(|degrees| hygiene_is_overdue(at, unit, degrees, state));
    let wanted = match (state.member_override(), level, at.planned_kw()) {
        (Some(true), Some(level), _) if is_over(level, extent(unit).1, Reason::Limit, before) => {
            switch(false, Reason::Limit)
        }
        (Some(on), ..) => switch(on, Reason::Override),
        (None, None, _) => return DeviceCommand::released(Reason::NoSensor),
        (None, Some(_), planned) if is_overdue => match planned {
            Some(kw) if kw > 0.0 && unit.control == Control::OnOff => switch(true, Reason::Plan),
            Some(_) => switch(true, Reason::CatchUp),
            None => switch(true, Reason::NoPlan),
        },
        (None, Some(level), Some(kw)) => guarded(at, unit, level, kw, before),
        (None, Some(level), None) => {
            let (start, stop) = thermostat(at, unit);
            let on = level < if state.is_running() { stop } else { start };
            switch(on, Reason::NoPlan)
        }
    };
    let least_minutes = match before.on {
        Some(true) => unit.min_on_minutes,
        Some(false) => unit.min_off_minutes,
        None => 0,
    };
    if wanted.on != before.on && state.switched_within(least_minutes.into(), at.now) {
        return switch(before.is_on(), Reason::MinTime);
    }
    wanted
}

/// Notes whether the tank has reached its hygiene temperature today, and returns whether it must run
/// until it has. That begins in the slot in which the plan gets there, or else at noon.
fn hygiene_is_overdue(
    at: &Situation<'_>,
    unit: &Thermal,
    degrees: f64,
    state: &mut ControlState,
) -> bool {
    let Some(hygiene) = unit.hygiene.as_ref().filter(|it| it.is_due(at.day.date())) else {
        return false;
    };
    if degrees >= hygiene.min_c {
        state.hygienic = Some(at.now);
    }
    let states = at.plan.map_or(&[][..], |plan| &plan.states);
    let planned = states.iter().position(|it| *it >= hygiene.min_c - 1e-3);
    let is_done = state
        .hygienic
        .is_some_and(|it| at.day.slot_at(it).is_some());
    !is_done && at.slot() >= planned.unwrap_or(at.day.slots() / 2)
}

/// Estimates the temperature at the day's end. The present gap between the sensor and the plan
/// fades as `exp(−t/RC)`, and the comfort band limits what is left of it.
fn closing_c(at: &Situation<'_>, unit: &Thermal) -> Option<f64> {
    let (states, slot) = (&at.plan?.states, at.slot());
    let (start, end) = (states.get(slot.saturating_sub(1))?, states.get(slot)?);
    let gap = at.fresh()?.value - (end + (start - end) * at.slot_left());
    let hours = at.hours_until(at.day.slot_start(at.day.slots()));
    let fade = (-hours / (unit.resistance_c_per_kw * unit.capacity_kwh_per_c)).exp();
    let planned = sign(unit) * states.last()?;
    let (low, high) = band(unit, at.day.date(), at.day.clock(at.day.slots() - 1));
    let level = planned + sign(unit) * gap * fade;
    Some(sign(unit) * level.max(low.min(planned)).min(high.max(planned)))
}

/// Returns whether a sensor's value is plausible for this unit. It refuses a room temperature in
/// °F, and the error codes of common probes (85 and −127).
fn is_plausible(unit: &Thermal, degrees: f64) -> bool {
    let setpoint = unit.discomfort.iter().map(|it| it.setpoint_c);
    let named = unit.comfort.iter().flat_map(|it| [it.min_c, it.max_c]);
    let named = named.chain(setpoint).chain([unit.initial_c]);
    let (lowest, highest) = named.fold((0.0, f64::NEG_INFINITY), |(low, high), it| {
        (it.min(low), it.max(high))
    });
    (lowest - 30.0..highest.max(20.0) + 20.0).contains(&degrees)
}

/// Follows the plan, unless the temperature has left its comfort band.
fn guarded(
    at: &Situation<'_>,
    unit: &Thermal,
    level: f64,
    kw: f64,
    before: DeviceCommand,
) -> DeviceCommand {
    // A band applies at a slot's end, so within a slot the looser of the bands at its start and its
    // end is used.
    let (date, last) = (at.day.date(), at.day.slots() - 1);
    let entered = match at.slot() {
        0 => band(unit, date.yesterday().unwrap_or(date), at.day.clock(last)),
        slot => band(unit, date, at.day.clock(slot - 1)),
    };
    let leaving = band(unit, date, at.clock());
    let low = entered.0.min(leaving.0).max(frost(unit));
    let high = entered.1.max(leaving.1);
    let recovering = before.reason == Reason::Comfort && before.is_on();
    if level < low + if recovering { MARGIN_C } else { -MARGIN_C } {
        DeviceCommand::at(unit.power_kw, Reason::Comfort)
    } else if kw > 0.0 && is_over(level, high, Reason::Comfort, before) {
        DeviceCommand::at(0.0, Reason::Comfort)
    } else if unit.control == Control::OnOff {
        DeviceCommand::switch(kw > 0.0, unit.power_kw, Reason::Plan)
    } else {
        DeviceCommand::at(kw.min(unit.power_kw), Reason::Plan)
    }
}

/// Returns whether the level is above `high`, with hysteresis: a unit that was stopped for `reason`
/// stays off until the level is `MARGIN_C` below `high`.
fn is_over(level: f64, high: f64, reason: Reason, before: DeviceCommand) -> bool {
    let resting = before.reason == reason && !before.is_on();
    level > high + if resting { -MARGIN_C } else { MARGIN_C }
}

/// The levels at which a plain thermostat starts and stops.
fn thermostat(at: &Situation<'_>, unit: &Thermal) -> LevelRange {
    let date = at.day.date();
    let (low, high) = band(unit, date, at.clock());
    let [today, tomorrow] = [date, date.tomorrow().unwrap_or(date)].map(|it| unit.openings(it));
    let per_hour = SPARE_OUTPUT * unit.cop * unit.power_kw / unit.capacity_kwh_per_c;
    let into_slot = (1.0 - at.slot_left()) * at.day.slot_hours();
    let ahead = unit.comfort.iter().filter_map(|it| {
        let hours = f64::from(minutes_between(at.clock(), it.window.from)) / 60.0 - into_slot;
        let opens = if it.window.from > at.clock() {
            today
        } else {
            tomorrow
        };
        let is_coming = it.dates.holds(opens.today)
            && it.window.from != at.clock()
            && !today.holds(it.window, &it.dates, at.clock());
        is_coming.then(|| levels(unit, it).0 - per_hour * hours.max(0.0))
    });
    let setpoint = unit.discomfort.iter();
    let setpoint = setpoint.map(|it| sign(unit) * it.setpoint_c - SWING_C / 2.0);
    let wanted = ahead.chain(setpoint).fold(frost(unit), f64::max);
    let start = wanted.min(high - SWING_C).max(low);
    let stop = (start + SWING_C).min(high).max(start + LEAST_SWING_C);
    (start, stop)
}

/// Returns the lowest level allowed at any time. Heating keeps to at least `FROST_C`, unless a
/// comfort band allows less.
fn frost(unit: &Thermal) -> f64 {
    let allowed = unit.comfort.iter().map(|it| it.min_c);
    match unit.mode {
        Mode::Heat => allowed.fold(FROST_C, f64::min),
        Mode::Cool => f64::NEG_INFINITY,
    }
}

fn band(unit: &Thermal, date: Date, clock: TimeOfDay) -> LevelRange {
    let (min_c, max_c) = unit.band_at(unit.openings(date), clock);
    match unit.mode {
        Mode::Heat => (min_c, max_c),
        Mode::Cool => (-max_c, -min_c),
    }
}

/// The span of all of the day's bands.
fn extent(unit: &Thermal) -> LevelRange {
    let bands = unit.comfort.iter().map(|it| levels(unit, it));
    let span = bands.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)));
    span.unwrap_or(OPEN)
}

fn levels(unit: &Thermal, comfort: &Comfort) -> LevelRange {
    match unit.mode {
        Mode::Heat => (comfort.min_c, comfort.max_c),
        Mode::Cool => (-comfort.max_c, -comfort.min_c),
    }
}

fn sign(unit: &Thermal) -> f64 {
    match unit.mode {
        Mode::Heat => 1.0,
        Mode::Cool => -1.0,
    }
}
