//! Turns a device's order into settings of its entities, in their own units and within their own limits.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wattcommons_devices::Device;
use wattcommons_devices::control::BatteryMode;

use super::entities::{Entities, EntityState};
use crate::direct::orders::{Order, Wish};
use crate::link::{Trouble, TroubleKind};

/// What one ampere on one phase carries, at 230 V.
const KW_PER_AMPERE: f64 = 0.23;
/// A charger of more than this has three phases, unless its `phases` says otherwise.
const ONE_PHASE_KW: f64 = 7.5;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Setting {
    Switch(bool),
    Number(f64),
    Option(String),
    /// A thermostat's target, in its own unit.
    Target(f64),
}

impl Setting {
    pub fn call(&self, entity: &str) -> Value {
        let (service, data) = match self {
            Self::Switch(true) => ("turn_on", json!({})),
            Self::Switch(false) => ("turn_off", json!({})),
            Self::Number(value) => ("set_value", json!({ "value": value })),
            Self::Option(option) => ("select_option", json!({ "option": option })),
            Self::Target(degrees) => ("set_temperature", json!({ "temperature": degrees })),
        };
        let domain = entity.split('.').next();
        json!({ "type": "call_service", "domain": domain, "service": service, "target": { "entity_id": entity }, "service_data": data })
    }
}

impl Entities {
    /// Returns the setting of the same kind as `like` that an entity has now.
    pub fn present(&self, id: &str, like: &Setting) -> Option<Setting> {
        let entity = self.available(id).ok()?;
        match like {
            Setting::Switch(_) => Some(Setting::Switch(entity.state == "on")),
            Setting::Number(_) => entity.value().map(Setting::Number),
            Setting::Option(_) => Some(Setting::Option(entity.state.clone())),
            Setting::Target(_) => entity.number("temperature").map(Setting::Target),
        }
    }

    pub fn shows(&self, id: &str, setting: &Setting) -> bool {
        match (self.present(id, setting), setting) {
            (Some(Setting::Number(shown)), Setting::Number(wanted)) => {
                (shown - wanted).abs() <= 0.01 * wanted.abs().max(1.0)
            }
            // A thermostat may convert between units and round again.
            (Some(Setting::Target(shown)), Setting::Target(wanted)) => {
                (shown - wanted).abs() < 0.45
            }
            (shown, _) => shown.as_ref() == Some(setting),
        }
    }
}

/// Returns the settings by entity, or the trouble that keeps the device from being steered.
pub fn settings_for(order: &Order, entities: &Entities) -> Result<Vec<(String, Setting)>, Trouble> {
    let trouble = |id: &str, kind| Trouble {
        device: Some(order.id.clone()),
        subject: id.into(),
        kind,
    };
    let find = |key| {
        order
            .link
            .get(key)
            .map(|id| entities.available(id).map_err(|kind| trouble(id, kind)))
            .transpose()
    };
    let (Some(main), setpoint) = (find("entity")?, find("setpoint")?) else {
        return Ok(Vec::new());
    };
    let unfit = || trouble(&main.entity_id, TroubleKind::Unfit);
    let needed = match order.device {
        Device::Thermal(_) => Some((
            "temperature",
            order.link.get("temperature").unwrap_or(&main.entity_id),
        )),
        Device::Battery(_) => order.link.get("charge").map(|id| ("charge", id)),
        _ => None,
    };
    if let Some((signal, id)) = needed {
        entities
            .read(signal, id)
            .map_err(|kind| trouble(id, kind))?;
    }
    let (setting, kw) = match (order.wish, main.domain()) {
        (Wish::OwnControls, _) => return Ok(Vec::new()),
        (Wish::Thermal { .. }, "climate" | "water_heater") if main.state == "off" => {
            return Err(trouble(&main.entity_id, TroubleKind::SwitchedOff));
        }
        (Wish::Thermal { target_c, .. }, "climate" | "water_heater") => {
            main.number("temperature").ok_or_else(unfit)?;
            let (degrees, step) = if entities.is_fahrenheit(main) {
                (target_c * 1.8 + 32.0, 1.0)
            } else {
                (target_c, 0.5)
            };
            (
                Setting::Target(within(
                    main,
                    degrees,
                    ["min_temp", "max_temp", "target_temp_step"],
                    step,
                )),
                0.0,
            )
        }
        (Wish::Thermal { is_on, .. }, "switch" | "input_boolean") => (Setting::Switch(is_on), 0.0),
        (Wish::Power { is_on, kw }, "switch" | "input_boolean") => (Setting::Switch(is_on), kw),
        (Wish::Battery { mode, kw }, "select" | "input_select") => {
            let keys: &[&str] = match mode {
                BatteryMode::Charge => &["charging", "holding"],
                BatteryMode::Discharge => &["discharging"],
                _ => &["holding"],
            };
            let Some(option) = keys.iter().find_map(|key| order.link.get(*key)) else {
                return Ok(Vec::new());
            };
            (Setting::Option(option.clone()), kw)
        }
        _ => return Err(unfit()),
    };
    let mut settings = vec![(main.entity_id.clone(), setting)];
    if let Some(number) = setpoint.filter(|_| kw > 0.0) {
        let is_large = matches!(&order.device, Device::Ev(car) if car.power_kw > ONE_PHASE_KW);
        let phases = order
            .link
            .get("phases")
            .and_then(|it| it.parse().ok())
            .unwrap_or(if is_large { 3.0 } else { 1.0 });
        let unit_kw = number
            .unit_kw()
            .or((number.text("unit_of_measurement") == "A").then_some(KW_PER_AMPERE * phases));
        let value = kw / unit_kw.ok_or_else(|| trouble(&number.entity_id, TroubleKind::Unfit))?;
        settings.push((
            number.entity_id.clone(),
            Setting::Number(within(number, value, ["min", "max", "step"], 1.0)),
        ));
    }
    Ok(settings)
}

/// Rounds a value to an entity's step, and keeps it within the entity's limits.
fn within(
    entity: &EntityState,
    value: f64,
    [least, most, step]: [&str; 3],
    usual_step: f64,
) -> f64 {
    let step = entity
        .number(step)
        .filter(|it| *it > 0.0)
        .unwrap_or(usual_step);
    let rounded = ((value / step).round() * step * 1e6).round() / 1e6;
    rounded
        .max(entity.number(least).unwrap_or(f64::MIN))
        .min(entity.number(most).unwrap_or(f64::MAX))
}
