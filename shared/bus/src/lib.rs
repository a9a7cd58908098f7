//! NATS, and the in-process bus that stands in for it. Either may lose, repeat or reorder
//! plain messages, so the services repeat their questions and ignore repeated answers.

mod local;
mod nats;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
pub use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt};

pub use local::LocalBus;
pub use nats::{NatsBus, NatsOptions, StorageUse, check_version};

pub type SharedBus = Arc<dyn Bus>;

#[async_trait]
pub trait Bus: Send + Sync {
    /// Sends a message at most once, with no confirmation that anyone received it.
    async fn publish(&self, subject: String, payload: Bytes) -> Result<(), BusError>;

    /// Subscribes to a subject, in which `*` stands for any one token.
    async fn subscribe(&self, subject: String) -> Result<Subscription, BusError>;

    /// Creates a stream, or brings its limits up to date if it is there.
    async fn create(&self, stream: &Stream) -> Result<(), BusError>;

    /// Appends a message to a stream, and returns its sequence number once it is stored. With
    /// `after`, the message is stored only if that is the stream's last sequence number (0 for
    /// none), and the result is otherwise `None`.
    async fn append(
        &self,
        stream: &Stream,
        payload: Bytes,
        after: Option<u64>,
    ) -> Result<Option<u64>, BusError>;

    async fn read(
        &self,
        stream: &Stream,
        position: StreamPosition,
    ) -> Result<Option<StoredMessage>, BusError>;

    fn is_connected(&self) -> bool;
}

#[derive(Clone, Debug)]
pub struct Message {
    pub subject: String,
    pub payload: Bytes,
}

pub struct Subscription(pub BoxStream<'static, Message>);

/// A JetStream stream of one subject.
#[derive(Clone, Debug)]
pub struct Stream {
    pub name: String,
    pub subject: String,
    pub keep: Retention,
}

#[derive(Clone, Copy, Debug)]
pub enum Retention {
    Last,
    /// Messages are kept for this long, and the oldest go sooner if they pass this many bytes.
    For(Duration, i64),
}

#[derive(Clone, Copy, Debug)]
pub enum StreamPosition {
    /// The first message after this sequence number.
    After(u64),
    Last,
}

#[derive(Clone, Debug)]
pub struct StoredMessage {
    pub sequence: u64,
    pub payload: Bytes,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BusError(pub String);

impl Subscription {
    /// Waits for the next message. Cancelling the future loses no message.
    pub async fn next(&mut self) -> Result<Message, BusError> {
        self.0
            .next()
            .await
            .ok_or_else(|| BusError("the connection to the bus has closed".into()))
    }

    /// Waits for a message, and returns it with those that have already arrived, up to `most` in
    /// all. Cancelling the future loses no message.
    pub async fn next_batch(&mut self, most: usize) -> Result<Vec<Message>, BusError> {
        let mut batch = vec![self.next().await?];
        let mut ready = || {
            tokio::task::unconstrained(self.0.next())
                .now_or_never()
                .flatten()
        };
        batch.extend(std::iter::from_fn(&mut ready).take(most - 1));
        Ok(batch)
    }
}
