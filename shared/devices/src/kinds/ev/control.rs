//! The control rule for a car, which gets its energy with or without a plan. It goes by what the
//! car has taken, and not by what it was told to take.

use super::Ev;
use crate::Control;
use crate::control::{
    CarStay, ControlState, Controllable, DeviceCommand, DeviceWarning, Leeway, Load, Need, Reason,
    Sensed, Sensor, Situation,
};
use crate::timetable::DayParts;

/// A shortfall of up to this long at full power starts no catch-up charge, because switching times
/// are never exact.
pub(super) const SLACK_HOURS: f64 = 2.0 / 60.0;
/// A car that has missed this long at full power makes it up as soon as it can. A smaller
/// shortfall waits for the end of the stay.
const LET_DOWN_HOURS: f64 = 5.0 / 60.0;
/// How long after its deadline a car is still owed its energy, if no other stay begins.
const OWED_HOURS: f64 = 24.0;
/// Many cars stop charging below 6 A on one phase, whatever their charger could do.
const LEAST_FOLLOWING_KW: f64 = 1.4;

impl Controllable for Ev {
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        let parts = self.timetable.parts(self.window, at.day);
        state.stay = follow_stay(at, self, &parts, state);
        let mut stay = state.stay.filter(|it| is_owed(at, it, state));
        let command = command(at, self, &parts, stay.as_mut(), state);
        if let Some(stay) = &stay {
            state.warning = warning(at, self, stay, command, state);
        }
        state.stay = stay.or(state.stay);
        command
    }

    /// A car that the agent cannot steer charges, so that no fault leaves it empty.
    fn own_controls(&self, reason: Reason) -> DeviceCommand {
        DeviceCommand::at(self.power_kw, reason)
    }

    fn load(&self) -> Load {
        Load::Adjustable {
            least_kw: self.least_kw(),
            most_kw: self.power_kw,
            need: Need::Travel,
        }
    }

    fn sensor(&self) -> Option<Sensor> {
        Some(Sensor::Charge)
    }

    fn has_plug(&self) -> bool {
        true
    }

    fn measured(&self, at: &Situation<'_>, state: &ControlState) -> Option<Sensed> {
        let parts = self.timetable.parts(self.window, at.day);
        if !is_open(at, &parts) {
            let coming = parts
                .at(at.slot())
                .filter(|_| at.slot() >= parts.evening_start);
            return Some(Sensed::At(coming.map_or(0.0, |it| self.needs_kwh(it.0))));
        }
        let stay = follow_stay(at, self, &parts, state)?;
        let lacking_kwh = stay.lacking_kwh().max(0.0);
        Some(match stay.is_making_up(self.power_kw * SLACK_HOURS) {
            true => Sensed::Late(lacking_kwh),
            false => Sensed::At(lacking_kwh),
        })
    }

    /// Answering the meters never starts or stops a charge.
    fn leeway(&self, planned_kw: f64) -> Option<Leeway> {
        (self.control == Control::Continuous && planned_kw > 0.0).then(|| Leeway {
            least_kw: planned_kw.min(self.min_power_kw.max(LEAST_FOLLOWING_KW)),
            idle_kw: planned_kw,
            most_kw: self.power_kw.max(planned_kw),
        })
    }
}

impl Ev {
    pub(super) fn least_kw(&self) -> f64 {
        match self.control {
            Control::OnOff => self.power_kw,
            Control::Continuous => self.min_power_kw,
        }
    }
}

