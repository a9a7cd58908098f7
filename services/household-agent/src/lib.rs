//! The household agent: plans its homes' devices in private, and signs what it tells the operator.
//! One agent can host many homes. A [`Driver`] carries out one home's plans over a [`DeviceLink`].

mod api;
mod at_home;
mod controller;
mod departures;
mod direct;
mod driver;
mod equipment;
mod history;
mod hosted_home;
mod link;
mod live;
mod memory;
mod metrics;
mod mqtt;
mod needs;
mod outbox;
mod rooms;
mod stepped;
mod trading;
mod trouble;
mod warnings;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rayon::prelude::*;
use tokio::sync::watch;
use tokio::time::timeout;
use wattcommons_bus::{Message, SharedBus, Subscription};
use wattcommons_devices::{Home, Solver};
use wattcommons_journal::Store;
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::{Keyring, Signer, Subjects};
use wattcommons_runtime::blocking;

pub use at_home::{AtHome, read_time};
pub use direct::{DirectLink, EntityState, Evcc, EvccState, HomeAssistant, HomeAssistantSession};
pub use driver::{Driver, ReadEquipment};
pub use equipment::Equipment;
pub use history::HistoryReceiver;
use hosted_home::HostedHome;
pub use link::{
    CommandOutput, Connection, DeviceLink, LinkInput, ReportedValue, Trouble, TroubleKind,
};
pub use live::{LiveEnd, LiveLink, live_channel};
pub use memory::{AgentStore, AnnouncedWeather, PlannedDay};
pub use metrics::AgentMetrics;
pub use mqtt::Broker;
use outbox::Outbox;
pub use rooms::fit_in_words;
pub use stepped::SteppedAgent;
pub use trading::Menu;

/// The most questions that are answered with a single sync to disk.
const BATCH: usize = 512;
/// After this long without a message, a home with an unfinished day asks the operator how it ended.
/// The pause then doubles.
const QUIET: Duration = Duration::from_secs(1);
const LONGEST_QUIET: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct AgentConfig {
    pub community: String,
    /// The operator's keys. A notice is accepted under the present key, or under the previous one,
    /// since a handover may still be pending.
    pub operator: Keyring,
    pub solver: Solver,
    pub homes: Arc<dyn Homes>,
    pub metrics: AgentMetrics,
}

/// Where homes' private descriptions come from.
pub trait Homes: Send + Sync {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home>;

    /// Returns the home for a day whose weather the operator has announced.
    fn home_in_weather(&self, id: &HouseholdId, day: &Day, _: &AnnouncedWeather) -> Result<Home> {
        self.home(id, day)
    }
}

pub struct Agent {
    config: AgentConfig,
    memory: AgentStore,
    bus: SharedBus,
    subjects: Subjects,
    inbox: Subscription,
    /// The hosted homes, keyed by the subject on which each receives its questions.
    homes: HashMap<String, Box<HostedHome>>,
    unfinished: watch::Sender<usize>,
}

impl Agent {
    pub async fn start(
        config: AgentConfig,
        signers: BTreeMap<HouseholdId, Signer>,
        store: Store,
        bus: SharedBus,
    ) -> Result<Self> {
        let subjects = Subjects::new(&config.community);
        let only = signers.keys().next().filter(|_| signers.len() == 1);
        let inbox = bus.subscribe(subjects.to_home(only)).await?;
        let memory = AgentStore::new(store);
        let wake = |(id, signer)| {
            Ok((
                subjects.to_home(Some(&id)),
                Box::new(HostedHome::load(id, signer, &memory)?),
            ))
        };
        let homes = blocking(|| {
            signers
                .into_iter()
                .map(wake)
                .collect::<Result<HashMap<_, _>>>()
        })?;
        config.metrics.homes.add(homes.len() as f64);
        let agent = Self {
            config,
            memory,
            bus,
            subjects,
            inbox,
            homes,
            unfinished: watch::Sender::default(),
        };
        agent.count_unfinished();
        Ok(agent)
    }

    /// How many homes have declared for a day, or bid in a trade, and not yet heard how it ended.
    pub fn unfinished(&self) -> watch::Receiver<usize> {
        self.unfinished.subscribe()
    }

    /// Runs until the disk or the bus fails for good.
    pub async fn run(mut self) -> Result<()> {
        let mut quiet = QUIET;
        loop {
            let outbox = match timeout(quiet, self.inbox.next_batch(BATCH)).await {
                Ok(messages) => {
                    quiet = QUIET;
                    blocking(|| self.answer(messages?))?
                }
                Err(_) => {
                    quiet = (quiet * 2).min(LONGEST_QUIET);
                    let mut outbox = Outbox::default();
                    for home in self.homes.values() {
                        home.hello(&self.config, &mut outbox);
                    }
                    outbox
                }
            };
            // A plan is on disk before the operator can accept it.
            if !outbox.writes.is_empty() {
                blocking(|| {
                    self.config
                        .metrics
                        .sync_seconds
                        .observe_closure_duration(|| self.memory.commit(outbox.writes))
                })?;
                self.count_unfinished();
            }
            let subjects = &self.subjects;
            for reply in outbox.replies {
                let subject = subjects.from_home(Some(&reply.household));
                self.bus.publish(subject, reply.to_bytes().into()).await?;
            }
            for bid in outbox.bids {
                let subject = subjects.from_party(&bid.party);
                self.bus.publish(subject, bid.to_bytes().into()).await?;
            }
        }
    }

    /// Answers each home's questions in order, and different homes side by side.
    fn answer(&mut self, messages: Vec<Message>) -> Result<Outbox> {
        let mut by_home: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for message in messages {
            by_home
                .entry(message.subject)
                .or_default()
                .push(message.payload);
        }
        let asked = by_home
            .into_iter()
            .filter_map(|(subject, payloads)| Some((self.homes.remove_entry(&subject)?, payloads)));
        let mut asked: Vec<_> = asked.collect();
        let (config, memory) = (&self.config, &self.memory);
        let outboxes = asked
            .par_iter_mut()
            .with_max_len(1)
            .map(|((_, home), payloads)| {
                let mut outbox = Outbox::default();
                payloads
                    .iter()
                    .try_for_each(|payload| home.hear(payload, config, memory, &mut outbox))?;
                Ok(outbox)
            });
        let outboxes: Result<Vec<Outbox>> = outboxes.collect();
        self.homes.extend(asked.into_iter().map(|(entry, _)| entry));
        let mut all = Outbox::default();
        for outbox in outboxes? {
            all.replies.extend(outbox.replies);
            all.bids.extend(outbox.bids);
            all.writes.extend(outbox.writes);
        }
        Ok(all)
    }

    fn count_unfinished(&self) {
        self.unfinished
            .send_replace(self.homes.values().filter(|home| home.is_waiting()).count());
    }
}
