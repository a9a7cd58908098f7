//! Replanning a day that has begun, against the price, the penalty and the home's comfort.

use serde::{Deserialize, Serialize};
use wattcommons_devices::control::Sensed;
use wattcommons_devices::costs::Curves;
use wattcommons_devices::solve::SolveTask;
use wattcommons_devices::{Choice, Home, underway};
use wattcommons_model::{Invalid, Terms, Wh, subtract_load};

use super::{Bidder, OneShotContract};
use crate::response::tolerance;
use crate::{Carry, HomePlanner, Plan};

/// What a home knows at the start of a slot.
#[derive(Clone, Debug, Default)]
pub struct HomeObservation {
    /// The slot that is about to start.
    pub slot: usize,
    /// The base load of the slot before, if it was measured.
    pub base: Option<Wh>,
    /// What is known of each device, in the order of the community file. A device that is left out
    /// is taken to be on its plan.
    pub devices: Vec<Sensed>,
}

/// A home's day with its contract, its declaration and the plan that it has followed so far.
pub struct DayInProgress<'a> {
    pub terms: &'a Terms,
    pub home: &'a Home,
    pub carry: &'a Carry,
    pub contract: &'a OneShotContract,
    pub declared: &'a [Wh],
    /// The plan that the home has followed so far. It must have an energy for each device and slot.
    pub followed: &'a Replanned,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replanned {
    pub plan: Plan,
    /// The devices' states, in the form of [`HomePlanner::states`]. Slots that are over all hold the
    /// state from which the latest replan started.
    pub states: Vec<Option<Vec<f64>>>,
}

impl DayInProgress<'_> {
    /// Returns the best plan for the rest of the day, starting from the measured states. A need
    /// that can no longer be met is relaxed just enough to admit the nearest plan.
    pub fn replan(&self, now: &HomeObservation) -> Result<Replanned, Invalid> {
        let mut household = HomePlanner::new(self.terms, self.home, self.carry)?;
        let from = now.slot.min(self.terms.day.slots() - 1);
        let standing = &self.followed.plan;
        for (index, described) in self.home.devices.iter().enumerate() {
            let (model, energy) = (&mut household.devices[index], &standing.devices[index]);
            let start = (self.carry.of(index), energy.as_slice());
            let resumed =
                |at| underway(self.terms, described.planning(), &**model, start, from, at);
            *model = match now.devices.get(index) {
                Some(Sensed::At(state)) => resumed(Some(*state)),
                Some(Sensed::OnPlan) | None => resumed(None),
                Some(Sensed::Unsteered) => Box::new(Choice {
                    options: vec![energy.clone()],
                }),
            };
        }
        let bidder = Bidder::new(&household, self.home);
        let plan = bidder.track(self.contract, self.declared, standing, from, now.base);
        let states = household
            .states(&plan)
            .into_iter()
            .zip(&self.followed.states);
        let states = states
            .map(|(new, old)| new.or_else(|| old.clone()))
            .collect();
        Ok(Replanned { plan, states })
    }
}

impl Bidder<'_> {
    /// Replans from slot `from` on. `base` is the base load of the slot before, if it is known.
    pub fn track(
        &self,
        contract: &OneShotContract,
        declared: &[Wh],
        standing: &Plan,
        from: usize,
        base: Option<Wh>,
    ) -> Plan {
        let household = self.household;
        let errors = |slot: usize| match from.checked_sub(1).zip(base) {
            _ if slot < from => vec![0.0],
            Some((seen, base)) => {
                let error = (base - household.base[seen]).kwh();
                self.scenarios.sorted_given(slot, seen, error)
            }
            None => self.scenarios.sorted(slot).to_vec(),
        };
        let errors: Vec<Vec<f64>> = (0..declared.len()).map(errors).collect();
        let expected = |slot: usize, planned: f64| {
            contract.expected(slot, &errors[slot], planned, declared[slot].kwh())
        };
        let bends = |slot: usize| {
            let payment = contract.payment;
            payment.bends_after_declaring(declared[slot].kwh(), &errors[slot])
        };
        let curves = Curves::new(&household.extremes(), bends, expected);
        let start = repaired(household, standing, from, &curves);
        let moved = household.replan(&start, from, None, |own| curves.of(own));
        // The curves only approximate the expected cost, so the exact expected cost decides between
        // the two plans.
        let cost = |plan: &Plan| {
            let load = household.load(plan).into_iter().enumerate().skip(from);
            let payment: f64 = load.map(|(slot, it)| expected(slot, it.kwh())).sum();
            payment + household.own_cost(plan).to_f64()
        };
        if cost(&moved) < cost(&start) {
            moved
        } else {
            start
        }
    }
}

/// Replans each device whose standing plan no longer meets its needs, even if the new plan costs
/// more.
fn repaired(household: &HomePlanner, standing: &Plan, from: usize, curves: &Curves) -> Plan {
    let mut plan = standing.clone();
    for (index, device) in household.devices.iter().enumerate() {
        let energy = &standing.devices[index];
        if device.check(energy).is_ok() {
            continue;
        }
        let mut own = household.load(&plan);
        subtract_load(&mut own, energy);
        let costs = household
            .within_room(curves.of(&own), &plan, index, &own)
            .after(&energy[..from]);
        let task = SolveTask {
            own_costs: true,
            ..SolveTask::unpriced(&costs, tolerance(household.epsilon))
        };
        // If no valid plan fits within the connection limit, the device keeps its standing plan,
        // and the safeguards in the agent's device driver take over.
        let solved = device.solve(&task).plan;
        if let Some(energy) = solved.filter(|plan| device.check(plan).is_ok()) {
            plan.devices[index] = energy;
        }
    }
    plan
}
