//! A thermal device that takes any power from zero to full.

use wattcommons_model::{Day, Wh};

use super::{NOISE_C, TemperatureRange, ThermalZone, goal};
use crate::model::{DeviceModel, FeasiblePlans, KWH, StorePlans};
use crate::solve::modulated::ContinuousProblem;
use crate::solve::{Purpose, SolveOutcome, SolveTask};
use crate::{CarriedState, UnmetNeed};

pub struct Continuous {
    room: ThermalZone,
    /// The bands that the solver aims for. They lie one watt-hour's worth of heat inside the
    /// comfort bands, so that a rounded plan still keeps those. They are widened where no plan can
    /// keep them.
    aims: Vec<TemperatureRange>,
    /// The most that one watt-hour changes the temperature.
    slack_c: f64,
    baseline: Vec<Wh>,
}

impl Continuous {
    pub(super) fn new(room: ThermalZone, busy: &[bool]) -> Self {
        let slack_c = room
            .per_wh_c
            .iter()
            .fold(0.0, |most, it| it.abs().max(most));
        let inside = |(low, high): &TemperatureRange| {
            let margin = slack_c.min((high - low) / 2.0);
            (low + margin, high - margin)
        };
        let mut device = Self {
            aims: room.bands().iter().map(inside).collect(),
            room,
            slack_c,
            baseline: Vec::new(),
        };
        let mut baseline = device.least_energy_plan(busy).unwrap_or_else(|| {
            let nearest = device.nearest(busy);
            let mut widened = device.aims.clone();
            device.room.widen(&mut widened, &nearest);
            // First widen only the slots in which the nearest plan misses its comfort band, so that
            // the other slots keep their margin.
            let bands = device.room.bands();
            let misses = device.room.misses(&bands, &nearest);
            for (slot, _) in misses.enumerate().filter(|(_, miss)| *miss > 0.0) {
                device.aims[slot] = widened[slot];
            }
            device.least_energy_plan(busy).unwrap_or_else(|| {
                device.aims = widened;
                device.least_energy_plan(busy).unwrap_or(nearest)
            })
        });
        let least_energy = |it: &Self| it.least_energy_plan(busy);
        goal::adopt(
            &mut device,
            |it| &mut it.room,
            slack_c,
            &mut baseline,
            least_energy,
        );
        Self { baseline, ..device }
    }

    /// Returns the valid plan that uses the least energy. Because the room leaks, that plan also
    /// runs as late as it can.
    fn least_energy_plan(&self, busy: &[bool]) -> Option<Vec<Wh>> {
        let costs = self.room.costs_beside(1.0, busy);
        let plan = self.solve(&SolveTask::unpriced(&costs, 1e-3)).plan;
        plan.filter(|plan| self.check(plan).is_ok())
    }

    /// The plan with the least summed distance outside the bands.
    fn nearest(&self, busy: &[bool]) -> Vec<Wh> {
        let slots = self.room.slots();
        let mut problem = self.problem(&self.aims, false);
        problem.soft_limits = std::mem::replace(
            &mut problem.store.limits,
            vec![(f64::NEG_INFINITY, f64::INFINITY); slots],
        );
        let costs = self.room.costs_beside(0.0, busy);
        problem
            .solve(&SolveTask::unpriced(&costs, 1e-3))
            .plan
            .unwrap_or_else(|| vec![Wh(0); slots])
    }

    fn problem(&self, bands: &[TemperatureRange], own_costs: bool) -> ContinuousProblem {
        ContinuousProblem {
            store: self.room.store(bands, Wh(1), own_costs),
            drain: 1.0,
            wear: 0.0,
            soft_limits: Vec::new(),
        }
    }
}

fn eased(bands: &[TemperatureRange], by_c: f64) -> Vec<TemperatureRange> {
    let ease = |(low, high): &TemperatureRange| (low - by_c, high + by_c);
    bands.iter().map(ease).collect()
}

impl DeviceModel for Continuous {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.baseline.clone()
    }

    fn range(&self, _slot: usize) -> (i64, i64) {
        (0, self.room.on.0)
    }

    fn is_flexible(&self) -> bool {
        true
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        self.room.check(&self.aims, self.slack_c, plan)
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        let bands = eased(&self.aims, self.slack_c + NOISE_C);
        Some(FeasiblePlans::from(StorePlans {
            credits: self.room.credits(),
            goals: self.room.goal_levels(self.slack_c, KWH),
            ..StorePlans::continuous(self.room.store(&bands, KWH, true))
        }))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let slack_c = if task.purpose == Purpose::Bound {
            self.slack_c + NOISE_C
        } else {
            0.0
        };
        let costs = task.costs.clone().within(|slot| self.range(slot));
        let task = SolveTask {
            costs: &costs,
            ..*task
        };
        self.room
            .solve_with_goal((self, &self.aims), &task, |aims, task| {
                self.problem(&eased(aims, slack_c), task.own_costs)
                    .solve(task)
            })
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.room.own_cost(plan)
    }

    fn shortfall(&self, day: &Day, plan: &[Wh]) -> Option<UnmetNeed> {
        self.room.shortfall(day, self.slack_c, plan)
    }

    fn handover(&self, plan: &[Wh]) -> CarriedState {
        CarriedState::Thermal {
            temperature_c: self.room.closing_c(plan),
            running: false,
            held_minutes: 0,
        }
    }

    fn states(&self, plan: &[Wh]) -> Option<Vec<f64>> {
        Some(self.room.temperatures(plan).collect())
    }
}
