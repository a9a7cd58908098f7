//! Publishes the devices' states, and the entities that Home Assistant discovers.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use rumqttc::v5::AsyncClient;
use rumqttc::v5::mqttbytes::QoS;
use tokio::time::Instant;
use wattcommons_devices::control::ControlState;

use super::topics::{ONLINE, Topics};
use crate::link::CommandOutput;

/// States are repeated this often, to show that the rules still run.
const REPEAT: Duration = Duration::from_secs(60);

pub struct MqttOutput {
    client: AsyncClient,
    topics: Topics,
    /// The payload last published on each state's topic, and when this map was last emptied.
    published: HashMap<String, String>,
    emptied: Instant,
    /// Whether the agent has yet to say that it is online, since the latest announcement.
    owes_status: bool,
}

impl MqttOutput {
    pub fn new(client: AsyncClient, topics: Topics) -> Self {
        Self {
            client,
            topics,
            published: HashMap::new(),
            emptied: Instant::now(),
            owes_status: false,
        }
    }

    /// Publishes a message. Every message from the agent is retained.
    async fn publish(&self, topic: String, payload: impl Into<String>) -> Result<()> {
        let sent = self
            .client
            .publish(topic, QoS::AtLeastOnce, true, payload.into());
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
            for topic in self.topics.retained(name) {
                self.publish(topic, "").await?;
            }
        }
        for name in present.keys() {
            for (topic, config) in self.topics.discovery(name) {
                self.publish(topic, config).await?;
            }
        }
        self.owes_status = true;
        Ok(())
    }

    async fn send(&mut self, states: &BTreeMap<String, ControlState>) -> Result<()> {
        if self.owes_status || self.emptied.elapsed() >= REPEAT {
            (self.published, self.emptied) = (HashMap::new(), Instant::now());
        }
        for (name, state) in states {
            let (topic, payload) = self.topics.state(name, state);
            if self
                .published
                .insert(topic.clone(), payload.clone())
                .as_ref()
                != Some(&payload)
            {
                self.publish(topic, payload).await?;
            }
        }
        // The status comes after the states, so that no state from an earlier run is acted on.
        if std::mem::take(&mut self.owes_status) {
            self.publish(self.topics.status(), ONLINE).await?;
        }
        Ok(())
    }
}
