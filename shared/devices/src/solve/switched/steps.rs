//! The backward recursion for on/off devices. The cost-to-go, which is the least cost of the
//! remaining slots, is a step function of the level, so levels are never rounded to a grid.
//!
//! With a discomfort cost, every plan's cost-to-go is a parabola with the same quadratic
//! coefficient, the `bend`. That term is kept separately, and the steps become sloped lines.

use std::ops::Range;

use super::grid::{BoundGrid, Cells};
use super::{FUZZ, PricedOnOffProblem};
use crate::solve::pieces::{self, Piece, greater, lesser};

pub enum Pass {
    /// No plan costs less than the pass's `roof`.
    Nothing,
    /// No plan under the pass's `roof` costs less than `least`. `runs` is the best schedule found,
    /// if it covers the whole day.
    Found {
        runs: Option<Vec<bool>>,
        least: f64,
    },
    TooLarge,
}

/// A lower bound on the cost of the slots after each slot, by state and level.
struct StepCostToGo {
    pieces: Vec<Piece>,
    /// The range of `pieces` that makes up each function, indexed by slot and then by state.
    spans: Vec<Range<usize>>,
    /// The coefficient of the squared level in each slot's cost-to-go.
    bends: Vec<f64>,
}

/// A filter that keeps only the stretches of a function that may lie on a plan under `roof`, and
/// merges neighbours of nearly equal cost.
struct PiecePruner<'a> {
    grid: &'a BoundGrid,
    cells: Cells<'a>,
    bend: f64,
    roof: f64,
    blur: f64,
}

/// Searches the plans that cost less than `roof`. Neighbouring steps within `blur` of each other
/// are merged, at the lower cost. Also returns the number of pieces kept.
pub fn pass(
    problem: &PricedOnOffProblem,
    grid: &BoundGrid,
    roof: f64,
    blur: f64,
    most_pieces: usize,
) -> (Pass, usize) {
    let (slots, states) = (problem.prices.len(), problem.holds.states());
    let mut to_go = StepCostToGo {
        pieces: Vec::new(),
        spans: vec![0..0; slots * states],
        bends: vec![0.0; slots],
    };
    let (mut choices, mut best) = ([Vec::new(), Vec::new()], Vec::new());
    for slot in (0..slots).rev() {
        let before = to_go.pieces.len();
        if slot + 1 < slots {
            let bend = to_go.bends[slot + 1] + problem.store.level_cost(slot + 1).weight;
            to_go.bends[slot] = bend * problem.store.keep[slot + 1].powi(2);
        }
        for state in 0..states {
            best.clear();
            if slot + 1 == slots {
                best.push(Piece::flat(problem.feasible_levels[slot], 0.0));
            } else {
                choices.iter_mut().for_each(Vec::clear);
                for (run, price, next) in problem.moves(slot + 1, state) {
                    to_go.step_back(
                        problem,
                        slot + 1,
                        (run, price, next),
                        &mut choices[usize::from(run)],
                    );
                }
                pieces::lower_envelope(&choices[0], &choices[1], &mut best);
            }
            let sieve = PiecePruner {
                grid,
                cells: grid.cells(slot, state),
                bend: to_go.bends[slot],
                roof,
                blur,
            };
            let start = to_go.pieces.len();
            sieve.prune_and_merge(&best, &mut to_go.pieces);
            to_go.spans[slot * states + state] = start..to_go.pieces.len();
        }
        if to_go.pieces.len() == before {
            return (Pass::Nothing, before);
        }
        if to_go.pieces.len() > most_pieces * states.min(4) {
            return (Pass::TooLarge, to_go.pieces.len());
        }
    }
    (to_go.follow(problem), to_go.pieces.len())
}

impl StepCostToGo {
    fn after(&self, problem: &PricedOnOffProblem, slot: usize, state: usize) -> &[Piece] {
        &self.pieces[self.spans[slot * problem.holds.states() + state].clone()]
    }

    /// Appends to `out` the cost of a move in `slot` and of all later slots, as a function of the
    /// level before the slot.
    fn step_back(
        &self,
        problem: &PricedOnOffProblem,
        slot: usize,
        (run, price, next): (bool, f64, usize),
        out: &mut Vec<Piece>,
    ) {
        let (keep, pull, bend) = (
            problem.store.keep[slot],
            problem.store.level_cost(slot),
            self.bends[slot],
        );
        let (rise, per_keep) = (f64::from(run), keep.recip());
        let value = price + bend * rise + pull.at(rise);
        let slope = 2.0 * (bend * rise + pull.weight * (rise - pull.target));
        let (low, high) = problem.feasible_levels[slot - 1];
        let reached = pieces::overlapping(
            self.after(problem, slot, next),
            keep * low + rise,
            keep * high + rise,
        );
        out.extend(reached.iter().map(|piece| Piece {
            from: greater((piece.from - rise) * per_keep, low),
            to: lesser((piece.to - rise) * per_keep, high),
            value: piece.at(rise) + value,
            slope: (piece.slope + slope) * keep,
        }));
    }

