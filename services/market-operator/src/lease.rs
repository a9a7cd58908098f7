//! Fences out a second operator. The lease is the one message of a stream, replaced by compare-and-swap.
//! It rests on how long nothing changes, never on two machines' clocks agreeing.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};
use wattcommons_bus::{BusError, Bytes, Keep, Position, SharedBus, Stream};
use wattcommons_protocol::Subjects;
use wattcommons_runtime::http::Readiness;

use crate::Config;

const RENEWALS_PER_TERM: u32 = 5;
/// What an operator leaves in the lease when it stops cleanly.
const FREE: &[u8] = b"free";

pub struct Lease {
    slot: Slot,
    state: watch::Receiver<State>,
    renewing: JoinSet<()>,
}

#[derive(Clone)]
struct Slot {
    bus: SharedBus,
    stream: Stream,
    holder: Bytes,
}

#[derive(Clone, Copy)]
enum State {
    HeldUntil(Instant),
    Lost,
}

pub fn stream(subjects: &Subjects) -> Stream {
    Stream {
        name: subjects.lease_stream(),
        subject: subjects.lease(),
        keep: Keep::Last,
    }
}

impl Lease {
    pub async fn take(
        bus: SharedBus,
        subjects: &Subjects,
        config: &Config,
        readiness: Readiness,
    ) -> Result<Self> {
        let slot = Slot {
            bus,
            stream: stream(subjects),
            holder: format!("held by {}", config.instance).into(),
        };
        let (sequence, taken) = slot.read().await?;
        if taken {
            info!("another operator holds the lease: waiting to see whether it is alive");
            sleep(config.lease * 5 / 4).await;
        }
        let asked = Instant::now();
        if slot
            .bus
            .append(&slot.stream, slot.holder.clone(), Some(sequence))
            .await?
            .is_none()
        {
            bail!(
                "another operator is running {:?} on this NATS server. Stop it first: a community has one operator",
                config.community
            );
        }
        readiness.set(true);
        let (report, state) = watch::channel(State::HeldUntil(asked + config.lease));
        let mut renewing = JoinSet::new();
        renewing.spawn(slot.clone().keep(config.lease, report, readiness));
        Ok(Self {
            slot,
            state,
            renewing,
        })
    }

    /// Waits while the lease cannot be renewed, and fails once another operator has it.
    pub async fn held(&mut self) -> Result<()> {
        let decided = self
            .state
            .wait_for(|state| !matches!(state, State::HeldUntil(end) if *end <= Instant::now()))
            .await;
        match decided.as_deref() {
            Ok(State::HeldUntil(_)) => Ok(()),
            _ => Err(fenced()),
        }
    }

    pub async fn lost(&mut self) -> anyhow::Error {
        let _ = self
            .state
            .wait_for(|state| matches!(state, State::Lost))
            .await;
        fenced()
    }

    /// If this fails, the next operator waits for the lease to run out.
    pub async fn release(mut self) {
        self.renewing.shutdown().await;
        let _ = timeout(
            Duration::from_secs(2),
            self.slot.swap(Bytes::from_static(FREE)),
        )
        .await;
    }
}

impl Slot {
    /// The lease's sequence number, and whether another operator has it.
    async fn read(&self) -> Result<(u64, bool), BusError> {
        let stored = self.bus.read(&self.stream, Position::Last).await?;
        Ok(stored.map_or((0, false), |stored| {
            (
                stored.sequence,
                stored.payload != FREE && stored.payload != self.holder,
            )
        }))
    }

    /// `false` when another operator has been there since.
    async fn swap(&self, payload: Bytes) -> Result<bool, BusError> {
        let stored = self.bus.read(&self.stream, Position::Last).await?;
        if stored
            .as_ref()
            .is_some_and(|stored| stored.payload != self.holder)
        {
            return Ok(false);
        } else if stored.is_none() {
            self.bus.create(&self.stream).await?;
        }
        let swapped = self
            .bus
            .append(
                &self.stream,
                payload,
                Some(stored.map_or(0, |stored| stored.sequence)),
            )
            .await?;
        swapped
            .map(|_| true)
            .ok_or_else(|| BusError("the lease changed while it was being renewed".into()))
    }

    async fn keep(self, term: Duration, report: watch::Sender<State>, readiness: Readiness) {
        loop {
            sleep(term / RENEWALS_PER_TERM).await;
            let asked = Instant::now();
            match self.swap(self.holder.clone()).await {
                Ok(true) => report.send_modify(|state| *state = State::HeldUntil(asked + term)),
                Ok(false) => break,
                Err(cause) => warn!(%cause, "cannot renew the lease"),
            }
            readiness
                .set(matches!(*report.borrow(), State::HeldUntil(end) if end > Instant::now()));
        }
        readiness.set(false);
        report.send_replace(State::Lost);
    }
}

fn fenced() -> anyhow::Error {
    anyhow!("another operator has taken over this community, so this one stops")
}
