//! Chooses among plans of equal cost, in favour of fewer switches.

use std::ops::Range;

use wattcommons_model::Wh;

use crate::model::DeviceModel;
use crate::solve::{Purpose, SolveOutcome, SolveTask};

/// A run is joined only to one of this many runs before it or after it.
const NEIGHBOURS: usize = 4;

/// Moves whole runs of a solver's plan into other runs, wherever that costs nothing and passes the
/// device's check. Under quadratic costs there are no such ties.
pub fn join_runs(
    device: &dyn DeviceModel,
    task: &SolveTask,
    mut outcome: SolveOutcome,
) -> SolveOutcome {
    let is_linear = |slot| task.costs.arcs(slot).all(|arc| arc.square == 0.0);
    let is_wanted = task.own_costs && task.purpose != Purpose::Bound;
    let Some(plan) = outcome
        .plan
        .as_mut()
        .filter(|it| is_wanted && (0..it.len()).all(is_linear))
    else {
        return outcome;
    };
    let cost = device.cost(task, plan);
    let ceiling = cost + 1e-12 * (1.0 + cost.abs());
    let (mut runs, mut source) = (runs_of(plan), 0);
    while source < runs.len() && cost < task.ceiling {
        let near = source.saturating_sub(NEIGHBOURS)..runs.len().min(source + NEIGHBOURS + 1);
        let ways = near
            .filter(|it| *it != source)
            .flat_map(|it| [(it, true), (it, false)]);
        let mut moved = ways.filter_map(|(target, later)| {
            pour(device, task, plan, [&runs[source], &runs[target]], later)
        });
        let is_sound = |it: &Vec<Wh>| {
            runs_of(it).len() < runs.len()
                && device.cost(task, it) <= ceiling
                && device.check(it).is_ok()
        };
        match moved.find(is_sound) {
            Some(joined) => {
                (runs, source, *plan) = (runs_of(&joined), source.saturating_sub(1), joined)
            }
            None => source += 1,
        }
    }
    outcome
}

/// Lets a battery's charging and discharging change places wherever that costs nothing and saves
/// reversals. At a negative price its losses earn money, and the solver would collect that by
/// reversing in every slot, though a few long swings earn the same.
pub fn join_swings(
    device: &dyn DeviceModel,
    task: &SolveTask,
    mut outcome: SolveOutcome,
) -> SolveOutcome {
    let is_wanted = task.own_costs && task.purpose != Purpose::Bound;
    let Some(plan) = outcome.plan.as_mut().filter(|_| is_wanted) else {
        return outcome;
    };
    let cost = device.cost(task, plan);
    let ceiling = cost + 1e-12 * (1.0 + cost.abs());
    let (mut runs, mut first) = (runs_of(plan), 0);
    while first + 1 < runs.len() && cost < task.ceiling {
        let (early, late) = (&runs[first], &runs[first + 1]);
        let mut swapped = plan.clone();
        swapped[early.start..late.end].rotate_left(early.len());
        let fewer = Some(runs_of(&swapped)).filter(|it| {
            early.end == late.start
                && it.len() < runs.len()
                && device.cost(task, &swapped) <= ceiling
                && device.check(&swapped).is_ok()
        });
        match fewer {
            Some(fewer) => (runs, first, *plan) = (fewer, first.saturating_sub(2), swapped),
            None => first += 1,
        }
    }
    outcome
}

/// Returns the stretches of slots in which the device takes energy, and those in which it delivers.
fn runs_of(plan: &[Wh]) -> Vec<Range<usize>> {
    let mut end = 0;
    let spells = plan.chunk_by(|a, b| a.0.signum() == b.0.signum());
    let run = |spell: &[Wh]| {
        end += spell.len();
        (spell[0].0 != 0).then_some(end - spell.len()..end)
    };
    spells.filter_map(run).collect()
}

/// Moves the energy of the run `source` into the run `target`, and then into the idle slots after
/// or before that. Only energy at the source's price is filled.
fn pour(
    device: &dyn DeviceModel,
    task: &SolveTask,
    plan: &[Wh],
    [source, target]: [&Range<usize>; 2],
    later: bool,
) -> Option<Vec<Wh>> {
    let sign = plan[source.start].0.signum();
    if plan[target.start].0.signum() != sign {
        return None;
    }
    let step = |slot: usize, from: i64| {
        let (low, high) = (from.min(from + sign), from.max(from + sign));
        task.costs
            .arcs(slot)
            .find(|arc| arc.from <= low && high <= arc.to)
    };
    let price = step(source.start, plan[source.start].0 - sign)?.linear;
    let mut left: i64 = plan[source.clone()].iter().map(|it| it.0.abs()).sum();
    let mut moved = plan.to_vec();
    moved[source.clone()].fill(Wh(0));
    let mut slot = if later { target.start } else { target.end - 1 };
    loop {
        let (energy, (low, high)) = (moved.get(slot)?.0, device.range(slot));
        let arc =
            step(slot, energy).filter(|arc| (arc.linear - price).abs() <= 1e-12 * price.abs());
        let edge = arc.map_or(energy, |arc| {
            if sign > 0 {
                arc.to.min(high)
            } else {
                arc.from.max(low)
            }
        });
        let added = ((edge - energy) * sign).clamp(0, left);
        if !target.contains(&slot) && (energy != 0 || added == 0) {
            return None;
        }
        moved[slot].0 += sign * added;
        left -= added;
        if left == 0 {
            return Some(moved);
        }
        slot = if later {
            slot + 1
        } else {
            slot.checked_sub(1)?
        };
    }
}
