//! Turns the program's solution into plans of whole watt-hours that pass their checks.

use good_lp::Expression;
use wattcommons_devices::costs::{SlotCosts, UNLIMITED_WH};
use wattcommons_devices::solve::SolveTask;
use wattcommons_model::{Terms, Wh, add_load, subtract_load};
use wattcommons_planner::{HomePlanner, Plan};

use super::program::Values;
use super::total;

const SWEEPS: usize = 3;
/// The tolerance of the search for the plan nearest to the solution, in watt-hours summed over the
/// slots.
const NEAR_ENOUGH: f64 = 0.5;

/// Rounds the solution to plans of whole watt-hours. Rounding may break the limit of a device, a
/// connection or the feeder, so each device that is involved moves to its nearest plan that keeps
/// the limit. The caller must check the result.
pub fn plans(
    terms: &Terms,
    homes: &[&HomePlanner],
    start: &[Plan],
    energies: &[Vec<Vec<Expression>>],
    values: &Values,
    feeder: Option<Wh>,
) -> Vec<Plan> {
    let whole = |kwh: &Expression| Wh((kwh.eval_with(values) * 1e3).round() as i64);
    let mut plans = start.to_vec();
    for ((home, plan), energies) in homes.iter().zip(&mut plans).zip(energies) {
        for index in home.flexible() {
            plan.devices[index] = energies[index].iter().map(whole).collect();
        }
    }
    let mut total = total(terms, homes.iter().copied().zip(&plans));
    let feeder = feeder.map_or(UNLIMITED_WH, |limit| limit.0);
    for _ in 0..SWEEPS {
        for (home, plan) in homes.iter().zip(&mut plans) {
            for index in home.flexible() {
                let mut own = home.load(plan);
                subtract_load(&mut own, &plan.devices[index]);
                let at_home = home.room(plan, index, &own);
                let energy = &mut plan.devices[index];
                subtract_load(&mut total, energy);
                let room = |slot: usize| {
                    let ((low, high), rest) = (at_home[slot], total[slot].0);
                    (low.max(-feeder - rest), high.min(feeder - rest))
                };
                mend(home, index, energy, room);
                add_load(&mut total, energy);
            }
        }
    }
    plans
}

/// Moves one device to its nearest valid plan within `room`. If there is none, the device keeps
/// only its own limits, and the other devices must make the room.
fn mend(
    home: &HomePlanner,
    index: usize,
    energy: &mut Vec<Wh>,
    room: impl Fn(usize) -> (i64, i64),
) {
    let device = &home.devices[index];
    let away: Vec<Wh> = energy.iter().map(|energy| -*energy).collect();
    let distance = SlotCosts::of_excess(&away, 0, &vec![1.0; away.len()]);
    let distance = distance.within(|slot| device.range(slot));
    for costs in [distance.clone().within(room), distance] {
        let sound = |plan: &Vec<Wh>| costs.of(plan).is_finite() && device.check(plan).is_ok();
        if sound(energy) {
            return;
        }
        let nearest = device.solve(&SolveTask::unpriced(&costs, NEAR_ENOUGH)).plan;
        if let Some(nearest) = nearest.filter(sound) {
            *energy = nearest;
            return;
        }
    }
}
