//! Plans a battery that can take solar energy that its inverter would clip.
//!
//! The solver chooses all that the battery takes in a slot. That costs the least that the meter can
//! show for it, given that up to the clipped energy comes free.

use wattcommons_model::Wh;

use crate::costs::{CostArc, Curves};
use crate::solve::modulated::ContinuousProblem;
use crate::solve::{SolveOutcome, SolveTask};

/// Returns the best plan at the meter. `power` is the most that the battery takes in a slot.
pub fn solve(
    problem: &ContinuousProblem,
    task: &SolveTask,
    clipped: &[i64],
    power: i64,
) -> SolveOutcome {
    let arcs = |slot| task.costs.arcs(slot);
    let reach = |(slot, clipped): (usize, &i64)| {
        Some((
            arcs(slot).next()?.from,
            power.min(arcs(slot).last()?.to + clipped),
        ))
    };
    let Some(reach) = clipped
        .iter()
        .enumerate()
        .map(reach)
        .collect::<Option<Vec<_>>>()
    else {
        return SolveOutcome::INFEASIBLE;
    };
    let metered = |slot: usize, taken: i64| {
        let taken = taken.clamp(reach[slot].0, reach[slot].1);
        let within = arcs(slot).map(|arc| arc.within(taken - clipped[slot], taken));
        let bottoms = within.filter(|arc| arc.from <= arc.to).map(|arc| {
            let energy = bottom(arc);
            (Wh(energy), arc.at(energy as f64))
        });
        bottoms.reduce(|best, next| if next.1 < best.1 { next } else { best })
    };
    let bends = |slot: usize| {
        let knots = arcs(slot).flat_map(|arc| [arc.from, bottom(arc), arc.to]);
        let knots = knots.flat_map(|knot| [knot, knot + clipped[slot]]);
        knots.map(|knot| Wh(knot).kwh()).collect()
    };
    let cost = |slot: usize, kwh: f64| {
        let below = (kwh * 1e3 + 1e-6).floor();
        let [low, high] =
            [0, 1].map(|more| metered(slot, below as i64 + more).map_or(f64::MAX, |it| it.1));
        low + (high - low) * (kwh * 1e3 - below).max(0.0)
    };
    let costs = &Curves::new(&reach, bends, cost).of(&vec![Wh(0); clipped.len()]);
    let outcome = problem.solve(&SolveTask { costs, ..*task });
    let plan = outcome.plan.and_then(|taken| {
        let slots = taken.iter().enumerate();
        slots
            .map(|(slot, taken)| Some(metered(slot, taken.0)?.0))
            .collect()
    });
    SolveOutcome { plan, ..outcome }
}

fn bottom(arc: CostArc) -> i64 {
    arc.bottom(0.0, arc.from as f64, arc.to as f64).round() as i64
}
