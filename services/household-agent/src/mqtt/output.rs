//! Publishes the devices' states and settings, and the entities that Home Assistant discovers.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use jiff::{Timestamp, Unit};
use rumqttc::v5::AsyncClient;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::PublishProperties;
use serde_json::{Value, json};
use tokio::time::Instant;
use wattcommons_devices::control::ControlState;

use super::topics::{ONLINE, Topics};
use crate::link::CommandOutput;

/// States are repeated this many times before they expire, to show that the rules still run.
const REPEATS: u32 = 3;

pub struct MqttOutput {
    client: AsyncClient,
    topics: Topics,
    /// How many seconds a command and the status last.
    expiry_seconds: u32,
    /// The payload last published on each state's topic, and when this map was last emptied.
    published: HashMap<String, Value>,
    emptied: Instant,
    /// The payload last published on each setting's topic.
    settings: HashMap<String, String>,
    /// Whether the agent has yet to say that it is online.
    owes_status: bool,
}

impl MqttOutput {
    pub fn new(client: AsyncClient, topics: Topics, expiry_seconds: u32) -> Self {
        Self {
            client,
            topics,
            expiry_seconds,
            published: HashMap::new(),
            emptied: Instant::now(),
            settings: HashMap::new(),
            owes_status: false,
        }
    }

    /// Publishes a message that the broker retains for good.
    async fn keep(&self, topic: String, payload: impl Into<String>) -> Result<()> {
        let sent = self
            .client
            .publish(topic, QoS::AtLeastOnce, true, payload.into());
        Ok(sent.await?)
    }

    /// Publishes a message that the broker drops when it expires. A broker that loses its power
    /// sends no last will, and would otherwise bring the message back from its disk.
    async fn lend(&self, topic: String, payload: String, retain: bool) -> Result<()> {
        let expiry = PublishProperties {
            message_expiry_interval: Some(self.expiry_seconds),
            ..PublishProperties::default()
        };
        let sent =
            (self.client).publish_with_properties(topic, QoS::AtLeastOnce, retain, payload, expiry);
        Ok(sent.await?)
    }
}

#[async_trait]
impl CommandOutput for MqttOutput {
    async fn announce(
        &mut self,
        present: &BTreeMap<String, ControlState>,
        gone: &[String],
    ) -> Result<()> {
        for name in gone {
            self.settings.remove(&self.topics.setting_topic(name));
            for topic in self.topics.retained(name) {
                self.keep(topic, "").await?;
            }
        }
        for (name, state) in present {
            let has_mode = state.command.mode.is_some();
            for (topic, config) in self.topics.discovery(name, has_mode, self.expiry_seconds) {
                self.keep(topic, config).await?;
            }
        }
        self.owes_status = true;
        Ok(())
    }

    async fn send(&mut self, states: &BTreeMap<String, ControlState>) -> Result<()> {
        let life = Duration::from_secs(self.expiry_seconds.into());
        // After a silence that long the devices have fallen back, and need their settings again.
        if self.emptied.elapsed() >= life {
            self.settings.clear();
        }
        if self.owes_status || self.emptied.elapsed() >= life / REPEATS {
            (self.published, self.emptied) = (HashMap::new(), Instant::now());
            self.owes_status = true;
        }
        for (name, state) in states {
            let (topic, mut payload) = self.topics.state(name, state);
            if self.published.get(&topic) != Some(&payload) {
                self.published.insert(topic.clone(), payload.clone());
                payload["valid_until"] = json!((Timestamp::now() + life).round(Unit::Second)?);
                self.lend(topic, payload.to_string(), true).await?;
            }
        }
        // The status comes after the states, so that no state from an earlier run is acted on.
        if std::mem::take(&mut self.owes_status) {
            self.lend(self.topics.status(), ONLINE.into(), true).await?;
        }
        for (name, state) in states {
            let (topic, payload) = self.topics.setting(name, state.command);
            if self.settings.get(&topic) != Some(&payload) {
                self.settings.insert(topic.clone(), payload.clone());
                self.lend(topic, payload, false).await?;
            }
        }
        Ok(())
    }
}
