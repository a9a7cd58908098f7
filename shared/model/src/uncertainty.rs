//! How uncertain a home's forecast of its inflexible load is. These settings are private and never
//! leave the home's agent.

use serde::{Deserialize, Serialize};

use crate::Invalid;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Uncertainty {
    /// The standard deviation of a slot's load, as a share of its forecast.
    pub spread: f64,
    /// How long an error lasts: it fades to about a third in this time.
    pub hours: f64,
    /// How many possible days the home plans over.
    pub scenarios: u32,
    pub seed: u32,
}

impl Default for Uncertainty {
    fn default() -> Self {
        Self {
            spread: 0.5,
            hours: 1.0,
            scenarios: 100,
            seed: 0,
        }
    }
}

impl Uncertainty {
    pub const MOST_SPREAD: f64 = 3.0;
    const MOST_HOURS: f64 = 24.0;
    const MOST_SCENARIOS: u32 = 1_000;

    pub fn check(&self) -> Result<(), Invalid> {
        let up_to = |key, value, most| {
            Invalid::unless((0.0..=most).contains(&value), key, || {
                format!("must be from 0 to {most}")
            })
        };
        up_to("spread", self.spread, Self::MOST_SPREAD)?;
        up_to("hours", self.hours, Self::MOST_HOURS)?;
        Invalid::unless(
            (1..=Self::MOST_SCENARIOS).contains(&self.scenarios),
            "scenarios",
            || format!("must be from 1 to {}", Self::MOST_SCENARIOS),
        )
    }
}
