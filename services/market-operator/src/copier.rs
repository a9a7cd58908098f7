//! Sends the journal to settlement: through JetStream as it grows, and directly when settlement has a gap.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use serde_json::value::RawValue;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::warn;
use wattcommons_bus::{Bytes, Keep, Position, SharedBus, Stream, Subscription};
use wattcommons_journal::Journal;
use wattcommons_protocol::{Copying, MarketEvent, MarketRecord, Subjects};
use wattcommons_runtime::blocking;

use crate::Config;
use crate::ledger::Ledger;
use crate::metrics::Gauges;

/// Half of the NATS payload limit.
const BATCH_BYTES: usize = 512 * 1024;
const KEEP: Duration = Duration::from_secs(14 * 86_400);
const HEARTBEAT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(500);
/// Gathers the waves of a fast game into fewer messages, and so fewer syncs in settlement.
const GATHER: Duration = Duration::from_millis(25);

pub struct Copier {
    durable: watch::Sender<u64>,
    published: watch::Receiver<u64>,
    tasks: JoinSet<Result<()>>,
}

#[derive(Clone)]
struct Link {
    bus: SharedBus,
    stream: Stream,
    to_settlement: String,
    journal: Journal<MarketEvent>,
}

pub fn stream(subjects: &Subjects) -> Stream {
    Stream {
        name: subjects.journal_stream(),
        subject: subjects.journal(),
        keep: Keep::For(KEEP),
    }
}

impl Copier {
    pub async fn start(
        bus: SharedBus,
        subjects: &Subjects,
        ledger: &Ledger,
        config: &Config,
        gauges: Gauges,
    ) -> Result<Self> {
        let stream = stream(subjects);
        let requests = bus.subscribe(subjects.to_operator()).await?;
        let link = Link {
            bus,
            stream,
            to_settlement: subjects.to_settlement(),
            journal: ledger.journal().clone(),
        };
        let head = ledger.head().number;
        let (report, published) =
            watch::channel(link.last_published(ledger, config).await?.unwrap_or(head));
        let durable = watch::Sender::new(head);
        let mut tasks = JoinSet::new();
        tasks.spawn(link.clone().publish(durable.subscribe(), report, gauges));
        tasks.spawn(link.fill_gaps(requests));
        Ok(Self {
            durable,
            published,
            tasks,
        })
    }

    /// Says that the records up to this number are on disk.
    pub fn publish_to(&self, number: u64) {
        self.durable.send_replace(number);
    }

    pub async fn failed(&mut self) -> anyhow::Error {
        match self.tasks.join_next().await {
            Some(Ok(Err(error))) => error,
            _ => anyhow!("the journal's publisher has stopped"),
        }
    }

    /// Gives the last records a moment to go out. Any that do not, go at the next start.
    pub async fn drain(mut self) {
        let head = *self.durable.borrow();
        let _ = timeout(
            Duration::from_secs(3),
            self.published.wait_for(|published| *published >= head),
        )
        .await;
        self.tasks.shutdown().await;
    }
}

impl Link {
    /// Where this journal ends on the stream. To write on from an older copy would fork the history.
    async fn last_published(&self, ledger: &Ledger, config: &Config) -> Result<Option<u64>> {
        let stored = self.bus.read(&self.stream, Position::Last).await?;
        let Some(Ok(Copying::Records(records))) =
            stored.map(|stored| serde_json::from_slice(&stored.payload))
        else {
            return Ok(None);
        };
        let last = records
            .last()
            .and_then(|record| MarketRecord::parse(record.get().as_bytes()).ok());
        let is_ours = |record: &MarketRecord| {
            [&config.signer]
                .into_iter()
                .chain(&config.former_signer)
                .any(|signer| record.is_by(signer.public()))
        };
        let Some(last) = last.filter(is_ours) else {
            return Ok(None);
        };
        ensure!(
            last.number <= ledger.head().number
                && self.journal.record(last.number)?.hash() == last.hash(),
            "this operator has published market record {}, and the data folder lacks it. Rebuild the folder from settlement's export with `wattcommons journal restore`",
            last.number
        );
        Ok(Some(last.number))
    }

    async fn publish(
        self,
        mut durable: watch::Receiver<u64>,
        published: watch::Sender<u64>,
        gauges: Gauges,
    ) -> Result<()> {
        loop {
            let (done, head) = (*published.borrow(), *durable.borrow_and_update());
            gauges.unpublished.set((head - done) as f64);
            if done == head {
                self.bus
                    .publish(
                        self.to_settlement.clone(),
                        Copying::Head(head).to_bytes().into(),
                    )
                    .await?;
                let _ = timeout(HEARTBEAT, durable.changed()).await;
                sleep(GATHER).await;
                continue;
            }
            let (payload, last) = self.batch(done + 1, head)?;
            match self.bus.append(&self.stream, payload, None).await {
                Ok(_) => published.send_modify(|published| *published = last),
                Err(cause) => {
                    warn!(%cause, "cannot publish the journal");
                    sleep(RETRY).await;
                    // Settlement can still fetch directly, and the stream may be gone with its server.
                    self.bus
                        .publish(
                            self.to_settlement.clone(),
                            Copying::Head(head).to_bytes().into(),
                        )
                        .await?;
                    let _ = self.bus.create(&self.stream).await;
                }
            }
        }
    }

    async fn fill_gaps(self, mut requests: Subscription) -> Result<()> {
        loop {
            let request = serde_json::from_slice(&requests.next().await?.payload);
            let head = self.journal.head()?.number;
            if let Ok(Copying::Fetch(first)) = request
                && (1..=head).contains(&first)
            {
                self.bus
                    .publish(self.to_settlement.clone(), self.batch(first, head)?.0)
                    .await?;
            }
        }
    }

    /// One message of records from `first`, and the number of the last in it.
    fn batch(&self, first: u64, head: u64) -> Result<(Bytes, u64)> {
        blocking(|| {
            let (mut records, mut bytes) = (Vec::new(), 0);
            for line in self.journal.lines(first, head)? {
                bytes += line.len();
                if bytes > BATCH_BYTES && !records.is_empty() {
                    break;
                }
                records.push(RawValue::from_string(String::from_utf8(line)?)?);
            }
            let last = first + records.len() as u64 - 1;
            Ok((Copying::Records(records).to_bytes().into(), last))
        })
    }
}
