//! What the home's meter says of everything that the agent does not steer.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use wattcommons_devices::control::{ControlState, Load};

use crate::equipment::ControlledDevice;

/// How long the power at the meter counts.
const HOLDS: SignedDuration = SignedDuration::from_mins(5);
/// How long a surplus that the meter has proved makes a surplus of that size believable.
const PROOF_HOLDS: SignedDuration = SignedDuration::from_mins(30);

#[derive(Default)]
pub struct HomeMeter {
    last: Option<MeterReading>,
    /// The largest recent surplus that rests on measurements alone, and when it was seen.
    proven: Option<(f64, Timestamp)>,
}

#[derive(Clone, Copy)]
pub struct MeterReading {
    at: Timestamp,
    /// The home's power without the batteries that may not export.
    pub use_kw: f64,
    /// The home's power without the devices that can draw.
    pub rest_kw: f64,
}

impl HomeMeter {
    pub fn hear(
        &mut self,
        meter_kw: f64,
        units: &BTreeMap<String, ControlledDevice>,
        states: &BTreeMap<String, ControlState>,
        now: Timestamp,
    ) {
        let (mut use_kw, mut rest_kw, mut surplus_kw) = (meter_kw, meter_kw, -meter_kw);
        for (name, unit) in units {
            let (device, state) = (unit.device.controls(), states.get(name));
            let Some(state) = state.filter(|_| device.load() != Load::Generator) else {
                continue;
            };
            let kw = state.drawn_kw().unwrap_or(0.0);
            rest_kw -= kw;
            surplus_kw += state.measured_kw().unwrap_or(kw.min(0.0));
            if !device.may_export() {
                use_kw -= kw;
            }
        }
        // A device that was told to draw and does not would otherwise look like solar power.
        let stands = |(kw, at): &(f64, Timestamp)| {
            *kw > surplus_kw && now.duration_since(*at).abs() < PROOF_HOLDS
        };
        let proven = (self.proven.filter(stands)).unwrap_or((surplus_kw.max(0.0), now));
        self.proven = Some(proven);
        self.last = Some(MeterReading {
            at: now,
            use_kw,
            rest_kw: rest_kw.max(-proven.0),
        });
    }

    pub fn fresh(&self, now: Timestamp) -> Option<MeterReading> {
        (self.last).filter(|it| now.duration_since(it.at).abs() < HOLDS)
    }
}
