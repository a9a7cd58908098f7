//! The operator's talk with settlement, apart from the stream: it fills gaps, and asks questions.

use std::time::Duration;

use anyhow::Result;
use serde_json::value::RawValue;
use tokio::sync::{broadcast, watch};
use tokio::time::{Instant, timeout_at};
use wattcommons_bus::{BusError, Bytes, SharedBus, Subscription};
use wattcommons_journal::Journal;
use wattcommons_protocol::{Copying, MarketEvent, Subjects};
use wattcommons_runtime::blocking;

use super::Tenure;

/// Half of the NATS payload limit.
const BATCH_BYTES: usize = 512 * 1024;
const ASK_AGAIN: Duration = Duration::from_millis(250);
const ANSWERS_KEPT: usize = 8;

#[derive(Clone)]
pub struct Link {
    pub bus: SharedBus,
    pub journal: Journal<MarketEvent>,
    to_settlement: String,
    answers: broadcast::Sender<Bytes>,
}

impl Link {
    pub fn new(bus: SharedBus, subjects: &Subjects, journal: Journal<MarketEvent>) -> Self {
        Self {
            bus,
            journal,
            to_settlement: subjects.to_settlement(),
            answers: broadcast::Sender::new(ANSWERS_KEPT),
        }
    }

    pub async fn tell(&self, message: &Copying) -> Result<(), BusError> {
        self.bus
            .publish(self.to_settlement.clone(), message.to_bytes().into())
            .await
    }

    /// Repeats a question until `pick` takes an answer. `None` once patience has run out.
    pub async fn ask<T>(
        &self,
        question: &Copying,
        patience: Duration,
        pick: impl Fn(Copying) -> Option<T>,
    ) -> Result<Option<T>, BusError> {
        let (mut answers, end) = (self.answers.subscribe(), Instant::now() + patience);
        while Instant::now() < end {
            self.tell(question).await?;
            let again = end.min(Instant::now() + ASK_AGAIN);
            while let Ok(heard) = timeout_at(again, answers.recv()).await {
                if let Some(answer) = heard
                    .ok()
                    .and_then(|it| Copying::parse(&it).ok())
                    .and_then(&pick)
                {
                    return Ok(Some(answer));
                }
            }
        }
        Ok(None)
    }

    /// Serves a gap only from records that the stream has acknowledged, and only while this is the
    /// operator. Any other record could be one that a successor lacks.
    pub async fn listen(
        self,
        mut inbox: Subscription,
        published: watch::Receiver<u64>,
        tenure: Tenure,
    ) -> Result<()> {
        loop {
            let payload = inbox.next().await?.payload;
            let last = *published.borrow();
            match Copying::parse(&payload) {
                Ok(Copying::Fetch(first)) if tenure.is_held() && (1..=last).contains(&first) => {
                    let (records, _) = self.batch(first, last)?;
                    self.bus
                        .publish(self.to_settlement.clone(), records)
                        .await?;
                }
                Ok(Copying::Fetch(_)) => {}
                _ => drop(self.answers.send(payload)),
            }
        }
    }

    /// One message of records from `first`, and the number of the last in it.
    pub fn batch(&self, first: u64, head: u64) -> Result<(Bytes, u64)> {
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
