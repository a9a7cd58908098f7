//! Finds the exact best plan for a store whose device is either on or off.
//!
//! A quick forward pass on a [`grid`] bounds the cost of reaching each level. The backward
//! recursion over [`steps`] then keeps only the levels that lie on a plan that costs less than a
//! trial limit, the `roof`. The roof starts just above the grid's bound and rises, so the first
//! plan found is the best one.

mod grid;
mod highs;
mod holds;
mod nearest;
mod steps;

pub use holds::{MinimumTimes, Timer};
pub use nearest::nearest;

use wattcommons_model::Wh;

use super::store::EnergyStore;
use super::{Purpose, SolveOutcome, SolveTask};
use crate::Solver;
use grid::BoundGrid;
use steps::Pass;

/// The stages of the search. Each gives the grid's cells for a unit of level, and the most pieces
/// that one backward pass may keep. A finer grid takes longer to build, and prunes more.
const STAGES: [(f64, usize); 4] = [
    (288.0, 5_000),
    (1_152.0, 32_000),
    (3_072.0, 128_000),
    (12_288.0, 1_000_000),
];
/// The most pieces that all passes together may process.
const MOST_WORK: usize = 6_000_000;
/// The work, in pieces, that one solve by HiGHS counts as.
const HIGHS_WORK: usize = 1_000_000;
const MOST_PASSES: usize = 64;
/// The allowance for floating-point error in a level. One unit of level is one slot of running.
const FUZZ: f64 = 1e-10;

/// The planning problem of an on/off device. Each slot in which the device runs raises the store's
/// level by one.
pub struct OnOffProblem {
    pub store: EnergyStore,
    pub holds: MinimumTimes,
    /// The energy of a slot in which the device runs.
    pub on: Wh,
}

/// A [`OnOffProblem`] device with its costs.
struct PricedOnOffProblem<'a> {
    store: &'a EnergyStore,
    holds: MinimumTimes,
    feasible_levels: Vec<(f64, f64)>,
    /// Each slot's cost of being off and of being on, in that order. The costs are shifted so that
    /// the lesser is zero, and a forbidden choice costs infinity.
    prices: Vec<[f64; 2]>,
}

impl OnOffProblem {
    pub fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let pair = |slot| [Wh(0), self.on].map(|energy| task.costs.at(slot, energy));
        let mut prices: Vec<[f64; 2]> = (0..task.costs.slots()).map(pair).collect();
        let mut sunk = 0.0;
        for pair in &mut prices {
            let least = pair[0].min(pair[1]);
            sunk += least;
            *pair = pair.map(|price| price - least);
        }
        let input =
            |[off, on]: &[f64; 2]| (f64::from(off.is_infinite()), f64::from(on.is_finite()));
        let inputs: Vec<_> = prices.iter().map(input).collect();
        let Some(feasible) = self
            .store
            .feasible_levels(&inputs, FUZZ)
            .filter(|_| sunk.is_finite())
        else {
            return SolveOutcome::INFEASIBLE;
        };
        let problem = PricedOnOffProblem {
            store: &self.store,
            holds: self.holds,
            feasible_levels: feasible,
            prices,
        };
        // HiGHS cannot solve an integer problem with a quadratic cost, so a store with `level_costs`
        // always uses the recursion.
        let (runs, floor, work) =
            if task.purpose == Purpose::Move(Solver::Highs) && self.store.level_costs.is_empty() {
                let (runs, floor) = highs::solve(&problem, task.ceiling - sunk, task.tolerance);
                (runs, floor, HIGHS_WORK)
            } else {
                problem.search(task.ceiling - sunk, task.tolerance)
            };
        SolveOutcome {
            plan: runs.map(|runs| self.energy(&runs)),
            lower_bound: floor + sunk,
            work,
        }
    }

    pub fn energy(&self, runs: &[bool]) -> Vec<Wh> {
        runs.iter()
            .map(|run| if *run { self.on } else { Wh(0) })
            .collect()
    }
}

impl PricedOnOffProblem<'_> {
    /// Returns the best on/off schedule that costs less than `ceiling`, a lower bound on every
    /// schedule's cost, and the work done.
    fn search(&self, mut ceiling: f64, tolerance: f64) -> (Option<Vec<bool>>, f64, usize) {
        let finite = self
            .prices
            .iter()
            .flatten()
            .filter(|price| price.is_finite());
        let scale = finite.sum::<f64>();
        let (mut best, mut floor) = (None, 0_f64);
        let (mut stage, mut work, mut rise) = (0, 0, 1.0);
        let mut blur = tolerance / 8.0;
        let mut grid = BoundGrid::new(self, STAGES[0].0);
        for passes in 0..MOST_PASSES {
            floor = floor.max(grid.least());
            if floor >= ceiling - tolerance.max(1e-12 * floor)
                || floor.is_infinite()
                || work > MOST_WORK
            {
                break;
            }
            let (cells, most_pieces) = STAGES[stage];
            // The grid's bound is too low by about half a cell for each slot that runs, so the
            // margin scales with the size of a cell.
            let margin = rise * ((scale + floor) / (20.0 * cells)).max(tolerance);
            let roof = if floor + 1.5 * margin < ceiling && rise < 1e4 {
                floor + margin
            } else {
                ceiling
            };
            let (pass, pieces) = steps::pass(self, &grid, roof, blur, most_pieces);
            work += pieces;
            match pass {
                Pass::Nothing => {
                    floor = roof;
                    // A roof that is too high costs far more than another pass, so it rises slowly at first.
                    rise *= 1.0 + passes as f64 / 16.0;
                }
                Pass::Found { runs, least } => {
                    floor = floor.max(least.min(roof));
                    if let Some(runs) = runs {
                        let cost = self.cost(&runs);
                        if cost < ceiling {
                            (ceiling, best) = (cost, Some(runs));
                        }
                    }
                    blur /= 4.0;
                    rise *= 2.0;
                }
                Pass::TooLarge if stage + 1 < STAGES.len() => {
                    (stage, rise) = (stage + 1, 1.0);
                    grid = BoundGrid::new(self, STAGES[stage].0);
                }
                // Even the finest grid leaves too many pieces, so merge them more coarsely. A
                // looser bound and a good plan are still worth having.
                Pass::TooLarge => blur *= 64.0,
            }
        }
        (best, floor, work + grid.work())
    }

    fn cost(&self, runs: &[bool]) -> f64 {
        let mut level = 0.0;
        let cost = |(slot, run): (usize, &bool)| {
            level = self.store.keep[slot] * level + f64::from(*run);
            self.prices[slot][usize::from(*run)] + self.store.level_cost(slot).at(level)
        };
        runs.iter().enumerate().map(cost).sum()
    }

    /// Lists the moves that a timer state allows in a slot, each as whether the device runs, the
    /// cost, and the next state.
    fn moves(&self, slot: usize, state: usize) -> impl Iterator<Item = (bool, f64, usize)> {
        let priced = move |(run, next)| (run, self.prices[slot][usize::from(run)], next);
        self.holds
            .moves(state)
            .map(priced)
            .filter(|(_, price, _)| price.is_finite())
    }
}
