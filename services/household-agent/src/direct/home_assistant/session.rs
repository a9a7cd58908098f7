//! One connection to Home Assistant, with the entities' states as it has told them.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};
use url::Url;

use super::entities::{Entities, EntityState};

const PATIENCE: Duration = Duration::from_secs(30);
/// After this long without a message, Home Assistant is asked whether it is still there.
const QUIET: Duration = Duration::from_secs(20);

/// Home Assistant's address and a token for it. The type has no `Debug`, because of the token.
#[derive(Clone)]
pub struct HomeAssistant {
    address: String,
    token: String,
}

pub struct HomeAssistantSession {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    asked: u64,
    heard: Instant,
    pub(super) entities: Entities,
}

impl HomeAssistant {
    /// `address` is that of Home Assistant's pages, or that of its WebSocket.
    pub fn new(address: &str, token: String) -> Result<Self, &'static str> {
        const FORM: &str = "--home-assistant must be such as http://homeassistant.local:8123, with no password in it";
        let url = Url::parse(address)
            .ok()
            .filter(|it| it.password().is_none())
            .ok_or(FORM)?;
        let address = match url.scheme() {
            "ws" | "wss" => url.into(),
            "http" | "https" => format!(
                "ws{}/api/websocket",
                url.as_str()["http".len()..].trim_end_matches('/')
            ),
            _ => return Err(FORM),
        };
        Ok(Self { address, token })
    }

    pub async fn open(&self) -> Result<HomeAssistantSession> {
        let greet = async {
            let (socket, _) = connect_async(&self.address)
                .await
                .map_err(|cause| anyhow!("{cause}"))?;
            let mut session = HomeAssistantSession {
                socket,
                asked: 0,
                heard: Instant::now(),
                entities: Entities::default(),
            };
            session.next().await?;
            session
                .send(json!({ "type": "auth", "access_token": self.token }))
                .await?;
            if session.next().await?["type"] != "auth_ok" {
                bail!("it refused the token: make a new long-lived one in your profile there");
            }
            let config = session.ask(json!({ "type": "get_config" })).await?;
            session.entities.temperature_unit = config["unit_system"]["temperature"]
                .as_str()
                .unwrap_or_default()
                .into();
            Ok(session)
        };
        timeout(PATIENCE, greet)
            .await
            .context("it does not answer")?
    }
}

impl HomeAssistantSession {
    pub async fn ask(&mut self, command: Value) -> Result<Value> {
        self.try_ask(command)
            .await?
            .map_err(|why| anyhow!("it refused a request: {why}"))
    }

    /// Sends a command. The inner error is Home Assistant's refusal, after which the connection still works.
    pub async fn try_ask(&mut self, mut command: Value) -> Result<Result<Value, String>> {
        self.asked += 1;
        command["id"] = self.asked.into();
        self.send(command).await?;
        let deadline = Instant::now() + PATIENCE;
        loop {
            let mut answer = timeout_at(deadline, self.next())
                .await
                .context("it does not answer")??;
            if answer["id"] == self.asked && answer["type"] != "event" {
                return Ok(match answer["success"] == false {
                    true => Err(answer["error"]["message"].to_string()),
                    false => Ok(answer["result"].take()),
                });
            }
        }
    }

    /// Reads every entity's state anew, and returns them.
    pub async fn read_states(&mut self) -> Result<Vec<EntityState>> {
        let states: Vec<EntityState> =
            serde_json::from_value(self.ask(json!({ "type": "get_states" })).await?)?;
        self.entities.all = states
            .iter()
            .map(|it| (it.entity_id.clone(), it.clone()))
            .collect();
        Ok(states)
    }

    /// Converts a temperature of an entity's to °C.
    pub fn celsius(&self, entity: &EntityState, value: f64) -> f64 {
        self.entities.celsius(entity, value)
    }

    /// Takes changes of state for a while.
    pub(super) async fn listen(&mut self, time: Duration) -> Result<()> {
        let deadline = Instant::now() + time;
        while let Ok(message) = timeout_at(deadline, self.next()).await {
            message?;
        }
        if self.heard.elapsed() >= QUIET {
            self.ask(json!({ "type": "ping" })).await?;
        }
        Ok(())
    }

    async fn send(&mut self, message: Value) -> Result<()> {
        Ok(self.socket.send(Message::text(message.to_string())).await?)
    }

    async fn next(&mut self) -> Result<Value> {
        loop {
            let Message::Text(text) = self
                .socket
                .next()
                .await
                .context("it has closed the connection")??
            else {
                continue;
            };
            let mut message: Value =
                serde_json::from_str(&text).context("its answer is not Home Assistant's")?;
            self.heard = Instant::now();
            if let Some(change) = message.pointer_mut("/event/data")
                && let Some(id) = change["entity_id"].as_str().map(str::to_owned)
            {
                match serde_json::from_value(change["new_state"].take()) {
                    Ok(state) => self.entities.all.insert(id, state),
                    Err(_) => self.entities.all.remove(&id),
                };
            }
            return Ok(message);
        }
    }
}
