//! Needs that a plan does not meet, because no plan could.

use std::fmt;

use serde::{Deserialize, Serialize};
use wattcommons_model::{TimeOfDay, Wh};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shortfall {
    /// The device's position in its home, from zero. `None` for the home's connection.
    pub device: Option<usize>,
    pub need: UnmetNeed,
}

/// A need that a plan misses, and by how much. In the variants, `from` is the start of the first
/// slot that falls short, and `minutes` is the total length of all such slots.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum UnmetNeed {
    Comfort {
        from: TimeOfDay,
        minutes: u32,
        worst_c: f64,
    },
    /// A car leaves with less than it asked for.
    Charge { by: TimeOfDay, missing: Wh },
    /// A car's stay leaves room only for runs of this length, which is under its least.
    ShortRun { minutes: u32 },
    /// A tank does not reach the temperature of its weekly run.
    Hygiene { missing_c: f64 },
    /// An appliance runs outside its window, or its run is cut short.
    Window { minutes: u32 },
    /// A battery is under its floor.
    Reserve { minutes: u32, worst: Wh },
    Connection {
        from: TimeOfDay,
        minutes: u32,
        worst_kw: f64,
    },
}

impl fmt::Display for Shortfall {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(device) = self.device {
            write!(out, "device {}: ", device + 1)?;
        }
        match &self.need {
            UnmetNeed::Comfort {
                from,
                minutes,
                worst_c,
            } => write!(
                out,
                "the temperature is outside its comfort band for {minutes} minutes, first at {from}, by up to {worst_c:.2} °C"
            ),
            UnmetNeed::Charge { by, missing } => {
                write!(out, "the car is {missing} kWh short at {by}")
            }
            UnmetNeed::ShortRun { minutes } => write!(
                out,
                "the car's stay is too short for `min_on_minutes`, so it may charge for only {minutes} minutes at a time"
            ),
            UnmetNeed::Hygiene { missing_c } => {
                write!(
                    out,
                    "the tank stays {missing_c:.2} °C under its `hygiene` temperature"
                )
            }
            UnmetNeed::Window { minutes } => write!(
                out,
                "{minutes} minutes of the appliance's run do not fit in its window"
            ),
            UnmetNeed::Reserve { minutes, worst } => write!(
                out,
                "the battery is under its floor for {minutes} minutes, by up to {worst} kWh"
            ),
            UnmetNeed::Connection {
                from,
                minutes,
                worst_kw,
            } => write!(
                out,
                "the home is over its connection limit for {minutes} minutes, first at {from}, by up to {worst_kw:.3} kW"
            ),
        }
    }
}

/// A summary of the slots in which a limit is missed: the first, their number, and the largest
/// miss.
pub struct Misses {
    pub first: usize,
    pub slots: u32,
    pub worst: f64,
}

impl Misses {
    /// Summarises each slot's miss, ignoring misses up to `slack`. Returns `None` if no slot misses
    /// by more.
    pub fn over(slack: f64, misses: impl Iterator<Item = f64>) -> Option<Self> {
        let missed = misses.enumerate().filter(|(_, miss)| *miss > slack);
        missed
            .map(|(first, worst)| Self {
                first,
                slots: 1,
                worst,
            })
            .reduce(|all, next| Self {
                slots: all.slots + 1,
                worst: all.worst.max(next.worst),
                ..all
            })
    }
}
