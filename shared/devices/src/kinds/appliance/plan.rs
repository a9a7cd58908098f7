//! An appliance that runs once in each window, without a break. If the window is open over midnight,
//! the evening may leave the run or its end to tomorrow's morning.
//!
//! A first day has no yesterday. If last night's window was the same as tonight's, the day holds one
//! whole run in either of them, where one fits.

use std::ops::Range;

use wattcommons_model::{Day, Terms, Wh};

use super::Appliance;
use crate::model::{DeviceModel, FeasiblePlans, Plannable, whole_wh};
use crate::solve::{SolveOutcome, SolveTask};
use crate::{CarriedState, UnmetNeed};

#[derive(Clone)]
pub struct ApplianceModel {
    /// The run that last night left.
    morning: Run,
    /// The run of today's window.
    evening: Run,
    minutes: f64,
    slot_minutes: u32,
    /// An evening's run that ends within this many slots is last night's, so tonight's is still owed.
    /// It is zero on all but a first day.
    last_night_slots: usize,
    /// The price of each watt-hour that is left for tomorrow.
    deferral_per_wh: f64,
    /// Whether the window is open over midnight on any date.
    has_nights: bool,
}

/// The ways to place one run in a part of the day.
#[derive(Clone)]
struct Run {
    part: Range<usize>,
    /// The energy of each slot of the run. The last may be partial.
    profile: Vec<Wh>,
    /// The starting slots that leave the fewest slots of the run outside the window, ordered from
    /// the time at which the window opens. The end of `part` stands for any start tomorrow.
    starts: Vec<usize>,
    /// The number of the run's slots that are outside the window, or cut off.
    slots_outside: usize,
}

impl Plannable for Appliance {
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(ApplianceModel::new(terms, self, handover))
    }
}

impl ApplianceModel {
    fn new(terms: &Terms, appliance: &Appliance, handover: CarriedState) -> Self {
        let day = &terms.day;
        let parts = appliance.timetable.parts(appliance.window, day);
        let (dusk, slots) = (parts.evening_start, day.slots());
        let profile = |minutes| profile(day, appliance.power_kw, minutes);
        let whole = profile(appliance.minutes);
        let mut model = Self {
            morning: Run::fitted(Vec::new(), 0..0, &[]),
            evening: Run::fitted(whole.clone(), 0..slots, &parts.open),
            minutes: appliance.minutes,
            slot_minutes: day.slot_minutes(),
            last_night_slots: 0,
            deferral_per_wh: 0.0,
            has_nights: appliance.timetable.has_nights(appliance.window),
        };
        let is_repeated = parts.last_night.is_some() && parts.last_night == parts.tonight;
        let (owed, running) = match handover {
            CarriedState::Appliance {
                owed_minutes,
                running,
            } if owed_minutes >= 0.0 && (running || dusk > 0) => {
                (profile(owed_minutes.min(appliance.minutes)), running)
            }
            _ if is_repeated && model.evening.slots_outside == 0 => {
                model.evening.starts.sort_by_key(|start| *start < dusk);
                model.last_night_slots = dusk;
                return model;
            }
            _ if whole.len() <= dusk => (whole.clone(), false),
            _ => (Vec::new(), false),
        };
        let first = dusk.max(owed.len()).min(slots);
        let mut open = parts.open[..dusk].to_vec();
        open.resize(first, 0.0);
        model.morning = Run::fitted(owed, 0..first, &open);
        if running {
            // Yesterday reported any part of this run that lies outside the window.
            (model.morning.starts, model.morning.slots_outside) = (vec![0], 0);
        }
        let open = [&parts.open[first..], &parts.tomorrow].concat();
        let run = parts.tonight.map_or_else(Vec::new, |_| whole);
        model.evening = Run::fitted(run, first..slots, &open);
        model.deferral_per_wh = parts.deferral_per_wh(terms).unwrap_or(0.0);
        model
    }

    fn plan(&self, morning: usize, evening: usize) -> Vec<Wh> {
        self.morning
            .energy(morning)
            .chain(self.evening.energy(evening))
            .collect()
    }

    /// Returns the number of slots of tonight's run that an evening's start leaves for tomorrow.
    fn slots_left(&self, start: usize) -> usize {
        let (length, end) = (self.evening.profile.len(), self.evening.part.end);
        if start + length <= self.last_night_slots {
            length
        } else {
            (start + length).saturating_sub(end)
        }
    }

    fn deferral(&self, start: usize) -> f64 {
        let left = self
            .evening
            .profile
            .iter()
            .rev()
            .take(self.slots_left(start));
        self.deferral_per_wh * left.copied().sum::<Wh>().0 as f64
    }
}

impl Run {
    /// Finds the best starts. `open` has the window's share of each slot from the start of `part`,
    /// and may go on into tomorrow.
    fn fitted(mut profile: Vec<Wh>, part: Range<usize>, open: &[f64]) -> Self {
        let needed = profile.len();
        profile.truncate(open.len());
        let inside = |start: usize| {
            let run = &open[start..][..profile.len()];
            run.iter().filter(|share| **share > 0.0).count()
        };
        let last = if profile.is_empty() {
            0
        } else {
            open.len() - profile.len()
        };
        let most = (0..=last).map(inside).max().unwrap_or(0);
        let best = (0..=last).filter(|start| inside(*start) == most);
        let mut starts: Vec<usize> = best.map(|it| part.end.min(part.start + it)).collect();
        starts.dedup();
        let opens = part.start + open.iter().position(|share| *share > 0.0).unwrap_or(0);
        starts.sort_by_key(|start| opens.saturating_sub(*start));
        Self {
            part,
            profile,
            starts,
            slots_outside: needed - most,
        }
    }

