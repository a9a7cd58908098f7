//! Adds one home's variables and constraints to the central program. Energy is in kWh.

use good_lp::Expression;
use wattcommons_devices::solve::switched::MinimumTimes;
use wattcommons_devices::{DeviceModel, FeasiblePlans, StorePlans};
use wattcommons_model::Wh;
use wattcommons_planner::{Couplings, HomePlanner, Plan};

use super::program::{Program, Term};

/// The margin that is added around the levels that a store can reach. If a variable's bound lies
/// within HiGHS's tolerance of a reachable level, HiGHS can cut off the optimum.
const LEVEL_MARGIN: f64 = 0.01;

/// Adds the home's load to `totals`, and returns each device's energy in each slot. Returns `None`
/// if a device cannot be expressed in the program.
pub fn add(
    program: &mut Program,
    home: &HomePlanner,
    start: &Plan,
    totals: &mut [Term],
) -> Option<Vec<Vec<Expression>>> {
    let mut loads = fixed(&home.base);
    let devices = home.devices.iter().zip(&start.devices);
    let energies = devices.map(|(device, start)| {
        let device = device.as_ref();
        let energy = match device.is_flexible().then(|| device.shape()) {
            None => fixed(start),
            Some(shape) => match shape? {
                FeasiblePlans::Listed(options) => listed(program, device, &options, start),
                FeasiblePlans::Stored(shape) => stored(program, device, &shape, start)?,
            },
        };
        for (load, energy) in loads.iter_mut().zip(&energy) {
            load.add(1.0, energy);
        }
        Some(energy)
    });
    let energies: Vec<Vec<Term>> = energies.collect::<Option<_>>()?;
    for (slot, (total, load)) in totals.iter_mut().zip(&loads).enumerate() {
        if home.is_flexible() {
            program.limit(load, in_kwh(home.connection_range(slot)));
        }
        couple(program, &home.couplings, |at| &energies[at][slot], load);
        total.add(1.0, load);
    }
    let sums = |energy: Vec<Term>| energy.into_iter().map(|term| term.sum).collect();
    Some(energies.into_iter().map(sums).collect())
}

/// Adds one slot's limits between devices. `energy` gives a device's energy by its position.
fn couple<'a>(
    program: &mut Program,
    couplings: &Couplings,
    energy: impl Fn(usize) -> &'a Term,
    load: &Term,
) {
    for battery in couplings.home_only.iter().map(|at| energy(*at)) {
        if load.range.0 < 0.0 {
            let delivers = program.binary(true, battery.start < 0.0).sum;
            program.require((delivers.clone() * battery.range.0).leq(battery.sum.clone()));
            program.require((delivers * load.range.0 + &load.sum).geq(load.range.0));
        }
    }
    let turns = couplings
        .compressor
        .iter()
        .map(|at| runs(program, energy(*at), 0.0).sum);
    if let Some(turns) = turns.reduce(|all, next| all + next) {
        program.require(turns.leq(1));
    }
}

/// Adds a binary that is one where `input` is above zero. The input is then at least `least`.
fn runs(program: &mut Program, input: &Term, least: f64) -> Term {
    let runs = program.binary(input.range.1 > 0.0, input.start > 0.0);
    program.require((runs.sum.clone() * input.range.1).geq(input.sum.clone()));
    program.require((runs.sum.clone() * least).leq(input.sum.clone()));
    runs
}

fn in_kwh((low, high): (i64, i64)) -> (f64, f64) {
    (Wh(low).kwh(), Wh(high).kwh())
}

fn fixed(energy: &[Wh]) -> Vec<Term> {
    energy.iter().map(|it| Term::constant(it.kwh())).collect()
}

/// Adds a device that runs exactly one of `options`, and returns its energy in each slot.
fn listed(
    program: &mut Program,
    device: &dyn DeviceModel,
    options: &[Vec<Wh>],
    start: &[Wh],
) -> Vec<Term> {
    let taken = options.iter().position(|option| option == start);
    let (mut energy, mut picks) = (vec![Term::default(); start.len()], Term::default());
    for (at, option) in options.iter().enumerate() {
        let pick = program.binary(true, taken == Some(at));
        for (term, energy) in energy.iter_mut().zip(option).filter(|it| it.1.0 != 0) {
            term.add(energy.kwh(), &pick);
        }
        program.add_cost(device.own_cost(option), &pick);
        picks.add(1.0, &pick);
    }
    program.require(picks.sum.eq(1));
    for (slot, term) in energy.iter_mut().enumerate() {
        term.range = in_kwh(device.range(slot));
    }
    energy
}

