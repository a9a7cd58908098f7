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
                let pairs = cells.chunks(last.len).flat_map(|cells| cells.chunks(2));
                sources = pairs
                    .map(|pair| lesser(pair[0], pair[pair.len() - 1]))
                    .collect();
                (last.width, last.len, joined) = (last.width * 2.0, last.len.div_ceil(2), true);
            }
            costs.resize(row.offset + row.len * states, f32::INFINITY);
            let (earlier, targets) = costs.split_at_mut(row.offset);
            let cells = if joined {
                &sources
            } else {
                &earlier[last.offset..]
            };
            let rest_shift = ((last.origin * keep - row.origin) / row.width).round() as isize;
            for (state, source) in cells.chunks(last.len).enumerate() {
                for (run, price, next) in problem.moves(slot, state) {
                    let target = &mut targets[next * row.len..][..row.len];
                    if run {
                        spread(
                            source,
                            target,
                            rest_shift + row.width.recip() as isize,
                            price as f32,
                        );
                    } else {
                        carry(source, target, rest_shift, price as f32);
                    }
                }
            }
            let pull = problem.store.level_cost(slot);
            if pull.weight > 0.0 {
                for (index, cost) in targets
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

    /// Returns the work of building the grid, as the number of pieces that take about as long to
    /// process.
    pub fn work(&self) -> usize {
        self.costs.len() / 16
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

/// Lowers the cost of target cell `i + shift` to that of source cell `i` plus `price`, where that
/// is cheaper.
fn carry(source: &[f32], target: &mut [f32], shift: isize, price: f32) {
    let (source, target) = align(source, target, shift);
    for (target, source) in target.iter_mut().zip(source) {
        *target = lesser(*target, source + price);
    }
}

/// Lowers the costs of target cells `i + shift` and `i + shift + 1` to that of source cell `i` plus
/// `price`, where that is cheaper.
fn spread(source: &[f32], target: &mut [f32], shift: isize, price: f32) {
    let last = source.len() - 1;
    carry(&source[..1], target, shift, price);
    carry(&source[last..], target, shift + 1 + last as isize, price);
    let (source, target) = align(source, target, shift + 1);
    for ((target, left), right) in target
        .iter_mut()
        .zip(source)
        .zip(source.get(1..).unwrap_or_default())
    {
        *target = lesser(*target, lesser(*left, *right) + price);
    }
}

fn align<'a, 'b>(
    source: &'a [f32],
    target: &'b mut [f32],
    shift: isize,
) -> (&'a [f32], &'b mut [f32]) {
    let skip = |len: usize, by: isize| len.min(by.max(0).unsigned_abs());
    let skipped = skip(target.len(), shift);
    (
        &source[skip(source.len(), -shift)..],
        &mut target[skipped..],
    )
}
