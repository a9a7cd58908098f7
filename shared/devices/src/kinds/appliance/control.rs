//! The control rule for an appliance. It starts once in each window, and only the member can
//! interrupt its run.

use jiff::Timestamp;
use wattcommons_model::{Day, Wh, Window};

use super::Appliance;
use crate::control::{
    ControlState, Controllable, DeviceCommand, Reason, Situation, minutes_between,
};
use crate::timetable::DayParts;

impl Controllable for Appliance {
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        command(at, self, state)
    }
}

fn command(at: &Situation<'_>, unit: &Appliance, state: &ControlState) -> DeviceCommand {
    let switch = |on, reason| DeviceCommand::switch(on, unit.power_kw, reason);
    if let Some(on) = state.member_override() {
        return switch(on, Reason::Override);
    }
    // A run ends before the next can start, even where the two meet at midnight.
    if state.command.is_on() {
        let running = state.switched_within(unit.minutes, at.now);
        return switch(running, state.command.reason);
    }
    let parts = unit.timetable.parts(unit.window, at.day);
    let is_morning = at.slot() < parts.evening_start;
    let waiting = state.started.is_none_or(|started| {
        // Each part of a day has its own window, so a start counts until the part ends.
        let began = part_began(at, unit, &parts);
        !(began..at.day.slot_start(at.day.slots())).contains(&started)
    });
    let window = parts.at(at.slot()).map(|(opening, _)| opening.window);
    let fits = window.is_some_and(|window| fits(at, unit, window));
    let Some(plan) = at.plan else {
        let due = window.is_some_and(|window| match is_morning {
            // An appliance that has never run waits until its window opens, so that a first start
            // of the agent in the early hours starts nothing.
            true => fits && state.started.is_some(),
            false => {
                let opening = minutes_between(window.from, at.clock()) < at.day.slot_minutes();
                at.clock() >= window.from && (opening || fits)
            }
        });
        return switch(waiting && due, Reason::NoPlan);
    };
    match planned_start(&plan.energy, unit, parts.evening_start, is_morning) {
        Some(start) if waiting && at.slot() == start => switch(true, Reason::Plan),
        Some(start) if waiting && at.slot() > start && fits => switch(true, Reason::CatchUp),
        _ => switch(false, Reason::Plan),
    }
}

/// Returns when the present part of the day began. A morning goes on from yesterday's evening.
fn part_began(at: &Situation<'_>, unit: &Appliance, parts: &DayParts) -> Timestamp {
    if at.slot() >= parts.evening_start {
        return at.day.slot_start(parts.evening_start);
    }
    let date = at.day.date().yesterday().unwrap_or(at.day.date());
    let day = |minutes| Day::new(date, at.day.time_zone(), minutes);
    let yesterday = day(at.day.slot_minutes()).or_else(|_| day(15));
    yesterday.map_or(at.day.slot_start(0), |day| {
        day.slot_start(unit.timetable.parts(unit.window, &day).evening_start)
    })
}

/// Returns the slot in which the plan starts a run, in the morning or from `dusk` on.
fn planned_start(plan: &[Wh], unit: &Appliance, dusk: usize, is_morning: bool) -> Option<usize> {
    let runs = |slot: &usize| plan.get(*slot).is_some_and(|energy| energy.0 > 0);
    if is_morning {
        return (0..dusk).find(runs);
    }
    // A run that goes on from the morning is no new start, unless a second one follows at once.
    let one_run_kwh = unit.power_kw * unit.minutes / 60.0;
    let is_alone = plan.iter().copied().sum::<Wh>().kwh() <= one_run_kwh + 1e-6;
    let goes_on = |slot: &usize| is_alone && slot.checked_sub(1).is_some_and(|it| runs(&it));
    (dusk..plan.len()).find(|slot| runs(slot) && !goes_on(slot))
}

/// Whether a run that starts in this slot ends within the window.
fn fits(at: &Situation<'_>, unit: &Appliance, window: Window) -> bool {
    let left = match minutes_between(at.clock(), window.to) {
        0 => 1440,
        minutes => minutes,
    };
    window.holds(at.clock()) && unit.minutes <= f64::from(left)
}
