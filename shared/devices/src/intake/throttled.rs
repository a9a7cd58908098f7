//! The best plan of a continuous [`Intake`] that has a least power, and perhaps a least run.
//!
//! For each length of the present run, the cost-to-go is piecewise linear in the energy taken so far.
//! Chords stand in for quadratic costs, and their error is taken off the lower bound.

use wattcommons_model::Wh;

use super::Intake;
use crate::costs::{CostArc, SlotCosts};
use crate::solve::SolveOutcome;
use crate::solve::pieces::{self, Piece};

/// How far a range of whole watt-hours is widened, because a piece must have some length.
const FUZZ: f64 = 1e-5;
const MOST_CHORDS: f64 = 256.0;

/// Returns the cheapest plan at `costs`, and a lower bound.
pub fn solve(intake: &Intake, costs: &SlotCosts, tolerance: f64) -> SolveOutcome {
    let (slots, states) = (costs.slots(), intake.states());
    let allowed = tolerance / (4 * slots) as f64;
    let (start, end) = (*intake.whole_day.start(), *intake.whole_day.end());
    let totals = match intake.barred.is_empty() {
        true => vec![(start, end)],
        false => vec![
            (start, end.min(intake.barred.start - 1)),
            (start.max(intake.barred.end), end),
        ],
    };
    // `to_go[slot][state]` is the least cost of the slots from `slot` on, by the energy taken before.
    let mut to_go = vec![vec![Vec::new(); states]; slots + 1];
    to_go[slots][0] = totals.into_iter().filter_map(free).collect();
    let (mut error, mut work) = (0.0, 0);
    for slot in (0..=slots).rev() {
        if slot < slots {
            let (falls, sag) = falls(running_arcs(intake, costs, slot), allowed);
            let reached = Vec::from_iter(free((0, intake.room(0..slot))));
            let off = Piece::flat((f64::NEG_INFINITY, f64::INFINITY), costs.at(slot, Wh(0)));
            for state in 0..states {
                let [resting, running] = [false, true].map(|runs| intake.next(slot, state, runs));
                let resting = resting.filter(|_| off.value.is_finite());
                let resting = resting.map(|next| pieces::add(&to_go[slot + 1][next], &[off]));
                let running = running.map(|next| pieces::convolve(&to_go[slot + 1][next], &falls));
                let (running, spent) = running.unwrap_or_default();
                let mut best = Vec::new();
                pieces::lower_envelope(&resting.unwrap_or_default(), &running, &mut best);
                to_go[slot][state] = pieces::straighten(&pieces::add(&best, &reached), allowed);
                work += spent;
            }
            error += sag + allowed;
        }
        if slot == intake.evening_start {
            let morning = free((*intake.morning.start(), *intake.morning.end()));
            to_go[slot][0] = pieces::add(&to_go[slot][0], morning.as_slice());
        }
    }
    let Some(least) = value(&to_go[0][0], 0) else {
        return SolveOutcome::INFEASIBLE;
    };
    SolveOutcome {
        plan: follow(intake, costs, &to_go),
        lower_bound: least - error,
        work,
    }
}

impl Intake {
    /// A state is the length of the present run, up to the least. Without a least run, one will do.
    fn states(&self) -> usize {
        if self.least_run == 1 {
            1
        } else {
            self.least_run + 1
        }
    }

    /// Returns the state after a slot, or `None` if the least run forbids the move. Each part of the
    /// day starts in state zero.
    fn next(&self, slot: usize, state: usize, runs: bool) -> Option<usize> {
        let done = self.states() - 1;
        let next = match runs {
            true => (self.counts(slot) || state == done).then_some(done.min(state + 1))?,
            false => [0, done].contains(&state).then_some(0)?,
        };
        match [self.evening_start, self.powers.len()].contains(&(slot + 1)) {
            true => [0, done].contains(&next).then_some(0),
            false => Some(next),
        }
    }
}

/// Builds the plan in whole watt-hours. A tie keeps the device running or resting as it is.
fn follow(intake: &Intake, costs: &SlotCosts, to_go: &[Vec<Vec<Piece>>]) -> Option<Vec<Wh>> {
    let (mut taken, mut state, mut was_running) = (0, 0, false);
    let step = |slot: usize| {
        let mut options = Vec::new();
        if let Some(next) = intake.next(slot, state, false) {
            let ahead = value(&to_go[slot + 1][next], taken);
            options.extend(ahead.map(|it| (it + costs.at(slot, Wh(0)), 0, next)));
        }
        if let Some(next) = intake.next(slot, state, true) {
            for arc in running_arcs(intake, costs, slot) {
                let (from, to, level) = (arc.from as f64, arc.to as f64, taken as f64);
                for piece in pieces::overlapping(&to_go[slot + 1][next], level + from, level + to) {
                    let low = (piece.from - level).ceil().max(from);
                    let high = (piece.to - level).floor().min(to);
                    if low <= high {
                        let priced = |it: f64| (arc.at(it) + piece.at(level + it), it as i64, next);
                        options
                            .extend([arc.bottom(piece.slope, low, high).round(), high].map(priced));
                    }
                }
            }
        }
        let least = options.iter().map(|it| it.0).fold(f64::INFINITY, f64::min);
        options.retain(|it| it.0.is_finite() && it.0 <= least + 1e-12 * (1.0 + least.abs()));
        let (_, energy, next) = *options
            .iter()
            .max_by_key(|it| ((it.1 > 0) == was_running, it.1))?;
        (taken, state, was_running) = (taken + energy, next, energy > 0);
        Some(Wh(energy))
    };
    (0..costs.slots()).map(step).collect()
}

fn running_arcs(intake: &Intake, costs: &SlotCosts, slot: usize) -> Vec<CostArc> {
    let (least, most) = intake.powers[slot];
    let arcs = costs.arcs(slot).map(|arc| arc.within(least.max(1), most));
    arcs.filter(|arc| arc.from <= arc.to).collect()
}

/// Returns a slot's cost as a function of minus its energy, and the error of its chords. They meet at
/// whole watt-hours, so the best plan lies on those too.
fn falls(arcs: Vec<CostArc>, allowed: f64) -> (Vec<Piece>, f64) {
    let (mut falls, mut error) = (Vec::new(), 0_f64);
    for arc in arcs.into_iter().rev() {
        let span = (arc.to - arc.from) as f64;
        let count = (span * (arc.square / (4.0 * allowed)).sqrt()).min(MOST_CHORDS);
        let step = (span / count.max(1.0)).floor().max(1.0);
        let point = |energy: f64| (-energy, arc.at(energy));
        let mut high = arc.to as f64;
        loop {
            let low = (high - step).max(arc.from as f64);
            falls.push(Piece::chord(point(high), point(low)));
            high = low;
            if low == arc.from as f64 {
                break;
            }
        }
        error = error.max(arc.square * (step * step - 1.0) / 4.0);
    }
    (falls, error)
}

/// Returns a cost of zero for a range of energies, if the range holds any.
fn free((low, high): (i64, i64)) -> Option<Piece> {
    (low <= high).then(|| Piece::flat((low as f64 - FUZZ, high as f64 + FUZZ), 0.0))
}

fn value(function: &[Piece], energy: i64) -> Option<f64> {
    let near = pieces::overlapping(function, energy as f64, energy as f64);
    near.iter().map(|it| it.at(energy as f64)).reduce(f64::min)
}
