//! A battery. Its plan has one number for each slot, the energy at the meter, so it never charges
//! and discharges in the same slot. Behind a shared inverter it also takes solar energy that would be
//! clipped, which never reaches the meter.

mod clipped;

use std::ops::Range;

use wattcommons_model::{Day, Terms, Wh};

use super::Battery;
use crate::model::{DeviceModel, FeasiblePlans, KWH, Plannable, Resumption, StorePlans, whole_wh};
use crate::shortfall::Misses;
use crate::solve::modulated::ContinuousProblem;
use crate::solve::store::EnergyStore;
use crate::solve::{Purpose, SolveOutcome, SolveTask};
use crate::ties;
use crate::{CarriedState, UnmetNeed};

/// During a day, a battery is not run for less than this gain on a kWh, even if its wear is not given.
/// At a slightly negative price it would otherwise be cycled for the sake of its losses.
const LEAST_WEAR_PER_KWH: f64 = 0.003;

/// The model of a battery for one day. Stored energy is in watt-hours.
#[derive(Clone)]
pub struct BatteryModel {
    /// The most energy that the battery can take in one slot.
    power: i64,
    /// Each slot's least and most energy at the meter.
    ranges: Vec<(i64, i64)>,
    /// The solar energy that the inverter would clip in each slot. The list is empty if there is none.
    clipped: Vec<i64>,
    efficiency: f64,
    initial: f64,
    /// The least energy that the battery must hold at the end of the day.
    closing: f64,
    reserve: f64,
    /// The reserve plus the energy that is kept charged for sale. Only a sale may take a plan below
    /// this level.
    stocked: f64,
    capacity: f64,
    wear_per_wh: f64,
    slots: usize,
}

impl Plannable for Battery {
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(BatteryModel::new(&terms.day, self, handover))
    }

    fn is_continuous(&self) -> bool {
        true
    }

    fn follows_surplus(&self) -> bool {
        true
    }

    fn resume(&self, terms: &Terms, at: &Resumption) -> Option<(f64, Box<dyn DeviceModel>)> {
        let planned = match at.planned {
            CarriedState::Battery { stored_kwh } => stored_kwh,
            _ => self.initial_kwh,
        };
        let stored_kwh = at.measured.unwrap_or(planned).clamp(0.0, self.capacity_kwh);
        let storage = BatteryModel::new(&terms.day, self, at.began);
        Some((stored_kwh, Box::new(storage.resumed(at.slot, stored_kwh))))
    }

    fn until_tomorrow(
        &self,
        day: &Day,
        slots: Range<usize>,
        stored_kwh: f64,
    ) -> Option<Box<dyn DeviceModel>> {
        // Behind a shared inverter, today's sun stands in for tomorrow's.
        fn repeated<T: Copy>(today: &[T], slots: &Range<usize>) -> Vec<T> {
            let both = today.iter().copied().cycle();
            both.skip(slots.start).take(slots.len()).collect()
        }
        let today = BatteryModel::new(day, self, CarriedState::Battery { stored_kwh });
        Some(Box::new(BatteryModel {
            ranges: repeated(&today.ranges, &slots),
            clipped: repeated(&today.clipped, &slots),
            slots: slots.len(),
            closing: 0.0,
            wear_per_wh: today.wear_per_wh.max(LEAST_WEAR_PER_KWH / 1e3),
            ..today
        }))
    }

    fn correct(&self, handover: &mut CarriedState, stored_kwh: f64) {
        *handover = CarriedState::Battery { stored_kwh };
    }
}

impl BatteryModel {
    pub fn new(day: &Day, battery: &Battery, handover: CarriedState) -> Self {
        let initial_kwh = match handover {
            CarriedState::Battery { stored_kwh } if stored_kwh >= 0.0 => {
                stored_kwh.min(battery.capacity_kwh)
            }
            _ => battery.initial_kwh,
        };
        let energy = |kw: f64| whole_wh(kw * day.slot_hours());
        let (power, delivery) = (energy(battery.power_kw), energy(battery.delivers_kw()));
        let (mut ranges, mut clipped) = (vec![(-delivery, power); day.slots()], Vec::new());
        if let Some(inverter) = &battery.inverter {
            let limit = energy(inverter.power_kw);
            for (range, solar) in ranges.iter_mut().zip(&inverter.solar) {
                *range = ((solar.0 - limit).clamp(-delivery, 0), power.min(limit));
            }
            if inverter.solar.iter().any(|solar| solar.0 > limit) {
                clipped = (0..day.slots())
                    .map(|slot| battery.clipped(day, slot).0)
                    .collect();
            }
        }
        Self {
            power,
            ranges,
            clipped,
            efficiency: battery.efficiency,
            initial: initial_kwh * 1e3,
            closing: battery.initial_kwh * 1e3,
            reserve: battery.min_kwh * 1e3,
            stocked: (battery.min_kwh + battery.sell_kwh / battery.efficiency)
                .min(battery.capacity_kwh)
                * 1e3,
            capacity: battery.capacity_kwh * 1e3,
            wear_per_wh: battery.wear_per_kwh / 1e3,
            slots: day.slots(),
        }
    }

