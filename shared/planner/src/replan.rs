//! Planning the rest of a day that has begun: the slots that are over stay as they were.

use wattcommons_devices::costs::{Curves, SlotCosts};
use wattcommons_devices::solve::{Purpose, SolveTask};
use wattcommons_devices::{DeviceModel, Solver};
use wattcommons_model::{Wh, add_load, subtract_load};

use crate::peak::Peak;
use crate::response::tolerance;
use crate::{HomePlanner, Plan};

/// The most turns that each device gets.
const MOST_SWEEPS: usize = 6;

/// Counts how often a device starts from slot `from` on. A run that is under way is no start.
pub(crate) fn starts(energy: &[Wh], from: usize) -> usize {
    let runs = |slot: usize| energy[slot].0 > 0;
    let starts = |slot: &usize| runs(*slot) && !slot.checked_sub(1).is_some_and(runs);
    (from..energy.len()).filter(starts).count()
}

impl HomePlanner {
    /// Replans from slot `from` on: the devices take turns to lower their cost, own costs included.
    /// With one flexible device the result is its best plan, to the planner's tolerance. A car puts
    /// off no more charging than it did, since tomorrow may be planned already.
    ///
    /// `costs` prices one device's energy, given the home's load without that device. `peak`, if
    /// given, holds the community's load without this home. A device that finds nothing better
    /// keeps its part of `standing`, which must have an energy for each device and slot.
    pub(crate) fn replan(
        &self,
        standing: &Plan,
        from: usize,
        peak: Option<&Peak>,
        costs: impl Fn(&[Wh]) -> SlotCosts,
    ) -> Plan {
        self.take_turns(standing, Some(from), peak, costs)
    }

    /// Plans like [`Self::replan`], but before the day begins, so every slot and the work left for
    /// tomorrow may still change.
    pub(crate) fn plan_ahead(&self, start: &Plan, costs: impl Fn(&[Wh]) -> SlotCosts) -> Plan {
        self.take_turns(start, None, None, costs)
    }

    /// Replans each device whose standing plan no longer meets its needs, even if the new plan costs
    /// more. Without `curves`, or if the device has no choice, it takes its baseline.
    pub(crate) fn repaired(&self, standing: &Plan, from: usize, curves: Option<&Curves>) -> Plan {
        let mut plan = standing.clone();
        for (index, device) in self.devices.iter().enumerate() {
            let energy = &standing.devices[index];
            let fits = |(slot, it): (usize, &Wh)| {
                let (low, high) = device.range(slot);
                (low..=high).contains(&it.0)
            };
            if energy.iter().enumerate().skip(from).all(fits) && device.check(energy).is_ok() {
                continue;
            }
            let mut own = self.load(&plan);
            subtract_load(&mut own, energy);
            let solved = match curves.filter(|_| device.is_flexible()) {
                Some(curves) => {
                    let costs = self.within_room(curves.of(&own), &plan, index, &own);
                    let costs = costs.after(&energy[..from]);
                    let task = SolveTask {
                        own_costs: true,
                        ..SolveTask::unpriced(&costs, tolerance(self.epsilon))
                    };
                    device.solve(&task).plan
                }
                None => Some([&energy[..from], &device.baseline(&own)[from..]].concat()),
            };
            // If no valid plan fits within the connection limit, the device keeps its standing plan,
            // and the safeguards in the agent's device driver take over.
            if let Some(energy) = solved.filter(|plan| device.check(plan).is_ok()) {
                plan.devices[index] = energy;
            }
        }
        plan
    }

    /// Plans each car and appliance afresh that has yet to start from slot `from` on, and keeps the
    /// new plan if it starts less often. A turn would not, since such a plan may be no cheaper.
    pub(crate) fn with_fewer_starts(&self, standing: &Plan, from: usize, curves: &Curves) -> Plan {
        let mut plan = standing.clone();
        for index in self.flexible() {
            let (device, energy) = (&self.devices[index], &standing.devices[index]);
            if starts(energy, from) == 0 || device.states(energy).is_some() {
                continue;
            }
            let mut own = self.load(&plan);
            subtract_load(&mut own, energy);
            let costs = self.within_room(curves.of(&own), &plan, index, &own);
            let costs = costs.after(&energy[..from]);
            let task = SolveTask {
                own_costs: true,
                ..SolveTask::unpriced(&costs, tolerance(self.epsilon))
            };
            let held = device.for_replanning(energy);
            let device = held.as_ref().unwrap_or(device);
            let is_calmer =
                |it: &Vec<Wh>| starts(it, from) < starts(energy, from) && device.check(it).is_ok();
            if let Some(calmer) = device.solve(&task).plan.filter(is_calmer) {
                plan.devices[index] = calmer;
            }
        }
        plan
    }

    fn take_turns(
        &self,
        standing: &Plan,
        from: Option<usize>,
        peak: Option<&Peak>,
        costs: impl Fn(&[Wh]) -> SlotCosts,
    ) -> Plan {
        let (mut plan, mut load) = (standing.clone(), self.load(standing));
        let flexible = self.flexible();
        let mut waiting = flexible.len();
        for &index in flexible.iter().cycle().take(MOST_SWEEPS * flexible.len()) {
            if waiting == 0 {
                break;
            }
            waiting -= 1;
            subtract_load(&mut load, &plan.devices[index]);
            let costs = self.within_room(costs(&load), &plan, index, &load);
            let energy = &mut plan.devices[index];
            let costs = costs.after(&energy[..from.unwrap_or(0).min(energy.len())]);
            let held = from.and_then(|_| self.devices[index].for_replanning(energy));
            let device = held.as_ref().unwrap_or(&self.devices[index]).as_ref();
            if let Some(better) = self.improve(device, energy, &load, &costs, peak) {
                *energy = better;
                waiting = flexible.len() - 1;
            }
            add_load(&mut load, energy);
        }
        plan
    }

    /// Restricts a device's costs to its [`Self::room`]. `own` is the home's load without the device.
    pub(crate) fn within_room(
        &self,
        costs: SlotCosts,
        plan: &Plan,
        device: usize,
        own: &[Wh],
    ) -> SlotCosts {
        let room = self.room(plan, device, own);
        costs.within(|slot| room[slot])
    }

    /// Returns a cheaper valid plan for one device, if the solver finds one. `own` is the home's
    /// load without the device.
    pub(crate) fn improve(
        &self,
        device: &dyn DeviceModel,
        energy: &[Wh],
        own: &[Wh],
        costs: &SlotCosts,
        peak: Option<&Peak>,
    ) -> Option<Vec<Wh>> {
        let mut rest = own.to_vec();
        let peak = peak.map(|peak| {
            add_load(&mut rest, peak.rest);
            Peak {
                per_wh: peak.per_wh,
                rest: &rest,
            }
        });
        let mut task = SolveTask {
            costs,
            own_costs: true,
            purpose: Purpose::Move(Solver::Steps),
            ceiling: 0.0,
            tolerance: tolerance(self.epsilon) / 2.0,
        };
        let cost = |task: &SolveTask, plan: &[Wh]| {
            device.cost(task, plan) + peak.as_ref().map_or(0.0, |peak| peak.charge(plan))
        };
        task.ceiling = cost(&task, energy) - task.tolerance;
        let outcome = match &peak {
            Some(peak) => peak.solve(device, &task),
            None => device.solve(&task),
        };
        outcome
            .plan
            .filter(|plan| cost(&task, plan) < task.ceiling && device.check(plan).is_ok())
    }
}
