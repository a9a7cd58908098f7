//! `report`: a day or a period as one HTML file.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use settlement::Report;

use crate::failure::bad_input;
use crate::output::{Output, count, note};
use crate::period::{Period, span};
use crate::records::{self, Covered, Records};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    records: Records,
    #[command(flatten)]
    period: Period,
    /// The HTML file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Name no home: leave out the statements and the findings' details
    #[arg(long)]
    totals_only: bool,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let name = self.out.display();
        // Made first, so that a wrong path is refused before the journal is read.
        let mut draft = self.draft()?;
        let mut report = Report::default();
        let Covered {
            verdict,
            closed,
            lacking,
        } = records::review_period(self.records.lines()?, self.period, |book| report.add(book))?;
        let (from, to) = (closed[0], closed[closed.len() - 1]);
        if let Some(date) = lacking.first() {
            let days = count(lacking.len(), "day");
            note(format_args!(
                "Left out, for lack of a closed market: {days}, the first on {date}."
            ));
        }
        let html = report.html(&verdict, &lacking, self.totals_only)?;
        let written = draft.write_all(html.as_bytes());
        let written = written.and_then(|()| Ok(draft.persist(&self.out)?));
        written.with_context(|| format!("cannot write {name}"))?;
        let result =
            json!({ "file": name.to_string(), "from": from, "to": to, "days": closed.len() });
        output.show(&result, |_| {
            format!("Wrote the report of {} to {name}.", span(from, to))
        })
    }

    /// An earlier report stays whole until the new one takes its place.
    fn draft(&self) -> Result<tempfile::NamedTempFile> {
        let name = self.out.display();
        if self.out.exists() && !self.out.is_file() {
            return Err(bad_input(format_args!(
                "--out {name} is not a file: name one such as report.html"
            )));
        }
        let folder = self.out.parent().filter(|it| *it != Path::new(""));
        let mut draft = tempfile::Builder::new();
        draft.permissions(Permissions::from_mode(0o666));
        draft
            .tempfile_in(folder.unwrap_or(Path::new(".")))
            .map_err(|cause| {
                bad_input(match cause.kind() {
                    std::io::ErrorKind::NotFound => {
                        format!("cannot write {name}: its folder does not exist. Check --out")
                    }
                    kind => format!("cannot write {name}: {kind}. Check --out"),
                })
            })
    }
}
