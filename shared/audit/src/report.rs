//! A whole audit: the proofs from the journal together with the suspicions from the readings.

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::{Progress, bad_input};

use crate::period::absent;
use crate::reading::review_with_progress;
use crate::review::{AuditEvidence, ExportedRecords};
use crate::{AuditScope, Finding, Patterns, contradictions};

#[derive(Serialize)]
pub struct Audit {
    pub findings: Vec<Finding>,
    /// The days that have readings, so that their declarations could be compared with them.
    pub metered_days: Vec<Date>,
    /// Closed days of the period that have no readings yet.
    pub unmetered_days: Vec<Date>,
    #[serde(flatten)]
    pub scope: AuditScope,
}

impl Audit {
    /// Audits the records. It fails if they, or the evidence, hold nothing for the period.
    pub fn of(
        records: ExportedRecords<'_>,
        evidence: &AuditEvidence,
        progress: &Progress,
    ) -> Result<Self> {
        let mut patterns = Patterns::default();
        let (mut findings, mut metered_days, mut unmetered_days) = (vec![], vec![], vec![]);
        let verdict = review_with_progress(records, evidence, progress, &mut |closed_day| {
            if evidence.asks_about(closed_day.date()) {
                patterns.add(&closed_day.plan, &closed_day.readings)?;
                findings.extend(contradictions(closed_day));
                if closed_day.readings.is_empty() {
                    unmetered_days.push(closed_day.date());
                } else {
                    metered_days.push(closed_day.date());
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
            return Err(absent(&verdict, evidence.period.clone()));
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
        let scope = AuditScope::of(&verdict, evidence, true);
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
}
