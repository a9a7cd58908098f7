//! Reads entities' states in the agent's units.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::Value;
use wattcommons_devices::{Device, LinkTable};

use crate::direct::orders::{Order, Reports};
use crate::link::{Trouble, TroubleKind};

#[derive(Clone, Deserialize)]
pub struct EntityState {
    pub entity_id: String,
    pub state: String,
    #[serde(default)]
    pub attributes: Value,
}

#[derive(Default)]
pub struct Entities {
    pub all: HashMap<String, EntityState>,
    /// The home's unit, in which thermostats give their temperatures.
    pub temperature_unit: String,
}

impl EntityState {
    pub fn domain(&self) -> &str {
        self.entity_id.split('.').next().unwrap_or_default()
    }

    pub fn text(&self, attribute: &str) -> &str {
        self.attributes[attribute].as_str().unwrap_or_default()
    }

    pub fn number(&self, attribute: &str) -> Option<f64> {
        self.attributes[attribute].as_f64()
    }

    pub fn value(&self) -> Option<f64> {
        self.state.parse().ok().filter(|it: &f64| it.is_finite())
    }

    /// Returns how many kW one of the entity's units is.
    pub fn unit_kw(&self) -> Option<f64> {
        [("W", 1e-3), ("kW", 1.0), ("MW", 1e3)]
            .into_iter()
            .find(|it| it.0 == self.text("unit_of_measurement"))
            .map(|it| it.1)
    }
}

impl Entities {
    pub fn available(&self, id: &str) -> Result<&EntityState, TroubleKind> {
        let entity = self.all.get(id).ok_or(TroubleKind::Missing)?;
        Some(entity)
            .filter(|it| !["unavailable", "unknown"].contains(&&*it.state))
            .ok_or(TroubleKind::Unavailable)
    }

    pub fn is_fahrenheit(&self, entity: &EntityState) -> bool {
        let units = [
            entity.text("unit_of_measurement"),
            entity.text("temperature_unit"),
            &self.temperature_unit,
        ];
        units.into_iter().find(|it| !it.is_empty()) == Some("°F")
    }

    pub fn celsius(&self, entity: &EntityState, value: f64) -> f64 {
        if self.is_fahrenheit(entity) {
            (value - 32.0) / 1.8
        } else {
            value
        }
    }

    /// Reads a signal from an entity, as the text that the driver takes.
    pub fn read(&self, signal: &str, id: &str) -> Result<String, TroubleKind> {
        let entity = self.available(id)?;
        let value = match signal {
            "plugged" => {
                return Some(entity.state.clone())
                    .filter(|it| ["on", "off"].contains(&&**it))
                    .ok_or(TroubleKind::Unfit);
            }
            "power" => entity
                .value()
                .zip(entity.unit_kw())
                .map(|(value, kw)| value * kw),
            "charge" => entity.value(),
            _ if entity.domain() == "weather" => entity
                .number("temperature")
                .map(|it| self.celsius(entity, it)),
            _ => entity
                .value()
                .or(entity.number("current_temperature"))
                .map(|it| self.celsius(entity, it)),
        };
        value.map(|it| format!("{it:.3}")).ok_or(TroubleKind::Unfit)
    }

    /// Passes on a device's sensors, and returns the troubles of those that give nothing.
    pub fn report(&self, order: &Order, reports: &Reports) -> Vec<Trouble> {
        let (own, mut troubles) = (order.link.get("entity"), Vec::new());
        if let (Device::Thermal(unit), Some(Ok(entity))) =
            (&order.device, own.map(|it| self.available(it)))
        {
            if let (Ok(degrees), None) = (
                self.read("temperature", &entity.entity_id),
                order.link.get("temperature"),
            ) {
                reports.value(&order.id, "temperature", degrees);
            }
            // Without a sensor for its power, a thermostat's word on whether it runs is the next best.
            let action = Some(entity.text("hvac_action"))
                .filter(|it| !it.is_empty() && !order.link.contains_key("power"));
            action.inspect(|it| {
                reports.value(
                    &order.id,
                    "power",
                    if ["heating", "cooling"].contains(it) {
                        unit.power_kw
                    } else {
                        0.0
                    },
                )
            });
        }
        for signal in ["temperature", "charge", "power", "plugged"] {
            troubles.extend(
                order
                    .link
                    .get(signal)
                    .and_then(|id| self.pass((&order.id, signal), id, reports)),
            );
        }
        troubles
    }

    pub fn report_home(&self, link: &LinkTable, reports: &Reports) -> Vec<Trouble> {
        let signals = [
            ("power", ("meter", "power")),
            ("outdoor", ("outdoor", "temperature")),
        ];
        let troubles = signals
            .into_iter()
            .filter_map(|(key, signal)| self.pass(signal, link.get(key)?, reports));
        troubles.map(|it| Trouble { device: None, ..it }).collect()
    }

    fn pass(&self, (device, signal): (&str, &str), id: &str, reports: &Reports) -> Option<Trouble> {
        let passed = self
            .read(signal, id)
            .map(|text| reports.value(device, signal, text));
        passed.err().map(|kind| Trouble {
            device: Some(device.into()),
            subject: id.into(),
            kind,
        })
    }
}
