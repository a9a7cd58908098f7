//! A home's devices, simulated behind a real broker with the fallbacks that the manual asks for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{Receiver, channel};

use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::Packet;
use rumqttc::v5::{Client, Event, MqttOptions};
use serde_json::Value;

const BASE: &str = "wattcommons/Pilot/a";

pub struct SimulatedHome {
    client: Client,
    messages: Receiver<(String, String)>,
    states: BTreeMap<String, Value>,
    pub is_agent_online: bool,
    /// Each device with each warning that it has had.
    pub warnings: BTreeSet<(String, String)>,
    /// Every setting that each device was given, in order.
    pub settings: BTreeMap<String, Vec<String>>,
    pub room_c: f64,
    pub car_kwh: f64,
    /// The car's and the heater's power.
    pub kw: [f64; 2],
}

/// What goes wrong in the home at an instant.
#[derive(Default)]
pub struct Mishaps {
    pub is_car_away: bool,
    pub is_charger_deaf: bool,
    pub is_heater_contrary: bool,
    pub is_battery_silent: bool,
}

impl SimulatedHome {
    pub fn connect(port: u16) -> Self {
        let options = MqttOptions::new("devices", "127.0.0.1", port);
        let ((client, mut connection), (sender, messages)) = (Client::new(options, 64), channel());
        for topic in ["status", "+/state", "+/setting"] {
            (client.subscribe(format!("{BASE}/{topic}"), QoS::AtMostOnce)).unwrap();
        }
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(Packet::Publish(it)) = event {
                    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
                    let _ = sender.send((text(&it.topic[BASE.len() + 1..]), text(&it.payload)));
                }
            }
        });
        Self {
            client,
            messages,
            states: BTreeMap::new(),
            is_agent_online: false,
            warnings: BTreeSet::new(),
            settings: BTreeMap::new(),
            room_c: 21.0,
            car_kwh: 0.0,
            kw: [0.0; 2],
        }
    }

    /// Lets some hours pass at 10 °C outdoors, takes the agent's commands, and reports the sensors.
    pub fn live(&mut self, hours: f64, mishaps: &Mishaps) {
        self.car_kwh += self.kw[0] * hours;
        self.room_c += (3.0 * self.kw[1] - (self.room_c - 10.0) / 5.0) / 6.0 * hours;
        self.listen();
        let charges = self.is_told("ev-1") != Some(false);
        let heats = self.is_told("thermal-1").unwrap_or(self.room_c < 20.0);
        self.kw = [
            3.0 * f64::from(charges && !mishaps.is_car_away && !mishaps.is_charger_deaf),
            2.0 * f64::from(heats != mishaps.is_heater_contrary),
        ];
        self.report("ev-1/plugged", !mishaps.is_car_away);
        self.report("ev-1/power", self.kw[0]);
        self.report("thermal-1/power", self.kw[1]);
        self.report("thermal-1/temperature", format!("{:.2}", self.room_c));
        if !mishaps.is_battery_silent {
            self.report("battery-1/charge", 50);
        }
    }

    /// Returns the power that the battery takes, beside this much of other load.
    pub fn battery_kw(&self, others_kw: f64) -> f64 {
        let state = self
            .states
            .get("battery-1")
            .filter(|_| self.is_agent_online);
        match state.filter(|it| it["mode"] != "follow") {
            Some(state) => state["power_kw"].as_f64().unwrap_or(0.),
            None => (-others_kw).clamp(-3., 3.),
        }
    }

    fn is_told(&self, device: &str) -> Option<bool> {
        self.states.get(device).filter(|_| self.is_agent_online)?["on"].as_bool()
    }

    fn listen(&mut self) {
        for (topic, text) in self.messages.try_iter() {
            match topic.split_once('/') {
                None => self.is_agent_online = text == "online",
                Some((device, "setting")) => {
                    self.settings.entry(device.into()).or_default().push(text);
                }
                Some((device, _)) => {
                    let state: Value = serde_json::from_str(&text).unwrap();
                    let warning = state["warning"].as_str().unwrap();
                    self.warnings.insert((device.into(), warning.into()));
                    self.states.insert(device.into(), state);
                }
            }
        }
    }

    pub fn report(&self, topic: &str, value: impl ToString) {
        let topic = format!("{BASE}/{topic}");
        (self
            .client
            .publish(topic, QoS::AtMostOnce, false, value.to_string()))
        .unwrap();
    }
}
