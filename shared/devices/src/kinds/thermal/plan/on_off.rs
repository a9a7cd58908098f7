//! A thermal device that is on or off for whole slots, with minimum on and off times.

use wattcommons_model::{Day, Wh};

use super::{TemperatureRange, ThermalZone, goal};
use crate::kinds::thermal::Thermal;
use crate::model::{DeviceModel, FeasiblePlans, StorePlans, check_on_off};
use crate::solve::switched::{self, MinimumTimes, OnOffProblem, Timer};
use crate::solve::{SolveOutcome, SolveTask};
use crate::ties;
use crate::{CarriedState, UnmetNeed};

pub struct OnOff {
    room: ThermalZone,
    holds: MinimumTimes,
    slot_minutes: u32,
    /// The comfort bands, widened where no plan keeps them.
    bands: Vec<TemperatureRange>,
    baseline: Vec<Wh>,
}

impl OnOff {
    pub(super) fn new(
        day: &Day,
        thermal: &Thermal,
        room: ThermalZone,
        handover: CarriedState,
        busy: &[bool],
    ) -> Self {
        let slots = |minutes: u32| minutes.div_ceil(day.slot_minutes()) as usize;
        let least =
            [thermal.min_off_minutes, thermal.min_on_minutes].map(|minutes| slots(minutes).max(1));
        let start = match handover {
            CarriedState::Thermal {
                running,
                held_minutes,
                ..
            } => Timer {
                running,
                // A run cannot go on if the compressor is bound to serve another device.
                left: if running && busy[0] {
                    0
                } else {
                    slots(held_minutes).min(least[usize::from(running)] - 1)
                },
            },
            _ => Timer::default(),
        };
        let mut device = Self {
            bands: room.bands(),
            room,
            holds: MinimumTimes { least, start },
            slot_minutes: day.slot_minutes(),
            baseline: Vec::new(),
        };
        let mut baseline = device.least_energy_plan(busy).unwrap_or_else(|| {
            let problem = device.problem(&device.bands, false);
            let nearest = problem.energy(&switched::nearest(&problem, busy));
            device.room.widen(&mut device.bands, &nearest);
            device.least_energy_plan(busy).unwrap_or(nearest)
        });
        let least_energy = |it: &Self| it.least_energy_plan(busy);
        goal::adopt(
            &mut device,
            |it| &mut it.room,
            0.0,
            &mut baseline,
            least_energy,
        );
        Self { baseline, ..device }
    }

    /// Returns the valid plan that is on for the fewest slots. Among such plans, it takes the one
    /// that runs latest.
    fn least_energy_plan(&self, busy: &[bool]) -> Option<Vec<Wh>> {
        let costs = self.room.costs_beside(1.0, busy);
        let plan = self.solve(&SolveTask::unpriced(&costs, 0.5)).plan;
        plan.filter(|plan| self.check(plan).is_ok())
    }

    fn problem(&self, bands: &[TemperatureRange], own_costs: bool) -> OnOffProblem {
        OnOffProblem {
            store: self.room.store(bands, self.room.on, own_costs),
            holds: self.holds,
            on: self.room.on,
        }
    }
}

impl DeviceModel for OnOff {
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
        check_on_off(plan, self.room.on)?;
        let MinimumTimes { least, start } = self.holds;
        let (mut running, mut free_from) = (start.running, start.left);
        for (slot, energy) in plan.iter().enumerate() {
            if running != (energy.0 > 0) {
                if slot < free_from {
                    return Err(format!("breaks its minimum on or off time in slot {slot}"));
                }
                running = !running;
                free_from = slot + least[usize::from(running)];
            }
        }
        self.room.check(&self.bands, 0.0, plan)
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        Some(FeasiblePlans::from(StorePlans {
            on: Some(self.room.on),
            holds: Some(self.holds),
            credits: self.room.credits(),
            goals: self.room.goal_levels(0.0, self.room.on),
            ..StorePlans::continuous(self.problem(&self.bands, true).store)
        }))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let outcome = self
            .room
            .solve_with_goal((self, &self.bands), task, |bands, task| {
                self.problem(bands, task.own_costs).solve(task)
            });
        ties::join_runs(self, task, outcome)
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.room.own_cost(plan)
    }

    fn shortfall(&self, day: &Day, plan: &[Wh]) -> Option<UnmetNeed> {
        self.room.shortfall(day, 0.0, plan)
    }

    fn handover(&self, plan: &[Wh]) -> CarriedState {
        let timer = plan.iter().try_fold(self.holds.start, |timer, energy| {
            self.holds.after(timer, energy.0 > 0)
        });
        let Timer { running, left } = timer.unwrap_or_default();
        CarriedState::Thermal {
            temperature_c: self.room.closing_c(plan),
            running,
            held_minutes: left as u32 * self.slot_minutes,
        }
    }

    fn states(&self, plan: &[Wh]) -> Option<Vec<f64>> {
        Some(self.room.temperatures(plan).collect())
    }
}
