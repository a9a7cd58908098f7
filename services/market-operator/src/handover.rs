//! Leaves old days' records to settlement, so that the operator's store stops growing.

use std::time::Duration;

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use tokio::time::Instant;
use tracing::info;
use wattcommons_journal::archive::Piece;
use wattcommons_runtime::blocking;

use crate::Operator;

const PATIENCE: Duration = Duration::from_secs(2);
/// How long the operator leaves settlement alone after it gave no answer, because trades wait while it asks.
const PAUSE: Duration = Duration::from_secs(15);
/// How many days are looked at once the store is in shape, so that the work does not grow with the journal.
const RECENT_DAYS: i64 = 31;

/// How many of the latest days keep all of their records in the operator's store.
pub(crate) struct Retention {
    days: u16,
    /// The last day that this process has dealt with.
    done: Option<Date>,
    next_try: Instant,
}

impl Operator {
    /// From now on, drops the negotiations that are older than `days` and that settlement has copied.
    pub fn keep_days(&mut self, days: u16) {
        self.retention = Some(Retention {
            days,
            done: None,
            next_try: Instant::now(),
        });
    }

    pub(crate) async fn hand_over(&mut self) -> Result<()> {
        let Some((retention, latest)) = self
            .retention
            .as_mut()
            .zip(self.ledger.dates().keys().next_back())
        else {
            return Ok(());
        };
        let until = latest.saturating_sub(i64::from(retention.days).days());
        if retention.done == Some(until) || Instant::now() < retention.next_try {
            return Ok(());
        }
        let journal = self.ledger.journal();
        let Some(copied) = self.writer.link.head_of_copy(PATIENCE).await? else {
            retention.next_try = Instant::now() + PAUSE;
            return Ok(());
        };
        // A copy that is behind the day before yesterday's is catching up, and may yet ask for anything.
        let recent = self
            .ledger
            .dates()
            .values()
            .nth_back(2)
            .copied()
            .unwrap_or(0);
        if copied.number < recent || !journal.holds(copied)? {
            return Ok(());
        }
        let from = retention
            .done
            .map_or(Date::MIN, |it| it.saturating_sub(RECENT_DAYS.days()));
        let pieces = blocking(|| journal.removable(&(from..=until), copied.number))?;
        if !pieces.is_empty() {
            blocking(|| journal.remove(&pieces))?;
            let records: u64 = pieces.iter().map(Piece::records).sum();
            info!(records, %until, "old records are left to settlement");
        }
        retention.done = Some(until);
        Ok(())
    }
}
