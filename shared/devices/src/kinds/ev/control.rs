//! The control rule for a car, which is charged by the time it leaves, with or without a plan.

use super::Ev;
use crate::Control;
use crate::control::{ControlState, Controllable, DeviceCommand, Reason, Sensor, Situation};

/// A shortfall of up to this long at full power starts no catch-up charge, because switching times
/// are never exact.
const SLACK_HOURS: f64 = 2.0 / 60.0;

impl Controllable for Ev {
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        command(at, self, state)
    }

    fn sensor(&self) -> Option<Sensor> {
        Some(Sensor::Charge)
    }
}

fn command(at: &Situation<'_>, car: &Ev, state: &mut ControlState) -> DeviceCommand {
    let parts = car.timetable.parts(car.window, at.day);
    let stay = parts
        .at(at.slot())
        .filter(|(_, leaves)| parts.open[at.slot()] > 0.0 && at.now < *leaves);
    let plugged = stay.is_some();
    // While the car is plugged in, `stay` holds the hours of full-power charging still needed, and
    // the hours until it leaves.
    let stay = stay.map(|(stay, leaves)| {
        let lacking_kwh = car.needs_kwh(stay) - state.count(leaves, at.now);
        (lacking_kwh / car.power_kw, at.hours_until(leaves))
    });
    let catching_up = state.command.reason == Reason::CatchUp;
    let is_late = stay.is_some_and(|(lacking, left)| {
        (catching_up && lacking > 0.0) || (lacking > SLACK_HOURS && lacking >= left)
    });
    let switch = |on, reason| DeviceCommand::switch(on, car.power_kw, reason);
    // A plan's energy is for the part of the slot in which the car is there.
    let share = Some(parts.open[at.slot()]).filter(|it| *it > 0.0);
    let is_gone = share.is_some() && !plugged;
    let planned_kw = at.planned_kw().map(|kw| {
        if is_gone {
            0.0
        } else {
            kw / share.unwrap_or(1.0)
        }
    });
    let wanted = match (state.member_override(), planned_kw) {
        (Some(on), _) => return switch(on, Reason::Override),
        (None, None) => switch(plugged, Reason::NoPlan),
        (None, Some(kw)) if kw > 0.0 && car.control == Control::OnOff => switch(true, Reason::Plan),
        (None, Some(kw)) if is_late && kw < car.power_kw => switch(true, Reason::CatchUp),
        (None, Some(kw)) if kw > 0.0 => {
            DeviceCommand::at(kw.max(car.min_power_kw).min(car.power_kw), Reason::Plan)
        }
        (None, Some(_)) => switch(false, Reason::Plan),
    };
    let is_lacking = stay.is_some_and(|(lacking, _)| lacking > SLACK_HOURS);
    let must_go_on = is_lacking
        && state.command.is_on()
        && state.switched_within(car.min_on_minutes.into(), at.now);
    let is_full = at.fresh().is_some_and(|sample| sample.value >= 100.0);
    match (wanted.is_on(), must_go_on) {
        (true, _) | (_, true) if is_full => switch(false, Reason::Limit),
        (false, true) => DeviceCommand::at(state.command.kw(), Reason::MinTime),
        _ => wanted,
    }
}
