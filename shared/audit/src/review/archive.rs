//! What an archive lacks of the days that its heading names. An archive has gaps between its records, so its
//! chains alone do not show a day that was left out.

use std::collections::BTreeSet;

use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_feedback::listed;
use wattcommons_market::Roster;

use super::receipts::is_genuine;
use super::{AuditEvidence, ReviewResult};
use crate::finding::{note, proof};
use crate::{Finding, Level};

pub fn absences(
    verdict: &ReviewResult,
    evidence: &AuditEvidence,
    roster: Option<&Roster>,
) -> Vec<Finding> {
    let Some(span) = &verdict.archived else {
        return Vec::new();
    };
    // A day that broke a rule is there, and has its own finding.
    let proofs = verdict
        .findings
        .iter()
        .filter(|it| it.level == Level::Proof);
    let present = BTreeSet::from_iter(proofs.flat_map(|it| &it.days).chain(&verdict.dates));
    let is_absent = |date: &Date| span.contains(date) && !present.contains(date);
    let changed = verdict
        .ledger
        .changes()
        .iter()
        .flat_map(|it| &it.days)
        .copied();
    let receipted = evidence.receipts.iter().filter(|it| is_genuine(it, roster));
    let attested =
        BTreeSet::from_iter(changed.chain(receipted.map(|it| it.date)).filter(is_absent));
    let all = span
        .start()
        .series(1.day())
        .take_while(|it| it <= span.end());
    let others = Vec::from_iter(all.filter(|it| is_absent(it) && !attested.contains(it)));
    let missing = attested.iter().map(|date| {
        let explanation =
            format!("this archive lacks {date}, which a signed change or receipt shows to exist");
        proof("missing-records", Some(*date), explanation)
    });
    let unknown = format!(
        "This archive holds no closed day for {}. Only a whole export shows that there was none",
        listed(&others)
    );
    missing
        .chain((!others.is_empty()).then(|| note("absent-days", unknown)))
        .collect()
}
