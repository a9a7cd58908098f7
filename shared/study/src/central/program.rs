//! A mixed-integer program that knows each variable's value in a starting plan.

use std::collections::HashMap;
use std::time::Duration;

use good_lp::{
    Constraint, Expression, ProblemVariables, SolverModel, Variable, VariableDefinition, variable,
};
use highs::{HighsModelStatus, HighsSolutionStatus, Model};

use super::StopReason;

/// The most tangents for one squared term. `ALL_TANGENTS` is the most for all squared terms
/// together.
const MOST_TANGENTS: f64 = 128.0;
const ALL_TANGENTS: f64 = 200_000.0;

#[derive(Default)]
pub struct Program {
    variables: ProblemVariables,
    /// Each variable with its value in the starting plan, in the order of the solver's columns.
    start: Vec<(Variable, f64)>,
    rows: Vec<Constraint>,
    cost: Expression,
    start_cost: f64,
    squares: Vec<(f64, Term)>,
    has_integers: bool,
}

/// A linear expression, the range that it lies in, and its value at the start.
#[derive(Clone, Default)]
pub struct Term {
    pub sum: Expression,
    pub range: (f64, f64),
    pub start: f64,
}

pub type Values = HashMap<Variable, f64>;

pub struct Solved {
    pub values: Option<Values>,
    /// A lower bound on the program's cost, less its cost at the starting plan.
    pub least_change: Option<f64>,
    pub stop: StopReason,
}

impl Term {
    pub fn constant(value: f64) -> Self {
        Self {
            sum: value.into(),
            range: (value, value),
            start: value,
        }
    }

    /// Adds `factor · other`.
    pub fn add(&mut self, factor: f64, other: &Self) {
        let (a, b) = (factor * other.range.0, factor * other.range.1);
        self.sum.add_mul(factor, &other.sum);
        self.range = (self.range.0 + a.min(b), self.range.1 + a.max(b));
        self.start += factor * other.start;
    }
}

impl Program {
    /// Adds a continuous variable. Its range is widened to include `start`, which rounding may have
    /// put outside it.
    pub fn real(&mut self, (low, high): (f64, f64), start: f64) -> Term {
        self.add(variable(), (low.min(start), high.max(start)), start)
    }

    pub fn binary(&mut self, may_be_one: bool, start: bool) -> Term {
        self.has_integers = true;
        self.add(variable().integer(), (0.0, may_be_one.into()), start.into())
    }

    /// Adds a variable that equals `term`, so that a long sum appears in the program only once.
    pub fn variable_for(&mut self, term: Term, range: (f64, f64)) -> Term {
        let named = self.real(range, term.start);
        self.require(term.sum.eq(named.sum.clone()));
        named
    }

    /// Splits `term` into its part above zero and its part below zero, neither of them negative.
    /// With `exclusive`, a binary variable keeps one part at zero. Without it, the costs must do
    /// that.
    pub fn split(&mut self, term: &Term, exclusive: bool) -> [Term; 2] {
        let most = [term.range.1.max(0.0), (-term.range.0).max(0.0)];
        let above = self.real((0.0, most[0]), term.start.max(0.0));
        let below = self.real((0.0, most[1]), (-term.start).max(0.0));
        self.require((above.sum.clone() - &below.sum).eq(term.sum.clone()));
        if exclusive && most[0] > 0.0 && most[1] > 0.0 {
            let is_above = self.binary(true, term.start > 0.0).sum;
            self.require((is_above.clone() * most[0]).geq(above.sum.clone()));
            self.require((is_above * most[1] + &below.sum).leq(most[1]));
        }
        [above, below]
    }

    pub fn require(&mut self, row: Constraint) {
        self.rows.push(row);
    }

    /// Constrains `term` to a range. No constraint is added for an end that the term cannot pass.
    pub fn limit(&mut self, term: &Term, (low, high): (f64, f64)) {
        if term.range.0 < low {
            self.require(term.sum.clone().geq(low));
        }
        if term.range.1 > high {
            self.require(term.sum.clone().leq(high));
        }
    }

    /// Adds `price · term` to the cost. `term` must be a variable, because the solver leaves
    /// constants out of its cost.
    pub fn add_cost(&mut self, price: f64, term: &Term) {
        self.cost.add_mul(price, &term.sum);
        self.start_cost += price * term.start;
    }

    /// Adds `weight · term²` to the cost. The square enters the program when `lay_tangents` is
    /// called.
    pub fn add_squared_cost(&mut self, weight: f64, term: Term) {
        if weight > 0.0 && term.range.0 < term.range.1 {
            self.squares.push((weight, term));
        }
    }

