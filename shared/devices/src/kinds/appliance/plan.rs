//! An appliance that runs once, without a break.

use wattcommons_model::{Day, Terms, Wh};

use super::Appliance;
use crate::model::{DeviceModel, FeasiblePlans, Plannable, whole_wh};
use crate::solve::{SolveOutcome, SolveTask};
use crate::{CarriedState, UnmetNeed};

pub struct ApplianceModel {
    /// The energy of each slot of the run. The last may be partial.
    profile: Vec<Wh>,
    /// The starting slots that leave the fewest slots of the run outside the window, ordered from
    /// the time at which the window opens.
    starts: Vec<usize>,
    slots: usize,
    /// The number of the run's slots that are outside the window, or past the end of the day.
    slots_outside: usize,
}

impl Plannable for Appliance {
    fn model(&self, terms: &Terms, _: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(ApplianceModel::new(&terms.day, self))
    }
}

impl ApplianceModel {
    pub fn new(day: &Day, appliance: &Appliance) -> Self {
        let parts = appliance.minutes / f64::from(day.slot_minutes());
        let needed = (parts - 1e-9).ceil() as usize;
        let energy = |slot: usize| {
            Wh(whole_wh(
                (parts - slot as f64).min(1.0) * appliance.power_kw * day.slot_hours(),
            ))
        };
        let profile: Vec<Wh> = (0..needed.min(day.slots())).map(energy).collect();
        let allowed = day.within(appliance.window);
        let inside: Vec<usize> = allowed
            .windows(profile.len())
            .map(|run| run.iter().filter(|inside| **inside).count())
            .collect();
        let most = inside.iter().copied().max().unwrap_or(0);
        let mut starts: Vec<usize> = (0..inside.len())
            .filter(|start| inside[*start] == most)
            .collect();
        let early = |start: &usize| {
            appliance
                .window
                .from
                .minutes()
                .saturating_sub(day.clock(*start).minutes())
        };
        starts.sort_by_key(|start| {
            if appliance.window.wraps() {
                early(start).min(1)
            } else {
                early(start)
            }
        });
        Self {
            profile,
            starts,
            slots: day.slots(),
            slots_outside: needed - most,
        }
    }

    fn starting(&self, start: usize) -> Vec<Wh> {
        let mut plan = vec![Wh(0); self.slots];
        plan[start..][..self.profile.len()].copy_from_slice(&self.profile);
        plan
    }
}

impl DeviceModel for ApplianceModel {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.starting(self.starts[0])
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        let reached = self
            .starts
            .iter()
            .any(|start| (*start..start + self.profile.len()).contains(&slot));
        (0, if reached { self.profile[0].0 } else { 0 })
    }

    fn is_flexible(&self) -> bool {
        self.starts.len() > 1
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        let whole = self
            .starts
            .iter()
            .any(|start| self.starting(*start) == plan);
        whole
            .then_some(())
            .ok_or_else(|| "does not run once, without a break, in its window".into())
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        Some(FeasiblePlans::Listed(
            self.starts.iter().map(|it| self.starting(*it)).collect(),
        ))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        SolveOutcome::cheapest(self.starts.iter().map(|start| {
            let plan = self.starting(*start);
            let cost = task.costs.of(&plan);
            (plan, cost)
        }))
    }

    fn shortfall(&self, day: &Day, _plan: &[Wh]) -> Option<UnmetNeed> {
        (self.slots_outside > 0).then(|| UnmetNeed::Window {
            minutes: self.slots_outside as u32 * day.slot_minutes(),
        })
    }
}
