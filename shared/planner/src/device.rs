//! The model of each kind of device for one day: its limits, its baseline and its solver.

mod appliance;
mod battery;
mod choice;
mod ev;
mod pv;
mod thermal;
mod underway;

use wattcommons_model::device::Device;
use wattcommons_model::{Day, Terms, Wh};

use crate::Need;
use crate::carry::Handover;
use crate::shape::Shape;
use crate::solve::{Outcome, Task};
pub use underway::underway;

/// One device on one day, as the planner sees it. A plan that is passed to these methods has one
/// energy for each slot.
pub trait Model: Send + Sync {
    /// Returns a plan that meets the device's needs with no regard to price. `others` is the rest
    /// of the home's load.
    fn baseline(&self, others: &[Wh]) -> Vec<Wh>;

    /// Returns the least and the most energy that the device may take in a slot.
    fn range(&self, slot: usize) -> (i64, i64);

    /// Whether the device may have more than one valid plan.
    fn is_flexible(&self) -> bool;

    /// Checks a plan whose energies are already within `range`, and says what is wrong with it. The
    /// check is independent of `solve`, so that it catches a solver's mistakes.
    fn check(&self, plan: &[Wh]) -> Result<(), String>;

    fn solve(&self, task: &Task) -> Outcome;

    /// Describes all of the device's plans at once, for a program over many devices. Returns `None`
    /// for a device that is resumed part-way through its day.
    fn shape(&self) -> Option<Shape> {
        None
    }

    /// What a plan costs the home apart from its bill, in currency.
    fn own_cost(&self, _plan: &[Wh]) -> f64 {
        0.0
    }

    fn shortfall(&self, _day: &Day, _plan: &[Wh]) -> Option<Need> {
        None
    }

    fn handover(&self, _plan: &[Wh]) -> Handover {
        Handover::Fresh
    }

    /// Returns a version of the device for replanning, which leaves tomorrow the same work as this
    /// plan does. Returns `None` if the device needs no such adjustment.
    fn leaving_as(&self, _plan: &[Wh]) -> Option<Box<dyn Model>> {
        None
    }

    /// The temperature or the stored kWh at each slot's end.
    fn states(&self, _plan: &[Wh]) -> Option<Vec<f64>> {
        None
    }

    /// Returns a plan's cost under `task`, which is what `solve` minimises.
    fn cost(&self, task: &Task, plan: &[Wh]) -> f64 {
        task.costs.of(plan)
            + if task.own_costs {
                self.own_cost(plan)
            } else {
                0.0
            }
    }
}

pub fn model(terms: &Terms, device: &Device, handover: Handover) -> Box<dyn Model> {
    let day = &terms.day;
    match device {
        Device::Thermal(thermal) => thermal::model(day, thermal, handover),
        Device::Ev(ev) => Box::new(ev::Car::new(terms, ev, handover)),
        Device::Appliance(appliance) => Box::new(appliance::Run::new(day, appliance)),
        Device::Battery(battery) => Box::new(battery::Storage::new(day, battery, handover)),
        Device::Pv(pv) => Box::new(pv.clone()),
        Device::Choice(choice) => Box::new(choice.clone()),
    }
}

/// Converts kWh to watt-hours, rounding down so that no plan passes a rated power. A small
/// allowance keeps floating-point error from losing a watt-hour.
pub fn whole_wh(kwh: f64) -> i64 {
    (kwh * 1e3 + 1e-6).floor() as i64
}

/// Names the first slot that is neither off nor fully on.
fn check_on_off(plan: &[Wh], on: Wh) -> Result<(), String> {
    let between = plan.iter().position(|energy| ![Wh(0), on].contains(energy));
    between.map_or(Ok(()), |slot| {
        Err(format!("is neither on nor off in slot {slot}"))
    })
}
