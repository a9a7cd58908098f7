//! Tells the metrics how far the treasurer's work has come.

use anyhow::Result;
use jiff::Timestamp;
use wattcommons_protocol::PaymentState;
use wattcommons_treasury::Treasury;

use crate::SettlementMetrics;

pub fn show(treasury: &Treasury, now: Timestamp, metrics: &SettlementMetrics) -> Result<()> {
    let (ledger, today) = (treasury.books.ledger()?, treasury.today(now)?);
    let state = ledger.state();
    let oldest = treasury
        .books
        .dates()?
        .into_iter()
        .find(|it| !state.is_closed(*it));
    let waited = oldest.map_or(0, |it| (today - it.last_of_month()).get_days().max(0));
    metrics.unclosed_days.set(waited.into());
    for (payment, name) in [
        (PaymentState::Open, "open"),
        (PaymentState::Paid, "paid"),
        (PaymentState::Returned, "returned"),
    ] {
        let documents = ledger
            .invoices
            .documents()
            .iter()
            .filter(|it| state.payment(it) == payment);
        metrics
            .documents
            .with_label_values(&[name])
            .set(documents.count() as f64);
    }
    metrics.backup_seconds.set(
        treasury
            .last_backup()?
            .map_or(0.0, |it| it.as_second() as f64),
    );
    Ok(())
}