    /// Returns a model of only the slots from `first` on, which starts with this charge.
    pub fn resumed(self, first: usize, stored_kwh: f64) -> Self {
        Self {
            initial: stored_kwh * 1e3,
            slots: self.slots - first,
            ranges: self.ranges[first..].to_vec(),
            clipped: self.clipped.get(first..).unwrap_or_default().to_vec(),
            ..self
        }
    }

    /// Returns the least energy that a new plan must have stored at a slot's end.
    fn floor(&self, slot: usize) -> f64 {
        self.least_stored_for(self.stocked, slot)
    }

    /// Returns the least energy that must be stored at a slot's end in order to keep `level`. A
    /// battery that starts below the level must charge at full power until it gets there. In the
    /// last slot it must also hold its closing charge.
    fn least_stored_for(&self, level: f64, slot: usize) -> f64 {
        let recovered = self.initial + self.gain(Wh(self.ranges[slot].1)) * (slot + 1) as f64;
        let closing = if slot + 1 == self.slots {
            self.closing
        } else {
            0.0
        };
        level.max(closing).min(recovered)
    }

    /// Returns how far the stored energy may pass a limit. Whole watt-hours at the meter cannot
    /// land exactly on a limit, so a plan may pass it by one of them.
    fn slack(&self) -> f64 {
        1.0 / self.efficiency
    }

    fn gain(&self, energy: Wh) -> f64 {
        let energy = energy.0 as f64;
        if energy > 0.0 {
            energy * self.efficiency
        } else {
            energy / self.efficiency
        }
    }

    /// Returns the energy with which the battery stores a surplus or covers a `load` in a slot,
    /// without going from `stored` to below `kept`. Clipped energy comes first.
    fn follow(&self, slot: usize, load: Wh, stored: f64, kept: f64) -> i64 {
        let room = ((self.capacity - stored) / self.efficiency).max(0.0) as i64;
        let room = (room.min(self.power) - self.clipped_in(slot, Wh(0))).max(0);
        let spare = ((stored - kept) * self.efficiency).max(0.0) as i64;
        let (low, high) = self.ranges[slot];
        (-load.0).clamp(low.max(-spare), high.min(room))
    }

    /// Returns the clipped energy that the battery has the power to take beside `energy`.
    fn clipped_in(&self, slot: usize, energy: Wh) -> i64 {
        let clipped = self.clipped.get(slot);
        clipped.map_or(0, |it| (self.power - energy.0).clamp(0, *it))
    }

    /// Returns what is stored after a slot. Clipped energy fills the battery up to `highest`.
    fn after(&self, slot: usize, stored: f64, energy: Wh, highest: f64) -> f64 {
        let stored = stored + self.gain(energy);
        let clipped = self.gain(Wh(self.clipped_in(slot, energy)));
        stored + clipped.min(highest - stored).max(0.0)
    }

    /// Returns the least energy at each slot's end from which the battery still keeps its floors,
    /// if it takes up to `charge` in each later slot.
    fn needed(&self, charge: impl Fn(usize) -> i64) -> Vec<f64> {
        let mut needed: Vec<f64> = (0..self.slots).map(|slot| self.floor(slot)).collect();
        for slot in (1..self.slots).rev() {
            let before = needed[slot] - self.gain(Wh(charge(slot)));
            needed[slot - 1] = needed[slot - 1].max(before);
        }
        needed
    }

    /// Returns the stored energy at each slot's end. The battery takes all the clipped energy that
    /// leaves room for the plan's later charging.
    fn stored<'a>(&'a self, plan: &'a [Wh]) -> impl Iterator<Item = f64> + 'a {
        let full = self.capacity + 0.999 * self.slack();
        let mut highest = vec![full; plan.len().min(self.clipped.len())];
        for slot in (1..highest.len()).rev() {
            highest[slot - 1] = full.min(highest[slot] - self.gain(plan[slot]));
        }
        plan.iter()
            .enumerate()
            .scan(self.initial, move |stored, (slot, energy)| {
                *stored = self.after(slot, *stored, *energy, *highest.get(slot).unwrap_or(&full));
                Some(*stored)
            })
    }

    /// Returns the stored kWh at each slot's end. A value that passes a limit only by rounding is
    /// moved back to the limit, so that the error does not add up from day to day.
    fn stored_kwh<'a>(&'a self, plan: &'a [Wh]) -> impl Iterator<Item = f64> + 'a {
        self.stored(plan).enumerate().map(|(slot, stored)| {
            let held = stored.max(self.floor(slot)).min(self.capacity);
            (if (held - stored).abs() <= self.slack() {
                held
            } else {
                stored
            }) / 1e3
        })
    }
}

