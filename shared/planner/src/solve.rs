//! One device's problem, and the solvers that answer it with a plan and a bound.

pub mod modulated;
pub mod peak;
mod pieces;
pub mod store;
pub mod switched;

use wattcommons_model::Wh;

use crate::Solver;
use crate::costs::Costs;

/// Find the cheapest plan, if any costs less than `ceiling`.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub costs: &'a Costs,
    /// Whether wear, discomfort and deferred charging count.
    pub own_costs: bool,
    pub purpose: Purpose,
    pub ceiling: f64,
    /// The work is done when the floor is this near the ceiling, or the plan's cost.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The plan must pass its check. The floor may leave out what rounding to watt-hours is worth.
    Move(Solver),
    /// The floor must hold for every plan that passes its check. The plan only shows the way.
    Bound,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    /// The best plan found, which need not be under the ceiling.
    pub plan: Option<Vec<Wh>>,
    /// No plan costs less.
    pub floor: f64,
    /// The pieces that the solver went through, for a caller that solves many times.
    pub work: usize,
}

impl<'a> Task<'a> {
    /// For shaping a baseline, where there is no standing plan and money plays no part.
    pub fn unpriced(costs: &'a Costs, tolerance: f64) -> Self {
        Self {
            costs,
            own_costs: false,
            purpose: Purpose::Move(Solver::Steps),
            ceiling: f64::INFINITY,
            tolerance,
        }
    }
}

impl Outcome {
    pub const INFEASIBLE: Self = Self {
        plan: None,
        floor: f64::INFINITY,
        work: 0,
    };

    /// The cheapest of a complete list of plans and their costs. Of equals, the first.
    pub fn cheapest(plans: impl IntoIterator<Item = (Vec<Wh>, f64)>) -> Self {
        plans
            .into_iter()
            .fold(Self::INFEASIBLE, |best, (plan, floor)| {
                if floor < best.floor {
                    Self {
                        plan: Some(plan),
                        floor,
                        ..best
                    }
                } else {
                    best
                }
            })
    }
}
