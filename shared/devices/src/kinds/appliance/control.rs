//! The control rule for an appliance. It starts once a day, and only the member can interrupt its
//! run.

use super::Appliance;
use crate::control::{
    ControlState, Controllable, DeviceCommand, Reason, Situation, minutes_between,
};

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
    let waiting = state.started.and_then(|it| at.day.slot_at(it)).is_none();
    let planned = at.plan.map(|plan| &plan.energy);
    match planned.and_then(|energy| energy.iter().position(|energy| energy.0 > 0)) {
        Some(start) if waiting && at.slot() == start => switch(true, Reason::Plan),
        Some(start) if waiting && at.slot() > start && fits(at, unit) => {
            switch(true, Reason::CatchUp)
        }
        Some(_) => switch(false, Reason::Plan),
        None => {
            // With no plan, the appliance waits until its window opens today, even if the window
            // wraps past midnight and so covers the early hours.
            let since_opening = minutes_between(unit.window.from, at.clock());
            let opened = since_opening <= u32::from(at.clock().minutes());
            let opening = since_opening < at.day.slot_minutes();
            let due = opened && (opening || fits(at, unit));
            switch(waiting && due, Reason::NoPlan)
        }
    }
}

/// Whether a run that starts in this slot ends within the window.
fn fits(at: &Situation<'_>, unit: &Appliance) -> bool {
    let left = match minutes_between(at.clock(), unit.window.to) {
        0 => 1440,
        minutes => minutes,
    };
    unit.window.holds(at.clock()) && unit.minutes <= f64::from(left)
}
