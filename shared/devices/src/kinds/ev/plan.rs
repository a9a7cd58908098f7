//! An electric car. When its window wraps past midnight, a day holds the end of last night's stay
//! (the morning) and the start of tonight's (the evening). Any other window counts wholly as
//! evening. The table gives what the car charges in each part.
//!
//! | | Morning | Evening |
//! |---|---|---|
//! | First day | The rest of one full charge | At least what tomorrow morning cannot take |
//! | Later days | What last night left | The same, and at most a full charge |

use std::ops::RangeInclusive;

use wattcommons_model::{Day, Terms, TimeOfDay, Wh, Window, limits};

use super::Ev;
use crate::costs::per_wh;
use crate::model::{DeviceModel, FeasiblePlans, Plannable, StorePlans, check_on_off, whole_wh};
use crate::solve::modulated::ContinuousProblem;
use crate::solve::store::EnergyStore;
use crate::solve::{SolveOutcome, SolveTask};
use crate::{CarriedState, Control, UnmetNeed};

/// The model of a car for one day. Charge is counted in units, which are slots for an on/off
/// charger and watt-hours for a continuous one.
#[derive(Clone)]
pub struct Car {
    control: Control,
    /// The energy of a slot at full power.
    on: i64,
    unit_kwh: f64,
    energy_kwh: f64,
    window: Window,
    plugged: Vec<bool>,
    /// The first slot of the evening.
    evening_start: usize,
    /// The number of units in one full charge.
    needed: i64,
    morning: RangeInclusive<i64>,
    whole_day: RangeInclusive<i64>,
    /// The price of each watt-hour that is left for tomorrow, which is this morning's mean price.
    /// It is `None` on a first day.
    deferral_per_wh: Option<f64>,
    missing_kwh: f64,
}

impl Plannable for Ev {
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(Car::new(terms, self, handover))
    }

    fn is_continuous(&self) -> bool {
        self.control == Control::Continuous
    }
}

impl Car {
    pub fn new(terms: &Terms, ev: &Ev, handover: CarriedState) -> Self {
        let day = &terms.day;
        let slot_kwh = ev.power_kw * day.slot_hours();
        let on = whole_wh(slot_kwh);
        let (unit_kwh, units_per_slot) = match ev.control {
            Control::OnOff => (slot_kwh, 1),
            Control::Continuous => (1e-3, on),
        };
        let units = |kwh: f64| (kwh / unit_kwh * (1.0 - 1e-15) - 1e-9).ceil() as i64;
        let room = |plugged: &[bool]| {
            plugged.iter().filter(|plugged| **plugged).count() as i64 * units_per_slot
        };
        let (plugged, dusk) = (day.within(ev.window), evening_start_of(day, ev.window));
        let (morning_room, evening_room) = (room(&plugged[..dusk]), room(&plugged[dusk..]));
        let next_room = day.next().map_or(morning_room, |next| {
            room(&next.within(ev.window)[..evening_start_of(&next, ev.window)])
        });
        let needed = units(ev.energy_kwh);
        let (least, most) = (
            (needed - next_room).clamp(0, evening_room),
            needed.min(evening_room),
        );
        let (morning, whole_day, deferral_per_wh, missing_kwh) = match handover {
            CarriedState::Ev { owed_kwh }
                if ev.window.wraps() && (0.0..=limits::DEVICE_KWH).contains(&owed_kwh) =>
            {
                let owed = units(owed_kwh).min(morning_room);
                let prices = terms.tariff.price[..dusk]
                    .iter()
                    .map(|price| per_wh(*price));
                let mean = prices.sum::<f64>() / dusk.max(1) as f64;
                (
                    owed..=owed,
                    owed + least..=owed + most,
                    Some(mean),
                    owed_kwh - owed as f64 * unit_kwh,
                )
            }
            _ => {
                let total = needed.min(morning_room + evening_room);
                let morning = total - most..=morning_room.min(total - least);
                (
                    morning,
                    total..=total,
                    None,
                    ev.energy_kwh - total as f64 * unit_kwh,
                )
            }
        };
        Self {
            control: ev.control,
            on,
            unit_kwh,
            energy_kwh: ev.energy_kwh,
            window: ev.window,
            plugged,
            evening_start: dusk,
            needed,
            morning,
            whole_day,
            deferral_per_wh,
            missing_kwh,
        }
    }

    /// The watt-hours at the meter of one unit.
    fn unit(&self) -> i64 {
        match self.control {
            Control::OnOff => self.on,
            Control::Continuous => 1,
        }
    }

    fn units(&self, plan: &[Wh]) -> i64 {
        plan.iter().map(|energy| energy.0 / self.unit()).sum()
    }

    /// Builds a plan by charging in the slots in the order given, until the morning has `morning`
    /// units and the day has `whole_day` units.
    fn fill(&self, order: &[usize], morning: i64, whole_day: i64) -> Vec<Wh> {
        let mut left = [morning, whole_day - morning].map(|units| units * self.unit());
        let mut plan = vec![Wh(0); self.plugged.len()];
        for &slot in order {
            let left = &mut left[usize::from(slot >= self.evening_start)];
            plan[slot] = Wh(self.on.min(*left));
            *left -= plan[slot].0;
        }
        plan
    }

    fn plugged_slots(&self) -> Vec<usize> {
        (0..self.plugged.len())
            .filter(|slot| self.plugged[*slot])
            .collect()
    }

