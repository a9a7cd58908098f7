//! The bus inside one process. It carries the same bytes as NATS would.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use crate::{
    Bus, BusError, Message, Retention, StoredMessage, Stream, StreamPosition, Subscription,
};

/// The most messages that wait for one subscriber. As on NATS, a subscriber that falls further
/// behind loses messages.
const QUEUE: usize = 65_536;
/// The most messages and bytes that a stream keeps. Older ones are dropped, and a reader that needs them asks
/// their writer.
const STREAM_MESSAGES: usize = 256;
const STREAM_BYTES: usize = 8 << 20;

#[derive(Default)]
pub struct LocalBus(Mutex<LocalBusState>);

#[derive(Default)]
struct LocalBusState {
    subscribers: Vec<(String, mpsc::Sender<Message>)>,
    streams: BTreeMap<String, VecDeque<StoredMessage>>,
}

impl LocalBus {
    fn state(&self) -> MutexGuard<'_, LocalBusState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[async_trait]
impl Bus for LocalBus {
    async fn publish(&self, subject: String, payload: Bytes) -> Result<(), BusError> {
        let message = Message { subject, payload };
        for (_, queue) in self
            .state()
            .subscribers
            .iter()
            .filter(|(pattern, _)| matches(pattern, &message.subject))
        {
            let _ = queue.try_send(message.clone());
        }
        Ok(())
    }

    async fn subscribe(&self, subject: String) -> Result<Subscription, BusError> {
        let (queue, mut messages) = mpsc::channel(QUEUE);
        let mut state = self.state();
        state.subscribers.retain(|(_, queue)| !queue.is_closed());
        state.subscribers.push((subject, queue));
        Ok(Subscription(
            stream::poll_fn(move |context| messages.poll_recv(context)).boxed(),
        ))
    }

    async fn create(&self, stream: &Stream) -> Result<(), BusError> {
        self.state().streams.entry(stream.name.clone()).or_default();
        Ok(())
    }

    async fn append(
        &self,
        stream: &Stream,
        payload: Bytes,
        after: Option<u64>,
    ) -> Result<Option<u64>, BusError> {
        let mut state = self.state();
        let messages = state
            .streams
            .get_mut(&stream.name)
            .ok_or_else(|| BusError(format!("there is no stream {}", stream.name)))?;
        let last = messages.back().map_or(0, |message| message.sequence);
        if after.is_some_and(|after| after != last) {
            return Ok(None);
        }
        if matches!(stream.keep, Retention::Last) || messages.len() == STREAM_MESSAGES {
            messages.pop_front();
        }
        while messages.iter().map(|it| it.payload.len()).sum::<usize>() > STREAM_BYTES {
            messages.pop_front();
        }
        messages.push_back(StoredMessage {
            sequence: last + 1,
            payload,
        });
        Ok(Some(last + 1))
    }

    async fn read(
        &self,
        stream: &Stream,
        position: StreamPosition,
    ) -> Result<Option<StoredMessage>, BusError> {
        let state = self.state();
        let mut messages = state.streams.get(&stream.name).into_iter().flatten();
        let found = match position {
            StreamPosition::After(sequence) => messages.find(|message| message.sequence > sequence),
            StreamPosition::Last => messages.next_back(),
        };
        Ok(found.cloned())
    }

    fn is_connected(&self) -> bool {
        true
    }
}

fn matches(pattern: &str, subject: &str) -> bool {
    let mut tokens = subject.split('.');
    pattern.split('.').all(|wanted| {
        tokens
            .next()
            .is_some_and(|token| wanted == "*" || wanted == token)
    }) && tokens.next().is_none()
}
