//! Needs that a plan does not meet, because no plan could.

use std::fmt;

use serde::{Deserialize, Serialize};
use wattcommons_language::{number, tr};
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
        self.need.fmt(out)
    }
}

impl fmt::Display for UnmetNeed {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let degrees = |value: &f64| number(format_args!("{value:.2}"));
        out.write_str(&match self {
            Self::Comfort { from, minutes, worst_c } => tr!(
                "the temperature is outside its comfort band for {minutes} minutes, first at {time}, by up to {degrees} °C",
                minutes = minutes, time = from, degrees = degrees(worst_c)
            ),
            Self::Charge { by, missing } => tr!("the car is {kwh} kWh short at {time}", kwh = number(missing), time = by),
            Self::ShortRun { minutes } => tr!("the car's stay is too short for `min_on_minutes`, so it may charge for only {minutes} minutes at a time", minutes = minutes),
            Self::Hygiene { missing_c } => tr!("the tank stays {degrees} °C under its `hygiene` temperature", degrees = degrees(missing_c)),
            Self::Window { minutes } => tr!("{minutes} minutes of the appliance's run do not fit in its window", minutes = minutes),
            Self::Reserve { minutes, worst } => tr!("the battery is under its floor for {minutes} minutes, by up to {kwh} kWh", minutes = minutes, kwh = number(worst)),
            Self::Connection { from, minutes, worst_kw } => tr!(
                "the home is over its connection limit for {minutes} minutes, first at {time}, by up to {kw} kW",
                minutes = minutes, time = from, kw = number(format_args!("{worst_kw:.3}"))
            ),
        })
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
