//! What each linked device should do, in terms that a thermostat, a charger or an inverter takes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use tokio::sync::mpsc;
use tokio::time::Instant;
use wattcommons_devices::control::{BatteryMode, ControlState, DeviceCommand};
use wattcommons_devices::{Device, LinkTable, Mode, Thermal, named};
use wattcommons_model::Day;

use crate::Equipment;
use crate::link::{LinkInput, ReportedValue, Trouble};

/// Orders that are not repeated lapse after this long, and the devices are handed back.
const LAPSE: Duration = Duration::from_secs(180);
/// Outside its bands, a thermostat that is off is set this far beyond them.
const SETBACK_C: f64 = 4.0;

#[derive(Clone, Default)]
pub struct Orders {
    /// When they were given, or `None` before the driver's first decision.
    given: Option<Instant>,
    pub home: LinkTable,
    pub devices: Vec<Order>,
}

#[derive(Clone)]
pub struct Order {
    pub id: String,
    pub link: LinkTable,
    pub device: Device,
    pub wish: Wish,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wish {
    OwnControls,
    /// A thermostat is moved to an edge of the member's comfort. So it keeps them comfortable if the agent stops.
    Thermal {
        is_on: bool,
        target_c: f64,
    },
    Power {
        is_on: bool,
        kw: f64,
    },
    Battery {
        mode: BatteryMode,
        kw: f64,
    },
}

/// Where a program's values and troubles go.
pub struct Reports {
    pub program: &'static str,
    pub sender: mpsc::Sender<LinkInput>,
}

impl Orders {
    pub fn of(
        equipment: &Equipment,
        states: &BTreeMap<String, ControlState>,
        now: Timestamp,
    ) -> Result<Self> {
        let day = equipment.day_at(now)?;
        let linked = named(&equipment.devices, &equipment.labels).zip(&equipment.labels);
        let devices =
            linked
                .filter(|(_, label)| !label.link.is_empty())
                .map(|((id, device), label)| Order {
                    wish: states
                        .get(&id)
                        .map_or(Wish::OwnControls, |it| wish(device, it.command, &day, now)),
                    link: label.link.clone(),
                    device: device.clone(),
                    id,
                });
        Ok(Self {
            given: Some(Instant::now()),
            home: equipment.link.clone(),
            devices: devices.collect(),
        })
    }

    /// Returns the orders as they hold now, or `None` before the first.
    pub fn current(&self) -> Option<Self> {
        let (has_lapsed, mut orders) = (self.given?.elapsed() > LAPSE, self.clone());
        orders
            .devices
            .iter_mut()
            .filter(|_| has_lapsed)
            .for_each(|it| it.wish = Wish::OwnControls);
        Some(orders)
    }
}

impl Reports {
    pub fn value(&self, device: &str, signal: &str, value: impl Display) {
        drop(self.sender.try_send(LinkInput::Value(ReportedValue {
            device: device.into(),
            signal: signal.into(),
            text: value.to_string().into_bytes(),
            is_replayed: false,
            source: format!("{}: {device}/{signal}", self.program),
        })));
    }

    pub fn troubles(&self, troubles: Vec<Trouble>) {
        drop(
            self.sender
                .try_send(LinkInput::Troubles(self.program, troubles)),
        );
    }
}

fn wish(device: &Device, command: DeviceCommand, day: &Day, now: Timestamp) -> Wish {
    let kw = command.power_kw.unwrap_or(0.0).abs();
    match (device, command.on, command.mode) {
        (_, _, Some(BatteryMode::Follow)) | (_, None, None) => Wish::OwnControls,
        (_, _, Some(mode)) => Wish::Battery { mode, kw },
        (Device::Thermal(unit), Some(is_on), _) => {
            let target = target_c(unit, is_on, day, day.slot_at(now).unwrap_or(0));
            target.map_or(Wish::OwnControls, |target_c| Wish::Thermal {
                is_on,
                target_c,
            })
        }
        (_, Some(is_on), _) => Wish::Power { is_on, kw },
    }
}

fn target_c(unit: &Thermal, is_on: bool, day: &Day, slot: usize) -> Option<f64> {
    let setpoint = unit.discomfort.as_ref().map(|it| it.setpoint_c);
    let lowest = unit
        .comfort
        .iter()
        .map(|it| it.min_c)
        .reduce(f64::min)
        .or(setpoint.map(|it| it - 2.0))?;
    let highest = unit
        .comfort
        .iter()
        .map(|it| it.max_c)
        .reduce(f64::max)
        .or(setpoint.map(|it| it + 2.0))?;
    let ((low, high), beyond) = (
        unit.bands_on(day)[slot],
        if is_on { 0.0 } else { SETBACK_C },
    );
    Some(match (unit.mode == Mode::Heat) == is_on {
        true => high.min(highest + beyond),
        false => low.max(lowest - beyond),
    })
}
