//! The roster: the community's members and suppliers, and everyone's keys. It changes only between
//! days.

use std::collections::BTreeMap;

use wattcommons_model::tender::SUPPLIERS;
use wattcommons_model::{HouseholdId, RuleSet, limits};
use wattcommons_protocol::{
    Keyring, MarketEvent, MarketRecord, Party, PartyListing, PublicKey, Reply, Role, Signed,
    SupplierId, TradeReply,
};

use crate::{BreachKind, RuleFault};

#[derive(Clone, Debug)]
pub struct Roster {
    pub community: String,
    pub operator: Keyring,
    pub settlement: Keyring,
    pub members: BTreeMap<HouseholdId, EnrolledHome>,
    pub suppliers: BTreeMap<SupplierId, PublicKey>,
    /// The rule set that governs the next day that is opened.
    pub rule_set: RuleSet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EnrolledHome {
    pub key: PublicKey,
    /// Meter ids that stand for this home in meter files, beside its own id.
    pub meters: Vec<String>,
}

impl Roster {
    /// Returns the events that turn the present members into `wanted`. If a wanted listing never
    /// had the member's present key, the id has passed to someone else, so the home is removed and
    /// enrolled anew.
    pub fn changes(&self, wanted: &BTreeMap<HouseholdId, PartyListing>) -> Vec<MarketEvent> {
        let stays = |id: &HouseholdId| {
            let present = self.members.get(id)?;
            wanted.get(id)?.keys.holds(&present.key).then_some(present)
        };
        let gone = self.members.keys().filter(|id| stays(id).is_none());
        let mut events: Vec<_> = gone
            .map(|id| MarketEvent::Removed {
                household: id.clone(),
            })
            .collect();
        for (id, listing) in wanted {
            let (household, key, present) = (id.clone(), listing.keys.key.clone(), stays(id));
            match present {
                None => events.push(MarketEvent::Enrolled { household, key }),
                Some(present) if present.key != key => events.push(MarketEvent::KeyReplaced {
                    household,
                    key,
                    endorsements: listing.keys.endorsements.clone(),
                }),
                Some(_) => {}
            }
            if present.map_or(&[][..], |present| &present.meters) != listing.meters {
                events.push(MarketEvent::MetersListed {
                    household: id.clone(),
                    meters: listing.meters.clone(),
                });
            }
        }
        events
    }

    /// The events that turn the present suppliers into `wanted`.
    pub fn supplier_changes(&self, wanted: &BTreeMap<SupplierId, PublicKey>) -> Vec<MarketEvent> {
        let gone = self.suppliers.keys().filter(|id| !wanted.contains_key(*id));
        let gone = gone.map(|id| MarketEvent::SupplierRemoved {
            supplier: id.clone(),
        });
        let new = wanted
            .iter()
            .filter(|(id, key)| self.suppliers.get(*id) != Some(key));
        let new = new.map(|(id, key)| MarketEvent::SupplierEnrolled {
            supplier: id.clone(),
            key: key.clone(),
        });
        gone.chain(new).collect()
    }

    /// Whether the home that a message names has signed it.
    pub fn signed(&self, message: &Signed<Reply>) -> bool {
        self.members
            .get(&message.household)
            .is_some_and(|member| message.is_by(&member.key))
    }

    /// Whether the party that a message names has signed it.
    pub fn signed_in_trade(&self, message: &Signed<TradeReply>) -> bool {
        self.key_of(&message.party)
            .is_some_and(|key| message.is_by(key))
    }

    /// Everyone whom a trade may ask.
    pub fn parties(&self) -> impl Iterator<Item = Party> {
        let suppliers = self.suppliers.keys().cloned().map(Party::Supplier);
        self.members
            .keys()
            .cloned()
            .map(Party::Home)
            .chain(suppliers)
    }

    pub fn key_of(&self, party: &Party) -> Option<&PublicKey> {
        match party {
            Party::Home(id) => self.members.get(id).map(|member| &member.key),
            Party::Supplier(id) => self.suppliers.get(id),
        }
    }

    pub(crate) fn found(record: &MarketRecord) -> Result<Self, RuleFault> {
        match &record.event {
            MarketEvent::Founded { community, operator, settlement } if record.is_by(operator) => Ok(Self {
                community: community.clone(),
                operator: Keyring::new(operator.clone()),
                settlement: Keyring::new(settlement.clone()),
                members: BTreeMap::new(),
                suppliers: BTreeMap::new(),
                rule_set: RuleSet::FIRST,
            }),
            MarketEvent::Founded { .. } => Err(RuleFault(BreachKind::Signature, "was changed, or was not signed by the operator that it names".into())),
            _ => Err(RuleFault(BreachKind::Signature, "comes first, so market record 1, which founds the community, is missing or out of order".into())),
        }
    }

    pub(crate) fn apply(&mut self, event: &MarketEvent) -> Result<(), RuleFault> {
        match event {
            MarketEvent::ServiceKeyReplaced {
                role: Role::Operator,
                key,
                ..
            } => self.operator.replace(key.clone()),
            MarketEvent::ServiceKeyReplaced {
                role: Role::Settlement,
                key,
                ..
            } => self.settlement.replace(key.clone()),
            MarketEvent::Enrolled { household, key } => {
                RuleFault::unless(!self.members.contains_key(household), || {
                    format!("enrols {household} twice")
                })?;
                RuleFault::unless(self.members.len() < limits::HOUSEHOLDS, || {
                    format!("enrols more than {} homes", limits::HOUSEHOLDS)
                })?;
                self.members.insert(
                    household.clone(),
                    EnrolledHome {
                        key: key.clone(),
                        meters: Vec::new(),
                    },
                );
            }
            MarketEvent::KeyReplaced { household, key, .. } => {
                self.member(household)?.key = key.clone()
            }
            MarketEvent::MetersListed { household, meters } => {
                self.member(household)?.meters = meters.clone()
            }
            MarketEvent::Removed { household } => {
                self.member(household)?;
                self.members.remove(household);
            }
            MarketEvent::SupplierEnrolled { supplier, key } => {
                let fits =
                    self.suppliers.len() < SUPPLIERS || self.suppliers.contains_key(supplier);
                RuleFault::unless(fits, || format!("enrols more than {SUPPLIERS} suppliers"))?;
                self.suppliers.insert(supplier.clone(), key.clone());
            }
            MarketEvent::SupplierRemoved { supplier } => {
                RuleFault::unless(self.suppliers.remove(supplier).is_some(), || {
                    format!("names {supplier}, which is not a supplier")
                })?;
            }
            MarketEvent::RulesAdopted { rule_set } => {
                RuleFault::unless(*rule_set > self.rule_set, || {
                    format!("adopts rule set {rule_set}, which is not later than the one in force")
                })?;
                self.rule_set = *rule_set;
            }
            _ => {
                return Err(RuleFault::out_of_turn(
                    "has no date, but is not a change of membership",
                ));
            }
        }
        Ok(())
    }

    fn member(&mut self, household: &HouseholdId) -> Result<&mut EnrolledHome, RuleFault> {
        self.members.get_mut(household).ok_or_else(|| {
            RuleFault::out_of_turn(format!("names {household}, which is not a member"))
        })
    }
}