/// Returns the present stay, or else the last one, with its energy counted up to now.
fn follow_stay(
    at: &Situation<'_>,
    car: &Ev,
    parts: &DayParts,
    state: &ControlState,
) -> Option<CarStay> {
    let is_in_charge = state.hours_in_charge(at.now).is_some();
    let mut stay = state.stay;
    let open = parts.at(at.slot()).filter(|_| is_open(at, parts));
    if let Some((opening, leaves)) = open {
        let opened = match at.slot() < parts.evening_start {
            true => at.day.date().yesterday().ok()?,
            false => at.day.date(),
        };
        let mut present = stay.filter(|it| it.opened == opened).unwrap_or_else(|| {
            let mut new = CarStay::begin(opened, at.now, stay.filter(|_| !is_in_charge));
            if state.counted_for == Some(leaves) {
                new.taken_kwh = state.counted_kwh;
            }
            new
        });
        (present.leaves, present.needs_kwh) = (leaves, car.needs_kwh(opening));
        stay = Some(present);
    }
    let mut stay = stay?;
    match is_in_charge {
        true => stay.count(
            at.now,
            // What a charger draws on standby is no charge.
            (state.drawn_kw().filter(|_| !state.is_unplugged())).unwrap_or(0.0),
            state.power.is_some(),
        ),
        false => stay.skip(at.now, car.power_kw),
    }
    if let Some(sample) = at.fresh() {
        stay.read(sample, car.capacity_kwh);
    }
    let has_left = at.now >= stay.leaves && state.is_unplugged() && stay.taken_kwh > 0.0;
    if has_left || is_full(at) {
        stay.needs_kwh = stay.needs_kwh.min(stay.taken_kwh);
    }
    stay.is_let_down |= stay.missed_kwh > LET_DOWN_HOURS * car.power_kw;
    Some(stay)
}

fn is_open(at: &Situation<'_>, parts: &DayParts) -> bool {
    let leaves = parts.at(at.slot()).map(|(_, leaves)| leaves);
    parts.open[at.slot()] > 0.0 && leaves.is_some_and(|leaves| at.now < leaves)
}

fn is_full(at: &Situation<'_>) -> bool {
    at.fresh().is_some_and(|sample| sample.value >= 100.0)
}

/// Whether a stay's energy is still to be delivered. Past the deadline, a car with no sensor at all
/// only finishes the charge that it is in.
fn is_owed(at: &Situation<'_>, stay: &CarStay, state: &ControlState) -> bool {
    let is_sensed = state.plugged.is_some() || state.power.is_some() || at.fresh().is_some();
    let goes_on = at.plan.is_some()
        && (state.command.is_on() || state.command.reason == Reason::HomeLimit)
        && state.hours_in_charge(at.now).is_some();
    let left = at.hours_until(stay.leaves);
    left > 0.0 || (left > -OWED_HOURS && (is_sensed || goes_on))
}

fn command(
    at: &Situation<'_>,
    car: &Ev,
    parts: &DayParts,
    stay: Option<&mut CarStay>,
    state: &ControlState,
) -> DeviceCommand {
    let switch = |on, reason| DeviceCommand::switch(on, car.power_kw, reason);
    let is_open = is_open(at, parts);
    // A plan's energy is for the part of the slot in which the car is there.
    let planned_kw = at.planned_kw().map(|kw| match is_open {
        true => kw / parts.open[at.slot()],
        false => 0.0,
    });
    let rest_kwh = planned_rest_kwh(at, parts);
    let lacking_kwh = stay.as_ref().map_or(0.0, |it| it.lacking_kwh());
    let is_late = stay.is_some_and(|stay| {
        stay.due_kw = planned_kw.filter(|_| state.member.is_none()).unwrap_or(0.0);
        let is_away = !is_open && state.is_unplugged();
        stay.is_catching_up = !is_away && is_late(at, car, stay, rest_kwh);
        stay.is_catching_up
    });
    // A plan rounds the need up to whole slots and runs, and such a run is finished.
    let rounding_kwh = car.least_kw() * (at.day.slot_hours() + f64::from(car.min_on_minutes) / 60.);
    let finishes = state.command.is_on() && rest_kwh - lacking_kwh < rounding_kwh - 1e-6;
    let wanted = match (state.member_override(), planned_kw) {
        (Some(on), _) => return switch(on, Reason::Override),
        (None, None) if is_late && !is_open => switch(true, Reason::CatchUp),
        (None, None) => switch(is_open, Reason::NoPlan),
        (None, Some(kw)) if kw > 0.0 && lacking_kwh <= 1e-6 && !finishes => {
            switch(false, Reason::Limit)
        }
        (None, Some(kw)) if kw > 0.0 && car.control == Control::OnOff => switch(true, Reason::Plan),
        (None, Some(kw)) if is_late && kw < car.power_kw => switch(true, Reason::CatchUp),
        (None, Some(kw)) if kw > 0.0 => {
            DeviceCommand::at(kw.max(car.min_power_kw).min(car.power_kw), Reason::Plan)
        }
        (None, Some(_)) => switch(false, Reason::Plan),
    };
    let must_go_on = is_open
        && lacking_kwh > SLACK_HOURS * car.power_kw
        && state.command.is_on()
        && state.switched_within(car.min_on_minutes.into(), at.now);
    match (wanted.is_on(), must_go_on) {
        (true, _) | (_, true) if is_full(at) => switch(false, Reason::Limit),
        (false, true) => DeviceCommand::at(state.command.kw(), Reason::MinTime),
        _ => wanted,
    }
}