    /// Tries each way of sharing the charge between morning and evening, each time in the cheapest
    /// slots, and returns the best.
    fn solve_on_off(&self, task: &SolveTask) -> SolveOutcome {
        let extra: Vec<f64> = (0..self.plugged.len())
            .map(|slot| task.costs.at(slot, Wh(self.on)) - task.costs.at(slot, Wh(0)))
            .collect();
        let mut order = self.plugged_slots();
        order.sort_by(|a, b| extra[*a].total_cmp(&extra[*b]));
        let shares = self.morning.clone().flat_map(|morning| {
            self.whole_day
                .clone()
                .map(move |whole_day| (morning, whole_day))
        });
        SolveOutcome::cheapest(shares.map(|(morning, whole_day)| {
            let plan = self.fill(&order, morning, whole_day);
            let cost = self.cost(task, &plan);
            (plan, cost)
        }))
    }

    fn solve_continuous(&self, task: &SolveTask) -> SolveOutcome {
        let mut limits = vec![(f64::NEG_INFINITY, f64::INFINITY); self.plugged.len()];
        for (end, range) in [
            (self.evening_start, &self.morning),
            (limits.len(), &self.whole_day),
        ] {
            if let Some(last) = end.checked_sub(1) {
                limits[last] = (*range.start() as f64, *range.end() as f64);
            }
        }
        let credit = self
            .deferral_per_wh
            .filter(|_| task.own_costs)
            .unwrap_or(0.0);
        let costs = task
            .costs
            .clone()
            .within(|slot| self.range(slot))
            .plus(|slot| {
                if slot >= self.evening_start {
                    -credit
                } else {
                    0.0
                }
            });
        let problem = ContinuousProblem {
            store: EnergyStore {
                keep: 1.0,
                limits,
                level_costs: Vec::new(),
            },
            drain: 1.0,
            wear: 0.0,
            soft_limits: Vec::new(),
        };
        let outcome = problem.solve(&SolveTask {
            costs: &costs,
            ..*task
        });
        SolveOutcome {
            lower_bound: outcome.lower_bound + credit * self.deferrable() as f64,
            ..outcome
        }
    }

    /// Returns the most units that the evening could take, on any day but the first.
    fn deferrable(&self) -> i64 {
        self.whole_day.end() - self.morning.end()
    }
}

impl DeviceModel for Car {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        // The baseline holds one charge a day, as it would without a market. A full evening on top
        // of what last night's plan put off would count that energy twice, and overstate the
        // saving.
        let whole_day = self
            .needed
            .clamp(*self.whole_day.start(), *self.whole_day.end());
        self.fill(&self.plugged_slots(), *self.morning.start(), whole_day)
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        (0, if self.plugged[slot] { self.on } else { 0 })
    }

    fn is_flexible(&self) -> bool {
        let room = self.plugged_slots().len() as i64 * self.on;
        *self.whole_day.end() > 0 && self.whole_day.start() * self.unit() < room
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        if self.control == Control::OnOff {
            check_on_off(plan, Wh(self.on))?;
        }
        if !self.whole_day.contains(&self.units(plan)) {
            return Err("does not charge the energy that it needs".into());
        }
        let shared = self
            .morning
            .contains(&self.units(&plan[..self.evening_start]));
        shared
            .then_some(())
            .ok_or_else(|| format!("is not full by {}", self.window.to))
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        let slots = self.plugged.len();
        let mut stored = StorePlans::continuous(EnergyStore::boundless(slots));
        if self.control == Control::OnOff {
            stored.on = Some(Wh(self.on));
        }
        let per_level = stored.unit().0 as f64 / self.unit() as f64;
        for (end, range) in [
            (self.evening_start, &self.morning),
            (slots, &self.whole_day),
        ] {
            if let Some(last) = end.checked_sub(1) {
                let [low, high] = [range.start(), range.end()].map(|it| *it as f64 / per_level);
                let limits = &mut stored.store.limits[last];
                *limits = (limits.0.max(low), limits.1.min(high));
            }
        }
        stored.credit = self
            .deferral_per_wh
            .map(|price| (self.evening_start, price));
        Some(FeasiblePlans::Stored(stored))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        match self.control {
            Control::OnOff => self.solve_on_off(task),
            Control::Continuous => self.solve_continuous(task),
        }
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        let deferred = (self.deferrable() - self.units(&plan[self.evening_start..])) * self.unit();
        self.deferral_per_wh
            .map_or(0.0, |price| price * deferred as f64)
    }

    fn shortfall(&self, _day: &Day, _plan: &[Wh]) -> Option<UnmetNeed> {
        let missing = Wh((self.missing_kwh * 1e3).round() as i64);
        (missing.0 > 0).then_some(UnmetNeed::Charge {
            by: self.window.to,
            missing,
        })
    }

    fn for_replanning(&self, plan: &[Wh]) -> Option<Box<dyn DeviceModel>> {
        let (morning, whole_day) = (self.units(&plan[..self.evening_start]), self.units(plan));
        Some(Box::new(Self {
            morning: morning..=morning,
            whole_day: whole_day..=whole_day,
            ..self.clone()
        }))
    }

    fn handover(&self, plan: &[Wh]) -> CarriedState {
        // A window that closes at 00:00 counts as wrapping, but has no morning to hand any charge
        // over to.
        if !self.window.wraps() || Some(self.window.to) == TimeOfDay::from_minutes(0) {
            return CarriedState::Fresh;
        }
        let charged_kwh = self.units(&plan[self.evening_start..]) as f64 * self.unit_kwh;
        CarriedState::Ev {
            owed_kwh: (self.energy_kwh - charged_kwh).max(0.0),
        }
    }
}

fn evening_start_of(day: &Day, window: Window) -> usize {
    let evening = |slot: &usize| !window.wraps() || day.clock(*slot) >= window.to;
    (0..day.slots()).find(evening).unwrap_or(day.slots())
}
