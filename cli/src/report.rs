//! `report`: a day or a period as one HTML file.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::json;
use wattcommons_audit::{ReviewedPeriod, review_period};
use wattcommons_console::HtmlReport;
use wattcommons_feedback::{count, span};

use crate::draft::HtmlDraft;
use crate::output::{Output, note};
use crate::period::PeriodOptions;
use crate::progress;
use crate::records::RecordsOptions;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    records: RecordsOptions,
    #[command(flatten)]
    period: PeriodOptions,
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
        // The draft is started first, so that a wrong path is refused before the journal is read.
        let draft = HtmlDraft::start(&self.out, "--out")?;
        let mut report = HtmlReport::default();
        let ReviewedPeriod {
            verdict,
            closed,
            lacking,
        } = review_period(
            self.records.open(self.period)?,
            self.period.span(),
            &progress::start(),
            &mut |closed| report.add(closed),
        )?;
        let (from, to) = (closed[0], closed[closed.len() - 1]);
        if let Some(date) = lacking.first() {
            let days = count(lacking.len(), "day");
            note(format_args!(
                "Left out, for lack of a closed market: {days}, the first on {date}."
            ));
        }
        draft.finish(&report.html(&verdict, &lacking, self.totals_only)?)?;
        let result =
            json!({ "file": name.to_string(), "from": from, "to": to, "days": closed.len() });
        output.show(&result, |_| {
            format!("Wrote the report of {} to {name}.", span(from, to))
        })
    }
}
