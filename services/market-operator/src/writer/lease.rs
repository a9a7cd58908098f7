//! The lease that keeps a second operator out. It is the only message of a stream, names a process,
//! and is replaced by compare-and-swap. Expiry depends on how long the message stays unchanged,
//! never on two machines' clocks agreeing.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};
use wattcommons_bus::{BusError, Retention, SharedBus, Stream, StreamPosition};
use wattcommons_protocol::Subjects;

/// The payload that an operator leaves in the lease when it stops cleanly.
const FREE: &[u8] = b"free";

pub struct Lease {
    bus: SharedBus,
    stream: Stream,
    term: Duration,
    holder: LeaseHolder,
    /// When this process last claimed a lease that had gone missing.
    claimed_at: Instant,
    held_until: Option<Instant>,
}

#[derive(Clone, Serialize, Deserialize)]
struct LeaseHolder {
    process: String,
    /// The id of the holder's store. See [`crate::Config::place`].
    place: String,
    /// A count of takeovers: one more than the generation of the holder that this one took over
    /// from.
    generation: u64,
    /// Whether this is only a claim. A lease that was lost with NATS's store is only claimed,
    /// because its last holder may yet come back. A claim becomes a lease after one term, unless a
    /// later generation takes it.
    is_claim: bool,
}

#[derive(PartialEq)]
pub enum Renewal {
    Kept,
    /// The lease had gone missing, and is now claimed.
    Claimed,
    /// Another operator has the lease.
    Lost,
}

pub fn stream(subjects: &Subjects) -> Stream {
    Stream {
        name: subjects.lease_stream(),
        subject: subjects.lease(),
        keep: Retention::Last,
    }
}

impl Lease {
    /// Takes the lease, or returns `None` if another operator is still renewing it. If `claims` is
    /// true, a missing lease is only claimed, and is not held until a term has passed.
    pub async fn take(
        bus: SharedBus,
        subjects: &Subjects,
        (process, place): (&str, &str),
        term: Duration,
        claims: bool,
    ) -> Result<Option<Self>, BusError> {
        let stream = stream(subjects);
        let stored = bus.read(&stream, StreamPosition::Last).await?;
        let taken = stored.as_ref().filter(|it| it.payload != FREE);
        let before = taken.and_then(|it| serde_json::from_slice::<LeaseHolder>(&it.payload).ok());
        // The wait is skipped if the lease was taken on this very store. This process has the
        // store's lock, so that holder must have ended.
        if taken.is_some() && before.as_ref().is_none_or(|it| it.place != place) {
            info!("another operator holds the lease: waiting to see whether it is alive");
            sleep(term * 5 / 4).await;
        }
        let holder = LeaseHolder {
            process: process.to_owned(),
            place: place.to_owned(),
            generation: before
                .as_ref()
                .map_or(u64::from(stored.is_some()), |it| it.generation + 1),
            is_claim: claims && before.map_or(stored.is_none(), |it| it.is_claim),
        };
        let mut lease = Self {
            bus,
            stream,
            term,
            holder,
            claimed_at: Instant::now(),
            held_until: None,
        };
        let is_taken = lease.put(stored.map_or(0, |it| it.sequence)).await?;
        Ok(is_taken.then_some(lease))
    }

    /// Returns the instant at which the lease runs out, which may have passed. `None` while the
    /// lease is only claimed.
    pub fn held_until(&self) -> Option<Instant> {
        self.held_until
    }

    pub async fn renew(&mut self) -> Result<Renewal, BusError> {
        let stored = self.bus.read(&self.stream, StreamPosition::Last).await?;
        let holder = stored
            .as_ref()
            .map(|it| serde_json::from_slice::<LeaseHolder>(&it.payload));
        let renewal = match holder {
            Some(Ok(it)) if it.process == self.holder.process => Renewal::Kept,
            Some(Ok(it)) if it.is_claim && it.generation < self.holder.generation => {
                Renewal::Claimed
            }
            Some(_) => return Ok(Renewal::Lost),
            None => {
                self.bus.create(&self.stream).await?;
                Renewal::Claimed
            }
        };
        if renewal == Renewal::Claimed {
            warn!(
                "NATS has lost the lease: waiting to see whether another operator took over meanwhile"
            );
            (self.holder.is_claim, self.claimed_at, self.held_until) = (true, Instant::now(), None);
        } else if self.holder.is_claim && self.claimed_at.elapsed() >= self.term {
            (self.holder.is_claim, self.holder.generation) = (false, self.holder.generation.max(1));
        }
        match self.put(stored.map_or(0, |it| it.sequence)).await? {
            true => Ok(renewal),
            false => Err(BusError(
                "the lease changed while it was being renewed".into(),
            )),
        }
    }

    /// Marks the lease as free. If that fails, the next operator waits for the lease to run out. A
    /// claim is always left to run out, because a free lease would wrongly say that no earlier
    /// holder can still be running.
    pub async fn release(self) {
        let attempt = async {
            let stored = self
                .bus
                .read(&self.stream, StreamPosition::Last)
                .await
                .ok()??;
            let holder: LeaseHolder = serde_json::from_slice(&stored.payload).ok()?;
            (holder.process == self.holder.process && !holder.is_claim).then_some(())?;
            self.bus
                .append(&self.stream, FREE.into(), Some(stored.sequence))
                .await
                .ok()
        };
        let _ = timeout(Duration::from_secs(2), attempt).await;
    }

    /// Writes this process into the lease, and returns `false` if the stream's last sequence number
    /// is no longer `after`.
    async fn put(&mut self, after: u64) -> Result<bool, BusError> {
        let (asked, payload) = (
            Instant::now(),
            serde_json::to_vec(&self.holder).expect("a holder is plain data"),
        );
        let is_stored = self
            .bus
            .append(&self.stream, payload.into(), Some(after))
            .await?
            .is_some();
        if is_stored && !self.holder.is_claim {
            self.held_until = Some(asked + self.term);
        }
        Ok(is_stored)
    }
}