    /// Replaces each square by its tangents, at even steps from its starting value. Steps of `h`
    /// understate a square by at most `weight · h² / 4`. Returns the sum of those errors, which is
    /// above `wanted` only where the tangents would be too many.
    pub fn lay_tangents(&mut self, wanted: f64) -> f64 {
        let squares = std::mem::take(&mut self.squares);
        let count = squares.len() as f64;
        let most = (ALL_TANGENTS / count).clamp(2.0, MOST_TANGENTS);
        let mut error = 0.0;
        for (weight, Term { sum, range, start }) in squares {
            let step = (4.0 * wanted / count / weight).sqrt();
            let step = step.max((range.1 - range.0) / most);
            error += weight * step * step / 4.0;
            // Piece `k` follows the tangent at `k` steps from the start, for half a step either way.
            let mut pieces = Expression::from(start);
            for (sign, room) in [(1.0, range.1 - start), (-1.0, start - range.0)] {
                let mut k: f64 = 0.0;
                while (k - 0.5).max(0.0) * step < room {
                    let length = room.min((k + 0.5) * step) - (k - 0.5).max(0.0) * step;
                    let piece = self.real((0.0, length), 0.0);
                    self.add_cost(2.0 * weight * (sign * start + k * step), &piece);
                    pieces.add_mul(sign, piece.sum);
                    k += 1.0;
                }
            }
            self.require(pieces.eq(sum));
        }
        error
    }

    /// Solves the program to within `gap` of the optimum. Set `warm` only if the starting values
    /// satisfy every constraint, so that the solver can begin from them.
    ///
    /// good_lp builds the model, but HiGHS's own interface solves it, because the dual bound is
    /// needed.
    pub fn solve(self, time_limit: Duration, gap: f64, warm: bool) -> Solved {
        let failed = |stop| Solved {
            values: None,
            least_change: None,
            stop,
        };
        let problem = self.variables.minimise(self.cost);
        let problem = problem.using(good_lp::highs).with_all(self.rows);
        let Ok(mut model) = problem.try_into_inner() else {
            return failed(StopReason::Failed);
        };
        let start: Vec<f64> = self.start.iter().map(|(_, value)| *value).collect();
        let ready = configure(&mut model, time_limit, gap);
        if warm && self.has_integers {
            // The error is ignored, because a starting solution that HiGHS refuses only makes the
            // solve slower.
            let _ = model.try_set_solution(Some(&start), None, None, None);
        }
        let Some(solved) = ready.and_then(|()| model.try_solve().ok()) else {
            return failed(StopReason::Failed);
        };
        let stop = match solved.status() {
            HighsModelStatus::Optimal => StopReason::Solved,
            HighsModelStatus::ReachedTimeLimit => StopReason::TimeLimit,
            HighsModelStatus::Infeasible | HighsModelStatus::UnboundedOrInfeasible => {
                return failed(StopReason::Infeasible);
            }
            _ => return failed(StopReason::Failed),
        };
        let bound = if self.has_integers {
            solved.double_info_value(c"mip_dual_bound").ok()
        } else {
            (stop == StopReason::Solved).then(|| solved.objective_value())
        };
        let change = bound.map(|bound| bound - self.start_cost);
        let values = || {
            let variables = self.start.iter().map(|(variable, _)| *variable);
            variables
                .zip(solved.get_solution().columns().iter().copied())
                .collect()
        };
        Solved {
            values: (solved.primal_solution_status() == HighsSolutionStatus::Feasible).then(values),
            least_change: change.filter(|change| change.is_finite()),
            stop,
        }
    }

    fn add(&mut self, kind: VariableDefinition, range: (f64, f64), start: f64) -> Term {
        let variable = self.variables.add(kind.min(range.0).max(range.1));
        self.start.push((variable, start));
        Term {
            sum: variable.into(),
            range,
            start,
        }
    }
}

fn configure(model: &mut Model, time_limit: Duration, gap: f64) -> Option<()> {
    model.try_set_option("threads", 1).ok()?;
    // Presolve is off for two reasons. Its time grows with the square of the number of tangents in
    // a constraint. And where it improves on the starting solution, HiGHS 1.16 reports the better
    // cost with the starting values.
    model.try_set_option("presolve", "off").ok()?;
    [
        ("time_limit", time_limit.as_secs_f64()),
        ("mip_rel_gap", 0.0),
        ("mip_abs_gap", gap),
    ]
    .into_iter()
    .try_for_each(|(name, value)| model.try_set_option(name, value).ok())
}
