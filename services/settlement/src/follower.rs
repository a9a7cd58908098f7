//! Keeps settlement's copy of the market journal: reads JetStream, checks each record, and fetches gaps.

mod copy;
mod members;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tracing::{error, warn};
use wattcommons_books::Books;
use wattcommons_bus::{Retention, SharedBus, Stream, StreamPosition, Subscription};
use wattcommons_journal::Write;
use wattcommons_model::{Day, HouseholdId, Wh};
use wattcommons_protocol::{Author, CopyMessage, Keyring, MembersRequest, Subjects};
use wattcommons_runtime::{WallClock, blocking};

use crate::SettlementMetrics;
use crate::metrics::Obstacle;
use copy::{MarketCopy, Origin};
pub use members::MemberList;
use members::Registrar;

/// After this long with no message from the operator, the stream is read anyway.
const QUIET: Duration = Duration::from_secs(2);
const FETCH_AGAIN: Duration = Duration::from_secs(1);
/// The store's key for how far the stream has been read. The cursor only saves rereading, since a
/// repeated record is recognised by its number.
const CURSOR: &str = "cursor";

#[derive(Clone)]
pub struct FollowerConfig {
    pub author: Author,
    /// The operator's trusted keys. Only a journal that one of them founded is copied.
    pub operator: Keyring,
    /// The source of the manager's list of members, or `None` if the caller records the members
    /// itself.
    pub members: Option<MemberList>,
    pub clock: WallClock,
}

pub struct Follower {
    books: Books,
    copy: MarketCopy,
    registrar: Registrar,
    copied: watch::Sender<u64>,
    /// The journal's length, as the operator last announced it.
    announced: u64,
    cursor: u64,
    fetched: Option<(u64, Instant)>,
    /// The operator's pending request for the members, which is answered once the copy has caught
    /// up.
    members_asked: Option<MembersRequest>,
    /// The nonce of the last question for forecasts, and its answer.
    forecasts: (String, BTreeMap<HouseholdId, Vec<Wh>>),
    bus: SharedBus,
    stream: Stream,
    to_operator: String,
    inbox: Subscription,
    metrics: SettlementMetrics,
}

impl Follower {
    pub async fn start(
        following: FollowerConfig,
        books: Books,
        bus: SharedBus,
        metrics: SettlementMetrics,
    ) -> Result<Self> {
        let subjects = Subjects::new(&following.author.community);
        let copy =
            blocking(|| MarketCopy::recover(following.clone(), books.clone(), metrics.clone()))?;
        Ok(Self {
            copied: watch::Sender::new(copy.head().number),
            copy,
            registrar: Registrar::new(following, books.clone()),
            announced: 0,
            cursor: books.market.store().get(CURSOR)?.unwrap_or(0),
            fetched: None,
            members_asked: None,
            forecasts: Default::default(),
            stream: Stream {
                name: subjects.journal_stream(),
                subject: subjects.journal(),
                keep: Retention::Last,
            },
            to_operator: subjects.to_operator(),
            inbox: bus.subscribe(subjects.to_settlement()).await?,
            books,
            bus,
            metrics,
        })
    }

    /// How many records the copy holds on disk.
    pub fn copied(&self) -> watch::Receiver<u64> {
        self.copied.subscribe()
    }

    /// Runs until the disk or the bus fails for good.
    pub async fn run(mut self) -> Result<()> {
        loop {
            let messages = timeout(QUIET, self.inbox.next_batch(256))
                .await
                .unwrap_or_else(|_| Ok(Vec::new()))?;
            let quiet = messages.is_empty();
            for message in messages {
                self.hear(&message.payload, Origin::Operator).await?;
            }
            if quiet || self.is_behind() {
                self.read_stream(quiet).await?;
            }
            if self.is_behind() {
                self.fetch().await?;
            }
            let copied = self.copy.head().number;
            if let Some(request) = self.members_asked.take_if(|it| it.market <= copied) {
                let page = blocking(|| self.registrar.answer(request))?;
                self.send(CopyMessage::Members(page)).await?;
            }
            self.metrics
                .lag
                .set(self.announced.saturating_sub(copied) as f64);
        }
    }

