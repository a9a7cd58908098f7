//! A home's best plan for given costs, with a proven bound. Nothing here does I/O.
//!
//! `docs/planning.md` describes the methods and their tolerances.

mod bid;
mod bounds;
mod carry;
pub mod central;
pub mod certificate;
pub mod clearing;
mod connection;
mod costs;
mod device;
mod household;
pub mod one_shot;
mod reductions;
mod replan;
mod response;
mod shape;
mod shortfall;
mod solve;
mod spare;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Invalid, Wh};

pub use bounds::Report;
pub use carry::Carry;
pub use household::Household;
pub use reductions::{Appeal, Reduction};
pub use response::{Best, Response};
pub use shortfall::{Need, Shortfall};
pub use spare::{Opportunity, Spare};

/// A home's plan: each device's energy at the meter in each slot, with the devices in the order of
/// the community file. Energy that a device delivers is negative.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub devices: Vec<Vec<Wh>>,
}

/// The solver that plans on/off thermal devices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Solver {
    /// The step-function recursion.
    #[default]
    Steps,
    /// A mixed-integer program. It is far slower, and serves as a cross-check.
    Highs,
}

impl FromStr for Solver {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "steps" => Ok(Self::Steps),
            "highs" => Ok(Self::Highs),
            _ => Err(Invalid::new(
                "solver",
                format!("is {text:?}, but must be \"steps\" or \"highs\""),
            )),
        }
    }
}

impl fmt::Display for Solver {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Steps => "steps",
            Self::Highs => "highs",
        })
    }
}
