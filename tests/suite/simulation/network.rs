//! A bus that loses, repeats, delays and reorders messages, goes down, and kills its users.

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};
use wattcommons_bus::{
    Bus, BusError, Bytes, Keep, LocalBus, Position, Stored, Stream, Subscription,
};
use wattcommons_protocol::{Receipt, Signed, Subjects};

use super::chaos::{Chaos, Fault};
use super::town::NAME;

pub struct Network {
    chaos: Chaos,
    messages: Arc<LocalBus>,
    streams: Mutex<Arc<LocalBus>>,
    down_until: Mutex<Instant>,
    /// One for each service. A notification is its `kill -9`.
    victims: Mutex<Vec<Arc<Notify>>>,
    /// Everything that the operator has told any home, heard or not.
    pub told: Mutex<Vec<Signed<Receipt>>>,
}

impl Network {
    pub fn new(chaos: Chaos) -> Self {
        Self {
            chaos,
            messages: Arc::default(),
            streams: Mutex::default(),
            down_until: Mutex::new(Instant::now()),
            victims: Mutex::default(),
            told: Mutex::default(),
        }
    }

    pub fn victim(&self) -> Arc<Notify> {
        let kill = Arc::new(Notify::new());
        self.victims.lock().unwrap().push(kill.clone());
        kill
    }

    pub async fn has_published(&self) -> bool {
        let subjects = Subjects::new(NAME);
        let journal = Stream {
            name: subjects.journal_stream(),
            subject: subjects.journal(),
            keep: Keep::Last,
        };
        matches!(self.read(&journal, Position::Last).await, Ok(Some(_)))
    }

    /// Faults follow the market's traffic, so that they fall where there is something to lose.
    fn stir(&self) {
        if self.chaos.strikes(Fault::Killed) {
            let victims = self.victims.lock().unwrap();
            victims[self.chaos.below(victims.len() as u64) as usize].notify_waiters();
        }
        if self.chaos.strikes(Fault::Outage) {
            *self.down_until.lock().unwrap() = Instant::now() + self.chaos.pause(15_000);
            if self.chaos.strikes(Fault::StreamsLost) {
                *self.streams.lock().unwrap() = Arc::default();
            }
        }
    }

    async fn jetstream(&self) -> Result<Arc<LocalBus>, BusError> {
        sleep(self.chaos.pause(5)).await;
        let streams = self.streams.lock().unwrap().clone();
        self.is_connected().then_some(streams).ok_or_else(timed_out)
    }
}

fn timed_out() -> BusError {
    BusError("timed out".into())
}

#[async_trait]
impl Bus for Network {
    async fn publish(&self, subject: String, payload: Bytes) -> Result<(), BusError> {
        if subject.contains(".home.") {
            self.told.lock().unwrap().extend(Signed::parse(&payload));
            self.stir();
        }
        let sent = self.is_connected() && !self.chaos.strikes(Fault::Lost);
        let copies = usize::from(sent) + usize::from(sent && self.chaos.strikes(Fault::Repeated));
        for _ in 0..copies {
            let longest_ms = if self.chaos.strikes(Fault::Delayed) {
                8_000
            } else {
                30
            };
            let (pause, bus) = (self.chaos.pause(longest_ms), self.messages.clone());
            let (subject, payload) = (subject.clone(), payload.clone());
            tokio::spawn(async move {
                sleep(pause).await;
                bus.publish(subject, payload).await
            });
        }
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn subscribe(&self, subject: String) -> Result<Subscription, BusError> {
        self.messages.subscribe(subject).await
    }

    async fn create(&self, stream: &Stream) -> Result<(), BusError> {
        self.jetstream().await?.create(stream).await
    }

    async fn append(
        &self,
        stream: &Stream,
        payload: Bytes,
        after: Option<u64>,
    ) -> Result<Option<u64>, BusError> {
        let stored = self.jetstream().await?.append(stream, payload, after).await;
        if self.chaos.strikes(Fault::AnswerLost) {
            return Err(timed_out());
        }
        stored
    }

    async fn read(&self, stream: &Stream, position: Position) -> Result<Option<Stored>, BusError> {
        self.jetstream().await?.read(stream, position).await
    }

    fn is_connected(&self) -> bool {
        Instant::now() >= *self.down_until.lock().unwrap()
    }
}
