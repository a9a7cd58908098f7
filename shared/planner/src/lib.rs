//! A home's best plan for given costs, with a proven bound. Nothing here does I/O.
//!
//! `docs/developer/planning.md` describes the methods and their tolerances.

mod bid;
mod bounds;
mod carry;
mod connection;
mod couplings;
mod household;
mod joint;
mod listing;
pub mod one_shot;
mod peak;
mod reductions;
mod replan;
mod response;
mod sharing;
mod spare;
mod underway;

use serde::{Deserialize, Serialize};
use wattcommons_model::Wh;

pub use carry::Carry;
pub use couplings::Couplings;
pub use household::HomePlanner;
pub use reductions::{Reduction, ReductionRequest};
pub use response::{BestPlan, Response};
pub use sharing::SharingPlanner;
pub use spare::{SaleOpportunity, SpareCharge};
pub use underway::{
    Aim, CommunityView, DayInProgress, Expectation, HomeObservation, NextDay, Outlook, Replanned,
    SharingDay, StoreCourse,
};

/// A home's plan: each device's energy at the meter in each slot, with the devices in the order of
/// the community file. Energy that a device delivers is negative.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub devices: Vec<Vec<Wh>>,
}
