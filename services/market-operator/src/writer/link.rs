//! The operator's direct messages with settlement, outside the journal's stream. They fill gaps in
//! settlement's copy, and carry the operator's questions.

use std::time::Duration;

use anyhow::Result;
use serde_json::value::RawValue;
use tokio::sync::{broadcast, watch};
use tokio::time::{Instant, timeout_at};
use tracing::error;
use wattcommons_bus::{BusError, Bytes, SharedBus, Subscription};
use wattcommons_journal::{Journal, StoreError};
use wattcommons_protocol::{CopyMessage, MarketEvent, Subjects};
use wattcommons_runtime::blocking;

use super::LeaseStatus;

/// The most bytes of records in one message, which is half of the NATS payload limit.
const BATCH_BYTES: usize = 512 * 1024;
const ASK_AGAIN: Duration = Duration::from_millis(250);
const ANSWERS_KEPT: usize = 8;

#[derive(Clone)]
pub struct SettlementLink {
    pub bus: SharedBus,
    pub journal: Journal<MarketEvent>,
    to_settlement: String,
    answers: broadcast::Sender<Bytes>,
}

impl SettlementLink {
    pub fn new(bus: SharedBus, subjects: &Subjects, journal: Journal<MarketEvent>) -> Self {
        Self {
            bus,
            journal,
            to_settlement: subjects.to_settlement(),
            answers: broadcast::Sender::new(ANSWERS_KEPT),
        }
    }

    pub async fn tell(&self, message: &CopyMessage) -> Result<(), BusError> {
        self.bus
            .publish(self.to_settlement.clone(), message.to_bytes().into())
            .await
    }

    /// Repeats a question to settlement until `pick` accepts an answer. Returns `None` once
    /// `patience` has run out.
    pub async fn ask<T>(
        &self,
        question: &CopyMessage,
        patience: Duration,
        pick: impl Fn(CopyMessage) -> Option<T>,
    ) -> Result<Option<T>, BusError> {
        let (mut answers, end) = (self.answers.subscribe(), Instant::now() + patience);
        while Instant::now() < end {
            self.tell(question).await?;
            let again = end.min(Instant::now() + ASK_AGAIN);
            while let Ok(heard) = timeout_at(again, answers.recv()).await {
                if let Some(answer) = heard
                    .ok()
                    .and_then(|it| CopyMessage::parse(&it).ok())
                    .and_then(&pick)
                {
                    return Ok(Some(answer));
                }
            }
        }
        Ok(None)
    }

    /// Handles settlement's messages: serves its requests for missing records, and passes its
    /// answers to `SettlementLink::ask`. Only records that the stream has acknowledged are served, and only
    /// while this process holds the lease, because a successor might lack any other record.
    pub async fn listen(
        self,
        mut inbox: Subscription,
        published: watch::Receiver<u64>,
        tenure: LeaseStatus,
    ) -> Result<()> {
        let mut refused = None;
        loop {
            let payload = inbox.next().await?.payload;
            let last = *published.borrow();
            match CopyMessage::parse(&payload) {
                Ok(CopyMessage::Fetch(first))
                    if tenure.is_held() && (1..=last).contains(&first) =>
                {
                    match self.batch(first, last) {
                        Ok((records, _)) => {
                            self.bus
                                .publish(self.to_settlement.clone(), records)
                                .await?
                        }
                        Err(cause)
                            if cause.downcast_ref().is_some_and(StoreError::is_elsewhere) =>
                        {
                            if refused.replace(first) != Some(first) {
                                error!(
                                    "settlement lacks records that cannot be sent, so restore it from a later backup: {cause}"
                                );
                            }
                        }
                        Err(cause) => return Err(cause),
                    }
                }
                Ok(CopyMessage::Fetch(_)) => {}
                _ => drop(self.answers.send(payload)),
            }
        }
    }

    /// Returns one message with as many records from `first` up to `head` as fit, and the number of
    /// the last record in it.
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
            let message = CopyMessage::Records(records).to_bytes();
            Ok((message.into_boxed_slice().into(), last))
        })
    }
}
