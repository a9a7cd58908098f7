//! The connection to the home's own MQTT broker.

mod output;
mod topics;

use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use async_trait::async_trait;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{
    ConnectReturnCode, LastWill, Packet, PubAckReason, Publish, SubscribeReasonCode,
};
use rumqttc::v5::{AsyncClient, ConnectionError, Event, EventLoop, MqttOptions};
use rumqttc::{TlsConfiguration, Transport};
use tokio::sync::mpsc;
use tracing::info;
use url::Url;
use wattcommons_model::HouseholdId;

use crate::link::{Connection, DeviceLink, LinkInput, ReportedValue};
use output::MqttOutput;
use topics::{BIRTH, OFFLINE, ONLINE, Topics};

/// The MQTT keep-alive. The broker publishes the last will after one and a half times this much
/// silence.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// How long a connection may take. TLS on a small computer needs more than the usual five seconds.
const CONNECT_SECONDS: u64 = 30;
/// The largest packet that the agent accepts. The broker withholds larger ones, so a large retained
/// message cannot break every connection.
const PACKET_BYTES: u32 = 4096;
/// The most messages that are queued in each direction. Incoming messages beyond that are dropped.
const QUEUE: usize = 1024;

/// The MQTT broker's address and login. The type has no `Debug`, because it holds a password.
pub struct Broker {
    host: String,
    port: u16,
    ca: Option<Vec<u8>>,
    login: Option<(String, String)>,
}

struct MqttLink {
    broker: Broker,
    topics: Topics,
    expiry_seconds: u32,
}

impl Broker {
    /// Checks the broker's address and options. `ca` is a certificate in PEM. No error quotes the
    /// address, in case a password was put in it.
    pub fn new(
        address: &str,
        ca: Option<Vec<u8>>,
        login: Option<(String, String)>,
    ) -> Result<Self, &'static str> {
        const FORM: &str = "--mqtt must be mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS";
        let url = Url::parse(address).map_err(|_| FORM)?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("--mqtt must hold no login: use --mqtt-user and --mqtt-password-file");
        }
        let port = match (url.scheme(), &ca) {
            ("mqtt", None) => 1883,
            ("mqtts", Some(pem)) if String::from_utf8_lossy(pem).contains("BEGIN CERTIFICATE") => {
                8883
            }
            ("mqtts", Some(_)) => return Err("--mqtt-ca-file holds no PEM certificate"),
            ("mqtts", None) => return Err("mqtts:// needs the broker's authority: --mqtt-ca-file"),
            ("mqtt", Some(_)) => return Err("--mqtt-ca-file is for TLS: write mqtts:// in --mqtt"),
            _ => return Err(FORM),
        };
        let bare = url.path().len() <= 1 && url.query().is_none() && url.fragment().is_none();
        Ok(Self {
            host: url.host_str().filter(|_| bare).ok_or(FORM)?.to_owned(),
            port: url.port().unwrap_or(port),
            ca,
            login,
        })
    }

    /// Returns the link to one home's devices through this broker. A command that is not repeated
    /// lapses after `expiry_seconds`.
    pub fn link(
        self,
        community: &str,
        home: &HouseholdId,
        expiry_seconds: u32,
    ) -> Box<dyn DeviceLink> {
        Box::new(MqttLink {
            broker: self,
            topics: Topics::new(community, home),
            expiry_seconds,
        })
    }
}

#[async_trait]
impl DeviceLink for MqttLink {
    fn name(&self) -> &'static str {
        "the MQTT broker"
    }

    /// Each connection has a client of its own, so that no old command is sent late.
    async fn connect(&self) -> Result<Connection> {
        let Self { broker, topics, .. } = self;
        let mut options = MqttOptions::new(topics.node(), &broker.host, broker.port);
        let will = LastWill::new(topics.status(), OFFLINE, QoS::AtLeastOnce, true, None);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(Some(PACKET_BYTES))
            .set_connection_timeout(CONNECT_SECONDS)
            .set_last_will(will);
        if let Some((user, password)) = &broker.login {
            options.set_credentials(user, password);
        }
        if let Some(ca) = broker.ca.clone() {
            options.set_transport(Transport::Tls(TlsConfiguration::Simple {
                ca,
                alpn: None,
                client_auth: None,
            }));
        }
        let (client, mut events) = AsyncClient::new(options, QUEUE);
        events.poll().await.map_err(explain_connection)?;
        for filter in topics.filters() {
            client.subscribe(filter, QoS::AtMostOnce).await?;
        }
        info!(topics = topics.base(), "connected to the MQTT broker");
        let heard = topics.clone();
        let (sender, inputs) = mpsc::channel(QUEUE);
        let traffic = async move {
            loop {
                if let Err(cause) = carry(&mut events, &heard, &sender).await {
                    return cause;
                }
            }
        };
        Ok(Connection {
            inputs,
            output: Box::new(MqttOutput::new(client, topics.clone(), self.expiry_seconds)),
            traffic: Box::pin(traffic),
        })
    }
}

async fn carry(
    events: &mut EventLoop,
    topics: &Topics,
    inputs: &mpsc::Sender<LinkInput>,
) -> Result<()> {
    let granted = |code: &SubscribeReasonCode| matches!(code, SubscribeReasonCode::Success(_));
    let taken = [PubAckReason::Success, PubAckReason::NoMatchingSubscribers];
    match events.poll().await.map_err(explain)? {
        Event::Incoming(Packet::Publish(message)) => {
            if let Some(input) = input(message, topics) {
                drop(inputs.try_send(input));
            }
        }
        Event::Incoming(Packet::SubAck(ack)) if !ack.return_codes.iter().all(granted) => {
            bail!("it refused a subscription: let this user read wattcommons/# and homeassistant/#")
        }
        Event::Incoming(Packet::PubAck(ack)) if !taken.contains(&ack.reason) => bail!(
            "it refused a message ({:?}): let this user write wattcommons/# and homeassistant/#",
            ack.reason
        ),
        _ => {}
    }
    Ok(())
}

/// A broker that speaks only MQTT 3.1.1 answers in a form that cannot be read, or hangs up.
fn explain_connection(cause: ConnectionError) -> Error {
    use ConnectReturnCode::{RefusedProtocolVersion, UnsupportedProtocolVersion};
    match cause {
        ConnectionError::ConnectionRefused(RefusedProtocolVersion | UnsupportedProtocolVersion)
        | ConnectionError::MqttState(_) => anyhow!(
            "it did not answer as a broker of MQTT 5 does ({cause}). It may speak only MQTT 3.1.1: turn version 5 on, or use Mosquitto 1.6 or later"
        ),
        other => explain(other),
    }
}

fn explain(cause: ConnectionError) -> Error {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match cause {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            anyhow!("it refused the login: check --mqtt-user and --mqtt-password-file")
        }
        cause => anyhow!("{cause}"),
    }
}

/// Returns what a message means to the driver, if anything.
fn input(message: Publish, topics: &Topics) -> Option<LinkInput> {
    let topic = String::from_utf8_lossy(&message.topic).into_owned();
    if topic == BIRTH {
        return (message.payload == ONLINE).then_some(LinkInput::Restarted);
    }
    let (device, signal) = topics.split(&topic)?;
    Some(LinkInput::Value(ReportedValue {
        device: device.to_owned(),
        signal: signal.to_owned(),
        text: message.payload.into(),
        is_replayed: message.retain,
        source: topic,
    }))
}
