//! The live service's billing side: takes readings, and audits the latest days whenever they change.

mod audit;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use jiff::civil::Date;
use tokio::time::sleep;
use tracing::{info, warn};
use wattcommons_books::{Books, Dates, MeterFiles, Taken};
use wattcommons_feedback::Refused;
use wattcommons_journal::StoreError;
use wattcommons_protocol::Author;
use wattcommons_runtime::{WallClock, blocking};

use crate::{Inbox, SettlementMetrics};
use audit::{AUDITED_DAYS, Audited, Auditor};

const POLL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Service(Arc<Parts>);

struct Parts {
    books: Books,
    author: Author,
    clock: WallClock,
    metrics: SettlementMetrics,
    audited: Mutex<Arc<Audited>>,
}

impl Service {
    pub fn new(books: Books, author: Author, clock: WallClock, metrics: SettlementMetrics) -> Self {
        Self(Arc::new(Parts {
            books,
            author,
            clock,
            metrics,
            audited: Mutex::default(),
        }))
    }

    pub fn books(&self) -> &Books {
        &self.0.books
    }

    pub fn take(&self, files: &MeterFiles, dates: Dates) -> Result<Taken> {
        let taken = self
            .0
            .books
            .take(files, dates, &self.0.author, self.0.clock.now())?;
        self.0.metrics.intakes.with_label_values(&["taken"]).inc();
        taken.notes.iter().for_each(|note| warn!("{note}"));
        for day in &taken.days {
            info!(date = %day.date, status = ?day.status, revision = day.revision, "billed");
        }
        Ok(taken)
    }

    pub(crate) fn refuse(&self, refused: &Refused) {
        self.0.metrics.intakes.with_label_values(&["refused"]).inc();
        warn!("readings were refused: {refused}");
    }

    /// Watches the inbox and audits, until the disk fails.
    pub async fn run(self, mut inbox: Option<Inbox>) -> Result<()> {
        let (mut traded, mut auditor) = (Vec::new(), Auditor::default());
        loop {
            blocking(|| {
                self.correct(&mut traded)?;
                inbox.iter_mut().try_for_each(|inbox| inbox.look(&self))?;
                self.audit(&mut auditor)
            })?;
            let overdue = self.audited().unsettled_since.map_or(0.0, |since| {
                self.0.clock.now().duration_since(since).as_secs_f64()
            });
            self.0.metrics.overdue_seconds.set(overdue.max(0.0));
            sleep(POLL).await;
        }
    }

    pub(crate) fn audited(&self) -> Arc<Audited> {
        let audited = self.0.audited.lock();
        audited.unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether the audit has seen the books as they are now.
    pub(crate) fn is_current(&self, audited: &Audited) -> Result<bool> {
        Ok(audited.of.as_ref() == Some(&audit::due(&self.0.books)?))
    }

    /// Corrects the bills of each day whose trades have changed since `known` was last updated.
    fn correct(&self, known: &mut Vec<(Date, u64)>) -> Result<()> {
        let Parts {
            books,
            author,
            clock,
            ..
        } = &*self.0;
        let mut traded = books.market.trade_dates()?;
        traded.drain(..traded.len().saturating_sub(AUDITED_DAYS));
        for (date, _) in traded.iter().filter(|date| !known.contains(date)) {
            match books.correct(*date, author, clock.now()) {
                Ok(None) => {}
                Ok(Some(revision)) => info!(%date, revision, "billed anew after a trade"),
                Err(cause) if cause.is::<StoreError>() => return Err(cause),
                Err(cause) => {
                    warn!(%date, "the bills leave out a trade until the day is settled again: {cause:#}")
                }
            }
        }
        *known = traded;
        Ok(())
    }

    fn audit(&self, auditor: &mut Auditor) -> Result<()> {
        let (before, due) = (self.audited(), audit::due(&self.0.books)?);
        if before.of.as_ref() != Some(&due) {
            let audited = auditor.audit(&self.0.books, due)?;
            audited.announce(&before, &self.0.metrics);
            *self
                .0
                .audited
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = Arc::new(audited);
        }
        Ok(())
    }
}
