//! The exact best plan of an on/off [`Intake`], by a backward recursion over the slots taken so far.
//! Among plans of equal cost it finds one with the fewest runs, and of those the earliest.

use wattcommons_model::Wh;

use super::Intake;
use crate::solve::{SolveOutcome, SolveTask};

/// What each start adds to a plan's cost, as a share of the dearest slot. It only breaks ties.
const START_SHARE: f64 = 1e-10;

struct Recursion<'a> {
    intake: &'a Intake,
    /// Each slot's cost of being off, and of being on.
    prices: Vec<[f64; 2]>,
    /// The cost of the least run from each slot, with its start.
    starts: Vec<f64>,
    counts: usize,
    /// The least cost from a slot on, by the slot, the slots taken, and whether the device runs.
    to_go: Vec<[f64; 2]>,
}

/// Returns the best plan. Its lower bound leaves out the own cost of taking nothing.
pub fn solve(intake: &Intake, task: &SolveTask) -> SolveOutcome {
    let (slots, run) = (intake.powers.len(), intake.least_run);
    let price = |slot: usize| {
        let on = match intake.powers[slot].1 {
            0 => f64::INFINITY,
            on => task.costs.at(slot, Wh(on)) - intake.credit(task, slot) * on as f64,
        };
        [task.costs.at(slot, Wh(0)), on]
    };
    let prices: Vec<[f64; 2]> = (0..slots).map(price).collect();
    let finite = prices.iter().flatten().filter(|it| it.is_finite());
    let per_start = START_SHARE * finite.fold(1e-3, |most, it| it.abs().max(most));
    let start = |slot: usize| {
        let end = if slot < intake.evening_start {
            intake.evening_start
        } else {
            slots
        };
        if slot + run > end || !(slot..slot + run).all(|it| intake.counts(it)) {
            return f64::INFINITY;
        }
        per_start + prices[slot..slot + run].iter().map(|it| it[1]).sum::<f64>()
    };
    let counts = (*intake.whole_day.end()).clamp(0, slots as i64) as usize + 1;
    let mut recursion = Recursion {
        intake,
        starts: (0..slots).map(start).collect(),
        prices,
        counts,
        to_go: vec![[f64::INFINITY; 2]; (slots + 1) * counts],
    };
    recursion.fill();
    let least = recursion.to_go[0][0];
    if least.is_infinite() {
        return SolveOutcome::INFEASIBLE;
    }
    SolveOutcome {
        plan: Some(recursion.follow(per_start / 1e3)),
        lower_bound: least - per_start * counts as f64,
        work: 0,
    }
}

impl Recursion<'_> {
    fn fill(&mut self) {
        let (intake, slots) = (self.intake, self.prices.len());
        for slot in (0..=slots).rev() {
            for count in 0..self.counts.min(slot + 1) {
                let units = count as i64;
                if slot == intake.evening_start && !intake.morning.contains(&units) {
                    continue;
                }
                self.to_go[slot * self.counts + count] = if slot < slots {
                    let off = self.off(slot, count);
                    [false, true].map(|running| off.min(self.on(slot, count, running).0))
                } else if intake.whole_day.contains(&units) && !intake.barred.contains(&units) {
                    [0.0; 2]
                } else {
                    continue;
                };
            }
        }
    }

    fn off(&self, slot: usize, count: usize) -> f64 {
        self.prices[slot][0] + self.to_go[(slot + 1) * self.counts + count][0]
    }

    /// Returns the least cost of running in a slot, and the slots for which the device must run.
    fn on(&self, slot: usize, count: usize, running: bool) -> (f64, usize) {
        let (price, length) = match running && slot != self.intake.evening_start {
            true => (self.prices[slot][1], 1),
            false => (self.starts[slot], self.intake.least_run),
        };
        if price.is_infinite() || count + length >= self.counts {
            return (f64::INFINITY, length);
        }
        (
            price + self.to_go[(slot + length) * self.counts + count + length][1],
            length,
        )
    }

    fn follow(&self, noise: f64) -> Vec<Wh> {
        let (mut plan, mut count, mut running) = (Vec::with_capacity(self.prices.len()), 0, false);
        while plan.len() < self.prices.len() {
            let slot = plan.len();
            let (on, length) = self.on(slot, count, running);
            running = on <= self.off(slot, count) + noise;
            if running {
                let powers = &self.intake.powers[slot..slot + length];
                plan.extend(powers.iter().map(|it| Wh(it.1)));
                count += length;
            } else {
                plan.push(Wh(0));
            }
        }
        plan
    }
}
