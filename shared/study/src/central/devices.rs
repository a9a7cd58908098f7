//! Adds one home's variables and constraints to the central program. Energy is in kWh.

use good_lp::Expression;
use wattcommons_devices::solve::switched::MinimumTimes;
use wattcommons_devices::{DeviceModel, FeasiblePlans, StorePlans};
use wattcommons_model::Wh;
use wattcommons_planner::{HomePlanner, Plan};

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
        Some(energy.into_iter().map(|term| term.sum).collect())
    });
    let energies = energies.collect::<Option<_>>()?;
    for (slot, (total, load)) in totals.iter_mut().zip(&loads).enumerate() {
        if home.is_flexible() {
            program.limit(load, in_kwh(home.connection_range(slot)));
        }
        total.add(1.0, load);
    }
    Some(energies)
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
    for (slot, start) in start.iter().enumerate() {
        let range = shape.inputs(device, slot);
        let input = match shape.on {
            Some(_) => program.binary(range.1 > 0.0, start.0 > 0),
            None => program.real(range, start.kwh()),
        };
        let mut next = Term::default();
        next.add(store.keep, &level);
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
        let ((least, most), (low, high)) = (store.limits[slot], feasible[slot]);
        level = program.variable_for(
            next,
            (least.max(low - LEVEL_MARGIN), most.min(high + LEVEL_MARGIN)),
        );
        let (pull, mut distance) = (store.level_cost(slot), level.clone());
        distance.add(-1.0, &Term::constant(pull.target));
        program.add_squared_cost(pull.weight, distance);
        if let Some((_, per_wh)) = shape.credit.filter(|(from, _)| slot >= *from) {
            program.add_cost(-per_wh * unit.0 as f64, &input);
        }
        inputs.push(input);
    }
    if let Some(holds) = shape.holds {
        hold(program, holds, &inputs);
    }
    let energy = |input: &Term| {
        let mut energy = Term::default();
        energy.add(unit.kwh(), input);
        energy
    };
    Some(inputs.iter().map(energy).collect())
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
