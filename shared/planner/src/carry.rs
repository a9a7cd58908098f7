//! The state that a home hands from one day to the next.

use serde::{Deserialize, Serialize};
use wattcommons_devices::{CarriedState, Device};

/// The state of each of a home's devices at the start of a day. The default value means a first
/// day. A device takes the state at its own position if that state is of its kind, and otherwise
/// starts from its description.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Carry {
    pub(crate) devices: Vec<CarriedState>,
}

impl Carry {
    pub(crate) fn of(&self, position: usize) -> CarriedState {
        let handover = self.devices.get(position);
        handover.copied().unwrap_or(CarriedState::Fresh)
    }

    /// Sets the starting state of the device at `position`, in °C for a thermal device or in stored
    /// kWh for a battery.
    pub fn start_at(&mut self, position: usize, device: &Device, state: f64) {
        if self.devices.len() <= position {
            self.devices.resize(position + 1, CarriedState::Fresh);
        }
        device
            .planning()
            .correct(&mut self.devices[position], state);
    }
}