    /// Returns the energy in each slot of the run's part of the day.
    fn energy(&self, start: usize) -> impl Iterator<Item = Wh> + '_ {
        self.part.clone().map(move |slot| {
            let energy = slot.checked_sub(start).and_then(|it| self.profile.get(it));
            energy.copied().unwrap_or_default()
        })
    }

    fn start_in(&self, plan: &[Wh]) -> Option<usize> {
        let planned = plan.get(self.part.clone())?;
        let mut starts = self.starts.iter().copied();
        starts.find(|start| self.energy(*start).eq(planned.iter().copied()))
    }

    /// Returns the cheapest start with its cost, to which `extra` is added. A tie goes to the first.
    fn cheapest(&self, task: &SolveTask, extra: impl Fn(usize) -> f64) -> (usize, f64) {
        let priced = self.starts.iter().map(|&start| {
            let slots = self.part.clone().zip(self.energy(start));
            let cost: f64 = slots.map(|(slot, it)| task.costs.at(slot, it)).sum();
            (start, cost + extra(start))
        });
        let none = (self.starts[0], f64::INFINITY);
        priced.fold(none, |best, next| if next.1 < best.1 { next } else { best })
    }
}

impl DeviceModel for ApplianceModel {
    /// Starts at once, but keeps the day as near to one run as it can. A whole run on top of what
    /// last night's plan put off would count that energy twice, and overstate the saving.
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        let (morning, evening) = (&self.morning, &self.evening);
        let one_run: Wh = evening.profile.iter().copied().sum();
        let room = one_run - morning.energy(morning.starts[0]).sum();
        let distance = |start: &usize| (evening.energy(*start).sum::<Wh>() - room).abs();
        let start = evening.starts.iter().copied().min_by_key(distance);
        self.plan(morning.starts[0], start.unwrap_or(evening.starts[0]))
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        let is_morning = self.morning.part.contains(&slot);
        let run = if is_morning {
            &self.morning
        } else {
            &self.evening
        };
        let reaches = |start: &usize| (*start..start + run.profile.len()).contains(&slot);
        let reached = run.starts.iter().any(reaches);
        (0, if reached { run.profile[0].0 } else { 0 })
    }

    fn is_flexible(&self) -> bool {
        self.morning.starts.len() * self.evening.starts.len() > 1
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        let starts = self.morning.start_in(plan).and(self.evening.start_in(plan));
        starts
            .map(drop)
            .ok_or_else(|| "does not run once, without a break, in its window".into())
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        let plans = self.morning.starts.iter().flat_map(|morning| {
            let evenings = self.evening.starts.iter();
            evenings.map(|evening| self.plan(*morning, *evening))
        });
        Some(FeasiblePlans::Listed(plans.collect()))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let deferral = |start| {
            if task.own_costs {
                self.deferral(start)
            } else {
                0.0
            }
        };
        let morning = self.morning.cheapest(task, |_| 0.0);
        let evening = self.evening.cheapest(task, deferral);
        SolveOutcome::cheapest([(self.plan(morning.0, evening.0), morning.1 + evening.1)])
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        if self.deferral_per_wh == 0.0 {
            return 0.0;
        }
        self.evening
            .start_in(plan)
            .map_or(0.0, |start| self.deferral(start))
    }

    fn shortfall(&self, day: &Day, _plan: &[Wh]) -> Option<UnmetNeed> {
        let slots = self.morning.slots_outside + self.evening.slots_outside;
        (slots > 0).then(|| UnmetNeed::Window {
            minutes: slots as u32 * day.slot_minutes(),
        })
    }

    fn for_replanning(&self, plan: &[Wh]) -> Option<Box<dyn DeviceModel>> {
        let left = self.slots_left(self.evening.start_in(plan).filter(|_| self.has_nights)?);
        let mut held = self.clone();
        held.evening
            .starts
            .retain(|start| self.slots_left(*start) == left);
        Some(Box::new(held))
    }

    fn handover(&self, plan: &[Wh]) -> CarriedState {
        let Some(start) = self.evening.start_in(plan).filter(|_| self.has_nights) else {
            return CarriedState::Fresh;
        };
        let (left, length) = (self.slots_left(start), self.evening.profile.len());
        let done_minutes = f64::from((length - left) as u32 * self.slot_minutes);
        let most_minutes = f64::from(left as u32 * self.slot_minutes);
        CarriedState::Appliance {
            owed_minutes: (self.minutes - done_minutes).clamp(0.0, most_minutes),
            running: 0 < left && left < length,
        }
    }
}

/// Returns the energy of each slot of a run.
fn profile(day: &Day, power_kw: f64, minutes: f64) -> Vec<Wh> {
    let slots = minutes / f64::from(day.slot_minutes());
    let energy = |slot: usize| {
        let share = (slots - slot as f64).min(1.0);
        Wh(whole_wh(share * power_kw * day.slot_hours()))
    };
    (0..(slots - 1e-9).ceil() as usize).map(energy).collect()
}
