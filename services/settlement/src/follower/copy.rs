//! Checks market records and stores them. A record that cannot be taken is always reported.

use anyhow::{Result, ensure};
use rayon::prelude::*;
use serde_json::value::RawValue;
use tracing::{error, info, warn};
use wattcommons_books::Books;
use wattcommons_journal::StoreError;
use wattcommons_market::{BreachKind, Market, RecoveryDates};
use wattcommons_protocol::{AbandonedBranch, Head, MarketEvent, MarketRecord};

use super::FollowerConfig;
use crate::SettlementMetrics;
use crate::metrics::Obstacle;

pub struct MarketCopy {
    following: FollowerConfig,
    books: Books,
    market: Market,
    head: Head,
    /// The abandoned sides of forks. Their records may still be on the stream, and are skipped
    /// without an alert.
    abandoned: Vec<AbandonedBranch>,
    /// The last problem that was logged, so that a repeated record does not log it again.
    complaint: String,
    metrics: SettlementMetrics,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// The JetStream stream, which may still hold records of an earlier journal with the same
    /// community name.
    Stream,
    Operator,
}

impl MarketCopy {
    pub fn recover(
        following: FollowerConfig,
        books: Books,
        metrics: SettlementMetrics,
    ) -> Result<Self> {
        let dates = books.market.dates()?;
        let recent = RecoveryDates::of(&dates, &books.market.trade_dates()?);
        let days: Vec<_> = recent.days.into_iter().flatten().collect();
        let mut market = books.replay(&days, &recent.trades, u64::MAX)?;
        market.mark_opened(dates.into_iter().map(|(date, _)| date));
        let (parties, community) = (books.parties()?, &following.author.community);
        let recorded = market
            .roster()
            .map(|roster| &*roster.community)
            .or(parties.register.community());
        ensure!(
            recorded.is_none_or(|name| name == community),
            "this journal belongs to {:?}, not to {community:?}: use another data folder",
            recorded.unwrap_or_default()
        );
        let restores = parties
            .restores
            .iter()
            .filter_map(|record| match record.event {
                MarketEvent::Restored(restore) => Some(restore),
                _ => None,
            });
        let restores = restores.chain(books.market.restore()?);
        let copy = Self {
            abandoned: restores.filter_map(|restore| restore.abandoned).collect(),
            head: books.market.head()?,
            complaint: String::new(),
            following,
            books,
            market,
            metrics,
        };
        copy.metrics.copied.set(copy.head.number as f64);
        copy.attest()?;
        Ok(copy)
    }

    pub fn head(&self) -> Head {
        self.head
    }

    /// Stores the records that extend the copy, and returns whether one of them closed a day. A
    /// record that breaks a market rule is stored too, as evidence.
    pub fn absorb(&mut self, lines: &[Box<RawValue>], origin: Origin) -> Result<bool> {
        let parsed: Vec<_> = lines
            .par_iter()
            .map(|it| MarketRecord::parse(it.get().as_bytes()))
            .collect();
        let unreadable = parsed
            .iter()
            .find_map(|it| it.as_ref().err().map(ToString::to_string));
        let records: Vec<_> = parsed.into_iter().flatten().collect();
        let known = records
            .iter()
            .take_while(|it| it.number <= self.head.number)
            .count();
        let (known, new) = records.split_at(known);
        let mut refused = None;
        if let Some(last) = known.last()
            && !self.books.market.holds(Head::of(last))?
        {
            refused = Some(last);
        }
        let (mut taken, mut has_closed) = (0, false);
        if refused.is_none() {
            self.market.check_signatures(new);
            // The batch is split after each day's closing record, so that `self.market` is exactly
            // at the close when the day is indexed.
            for piece in new.split_inclusive(is_closing) {
                let admitted = piece.iter().take_while(|record| self.admit(record)).count();
                has_closed |= self.store(&piece[..admitted])?;
                taken += admitted;
                if admitted < piece.len() {
                    break;
                }
            }
            // A record that follows a gap is not reported as refused, because it will be fetched
            // again in order.
            refused = new
                .get(taken)
                .filter(|it| it.number == self.head.number + 1);
        }
        if let Some(record) = refused {
            self.report_refusal(record, origin);
        }
        if let Some(cause) = unreadable {
            let copied = self.head.number;
            self.report(
                Obstacle::Unreadable,
                format!("a market record cannot be read, with {copied} copied so far: {cause}"),
            );
        }
        Ok(has_closed)
    }

