//! A home's topics and payloads, and the entities that Home Assistant discovers from them.

use jiff::{Timestamp, Unit};
use serde_json::{Value, json};
use wattcommons_devices::control::{BatteryMode, ControlState, DeviceCommand, DeviceWarning};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Hash, token};

/// The topic on which Home Assistant publishes [`ONLINE`] when it starts.
pub const BIRTH: &str = "homeassistant/status";
pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

#[derive(Clone)]
pub struct Topics {
    base: String,
    node: String,
}

impl Topics {
    pub fn new(community: &str, home: &HouseholdId) -> Self {
        let base = format!("wattcommons/{}/{}", token(community), token(home.as_str()));
        let digest = Hash::of(base.as_bytes()).to_string();
        Self {
            // The id is 23 bytes long, which every broker accepts as a client id.
            node: format!("wattcommons-{}", &digest[..11]),
            base,
        }
    }

    pub fn base(&self) -> &str {
        &self.base
    }

    /// The client id, and the home's id in Home Assistant.
    pub fn node(&self) -> &str {
        &self.node
    }

    pub fn status(&self) -> String {
        format!("{}/status", self.base)
    }

    pub fn filters(&self) -> impl Iterator<Item = String> {
        let inputs = ["temperature", "charge", "power", "plugged", "override"];
        let inputs = inputs.map(|leaf| self.of("+", leaf));
        let others = [self.of("grid", "limit"), BIRTH.to_owned()];
        inputs.into_iter().chain(others)
    }

    /// Splits one of this home's topics into the device's name and the last level.
    pub fn split<'t>(&self, topic: &'t str) -> Option<(&'t str, &'t str)> {
        let rest = topic.strip_prefix(&self.base)?.strip_prefix('/')?;
        rest.split_once('/')
    }

    pub fn state(&self, device: &str, state: &ControlState) -> (String, Value) {
        let word = |on| if on { "on" } else { "off" };
        let second = |until: Timestamp| until.round(Unit::Second).unwrap_or(until);
        let mut payload = json!({
            "on": state.command.on,
            "power_kw": state.command.power_kw,
            "reason": state.command.reason,
            "override": state.member.map_or("auto", |it| word(it.on)),
            "override_until": state.member.map(|it| second(it.until)),
            "warning": state.warning.map_or("none", DeviceWarning::name),
        });
        if let Some(mode) = state.command.mode {
            payload["mode"] = json!(mode);
        }
        if let Some(DeviceWarning::NotReady { missing_kwh, .. }) = state.warning {
            payload["missing_kwh"] = json!(missing_kwh);
        }
        (self.of(device, "state"), payload)
    }

    /// Returns only what must be written to a device. An inverter that follows the meter needs no
    /// power.
    pub fn setting(&self, device: &str, command: DeviceCommand) -> (String, String) {
        let payload = match command.mode {
            Some(mode @ BatteryMode::Follow) => json!({ "mode": mode }),
            Some(mode) => json!({ "mode": mode, "power_kw": command.power_kw }),
            None => json!({ "on": command.on, "power_kw": command.power_kw }),
        };
        (self.setting_topic(device), payload.to_string())
    }

    pub fn setting_topic(&self, device: &str) -> String {
        self.of(device, "setting")
    }

    /// The topic and the configuration of each of a device's entities. Home Assistant expires a
    /// state by itself, which covers a last will that was lost with its broker.
    pub fn discovery(
        &self,
        device: &str,
        has_mode: bool,
        expiry_seconds: u32,
    ) -> Vec<(String, String)> {
        let entity = |component: &str, name: &str, template: &str, mut config: Value| {
            config["name"] = json!(format!("{device} {name}"));
            config["unique_id"] = json!(format!("{}-{device}-{name}", self.node));
            config["default_entity_id"] =
                json!(format!("{component}.wattcommons_{device}_{name}").replace('-', "_"));
            config["state_topic"] = json!(self.of(device, "state"));
            config["value_template"] = json!(format!("{{{{ {template} }}}}"));
            config["availability_topic"] = json!(self.status());
            config["device"] = json!({ "identifiers": [self.node], "name": "Wattcommons" });
            config["origin"] = json!({ "name": "Wattcommons" });
            if component != "select" {
                config["expire_after"] = json!(expiry_seconds);
            }
            let topic = format!(
                "homeassistant/{component}/{}/{device}-{name}/config",
                self.node
            );
            (topic, config.to_string())
        };
        // A null is rendered as `None`, which Home Assistant shows as unknown.
        let run = json!({ "payload_on": "True", "payload_off": "False" });
        let power = json!({ "device_class": "power", "unit_of_measurement": "kW" });
        let choice = json!({
            "command_topic": self.of(device, "override"),
            "options": ["auto", "on", "off"],
        });
        let mut entities = vec![
            entity("binary_sensor", "run", "value_json['on']", run),
            entity("sensor", "power", "value_json.power_kw", power),
            entity("sensor", "reason", "value_json.reason", json!({})),
            entity("select", "override", "value_json.override", choice),
            entity("sensor", "warning", "value_json.warning", json!({})),
        ];
        entities.extend(has_mode.then(|| entity("sensor", "mode", "value_json.mode", json!({}))));
        entities
    }

    /// Returns the topics that hold retained messages about a device.
    pub fn retained(&self, device: &str) -> impl Iterator<Item = String> + use<> {
        let entities = self.discovery(device, true, 0).into_iter();
        entities
            .map(|(topic, _)| topic)
            .chain([self.of(device, "state")])
    }

    fn of(&self, device: &str, leaf: &str) -> String {
        format!("{}/{device}/{leaf}", self.base)
    }
}
