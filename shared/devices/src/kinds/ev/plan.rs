//! An electric car. A day holds the end of last night's stay (the morning), and today's stay or its
//! start (the evening). The table gives what the car charges in each part. On a first day whose two
//! stays differ, the morning takes a full charge, or what fits.
//!
//! | | Morning | Evening |
//! |---|---|---|
//! | First day | The rest of one full charge | At least what tomorrow morning cannot take |
//! | Later days | What last night left | The same, and at most a full charge |

use std::ops::RangeInclusive;

use wattcommons_model::{Day, Terms, TimeOfDay, Wh, limits};

use super::Ev;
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
    /// The energy of today's stay.
    energy_kwh: f64,
    /// When the morning's stay ends, and when the evening's does.
    leaves: [TimeOfDay; 2],
    stays_overnight: bool,
    /// Whether the car stays over midnight on any date.
    has_nights: bool,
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
    /// What the morning's stay and the evening's cannot deliver.
    missing_kwh: [f64; 2],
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
        let parts = ev.timetable.parts(ev.window, day);
        let is_open = |shares: &[f64]| shares.iter().map(|it| *it > 0.0).collect::<Vec<_>>();
        let (plugged, dusk) = (is_open(&parts.open), parts.evening_start);
        let (morning_room, evening_room) = (room(&plugged[..dusk]), room(&plugged[dusk..]));
        let next_room = room(&is_open(&parts.tomorrow));
        let [last_kwh, energy_kwh] =
            [parts.last_night, parts.tonight].map(|stay| stay.map_or(0.0, |it| ev.needs_kwh(it)));
        let needed = units(energy_kwh);
        let (least, most) = (
            (needed - next_room).clamp(0, evening_room),
            needed.min(evening_room),
        );
        let owed_kwh = match handover {
            _ if parts.last_night.is_none() => Some(0.0),
            CarriedState::Ev { owed_kwh } if (0.0..=limits::DEVICE_KWH).contains(&owed_kwh) => {
                Some(owed_kwh)
            }
            _ if parts.last_night == parts.tonight => None,
            _ => Some(last_kwh.min(morning_room as f64 * unit_kwh)),
        };
        let leaves_today = parts.tomorrow.is_empty();
        let (morning, whole_day, deferral_per_wh, missing_kwh) = match owed_kwh {
            Some(owed_kwh) => {
                let owed = units(owed_kwh).min(morning_room);
                let evening_kwh = if leaves_today { energy_kwh } else { 0.0 };
                (
                    owed..=owed,
                    owed + least..=owed + most,
                    parts.deferral_per_wh(terms),
                    [
                        owed_kwh - owed as f64 * unit_kwh,
                        evening_kwh - most as f64 * unit_kwh,
                    ],
                )
            }
            _ => {
                let total = needed.min(morning_room + evening_room);
                let morning = total - most..=morning_room.min(total - least);
                (
                    morning,
                    total..=total,
                    None,
                    [energy_kwh - total as f64 * unit_kwh, 0.0],
                )
            }
        };
        Self {
            control: ev.control,
            on,
            unit_kwh,
            energy_kwh,
            leaves: [parts.last_night, parts.tonight]
                .map(|stay| stay.map_or(ev.window, |it| it.window).to),
            stays_overnight: !leaves_today,
            has_nights: ev.timetable.has_nights(ev.window),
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
            .ok_or_else(|| format!("is not full by {}", self.leaves[0]))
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
        let missing = self
            .missing_kwh
            .map(|kwh| Wh((kwh * 1e3).round().max(0.0) as i64));
        let first = missing.iter().position(|it| it.0 > 0)?;
        Some(UnmetNeed::Charge {
            by: self.leaves[first],
            missing: missing[0] + missing[1],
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
        if !self.has_nights {
            return CarriedState::Fresh;
        }
        let evening = plan.get(self.evening_start..).unwrap_or_default();
        let left_kwh = self.energy_kwh - self.units(evening) as f64 * self.unit_kwh;
        CarriedState::Ev {
            owed_kwh: if self.stays_overnight {
                left_kwh.max(0.0)
            } else {
                0.0
            },
        }
    }
}
