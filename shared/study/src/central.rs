//! The central optimum: one mixed-integer program over every home's devices.
//!
//! The program minimises the social cost, which is the tariff plus the homes' own costs. HiGHS
//! cannot solve an integer program with squared terms, so tangents stand in for the squares.
//! Tangents never overstate a cost, so the program's bound holds for the true problem. The
//! resulting plans are checked and costed independently of the program.
//!
//! On a retail tariff the cost is that of sharing by `pro-rata` on the common contract, which is
//! `(b − f)·L⁺ − s·L⁻ + f·Σ imports` in each slot.

mod devices;
mod program;
mod repair;
mod tariff;

use std::time::Duration;

use wattcommons_model::{Exact, Terms, Wh, add_load};
use wattcommons_planner::{HomePlanner, Plan};

use program::{Program, Term};

/// The largest program that is tried, counted as flexible devices times slots. On a larger one,
/// HiGHS overruns any time limit.
pub const MOST_DEVICE_SLOTS: usize = 50_000;

pub struct CentralOptions {
    pub time_limit: Duration,
    /// The share of the starting plans' cost by which the tangents may understate a plan's cost.
    /// The solver's optimality gap is the same amount again.
    pub error_share: f64,
    /// The most that the community may import or export in a slot.
    pub feeder: Option<Wh>,
}

#[derive(Clone, Debug)]
pub struct CentralOptimum {
    /// The best plans that pass their checks and keep the feeder limit, if any are known.
    pub plans: Option<Vec<Plan>>,
    /// A lower bound on the social cost of all plans, in currency.
    pub bound: Option<f64>,
    /// The most by which the program understates a plan's cost, in currency.
    pub error: f64,
    pub stop: StopReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum StopReason {
    Solved,
    TimeLimit,
    /// No plans keep the feeder limit.
    Infeasible,
    /// The problem is past [`MOST_DEVICE_SLOTS`], so it was not tried.
    TooLarge,
    /// The program could not be built, or HiGHS failed on it.
    Failed,
    /// The program does not model the terms of sharing, so it was not tried.
    NotModelled,
}

/// The community's load when each home follows its plan.
pub fn total<'a>(
    terms: &Terms,
    homes: impl IntoIterator<Item = (&'a HomePlanner, &'a Plan)>,
) -> Vec<Wh> {
    let mut total = vec![Wh(0); terms.day.slots()];
    for (home, plan) in homes {
        add_load(&mut total, &home.load(plan));
    }
    total
}

/// Returns the tariff's cost plus the homes' own costs, in currency. The result is infinite if the
/// tariff's cost overflows.
pub fn social_cost(terms: &Terms, homes: &[&HomePlanner], plans: &[Plan]) -> f64 {
    let each = || homes.iter().copied().zip(plans);
    let own: f64 = each().map(|(it, plan)| it.own_cost(plan).to_f64()).sum();
    let total = total(terms, each());
    let tariff = match terms.sharing() {
        Some(sharing) => {
            let parts = each().map(|(it, plan)| sharing.home_part(sharing.common, &it.load(plan)));
            Exact::sum(parts.chain([sharing.community_part(&total, Wh(0))]))
        }
        None => terms.tariff.cost(&terms.day, &total),
    };
    tariff.map_or(f64::INFINITY, |cost| cost.to_f64() + own)
}

/// Searches for the plans with the least social cost. `start` holds a plan for each home, and these
/// need not keep the feeder limit. A home whose plan is missing or fails its check starts from its
/// baseline.
pub fn optimum(
    terms: &Terms,
    homes: &[&HomePlanner],
    start: &[Plan],
    options: &CentralOptions,
) -> CentralOptimum {
    let sound = |(at, home): (usize, &&HomePlanner)| {
        let plan = start.get(at).filter(|plan| home.check(plan).is_ok());
        plan.cloned().unwrap_or_else(|| home.baseline())
    };
    let start: Vec<Plan> = homes.iter().enumerate().map(sound).collect();
    let cost = |plans: &Vec<Plan>| social_cost(terms, homes, plans);
    let allowed = |plans: &Vec<Plan>| {
        let each = || homes.iter().copied().zip(plans);
        let kept = |limit| total(terms, each()).iter().all(|it| it.abs() <= limit);
        each().all(|(home, plan)| home.check(plan).is_ok()) && options.feeder.is_none_or(kept)
    };
    let start_cost = cost(&start);
    let mut optimum = CentralOptimum {
        plans: Some(start.clone()).filter(allowed),
        bound: None,
        error: 0.0,
        stop: StopReason::TooLarge,
    };
    let flexible: usize = homes.iter().map(|home| home.flexible().len()).sum();
    if flexible == 0 {
        optimum.bound = optimum.plans.as_ref().map(cost);
        optimum.stop = optimum
            .bound
            .map_or(StopReason::Infeasible, |_| StopReason::Solved);
        return optimum;
    }
    if flexible * terms.day.slots() > MOST_DEVICE_SLOTS {
        return optimum;
    }

    let mut program = Program::default();
    let mut totals = vec![Term::default(); terms.day.slots()];
    let each = homes.iter().zip(&start);
    let energies = each.map(|(home, plan)| {
        let mut loads = vec![Term::default(); totals.len()];
        let energies = devices::add(&mut program, home, plan, &mut loads)?;
        tariff::add_fees(&mut program, terms, &loads);
        (totals.iter_mut().zip(&loads)).for_each(|(total, load)| total.add(1.0, load));
        Some(energies)
    });
    let Some(energies) = energies.collect::<Option<Vec<_>>>() else {
        optimum.stop = StopReason::Failed;
        return optimum;
    };
    tariff::add(&mut program, terms, totals, options.feeder);
    let tolerance = (options.error_share * start_cost.abs()).max(1e-7);
    optimum.error = program.lay_tangents(tolerance);
    let solved = program.solve(options.time_limit, tolerance, optimum.plans.is_some());

    optimum.stop = match solved.stop {
        // Plans that keep every limit are already known, so the solver's verdict of infeasible is
        // wrong.
        StopReason::Infeasible if optimum.plans.is_some() => StopReason::Failed,
        stop => stop,
    };
    if let Some(values) = &solved.values {
        let found = repair::plans(terms, homes, &start, &energies, values, options.feeder);
        let known = optimum.plans.take().into_iter();
        let candidates = known.chain(Some(found).filter(allowed));
        optimum.plans = candidates.min_by(|a, b| cost(a).total_cmp(&cost(b)));
    }
    let best = optimum.plans.as_ref().map_or(f64::INFINITY, cost);
    // The program's cost is exact at the starting plans and leaves out constants, so its bound is a
    // change from `start_cost`.
    let bound = solved.least_change.map(|change| start_cost + change);
    // A bound that is above a checked plan by more than rounding is wrong.
    let bound = bound.filter(|bound| *bound <= best + tolerance);
    optimum.bound = bound.map(|bound| bound.min(best));
    optimum
}