/// Returns what today's plan still holds for the present stay.
fn planned_rest_kwh(at: &Situation<'_>, parts: &DayParts) -> f64 {
    let (slot, energy) = (at.slot(), at.plan.map_or(&[][..], |plan| &plan.energy));
    let end = match slot < parts.evening_start {
        true => parts.evening_start,
        false => at.day.slots(),
    };
    let to_come = |it: usize| match it == slot {
        true => (1.0 - (1.0 - at.slot_left()) / parts.open[slot]).max(0.0),
        false => 1.0,
    };
    let open = (slot..end).take_while(|it| parts.open[*it] > 0.0);
    open.filter_map(|it| Some(energy.get(it)?.kwh() * to_come(it)))
        .sum()
}

/// Whether the car must charge at full power: because time is running out, or because it missed
/// planned energy.
fn is_late(at: &Situation<'_>, car: &Ev, stay: &CarStay, rest_kwh: f64) -> bool {
    let (start, stop) = match stay.is_catching_up {
        true => (1e-9, SLACK_HOURS),
        false => (SLACK_HOURS, 0.0),
    };
    // Tomorrow's plan holds the rest of a night's charge, so only what was missed is known. A new plan
    // that holds what was missed is no reason to wait for it.
    let behind_kwh = match stay.leaves > at.day.slot_start(at.day.slots()) {
        true => (stay.lacking_kwh() - rest_kwh).min(stay.missed_kwh),
        false => (stay.lacking_kwh() - rest_kwh).max(stay.missed_kwh),
    };
    let hours = stay.lacking_kwh() / car.power_kw;
    let is_pressed = hours >= at.hours_until(stay.leaves) - stop;
    hours > start && (is_pressed || (stay.is_let_down && behind_kwh / car.power_kw > start))
}

fn warning(
    at: &Situation<'_>,
    car: &Ev,
    stay: &CarStay,
    command: DeviceCommand,
    state: &ControlState,
) -> Option<DeviceWarning> {
    let is_slow = |kw: &f64| stay.is_let_down && state.command.kw() >= car.power_kw && *kw >= 1.0;
    let best_kw = match state.command.reason {
        Reason::HomeLimit if !state.is_unplugged() => state.command.kw(),
        _ => state.measured_kw().filter(is_slow).unwrap_or(car.power_kw),
    };
    let missing_kwh = stay.lacking_kwh() - best_kw * at.hours_until(stay.leaves).max(0.0);
    let is_expected = command.is_on() && command.reason != Reason::NoPlan && stay.is_lacking();
    let was_short = at.now >= stay.leaves && stay.is_catching_up;
    if missing_kwh > SLACK_HOURS * car.power_kw || (was_short && missing_kwh >= 0.1) {
        Some(DeviceWarning::NotReady {
            missing_kwh: (missing_kwh * 10.0).round() / 10.0,
            by: stay.leaves,
        })
    } else if is_expected && state.is_unplugged() {
        Some(DeviceWarning::Unplugged)
    } else {
        (is_expected && state.is_absent()).then_some(DeviceWarning::NotObeying)
    }
}
