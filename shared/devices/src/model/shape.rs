//! Describes all of a device's plans at once, and lists them where they are few.

use wattcommons_model::Wh;

use super::DeviceModel;
use crate::solve::store::EnergyStore;
use crate::solve::switched::{MinimumTimes, Timer};

/// The unit of a continuous device's input.
pub const KWH: Wh = Wh(1_000);
/// The allowance for floating-point error in a store's level.
const FUZZ: f64 = 1e-9;
/// A listing of plans gives up after this many search steps for each slot of each plan that it may
/// return.
const STEPS: usize = 4;

/// A description of a device that includes every plan that passes the device's check.
pub enum FeasiblePlans {
    Listed(Vec<Vec<Wh>>),
    Stored(Box<StorePlans>),
}

/// A store whose input in each slot is the device's energy, in its [`Self::unit`].
pub struct StorePlans {
    pub store: EnergyStore,
    /// For an on/off device, the energy of a whole slot in which it runs. Its input is then one, and
    /// its energy the most that the slot allows.
    pub on: Option<Wh>,
    pub holds: Option<MinimumTimes>,
    /// Whether even a run that the day's end cuts short must last its minimum time.
    pub finishes_runs: bool,
    /// Each slot's least input above zero. The list is empty if any input will do.
    pub least_inputs: Vec<f64>,
    /// The input that each slot offers apart from the meter. It counts against `most_input`. The list
    /// is empty if there is none.
    pub free_inputs: Vec<f64>,
    pub most_input: f64,
    /// Slots, each with a level. If there are any, at least one must end at its level or above.
    pub goals: Vec<(usize, f64)>,
    /// How far the level falls when the device delivers one unit.
    pub drain: f64,
    /// The home's own cost of each watt-hour delivered.
    pub wear_per_wh: f64,
    /// How much each watt-hour that the device takes in a slot lowers the home's own cost. The list is
    /// empty if none does.
    pub credits: Vec<f64>,
}

impl From<StorePlans> for FeasiblePlans {
    fn from(plans: StorePlans) -> Self {
        Self::Stored(Box::new(plans))
    }
}

impl StorePlans {
    pub fn continuous(store: EnergyStore) -> Self {
        Self {
            store,
            on: None,
            holds: None,
            finishes_runs: false,
            least_inputs: Vec::new(),
            free_inputs: Vec::new(),
            most_input: f64::INFINITY,
            goals: Vec::new(),
            drain: 1.0,
            wear_per_wh: 0.0,
            credits: Vec::new(),
        }
    }

    pub fn unit(&self) -> Wh {
        self.on.unwrap_or(KWH)
    }

    /// The energy that an input of one takes in a slot.
    pub fn unit_in(&self, device: &dyn DeviceModel, slot: usize) -> Wh {
        self.on.map_or(KWH, |_| Wh(device.range(slot).1.max(1)))
    }

    /// The least and the most input in a slot.
    pub fn inputs(&self, device: &dyn DeviceModel, slot: usize) -> (f64, f64) {
        let ((low, high), unit) = (device.range(slot), self.unit_in(device, slot).0 as f64);
        (low as f64 / unit, high as f64 / unit)
    }

    /// What an input adds to the level.
    pub fn gain(&self, input: f64) -> f64 {
        input * if input < 0.0 { self.drain } else { 1.0 }
    }

    /// Returns each slot's range of levels that a plan can pass through while it keeps the limits
    /// all day.
    pub fn feasible_levels(&self, device: &dyn DeviceModel) -> Option<Vec<(f64, f64)>> {
        let gains = (0..self.store.limits.len()).map(|slot| {
            let (low, high) = self.inputs(device, slot);
            let free = self.free_inputs.get(slot).unwrap_or(&0.0);
            (self.gain(low), self.gain(high + free))
        });
        self.store.feasible_levels(&gains.collect::<Vec<_>>(), FUZZ)
    }

    /// Lists an on/off device's plans by a depth-first search within `feasible_levels`. Returns `None` for
    /// a continuous device, for more than `most` plans, or if the search runs too long.
    pub fn list(&self, device: &dyn DeviceModel, most: usize) -> Option<Vec<Vec<Wh>>> {
        let feasible = self.on.and_then(|_| self.feasible_levels(device))?;
        let timer = self.holds.map_or_else(Timer::default, |holds| holds.start);
        let (mut plans, mut open) = (Vec::new(), vec![(Vec::new(), 0.0, timer)]);
        for _ in 0..(most + 1).saturating_mul(STEPS * (feasible.len() + 1)) {
            let Some((plan, level, timer)) = open.pop() else {
                return Some(plans);
            };
            let Some((low, high)) = feasible.get(plan.len()) else {
                plans.push(plan);
                if plans.len() > most {
                    break;
                }
                continue;
            };
            for runs in [true, false] {
                let energy = if runs {
                    self.unit_in(device, plan.len())
                } else {
                    Wh(0)
                };
                let level = self.store.keep[plan.len()] * level + f64::from(runs);
                let allowed =
                    (*low..=*high).contains(&level) && energy.0 <= device.range(plan.len()).1;
                let timer = self.holds.map_or(Some(timer), |it| it.after(timer, runs));
                if let Some(timer) = timer.filter(|_| allowed) {
                    open.push(([&plan[..], &[energy]].concat(), level, timer));
                }
            }
        }
        None
    }
}