    /// Logs a problem, and marks the copy as blocked in the metrics until a later record is stored.
    pub fn report(&mut self, obstacle: Obstacle, problem: String) {
        self.metrics
            .blocked
            .with_label_values(&[obstacle.label()])
            .set(1.0);
        if problem != self.complaint {
            error!("{problem}");
            self.complaint = problem;
        }
    }

    fn admit(&mut self, record: &MarketRecord) -> bool {
        let (
            mut head,
            FollowerConfig {
                author,
                operator: keys,
                ..
            },
        ) = (self.head, &self.following);
        let is_trusted = self.market.roster().is_some()
            || matches!(&record.event, MarketEvent::Founded { community, operator, .. } if *community == author.community && keys.holds(operator));
        if head.follow(record).is_err() || !is_trusted {
            return false;
        }
        match self.market.apply(record) {
            Err(breach) if breach.rule == BreachKind::Signature => return false,
            Err(breach) => {
                self.metrics.breaches.with_label_values(&["rule"]).inc();
                error!("{breach}");
            }
            Ok(()) => {}
        }
        if let MarketEvent::Restored(restore) = record.event {
            self.abandoned.extend(restore.abandoned);
        }
        self.head = head;
        true
    }

    /// Appends the records to the copy, and returns whether the last of them closes a day.
    fn store(&mut self, records: &[MarketRecord]) -> Result<bool> {
        let Some(last) = records.last() else {
            return Ok(false);
        };
        (self.metrics.sync_seconds)
            .observe_closure_duration(|| self.books.market.append(records))?;
        self.metrics.copied.set(self.head.number as f64);
        for obstacle in Obstacle::ALL {
            self.metrics
                .blocked
                .with_label_values(&[obstacle.label()])
                .set(0.0);
        }
        if records.iter().any(bears_on_restores) {
            self.attest()?;
        }
        if is_closing(last) {
            info!(
                date = last.date.map(tracing::field::display),
                "the day's market is copied"
            );
            self.books.index_latest(&self.market)?;
        }
        Ok(is_closing(last))
    }

    /// Records any restore in settlement's own journal. Only a failing store is an error, and
    /// anything else is tried again with settlement's next record.
    fn attest(&self) -> Result<()> {
        match self
            .books
            .attest(&self.following.author, self.following.clock.now())
        {
            Err(cause) if !cause.is::<StoreError>() => {
                warn!("a restore cannot be recorded yet: {cause:#}")
            }
            attested => attested?,
        }
        Ok(())
    }

    fn report_refusal(&mut self, record: &MarketRecord, origin: Origin) {
        let number = record.number;
        if self
            .abandoned
            .iter()
            .any(|it| it.spans(number) && record.at <= it.at)
        {
            return;
        }
        if self
            .market
            .roster()
            .is_some_and(|it| it.operator.all().any(|key| record.is_by(key)))
        {
            self.metrics.breaches.with_label_values(&["fork"]).inc();
            let problem = format!(
                "the journal has forked: the operator has signed a record {number} that contradicts this copy, and it was not taken. See \"A fork\" in docs/deploy.md"
            );
            self.report(Obstacle::Fork, problem);
        } else if origin == Origin::Operator {
            let problem = format!(
                "market record {number} is not signed by this journal's operator, and was not taken. Check that both services have the same public.json"
            );
            self.report(Obstacle::Unsigned, problem);
        } else {
            info!(
                number,
                "the stream holds a record of another journal, which is passed over"
            );
        }
    }
}

/// Whether a record is a restore, or names a key with which one could now be recorded. Looking for restores reads all
/// members, which is too slow to do while thousands enrol.
fn bears_on_restores(record: &MarketRecord) -> bool {
    matches!(
        record.event,
        MarketEvent::Restored(_)
            | MarketEvent::Founded { .. }
            | MarketEvent::ServiceKeyReplaced { .. }
    )
}

fn is_closing(record: &MarketRecord) -> bool {
    matches!(record.event, MarketEvent::Closed(_))
}
