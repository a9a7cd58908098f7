//! The `audit` command: reports broken rules that the journal proves, and cheating that the
//! readings suggest.

mod scope;

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use wattcommons_audit::review::AuditEvidence;
use wattcommons_audit::{Audit, Finding, Level, OpenedJournals};
use wattcommons_books::MeterSource;
use wattcommons_feedback::count;
use wattcommons_formats::Mapping;
use wattcommons_host::{add_receipts, price_list};

use crate::output::{Output, paragraph};
use crate::period::PeriodOptions;
use crate::records::{EvidenceOptions, RecordsOptions};
use crate::{progress, settle};
pub use scope::scope_text;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    records: RecordsOptions,
    #[command(flatten)]
    period: PeriodOptions,
    #[command(flatten)]
    outside: EvidenceOptions,
    /// The meter company's files, to set beside the readings in the journal. Give corrections too
    #[arg(long, value_name = "FILE", num_args = 1..)]
    readings: Vec<PathBuf>,
    /// Your own price file, or community file, to set beside the tariff in the journal
    #[arg(long, value_name = "FILE")]
    prices: Option<PathBuf>,
    /// The unit of that price file, if it states none, such as EUR/MWh
    #[arg(long, value_name = "UNIT", requires = "prices")]
    price_unit: Option<String>,
    #[command(flatten)]
    mapping: Mapping,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let source = |path: &PathBuf| {
            let (name, bytes) = settle::read(path)?;
            Ok(MeterSource::new(&name, bytes, &self.mapping))
        };
        let mut evidence = AuditEvidence {
            meters: self.readings.iter().map(source).collect::<Result<_>>()?,
            prices: self
                .prices
                .map(|path| price_list(path, self.price_unit))
                .transpose()?,
            period: self.period.span(),
            ..self.outside.read()?
        };
        let source = self.records.open(self.period)?;
        if let (OpenedJournals::Books(books), Some(memory)) = (&source, self.records.memory()?) {
            add_receipts(&mut evidence, &memory, books)?;
        }
        let records = source.records(self.period.span())?;
        let audit = Audit::of(records, &evidence, &progress::start())?;
        output.show(&audit, text)
    }
}

pub fn headline(audit: &Audit) -> String {
    let tally = [Level::Proof, Level::Suspicion, Level::Note].map(|level| {
        let found = audit.findings.iter().filter(|it| it.level == level);
        count(found.count(), &name(level).to_lowercase())
    });
    let days = count(audit.metered_days.len(), "metered day");
    let mut text = format!("Audit of {days}: {}.\n", tally.join(", "));
    if let Some(first) = audit.unmetered_days.first() {
        text += &format!(
            "Without readings, so not checked for cheating: {}, from {first}.\n",
            count(audit.unmetered_days.len(), "day")
        );
    }
    text
}

fn text(audit: &Audit) -> String {
    let findings = findings_text(&audit.findings);
    format!(
        "{}\n{findings}{}",
        headline(audit),
        scope_text(&audit.scope)
    )
}

pub fn findings_text(findings: &[Finding]) -> String {
    let entry = |finding: &Finding| {
        let home = finding.household.as_ref();
        let home = home.map_or_else(String::new, |id| format!(" by {id}"));
        let explanation = paragraph(&finding.explanation, "  ");
        format!(
            "{}: {}{home}\n{explanation}\n",
            name(finding.level),
            finding.kind
        )
    };
    findings.iter().map(entry).collect()
}

fn name(level: Level) -> &'static str {
    match level {
        Level::Proof => "Proof",
        Level::Suspicion => "Suspicion",
        Level::Note => "Note",
    }
}
