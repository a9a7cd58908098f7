//! The `audit` command: reports broken rules that the journal proves, and cheating that the
//! readings suggest.

mod prices;
mod scope;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use household_agent::Memory;
use jiff::civil::Date;
use serde::Serialize;
use settlement::review::{self, Evidence};
use wattcommons_billing::audit::{Finding, Level, Patterns};
use wattcommons_books::{Books, MeterSource};
use wattcommons_feedback::{bad_input, count};
use wattcommons_formats::Mapping;

use crate::output::{Output, paragraph};
use crate::period::Period;
use crate::records::{self, Outside, Records, Source};
use crate::settle;
pub use scope::Scope;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    records: Records,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    outside: Outside,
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

#[derive(Serialize)]
pub struct Audit {
    pub findings: Vec<Finding>,
    /// The days that have readings, so that their declarations could be compared with them.
    metered_days: Vec<Date>,
    /// Closed days of the period that have no readings yet.
    unmetered_days: Vec<Date>,
    #[serde(flatten)]
    pub scope: Scope,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let source = |path: &PathBuf| {
            let (name, bytes) = settle::read(path)?;
            Ok(MeterSource::new(&name, bytes, &self.mapping))
        };
        let mut evidence = Evidence {
            meters: self.readings.iter().map(source).collect::<Result<_>>()?,
            prices: self
                .prices
                .map(|path| prices::list(path, self.price_unit))
                .transpose()?,
            period: self.period.span(),
            ..self.outside.read()?
        };
        let source = self.records.open(self.period)?;
        if let (Source::Books(books), Some(memory)) = (&source, self.records.memory()?) {
            add_receipts(&mut evidence, &memory, books)?;
        }
        output.show(
            &Audit::of(source.records(self.period)?, &evidence)?,
            Audit::text,
        )
    }
}

impl Audit {
    pub fn of(records: review::Records<'_>, evidence: &Evidence) -> Result<Self> {
        let mut patterns = Patterns::default();
        let (mut findings, mut metered_days, mut unmetered_days) = (vec![], vec![], vec![]);
        let verdict = records::review(records, evidence, &mut |book| {
            if evidence.asks_about(book.date()) {
                patterns.add(&book.plan, &book.readings)?;
                findings.extend(book.contradictions());
                if book.readings.is_empty() {
                    unmetered_days.push(book.date());
                } else {
                    metered_days.push(book.date());
                }
            }
            Ok(())
        })?;
        if let Some(fault) = verdict
            .findings
            .first()
            .filter(|_| verdict.heads == Default::default())
        {
            return Err(bad_input(format_args!(
                "this is not the output of `journal export`, or its start is damaged: {}",
                fault.explanation
            )));
        }
        let is_empty = metered_days.is_empty() && unmetered_days.is_empty();
        if is_empty && verdict.is_sound() {
            return Err(records::absent(&verdict, evidence.period.clone()));
        }
        let is_unused = |matched: usize, kind: &str| {
            verdict.whole && matched == 0 && verdict.findings.iter().all(|it| it.kind != kind)
        };
        if !evidence.meters.is_empty() && is_unused(verdict.readings.matched, "readings-differ") {
            return Err(bad_input(
                "--readings holds no member's readings for a settled day: check the ids and dates with `wattcommons meters`",
            ));
        }
        if evidence.prices.is_some()
            && verdict.prices.unchecked > 0
            && is_unused(verdict.prices.matched, "prices-differ")
        {
            return Err(bad_input(
                "--prices covers no whole day of the period: check its dates and zone with `wattcommons series`",
            ));
        }
        let scope = Scope::of(&verdict, evidence, true);
        // The review's findings are not filtered by date, because a fault anywhere in the records
        // read can affect the period.
        findings.extend(verdict.findings.into_iter().chain(patterns.findings()));
        findings.sort_by_key(|finding| finding.level);
        Ok(Self {
            findings,
            metered_days,
            unmetered_days,
            scope,
        })
    }

    pub fn headline(&self) -> String {
        let tally = [Level::Proof, Level::Suspicion, Level::Note].map(|level| {
            let found = self.findings.iter().filter(|it| it.level == level);
            count(found.count(), &name(level).to_lowercase())
        });
        let days = count(self.metered_days.len(), "metered day");
        let mut text = format!("Audit of {days}: {}.\n", tally.join(", "));
        if let Some(first) = self.unmetered_days.first() {
            text += &format!(
                "Without readings, so not checked for cheating: {}, from {first}.\n",
                count(self.unmetered_days.len(), "day")
            );
        }
        text
    }

    fn text(&self) -> String {
        let findings = findings_text(&self.findings);
        format!("{}\n{findings}{}", self.headline(), self.scope.text())
    }
}

/// Adds to `evidence` the receipts that the data folder's own agents hold for the audited period.
pub fn add_receipts(evidence: &mut Evidence, memory: &Memory, books: &Books) -> Result<()> {
    let was_restored = !books.parties()?.restores.is_empty();
    for date in memory.dates()? {
        if evidence.asks_about(date) {
            // Receipts for the same journal head are equivalent, so one is kept for each head. A
            // day's last receipt also vouches for the earlier ones, unless a restore has lost
            // records.
            let receipts = memory.receipts(date)?.into_iter();
            let by_head: BTreeMap<_, _> = receipts
                .map(|it| ((it.head.number, it.head.hash), it))
                .collect();
            let wanted = if was_restored { by_head.len() } else { 1 };
            evidence
                .receipts
                .extend(by_head.into_values().rev().take(wanted));
        }
    }
    Ok(())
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