    async fn hear(&mut self, payload: &[u8], origin: Origin) -> Result<()> {
        match CopyMessage::parse(payload) {
            Ok(CopyMessage::Head(number)) => self.announced = number,
            Ok(CopyMessage::Records(records)) => {
                if blocking(|| self.copy.absorb(&records, origin))? {
                    let cursor = Write::json(CURSOR.into(), &self.cursor);
                    blocking(|| self.books.market.store().commit(vec![cursor]))?;
                }
                self.copied.send_replace(self.copy.head().number);
            }
            Ok(CopyMessage::AskCopy { nonce }) => {
                let head = self.copy.head();
                self.send(CopyMessage::Copy { nonce, head }).await?;
            }
            Ok(CopyMessage::AskMembers(request)) => self.members_asked = Some(request),
            // The operator repeats its question while it waits, so the last answer is kept.
            Ok(CopyMessage::AskForecasts { nonce, day, homes }) if day.check().is_ok() => {
                if self.forecasts.0 != nonce {
                    self.forecasts = (nonce.clone(), blocking(|| self.forecast(&day, &homes))?);
                }
                let loads = self.forecasts.1.clone();
                self.send(CopyMessage::Forecasts { nonce, loads }).await?;
            }
            Ok(CopyMessage::Rival) => {
                self.metrics.rivals.inc();
                error!("two operators were at work on this community, and one of them has stopped");
            }
            Ok(CopyMessage::Takeover(_) | CopyMessage::Fetch(_) | CopyMessage::Copy { .. } | CopyMessage::Members(_)) => {}
            Ok(CopyMessage::AskForecasts { .. } | CopyMessage::Forecasts { .. }) => {}
            Err(cause) => self.copy.report(
                Obstacle::Unreadable,
                format!("a message from the operator cannot be read: {cause}. If the operator is of a later release, upgrade settlement"),
            ),
        }
        Ok(())
    }

    /// Forecasts the homes with no agent, and warns once for all whose history lacks something.
    fn forecast(&self, day: &Day, homes: &[HouseholdId]) -> Result<BTreeMap<HouseholdId, Vec<Wh>>> {
        let forecasts = self.books.forecasts(day, homes)?;
        let mut plain = forecasts
            .iter()
            .filter_map(|(id, it)| Some((id, it.gaps.first()?)));
        if let Some((id, gap)) = plain.next() {
            warn!(date = %day.date(), other_homes = plain.count(), "household {:?} {gap}", id.as_str());
        }
        Ok(forecasts
            .into_iter()
            .map(|(id, it)| (id, it.energy))
            .collect())
    }

    fn is_behind(&self) -> bool {
        self.copy.head().number < self.announced
    }

    async fn read_stream(&mut self, to_the_end: bool) -> Result<()> {
        while to_the_end || self.is_behind() {
            match self
                .bus
                .read(&self.stream, StreamPosition::After(self.cursor))
                .await
            {
                Ok(Some(stored)) => {
                    self.cursor = stored.sequence;
                    self.hear(&stored.payload, Origin::Stream).await?;
                }
                Ok(None) => match self.bus.read(&self.stream, StreamPosition::Last).await {
                    // The stream was recreated, so its sequence numbers start from 1 again.
                    Ok(Some(last)) if last.sequence < self.cursor => self.cursor = 0,
                    _ => break,
                },
                Err(cause) => {
                    warn!(%cause, "cannot read the journal's stream");
                    break;
                }
            }
        }
        Ok(())
    }

    async fn fetch(&mut self) -> Result<()> {
        let first = self.copy.head().number + 1;
        if self
            .fetched
            .is_none_or(|(asked, at)| asked != first || at.elapsed() >= FETCH_AGAIN)
        {
            self.fetched = Some((first, Instant::now()));
            self.send(CopyMessage::Fetch(first)).await?;
        }
        Ok(())
    }

    async fn send(&mut self, message: CopyMessage) -> Result<()> {
        Ok(self
            .bus
            .publish(self.to_operator.clone(), message.to_bytes().into())
            .await?)
    }
}
