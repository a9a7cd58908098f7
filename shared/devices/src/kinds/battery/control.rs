//! A battery stays between its floor and its capacity, whatever the plan or the member asks.

use super::Battery;
use crate::control::{
    BatteryMode, ControlState, Controllable, DeviceCommand, Leeway, Load, Need, Planned, Reason,
    Sensed, Sensor, Situation,
};

/// The hysteresis, as a fraction of capacity: a battery must move this far from a limit before it
/// may head there again.
const SWING: f64 = 0.02;
/// A plan that leaves no more than this at the meter means to keep the meter at zero.
const BALANCED_KW: f64 = 0.05;

impl Controllable for Battery {
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        command(at, self, state)
    }

    fn own_controls(&self, reason: Reason) -> DeviceCommand {
        DeviceCommand::at(0.0, reason)
    }

    fn load(&self) -> Load {
        Load::up_to(self.power_kw, false, Need::Saving)
    }

    /// The battery follows the meter wherever the plan would do the same if its forecast were
    /// right, and whenever the agent cannot steer it.
    fn mode(&self, command: DeviceCommand, net_kw: Option<f64>) -> Option<BatteryMode> {
        let kw = command.kw();
        let balances = |net_kw: f64| match net_kw {
            _ if net_kw.abs() <= BALANCED_KW => kw != 0.0,
            ..0.0 => kw >= self.power_kw - BALANCED_KW,
            _ => kw <= BALANCED_KW - self.delivers_kw(),
        };
        let follows = match command.reason {
            Reason::NoPlan | Reason::NoSensor | Reason::WrongClock | Reason::WriteBudget => true,
            Reason::Plan => net_kw.is_some_and(balances),
            Reason::HomeLimit => kw < 0.0,
            _ => false,
        };
        Some(match kw {
            _ if follows => BatteryMode::Follow,
            0.0 => BatteryMode::Hold,
            ..0.0 => BatteryMode::Discharge,
            _ => BatteryMode::Charge,
        })
    }

    fn may_export(&self) -> bool {
        !self.home_only
    }

    fn sensor(&self) -> Option<Sensor> {
        Some(Sensor::Charge)
    }

    fn needs_sensor(&self) -> bool {
        true
    }

    fn measured(&self, at: &Situation<'_>, state: &ControlState) -> Option<Sensed> {
        let (sample, mut state) = (at.fresh()?, *state);
        state.count(sample.at, at.now);
        Some(Sensed::At(stored_kwh(sample.value, self, &state)))
    }

    fn leeway(&self, _planned_kw: f64) -> Option<Leeway> {
        Some(Leeway {
            least_kw: -self.delivers_kw(),
            idle_kw: 0.0,
            most_kw: self.power_kw,
        })
    }

    fn closing(&self, at: &Situation<'_>, state: &ControlState) -> Option<f64> {
        closing_kwh(at, self, state)
    }
}

fn command(at: &Situation<'_>, unit: &Battery, state: &mut ControlState) -> DeviceCommand {
    let Some(sample) = at.fresh() else {
        return DeviceCommand::at(0.0, Reason::NoSensor);
    };
    state.count(sample.at, at.now);
    let stored = stored_kwh(sample.value, unit, state);
    let planned_kwh = at.plan.and_then(|plan| planned_kwh(plan, unit, at.slot()));
    let planned_kw = planned_kwh.map(|kwh| kwh / at.day.slot_hours());
    let wanted = match (state.member_override(), planned_kw) {
        (Some(on), _) => DeviceCommand::switch(on, unit.power_kw, Reason::Override),
        (None, Some(kw)) => {
            DeviceCommand::at(kw.clamp(-unit.delivers_kw(), unit.power_kw), Reason::Plan)
        }
        (None, None) => DeviceCommand::at(0.0, Reason::NoPlan),
    };
    let (before, swing) = (state.command, SWING * unit.capacity_kwh);
    let limited = before.reason == Reason::Limit;
    let refilling = limited && before.is_on();
    if state.member_override().is_none()
        && stored < unit.min_kwh - if refilling { 0.0 } else { swing }
    {
        return DeviceCommand::at(unit.power_kw, Reason::Limit);
    }
    let room = if wanted.kw() > 0.0 {
        unit.capacity_kwh - stored
    } else {
        stored - unit.min_kwh
    };
    if wanted.is_on() && room <= if limited { swing } else { 0.0 } {
        return DeviceCommand::at(0.0, Reason::Limit);
    }
    wanted
}

/// Estimates the stored kWh at the day's end, by playing the rest of the plan from the measured
/// charge within the battery's limits.
fn closing_kwh(at: &Situation<'_>, unit: &Battery, state: &ControlState) -> Option<f64> {
    let within = |kwh: f64| kwh.max(unit.min_kwh).min(unit.capacity_kwh);
    let stored = within(stored_kwh(at.fresh()?.value, unit, state));
    let rest = (at.slot()..).map_while(|slot| planned_kwh(at.plan?, unit, slot));
    let parts = [at.slot_left()].into_iter().chain(std::iter::repeat(1.0));
    Some(rest.zip(parts).fold(stored, |stored, (kwh, part)| {
        within(stored + unit.gain(kwh * part))
    }))
}

/// Returns what the battery is to take in a slot. Behind a shared inverter that includes the solar
/// energy that would be clipped, which shows in the planned charge but not at the meter.
fn planned_kwh(plan: &Planned, unit: &Battery, slot: usize) -> Option<f64> {
    let metered = plan.energy.get(slot)?.kwh();
    let around = slot
        .checked_sub(1)
        .and_then(|before| plan.states.get(before..=slot));
    let taken = around.map_or(0.0, |states| (states[1] - states[0]) / unit.efficiency);
    // The planned charge is rounded at its limits, which is no reason to run.
    let takes_clipped = unit.inverter.is_some() && metered >= 0.0 && taken > metered + 0.005;
    Some(if takes_clipped { taken } else { metered })
}

/// Estimates the stored kWh now. A sample can be half an hour old, so the energy taken since
/// then is added to it.
fn stored_kwh(percent: f64, unit: &Battery, state: &ControlState) -> f64 {
    percent / 100.0 * unit.capacity_kwh + unit.gain(state.counted_kwh)
}
