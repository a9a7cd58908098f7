//! What the planner needs of a device for one day: its limits, its baseline and its solver.

mod resumed;
mod shape;

use std::ops::Range;

use wattcommons_model::{Day, Terms, Wh};

use crate::solve::{SolveOutcome, SolveTask};
use crate::{CarriedState, UnmetNeed};
pub use resumed::underway;
pub use shape::{FeasiblePlans, KWH, StorePlans};

/// How a kind of device is planned.
pub trait Plannable {
    /// Builds the device's model for a day that starts in the state `handover`.
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel>;

    /// Whether a weighted blend of the device's plans is also one of its plans.
    fn is_continuous(&self) -> bool {
        false
    }

    /// Whether the device's baseline takes up the surplus that the other devices leave, so that it
    /// must be worked out after theirs.
    fn follows_surplus(&self) -> bool {
        false
    }

    /// Returns the device's state at a slot within the day, and a model of the slots from there on.
    /// A device that has no state to measure returns `None`, and keeps its whole day's model.
    fn resume(&self, _terms: &Terms, _at: &Resumption) -> Option<(f64, Box<dyn DeviceModel>)> {
        None
    }

    /// Returns a model of a store for these `slots`, which count from the start of `day` and run on
    /// into the next. It starts with `stored_kwh`, and may end empty. Other devices return `None`.
    fn until_tomorrow(
        &self,
        _day: &Day,
        _slots: Range<usize>,
        _stored_kwh: f64,
    ) -> Option<Box<dyn DeviceModel>> {
        None
    }

    /// Returns the stays of a device that can take its energy earlier or later within each, at a
    /// moment's notice. Other devices have none.
    fn adjustable_stays(&self, _day: &Day) -> Vec<Range<usize>> {
        Vec::new()
    }

    /// Replaces the planned state in `handover` by a measured one, in °C or in stored kWh.
    fn correct(&self, _handover: &mut CarriedState, _measured: f64) {}
}

/// Where a device stands part-way through its day.
pub struct Resumption<'a> {
    /// The first slot that is still to come.
    pub slot: usize,
    /// The state in which the device began the day.
    pub began: CarriedState,
    /// The state that the device would be in now if it had kept to its plan.
    pub planned: CarriedState,
    /// The temperature or the stored kWh that the plan gave at the end of each slot that is over.
    pub past_states: Vec<f64>,
    /// The temperature, the stored kWh or the kWh that a car still lacks, going by the sensors.
    pub measured: Option<f64>,
    /// Whether the device has missed planned energy, and makes it up as soon as it can.
    pub is_late: bool,
    /// The whole day's plan that the device has followed so far.
    pub standing: &'a [Wh],
}

/// One device on one day, as the planner sees it. A plan that is passed to these methods has one
/// energy for each slot.
pub trait DeviceModel: Send + Sync {
    /// Returns a plan that meets the device's needs with no regard to price. `others` is the rest
    /// of the home's load.
    fn baseline(&self, others: &[Wh]) -> Vec<Wh>;

    /// Returns what the device would do on its own controls, which need not be a valid plan.
    /// `others` is the rest of the home's load.
    fn usual(&self, others: &[Wh]) -> Vec<Wh> {
        self.baseline(others)
    }

    /// Returns the least and the most energy that the device may take in a slot.
    fn range(&self, slot: usize) -> (i64, i64);

    /// Whether the device may have more than one valid plan.
    fn is_flexible(&self) -> bool;

    /// Checks a plan whose energies are already within `range`, and says what is wrong with it. The
    /// check is independent of `solve`, so that it catches a solver's mistakes.
    fn check(&self, plan: &[Wh]) -> Result<(), String>;

    fn solve(&self, task: &SolveTask) -> SolveOutcome;

    /// Describes all of the device's plans at once, for a program over many devices. Returns `None`
    /// for a device that is resumed part-way through its day.
    fn shape(&self) -> Option<FeasiblePlans> {
        None
    }

    /// What a plan costs the home apart from its bill, in currency.
    fn own_cost(&self, _plan: &[Wh]) -> f64 {
        0.0
    }

    fn shortfall(&self, _day: &Day, _plan: &[Wh]) -> Option<UnmetNeed> {
        None
    }

    fn handover(&self, _plan: &[Wh]) -> CarriedState {
        CarriedState::Fresh
    }

    /// Returns a version of the device for replanning, which leaves tomorrow the same work as this
    /// plan does. Returns `None` if the device needs no such adjustment.
    fn for_replanning(&self, _plan: &[Wh]) -> Option<Box<dyn DeviceModel>> {
        None
    }

    /// The temperature or the stored kWh at each slot's end.
    fn states(&self, _plan: &[Wh]) -> Option<Vec<f64>> {
        None
    }

    /// The temperature or the stored kWh from which a device was resumed within its day.
    fn state(&self) -> Option<f64> {
        None
    }

    /// Returns a plan's cost under `task`, which is what `solve` minimises.
    fn cost(&self, task: &SolveTask, plan: &[Wh]) -> f64 {
        task.costs.of(plan)
            + if task.own_costs {
                self.own_cost(plan)
            } else {
                0.0
            }
    }
}

/// Converts kWh to watt-hours, rounding down so that no plan passes a rated power. A small
/// allowance keeps floating-point error from losing a watt-hour.
pub fn whole_wh(kwh: f64) -> i64 {
    (kwh * 1e3 + 1e-6).floor() as i64
}

/// Names the first slot that is neither off nor fully on.
pub(crate) fn check_on_off(plan: &[Wh], on: Wh) -> Result<(), String> {
    let between = plan.iter().position(|energy| ![Wh(0), on].contains(energy));
    between.map_or(Ok(()), |slot| {
        Err(format!("is neither on nor off in slot {slot}"))
    })
}
