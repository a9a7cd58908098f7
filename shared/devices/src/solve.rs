//! One device's problem, and the solvers that answer it with a plan and a bound.

pub mod modulated;
pub(crate) mod pieces;
pub mod store;
pub mod switched;

use wattcommons_model::Wh;

use crate::Solver;
use crate::costs::SlotCosts;

/// A request to a device's solver to find the cheapest plan, if any plan costs less than `ceiling`.
#[derive(Clone, Copy)]
pub struct SolveTask<'a> {
    pub costs: &'a SlotCosts,
    /// Whether wear, discomfort and deferred charging count.
    pub own_costs: bool,
    pub purpose: Purpose,
    pub ceiling: f64,
    /// The solver may stop when its lower bound is this near to `ceiling`, or to the cost of its
    /// best plan.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The caller wants a plan to follow, which must pass its check. The lower bound may ignore
    /// what rounding to watt-hours is worth.
    Move(Solver),
    /// The caller wants a lower bound, which must hold for every plan that passes its check. The
    /// returned plan is only a guide.
    Bound,
}

#[derive(Clone, Debug)]
pub struct SolveOutcome {
    /// The best plan found, which need not be under the ceiling.
    pub plan: Option<Vec<Wh>>,
    /// A lower bound on the cost of every plan.
    pub lower_bound: f64,
    /// The number of function pieces that the solver processed, so that a caller that solves many
    /// times can limit its work.
    pub work: usize,
}

impl<'a> SolveTask<'a> {
    /// Creates a task with no ceiling and no own costs, for costs that are not money, such as those
    /// that shape a baseline.
    pub fn unpriced(costs: &'a SlotCosts, tolerance: f64) -> Self {
        Self {
            costs,
            own_costs: false,
            purpose: Purpose::Move(Solver::Steps),
            ceiling: f64::INFINITY,
            tolerance,
        }
    }
}

impl SolveOutcome {
    pub const INFEASIBLE: Self = Self {
        plan: None,
        lower_bound: f64::INFINITY,
        work: 0,
    };

    /// Picks the cheapest from a complete list of plans and their costs. A tie goes to the first.
    pub fn cheapest(plans: impl IntoIterator<Item = (Vec<Wh>, f64)>) -> Self {
        plans
            .into_iter()
            .fold(Self::INFEASIBLE, |best, (plan, floor)| {
                if floor < best.lower_bound {
                    Self {
                        plan: Some(plan),
                        lower_bound: floor,
                        ..best
                    }
                } else {
                    best
                }
            })
    }
}
