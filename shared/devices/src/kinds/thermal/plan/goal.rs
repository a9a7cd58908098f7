//! A temperature that a tank must reach at some full hour of the day.
//!
//! Much of that heat may be left at midnight. If it were worth nothing, the run would fall in the first
//! hours at almost any price. So on such a day, heat that is left lowers the home's own cost by what it
//! would cost at the day's lowest price.

use wattcommons_model::{Terms, Wh};

use super::{NOISE_C, TemperatureRange, ThermalZone};
use crate::costs::per_wh;
use crate::model::DeviceModel;
use crate::solve::{SolveOutcome, SolveTask};

/// The halvings with which a goal that cannot be reached is lowered.
const HALVINGS: usize = 10;

pub struct Goal {
    pub asked_c: f64,
    /// What plans must reach, which is `asked_c` eased to what they can. It is `None` until a plan
    /// that keeps the comfort bands is known.
    aim_c: Option<f64>,
    /// The slots at whose end the goal may be reached.
    slots: Vec<usize>,
    /// What the heat of one watt-hour is worth at the day's end.
    worth_per_wh: f64,
}

impl Goal {
    /// Makes the goal for the slots from `first` on.
    pub fn new(terms: &Terms, asked_c: f64, first: usize) -> Self {
        let (day, lowest) = (&terms.day, terms.tariff.price.iter().min());
        let ends_hour = |slot: &usize| {
            let minutes = u32::from(day.clock(*slot).minutes()) % 60;
            minutes + day.slot_minutes() >= 60 || slot + 1 == day.slots()
        };
        let slots = (first..day.slots()).filter(ends_hour);
        Self {
            asked_c,
            aim_c: None,
            worth_per_wh: lowest.map_or(0.0, |price| per_wh(*price).max(0.0)),
            slots: slots.map(|slot| slot - first).collect(),
        }
    }
}

impl ThermalZone {
    /// Solves once for each slot in which the goal may be reached, and returns the best. `solve` plans
    /// `device` within some bands. Without a goal it is called once, with `bands`.
    pub(super) fn solve_with_goal(
        &self,
        (device, bands): (&dyn DeviceModel, &[TemperatureRange]),
        task: &SolveTask,
        solve: impl Fn(&[TemperatureRange], &SolveTask) -> SolveOutcome,
    ) -> SolveOutcome {
        let Some((slots, aim_c)) = self.aim() else {
            return solve(bands, task);
        };
        let (credits, idle) = match task.own_costs {
            true => (self.credits(), self.heat_spent(&vec![Wh(0); self.slots()])),
            false => (vec![0.0; self.slots()], 0.0),
        };
        let costs = &task.costs.clone().plus(|slot| -credits[slot]);
        let (mut best, mut least) = (SolveOutcome::INFEASIBLE, f64::INFINITY);
        for &slot in slots.iter().rev().filter(|slot| bands[**slot].1 >= aim_c) {
            let mut raised = bands.to_vec();
            raised[slot].0 = aim_c.max(raised[slot].0);
            let ceiling = task.ceiling.min(least) - idle;
            let outcome = solve(
                &raised,
                &SolveTask {
                    costs,
                    ceiling,
                    ..*task
                },
            );
            best.lower_bound = best.lower_bound.min(outcome.lower_bound + idle);
            best.work += outcome.work;
            let priced = outcome.plan.map(|plan| (device.cost(task, &plan), plan));
            if let Some((cost, plan)) = priced.filter(|it| it.0 < least) {
                (least, best.plan) = (cost, Some(plan));
            }
        }
        best
    }

    /// Returns the worth of the heat by which a plan ends the day cooler than it began.
    pub(super) fn heat_spent(&self, plan: &[Wh]) -> f64 {
        self.worth_per_c()
            .map_or(0.0, |worth| worth * (self.initial_c - self.closing_c(plan)))
    }

    /// Returns how much a watt-hour in each slot lowers [`Self::heat_spent`]. The list is empty on a
    /// day with no goal.
    pub(super) fn credits(&self) -> Vec<f64> {
        let Some(worth) = self.worth_per_c() else {
            return Vec::new();
        };
        let kept = |slot: usize| self.keep.powi((self.slots() - 1 - slot) as i32);
        (0..self.slots())
            .map(|slot| worth * self.per_wh_c[slot] * kept(slot))
            .collect()
    }

    fn worth_per_c(&self) -> Option<f64> {
        Some(self.goal.as_ref()?.worth_per_wh / self.per_wh_c.last()?)
    }

    pub(super) fn reaches_goal(&self, slack_c: f64, plan: &[Wh]) -> bool {
        self.aim()
            .is_none_or(|(slots, aim_c)| self.peak_c(slots, plan) >= aim_c - slack_c - NOISE_C)
    }

    /// Returns the goal's slots with its level in each, for a store whose unit is `unit`.
    pub(super) fn goal_levels(&self, slack_c: f64, unit: Wh) -> Vec<(usize, f64)> {
        let Some((slots, aim_c)) = self.aim() else {
            return Vec::new();
        };
        let raised = vec![(aim_c - slack_c - NOISE_C, f64::INFINITY); self.slots()];
        let limits = self.store(&raised, unit, false).limits;
        slots.iter().map(|slot| (*slot, limits[*slot].0)).collect()
    }

    fn aim(&self) -> Option<(&[usize], f64)> {
        let goal = self.goal.as_ref()?;
        Some((&goal.slots, goal.aim_c?))
    }

    fn peak_c(&self, slots: &[usize], plan: &[Wh]) -> f64 {
        let degrees: Vec<f64> = self.temperatures(plan).collect();
        let at_slots = slots.iter().filter_map(|slot| degrees.get(*slot).copied());
        at_slots.fold(f64::NEG_INFINITY, f64::max)
    }
}

/// Puts the goal of a `device` in force, `margin_c` above what was asked or as high as a plan gets.
/// `baseline` keeps the comfort bands, and is replaced by the `least_energy` plan that reaches the goal.
pub fn adopt<Device>(
    device: &mut Device,
    zone: fn(&mut Device) -> &mut ThermalZone,
    margin_c: f64,
    baseline: &mut Vec<Wh>,
    least_energy: impl Fn(&Device) -> Option<Vec<Wh>>,
) {
    let room = zone(device);
    let Some(goal) = &room.goal else {
        return;
    };
    let mut too_high = goal.asked_c + margin_c;
    let (mut reached, mut tried) = (room.peak_c(&goal.slots, baseline).min(too_high), too_high);
    let aim_at = |device: &mut Device, degrees| {
        zone(device)
            .goal
            .iter_mut()
            .for_each(|it| it.aim_c = Some(degrees));
    };
    for _ in 0..=HALVINGS {
        if reached >= too_high {
            break;
        }
        aim_at(device, tried);
        match least_energy(device) {
            Some(plan) => (*baseline, reached) = (plan, tried),
            None => too_high = tried,
        }
        tried = (reached + too_high) / 2.0;
    }
    aim_at(device, reached);
}
