//! The bus on a NATS server, with streams in JetStream.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use async_nats::jetstream::context::{GetStreamErrorKind, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, RawMessageErrorKind};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Client, ConnectOptions, Event, ServerAddr};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::StreamExt;
use tracing::{debug, error, warn};

use crate::{
    Bus, BusError, Message, Retention, StoredMessage, Stream, StreamPosition, Subscription,
};

/// The oldest supported version of the NATS server. It is the first with `sync_interval`, without
/// which JetStream can lose what it has acknowledged.
const OLDEST_SERVER: (i64, i64) = (2, 10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
/// The time between pings. Two pings without an answer end the connection.
const PING: Duration = Duration::from_secs(5);
/// The size limit of a stream that keeps one message.
const LAST_BYTES: i64 = 64 << 10;

pub struct NatsBus {
    client: Client,
    jetstream: jetstream::Context,
    replicas: Option<usize>,
}

/// How much of JetStream's disk a stream takes.
pub struct StorageUse {
    pub bytes: u64,
    pub limit_bytes: Option<u64>,
}

/// The settings for a connection to NATS. They hold secrets, so the type does not implement
/// `Debug`.
#[derive(Clone, Default)]
pub struct NatsOptions {
    /// The address of one server, or several addresses separated by commas.
    pub url: String,
    /// The file of the only certificate authority to trust. Setting it makes TLS required.
    pub ca_file: Option<PathBuf>,
    /// The secret NKey to log in with.
    pub seed: Option<String>,
    pub inbox_prefix: Option<String>,
    /// How many servers keep each stream that this connection creates. With `None`, a stream that is
    /// there keeps its number.
    pub replicas: Option<usize>,
}

impl NatsOptions {
    /// Checks that the addresses can be parsed, since no retry would mend one that cannot.
    pub fn check(&self) -> Result<(), BusError> {
        self.servers().map(drop)
    }

    fn servers(&self) -> Result<Vec<ServerAddr>, BusError> {
        let servers = self.url.split(',').map(|url| url.trim().parse());
        // The address may hold a password, so the error does not quote it.
        servers.collect::<Result<_, _>>().map_err(|_| {
            BusError(
                "the NATS address is not valid: write it as nats://HOST:PORT or tls://HOST:PORT"
                    .into(),
            )
        })
    }
}

impl NatsBus {
    /// Connects to NATS, and fails if no server answers now. Once connected, the bus reconnects for
    /// ever.
    pub async fn connect(options: &NatsOptions) -> Result<Self, BusError> {
        let servers = options.servers()?;
        let names: Vec<String> = servers
            .iter()
            .map(|server| format!("{}:{}", server.host(), server.port()))
            .collect();
        let names = names.join(", ");

        let mut settings = ConnectOptions::new()
            .ping_interval(PING)
            .max_reconnects(None)
            .ignore_discovered_servers();
        let failure = std::sync::Mutex::default();
        settings = settings.event_callback(move |event| {
            log(event, &failure);
            async {}
        });
        match (servers[0].username(), servers[0].password(), &options.seed) {
            (Some(user), Some(password), _) => {
                settings = settings.user_and_password(user.into(), password.into())
            }
            (Some(token), None, _) => settings = settings.token(token.into()),
            (None, _, Some(seed)) => settings = settings.nkey(seed.clone()),
            (None, _, None) => {}
        }
        if let Some(file) = &options.ca_file {
            settings = settings
                .add_root_certificates(file.clone())
                .require_tls(true);
        }
        if let Some(prefix) = &options.inbox_prefix {
            settings = settings.custom_inbox_prefix(prefix);
        }
        let client = settings
            .connect(servers)
            .await
            .map_err(failed(format!("cannot connect to NATS at {names}")))?;
        check_version(&client.server_info().version)
            .map_err(|problem| BusError(format!("the NATS server at {names} {problem}")))?;
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(REQUEST_TIMEOUT);
        Ok(Self {
            client,
            jetstream,
            replicas: options.replicas,
        })
    }

    /// Returns `None` if there is no stream of this name.
    pub async fn storage_use(&self, stream: &str) -> Result<Option<StorageUse>, BusError> {
        match self.jetstream.get_stream(stream).await {
            Ok(found) => Ok(Some(StorageUse {
                bytes: found.cached_info().state.bytes,
                limit_bytes: found.cached_info().config.max_bytes.try_into().ok(),
            })),
            Err(error) => match error.kind() {
                GetStreamErrorKind::JetStream(cause)
                    if cause.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    Ok(None)
                }
                _ => Err(failed(format!("cannot look at the stream {stream}"))(error)),
            },
        }
    }
}

#[async_trait]
impl Bus for NatsBus {
    async fn publish(&self, subject: String, payload: Bytes) -> Result<(), BusError> {
        // Without a connection the client's queue would fill and then block, so the message is
        // dropped. That is safe because senders repeat their messages.
        if self.is_connected()
            && let Ok(sent) =
                tokio::time::timeout(REQUEST_TIMEOUT, self.client.publish(subject, payload)).await
        {
            sent.map_err(failed("cannot publish to NATS".into()))?;
        }
        Ok(())
    }

