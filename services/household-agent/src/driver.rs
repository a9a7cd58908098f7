//! Drives one home's devices over a link. The driver needs nothing of NATS, because plans reach it
//! through the agent's store.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use anyhow::Result;
use jiff::{RoundMode, SignedDuration, Timestamp, TimestampRound, Unit};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;
use wattcommons_model::HouseholdId;
use wattcommons_runtime::{Metrics, WallClock, blocking};

use crate::controller::DeviceController;
use crate::link::{
    CommandOutput, Connection, DeviceLink, LinkInput, ReportedValue, pause_before_retry,
};
use crate::metrics::DriverMetrics;
use crate::warnings::MemberWarning;
use crate::{AgentStore, Equipment, LiveEnd};

/// How long to wait after connecting, so that retained sensor values arrive before the first
/// decision and a restart switches nothing.
const SETTLE: Duration = Duration::from_secs(1);
/// The shortest and the longest pause between decisions. Within these limits, the driver also
/// decides on each minute of a sped-up clock.
const TICK: (Duration, Duration) = (Duration::from_millis(10), Duration::from_secs(1));
const REREAD: Duration = Duration::from_secs(5);
const MOST_PROBLEMS: usize = 256;

/// Reads the home's file as it is now.
pub type ReadEquipment = Box<dyn Fn() -> Result<Equipment> + Send + Sync>;

pub struct Driver {
    link: Box<dyn DeviceLink>,
    describe: ReadEquipment,
    controller: DeviceController,
    clock: WallClock,
    metrics: DriverMetrics,
    /// The last problem logged for each subject, so that a lasting fault is logged only once.
    problems: HashMap<String, String>,
    /// The subjects of the member's warnings that have been logged and still hold.
    warned: BTreeSet<(Option<String>, String)>,
    /// The time of the last decision, by the wall clock and by one that is never set.
    decided: (Timestamp, Instant),
}

impl Driver {
    pub fn new(
        link: Box<dyn DeviceLink>,
        home: HouseholdId,
        describe: ReadEquipment,
        memory: AgentStore,
        clock: WallClock,
        metrics: &Metrics,
    ) -> Result<Self> {
        // A change from the at-home page counts as an edit of the file.
        let (id, changed) = (home.clone(), memory.clone());
        let describe: ReadEquipment = Box::new(move || {
            let mut equipment = describe()?;
            changed
                .changes(&id)?
                .apply(&mut equipment.devices, &equipment.labels, None);
            Ok(equipment)
        });
        Ok(Self {
            controller: DeviceController::new(home, memory, describe()?, clock.now())?,
            metrics: DriverMetrics::new(metrics),
            problems: HashMap::new(),
            warned: BTreeSet::new(),
            decided: (clock.now(), Instant::now()),
            link,
            describe,
            clock,
        })
    }

    /// Lets the driver report to the operator, and hear the community's outlook, on days of sharing.
    pub fn report_through(&mut self, live: LiveEnd) {
        self.controller.live = live;
    }

    /// Drives the devices for ever, and connects again after each loss. Dropping the future drops
    /// the connection, so the other end sees the same as after a crash.
    pub async fn run(mut self) -> Result<()> {
        let away = format!("no devices are driven until {} is back", self.link.name());
        loop {
            let lost = self.drive_until_lost().await;
            self.metrics.connected.set(0.0);
            self.note(&away, lost);
            sleep(pause_before_retry()).await;
        }
    }

    async fn drive_until_lost(&mut self) -> Result<()> {
        let Connection {
            inputs,
            output,
            traffic,
        } = self.link.connect().await?;
        // Dropping the set ends its task.
        let mut keep_alive = JoinSet::new();
        keep_alive.spawn(traffic);
        tokio::select! {
            biased;
            Some(cause) = keep_alive.join_next() => Err(cause?),
            ended = self.serve(inputs, output) => ended,
        }
    }

    async fn serve(
        &mut self,
        mut inputs: mpsc::Receiver<LinkInput>,
        mut output: Box<dyn CommandOutput>,
    ) -> Result<()> {
        sleep(SETTLE).await;
        self.problems.clear();
        self.metrics.connected.set(1.0);
        self.controller.resume();
        let (mut reread, mut announce, mut first) = (Instant::now(), true, None);
        loop {
            let waiting = std::iter::from_fn(|| inputs.try_recv().ok());
            for input in first.take().into_iter().chain(waiting) {
                match input {
                    LinkInput::Value(value) => self.hear(&value),
                    LinkInput::Restarted => announce = true,
                    LinkInput::Troubles(program, all) => {
                        drop(self.controller.troubles.insert(program, all))
                    }
                }
            }
            if reread.elapsed() >= REREAD {
                reread = Instant::now();
                announce |= blocking(|| self.reread());
            }
            blocking(|| self.decide());
            if std::mem::take(&mut announce) {
                let gone = self.controller.prune();
                output.announce(self.controller.states(), &gone).await?;
            }
            output.situate(self.controller.equipment(), self.clock.now());
            output.send(self.controller.states()).await?;
            first = match timeout(self.pause(), inputs.recv()).await {
                // The link has ended, and its task says why.
                Ok(None) => std::future::pending().await,
                heard => heard.unwrap_or(None),
            };
        }
    }

    fn hear(&mut self, value: &ReportedValue) {
        let used = self.controller.hear(value, self.clock.now());
        self.metrics.ignored.inc_by(used.is_err().into());
        let subject = format!("ignored a message on {:?}", value.source);
        self.note(&subject, used.map_err(anyhow::Error::msg));
    }

    /// Reads the home's file again, and returns whether the devices have changed.
    fn reread(&mut self) -> bool {
        let now = self.clock.now();
        let refitted = (self.describe)().and_then(|it| self.controller.update_equipment(it, now));
        let changed = matches!(refitted, Ok(true));
        self.note("the devices stay as last read", refitted.map(drop));
        changed
    }

    /// Decides for every device. Errors are only logged, so that a failing disk loses the plan and
    /// the saved states but does not stop the heating.
    fn decide(&mut self) {
        let now = self.clock.now();
        let (then, instant) = std::mem::replace(&mut self.decided, (now, Instant::now()));
        let passed = SignedDuration::try_from(self.clock.passed_since(instant));
        let jump = now.duration_since(then) - passed.unwrap_or_default();
        let checked = self.controller.check_clock(now, jump);
        self.note("the clock cannot be checked", checked);
        let followed = self.controller.follow(now);
        self.note("the devices run without a plan", followed);
        match self.controller.replan(now) {
            Ok(replanned) => self.metrics.replans.inc_by(replanned.into()),
            Err(cause) => self.note("replanning failed", Err(cause)),
        }
        let missing = self.controller.step(now);
        self.metrics.missing_sensors.set(missing as f64);
        let logged = self.controller.log_rooms(now);
        self.note("the rooms are not logged", logged);
        if let Err(cause) = self.controller.save(now) {
            self.note("overrides may not outlast a restart", Err(cause));
        }
        self.warn_member();
    }

    /// Logs each warning once while it holds, and counts those that do.
    fn warn_member(&mut self) {
        let warnings = self.controller.warnings();
        let is_new = |it: &&MemberWarning| !self.warned.contains(&it.subject());
        for warning in warnings.iter().filter(is_new) {
            warn!("{}", warning.text);
        }
        self.warned = warnings.iter().map(MemberWarning::subject).collect();
        self.metrics.count_warnings(warnings);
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
