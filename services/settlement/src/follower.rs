//! Keeps settlement's copy of the market journal: reads JetStream, checks each record, and fetches gaps.

use std::time::Duration;

use anyhow::Result;
use rayon::prelude::*;
use serde_json::value::RawValue;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tracing::{error, info, warn};
use wattcommons_bus::{Keep, Position, SharedBus, Stream, Subscription};
use wattcommons_journal::Write;
use wattcommons_market::{Market, Recent, Rule};
use wattcommons_protocol::{Copying, Head, Keyring, MarketEvent, MarketRecord, Subjects};
use wattcommons_runtime::blocking;

use crate::{Books, SettlementMetrics};

/// With no word from the operator for this long, the stream is read anyway.
const QUIET: Duration = Duration::from_secs(2);
const FETCH_AGAIN: Duration = Duration::from_secs(1);
/// How far the stream has been read. It only saves rereading: records are told apart by number.
const CURSOR: &str = "cursor";

pub struct Follower {
    community: String,
    operator: Keyring,
    books: Books,
    market: Market,
    head: Head,
    copied: watch::Sender<u64>,
    /// The operator's latest word on the journal's length.
    announced: u64,
    cursor: u64,
    fetched: Option<(u64, Instant)>,
    bus: SharedBus,
    stream: Stream,
    to_operator: String,
    inbox: Subscription,
    metrics: SettlementMetrics,
}

impl Follower {
    /// Follows only a journal that one of `operator`'s keys founded.
    pub async fn start(
        community: &str,
        operator: Keyring,
        books: Books,
        bus: SharedBus,
        metrics: SettlementMetrics,
    ) -> Result<Self> {
        let subjects = Subjects::new(community);
        let dates = books.market.dates()?;
        let recent = Recent::of(&dates, &books.market.trade_dates()?);
        let mut market = blocking(|| books.replay_with(&recent.days, &recent.trades, u64::MAX))?;
        market.mark_opened(dates.into_iter().map(|(date, _)| date));
        if let Some(roster) = market.roster() {
            anyhow::ensure!(
                roster.community == community,
                "this journal belongs to {:?}, not to {community:?}: use another data folder",
                roster.community
            );
        }
        let head = books.market.head()?;
        metrics.copied.set(head.number as f64);
        Ok(Self {
            community: community.to_owned(),
            operator,
            market,
            head,
            copied: watch::Sender::new(head.number),
            announced: 0,
            cursor: books.market.store().get(CURSOR)?.unwrap_or(0),
            fetched: None,
            stream: Stream {
                name: subjects.journal_stream(),
                subject: subjects.journal(),
                keep: Keep::Last,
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
                match serde_json::from_slice(&message.payload) {
                    Ok(Copying::Head(number)) => self.announced = number,
                    Ok(Copying::Records(records)) => blocking(|| self.absorb(&records))?,
                    _ => {}
                }
            }
            if quiet || self.is_behind() {
                self.read_stream(quiet).await?;
            }
            if self.is_behind() {
                self.fetch().await?;
            }
            self.metrics
                .lag
                .set(self.announced.saturating_sub(self.head.number) as f64);
        }
    }

    fn is_behind(&self) -> bool {
        self.head.number < self.announced
    }

    async fn read_stream(&mut self, to_the_end: bool) -> Result<()> {
        while to_the_end || self.is_behind() {
            match self
                .bus
                .read(&self.stream, Position::After(self.cursor))
                .await
            {
                Ok(Some(stored)) => {
                    self.cursor = stored.sequence;
                    if let Ok(Copying::Records(records)) = serde_json::from_slice(&stored.payload) {
                        blocking(|| self.absorb(&records))?;
                    }
                }
                Ok(None) => match self.bus.read(&self.stream, Position::Last).await {
                    // The stream was made anew, and counts from 1 again.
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
        let first = self.head.number + 1;
        if self
            .fetched
            .is_none_or(|(asked, at)| asked != first || at.elapsed() >= FETCH_AGAIN)
        {
            self.fetched = Some((first, Instant::now()));
            self.bus
                .publish(
                    self.to_operator.clone(),
                    Copying::Fetch(first).to_bytes().into(),
                )
                .await?;
        }
        Ok(())
    }

    /// Stores the records that come next. One that breaks a market rule is stored too, as evidence.
    fn absorb(&mut self, records: &[Box<RawValue>]) -> Result<()> {
        let records: Vec<_> = records
            .par_iter()
            .filter_map(|raw| MarketRecord::parse(raw.get().as_bytes()).ok())
            .collect();
        let (known, new) = records.split_at(
            records
                .iter()
                .take_while(|record| record.number <= self.head.number)
                .count(),
        );
        if let Some(last) = known.last().filter(|last| last.number > 0)
            && self.books.market.record(last.number)?.hash() != last.hash()
        {
            self.report_fork(last);
            return Ok(());
        }
        if new
            .first()
            .is_none_or(|first| first.number != self.head.number + 1)
        {
            return Ok(());
        }
        self.market.prepare(new);
        let taken = &new[..new.iter().take_while(|record| self.admit(record)).count()];
        self.metrics
            .sync_seconds
            .observe_closure_duration(|| self.books.market.append(taken))?;
        if let Some(closed) = taken
            .iter()
            .rfind(|record| matches!(record.event, MarketEvent::Closed(_)))
        {
            info!(
                date = closed.date.map(tracing::field::display),
                "the day's market is copied"
            );
            self.books
                .market
                .store()
                .commit(vec![Write::json(CURSOR.into(), &self.cursor)])?;
        }
        self.metrics.copied.set(self.head.number as f64);
        self.copied.send_replace(self.head.number);
        Ok(())
    }

    fn admit(&mut self, record: &MarketRecord) -> bool {
        let mut head = self.head;
        if head.follow(record).is_err() {
            self.report_fork(record);
            return false;
        }
        let trusted = matches!(&record.event, MarketEvent::Founded { community, operator, .. } if *community == self.community && self.operator.holds(operator));
        if self.market.roster().is_none() && !trusted {
            return false;
        }
        match self.market.apply(record) {
            Err(breach) if breach.rule == Rule::Signature => return false,
            Err(breach) => {
                self.metrics.breaches.with_label_values(&["rule"]).inc();
                error!("{breach}");
            }
            Ok(()) => {}
        }
        self.head = head;
        true
    }

    /// Another journal's records are no concern. The operator's own signature on a second history is.
    fn report_fork(&self, record: &MarketRecord) {
        if self
            .market
            .roster()
            .is_some_and(|roster| record.is_by(&roster.operator.key))
        {
            self.metrics.breaches.with_label_values(&["fork"]).inc();
            error!(
                number = record.number,
                "the operator has signed a record that contradicts this copy, and it was not taken"
            );
        }
    }
}
