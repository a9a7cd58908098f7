//! A device that takes an amount of energy over the day, and whose state is only what it has taken so
//! far: a car, or a load that runs when energy is cheap.

mod counted;
mod throttled;

use std::ops::{Range, RangeInclusive};

use wattcommons_model::Wh;

use crate::Control;
use crate::costs::SlotCosts;
use crate::model::{DeviceModel, FeasiblePlans, KWH, StorePlans};
use crate::solve::modulated::ContinuousProblem;
use crate::solve::store::EnergyStore;
use crate::solve::switched::{MinimumTimes, Timer};
use crate::solve::{SolveOutcome, SolveTask};
use crate::ties;

/// The plans of such a device. Amounts are in units, which are slots for an on/off device and
/// watt-hours for a continuous one.
#[derive(Clone)]
pub struct Intake {
    pub control: Control,
    /// The energy of a whole slot at full power.
    pub full: i64,
    /// Each slot's least and most energy while the device runs. Both are zero where it cannot run.
    pub powers: Vec<(i64, i64)>,
    /// The fewest whole slots of a run, which is at least one. A run ends with its part of the day.
    pub least_run: usize,
    pub evening_start: usize,
    /// The units that the slots before `evening_start` may take.
    pub morning: RangeInclusive<i64>,
    pub whole_day: RangeInclusive<i64>,
    /// Amounts within `whole_day` that are not allowed.
    pub barred: Range<i64>,
    /// The home's own cost is this price times what the evening takes less than `due_wh`.
    pub credit_per_wh: f64,
    pub due_wh: i64,
}

impl Intake {
    /// The watt-hours of one unit.
    pub fn unit(&self) -> i64 {
        match self.control {
            Control::OnOff => self.full,
            Control::Continuous => 1,
        }
    }

    pub fn units(&self, plan: &[Wh]) -> i64 {
        plan.iter().map(|energy| self.units_of(energy.0)).sum()
    }

    /// The most units that these slots can take.
    pub fn room(&self, slots: Range<usize>) -> i64 {
        self.powers[slots]
            .iter()
            .map(|it| self.units_of(it.1))
            .sum()
    }

    /// Whether the device may take any amount in any slot, with no least power or run.
    pub fn is_plain(&self) -> bool {
        self.least_run == 1 && !self.has_least_power()
    }

    /// Returns the plan that takes the least, and takes it as early as it can. The evening comes
    /// before the morning, as it does in a stay.
    pub fn at_once(&self) -> Option<Vec<Wh>> {
        let slots = self.powers.len();
        let turn = |slot: usize| (slot + slots - self.evening_start) % slots;
        let costs = SlotCosts::linear((0..slots).map(|slot| 1.0 + turn(slot) as f64 * 1e-5));
        self.solve(&SolveTask::unpriced(&costs, 1e-3)).plan
    }

    fn has_least_power(&self) -> bool {
        self.control == Control::Continuous && self.powers.iter().any(|it| it.0 > 1)
    }

    fn units_of(&self, energy: i64) -> i64 {
        match self.control {
            Control::OnOff => i64::from(energy > 0),
            Control::Continuous => energy,
        }
    }

    /// Whether running in this slot counts towards the least run.
    fn counts(&self, slot: usize) -> bool {
        self.least_run == 1 || self.powers[slot].1 == self.full
    }

    fn credit(&self, task: &SolveTask, slot: usize) -> f64 {
        let counts = task.own_costs && slot >= self.evening_start;
        if counts { self.credit_per_wh } else { 0.0 }
    }

    /// Returns the device as a store whose level is its units over `per_level`.
    fn store(&self, per_level: f64) -> EnergyStore {
        let slots = self.powers.len();
        let mut store = EnergyStore::boundless(slots);
        for (end, range) in [
            (self.evening_start, &self.morning),
            (slots, &self.whole_day),
        ] {
            if let Some(last) = end.checked_sub(1) {
                let [low, high] = [range.start(), range.end()].map(|it| *it as f64 / per_level);
                let limits = &mut store.limits[last];
                *limits = (limits.0.max(low), limits.1.min(high));
            }
        }
        store
    }