    async fn subscribe(&self, subject: String) -> Result<Subscription, BusError> {
        let subscriber = self
            .client
            .subscribe(subject)
            .await
            .map_err(failed("cannot subscribe on NATS".into()))?;
        let messages = subscriber.map(|message| Message {
            subject: message.subject.to_string(),
            payload: message.payload,
        });
        Ok(Subscription(messages.boxed()))
    }

    async fn create(&self, stream: &Stream) -> Result<(), BusError> {
        let mut wanted = Config {
            name: stream.name.clone(),
            subjects: vec![stream.subject.clone()],
            num_replicas: self.replicas.unwrap_or(1),
            max_bytes: LAST_BYTES,
            ..Config::default()
        };
        match stream.keep {
            Retention::Last => wanted.max_messages_per_subject = 1,
            Retention::For(age, bytes) => (wanted.max_age, wanted.max_bytes) = (age, bytes),
        }
        let context = format!(
            "cannot create the stream {} (is JetStream on, with room to spare? Start nats-server with -js)",
            stream.name
        );
        let (max_bytes, found) = (
            wanted.max_bytes,
            self.jetstream.get_or_create_stream(wanted).await,
        );
        let found = found.map_err(failed(context))?.cached_info().config.clone();
        let updated = Config {
            max_bytes,
            num_replicas: self.replicas.unwrap_or(found.num_replicas),
            ..found.clone()
        };
        // An account file of the first release permits no update, and its stream still works.
        if updated != found
            && let Err(cause) = self.jetstream.update_stream(updated).await
        {
            warn!(
                stream = stream.name,
                replicas = found.num_replicas,
                "the stream keeps its old size limit and replicas: {cause}. Write NATS's account again, and restart the operator"
            );
        }
        Ok(())
    }

    async fn append(
        &self,
        stream: &Stream,
        payload: Bytes,
        after: Option<u64>,
    ) -> Result<Option<u64>, BusError> {
        let mut message = PublishMessage::build().payload(payload);
        if let Some(sequence) = after {
            message = message.expected_last_subject_sequence(sequence);
        }
        match async {
            self.jetstream
                .send_publish(stream.subject.clone(), message)
                .await?
                .await
        }
        .await
        {
            Ok(stored) => Ok(Some(stored.sequence)),
            Err(error) if error.kind() == PublishErrorKind::WrongLastSequence => Ok(None),
            Err(error) => Err(failed(format!(
                "cannot append to the stream {}",
                stream.name
            ))(error)),
        }
    }

    async fn read(
        &self,
        stream: &Stream,
        position: StreamPosition,
    ) -> Result<Option<StoredMessage>, BusError> {
        let context = || format!("cannot read the stream {}", stream.name);
        let handle = self
            .jetstream
            .get_stream_no_info(&stream.name)
            .await
            .map_err(failed(context()))?;
        let message = match position {
            StreamPosition::After(sequence) => {
                handle
                    .get_first_raw_message_by_subject(&stream.subject, sequence + 1)
                    .await
            }
            StreamPosition::Last => {
                handle
                    .get_last_raw_message_by_subject(&stream.subject)
                    .await
            }
        };
        match message {
            Ok(message) => Ok(Some(StoredMessage {
                sequence: message.sequence,
                payload: message.payload,
            })),
            Err(error) => match error.kind() {
                RawMessageErrorKind::NoMessageFound => Ok(None),
                RawMessageErrorKind::JetStream(cause)
                    if cause.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    Ok(None)
                }
                _ => Err(failed(context())(error)),
            },
        }
    }

    fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }
}

/// Fails if a server of this version is too old. The error follows the words "the NATS server".
pub fn check_version(version: &str) -> Result<(), String> {
    let mut numbers = version
        .split(['.', '-'])
        .map(|number| number.parse::<i64>().unwrap_or(0));
    let (major, minor) = OLDEST_SERVER;
    if (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)) < OLDEST_SERVER {
        return Err(format!(
            "is version {version}, which is too old: use {major}.{minor} or later"
        ));
    }
    Ok(())
}

fn failed<E: Error>(context: String) -> impl FnOnce(E) -> BusError {
    move |cause| BusError(format!("{context}: {cause}"))
}

/// Logs an event of the connection. This log is the only sign that the server has denied a publish.
/// `failure` holds why the last attempt to connect failed, so that each cause is logged once.
fn log(event: Event, failure: &std::sync::Mutex<String>) {
    let mut last = failure
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner);
    match event {
        Event::ClientError(cause) if *last != cause.to_string() => {
            *last = cause.to_string();
            warn!(%cause, "cannot reach NATS. Trying again");
        }
        Event::Connected => last.clear(),
        Event::ServerError(cause) => error!(%cause, "NATS refused a request"),
        Event::Disconnected | Event::SlowConsumer(_) | Event::LameDuckMode => warn!(%event, "NATS"),
        _ => debug!(%event, "NATS"),
    }
}

#[cfg(test)]
mod tests {
    use super::check_version;

    #[test]
    fn an_old_server_is_refused_by_name() {
        assert!(check_version("2.9.10").unwrap_err().contains("2.9.10"));
        assert_eq!(
            (check_version("2.10.0"), check_version("3.0.0-beta")),
            (Ok(()), Ok(()))
        );
    }
}
