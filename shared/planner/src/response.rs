//! A home's turn in the game: its devices take turns until little is left to gain.

use wattcommons_devices::Solver;
use wattcommons_devices::costs::{SlotCosts, peak_per_wh};
use wattcommons_devices::solve::{Purpose, SolveOutcome, SolveTask};
use wattcommons_model::{Money, Objective, Wh, subtract_load};

use crate::peak::Peak;
use crate::{HomePlanner, Plan};

/// The most turns that each device gets in one response.
const MOST_SWEEPS: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Response {
    /// The home offers this plan, which passes [`HomePlanner::check`] and gains more than epsilon.
    Move(Plan),
    /// The home keeps its plan. If `proven`, no change of a single device gains more than 1.1 times
    /// epsilon.
    Stay { proven: bool },
}

/// The best plan that a home has found, which may be the one that it had.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BestPlan {
    pub plan: Plan,
    /// Whether the planner has proven that no change of a single device gains more than 1.1 times
    /// epsilon.
    pub proven: bool,
}

/// The result of planning one device while all other loads stay fixed.
pub(crate) struct DeviceTrial {
    /// A better plan, if one was found, and what it gains.
    pub better: Option<(Vec<Wh>, f64)>,
    /// An upper bound on what any plan of the device gains.
    pub most_gain: f64,
}

/// A home's plan, and the community's total with it.
#[derive(Clone)]
pub(crate) struct PlanWithLoads {
    pub plan: Plan,
    pub load: Vec<Wh>,
    pub total: Vec<Wh>,
}

/// What a trial looks for: a gain above `least_gain`, to within `tolerance`.
#[derive(Clone, Copy)]
pub(crate) struct TrialGoal {
    pub purpose: Purpose,
    pub least_gain: f64,
    pub tolerance: f64,
}

impl HomePlanner {
    /// Returns the home's answer in its turn of the game. `total` is the community's load, with
    /// this home's `standing` plan in it.
    pub fn respond(
        &self,
        objective: &Objective,
        standing: &Plan,
        total: &[Wh],
        solver: Solver,
    ) -> Response {
        self.best(objective, standing, total, solver)
            .against(standing)
    }

    pub(crate) fn best(
        &self,
        objective: &Objective,
        standing: &Plan,
        total: &[Wh],
        solver: Solver,
    ) -> BestPlan {
        let Some(start) = self.position(objective, standing, total) else {
            return BestPlan::unproven(standing);
        };
        let epsilon = objective.terms.market.epsilon;
        let (flexible, tolerance) = (self.flexible(), tolerance(epsilon));
        let mut aim = TrialGoal {
            purpose: Purpose::Move(solver),
            least_gain: epsilon.to_f64(),
            tolerance: 0.9 * tolerance,
        };
        // `left` bounds what each device could still gain after its latest turn.
        let (mut best, mut left) = (None::<PlanWithLoads>, vec![0.0; self.devices.len()]);
        let mut waiting = flexible.len();
        for &device in flexible.iter().cycle().take(MOST_SWEEPS * flexible.len()) {
            if waiting == 0 {
                break;
            }
            waiting -= 1;
            let now = best.as_ref().unwrap_or(&start);
            let trial = self.trial(objective, now, device, aim);
            left[device] = trial.most_gain;
            let better = trial
                .better
                .filter(|(_, gain)| *gain > aim.least_gain - tolerance);
            let moved = better.map(|(energy, gain)| (now.with(device, energy), gain));
            if let Some((moved, gain)) =
                moved.filter(|(moved, _)| self.is_move(objective, &start, moved))
            {
                best = Some(moved);
                left[device] -= gain;
                // A home that is moving anyway also takes small gains, which saves it a later turn.
                aim.least_gain = epsilon.to_f64() / 4.0;
                // The move changes a softened peak's level, so under a softened peak this same
                // device needs another turn too.
                waiting = flexible.len() - usize::from(objective.softness.is_none());
            }
        }
        BestPlan {
            plan: best.unwrap_or(start).plan,
            proven: waiting == 0 && left.iter().all(|it| *it <= epsilon.to_f64() + tolerance),
        }
    }

