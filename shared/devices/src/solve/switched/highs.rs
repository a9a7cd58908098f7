//! The on/off problem as a mixed-integer program, through good_lp and HiGHS.

use good_lp::{
    Expression, ProblemVariables, ResolutionError, Solution, SolutionStatus, SolverModel, Variable,
    variable,
};

use super::PricedOnOffProblem;

const TIME_LIMIT_S: f64 = 10.0;

/// Returns the best on/off schedule that HiGHS finds, and a lower bound. Plans above `ceiling` need
/// not be searched. If HiGHS stops early, the bound is zero, which proves nothing.
pub fn solve(
    problem: &PricedOnOffProblem,
    ceiling: f64,
    tolerance: f64,
) -> (Option<Vec<bool>>, f64) {
    let PricedOnOffProblem {
        store,
        holds,
        prices,
        ..
    } = problem;
    let mut variables = ProblemVariables::new();
    let (mut rows, mut cost) = (Vec::new(), Expression::from(0));
    let mut runs: Vec<Variable> = Vec::new();
    // These variables say for each slot whether the device stops (first list) and whether it starts
    // (second list).
    let mut switches: [Vec<Variable>; 2] = Default::default();
    let mut last_level = Expression::from(0);
    // The cost of never running, which the program's objective leaves out.
    let mut idle = 0.0;
    for (slot, ([off, on], (low, high))) in prices.iter().zip(&store.limits).enumerate() {
        let run = variables.add(
            variable()
                .integer()
                .min(f64::from(off.is_infinite()))
                .max(f64::from(on.is_finite())),
        );
        let level = variables.add(variable().min(*low).max(*high));
        rows.push((last_level * store.keep[slot] + run).eq(level));
        if (off + on).is_finite() {
            cost += (on - off) * run;
            idle += off;
        }
        if slot < holds.start.left {
            rows.push(Expression::from(run).eq(f64::from(holds.start.running)));
        }
        if holds.states() > 1 {
            let [stop, start] = [(); 2].map(|()| variables.add(variable().min(0).max(1)));
            let last_run = runs
                .last()
                .map_or(f64::from(holds.start.running).into(), |run| {
                    Expression::from(*run)
                });
            rows.push((last_run + start - stop).eq(run));
            switches[0].push(stop);
            switches[1].push(start);
            let recent = |kind: usize| {
                switches[kind]
                    .iter()
                    .rev()
                    .take(holds.least[kind])
                    .sum::<Expression>()
            };
            rows.push((recent(0) + run).leq(1));
            rows.push(recent(1).leq(run));
        }
        runs.push(run);
        last_level = level.into();
    }
    let model = variables
        .minimise(cost)
        .using(good_lp::highs)
        .set_threads(1)
        .set_time_limit(TIME_LIMIT_S)
        .set_option("objective_bound", ceiling - idle)
        .set_option("mip_rel_gap", 0.0)
        .set_option("mip_abs_gap", tolerance)
        .set_option("mip_feasibility_tolerance", 1e-8);
    match model.with_all(rows).solve() {
        Ok(solution) => {
            let runs: Vec<bool> = runs.iter().map(|run| solution.value(*run) > 0.5).collect();
            let floor = match solution.status() {
                SolutionStatus::Optimal | SolutionStatus::GapLimit => {
                    problem.cost(&runs).min(ceiling) - tolerance
                }
                SolutionStatus::TimeLimit => 0.0,
            };
            (Some(runs), floor)
        }
        Err(ResolutionError::Infeasible) => (None, ceiling - tolerance),
        Err(_) => (None, 0.0),
    }
}
