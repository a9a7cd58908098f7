//! What an audit covered and what it did not check, for a person.

use wattcommons_audit::AuditScope;
use wattcommons_feedback::{listed, span};

use crate::output::paragraph;

pub fn scope_text(scope: &AuditScope) -> String {
    let closed = scope.closed_days.first().zip(scope.closed_days.last());
    let closed =
        closed.map(|(first, last)| format!("{}, {}", scope.closed_days.len(), span(*first, *last)));
    let (market, settlement) = (scope.heads.market, scope.heads.settlement);
    let records = format!("{} market, {} settlement", market.number, settlement.number);
    let (receipts, readings) = (scope.receipts_matched, scope.readings_matched);
    let mut fallen: Vec<_> = scope.fallbacks.iter().map(|it| it.date).collect();
    fallen.dedup();
    let facts = [
        (
            "Community",
            scope.community.as_ref().map(|name| format!("{name:?}")),
        ),
        (
            if scope.archive.is_some() {
                "Cut from"
            } else {
                "Records"
            },
            Some(records),
        ),
        ("Closed days", closed),
        ("Still open", scope.open_day.map(|date| date.to_string())),
        ("Operator", scope.operator_key.clone()),
        ("Settlement", scope.settlement_key.clone()),
        (
            "Keys",
            scope.keys_checked.then(|| "checked against --trust".into()),
        ),
        (
            "Receipts",
            (receipts > 0).then(|| format!("{receipts} agree with the journal")),
        ),
        (
            "Readings",
            (readings > 0).then(|| {
                format!(
                    "{readings} agree with the meter files, and {} lie outside them",
                    scope.readings_unchecked
                )
            }),
        ),
        (
            "Prices",
            (scope.prices_matched > 0)
                .then(|| format!("{} agree with your file", scope.prices_matched)),
        ),
        (
            "Fallbacks",
            (!fallen.is_empty())
                .then(|| format!("stood in for feeds on {}. --json says why", listed(&fallen))),
        ),
    ];
    let facts = facts
        .into_iter()
        .filter_map(|(name, value)| Some(format!("  {name:<12} {}\n", value?)));
    let limits = scope.cannot_show.iter();
    let limits = limits.map(|limit| paragraph(limit, "    ").replacen("    ", "  - ", 1));
    format!(
        "What was read\n{}\nWhat this cannot show\n{}",
        facts.collect::<String>(),
        limits.collect::<String>()
    )
}
