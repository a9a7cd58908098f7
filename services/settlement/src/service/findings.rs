//! Tells the log and the metrics what the live audit has found.

use tracing::warn;
use wattcommons_audit::live::Audited;
use wattcommons_audit::{Finding, Level};
use wattcommons_model::BillStatus;

use crate::SettlementMetrics;

/// Logs the findings that are new, and sets the metrics.
pub fn announce(audited: &Audited, before: &Audited, metrics: &SettlementMetrics) {
    let is_known = |new: &&Finding| {
        let mut known = before.findings.iter();
        known
            .any(|it| (&it.household, &it.kind, it.level) == (&new.household, &new.kind, new.level))
    };
    for finding in audited
        .findings
        .iter()
        .filter(|it| it.level != Level::Note && !is_known(it))
    {
        warn!(kind = finding.kind, level = ?finding.level, "a new audit finding: see `wattcommons audit`");
    }
    for (level, name) in [
        (Level::Proof, "proof"),
        (Level::Suspicion, "suspicion"),
        (Level::Note, "note"),
    ] {
        let found = audited.findings.iter().filter(|it| it.level == level);
        metrics
            .findings
            .with_label_values(&[name])
            .set(found.count() as f64);
    }
    for (status, name) in [
        (BillStatus::Planned, "planned"),
        (BillStatus::Provisional, "provisional"),
        (BillStatus::Final, "final"),
    ] {
        let days = audited.statuses.iter().filter(|it| **it == status);
        metrics
            .days
            .with_label_values(&[name])
            .set(days.count() as f64);
    }
    metrics.held.set(audited.held as f64);
    metrics.plan_error.set(audited.plan_error);
    show_sharing(audited, metrics);
}

fn show_sharing(audited: &Audited, metrics: &SettlementMetrics) {
    let (totals, saving) = &audited.sharing;
    for (flow, energy) in [
        ("imported", totals.metered.import),
        ("exported", totals.metered.export),
        ("shared", totals.shared),
    ] {
        metrics
            .sharing_kwh
            .with_label_values(&[flow])
            .set(energy.kwh());
    }
    let (givers, takers) = totals.givers_and_takers();
    for (role, homes) in [("gave", givers), ("took", takers)] {
        metrics
            .sharing_homes
            .with_label_values(&[role])
            .set(homes as f64);
    }
    metrics
        .sharing_price
        .set(totals.mean_price().unwrap_or(0.0));
    metrics
        .self_sufficiency
        .set(totals.self_sufficiency().unwrap_or(0.0));
    metrics.saving.set(saving.to_f64());
}
