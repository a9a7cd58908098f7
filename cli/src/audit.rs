//! `audit`: proofs from the journal, and suspicions from the readings.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use household_agent::Memory;
use jiff::civil::Date;
use serde::Serialize;
use settlement::review::{Evidence, MeterFiles, Verdict};
use wattcommons_billing::audit::{Finding, Level, Patterns};
use wattcommons_formats::Mapping;
use wattcommons_journal::export::{Heads, Lines};

use crate::failure::bad_input;
use crate::output::{Output, count, paragraph};
use crate::period::{Period, span};
use crate::records::{self, Outside, Records};
use crate::settle;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    records: Records,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    outside: Outside,
    /// The meter company's files, to set beside the readings in the journal
    #[arg(long, value_name = "FILE", num_args = 1..)]
    readings: Vec<PathBuf>,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Serialize)]
pub struct Audit {
    pub findings: Vec<Finding>,
    /// The days whose declarations were set beside readings.
    metered_days: Vec<Date>,
    /// Closed days of the period that have no readings yet.
    unmetered_days: Vec<Date>,
    #[serde(flatten)]
    pub scope: Scope,
}

/// What a pass over the journal covered, and what it could not.
#[derive(Serialize)]
pub struct Scope {
    community: Option<String>,
    pub heads: Heads,
    closed_days: Vec<Date>,
    open_day: Option<Date>,
    operator_key: Option<String>,
    settlement_key: Option<String>,
    keys_checked: bool,
    receipts_matched: usize,
    readings_matched: usize,
    cannot_show: Vec<&'static str>,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let mut evidence = self.outside.read()?;
        let files = self.readings.iter().map(|path| settle::read(path));
        evidence.meters = MeterFiles {
            files: files.collect::<Result<_>>()?,
            mapping: self.mapping,
        };
        let lines = self.records.lines()?;
        if let Some(memory) = self.records.memory()? {
            add_receipts(&mut evidence, &memory, self.period)?;
        }
        output.show(&Audit::of(lines, &evidence, self.period)?, Audit::text)
    }
}

impl Audit {
    pub fn of(lines: Lines<'_>, evidence: &Evidence, period: Period) -> Result<Self> {
        let mut patterns = Patterns::default();
        let (mut findings, mut metered_days, mut unmetered_days) = (vec![], vec![], vec![]);
        let verdict = records::review(lines, evidence, |book| {
            if period.holds(book.date()) {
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
            .filter(|_| verdict.heads.market.number == 0)
        {
            return Err(bad_input(format_args!(
                "this is not the output of `journal export`, or its start is damaged: {}",
                fault.explanation
            )));
        }
        let differs = verdict
            .findings
            .iter()
            .any(|it| it.kind == "readings-differ");
        if verdict.whole && !evidence.meters.files.is_empty() && verdict.readings == 0 && !differs {
            return Err(bad_input(
                "--readings holds no member's readings for a settled day: check the ids and dates with `wattcommons meters`",
            ));
        }
        if metered_days.is_empty() && unmetered_days.is_empty() && verdict.is_sound() {
            return Err(records::absent(&verdict, period.span()));
        }
        let scope = Scope::of(&verdict, evidence);
        // A fault in the journal bears on every period.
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

impl Scope {
    pub fn of(verdict: &Verdict, evidence: &Evidence) -> Self {
        let limits = [
            (
                !verdict.whole,
                "Anything after the break in the journal, or whether any bill is right.",
            ),
            (
                evidence.trust.is_none(),
                "That these are the community's real keys. Anyone can sign a made-up journal with new ones: give the keys with --trust.",
            ),
            (
                verdict.receipts == 0,
                "That the operator has not rewritten or shortened the history and signed it anew: give any home's receipts with --receipts.",
            ),
            (
                verdict.readings == 0,
                "That the recorded readings are the meter company's: give its files to `audit --readings`.",
            ),
            (
                true,
                "That no later bills exist: compare with members' statements.",
            ),
        ];
        let roster = verdict.roster.as_ref();
        Self {
            community: roster.map(|roster| roster.community.clone()),
            heads: verdict.heads,
            closed_days: verdict.dates.iter().copied().collect(),
            open_day: verdict.open,
            operator_key: roster.map(|roster| roster.operator.key.to_string()),
            settlement_key: roster.map(|roster| roster.settlement.key.to_string()),
            keys_checked: evidence.trust.is_some(),
            receipts_matched: verdict.receipts,
            readings_matched: verdict.readings,
            cannot_show: limits.iter().filter(|it| it.0).map(|it| it.1).collect(),
        }
    }

    pub fn text(&self) -> String {
        let closed = self.closed_days.first().zip(self.closed_days.last());
        let closed = closed
            .map(|(first, last)| format!("{}, {}", self.closed_days.len(), span(*first, *last)));
        let Heads { market, settlement } = self.heads;
        let records = format!("{} market, {} settlement", market.number, settlement.number);
        let (receipts, readings) = (self.receipts_matched, self.readings_matched);
        let facts = [
            (
                "Community",
                self.community.as_ref().map(|name| format!("{name:?}")),
            ),
            ("Records", Some(records)),
            ("Closed days", closed),
            ("Still open", self.open_day.map(|date| date.to_string())),
            ("Operator", self.operator_key.clone()),
            ("Settlement", self.settlement_key.clone()),
            (
                "Keys",
                self.keys_checked.then(|| "checked against --trust".into()),
            ),
            (
                "Receipts",
                (receipts > 0).then(|| format!("{receipts} agree with the journal")),
            ),
            (
                "Readings",
                (readings > 0).then(|| format!("{readings} agree with the meter files")),
            ),
        ];
        let facts = facts
            .into_iter()
            .filter_map(|(name, value)| Some(format!("  {name:<12} {}\n", value?)));
        let limits = self.cannot_show.iter();
        let limits = limits.map(|limit| paragraph(limit, "    ").replacen("    ", "  - ", 1));
        format!(
            "What was read\n{}\nWhat this cannot show\n{}",
            facts.collect::<String>(),
            limits.collect::<String>()
        )
    }
}

/// The receipts that a data folder's own agents hold for the period.
pub fn add_receipts(evidence: &mut Evidence, memory: &Memory, period: Period) -> Result<()> {
    for date in memory.dates()?.into_iter().filter(|it| period.holds(*it)) {
        // Receipts for one head all say the same, and a day's last covers the earlier ones.
        let receipts = memory.receipts(date)?.into_iter();
        let last = receipts.max_by_key(|receipt| receipt.head.number);
        evidence.receipts.extend(last);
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