    /// Builds the schedule by walking forward with the exact level and taking the cheaper move in
    /// each slot. A tie leaves the device off.
    fn follow(&self, problem: &PricedOnOffProblem) -> Pass {
        let (mut level, mut state) = (0.0, problem.holds.first_state());
        let (mut runs, mut least) = (Vec::with_capacity(self.bends.len()), None);
        for (slot, bend) in self.bends.iter().enumerate() {
            let options = problem.moves(slot, state).filter_map(|(run, price, next)| {
                let level = problem.store.keep[slot] * level + f64::from(run);
                let near = pieces::overlapping(
                    self.after(problem, slot, next),
                    level - FUZZ / 100.0,
                    level + FUZZ / 100.0,
                );
                let ahead = near.iter().map(|piece| piece.at(level)).reduce(f64::min)?;
                Some((
                    price + problem.store.level_cost(slot).at(level) + bend * level * level + ahead,
                    run,
                    level,
                    next,
                ))
            });
            let Some(best) = options.reduce(|rest, run| if run.0 < rest.0 { run } else { rest })
            else {
                break;
            };
            least.get_or_insert(best.0);
            runs.push(best.1);
            (level, state) = (best.2, best.3);
        }
        match least {
            None => Pass::Nothing,
            Some(least) => Pass::Found {
                runs: (runs.len() == self.bends.len()).then_some(runs),
                least,
            },
        }
    }
}

/// Returns the first and the last index whose cost is below `limit`. Whole chunks are passed over first, because
/// that vectorises.
fn ends_below(costs: &[f32], limit: f32) -> Option<(usize, usize)> {
    const CHUNK: usize = 8;
    let is_dead =
        |chunk: &&[f32; CHUNK]| !chunk.iter().fold(false, |any, cost| any | (*cost < limit));
    let start = CHUNK * costs.as_chunks().0.iter().take_while(is_dead).count();
    let first = start + costs[start..].iter().position(|cost| *cost < limit)?;
    let end = costs.len()
        - CHUNK
            * costs
                .as_rchunks()
                .1
                .iter()
                .rev()
                .take_while(is_dead)
                .count();
    Some((first, costs[..end].iter().rposition(|cost| *cost < limit)?))
}

impl PiecePruner<'_> {
    fn prune_and_merge(&self, pieces: &[Piece], out: &mut Vec<Piece>) {
        // `open` is the piece being extended, with the most by which it understates the pieces
        // merged into it.
        let mut open: Option<(Piece, f64)> = None;
        for piece in pieces.iter().filter_map(|piece| self.trim(piece)) {
            if let Some((last, depth)) = &mut open {
                let [start, end] =
                    [piece.from, piece.to].map(|level| piece.at(level) - last.at(level));
                let drop = lesser(lesser(start, end), 0.0);
                let deepest = greater(greater(start, end), *depth) - drop;
                if last.to == piece.from && deepest <= self.blur {
                    (last.to, last.value, *depth) = (piece.to, last.value + drop, deepest);
                    continue;
                }
                out.push(*last);
            }
            open = Some((piece, 0.0));
        }
        out.extend(open.map(|(last, _)| last));
    }

    /// Trims from both ends of a piece the grid cells through which no plan costs less than `roof`.
    /// Returns `None` if nothing is left.
    fn trim(&self, piece: &Piece) -> Option<Piece> {
        let cells = &self.cells;
        let (first, last) = (cells.holding(piece.from), cells.holding(piece.to));
        let costs = &cells.costs[first..=last];
        let (low, high) = if self.bend == 0.0 && piece.slope == 0.0 {
            ends_below(costs, self.grid.cost_limit(self.roof - piece.value))?
        } else {
            let bottom = -piece.slope / (2.0 * self.bend);
            let alive = |index: &usize| {
                let from = greater(cells.start(first + index), piece.from);
                let level = lesser(
                    greater(bottom, from),
                    lesser(cells.start(first + index + 1), piece.to),
                );
                self.grid.proven_bound(costs[*index]) + piece.at(level) + self.bend * level * level
                    < self.roof
            };
            (
                (0..costs.len()).find(alive)?,
                (0..costs.len()).rfind(alive)?,
            )
        };
        Some(Piece {
            from: greater(piece.from, cells.start(first + low)),
            to: lesser(piece.to, cells.start(first + high + 1)),
            ..*piece
        })
    }
}
