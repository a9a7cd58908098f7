//! The live service's billing side: takes readings, and audits the latest days whenever they change.

mod findings;
mod inbox;
mod unplanned;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use axum::http::StatusCode;
use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use tokio::time::sleep;
use tracing::{error, info, warn};
use wattcommons_audit::live::{self, AUDITED_DAYS, Audited, Auditor};
use wattcommons_books::{Books, MeterSource, MeterUpload, UploadDates, UploadReport};
use wattcommons_console::{Bookkeeper, Upload, UploadedFiles};
use wattcommons_feedback::Refused;
use wattcommons_formats::Mapping;
use wattcommons_journal::StoreError;
use wattcommons_protocol::Author;
use wattcommons_runtime::{WallClock, blocking};

use crate::SettlementMetrics;
pub use inbox::MeterInbox;
pub use unplanned::UnplannedDays;

const POLL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct SettlementService(Arc<ServiceState>, Option<Arc<dyn UnplannedDays>>);

struct ServiceState {
    books: Books,
    author: Author,
    clock: WallClock,
    metrics: SettlementMetrics,
    audited: Mutex<Arc<Audited>>,
}

impl SettlementService {
    pub fn new(books: Books, author: Author, clock: WallClock, metrics: SettlementMetrics) -> Self {
        Self(
            Arc::new(ServiceState {
                books,
                author,
                clock,
                metrics,
                audited: Mutex::default(),
            }),
            None,
        )
    }

    /// Lets the service bill days that had no market, on the terms that `source` gives.
    pub fn billing_unplanned(self, source: Option<Arc<dyn UnplannedDays>>) -> Self {
        Self(self.0, source)
    }

    /// Returns the latest day that an upload could bill, if there is any.
    fn latest_billable(&self) -> Result<Option<Date>> {
        let today = TimeZone::UTC.to_datetime(self.0.clock.now()).date();
        let over = self.1.as_ref().map(|_| today.saturating_sub(1.day()));
        Ok(self.0.books.closed_dates()?.pop().max(over))
    }

    /// Fails if the file cannot be read.
    fn check_readable(&self, source: &MeterSource) -> Result<()> {
        match &self.1 {
            Some(files) => drop(source.dates(&files.day_at(self.0.clock.now())?)?),
            None => drop(self.0.books.covered_by(source)?),
        }
        Ok(())
    }

    pub(crate) fn refuse(&self, refused: &Refused) {
        self.0.metrics.intakes.with_label_values(&["refused"]).inc();
        warn!("readings were refused: {refused}");
    }

    /// Watches the inbox and audits, until the disk fails.
    pub async fn run(self, mut inbox: Option<MeterInbox>) -> Result<()> {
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

    /// Corrects the bills of each day whose trades have changed since `known` was last updated.
    fn correct(&self, known: &mut Vec<(Date, u64)>) -> Result<()> {
        let ServiceState {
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
        let (before, due) = (self.audited(), live::due(&self.0.books)?);
        if before.of.as_ref() != Some(&due) {
            let audited = auditor.audit(&self.0.books, due)?;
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
    fn books(&self) -> &Books {
        &self.0.books
    }

    fn take(&self, files: &MeterUpload, dates: UploadDates) -> Result<UploadReport> {
        let dates = match &self.1 {
            Some(source) => {
                unplanned::described((files, dates), &**source, &self.0.books, self.0.clock.now())?
            }
            None => dates,
        };
        let taken = self
            .0
            .books
            .take(files, dates, &self.0.author, self.0.clock.now())?;
        self.0.metrics.intakes.with_label_values(&["taken"]).inc();
        for file in &taken.files {
            info!(file = file.name, "{}", file.understood.join(" "));
        }
        taken.notes.iter().for_each(|note| warn!("{note}"));
        for day in &taken.days {
            info!(date = %day.date, status = ?day.status, revision = day.revision, "billed");
        }
        Ok(taken)
    }

    fn upload(
        &self,
        upload: Upload,
        files: &UploadedFiles,
    ) -> Result<UploadReport, (StatusCode, String)> {
        let taken = blocking(|| {
            let mapping = upload
                .mapping
                .as_deref()
                .map_or_else(|| Ok(Mapping::default()), serde_json::from_str);
            let mapping = mapping.map_err(|cause| {
                Refused(format!(
                    "`mapping` is not a JSON object of reading options: {cause}"
                ))
            })?;
            let sources = files.0.iter().map(|(name, bytes)| {
                let name = name.as_ref().or(upload.name.as_ref());
                MeterSource::new(
                    name.map_or("the upload", |name| name),
                    bytes.to_vec(),
                    &mapping,
                )
            });
            let these = |first: Date| {
                UploadDates::These(
                    first
                        .series(1.day())
                        .take(upload.days.unwrap_or(1).into())
                        .collect(),
                )
            };
            self.take(
                &MeterUpload {
                    sources: sources.collect(),
                    accept: upload.accept,
                },
                upload.date.map_or(UploadDates::Covered, these),
            )
        });
        taken.map_err(|cause| match cause.downcast_ref::<Refused>() {
            Some(refused) => {
                self.refuse(refused);
                (StatusCode::UNPROCESSABLE_ENTITY, format!("{refused}\n"))
            }
            None => failure(cause),
        })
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