impl DeviceModel for BatteryModel {
    /// Charges from the home's surplus, and covers the home's load with all that later surplus can
    /// put back by the day's end. It charges from the grid only to keep a floor, and as late as it
    /// can.
    fn baseline(&self, others: &[Wh]) -> Vec<Wh> {
        let kept = self.needed(|slot| {
            let surplus = (-others[slot].0).clamp(0, self.ranges[slot].1);
            surplus + self.clipped_in(slot, Wh(surplus))
        });
        let least = self.needed(|slot| self.ranges[slot].1);
        let mut stored = self.initial;
        let step = |(slot, load): (usize, &Wh)| {
            let mut energy = self.follow(slot, *load, stored, kept[slot]);
            if stored < least[slot]
                && self.after(slot, stored, Wh(energy), self.capacity) < least[slot]
            {
                let lacking = ((least[slot] - stored) / self.efficiency - 1e-6).ceil() as i64;
                energy = energy.max(lacking.min(self.ranges[slot].1));
            }
            stored = self.after(slot, stored, Wh(energy), self.capacity);
            Wh(energy)
        };
        others.iter().enumerate().map(step).collect()
    }

    /// Stores the home's surplus, and covers its load down to the reserve.
    fn usual(&self, others: &[Wh]) -> Vec<Wh> {
        let mut stored = self.initial;
        let step = |(slot, load): (usize, &Wh)| {
            let energy = Wh(self.follow(slot, *load, stored, self.reserve));
            stored = self.after(slot, stored, energy, self.capacity);
            energy
        };
        others.iter().enumerate().map(step).collect()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        self.ranges[slot]
    }

    fn is_flexible(&self) -> bool {
        true
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        self.stored(plan)
            .enumerate()
            .try_for_each(|(slot, stored)| {
                if stored > self.capacity + self.slack() {
                    Err(format!("charges past its capacity in slot {slot}"))
                } else if stored < self.least_stored_for(self.reserve, slot) - self.slack() {
                    Err(format!("holds less than it must in slot {slot}"))
                } else {
                    Ok(())
                }
            })
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        let level = |stored: f64| (stored - self.initial) / self.efficiency / KWH.0 as f64;
        let mut store = EnergyStore::boundless(self.slots);
        for (slot, limits) in store.limits.iter_mut().enumerate() {
            let (low, high) = (self.floor(slot), self.capacity);
            *limits = (level(low - self.slack()), level(high + self.slack()));
        }
        Some(FeasiblePlans::from(StorePlans {
            drain: self.efficiency.powi(-2),
            wear_per_wh: self.wear_per_wh,
            free_inputs: self.clipped.iter().map(|it| Wh(*it).kwh()).collect(),
            most_input: Wh(self.power).kwh(),
            ..StorePlans::continuous(store)
        }))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let slack = if task.purpose == Purpose::Bound {
            self.slack()
        } else {
            0.0
        };
        let level = |stored: f64| (stored - self.initial) / self.efficiency;
        let limits = (0..self.slots).map(|slot| {
            (
                level(self.floor(slot) - slack),
                level(self.capacity + slack),
            )
        });
        let problem = ContinuousProblem {
            store: EnergyStore {
                keep: vec![1.0; self.slots],
                limits: limits.collect(),
                level_costs: Vec::new(),
            },
            drain: self.efficiency.powi(-2),
            wear: if task.own_costs {
                self.wear_per_wh
            } else {
                0.0
            },
            soft_limits: Vec::new(),
        };
        let costs = task.costs.clone().within(|slot| self.range(slot));
        let task = SolveTask {
            costs: &costs,
            ..*task
        };
        let outcome = match self.clipped.is_empty() {
            true => problem.solve(&task),
            false => clipped::solve(&problem, &task, &self.clipped, self.power),
        };
        // The check lets a sale take the stock, which a new plan must keep.
        let stocked = Self {
            reserve: self.stocked,
            ..self.clone()
        };
        let outcome = ties::join_runs(&stocked, &task, outcome);
        ties::join_swings(&stocked, &task, outcome)
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.wear_per_wh
            * plan
                .iter()
                .map(|energy| (-energy.0 as f64).max(0.0))
                .sum::<f64>()
    }

    fn shortfall(&self, day: &Day, plan: &[Wh]) -> Option<UnmetNeed> {
        let misses = Misses::over(
            self.slack(),
            self.stored(plan).map(|stored| self.reserve - stored),
        )?;
        Some(UnmetNeed::Reserve {
            minutes: misses.slots * day.slot_minutes(),
            worst: Wh(misses.worst.round() as i64),
        })
    }

    /// If sales have taken the plan below `stocked`, lowers `stocked` to the plan's lowest such
    /// charge, so that a replan need not restore what was sold.
    fn for_replanning(&self, plan: &[Wh]) -> Option<Box<dyn DeviceModel>> {
        let stored = self.stored(plan).enumerate();
        let dips = stored.filter(|(slot, stored)| *stored < self.floor(*slot) - self.slack());
        let lowest = dips.map(|(_, stored)| stored).reduce(f64::min)?;
        Some(Box::new(Self {
            stocked: lowest.max(self.reserve),
            ..self.clone()
        }))
    }

    fn handover(&self, plan: &[Wh]) -> CarriedState {
        self.stored_kwh(plan)
            .last()
            .map_or(CarriedState::Fresh, |stored_kwh| CarriedState::Battery {
                stored_kwh,
            })
    }

    fn states(&self, plan: &[Wh]) -> Option<Vec<f64>> {
        Some(self.stored_kwh(plan).collect())
    }
}
