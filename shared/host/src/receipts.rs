//! The receipts that a data folder's own agents hold, as evidence for an audit.

use std::collections::BTreeMap;

use anyhow::Result;
use household_agent::AgentStore;
use wattcommons_audit::review::AuditEvidence;
use wattcommons_books::Books;

/// Adds to `evidence` the receipts that the data folder's own agents hold for the audited period.
pub fn add_receipts(
    evidence: &mut AuditEvidence,
    memory: &AgentStore,
    books: &Books,
) -> Result<()> {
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
