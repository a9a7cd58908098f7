//! Compares the journal's keys with those that the auditor trusts. A later key is trusted too, if
//! the latest trusted one has signed it.

use std::collections::BTreeSet;

use wattcommons_books::Register;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Directory, Endorsement, Keyring, MarketEvent, MarketRecord, Membership, PartyListing,
    PublicKey, Role, SettlementEvent, SettlementRecord,
};

use super::ReviewResult;
use crate::finding::{note, proof};

pub struct KeyCheck<'a> {
    given: Option<&'a Directory>,
    /// The given keys, plus the successors that the records so far have shown to be trusted.
    extended: Option<Directory>,
    untrusted: Vec<Untrusted>,
    unlisted: BTreeSet<HouseholdId>,
    unlisted_suppliers: BTreeSet<HouseholdId>,
}

struct Untrusted {
    record: String,
    party: String,
    home: Option<HouseholdId>,
    key: PublicKey,
}

impl<'a> KeyCheck<'a> {
    pub fn new(given: Option<&'a Directory>) -> Self {
        Self {
            given,
            extended: given.cloned(),
            untrusted: Vec::new(),
            unlisted: BTreeSet::new(),
            unlisted_suppliers: BTreeSet::new(),
        }
    }

    /// Checks any key that a market record introduces. `signer` is the operator's key that signed
    /// the record.
    pub fn see_market(&mut self, record: &MarketRecord, signer: Option<&PublicKey>) {
        let Some(trust) = &mut self.extended else {
            return;
        };
        let mut check = |is_trusted: bool,
                         party: &dyn ToString,
                         home: Option<&HouseholdId>,
                         key: &PublicKey| {
            self.untrusted.extend((!is_trusted).then(|| Untrusted {
                record: format!("market record {}", record.number),
                party: party.to_string(),
                home: home.cloned(),
                key: key.clone(),
            }));
        };
        match &record.event {
            MarketEvent::Founded {
                operator,
                settlement,
                ..
            } => {
                check(
                    trust.operator.holds(operator),
                    &Role::Operator,
                    None,
                    operator,
                );
                check(
                    trust.settlement.holds(settlement),
                    &Role::Settlement,
                    None,
                    settlement,
                );
            }
            MarketEvent::ServiceKeyReplaced {
                role: Role::Operator,
                key,
                ..
            } => {
                if signer == Some(&trust.operator.key) {
                    trust.operator.replace(key.clone());
                }
                check(trust.operator.holds(key), &Role::Operator, None, key);
            }
            MarketEvent::ServiceKeyReplaced {
                role,
                key,
                endorsements,
            } => {
                check(
                    follows(&mut trust.settlement, endorsements, key),
                    role,
                    None,
                    key,
                );
            }
            MarketEvent::Enrolled { household, key }
            | MarketEvent::KeyReplaced { household, key, .. } => {
                let Some(listing) = trust.households.get_mut(household) else {
                    return self.unlisted.extend([household.clone()]);
                };
                let endorsements = match &record.event {
                    MarketEvent::KeyReplaced { endorsements, .. } => &endorsements[..],
                    _ => &[],
                };
                let is_trusted =
                    follows(&mut listing.keys, endorsements, key) || listing.has_had(key);
                check(is_trusted, household, Some(household), key);
            }
            MarketEvent::SupplierEnrolled { supplier, key } => {
                match trust.suppliers.get(supplier) {
                    Some(listing) => check(listing.keys.holds(key), supplier, None, key),
                    None => self.unlisted_suppliers.extend([supplier.clone()]),
                }
            }
            _ => {}
        }
    }

    /// Checks the key that a settlement record introduces. This is skipped if there is a market
    /// journal, which has already named settlement's keys.
    pub fn see_settlement(&mut self, record: &SettlementRecord, has_market: bool) {
        if let (Some(trust), false) = (&mut self.extended, has_market)
            && let SettlementEvent::Signing {
                key, endorsements, ..
            } = &record.event
            && !follows(&mut trust.settlement, endorsements, key)
        {
            self.untrusted.push(Untrusted {
                record: format!("settlement record {}", record.number),
                party: Role::Settlement.to_string(),
                home: None,
                key: key.clone(),
            });
        }
    }

    pub fn conclude(mut self, register: &Register, verdict: &mut ReviewResult) {
        let members = register.as_of(u64::MAX);
        for Untrusted {
            record,
            party,
            home,
            key,
        } in self.untrusted
        {
            // A member who took over an id after the auditor got the keys is reported as unlisted,
            // like any new home, and not as untrusted. So is a key that came by invitation.
            let is_newcomer = |id: &HouseholdId| {
                let listing = self.given.and_then(|given| given.households.get(id));
                let is_known = |it: &Membership| {
                    it.keys
                        .all()
                        .any(|key| listing.is_some_and(|it: &PartyListing| it.has_had(key)))
                };
                let mut later = members.of(id).iter().rev().take_while(|it| !is_known(it));
                later.any(|it| it.number.0 > 1 && it.keys.holds(&key))
            };
            match home.filter(|id| is_newcomer(id) || register.is_own_key(id, &key)) {
                Some(id) => drop(self.unlisted.insert(id)),
                None => {
                    let explanation = format!(
                        "{record} gives {party} the key {key}, which the trusted keys do not list for it, and which its last trusted key has not signed"
                    );
                    verdict
                        .findings
                        .push(proof("untrusted-key", None, explanation));
                }
            }
        }
        if let Some(first) = self.unlisted.first() {
            let explanation = format!(
                "the trusted keys lack the present keys of {} of the members, such as {first}, as they do for anyone who joined by invitation. Only those members can confirm that the keys are theirs",
                self.unlisted.len()
            );
            verdict.findings.push(note("unlisted-home", explanation));
        }
        for supplier in self.unlisted_suppliers {
            let explanation = format!(
                "the trusted keys do not list the supplier {supplier}, so nothing shows that it holds its own key"
            );
            verdict
                .findings
                .push(note("unlisted-supplier", explanation));
        }
    }
}

/// Adds the endorsed successors to `trusted`, and returns whether it then holds `key`. Only the
/// latest key can name a successor, since a replaced one may have been stolen.
fn follows(trusted: &mut Keyring, endorsements: &[Endorsement], key: &PublicKey) -> bool {
    let latest = trusted.key.clone();
    Endorsement::successors(&latest, endorsements).for_each(|next| trusted.replace(next.clone()));
    trusted.holds(key)
}
