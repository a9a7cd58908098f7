//! Makes this process the one writer of the community's journal, and sends the journal to settlement.

mod lease;
mod link;
mod publisher;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::sync::{Notify, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;
use wattcommons_bus::{BusError, Retention, SharedBus, Stream, StreamPosition};
use wattcommons_journal::Journal;
use wattcommons_protocol::{CopyMessage, MarketEvent, STREAM_BYTES, Signer, Subjects};
use wattcommons_runtime::http::Readiness;

use crate::OperatorConfig;
use crate::metrics::OperatorMetrics;
use lease::Lease;
pub use link::SettlementLink;
use publisher::Publisher;

const KEEP: Duration = Duration::from_secs(14 * 86_400);
/// How long an operator with no journal waits to hear that settlement has one.
const FOUNDING_PATIENCE: Duration = Duration::from_secs(1);
const START_AGAIN: Duration = Duration::from_millis(500);
const DRAIN: Duration = Duration::from_secs(3);

pub struct JournalWriter {
    pub link: SettlementLink,
    tenure: LeaseStatus,
    durable: watch::Sender<u64>,
    hurry: Arc<Notify>,
    published: watch::Receiver<u64>,
    stop: oneshot::Sender<()>,
    tasks: JoinSet<Result<()>>,
}

/// A shared view of the instant until which this process may act as the operator.
#[derive(Clone)]
pub struct LeaseStatus(watch::Receiver<Option<Instant>>);

/// The reason why this process cannot be the operator.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotOperator {
    #[error(
        "another operator is running {0:?} on this NATS server. Stop it first: a community has one operator"
    )]
    KeptOut(String),
    #[error("another operator has taken over this community, so this one stops")]
    Deposed,
    #[error(
        "market record {0} has been published, and this data folder lacks it or has another. Rebuild the folder from settlement's export with `wattcommons journal restore`"
    )]
    Behind(u64),
}

/// Returns random text that identifies one process or one question.
pub fn nonce() -> String {
    Signer::generate().public().to_string()
}

impl JournalWriter {
    /// Takes the lease and starts to publish. It returns once this process holds the lease and has
    /// appended its takeover marker to the journal's stream. Any request can fail while JetStream's
    /// cluster elects a leader, so a live operator tries until they all pass.
    pub async fn start(
        bus: SharedBus,
        journal: Journal<MarketEvent>,
        config: &OperatorConfig,
        gauges: &OperatorMetrics,
        readiness: Readiness,
    ) -> Result<Self> {
        let mut complaint = String::new();
        loop {
            let attempt = Self::try_start(
                bus.clone(),
                journal.clone(),
                config,
                gauges,
                readiness.clone(),
            );
            match attempt.await {
                Err(cause) if cause.is::<BusError>() && !config.hosts_settlement => {
                    if complaint != cause.to_string() {
                        complaint = cause.to_string();
                        warn!("{complaint}. Trying again");
                    }
                    sleep(START_AGAIN).await;
                }
                started => return started,
            }
        }
    }

