//! Drives one home's devices over MQTT. It needs nothing of NATS: plans reach it through the store.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use jiff::{RoundMode, SignedDuration, TimestampRound, Unit};
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};
use wattcommons_model::HouseholdId;
use wattcommons_runtime::{Metrics, WallClock, blocking};

use crate::metrics::DriverMetrics;
use crate::mqtt::{BIRTH, Heard, Link, ONLINE, Topics};
use crate::panel::Panel;
use crate::{Broker, Equipment, Memory};

const CONNECT_AGAIN: Duration = Duration::from_secs(2);
/// How long to wait after connecting, so that retained sensor values arrive before the first
/// decision and a restart switches nothing.
const SETTLE: Duration = Duration::from_secs(1);
/// The shortest and the longest pause between decisions. Within these limits, the driver also
/// decides on each minute of a sped-up clock.
const TICK: (Duration, Duration) = (Duration::from_millis(10), Duration::from_secs(1));
const REREAD: Duration = Duration::from_secs(5);
/// States are repeated this often, to show that the rules still run.
const REPEAT: Duration = Duration::from_secs(60);
const MOST_PROBLEMS: usize = 256;

/// Reads the home's file as it is now.
pub type Describe = Box<dyn Fn() -> Result<Equipment> + Send + Sync>;

pub struct Driver {
    broker: Broker,
    topics: Topics,
    describe: Describe,
    panel: Panel,
    clock: WallClock,
    metrics: DriverMetrics,
    /// The last problem logged for each subject, so that a lasting fault is logged only once.
    problems: HashMap<String, String>,
}

impl Driver {
    pub fn new(
        broker: Broker,
        (community, home): (&str, HouseholdId),
        describe: Describe,
        memory: Memory,
        clock: WallClock,
        metrics: &Metrics,
    ) -> Result<Self> {
        // A change from the at-home page counts as an edit of the file.
        let (id, changed) = (home.clone(), memory.clone());
        let describe: Describe = Box::new(move || {
            let mut equipment = describe()?;
            changed.changes(&id)?.apply(&mut equipment.devices, None);
            Ok(equipment)
        });
        Ok(Self {
            topics: Topics::new(community, &home),
            panel: Panel::new(home, memory, describe()?, clock.now())?,
            metrics: DriverMetrics::new(metrics),
            problems: HashMap::new(),
            broker,
            describe,
            clock,
        })
    }

    /// Drives the devices for ever, reconnecting as needed. When the future is dropped, the broker
    /// publishes the MQTT last will, as it does after a crash.
    pub async fn run(mut self) -> Result<()> {
        loop {
            let lost = match self.broker.connect(&self.topics).await {
                Ok((link, traffic)) => tokio::select! {
                    cause = traffic => Err(cause),
                    ended = self.serve(link) => ended,
                },
                Err(cause) => Err(cause),
            };
            self.metrics.connected.set(0.0);
            self.note("no devices are driven until the MQTT broker is back", lost);
            sleep(CONNECT_AGAIN).await;
        }
    }

    async fn serve(&mut self, mut link: Link) -> Result<()> {
        sleep(SETTLE).await;
        info!(topics = self.topics.base(), "connected to the MQTT broker");
        self.problems.clear();
        self.metrics.connected.set(1.0);
        self.panel.resume();
        let (mut reread, mut repeated) = (Instant::now(), Instant::now());
        let (mut said, mut announce, mut first) = (HashMap::new(), true, None);
        loop {
            let waiting = std::iter::from_fn(|| link.inbox.try_recv().ok());
            for heard in first.take().into_iter().chain(waiting) {
                announce |= heard.topic == BIRTH && heard.payload == ONLINE.as_bytes();
                self.hear(&heard);
            }
            if reread.elapsed() >= REREAD {
                reread = Instant::now();
                announce |= blocking(|| self.reread());
            }
            blocking(|| self.decide());
            if announce {
                self.announce(&link).await?;
            }
            if announce || repeated.elapsed() >= REPEAT {
                (said, repeated) = (HashMap::new(), Instant::now());
            }
            for (name, state) in self.panel.states() {
                let (topic, payload) = self.topics.state(name, state);
                if said.insert(topic.clone(), payload.clone()).as_ref() != Some(&payload) {
                    link.publish(topic, payload).await?;
                }
            }
            // `online` is published after the states, so that nobody acts on a retained state from
            // an earlier run.
            if std::mem::take(&mut announce) {
                link.publish(self.topics.status(), ONLINE).await?;
            }
            first = timeout(self.pause(), link.inbox.recv())
                .await
                .unwrap_or(None);
        }
    }

    fn hear(&mut self, heard: &Heard) {
        let Some(place) = self.topics.split(&heard.topic) else {
            return;
        };
        let now = self.clock.now();
        let used = self.panel.hear(place, &heard.payload, heard.replayed, now);
        self.metrics.ignored.inc_by(used.is_err().into());
        let subject = format!("ignored a message on {:?}", heard.topic);
        self.note(&subject, used.map_err(anyhow::Error::msg));
    }

    /// Reads the home's file again, and returns whether the devices have changed.
    fn reread(&mut self) -> bool {
        let now = self.clock.now();
        let refitted = (self.describe)().and_then(|it| self.panel.refit(it, now));
        let changed = matches!(refitted, Ok(true));
        self.note("the devices stay as last read", refitted.map(drop));
        changed
    }

    /// Decides for every device. Errors are only logged, so that a failing disk loses the plan and
    /// the saved states but does not stop the heating.
    fn decide(&mut self) {
        let now = self.clock.now();
        let followed = self.panel.follow(now);
        self.note("the devices run without a plan", followed);
        match self.panel.replan(now) {
            Ok(replanned) => self.metrics.replans.inc_by(replanned.into()),
            Err(cause) => self.note("replanning failed", Err(cause)),
        }
        let missing = self.panel.step(now);
        self.metrics.missing_sensors.set(missing as f64);
        if let Err(cause) = self.panel.save(now) {
            self.note("overrides may not outlast a restart", Err(cause));
        }
    }

    async fn announce(&mut self, link: &Link) -> Result<()> {
        for name in self.panel.prune() {
            for topic in self.topics.retained(&name) {
                link.publish(topic, "").await?;
            }
        }
        for name in self.panel.states().keys() {
            for (topic, config) in self.topics.discovery(name) {
                link.publish(topic, config).await?;
            }
        }
        Ok(())
    }

    fn pause(&self) -> Duration {
        let (now, minute) = (self.clock.now(), SignedDuration::from_mins(1));
        let down = TimestampRound::new().smallest(Unit::Minute);
        let next = now.round(down.mode(RoundMode::Floor));
        let next = next.and_then(|it| it.checked_add(minute)).unwrap_or(now);
        self.clock.until(next).clamp(TICK.0, TICK.1)
    }

    fn note(&mut self, subject: &str, result: Result<()>) {
        let Err(cause) = result else {
            self.problems.remove(subject);
            return;
        };
        if self.problems.len() >= MOST_PROBLEMS {
            self.problems.clear();
        }
        let problem = format!("{cause:#}");
        if self.problems.insert(subject.to_owned(), problem.clone()) != Some(problem) {
            warn!("{subject}: {cause:#}");
        }
    }
}
