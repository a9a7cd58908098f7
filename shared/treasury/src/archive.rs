//! Moves a closed month's negotiations from the live store into an archive, and back.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use wattcommons_audit::review::AuditEvidence;
use wattcommons_audit::{live::AUDITED_DAYS, review_file};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_journal::archive::{self, Piece};
use wattcommons_journal::{Journal, StoreError};
use wattcommons_model::schema::DateText;
use wattcommons_protocol::MarketEvent;

use crate::Treasury;

/// Two requests for one month must not write its file at once.
static ARCHIVING: Mutex<()> = Mutex::new(());

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ArchiveRequest {
    /// Any day of the month.
    #[schemars(with = "DateText")]
    pub month: Date,
    /// Brings the month's records back into the live store.
    #[serde(default)]
    pub undo: bool,
    /// Only reports what would move.
    #[serde(default)]
    pub preview: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ArchiveOutcome {
    /// The archive's path, on the machine that holds the books.
    pub file: String,
    /// The market records that are moved.
    pub records: u64,
    /// Whether they were in the archive before this request.
    pub was_archived: bool,
    pub is_done: bool,
}

impl Treasury {
    /// `original` is the operator's journal, if the same data folder has it. It then shares the archive.
    pub fn archive(
        &self,
        asked: &ArchiveRequest,
        original: Option<&Journal<MarketEvent>>,
        progress: &Progress,
    ) -> Result<ArchiveOutcome> {
        let _alone = ARCHIVING.lock().unwrap_or_else(PoisonError::into_inner);
        let (market, month) = (&self.books.market, asked.month.first_of_month());
        let (name, title) = (
            format!("{}.jsonl.gz", month.strftime("%Y-%m")),
            month.strftime("%B %Y"),
        );
        let folder = market
            .store()
            .archives()
            .context("these books are in no folder")?;
        let archived = |journal: &Journal<MarketEvent>| -> Result<Vec<Piece>, StoreError> {
            Ok(Vec::from_iter(
                journal
                    .pieces(0, u64::MAX)?
                    .into_iter()
                    .filter(|it| it.is_in(&name)),
            ))
        };
        let mut pieces = archived(market)?;
        if asked.undo && pieces.is_empty() {
            return Err(bad_input(format_args!("no record of {title} is archived")));
        }
        market.check_archived(&pieces)?;
        let was_archived = !pieces.is_empty();
        if !was_archived {
            self.check_archivable(month)?;
            pieces = match asked.preview {
                true => market.removable(&(month..=month.last_of_month()), u64::MAX)?,
                false => self.write_archive(month, &name, progress)?,
            };
        }
        let last = pieces.last().map_or(0, Piece::last);
        for journal in original
            .into_iter()
            .chain([market])
            .filter(|_| !asked.preview)
        {
            if asked.undo {
                journal.bring_back(&archived(journal)?)?;
            } else if journal.head()?.number >= last {
                journal.remove(&pieces)?;
            }
        }
        Ok(ArchiveOutcome {
            file: folder.join(&name).display().to_string(),
            records: pieces.iter().map(Piece::records).sum(),
            was_archived,
            is_done: !asked.preview,
        })
    }

    fn check_archivable(&self, month: Date) -> Result<()> {
        let title = month.strftime("%B %Y");
        if !self.books.ledger()?.state().is_closed(month) {
            return Err(bad_input(format_args!(
                "{title} is not closed: close or invoice it first"
            )));
        }
        let later = self
            .books
            .closed_dates()?
            .into_iter()
            .filter(|it| *it > month.last_of_month());
        if later.count() < AUDITED_DAYS {
            return Err(bad_input(format_args!(
                "settlement still audits the days of {title}: archive it once the books have {AUDITED_DAYS} later days"
            )));
        }
        Ok(())
    }

    /// Writes the file, and keeps it only if it verifies with every day of the month in it.
    fn write_archive(&self, month: Date, name: &str, progress: &Progress) -> Result<Vec<Piece>> {
        let (books, span) = (&self.books, month..=month.last_of_month());
        let folder = books
            .market
            .store()
            .archives()
            .context("these books are in no folder")?;
        let cannot = || format!("cannot write to {}", folder.display());
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)
            .with_context(cannot)?;
        let file = NamedTempFile::new_in(folder).with_context(cannot)?;
        let pieces = archive::write(
            (&books.market, &books.own),
            span.clone(),
            (file.as_file(), name),
        )?;
        let verdict = review_file(
            file.path(),
            &AuditEvidence::default(),
            progress,
            &mut |_| Ok(()),
        )?;
        let fault = verdict
            .findings
            .first()
            .map_or("a day is missing", |it| &it.explanation);
        for date in books
            .closed_dates()?
            .into_iter()
            .filter(|it| span.contains(it))
        {
            ensure!(
                verdict.whole && verdict.dates.contains(&date),
                "the archive does not verify, so nothing was moved: {fault}"
            );
            // Reading a day puts it in the index, from which its bills are read without the archive.
            self.day(date)?;
        }
        file.as_file().sync_all()?;
        file.persist(folder.join(name)).with_context(cannot)?;
        File::open(folder)?.sync_all()?;
        Ok(pieces)
    }
}
