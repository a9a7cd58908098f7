//! The state that a home hands from one day to the next.

use serde::{Deserialize, Serialize};
use wattcommons_model::device::Device;

/// The state of each of a home's devices at the start of a day. The default value means a first
/// day. A device takes the state at its own position if that state is of its kind, and otherwise
/// starts from its description.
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
}

impl Carry {
    pub(crate) fn of(&self, position: usize) -> Handover {
        let handover = self.devices.get(position);
        handover.copied().unwrap_or(Handover::Fresh)
    }

    /// Sets the starting state of the device at `position`, in °C for a thermal device or in stored
    /// kWh for a battery.
    pub fn start_at(&mut self, position: usize, device: &Device, state: f64) {
        if self.devices.len() <= position {
            self.devices.resize(position + 1, Handover::Fresh);
        }
        match (device, &mut self.devices[position]) {
            (Device::Thermal(_), Handover::Thermal { temperature_c, .. }) => *temperature_c = state,
            (Device::Battery(_), handover) => *handover = Handover::Battery { stored_kwh: state },
            _ => {}
        }
    }
}
