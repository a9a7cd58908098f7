//! Keeps the lease, and appends the journal to its stream. A takeover leaves a marker there, and
//! every append names the sequence number that it expects, so the server refuses a deposed writer.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use prometheus::Gauge;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::{error, warn};
use wattcommons_bus::{BusError, Bytes, StoredMessage, Stream, StreamPosition};
use wattcommons_protocol::{
    CopyMessage, Head, MESSAGE_VERSION, MarketRecord, Signed, Signer, Takeover,
};
use wattcommons_runtime::http::Readiness;

use super::lease::{Lease, Renewal};
use super::link::SettlementLink;
use super::{NotOperator, nonce};

const RENEWALS_PER_TERM: u32 = 5;
const HEARTBEAT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(500);
/// The pause before new records are published. It gathers the waves of a fast game into fewer
/// messages, and so fewer syncs in settlement.
const GATHER: Duration = Duration::from_millis(25);

pub struct Publisher {
    pub link: SettlementLink,
    pub lease: Lease,
    pub term: Duration,
    pub stream: Stream,
    pub process: String,
    /// Whether an empty journal may be published without asking settlement first. That is so if the
    /// lease's stream was empty at the start, or if settlement runs in this process.
    pub may_found: bool,
    /// The operator's present key, followed by its former key if it has one.
    pub signers: Vec<Signer>,
    /// The number of the last record on disk.
    pub durable: watch::Receiver<u64>,
    /// Cuts the pause for gathering short.
    pub hurry: Arc<Notify>,
    pub published: watch::Sender<u64>,
    pub held_until: watch::Sender<Option<Instant>>,
    pub readiness: Readiness,
    pub unpublished: Gauge,
}

/// This writer's position on the journal's stream, which its next append must name.
struct AppendPosition {
    sequence: u64,
    /// A message that may or may not have been stored, with the number of its last record.
    unanswered: Option<(Bytes, u64)>,
}

impl Publisher {
    /// Renews the lease and publishes records until an error occurs. An error from the bus does not
    /// end the loop, but is logged and the step is tried again.
    pub async fn work(&mut self) -> Result<()> {
        let (mut place, mut complaint) = (None, String::new());
        let mut renew_at = Instant::now() + self.term / RENEWALS_PER_TERM;
        loop {
            let is_due = Instant::now() >= renew_at;
            if is_due {
                renew_at = Instant::now() + self.term / RENEWALS_PER_TERM;
            }
            let stepped = self.step(&mut place, is_due).await;
            let is_held = self.report(place.is_some());
            let problem = match stepped {
                Ok(()) => String::new(),
                Err(cause) if cause.is::<BusError>() => cause.to_string(),
                Err(cause) => return Err(cause),
            };
            if !problem.is_empty() && problem != complaint {
                warn!("cannot publish the journal: {problem}");
            }
            let (published, durable) =
                (*self.published.borrow(), *self.durable.borrow_and_update());
            self.unpublished
                .set(durable.saturating_sub(published) as f64);
            if !is_held || !problem.is_empty() {
                sleep(RETRY.min(self.term / RENEWALS_PER_TERM)).await;
            } else if published >= durable {
                self.link.tell(&CopyMessage::Head(published)).await?;
                let wake = renew_at.min(Instant::now() + HEARTBEAT);
                if timeout_at(wake, self.durable.changed()).await.is_ok() {
                    let _ = timeout(GATHER, self.hurry.notified()).await;
                }
            }
            complaint = problem;
        }
    }

    /// Updates the `Tenure` and the readiness probe with whether this process may act as the
    /// operator, and returns the same.
    pub fn report(&self, has_place: bool) -> bool {
        let until = self.lease.held_until().filter(|_| has_place);
        let is_held = until.is_some_and(|end| end > Instant::now());
        self.held_until.send_replace(until);
        self.readiness.set(is_held);
        is_held
    }

    async fn step(&mut self, place: &mut Option<AppendPosition>, renews: bool) -> Result<()> {
        if renews {
            let renewed = self.renew().await;
            place.take_if(|_| self.lease.held_until().is_none());
            renewed?;
        }
        if self
            .lease
            .held_until()
            .is_none_or(|end| end <= Instant::now())
        {
            return Ok(());
        }
        match place {
            None => *place = self.take_over().await?,
            Some(at) => {
                if !self.append(at).await? {
                    *place = None;
                }
            }
        }
        Ok(())
    }

    async fn renew(&mut self) -> Result<()> {
        ensure!(
            self.lease.renew().await? != Renewal::Lost,
            NotOperator::Deposed
        );
        Ok(())
    }

