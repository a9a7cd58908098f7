//! `gaps`, `close` and `invoice`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::{Refused, bad_input};
use wattcommons_protocol::PaymentMethod;
use wattcommons_treasury::{Change, ChangeOutcome, DocumentRow, Gap, Invoicing, MonthClose};

use crate::books::BooksOptions;
use crate::change::{ChangeOptions, SignatureOptions, outcome_text};
use crate::documents::{self, SavedFiles};
use crate::output::{Output, note};
use crate::period::{SpanOptions, month};
use crate::progress;

/// The file that stays in the folder of `--out` until all of a run's files are there.
const UNFINISHED: &str = ".unfinished";

#[derive(Args)]
pub struct GapsArguments {
    #[command(flatten)]
    books: BooksOptions,
}

#[derive(Args)]
pub struct CloseArguments {
    /// The month, such as 2026-06
    #[arg(long, value_parser = month)]
    month: Date,
    /// Close it although some bills are absent or not final
    #[arg(long)]
    with_gaps: bool,
    #[command(flatten)]
    options: ChangeOptions,
}

#[derive(Args)]
pub struct Arguments {
    /// The community file, with its [invoicing] table. A live service has its own
    file: Option<PathBuf>,
    #[command(flatten)]
    books: BooksOptions,
    #[command(flatten)]
    period: SpanOptions,
    /// The folder for the PDFs, the bank files and the bookkeeper's table
    #[arg(long, value_name = "FOLDER", required_unless_present = "preview")]
    out: Option<PathBuf>,
    /// Invoice bills that are not final as they stand. Later readings lead to corrections
    #[arg(long)]
    with_gaps: bool,
    /// Show the documents, and issue none
    #[arg(long)]
    preview: bool,
    #[command(flatten)]
    signature: SignatureOptions,
}

#[derive(Serialize)]
struct Issued<'a> {
    documents: Vec<IssuedDocument<'a>>,
    direct_debit: Option<&'a Path>,
    credit_transfer: Option<&'a Path>,
    bookkeeping: Option<&'a Path>,
    doubts: &'a [String],
    notes: &'a [String],
}

#[derive(Serialize)]
struct IssuedDocument<'a> {
    #[serde(flatten)]
    row: &'a DocumentRow,
    file: Option<&'a Path>,
}

impl GapsArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let books = self.books.open(None)?;
        let gaps = books.list("/v1/gaps", Vec::new(), |it| {
            it.gaps(it.today(Timestamp::now())?, |date| it.gaps_of(date))
        })?;
        output.show(&gaps, |gaps| match &gaps[..] {
            [] => "Nothing is missing, estimated or held.".into(),
            _ => gaps.iter().map(Gap::words).collect::<Vec<_>>().join("\n"),
        })
    }
}

impl CloseArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let Self {
            month, with_gaps, ..
        } = self;
        self.options
            .execute(Change::Close(MonthClose { month, with_gaps }), output)
    }
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let books = self
            .books
            .open_with(self.file.clone(), "name it after `invoice`")?;
        let ((from, to), with_gaps) = (self.period.ends(), self.with_gaps);
        let request = self.signature.request(
            Change::Invoice(Invoicing {
                from,
                to,
                with_gaps,
            }),
            self.preview,
        );
        let Some(out) = self.out.as_deref().filter(|_| !self.preview) else {
            return show(&books.apply(&request)?, &SavedFiles::new(), output);
        };
        let (marker, is_new) = (out.join(UNFINISHED), !out.exists());
        let was_cut_short = marker.exists();
        let marked = documents::make_folder(out).and_then(|()| fs::write(&marker, ""));
        marked.map_err(|cause| {
            bad_input(format_args!(
                "cannot write to {}: {cause}. Nothing was issued",
                out.display()
            ))
        })?;
        let progress = progress::start();
        progress.say("Issuing the documents");
        if let Some(run) = was_cut_short
            .then(|| documents::latest_run(&books))
            .transpose()?
            .flatten()
        {
            documents::save(&books, run, out)?;
            note(format_args!(
                "An earlier call was cut short, so the files of the latest run, {run}, are written again."
            ));
        }
        let outcome = books.apply(&request).inspect_err(|cause| {
            // After a refusal nothing was issued, so nothing is unfinished.
            if cause.is::<Refused>() && fs::remove_file(&marker).is_ok() && is_new {
                let _ = fs::remove_dir(out);
            }
        })?;
        let run = outcome.run.filter(|_| !outcome.documents.is_empty());
        let saved = run.map(|run| documents::save(&books, run, out)).transpose();
        let saved = saved.context("the documents are issued, but not all are in the folder. `wattcommons documents save` writes them again")?;
        fs::remove_file(&marker)?;
        drop(progress);
        show(&outcome, &saved.unwrap_or_default(), output)
    }
}

fn show(outcome: &ChangeOutcome, saved: &SavedFiles, output: Output) -> Result<()> {
    let path = |name: &str| saved.get(name).map(PathBuf::as_path);
    let bank_file = |method| {
        outcome
            .bank_files
            .iter()
            .find(|it| it.method == method)
            .and_then(|it| path(&it.name))
    };
    let documents = outcome.documents.iter().map(|row| IssuedDocument {
        row,
        file: path(&format!("{}.pdf", row.number)),
    });
    let issued = Issued {
        documents: documents.collect(),
        direct_debit: bank_file(PaymentMethod::DirectDebit),
        credit_transfer: bank_file(PaymentMethod::CreditTransfer),
        bookkeeping: saved
            .keys()
            .find(|it| it.ends_with(".csv"))
            .and_then(|it| path(it)),
        doubts: &outcome.report.doubts,
        notes: &outcome.report.notes,
    };
    output.show(&issued, |issued| {
        let files = [
            (issued.direct_debit, "Give the bank the direct debits in"),
            (issued.credit_transfer, "Give the bank the transfers in"),
            (
                issued.bookkeeping,
                "The PDFs are beside the bookkeeper's table,",
            ),
        ];
        let files = files
            .into_iter()
            .filter_map(|(path, what)| Some(format!("{what} {}\n", path?.display())));
        outcome_text(outcome, "Leave out --preview to issue them.") + &files.collect::<String>()
    })
}
