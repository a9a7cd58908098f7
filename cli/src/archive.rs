//! `archive`: moves a closed month's negotiations out of the live store.

use anyhow::Result;
use clap::Args;
use jiff::civil::Date;
use wattcommons_feedback::count;
use wattcommons_treasury::{ArchiveOutcome, ArchiveRequest};

use crate::books::{BooksOptions, OpenBooks, parse};
use crate::output::{Output, paragraph};
use crate::period::month;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// The month, such as 2026-06
    #[arg(long, value_parser = month)]
    month: Date,
    /// Bring the month's records back into the live store
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    books: BooksOptions,
    /// Move the records. Without this, they are only counted
    #[arg(long)]
    yes: bool,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let request = ArchiveRequest {
            month: self.month,
            undo: self.undo,
            preview: !self.yes,
        };
        let outcome: ArchiveOutcome = match (self.books.open(None)?, self.books.folder()) {
            (OpenBooks::Service(service), _) => {
                parse(service.post_json("/v1/archive", &serde_json::to_value(&request)?)?)?
            }
            (OpenBooks::Folder(treasury), folder) => {
                let original = folder
                    .map(|it| it.original_of(&treasury.books))
                    .transpose()?;
                treasury.archive(&request, original.flatten().as_ref(), &progress::start())?
            }
        };
        output.show(&outcome, |it| {
            let (records, file) = (count(it.records as usize, "market record"), &it.file);
            let text = match (self.undo, it.is_done) {
                (false, _) if it.was_archived => format!("{records} are in {file} already, and unchanged."),
                (false, false) => format!("{records} would move to {file}. Add --yes to do it."),
                (false, true) => format!("{records} have moved to {file}, which verifies. Exports and backups read it from there."),
                (true, false) => format!("{records} would come back from {file}. Add --yes to do it."),
                (true, true) => format!("{records} are back in the live store, which no longer needs {file}."),
            };
            paragraph(&text, "")
        })
    }
}
