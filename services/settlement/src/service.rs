//! The live service's billing side: takes readings, and audits the latest days whenever they change.

mod findings;
mod inbox;
mod month;
mod unplanned;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use axum::http::StatusCode;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use tokio::time::sleep;
use tracing::{error, info, warn};
use wattcommons_audit::live::{self, AUDITED_DAYS, Audited, Auditor};
use wattcommons_books::{
    Books, Instruction, MeterSource, MeterUpload, Mode, Surface, UploadDates, UploadReport,
};
use wattcommons_console::Bookkeeper;
use wattcommons_feedback::{Refused, listed};
use wattcommons_journal::StoreError;
use wattcommons_runtime::{WallClock, blocking};
use wattcommons_treasury::{CommunityFiles, Treasury};

use crate::SettlementMetrics;
pub use inbox::MeterInbox;

const POLL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct SettlementService(Arc<ServiceState>);

struct ServiceState {
    treasury: Treasury,
    /// The terms of days that had no market, if such days are billed.
    unplanned: Option<Arc<dyn CommunityFiles>>,
    clock: WallClock,
    metrics: SettlementMetrics,
    audited: Mutex<Arc<Audited>>,
}

impl SettlementService {
    /// With the community's files in `treasury`, the service also bills days that had no market.
    pub fn new(treasury: Treasury, clock: WallClock, metrics: SettlementMetrics) -> Self {
        Self(Arc::new(ServiceState {
            unplanned: treasury.files.clone(),
            treasury,
            clock,
            metrics,
            audited: Mutex::default(),
        }))
    }

    /// Bills no day that had no market, so that an operator can still catch up on it. Call it before
    /// the service is shared.
    pub fn market_days_only(mut self) -> Self {
        Arc::get_mut(&mut self.0)
            .expect("the service is not shared yet")
            .unplanned = None;
        self
    }

    pub(crate) fn books(&self) -> &Books {
        &self.0.treasury.books
    }

    /// Returns the latest day that an upload could bill, if there is any.
    fn latest_billable(&self) -> Result<Option<Date>> {
        let today = TimeZone::UTC.to_datetime(self.0.clock.now()).date();
        let over = self
            .0
            .unplanned
            .as_ref()
            .map(|_| today.saturating_sub(1.day()));
        Ok(self.books().closed_dates()?.pop().max(over))
    }

    /// Fails if the file cannot be read.
    fn check_readable(&self, source: &MeterSource) -> Result<()> {
        match &self.0.unplanned {
            Some(files) => drop(source.dates(&files.day_at(self.0.clock.now())?)?),
            None => drop(self.books().covered_by(source)?),
        }
        Ok(())
    }

    pub(crate) fn refuse(&self, refused: &Refused) {
        self.0.metrics.intakes.with_label_values(&["refused"]).inc();
        warn!("readings were refused: {refused}");
    }

    /// Watches the inbox and audits, until the disk fails.
    pub async fn run(self, mut inbox: Option<MeterInbox>) -> Result<()> {
        let (mut traded, mut auditor, mut shown) = (Vec::new(), Auditor::default(), None);
        loop {
            blocking(|| {
                self.correct(&mut traded)?;
                inbox.iter_mut().try_for_each(|inbox| inbox.look(&self))?;
                self.audit(&mut auditor)?;
                let (treasury, now) = (&self.0.treasury, self.0.clock.now());
                let stamp = (
                    treasury.books.own.head()?,
                    treasury.last_backup()?,
                    now.as_second() / 3600,
                );
                match shown.replace(stamp) == Some(stamp) {
                    true => Ok(()),
                    false => month::show(treasury, now, &self.0.metrics),
                }
            })?;
            let overdue = self.audited().unsettled_since.map_or(0.0, |since| {
                self.0.clock.now().duration_since(since).as_secs_f64()
            });
            self.0.metrics.overdue_seconds.set(overdue.max(0.0));
            sleep(POLL).await;
        }
    }

    /// Corrects the bills of each day whose trades have changed since `known` was last updated.
    fn correct(&self, known: &mut Vec<(Date, u64)>) -> Result<()> {
        let (Treasury { books, author, .. }, clock) = (&self.0.treasury, &self.0.clock);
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
        let (before, due) = (self.audited(), live::due(self.books())?);
        if before.of.as_ref() != Some(&due) {
            let audited = auditor.audit(self.books(), due)?;
            findings::announce(&audited, &before, &self.0.metrics);
            *self
                .0
                .audited
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = Arc::new(audited);
        }
        Ok(())
    }
}

impl Bookkeeper for SettlementService {
    fn treasury(&self) -> &Treasury {
        &self.0.treasury
    }

    fn now(&self) -> Timestamp {
        self.0.clock.now()
    }

    fn take(
        &self,
        files: &MeterUpload,
        dates: UploadDates,
        instruction: &Instruction<'_>,
    ) -> Result<UploadReport> {
        let is_covered = matches!(dates, UploadDates::Covered);
        let dates = match &self.0.unplanned {
            Some(source) => {
                unplanned::described((files, dates), &**source, self.books(), self.now())?
            }
            None => dates,
        };
        let mut taken = self.books().take(files, dates, instruction)?;
        let billed: Vec<Date> = taken.days.iter().map(|it| it.date).collect();
        if let Some(terms) = billed
            .last()
            .filter(|_| is_covered)
            .map(|it| self.books().terms(*it))
            .transpose()?
            .flatten()
        {
            let left_out = files.left_out(&terms.day, &billed)?;
            let why = if self.0.unplanned.is_some() {
                "are not over"
            } else {
                "had no market, and this service bills only days that had one"
            };
            let note = format!(
                "The readings of {} were left out, because those days {why}",
                listed(&left_out)
            );
            taken
                .change
                .doubts
                .extend((!left_out.is_empty()).then(|| format!("{note}.")));
            taken.notes.extend(
                (!left_out.is_empty() && instruction.surface == Surface::Command).then_some(note),
            );
        }
        if instruction.mode == Mode::Preview {
            return Ok(taken);
        }
        self.0.metrics.intakes.with_label_values(&["taken"]).inc();
        for file in &taken.files {
            info!(file = file.name, "{}", file.understood.join(" "));
        }
        taken
            .notes
            .iter()
            .chain(&taken.change.doubts)
            .for_each(|note| warn!("{note}"));
        for day in &taken.days {
            info!(date = %day.date, status = ?day.status, revision = day.revision, "billed");
        }
        Ok(taken)
    }

    fn audited(&self) -> Arc<Audited> {
        let audited = self.0.audited.lock();
        audited.unwrap_or_else(PoisonError::into_inner).clone()
    }
}

pub(crate) fn failure(cause: anyhow::Error) -> (StatusCode, String) {
    error!("{cause:#}");
    (StatusCode::INTERNAL_SERVER_ERROR, format!("{cause:#}\n"))
}
