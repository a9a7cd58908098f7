//! `report`: a day or a period as one HTML file.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use jiff::ToSpan;
use serde_json::json;
use settlement::Report;
use settlement::review::Evidence;

use crate::failure::bad_input;
use crate::output::{Output, count, note};
use crate::period::{Period, span};
use crate::records::{self, Records};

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
        let (period, name) = (self.period, self.out.display());
        // Made first, so that a wrong path is refused before the journal is read.
        let mut draft = self.draft()?;
        let mut report = Report::default();
        let verdict = records::review(self.records.lines()?, &Evidence::default(), |book| {
            if period.holds(book.date()) {
                report.add(book)?;
            }
            Ok(())
        })?;
        records::require_sound(&verdict, |date| period.holds(date))?;
        let dates: Vec<_> = verdict
            .dates
            .iter()
            .filter(|it| period.holds(**it))
            .collect();
        let Some((&&from, &&to)) = dates.first().zip(dates.last()) else {
            return Err(records::absent(&verdict, period.span()));
        };
        let (first, last) = period.span().unwrap_or((from, to));
        let all = first.series(1.day()).take_while(|date| *date <= last);
        let absent: Vec<_> = all.filter(|date| !verdict.dates.contains(date)).collect();
        if let Some(date) = absent.first() {
            let days = count(absent.len(), "day");
            note(format_args!(
                "Left out, for lack of a closed market: {days}, the first on {date}."
            ));
        }
        let html = report.html(&verdict, &absent, self.totals_only)?;
        let written = draft.write_all(html.as_bytes());
        let written = written.and_then(|()| Ok(draft.persist(&self.out)?));
        written.with_context(|| format!("cannot write {name}"))?;
        let result =
            json!({ "file": name.to_string(), "from": from, "to": to, "days": dates.len() });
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
