//! A bus that loses, repeats, delays and reorders messages, goes down, cuts operators off, and
//! kills its users. It also keeps watch that only one operator ever writes.

use std::collections::BTreeMap;
use std::future::ready;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::StreamExt;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};
use wattcommons_bus::{
    Bus, BusError, Bytes, LocalBus, StoredMessage, Stream, StreamPosition, Subscription,
};
use wattcommons_protocol::{Receipt, Signed};

use super::chaos::{Chaos, Fault};

pub const LEASE: Duration = Duration::from_secs(10);

pub struct Network {
    chaos: Chaos,
    messages: Arc<LocalBus>,
    streams: Mutex<Arc<LocalBus>>,
    down_until: Mutex<Instant>,
    /// When each cut-off operator is reconnected, keyed by its machine's number.
    cut_until: Mutex<BTreeMap<usize, Instant>>,
    /// A `Notify` for each service. Notifying it simulates a `kill -9` of that service.
    victims: Mutex<Vec<Arc<Notify>>>,
    /// The machine that the lease names, and when it last wrote it. `None` while it is free or only claimed.
    holder: Mutex<Option<(usize, Instant)>>,
    /// Each machine that has written to the journal's stream, in turn.
    pub writers: Mutex<Vec<usize>>,
    /// Each forbidden action that an operator was seen to take.
    pub offences: Mutex<Vec<String>>,
    /// Everything that an operator has told any home, heard or not, with the operator's machine.
    pub told: Mutex<Vec<(usize, Signed<Receipt>)>>,
}

/// One service's connection. An operator's connection also holds the number of its machine.
#[derive(Clone)]
pub struct Connection(pub Arc<Network>, pub Option<usize>);

impl Network {
    pub fn new(chaos: Chaos) -> Self {
        Self {
            chaos,
            messages: Arc::default(),
            streams: Mutex::default(),
            down_until: Mutex::new(Instant::now()),
            cut_until: Mutex::default(),
            victims: Mutex::default(),
            holder: Mutex::default(),
            writers: Mutex::default(),
            offences: Mutex::default(),
            told: Mutex::default(),
        }
    }

    pub fn victim(&self) -> Arc<Notify> {
        let kill = Arc::new(Notify::new());
        self.victims.lock().unwrap().push(kill.clone());
        kill
    }

    pub fn is_cut_off(&self, machine: usize) -> bool {
        let cut = self.cut_until.lock().unwrap();
        cut.get(&machine).is_some_and(|end| Instant::now() < *end)
    }

    /// Rolls for faults. It is called on the market's traffic, so that faults fall where there is
    /// something to lose.
    fn stir(&self, machine: Option<usize>) {
        if self.chaos.strikes(Fault::Killed) {
            let victims = self.victims.lock().unwrap();
            victims[self.chaos.below(victims.len() as u64) as usize].notify_waiters();
        }
        if self.chaos.strikes(Fault::Outage) {
            *self.down_until.lock().unwrap() = Instant::now() + self.chaos.pause(15_000);
            if self.chaos.strikes(Fault::StreamsLost) {
                *self.streams.lock().unwrap() = Arc::default();
                *self.holder.lock().unwrap() = None;
            }
        }
        if let Some(machine) = machine.filter(|_| self.chaos.strikes(Fault::Partition)) {
            let end = Instant::now() + self.chaos.pause(60_000);
            self.cut_until.lock().unwrap().insert(machine, end);
        }
    }

    /// Checks a message that JetStream has stored against the rule that only one operator writes.
    fn witness(&self, machine: usize, stream: &Stream, payload: &[u8]) {
        let (mut holder, mut offences) =
            (self.holder.lock().unwrap(), self.offences.lock().unwrap());
        if stream.subject.ends_with(".lease") {
            if let Some((other, renewed)) =
                holder.filter(|it| it.0 != machine && it.1.elapsed() < LEASE)
            {
                offences.push(format!(
                    "{machine} took the lease {:?} after {other} renewed it",
                    renewed.elapsed()
                ));
            }
            let is_held = String::from_utf8_lossy(payload).contains("\"is_claim\":false");
            *holder = is_held.then(|| (machine, Instant::now()));
            return;
        }
        if let Some((other, _)) = holder.filter(|it| it.0 != machine) {
            offences.push(format!(
                "{machine} wrote to the journal's stream while {other} held the lease"
            ));
        }
        let mut writers = self.writers.lock().unwrap();
        writers.push(machine);
        writers.dedup();
    }
}

impl Connection {
    async fn jetstream(&self) -> Result<Arc<LocalBus>, BusError> {
        sleep(self.0.chaos.pause(5)).await;
        let streams = self.0.streams.lock().unwrap().clone();
        self.is_connected().then_some(streams).ok_or_else(timed_out)
    }
}

fn timed_out() -> BusError {
    BusError("timed out".into())
}

#[async_trait]
impl Bus for Connection {
    async fn publish(&self, subject: String, payload: Bytes) -> Result<(), BusError> {
        let Self(network, machine) = self;
        let (chaos, was_connected) = (&network.chaos, self.is_connected());
        if let Some(machine) = machine.filter(|_| was_connected)
            && let Some((other, _)) = network.holder.lock().unwrap().filter(|it| it.0 != machine)
            && (subject.contains(".home.") || payload.starts_with(b"{\"records\""))
        {
            let offence = format!("{machine} sent to {subject} while {other} held the lease");
            network.offences.lock().unwrap().push(offence);
        }
        if subject.contains(".home.") && was_connected {
            network
                .told
                .lock()
                .unwrap()
                .extend(machine.zip(Signed::parse(&payload).ok()));
            network.stir(*machine);
        }
        let sent = was_connected && !chaos.strikes(Fault::Lost);
        let copies = usize::from(sent) + usize::from(sent && chaos.strikes(Fault::Repeated));
        for _ in 0..copies {
            let longest_ms = if chaos.strikes(Fault::Delayed) {
                8_000
            } else {
                30
            };
            let (pause, bus) = (chaos.pause(longest_ms), network.messages.clone());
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
        let (Self(network, machine), all) =
            (self.clone(), self.0.messages.subscribe(subject).await?);
        let is_heard = move |_: &_| ready(machine.is_none_or(|it| !network.is_cut_off(it)));
        Ok(Subscription(all.0.filter(is_heard).boxed()))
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
        let stored = self
            .jetstream()
            .await?
            .append(stream, payload.clone(), after)
            .await;
        if let (Some(machine), Ok(Some(_))) = (self.1, &stored) {
            self.0.witness(machine, stream, &payload);
        }
        if self.0.chaos.strikes(Fault::AnswerLost) {
            return Err(timed_out());
        }
        stored
    }

    async fn read(
        &self,
        stream: &Stream,
        position: StreamPosition,
    ) -> Result<Option<StoredMessage>, BusError> {
        self.jetstream().await?.read(stream, position).await
    }

    fn is_connected(&self) -> bool {
        Instant::now() >= *self.0.down_until.lock().unwrap()
            && self.1.is_none_or(|it| !self.0.is_cut_off(it))
    }
}