    /// Bundles a plan with its load and the community's total. Returns `None` unless the plan is
    /// valid, and the objective and the total fit this home's day and are within range.
    pub(crate) fn position(
        &self,
        objective: &Objective,
        plan: &Plan,
        total: &[Wh],
    ) -> Option<PlanWithLoads> {
        let sound = objective.terms.day == self.day
            && total.len() == self.day.slots()
            && objective.tolls.is_none_or(|it| it.len() == total.len())
            && self.check(plan).is_ok();
        let sized = total.iter().all(|energy| energy.0.unsigned_abs() < 1 << 45)
            && objective
                .softness
                .is_none_or(|width| (1..1 << 55).contains(&width.0));
        (sound && sized).then(|| PlanWithLoads {
            plan: plan.clone(),
            load: self.load(plan),
            total: total.to_vec(),
        })
    }

    pub(crate) fn trial(
        &self,
        objective: &Objective,
        now: &PlanWithLoads,
        index: usize,
        aim: TrialGoal,
    ) -> DeviceTrial {
        let (device, energy) = (self.devices[index].as_ref(), &now.plan.devices[index]);
        let [own, rest] = [&now.load, &now.total].map(|load| {
            let mut without = load.clone();
            subtract_load(&mut without, energy);
            without
        });
        let room = self.room(&now.plan, index, &own);
        let costs =
            SlotCosts::of_game(objective, &own, &rest, &now.total).within(|slot| room[slot]);
        let peak = peak_per_wh(objective.terms)
            .filter(|_| objective.softness.is_none())
            .map(|per_wh| Peak {
                per_wh,
                rest: &rest,
            });
        let task = SolveTask {
            costs: &costs,
            own_costs: true,
            purpose: aim.purpose,
            ceiling: 0.0,
            tolerance: aim.tolerance,
        };
        let cost = |plan: &[Wh]| {
            device.cost(&task, plan) + peak.as_ref().map_or(0.0, |peak| peak.charge(plan))
        };
        let standing = cost(energy);
        let task = SolveTask {
            ceiling: standing - aim.least_gain,
            ..task
        };
        let SolveOutcome {
            plan,
            lower_bound: floor,
            ..
        } = match &peak {
            Some(peak) => peak.solve(device, &task),
            None => device.solve(&task),
        };
        let better = plan.filter(|plan| plan != energy).map(|plan| {
            let gain = standing - cost(&plan);
            (plan, gain)
        });
        // The standing plan is feasible, so a solver that finds none at all has proven nothing.
        let most_gain = if floor.is_finite() {
            standing - floor
        } else {
            f64::INFINITY
        };
        DeviceTrial { better, most_gain }
    }

    /// Whether the operator would accept the move from `old` to `new`. The gain is tested in the
    /// operator's exact arithmetic, and the plan is checked independently of its solver.
    fn is_move(&self, objective: &Objective, old: &PlanWithLoads, new: &PlanWithLoads) -> bool {
        let saved = self.own_cost(&old.plan) - self.own_cost(&new.plan);
        let gain = objective
            .gain(&old.load, &new.load, &old.total)
            .and_then(|gain| gain.plus(saved.exact()));
        gain.is_ok_and(|gain| gain > objective.terms.market.epsilon.exact())
            && objective.allows(&old.load, &new.load, &old.total)
            && self.check(&new.plan).is_ok()
    }
}

impl BestPlan {
    /// Converts the best plan to a response from a home whose present plan is `standing`.
    pub fn against(self, standing: &Plan) -> Response {
        if self.plan == *standing {
            Response::Stay {
                proven: self.proven,
            }
        } else {
            Response::Move(self.plan)
        }
    }

    pub(crate) fn unproven(plan: &Plan) -> Self {
        Self {
            plan: plan.clone(),
            proven: false,
        }
    }
}

impl PlanWithLoads {
    fn with(&self, device: usize, energy: Vec<Wh>) -> Self {
        let mut moved = self.clone();
        for (slot, (new, old)) in energy.iter().zip(&self.plan.devices[device]).enumerate() {
            moved.load[slot] += *new - *old;
            moved.total[slot] += *new - *old;
        }
        moved.plan.devices[device] = energy;
        moved
    }
}

/// Returns how far a plan's cost may be above a device's best: a tenth of epsilon, but at least one
/// millionth. An epsilon of zero asks for a much finer tolerance. Price iteration needs that,
/// because a damped step gains only the square of a small change.
pub(crate) fn tolerance(epsilon: Money) -> f64 {
    if epsilon == Money(0) {
        return 2e-8;
    }
    (epsilon.to_f64() / 10.0).max(Money(1).to_f64())
}