    async fn try_start(
        bus: SharedBus,
        journal: Journal<MarketEvent>,
        config: &OperatorConfig,
        gauges: &OperatorMetrics,
        readiness: Readiness,
    ) -> Result<Self> {
        let (subjects, head) = (Subjects::new(&config.community), journal.head()?.number);
        for stream in [journal_stream(&subjects), lease::stream(&subjects)] {
            bus.create(&stream).await?;
        }
        let inbox = bus.subscribe(subjects.to_operator()).await?;
        let link = SettlementLink::new(bus.clone(), &subjects, journal);
        let ((held_until, tenure), (report, published)) = (watch::channel(None), watch::channel(0));
        let (tenure, mut tasks) = (LeaseStatus(tenure), JoinSet::new());
        tasks.spawn(
            link.clone()
                .listen(inbox, published.clone(), tenure.clone()),
        );

        let is_unclaimed = bus
            .read(&lease::stream(&subjects), StreamPosition::Last)
            .await?
            .is_none();
        if head == 0 && is_unclaimed && !config.hosts_settlement {
            link.check_against_copy(FOUNDING_PATIENCE).await?;
        }
        let (process, claims) = (nonce(), head > 0 && !config.hosts_settlement);
        let taken = Lease::take(
            bus,
            &subjects,
            (&process, &config.store_id),
            config.lease,
            claims,
        );
        let Some(lease) = taken.await? else {
            link.tell(&CopyMessage::Rival).await?;
            // The result of this read is not needed. Its answer shows that the `Rival` message has
            // gone out before the process ends.
            let _ = link
                .bus
                .read(&lease::stream(&subjects), StreamPosition::Last)
                .await;
            return Err(NotOperator::KeptOut(config.community.clone()).into());
        };
        let (durable, (stop, stopped)) = (watch::Sender::new(head), oneshot::channel());
        let hurry = Arc::new(Notify::new());
        let publisher = Publisher {
            link: link.clone(),
            lease,
            term: config.lease,
            stream: journal_stream(&subjects),
            process,
            may_found: is_unclaimed || config.hosts_settlement,
            signers: [&config.signer]
                .into_iter()
                .chain(&config.former_signer)
                .cloned()
                .collect(),
            durable: durable.subscribe(),
            hurry: hurry.clone(),
            published: report,
            held_until,
            readiness,
            unpublished: gauges.unpublished.clone(),
        };
        tasks.spawn(publish_until(publisher, stopped));
        let mut writer = Self {
            link,
            tenure,
            durable,
            hurry,
            published,
            stop,
            tasks,
        };
        writer.held().await?;
        Ok(writer)
    }

    pub fn tenure(&self) -> LeaseStatus {
        self.tenure.clone()
    }

    /// Waits while the lease cannot be renewed, and fails once another operator has it.
    pub async fn held(&mut self) -> Result<()> {
        let mut until = self.tenure.0.clone();
        let is_held = async {
            until
                .wait_for(|end| end.is_some_and(|end| end > Instant::now()))
                .await
                .is_ok()
        };
        tokio::select! {
            biased;
            error = self.failed() => Err(error),
            true = is_held => Ok(()),
        }
    }

    /// Tells the publisher that the records up to this number are on disk, and so may be published.
    pub fn publish_to(&self, number: u64) {
        self.durable.send_replace(number);
    }

    /// Says that no more records are coming for now, so those on disk need not wait for them.
    pub fn hurry(&self) {
        self.hurry.notify_one();
    }

    /// Waits until one of the writer's background tasks ends, and returns its error. The future is
    /// safe to cancel.
    pub async fn failed(&mut self) -> anyhow::Error {
        match self.tasks.join_next().await {
            Some(Ok(Err(error))) => error,
            _ => anyhow!("the journal's publisher has stopped"),
        }
    }

    /// Waits briefly for the last records to be published, and releases the lease. Records that are
    /// not published in time go out at the next start.
    pub async fn stop(mut self) {
        let head = *self.durable.borrow();
        let _ = timeout(
            DRAIN,
            self.published.wait_for(|published| *published >= head),
        )
        .await;
        if self.stop.send(()).is_ok() {
            self.tasks.join_next().await;
        }
    }
}

impl LeaseStatus {
    pub fn is_held(&self) -> bool {
        self.0.borrow().is_some_and(|end| end > Instant::now())
    }
}

async fn publish_until(mut publisher: Publisher, stopped: oneshot::Receiver<()>) -> Result<()> {
    let result = tokio::select! {
        biased;
        _ = stopped => Ok(()),
        result = publisher.work() => result,
    };
    publisher.report(false);
    if result
        .as_ref()
        .is_err_and(|it| it.downcast_ref() == Some(&NotOperator::Deposed))
    {
        let _ = publisher.link.tell(&CopyMessage::Rival).await;
    }
    publisher.lease.release().await;
    result
}

fn journal_stream(subjects: &Subjects) -> Stream {
    Stream {
        name: subjects.journal_stream(),
        subject: subjects.journal(),
        keep: Retention::For(KEEP, STREAM_BYTES),
    }
}
