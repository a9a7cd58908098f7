//! Each kind of device: its description, its solver and its control rules. Nothing here does I/O.
//!
//! `kinds` lists the kinds, and the other modules hold what they share.

pub mod control;
pub mod costs;
mod description;
mod handover;
mod home;
mod intake;
mod kinds;
mod label;
mod model;
mod ranges;
mod shortfall;
pub mod solve;
mod solver;
mod ties;
mod timetable;

pub use description::{
    Control, DayInputs, Described, DeviceTable, NO_HOLIDAYS, SeriesUnit, TableValue,
};
pub use handover::CarriedState;
pub use home::Home;
pub use kinds::appliance::Appliance;
pub use kinds::battery::{Battery, Inverter};
pub use kinds::choice::Choice;
pub use kinds::ev::{CarHours, Ev, Stay};
pub use kinds::pv::Pv;
pub use kinds::surplus::Surplus;
pub use kinds::thermal::{Comfort, CopPoint, Discomfort, Hygiene, Mode, Thermal, VaryingCop};
pub use kinds::{Device, KindReader};
pub use label::{DeviceLabel, LinkTable, named};
pub use model::{
    DeviceModel, FeasiblePlans, KWH, Plannable, Resumption, StorePlans, underway, whole_wh,
};
pub use shortfall::{Misses, Shortfall, UnmetNeed};
pub use solver::Solver;
pub use timetable::{Exception, Timetable};
