//! Plans a store whose device takes any energy in a range: a battery, or a modulating heater or
//! charger.
//!
//! The cost-to-go, which is the least cost of the remaining slots, is a piecewise-linear function
//! of the level. Chords stand in for quadratic costs, and their summed error is subtracted to give
//! a lower bound. Nothing needs to be convex.

use wattcommons_model::Wh;

use super::pieces::{self, Piece};
use super::store::EnergyStore;
use super::{Purpose, SolveOutcome, SolveTask};
use crate::costs::{CostArc, SlotCosts};

/// The most pieces that one pass may process. Past this, the solver starts again with coarser
/// chords.
const MOST_WORK: usize = 3_000_000;
const MOST_PASSES: usize = 4;
const MOST_CHORDS: f64 = 1_024.0;

/// The planning problem of a device with continuous power. Each watt-hour that the device takes
/// raises the store's level by one.
pub struct ContinuousProblem {
    pub store: EnergyStore,
    /// How far the level falls for each watt-hour delivered.
    pub drain: f64,
    /// The cost of each watt-hour delivered.
    pub wear: f64,
    /// Each slot's preferred range of levels, at a cost of one for each unit of level outside it.
    /// The list is empty when there are no such ranges.
    pub soft_limits: Vec<(f64, f64)>,
}

/// One slot of a plan: the energy, the cost arc that it lies on, and the level at the slot's end.
struct PathStep {
    energy: f64,
    arc: CostArc,
    level: f64,
}

struct LinearCostToGo {
    /// For each slot, the least remaining cost as a function of the level at the slot's end,
    /// including that level's own cost.
    slots: Vec<Vec<Piece>>,
    /// The most by which the first slot's function overstates the true cost-to-go.
    error: f64,
}

