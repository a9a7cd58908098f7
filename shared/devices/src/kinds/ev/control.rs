//! The control rule for a car, which is charged by the time it leaves, with or without a plan.

use jiff::Timestamp;
use wattcommons_model::{Day, Window};

use super::Ev;
use crate::Control;
use crate::control::{
    ControlState, Controllable, DeviceCommand, Reason, Sensor, Situation, minutes_between,
};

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
    let plugged = car.window.holds(at.clock());
    // While the car is plugged in, `stay` holds the hours of full-power charging still needed, and
    // the hours until it leaves.
    let stay = plugged.then(|| {
        let leaves = departure(at, car.window);
        let lacking_kwh = car.energy_kwh - state.count(leaves, at.now);
        (lacking_kwh / car.power_kw, at.hours_until(leaves))
    });
    let catching_up = state.command.reason == Reason::CatchUp;
    let is_late = stay.is_some_and(|(lacking, left)| {
        (catching_up && lacking > 0.0) || (lacking > SLACK_HOURS && lacking >= left)
    });
    let switch = |on, reason| DeviceCommand::switch(on, car.power_kw, reason);
    let wanted = match (state.member_override(), at.planned_kw()) {
        (Some(on), _) => return switch(on, Reason::Override),
        (None, None) => switch(plugged, Reason::NoPlan),
        (None, Some(kw)) if kw > 0.0 && car.control == Control::OnOff => switch(true, Reason::Plan),
        (None, Some(kw)) if is_late && kw < car.power_kw => switch(true, Reason::CatchUp),
        (None, Some(kw)) => DeviceCommand::at(kw.min(car.power_kw), Reason::Plan),
    };
    if wanted.is_on() && at.fresh().is_some_and(|sample| sample.value >= 100.0) {
        return switch(false, Reason::Limit);
    }
    wanted
}

/// Returns when the car's present stay ends. The time is found from the day's real slots, because
/// the clocks may change before then.
fn departure(at: &Situation<'_>, window: Window) -> Timestamp {
    let end_on = |day: &Day, first: usize| {
        let ends = |slot: &usize| minutes_between(window.to, day.clock(*slot)) < day.slot_minutes();
        let gone = |slot: &usize| !window.holds(day.clock(*slot)) || ends(slot);
        Some(day.slot_start((first..day.slots()).find(gone)?))
    };
    end_on(at.day, at.slot() + 1)
        .or_else(|| end_on(&at.day.next().ok()?, 0))
        .unwrap_or_else(|| at.day.slot_start(at.day.slots()))
}
