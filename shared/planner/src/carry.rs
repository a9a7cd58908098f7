//! The state that a home hands from one day to the next.

use serde::{Deserialize, Serialize};

/// The default is a first day. A device takes the state at its own position if that is of its kind,
/// and otherwise starts from its description.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Carry {
    pub(crate) devices: Vec<Handover>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Handover {
    Fresh,
    Thermal {
        temperature_c: f64,
        running: bool,
        /// How long it must still stay on or off.
        held_minutes: u32,
    },
    Battery {
        stored_kwh: f64,
    },
    /// A car that is plugged in over midnight.
    Ev {
        owed_kwh: f64,
    },
}