fn stored(
    program: &mut Program,
    device: &dyn DeviceModel,
    shape: &StorePlans,
    start: &[Wh],
) -> Option<Vec<Term>> {
    let (store, unit) = (&shape.store, shape.unit());
    let feasible = shape.feasible_levels(device)?;
    let (mut level, mut inputs) = (Term::default(), Vec::new());
    let (ceilings, mut goals_reached) = (ceilings(shape, start), Vec::new());
    for (slot, start) in start.iter().enumerate() {
        let range = shape.inputs(device, slot);
        let input = match shape.on {
            Some(_) => program.binary(range.1 > 0.0, start.0 > 0),
            None => program.real(range, start.kwh()),
        };
        let mut next = Term::default();
        next.add(store.keep[slot], &level);
        if shape.drain == 1.0 && shape.wear_per_wh == 0.0 {
            next.add(1.0, &input);
        } else {
            // Charging and discharging must exclude each other. Doing both at once would waste
            // energy, which pays at a negative price.
            let [taken, delivered] = program.split(&input, shape.drain != 1.0);
            next.add(1.0, &taken);
            next.add(-shape.drain, &delivered);
            program.add_cost(shape.wear_per_wh * unit.0 as f64, &delivered);
        }
        if let Some(&free) = shape.free_inputs.get(slot).filter(|it| **it > 0.0) {
            let room = ceilings[slot] - next.start;
            let taken = room.min(free).min(shape.most_input - input.start).max(0.0);
            let taken = program.real((0.0, free), taken);
            program.require((taken.sum.clone() + &input.sum).leq(shape.most_input));
            next.add(1.0, &taken);
        }
        let ((least, most), (low, high)) = (store.limits[slot], feasible[slot]);
        level = program.variable_for(
            next,
            (least.max(low - LEVEL_MARGIN), most.min(high + LEVEL_MARGIN)),
        );
        if let Some((_, goal)) = shape.goals.iter().find(|(at, _)| *at == slot) {
            let reached = program
                .binary(level.range.1 >= *goal, level.start >= *goal)
                .sum;
            let rise = reached.clone() * (goal - level.range.0);
            program.require((rise + level.range.0).leq(level.sum.clone()));
            goals_reached.push(reached);
        }
        let (pull, mut distance) = (store.level_cost(slot), level.clone());
        distance.add(-1.0, &Term::constant(pull.target));
        program.add_squared_cost(pull.weight, distance);
        if let Some(per_wh) = shape.credits.get(slot).filter(|it| **it != 0.0) {
            program.add_cost(-per_wh * unit.0 as f64, &input);
        }
        inputs.push(input);
    }
    if let Some(reached) = goals_reached.into_iter().reduce(|all, next| all + next) {
        program.require(reached.geq(1));
    }
    let least_inputs = inputs.iter().zip(&shape.least_inputs);
    let throttled: Vec<Term> = least_inputs
        .map(|(it, least)| runs(program, it, *least))
        .collect();
    if let Some(holds) = shape.holds {
        let mut running = if shape.on.is_some() {
            inputs.clone()
        } else {
            throttled
        };
        running.extend(shape.finishes_runs.then(|| Term::constant(0.0)));
        hold(program, holds, &running);
    }
    let energy = |(slot, input): (usize, &Term)| {
        let mut energy = Term::default();
        energy.add(shape.unit_in(device, slot).kwh(), input);
        energy
    };
    Some(inputs.iter().enumerate().map(energy).collect())
}

/// Returns the highest level at each slot's end that leaves room for the rest of `plan`, in a store
/// that does not leak. Free inputs fill the starting plan up to it.
fn ceilings(shape: &StorePlans, plan: &[Wh]) -> Vec<f64> {
    let mut ceilings: Vec<f64> = shape.store.limits.iter().map(|it| it.1).collect();
    for slot in (1..plan.len()).rev() {
        ceilings[slot - 1] = ceilings[slot - 1].min(ceilings[slot] - shape.gain(plan[slot].kwh()));
    }
    ceilings
}

/// Adds a device's minimum on and off times. The device must be off if it stopped within its
/// minimum off time, and on if it started within its minimum on time.
fn hold(program: &mut Program, holds: MinimumTimes, runs: &[Term]) {
    let before = Term::constant(holds.start.running.into());
    for run in runs.iter().take(holds.start.left) {
        program.require(run.sum.clone().eq(before.start));
    }
    if holds.least == [1, 1] {
        return;
    }
    let mut switches: [Vec<Expression>; 2] = Default::default();
    for (last, run) in std::iter::once(&before).chain(runs).zip(runs) {
        let change = run.start - last.start;
        let [stop, start] = [-change, change].map(|it| program.real((0.0, 1.0), it.max(0.0)).sum);
        program.require((last.sum.clone() + &start - &stop).eq(run.sum.clone()));
        switches[0].push(stop);
        switches[1].push(start);
        let [stops, starts] = [0, 1].map(|kind| {
            let recent = switches[kind].iter().rev().take(holds.least[kind]);
            recent.sum::<Expression>()
        });
        program.require((stops + &run.sum).leq(1));
        program.require(starts.leq(run.sum.clone()));
    }
}
