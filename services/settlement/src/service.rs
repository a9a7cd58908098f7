//! The live service's billing side: takes readings, and audits the latest days whenever they change.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use tokio::time::sleep;
use tracing::{info, warn};
use wattcommons_billing::audit::{Finding, Level, Patterns};
use wattcommons_journal::StoreError;
use wattcommons_model::BillStatus;
use wattcommons_protocol::{Head, Signer};
use wattcommons_runtime::{WallClock, blocking};

use crate::review::breach_finding;
use crate::{Books, Dates, Inbox, Readings, Refused, SettlementMetrics, Taken};

const AUDITED_DAYS: usize = 28;
const POLL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Service(Arc<Parts>);

struct Parts {
    books: Books,
    signer: Signer,
    clock: WallClock,
    metrics: SettlementMetrics,
    audited: Mutex<Arc<Audited>>,
}

/// What the last audit saw.
#[derive(Default)]
pub(crate) struct Audited {
    pub of: Option<(Vec<Date>, Head)>,
    pub findings: Vec<Finding>,
    /// The days whose game broke a rule.
    pub spoilt: Vec<Date>,
    /// The end of the oldest day whose bills are not final.
    unsettled_since: Option<Timestamp>,
}

impl Service {
    pub fn new(books: Books, signer: Signer, clock: WallClock, metrics: SettlementMetrics) -> Self {
        Self(Arc::new(Parts {
            books,
            signer,
            clock,
            metrics,
            audited: Mutex::default(),
        }))
    }

    pub fn books(&self) -> &Books {
        &self.0.books
    }

    pub fn take(&self, readings: &Readings, dates: Dates) -> Result<Taken> {
        let taken = self
            .0
            .books
            .take(readings, dates, &self.0.signer, self.0.clock)?;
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
        let mut traded = Vec::new();
        loop {
            blocking(|| {
                self.correct(&mut traded)?;
                inbox.iter_mut().try_for_each(|inbox| inbox.look(&self))?;
                self.audit()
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

    /// The days that an audit would cover now, and the last settlement record.
    pub(crate) fn due_for_audit(&self) -> Result<(Vec<Date>, Head)> {
        let mut dates = self.0.books.closed_dates()?;
        dates.drain(..dates.len().saturating_sub(AUDITED_DAYS));
        Ok((dates, self.0.books.own.head()?))
    }

    /// Corrects the bills of the days that have had trades since `known`.
    fn correct(&self, known: &mut Vec<(Date, u64)>) -> Result<()> {
        let Parts {
            books,
            signer,
            clock,
            ..
        } = &*self.0;
        let mut traded = books.market.trade_dates()?;
        traded.drain(..traded.len().saturating_sub(AUDITED_DAYS));
        for (date, _) in traded.iter().filter(|date| !known.contains(date)) {
            match books.correct(*date, signer, *clock) {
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

    fn audit(&self) -> Result<()> {
        let Parts { books, metrics, .. } = &*self.0;
        let (audited, (dates, head)) = (self.audited(), self.due_for_audit()?);
        let state = Some((dates.clone(), head));
        if audited.of == state {
            return Ok(());
        }
        let (mut patterns, mut findings, mut statuses, mut held) =
            (Patterns::default(), Vec::new(), Vec::new(), 0);
        let mut spoilt = Vec::new();
        for date in dates {
            match books.day(date)? {
                Err(breach) => {
                    findings.push(breach_finding(&breach));
                    spoilt.push(date);
                }
                Ok(book) => {
                    let (bills, day) = (book.bills()?, &book.plan.terms.day);
                    patterns.add(&book.plan, &book.readings)?;
                    findings.extend(book.contradictions());
                    findings.extend(book.void_trades.iter().map(breach_finding));
                    held += bills
                        .households
                        .values()
                        .map(|billed| billed.held.len())
                        .sum::<usize>();
                    statuses.push((bills.status, day.slot_start(day.slots())));
                }
            }
        }
        findings.extend(patterns.findings());
        let is_known = |finding: &&Finding| {
            audited.findings.iter().any(|known| {
                (&known.household, &known.kind, known.level)
                    == (&finding.household, &finding.kind, finding.level)
            })
        };
        for finding in findings
            .iter()
            .filter(|finding| finding.level != Level::Note && !is_known(finding))
        {
            warn!(kind = finding.kind, level = ?finding.level, "a new audit finding: see `wattcommons audit`");
        }
        for (level, name) in [
            (Level::Proof, "proof"),
            (Level::Suspicion, "suspicion"),
            (Level::Note, "note"),
        ] {
            metrics.findings.with_label_values(&[name]).set(
                findings
                    .iter()
                    .filter(|finding| finding.level == level)
                    .count() as f64,
            );
        }
        for (status, name) in [
            (BillStatus::Planned, "planned"),
            (BillStatus::Provisional, "provisional"),
            (BillStatus::Final, "final"),
        ] {
            metrics
                .days
                .with_label_values(&[name])
                .set(statuses.iter().filter(|day| day.0 == status).count() as f64);
        }
        metrics.held.set(held as f64);
        let unsettled_since = statuses
            .iter()
            .find(|(status, _)| *status != BillStatus::Final)
            .map(|(_, end)| *end);
        *self
            .0
            .audited
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = Arc::new(Audited {
            of: state,
            findings,
            spoilt,
            unsettled_since,
        });
        Ok(())
    }
}
