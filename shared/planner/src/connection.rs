//! A home's limits on import and export, which make each device's plan depend on the others'.

use wattcommons_devices::costs::{SlotCosts, UNLIMITED_WH};
use wattcommons_devices::solve::SolveTask;
use wattcommons_devices::{DeviceModel, Home, Misses, UnmetNeed, whole_wh};
use wattcommons_model::{Day, Wh, add_load, subtract_load};

use crate::{Couplings, Plan};

const MOST_SWEEPS: usize = 32;
/// A span of loads that no home's devices can cross.
const WIDEST_WH: i64 = 1 << 40;

pub struct Connection {
    limits: Limits,
    /// The least and the most load in each slot: the limits, widened where the baseline passes them.
    room: Vec<(i64, i64)>,
}

/// The least and the most load in a slot.
#[derive(Clone, Copy)]
struct Limits(i64, i64);

/// A home's devices, and the limits that tie them to each other.
type Devices<'a> = (&'a [Box<dyn DeviceModel>], &'a Couplings);

impl Connection {
    /// Creates the connection if the home has a limit, and changes `baseline` to keep the limits as
    /// far as moving one device at a time can.
    pub fn new(day: &Day, home: &Home, devices: Devices, baseline: &mut Plan) -> Option<Self> {
        let export_kw = home.export_kw.or(home.connection_kw)?;
        let energy = |kw: f64| whole_wh(kw * day.slot_hours());
        let limits = Limits(
            -energy(export_kw),
            home.connection_kw.map_or(UNLIMITED_WH, energy),
        );
        let mut load = home.base.clone();
        baseline
            .devices
            .iter()
            .for_each(|plan| add_load(&mut load, plan));
        let load = repair(limits, devices, baseline, load);
        let room = load
            .iter()
            .map(|energy| (energy.0.min(limits.0), energy.0.max(limits.1)));
        Some(Self {
            limits,
            room: room.collect(),
        })
    }

    pub fn room(&self, slot: usize) -> (i64, i64) {
        self.room[slot]
    }

    pub fn shortfall(&self, day: &Day, load: &[Wh]) -> Option<UnmetNeed> {
        let misses = Misses::over(
            0.0,
            load.iter().map(|energy| self.limits.excess(*energy) as f64),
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
    limits: Limits,
    (devices, couplings): Devices,
    best: &mut Plan,
    mut load: Vec<Wh>,
) -> Vec<Wh> {
    let harm = |load: &[Wh]| {
        let excesses = load.iter().map(|energy| limits.excess(*energy));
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
        for (index, device) in devices
            .iter()
            .enumerate()
            .filter(|(_, it)| it.is_flexible())
        {
            if harm(&best_load).0 == 0 {
                return best_load;
            }
            subtract_load(&mut load, &plan.devices[index]);
            let costs = limits.costs(&load, &weights);
            let costs = costs.within(|slot| couplings.range(&plan, index, slot, load[slot]));
            let energy = &mut plan.devices[index];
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
            *weight *= if limits.excess(*energy) > 0 { 1.5 } else { 1.0 };
        }
    }
    best_load
}

impl Limits {
    fn excess(self, load: Wh) -> i64 {
        (self.0 - load.0).max(load.0 - self.1).max(0)
    }

    /// Returns a device's costs for the excess, where `own` is the home's load without it.
    fn costs(self, own: &[Wh], weights: &[f64]) -> SlotCosts {
        // Those costs lie evenly around a centre. If the span is odd, they are exact at the limit
        // that a slot is nearer to, and one watt-hour too strict at the other.
        let high = self.1.min(self.0 + WIDEST_WH);
        let half = (high - self.0) / 2;
        let centred = |own: &Wh| {
            Wh(own.0
                - if own.0 < 0 {
                    self.0 + half
                } else {
                    high - half
                })
        };
        SlotCosts::of_excess(&own.iter().map(centred).collect::<Vec<_>>(), half, weights)
    }
}
