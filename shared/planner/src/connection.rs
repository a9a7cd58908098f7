//! A home's limit on import and export, which makes each device's plan depend on the others'.

use wattcommons_devices::costs::SlotCosts;
use wattcommons_devices::solve::SolveTask;
use wattcommons_devices::{DeviceModel, Misses, UnmetNeed, whole_wh};
use wattcommons_model::{Day, Wh, add_load, subtract_load};

use crate::Plan;

const MOST_SWEEPS: usize = 32;

pub struct Connection {
    limit: i64,
    /// The least and the most load in each slot: the limit, widened where the baseline passes it.
    room: Vec<(i64, i64)>,
}

impl Connection {
    /// Creates the connection, and changes `baseline` to keep the limit as far as moving one device
    /// at a time can.
    pub fn new(
        day: &Day,
        limit_kw: f64,
        base: &[Wh],
        devices: &[Box<dyn DeviceModel>],
        baseline: &mut Plan,
    ) -> Self {
        let limit = whole_wh(limit_kw * day.slot_hours());
        let mut load = base.to_vec();
        baseline
            .devices
            .iter()
            .for_each(|plan| add_load(&mut load, plan));
        let load = repair(limit, devices, baseline, load);
        let room = load
            .iter()
            .map(|energy| (energy.0.min(-limit), energy.0.max(limit)));
        Self {
            limit,
            room: room.collect(),
        }
    }

    pub fn room(&self, slot: usize) -> (i64, i64) {
        self.room[slot]
    }

    pub fn shortfall(&self, day: &Day, load: &[Wh]) -> Option<UnmetNeed> {
        let misses = Misses::over(
            0.0,
            load.iter().map(|energy| excess(self.limit, *energy) as f64),
        )?;
        Some(UnmetNeed::Connection {
            from: day.clock(misses.first),
            minutes: misses.slots * day.slot_minutes(),
            worst_kw: misses.worst / 1e3 / day.slot_hours(),
        })
    }
}

/// Replans each device in turn to lower the excess over the limit, and returns the best load found.
/// A slot that stays over the limit weighs more in each sweep. That pushes a device out of the slot
/// even if it then overloads another slot, which another device may be able to leave.
fn repair(
    limit: i64,
    devices: &[Box<dyn DeviceModel>],
    best: &mut Plan,
    mut load: Vec<Wh>,
) -> Vec<Wh> {
    let harm = |load: &[Wh]| {
        let excesses = load.iter().map(|energy| excess(limit, *energy));
        excesses.fold((0, 0), |(sum, worst), excess| {
            (sum + excess, excess.max(worst))
        })
    };
    let (mut plan, mut best_load) = (best.clone(), load.clone());
    let mut weights = vec![1.0; load.len()];
    for _ in 0..MOST_SWEEPS {
        let tolerance = weights
            .iter()
            .fold(1e-2, |most, weight| f64::max(most, 1e-4 * weight));
        for (device, energy) in devices
            .iter()
            .zip(&mut plan.devices)
            .filter(|(device, _)| device.is_flexible())
        {
            if harm(&best_load).0 == 0 {
                return best_load;
            }
            subtract_load(&mut load, energy);
            let costs = SlotCosts::of_excess(&load, limit, &weights);
            // Slots that the device already uses are slightly cheaper, so that its plan changes no
            // more than it must.
            let costs = costs.plus(|slot| if energy[slot].0 > 0 { 1e-5 } else { 2e-5 });
            let task = SolveTask {
                ceiling: costs.of(energy) - 0.5,
                ..SolveTask::unpriced(&costs, tolerance)
            };
            let better =
                |moved: &Vec<Wh>| costs.of(moved) < task.ceiling && device.check(moved).is_ok();
            if let Some(moved) = device.solve(&task).plan.filter(better) {
                *energy = moved;
            }
            add_load(&mut load, energy);
        }
        if harm(&load) < harm(&best_load) {
            best.clone_from(&plan);
            best_load.clone_from(&load);
        }
        for (weight, energy) in weights.iter_mut().zip(&load) {
            *weight *= if excess(limit, *energy) > 0 { 1.5 } else { 1.0 };
        }
    }
    best_load
}

fn excess(limit: i64, energy: Wh) -> i64 {
    (energy.0.abs() - limit).max(0)
}
