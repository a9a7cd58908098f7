//! A lower bound on the cost of reaching each level, from a forward pass over cells of levels.
//!
//! The cells shrink at the rate at which the store leaks, so a slot with the device off maps each
//! cell onto exactly one cell. A slot with the device on lands across two cells, and counts as
//! reaching both. Every step is then a shifted minimum of two rows, which vectorises.

use super::PricedOnOffProblem;
use crate::solve::pieces::lesser;

/// The budget of cells for all slots and timer states together.
const MOST_CELLS: f64 = 4e6;

pub struct BoundGrid {
    rows: Vec<GridRow>,
    costs: Vec<f32>,
    states: usize,
    /// A factor just under one that removes what single-precision rounding may have added to a sum
    /// of non-negative costs.
    shrink: f64,
}

/// The layout of the cells at one slot's end. Each timer state has `len` cells, and the states are
/// stored one after the other from `offset`.
#[derive(Clone, Copy)]
struct GridRow {
    origin: f64,
    width: f64,
    len: usize,
    offset: usize,
}

/// One state's cells at one slot's end.
pub struct Cells<'a> {
    pub costs: &'a [f32],
    origin: f64,
    width: f64,
    per_width: f64,
}

impl BoundGrid {
    pub fn new(problem: &PricedOnOffProblem, cells_per_unit: f64) -> Self {
        let (states, keep) = (problem.holds.states(), &problem.store.keep);
        let area: f64 = problem
            .feasible_levels
            .iter()
            .map(|(low, high)| high - low)
            .sum();
        let width = cells_per_unit
            .recip()
            .max(area * states as f64 / MOST_CELLS);
        let rows = lay_out(&problem.feasible_levels, keep, width, states);
        let size = rows.last().map_or(0, |row| row.offset + row.len * states);
        let mut costs = Vec::with_capacity(size);
        let mut last = GridRow {
            origin: -width * 0.7,
            width: width * 1.4,
            len: 1,
            offset: 0,
        };
        let mut padded = Vec::new();
        let mut sources = vec![f32::INFINITY; states];
        sources[problem.holds.first_state()] = 0.0;
        for (slot, row) in rows.iter().enumerate() {
            // Cells that have become too narrow are merged in pairs into `sources`. The first slot
            // also reads from `sources`, which holds the starting state.
            let (mut joined, keep) = (slot == 0, keep[slot]);
            while last.width * keep < row.width * 0.75 {
                let cells = if joined {
                    &sources
                } else {
                    &costs[last.offset..]
                };
                sources = halved(cells, last.len);
                (last.width, last.len, joined) = (last.width * 2.0, last.len.div_ceil(2), true);
            }
            let rest_shift = ((last.origin * keep - row.origin) / row.width).round() as isize;
            let shifts = [rest_shift, rest_shift + row.width.recip() as isize];
            for state in 0..states {
                let cells = if joined {
                    &sources
                } else {
                    &costs[last.offset..]
                };
                let source = &cells[state * last.len..][..last.len];
                let reaching = reaching(source, shifts, row.len, &mut padded);
                // With no timer, both moves lead to the same row, which is then written only once.
                if states == 1 {
                    let [off, on] = problem.prices[slot].map(|it| it as f32);
                    costs.extend(reaching.map(|[rest, run]| lesser(rest + off, run + on)));
                    break;
                }
                costs.resize(row.offset + row.len * states, f32::INFINITY);
                for (run, price, next) in problem.moves(slot, state) {
                    let pairs = costs[row.offset + next * row.len..]
                        .iter_mut()
                        .zip(reaching.clone());
                    let lower = |target: &mut f32, cost: f32| {
                        *target = lesser(*target, cost + price as f32)
                    };
                    match run {
                        true => pairs.for_each(|(target, [_, cost])| lower(target, cost)),
                        false => pairs.for_each(|(target, [cost, _])| lower(target, cost)),
                    }
                }
            }
            let pull = problem.store.level_cost(slot);
            if pull.weight > 0.0 {
                for (index, cost) in costs[row.offset..]
                    .chunks_mut(row.len)
                    .flat_map(|cells| cells.iter_mut().enumerate())
                {
                    let from = row.origin + index as f64 * row.width;
                    *cost += pull.least(from, from + row.width) as f32;
                }
            }
            last = *row;
        }
        let shrink = 1.0 - 2.0 * (rows.len() + 1) as f64 * f64::from(f32::EPSILON);
        Self {
            rows,
            costs,
            states,
            shrink,
        }
    }

