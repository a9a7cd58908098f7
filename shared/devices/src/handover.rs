//! The state that a device hands from one day to the next.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum CarriedState {
    Fresh,
    Thermal {
        temperature_c: f64,
        running: bool,
        /// How long the device must still stay on or off to keep its minimum time.
        held_minutes: u32,
    },
    Battery {
        stored_kwh: f64,
    },
    /// A car that is plugged in over midnight, with the charge that it still needs by morning.
    Ev {
        owed_kwh: f64,
    },
    /// An appliance whose window is open over midnight, with the part of its run that is still to
    /// come.
    Appliance {
        owed_minutes: f64,
        running: bool,
    },
}
