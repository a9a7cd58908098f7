//! Each kind of device, laid onto one day: its limits, its baseline and its solver.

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

/// A plan given to any of these has one energy for each slot.
pub trait Model: Send + Sync {
    /// Meets the needs with no regard to price. `others` is the rest of the home's load.
    fn baseline(&self, others: &[Wh]) -> Vec<Wh>;

    /// The least and the most energy that it may take in a slot.
    fn range(&self, slot: usize) -> (i64, i64);

    /// Whether it may have more than one plan.
    fn is_flexible(&self) -> bool;

    /// Says what is wrong with a plan whose energies are in range. It shares no code with `solve`.
    fn check(&self, plan: &[Wh]) -> Result<(), String>;

    fn solve(&self, task: &Task) -> Outcome;

    /// All its plans at once, for a program over many devices. `None` once its day has begun.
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

    /// The device, held to leave tomorrow no other work than this plan does. `None` if it leaves none.
    fn leaving_as(&self, _plan: &[Wh]) -> Option<Box<dyn Model>> {
        None
    }

    /// The temperature or the stored kWh at each slot's end.
    fn states(&self, _plan: &[Wh]) -> Option<Vec<f64>> {
        None
    }

    /// What `solve` minimises.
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

/// Rounded down, so that no plan passes a rated power. Decimal noise does not cost a watt-hour.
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