    /// Returns a lower bound on the cost of every plan.
    pub fn least(&self) -> f64 {
        let last =
            &self.costs[self.costs.len() - self.rows[self.rows.len() - 1].len * self.states..];
        self.proven_bound(last.iter().copied().fold(f32::INFINITY, lesser))
    }

    /// Returns the work of building the grid, in pieces.
    pub fn work(&self) -> usize {
        self.costs.len() / 24
    }

    /// Converts a cell's cost to a lower bound that holds despite single-precision rounding.
    pub fn proven_bound(&self, cost: f32) -> f64 {
        f64::from(cost) * self.shrink
    }

    /// Returns a cost from which on a cell's proven bound is at least `room`.
    pub fn cost_limit(&self, room: f64) -> f32 {
        // The factor covers the division by `shrink` and the rounding to single precision.
        (room * (3.0 - 2.0 * self.shrink)) as f32
    }

    pub fn cells(&self, slot: usize, state: usize) -> Cells<'_> {
        let GridRow {
            origin,
            width,
            len,
            offset,
        } = self.rows[slot];
        Cells {
            costs: &self.costs[offset + state * len..][..len],
            origin,
            width,
            per_width: width.recip(),
        }
    }
}

impl Cells<'_> {
    /// The cell that holds a level, or the nearest one.
    pub fn holding(&self, level: f64) -> usize {
        (((level - self.origin) * self.per_width) as u32 as usize).min(self.costs.len() - 1)
    }

    pub fn start(&self, cell: usize) -> f64 {
        self.origin + cell as u32 as f64 * self.width
    }
}

/// Rows that cover the corridor, with cells of at least 0.7 times `width`.
fn lay_out(feasible: &[(f64, f64)], keep: &[f64], width: f64, states: usize) -> Vec<GridRow> {
    let mut row = GridRow {
        origin: -width * 0.7,
        width: width * 1.4,
        len: 0,
        offset: 0,
    };
    let next = |((low, high), keep): (&(f64, f64), &f64)| {
        row.offset += row.len * states;
        row.origin *= keep;
        row.width *= keep;
        while row.width < width * 0.7 {
            row.width *= 2.0;
        }
        row.origin += ((low - row.origin) / row.width).floor() * row.width;
        row.len = ((high - row.origin) / row.width) as usize + 1;
        row
    };
    feasible.iter().zip(keep).map(next).collect()
}

/// Merges the cells of rows of `len` cells in pairs.
fn halved(cells: &[f32], len: usize) -> Vec<f32> {
    let mut halved = Vec::with_capacity(cells.len() / len * len.div_ceil(2));
    for (pairs, odd) in cells.chunks(len).map(<[f32]>::as_chunks) {
        halved.extend(pairs.iter().map(|[left, right]| lesser(*left, *right)));
        halved.extend(odd);
    }
    halved
}

/// Returns, for each of the next row's `len` cells, the least cost in `source` from which a slot off reaches it, and
/// a slot on. Off moves cell `i` to `i + rest`, and on to both `i + run` and `i + run + 1`. `padded` is scratch space.
fn reaching<'a>(
    source: &[f32],
    [rest, run]: [isize; 2],
    len: usize,
    padded: &'a mut Vec<f32>,
) -> impl Iterator<Item = [f32; 2]> + Clone + use<'a> {
    let before = (run + 1).max(0);
    let [rest, run] = [rest, run + 1].map(|shift| (before - shift).unsigned_abs());
    padded.clear();
    padded.resize(before.unsigned_abs(), f32::INFINITY);
    padded.extend_from_slice(source);
    padded.resize(rest + len, f32::INFINITY);
    let (rested, ran) = (&padded[rest..], &padded[run..]);
    let cells = rested.iter().zip(ran).zip(&ran[1..]);
    cells.map(|((rested, left), right)| [*rested, lesser(*left, *right)])
}
