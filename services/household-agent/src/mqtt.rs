//! The connection to the home's own MQTT broker.

mod topics;

use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{
    ConnectReturnCode, LastWill, Packet, PubAckReason, SubscribeReasonCode,
};
use rumqttc::v5::{AsyncClient, ConnectionError, Event, EventLoop, MqttOptions};
use rumqttc::{TlsConfiguration, Transport};
use tokio::sync::mpsc;
use url::Url;

use topics::OFFLINE;
pub(crate) use topics::{BIRTH, ONLINE, Topics};

/// The MQTT keep-alive. The broker publishes the last will after one and a half times this much
/// silence.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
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

pub(crate) struct Link {
    client: AsyncClient,
    pub inbox: mpsc::Receiver<Heard>,
}

pub(crate) struct Heard {
    pub topic: String,
    pub payload: Vec<u8>,
    /// Whether this is a retained message from before the subscription, and so of unknown age.
    pub replayed: bool,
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

    /// Connects and subscribes. The future carries the traffic, and ends with the reason for the loss.
    /// Each connection has its own client, so that no old command is sent late.
    pub(crate) async fn connect(
        &self,
        topics: &Topics,
    ) -> Result<(Link, impl Future<Output = Error> + use<>)> {
        let mut options = MqttOptions::new(topics.node(), &self.host, self.port);
        let will = LastWill::new(topics.status(), OFFLINE, QoS::AtLeastOnce, true, None);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(Some(PACKET_BYTES))
            .set_last_will(will);
        if let Some((user, password)) = &self.login {
            options.set_credentials(user, password);
        }
        if let Some(ca) = self.ca.clone() {
            options.set_transport(Transport::Tls(TlsConfiguration::Simple {
                ca,
                alpn: None,
                client_auth: None,
            }));
        }
        let (client, mut events) = AsyncClient::new(options, QUEUE);
        events.poll().await.map_err(explain)?;
        for filter in topics.filters() {
            client.subscribe(filter, QoS::AtMostOnce).await?;
        }
        let (sender, inbox) = mpsc::channel(QUEUE);
        let traffic = async move {
            loop {
                if let Err(cause) = carry(&mut events, &sender).await {
                    return cause;
                }
            }
        };
        Ok((Link { client, inbox }, traffic))
    }
}

impl Link {
    /// Publishes a message. Every message from the agent is retained.
    pub async fn publish(&self, topic: String, payload: impl Into<String>) -> Result<()> {
        let sent = self
            .client
            .publish(topic, QoS::AtLeastOnce, true, payload.into());
        Ok(sent.await?)
    }
}

async fn carry(events: &mut EventLoop, inbox: &mpsc::Sender<Heard>) -> Result<()> {
    let granted = |code: &SubscribeReasonCode| matches!(code, SubscribeReasonCode::Success(_));
    let taken = [PubAckReason::Success, PubAckReason::NoMatchingSubscribers];
    match events.poll().await.map_err(explain)? {
        Event::Incoming(Packet::Publish(message)) => drop(inbox.try_send(Heard {
            topic: String::from_utf8_lossy(&message.topic).into_owned(),
            payload: message.payload.into(),
            replayed: message.retain,
        })),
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

fn explain(cause: ConnectionError) -> Error {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match cause {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            anyhow!("it refused the login: check --mqtt-user and --mqtt-password-file")
        }
        cause => anyhow!("{cause}"),
    }
}
