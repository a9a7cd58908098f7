//! The state that a home hands from one day to the next.

use serde::{Deserialize, Serialize};
use wattcommons_devices::{CarriedState, Device};

/// The state of each of a home's devices at the start of a day. The default value means a first
/// day. A device takes the state at its own position if that state is of its kind, and otherwise
/// starts from its description.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Carry {
    pub(crate) devices: Vec<CarriedState>,
    /// The states that the devices would have if they had always been on their own controls. The list
    /// is empty on a first day, and on days without sharing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) usual: Vec<CarriedState>,
}

impl Carry {
    /// Returns the planned states alone, for work that compares with no other day.
    pub(crate) fn planned(&self) -> Self {
        Self {
            devices: self.devices.clone(),
            usual: Vec::new(),
        }
    }

    /// Returns the start of the day with no planning, unless it is the same as the planned one.
    pub(crate) fn unplanned(&self) -> Option<Self> {
        (!self.usual.is_empty() && self.usual != self.devices).then(|| Self {
            devices: self.usual.clone(),
            usual: Vec::new(),
        })
    }

    pub(crate) fn of(&self, position: usize) -> CarriedState {
        let handover = self.devices.get(position);
        handover.copied().unwrap_or(CarriedState::Fresh)
    }

    /// Returns the states for other devices, each of which had the given position or is new.
    pub fn rearranged(&self, positions: &[Option<usize>]) -> Self {
        let [devices, usual] = [&self.devices, &self.usual].map(|states| {
            let state = |at: &Option<usize>| {
                at.and_then(|it| states.get(it).copied())
                    .unwrap_or(CarriedState::Fresh)
            };
            positions
                .iter()
                .filter(|_| !states.is_empty())
                .map(state)
                .collect()
        });
        Self { devices, usual }
    }

    /// Sets what the car at `position` still lacks of the stay that began yesterday.
    pub fn owe(&mut self, position: usize, owed_kwh: f64) {
        for states in [&mut self.devices, &mut self.usual] {
            states
                .get_mut(position)
                .into_iter()
                .for_each(|it| *it = CarriedState::Ev { owed_kwh });
        }
    }

    /// Returns the charge that the battery at `position` carries in, unless this is its first day.
    pub fn stored_kwh(&self, position: usize) -> Option<f64> {
        match self.of(position) {
            CarriedState::Battery { stored_kwh } => Some(stored_kwh),
            _ => None,
        }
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