impl ContinuousProblem {
    /// Finds the cheapest plan and a lower bound. `task.costs` must allow only the device's own
    /// range of energy. The plan may pass a limit by less than one watt-hour at the meter.
    pub fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let arcs: Vec<Vec<CostArc>> = (0..task.costs.slots())
            .map(|slot| self.arcs(task.costs, slot))
            .collect();
        let span = |arcs: &Vec<CostArc>| {
            Some((
                self.rise(arcs.first()?.from as f64),
                self.rise(arcs.last()?.to as f64),
            ))
        };
        let Some(inputs) = arcs.iter().map(span).collect::<Option<Vec<_>>>() else {
            return SolveOutcome::INFEASIBLE;
        };
        let fuzz = 1e-7
            + 1e-14
                * inputs
                    .iter()
                    .map(|(least, most)| most.max(-least))
                    .sum::<f64>();
        // Slots that are fixed at whole watt-hours may have passed a limit through rounding. If no
        // plan keeps the limits, ease them by that much.
        let eased = || {
            let store = self.store.eased(&inputs, self.drain);
            store.feasible_levels(&inputs, fuzz)
        };
        let Some(feasible) = self.store.feasible_levels(&inputs, fuzz).or_else(eased) else {
            return SolveOutcome::INFEASIBLE;
        };
        // Up to four approximation errors add up in each slot, so the tolerance is divided among
        // them all.
        let finest = task.tolerance / (4 * arcs.len()) as f64;
        let errors = std::iter::successors(Some(finest), |error| Some(error * 32.0));
        let mut work = 0;
        let Some(to_go) = errors
            .take(MOST_PASSES)
            .find_map(|error| self.cost_to_go(&arcs, &feasible, error, &mut work))
        else {
            return SolveOutcome {
                plan: None,
                lower_bound: f64::NEG_INFINITY,
                work,
            };
        };
        let Some((_, first)) = self.best_step(&arcs[0], &to_go.slots[0], 0.0, fuzz) else {
            return SolveOutcome::INFEASIBLE;
        };
        let floor = first - to_go.error;
        let mut level = 0.0;
        let path = arcs.iter().enumerate().map(|(slot, arcs)| {
            let alone = self.store.keep[slot] * level;
            let (step, _) = self.best_step(arcs, &to_go.slots[slot], alone, fuzz)?;
            level = step.level;
            Some(step)
        });
        let Some(path) = path.collect::<Option<Vec<PathStep>>>() else {
            return SolveOutcome {
                plan: None,
                lower_bound: floor,
                work,
            };
        };
        let rounded = self.round(&path);
        let rounding = match task.purpose {
            Purpose::Move(_) => (self.cost(&rounded) - self.cost(&path)).max(0.0),
            Purpose::Bound => 0.0,
        };
        SolveOutcome {
            plan: Some(rounded.iter().map(|step| Wh(step.energy as i64)).collect()),
            lower_bound: floor + rounding,
            work,
        }
    }

    fn rise(&self, energy: f64) -> f64 {
        if energy < 0.0 {
            energy * self.drain
        } else {
            energy
        }
    }

    fn energy(&self, rise: f64) -> f64 {
        if rise < 0.0 { rise / self.drain } else { rise }
    }

    /// The slot's arcs, cut at zero so that each either charges or discharges.
    fn arcs(&self, costs: &SlotCosts, slot: usize) -> Vec<CostArc> {
        let halves = costs.arcs(slot).flat_map(|arc| {
            let worn = CostArc {
                linear: arc.linear - self.wear,
                ..arc
            };
            [worn.within(arc.from, 0), arc.within(0, arc.to)]
        });
        let mut arcs: Vec<CostArc> = Vec::new();
        for arc in halves.filter(|arc| arc.from <= arc.to) {
            // Drop an arc that is a single point of its neighbour, because it would only split a
            // convex run of pieces.
            match arcs.last_mut() {
                Some(last) if last.to == arc.to => {}
                Some(last) if last.from == arc.from => *last = arc,
                _ => arcs.push(arc),
            }
        }
        arcs
    }

    fn cost_to_go(
        &self,
        arcs: &[Vec<CostArc>],
        feasible: &[(f64, f64)],
        allowed: f64,
        work: &mut usize,
    ) -> Option<LinearCostToGo> {
        let mut slots = vec![Vec::new(); arcs.len()];
        let mut ahead = vec![Piece::flat(*feasible.last()?, 0.0)];
        let (mut error, most_work) = (0.0, *work + MOST_WORK);
        for slot in (0..arcs.len()).rev() {
            let (strain, strain_error) = self.level_cost(slot, feasible[slot], allowed);
            slots[slot] = pieces::straighten(&pieces::add(&ahead, &strain), allowed);
            error += strain_error + allowed;
            if slot == 0 {
                break;
            }
            let (falls, fall_error) = self.cost_of_fall(&arcs[slot], allowed);
            let (before, spent) = pieces::convolve(&slots[slot], &falls);
            error += fall_error;
            *work += spent + strain.len();
            if *work > most_work {
                return None;
            }
            let keep = self.store.keep[slot];
            let unleaked = |piece: Piece| Piece {
                from: piece.from / keep,
                to: piece.to / keep,
                slope: piece.slope * keep,
                ..piece
            };
            ahead = before.into_iter().map(unleaked).collect();
        }
        Some(LinearCostToGo { slots, error })
    }

    /// Returns a slot's cost as a function of how far the slot lowers the level, and the error of
    /// its chords.
    fn cost_of_fall(&self, arcs: &[CostArc], allowed: f64) -> (Vec<Piece>, f64) {
        let (mut falls, mut worst) = (Vec::new(), 0.0);
        for arc in arcs.iter().rev() {
            let point = |energy: f64| (-self.rise(energy), arc.at(energy));
            let error = chords(
                (arc.to as f64, arc.from as f64),
                arc.square,
                allowed,
                point,
                &mut falls,
            );
            worst = error.max(worst);
        }
        (falls, worst)
    }

    /// Returns the cost of ending a slot at each level in `range`, from the store's `pulls` and
    /// from `soft_limits`, and the error of its chords.
    fn level_cost(&self, slot: usize, range: (f64, f64), allowed: f64) -> (Vec<Piece>, f64) {
        let (pull, mut strain) = (self.store.level_cost(slot), Vec::new());
        let error = chords(
            range,
            pull.weight,
            allowed,
            |level| (level, pull.at(level)),
            &mut strain,
        );
        if let Some(&(low, high)) = self.soft_limits.get(slot) {
            let outside = [
                Piece {
                    from: f64::NEG_INFINITY,
                    to: low,
                    value: low,
                    slope: -1.0,
                },
                Piece::flat((low, high), 0.0),
                Piece {
                    from: high,
                    to: f64::INFINITY,
                    value: -high,
                    slope: 1.0,
                },
            ];
            strain = pieces::add(&strain, &outside);
        }
        (strain, error)
    }

    /// Returns the best step in a slot, and its cost including the cost-to-go. `alone` is the level
    /// that the store would reach with no energy.
    fn best_step(
        &self,
        arcs: &[CostArc],
        to_go: &[Piece],
        alone: f64,
        fuzz: f64,
    ) -> Option<(PathStep, f64)> {
        let slack = fuzz / 4.0;
        let mut best: Option<(PathStep, f64)> = None;
        for &arc in arcs {
            let (from, to) = (arc.from as f64, arc.to as f64);
            let gain = if arc.from < 0 { self.drain } else { 1.0 };
            for piece in pieces::overlapping(
                to_go,
                alone + from * gain - slack,
                alone + to * gain + slack,
            ) {
                let [low, high] =
                    [piece.from, piece.to].map(|level| ((level - alone) / gain).clamp(from, to));
                let idlest = 0_f64.clamp(low, high.max(low));
                for energy in [idlest, arc.bottom(piece.slope * gain, low, high)] {
                    let level = alone + energy * gain;
                    let cost = arc.at(energy) + piece.at(level);
                    // Among steps of equal cost take the smallest, so that a battery does not cycle
                    // for nothing.
                    let better = best.as_ref().is_none_or(|(step, least)| {
                        let noise = 1e-13 * (1.0 + least.abs());
                        cost < least - noise
                            || (cost <= least + noise && energy.abs() < step.energy.abs())
                    });
                    if better {
                        best = Some((PathStep { energy, arc, level }, cost));
                    }
                }
            }
        }
        best
    }

    /// Rounds a path to whole watt-hours while following its levels. Each slot rounds towards the
    /// next limit that the path touches. That limit is what stops the cost from falling, so its
    /// side is the cheaper one.
    fn round(&self, path: &[PathStep]) -> Vec<PathStep> {
        const NEAR: f64 = 1e-3;
        let mut leans = vec![0.0; path.len()];
        let mut lean = 0.0;
        for (slot, (step, (low, high))) in path.iter().zip(&self.store.limits).enumerate().rev() {
            if step.level <= low + NEAR {
                lean = NEAR - 0.5;
            } else if step.level >= high - NEAR {
                lean = 0.5 - NEAR;
            }
            leans[slot] = lean;
        }
        let mut level = 0.0;
        let round = |((step, lean), keep): ((&PathStep, f64), &f64)| {
            let (alone, arc) = (keep * level, step.arc);
            let (from, to) = (arc.from as f64, arc.to as f64);
            let at_end = [from, to]
                .into_iter()
                .find(|end| (end - step.energy).abs() < 1e-6);
            let energy = at_end.unwrap_or_else(|| {
                (self.energy(step.level - alone) + lean)
                    .round()
                    .clamp(from, to)
            });
            level = alone + self.rise(energy);
            PathStep { energy, arc, level }
        };
        path.iter()
            .zip(leans)
            .zip(&self.store.keep)
            .map(round)
            .collect()
    }

    fn cost(&self, path: &[PathStep]) -> f64 {
        let cost = |(slot, step): (usize, &PathStep)| {
            step.arc.at(step.energy) + self.store.level_cost(slot).at(step.level)
        };
        path.iter().enumerate().map(cost).sum()
    }
}

/// Appends to `out` the chords of a curve whose quadratic term is `square·x²`, and returns their
/// largest error.
fn chords(
    (start, end): (f64, f64),
    square: f64,
    allowed: f64,
    point: impl Fn(f64) -> (f64, f64),
    out: &mut Vec<Piece>,
) -> f64 {
    let sag = square * (end - start).powi(2) / 4.0;
    let count = (sag / allowed).sqrt().ceil().clamp(1.0, MOST_CHORDS) as usize;
    let mut last = point(start);
    for index in 1..=count {
        let next = point(if index == count {
            end
        } else {
            start + (end - start) * index as f64 / count as f64
        });
        out.push(Piece::chord(last, next));
        last = next;
    }
    sag / (count * count).max(1) as f64
}
