//! Sets the journal beside what is known from outside it: trusted keys, and homes' receipts.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_billing::audit::{Finding, Level};
use wattcommons_market::Roster;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Directory, MarketEvent, MarketRecord, PublicKey, Receipt, Role, Signed,
};

use super::{Evidence, Verdict, proof};

pub struct Witness<'a> {
    trust: Option<&'a Directory>,
    /// Those not yet met, by the number of the record that they vouch for.
    receipts: BTreeMap<u64, Vec<&'a Signed<Receipt>>>,
    /// Those that differ from the journal, earliest first.
    against: Vec<&'a Signed<Receipt>>,
    unlisted: BTreeSet<HouseholdId>,
    unlisted_suppliers: BTreeSet<HouseholdId>,
}

impl<'a> Witness<'a> {
    pub fn new(evidence: &'a Evidence) -> Self {
        let mut receipts: BTreeMap<u64, Vec<_>> = BTreeMap::new();
        for receipt in &evidence.receipts {
            receipts
                .entry(receipt.head.number)
                .or_default()
                .push(receipt);
        }
        Self {
            trust: evidence.trust.as_ref(),
            receipts,
            against: Vec::new(),
            unlisted: BTreeSet::new(),
            unlisted_suppliers: BTreeSet::new(),
        }
    }

    pub fn see(&mut self, record: &MarketRecord, verdict: &mut Verdict) {
        for receipt in self.receipts.remove(&record.number).into_iter().flatten() {
            if receipt.head.hash == record.hash() {
                verdict.receipts += 1;
            } else {
                self.against.push(receipt);
            }
        }
        let Some(trust) = self.trust else { return };
        let mut check = |trusted: bool, party: &dyn std::fmt::Display, key: &PublicKey| {
            if !trusted {
                let explanation = format!(
                    "market record {} gives {party} the key {key}, which the trusted keys do not list for it",
                    record.number
                );
                verdict
                    .findings
                    .push(proof("untrusted-key", None, explanation));
            }
        };
        match &record.event {
            MarketEvent::Founded {
                operator,
                settlement,
                ..
            } => {
                check(trust.operator.holds(operator), &Role::Operator, operator);
                check(
                    trust.settlement.holds(settlement),
                    &Role::Settlement,
                    settlement,
                );
            }
            MarketEvent::ServiceKeyReplaced { role, key } => {
                check(trust.service(*role).holds(key), role, key)
            }
            MarketEvent::Enrolled { household, key }
            | MarketEvent::KeyReplaced { household, key } => {
                match trust.households.get(household) {
                    Some(listing) => check(listing.keys.holds(key), household, key),
                    None => self.unlisted.extend([household.clone()]),
                }
            }
            MarketEvent::SupplierEnrolled { supplier, key } => {
                match trust.suppliers.get(supplier) {
                    Some(listing) => check(listing.keys.holds(key), supplier, key),
                    None => self.unlisted_suppliers.extend([supplier.clone()]),
                }
            }
            _ => {}
        }
    }

    pub fn conclude(self, verdict: &mut Verdict) {
        let Some(roster) = verdict.roster.clone() else {
            return;
        };
        let beyond = self
            .receipts
            .into_values()
            .flatten()
            .filter(|_| verdict.whole);
        let (beyond, foreign_beyond): (Vec<_>, Vec<_>) =
            beyond.partition(|receipt| is_genuine(receipt, &roster));
        let (against, foreign): (Vec<_>, Vec<_>) = self
            .against
            .into_iter()
            .partition(|receipt| is_genuine(receipt, &roster));
        if let Some(first) = against.first() {
            let explanation = format!(
                "the operator signed a receipt to {} for a market record {} that is not the one in this journal, so the history was rewritten at or before it ({} receipts disagree)",
                first.holder(),
                first.head.number,
                against.len()
            );
            verdict
                .findings
                .push(proof("rewritten-history", Some(first.date), explanation));
        }
        if let Some(last) = beyond.last() {
            let explanation = format!(
                "the operator signed a receipt to {} for market record {}, and this journal ends at {}: it is older than the receipt, or records were removed",
                last.holder(),
                last.head.number,
                verdict.heads.market.number
            );
            verdict
                .findings
                .push(proof("missing-records", Some(last.date), explanation));
        }
        if let Some(first) = foreign.first().or(foreign_beyond.first()) {
            let explanation = format!(
                "a receipt of {} is not signed by this journal's operator: it belongs to another journal, or one of the two is forged",
                first.holder()
            );
            verdict.findings.push(Finding {
                level: Level::Suspicion,
                ..proof("foreign-receipt", Some(first.date), explanation)
            });
        }
        if let Some(first) = self.unlisted.first() {
            let explanation = format!(
                "the trusted keys do not list {} of the enrolled homes, such as {first}, so nothing shows that real members hold their keys",
                self.unlisted.len()
            );
            verdict.findings.push(Finding {
                level: Level::Note,
                ..proof("unlisted-home", None, explanation)
            });
        }
        for supplier in self.unlisted_suppliers {
            let explanation = format!(
                "the trusted keys do not list the supplier {supplier}, so nothing shows that it holds its own key"
            );
            verdict.findings.push(Finding {
                level: Level::Note,
                ..proof("unlisted-supplier", None, explanation)
            });
        }
    }
}

fn is_genuine(receipt: &Signed<Receipt>, roster: &Roster) -> bool {
    receipt.community == roster.community && roster.operator.all().any(|key| receipt.is_by(key))
}
