//! A thermal device that takes any power from zero to full.

use wattcommons_model::{Day, Wh};

use super::{NOISE_C, TemperatureRange, ThermalZone};
use crate::costs::SlotCosts;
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
    baseline: Vec<Wh>,
}

impl Continuous {
    pub(super) fn new(room: ThermalZone) -> Self {
        let inside = |(low, high): &TemperatureRange| {
            let margin = room.per_wh_c.abs().min((high - low) / 2.0);
            (low + margin, high - margin)
        };
        let mut device = Self {
            aims: room.comfort.iter().map(inside).collect(),
            room,
            baseline: Vec::new(),
        };
        device.baseline = device.least_energy_plan().unwrap_or_else(|| {
            let nearest = device.nearest();
            let mut widened = device.aims.clone();
            device.room.widen(&mut widened, &nearest);
            // First widen only the slots in which the nearest plan misses its comfort band, so that
            // the other slots keep their margin.
            let misses = device.room.misses(&device.room.comfort, &nearest);
            for (slot, _) in misses.enumerate().filter(|(_, miss)| *miss > 0.0) {
                device.aims[slot] = widened[slot];
            }
            device.least_energy_plan().unwrap_or_else(|| {
                device.aims = widened;
                device.least_energy_plan().unwrap_or(nearest)
            })
        });
        device
    }

    /// Returns the valid plan that uses the least energy. Because the room leaks, that plan also
    /// runs as late as it can.
    fn least_energy_plan(&self) -> Option<Vec<Wh>> {
        let costs = SlotCosts::linear(vec![1.0; self.room.slots()]);
        let plan = self.solve(&SolveTask::unpriced(&costs, 1e-3)).plan;
        plan.filter(|plan| self.check(plan).is_ok())
    }

    /// The plan with the least summed distance outside the bands.
    fn nearest(&self) -> Vec<Wh> {
        let slots = self.room.slots();
        let mut problem = self.problem(&self.aims, false);
        problem.soft_limits = std::mem::replace(
            &mut problem.store.limits,
            vec![(f64::NEG_INFINITY, f64::INFINITY); slots],
        );
        let costs = SlotCosts::linear(vec![0.0; slots]).within(|slot| self.range(slot));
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

    fn eased_aims(&self, by_c: f64) -> Vec<TemperatureRange> {
        let ease = |(low, high): &TemperatureRange| (low - by_c, high + by_c);
        self.aims.iter().map(ease).collect()
    }

    fn slack_c(&self) -> f64 {
        self.room.per_wh_c.abs()
    }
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
        self.room.check(&self.aims, self.slack_c(), plan)
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        let bands = self.eased_aims(self.slack_c() + NOISE_C);
        Some(FeasiblePlans::Stored(StorePlans::continuous(
            self.room.store(&bands, KWH, true),
        )))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let slack_c = if task.purpose == Purpose::Bound {
            self.slack_c() + NOISE_C
        } else {
            0.0
        };
        let bands = self.eased_aims(slack_c);
        let costs = task.costs.clone().within(|slot| self.range(slot));
        self.problem(&bands, task.own_costs).solve(&SolveTask {
            costs: &costs,
            ..*task
        })
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.room.discomfort(plan)
    }

    fn shortfall(&self, day: &Day, plan: &[Wh]) -> Option<UnmetNeed> {
        self.room.shortfall(day, self.slack_c(), plan)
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