    /// Checks that the journal has every record that was published before, and appends the takeover
    /// marker to the stream. Returns `None` if the takeover must be tried again.
    async fn take_over(&mut self) -> Result<Option<AppendPosition>> {
        let (bus, journal) = (self.link.bus.clone(), self.link.journal.clone());
        let last = bus.read(&self.stream, StreamPosition::Last).await?;
        let abandoned = journal.restore()?.and_then(|restore| restore.abandoned);
        let witnessed = last.as_ref().and_then(|it| self.published_by(it));
        let published = match witnessed {
            Some(head) if journal.holds(head)? => head,
            Some(head) if abandoned.is_none_or(|branch| !branch.spans(head.number)) => {
                return Err(NotOperator::Behind(head.number).into());
            }
            // The stream does not show how far this journal was published, so only settlement can
            // say whether this folder is out of date.
            _ if self.may_found && journal.head()?.number == 0
                || self.link.check_against_copy(RETRY).await? =>
            {
                journal.head()?
            }
            _ => {
                let problem = "the stream does not show how far it was published, and settlement does not answer. Start settlement, of this release or a later one";
                return Err(BusError(problem.into()).into());
            }
        };
        // The lease is renewed after the stream is read. If a successor's marker was on the stream
        // by then, the renewal fails. If it comes later, the expected sequence number lets only one
        // of the two writers go on.
        self.renew().await?;
        if self.lease.held_until().is_none() {
            return Ok(None);
        }
        let takeover = Takeover {
            version: MESSAGE_VERSION,
            writer: self.process.clone(),
            published,
        };
        let marker = CopyMessage::Takeover(Signed::new(takeover, &self.signers[0])).to_bytes();
        if last.is_none() {
            bus.create(&self.stream).await?;
        }
        let after = last.map_or(0, |it| it.sequence);
        let stored = bus.append(&self.stream, marker.into(), Some(after)).await?;
        Ok(stored.map(|sequence| {
            self.published.send_replace(published.number);
            AppendPosition {
                sequence,
                unanswered: None,
            }
        }))
    }

    /// Publishes one batch, if any is due. Returns `false` if the stream has been lost, so that a
    /// new takeover is needed.
    async fn append(&mut self, place: &mut AppendPosition) -> Result<bool> {
        let (published, durable) = (*self.published.borrow(), *self.durable.borrow());
        let (payload, last) = match place.unanswered.clone() {
            Some(batch) => batch,
            None if published >= durable => return Ok(true),
            None => place
                .unanswered
                .insert(self.link.batch(published + 1, durable)?)
                .clone(),
        };
        let bus = &self.link.bus;
        let appended = bus
            .append(&self.stream, payload.clone(), Some(place.sequence))
            .await;
        place.sequence = match appended {
            Ok(Some(sequence)) => sequence,
            refused => match bus.read(&self.stream, StreamPosition::Last).await? {
                None => return Ok(false),
                Some(it) if it.sequence == place.sequence + 1 && it.payload == payload => {
                    it.sequence
                }
                Some(it) if it.sequence == place.sequence => return Ok(refused.map(|_| true)?),
                Some(_) => {
                    error!(
                        unpublished = durable - published,
                        "another operator has written to the journal's stream"
                    );
                    return Err(NotOperator::Deposed.into());
                }
            },
        };
        place.unanswered = None;
        self.published.send_replace(last);
        Ok(true)
    }

    /// Returns the last record that a stored message shows to be published. `None` if the message
    /// is not signed with this operator's keys, as for another journal.
    fn published_by(&self, stored: &StoredMessage) -> Option<Head> {
        let mut keys = self.signers.iter().map(Signer::public);
        match CopyMessage::parse(&stored.payload).ok()? {
            CopyMessage::Takeover(marker) => keys
                .any(|key| marker.is_by(key))
                .then_some(marker.published),
            CopyMessage::Records(records) => {
                let last = MarketRecord::parse(records.last()?.get().as_bytes()).ok()?;
                keys.any(|key| last.is_by(key)).then(|| Head::of(&last))
            }
            _ => None,
        }
    }
}

impl SettlementLink {
    /// Asks settlement for the head of its copy, and returns whether it answered. It fails if the
    /// copy has a record that this journal lacks.
    pub async fn check_against_copy(&self, patience: Duration) -> Result<bool> {
        let Some(head) = self.head_of_copy(patience).await? else {
            return Ok(false);
        };
        ensure!(self.journal.holds(head)?, NotOperator::Behind(head.number));
        Ok(true)
    }

    pub async fn head_of_copy(&self, patience: Duration) -> Result<Option<Head>, BusError> {
        let asked = nonce();
        let pick = |answer| match answer {
            CopyMessage::Copy { nonce, head } if nonce == asked => Some(head),
            _ => None,
        };
        let question = CopyMessage::AskCopy {
            nonce: asked.clone(),
        };
        self.ask(&question, patience, pick).await
    }
}
