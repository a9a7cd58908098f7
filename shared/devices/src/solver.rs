//! The choice of solver for on/off thermal devices.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use wattcommons_model::Invalid;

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