    pub fn range(&self, slot: usize) -> (i64, i64) {
        (0, self.powers[slot].1)
    }

    pub fn is_flexible(&self) -> bool {
        *self.whole_day.end() > 0 && *self.whole_day.start() < self.room(0..self.powers.len())
    }

    pub fn check(&self, plan: &[Wh]) -> Result<(), String> {
        let is_low = |slot: &usize| (1..self.powers[*slot].0).contains(&plan[*slot].0);
        if let Some(slot) = (0..plan.len()).find(is_low) {
            return Err(match self.control {
                Control::OnOff => format!("is neither on nor off in slot {slot}"),
                Control::Continuous => format!("is under its least power in slot {slot}"),
            });
        }
        for part in [0..self.evening_start, self.evening_start..plan.len()] {
            let mut start = part.start;
            for spell in plan[part].chunk_by(|a, b| (a.0 > 0) == (b.0 > 0)) {
                let counted = (start..start + spell.len()).filter(|slot| self.counts(*slot));
                if spell[0].0 > 0 && counted.count() < self.least_run {
                    return Err(format!(
                        "breaks its minimum on time in the run from slot {start}"
                    ));
                }
                start += spell.len();
            }
        }
        let units = self.units(plan);
        if !self.whole_day.contains(&units) || self.barred.contains(&units) {
            return Err("does not take the energy that it needs".into());
        }
        let is_full = self
            .morning
            .contains(&self.units(&plan[..self.evening_start]));
        is_full
            .then_some(())
            .ok_or_else(|| "is not full in the morning".into())
    }

    pub fn shape(&self) -> FeasiblePlans {
        let mut stored = match self.control {
            Control::OnOff => StorePlans {
                on: Some(Wh(self.full)),
                ..StorePlans::continuous(self.store(1.0))
            },
            Control::Continuous => StorePlans::continuous(self.store(KWH.0 as f64)),
        };
        if self.has_least_power() {
            stored.least_inputs = self.powers.iter().map(|it| Wh(it.0).kwh()).collect();
        }
        FeasiblePlans::from(StorePlans {
            holds: (self.least_run > 1).then(|| MinimumTimes {
                least: [1, self.least_run],
                start: Timer::default(),
            }),
            finishes_runs: true,
            credits: (0..self.powers.len())
                .map(|slot| self.credit_per_wh * f64::from(slot >= self.evening_start))
                .collect(),
            ..stored
        })
    }

    /// Solves for the `device` that has these plans, with as few switches as cost nothing.
    pub fn solve_for(&self, device: &dyn DeviceModel, task: &SolveTask) -> SolveOutcome {
        match self.control {
            Control::OnOff => self.solve(task),
            Control::Continuous => ties::join_runs(device, task, self.solve(task)),
        }
    }

    pub fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let costs = || {
            let costs = task.costs.clone().within(|slot| self.range(slot));
            costs.plus(|slot| -self.credit(task, slot))
        };
        let mut outcome = match self.control {
            Control::OnOff => counted::solve(self, task),
            Control::Continuous if self.is_plain() => {
                let problem = ContinuousProblem {
                    store: self.store(1.0),
                    drain: 1.0,
                    wear: 0.0,
                    soft_limits: Vec::new(),
                };
                problem.solve(&SolveTask {
                    costs: &costs(),
                    ..*task
                })
            }
            Control::Continuous => throttled::solve(self, &costs(), task.tolerance),
        };
        outcome.lower_bound += self.credit(task, self.evening_start) * self.due_wh as f64;
        outcome
    }

    pub fn own_cost(&self, plan: &[Wh]) -> f64 {
        let taken: Wh = plan[self.evening_start..].iter().copied().sum();
        self.credit_per_wh * (self.due_wh - taken.0) as f64
    }
}
