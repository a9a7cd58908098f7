//! A community's public keys: whom the operator enrols, and whom an auditor trusts.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use wattcommons_model::HouseholdId;

use crate::version::versioned;
use crate::{Endorsement, PublicKey, Signer, SupplierId};

/// The contents of `public.json`: the public keys of the community's services, homes and suppliers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Directory {
    pub version: u32,
    pub community: String,
    pub operator: Keyring,
    pub settlement: Keyring,
    #[serde(default)]
    pub households: BTreeMap<HouseholdId, PartyListing>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub suppliers: BTreeMap<SupplierId, PartyListing>,
}

/// A party's current key, and the keys that it had before, oldest first. The former keys are kept
/// because old records keep their old signatures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keyring {
    pub key: PublicKey,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub former: Vec<PublicKey>,
    /// The endorsement of each key that was signed by the key before it, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub endorsements: Vec<Endorsement>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PartyListing {
    pub keys: Keyring,
    /// Whether the home or supplier is enrolled now. One that has left stays listed, so that its
    /// signatures on old records can still be checked.
    pub member: bool,
    /// Meter ids that stand for this home in meter files, beside its own id.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub meters: Vec<String>,
    /// The keys of those who had this id before, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Keyring>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Operator,
    Settlement,
}

versioned!(Directory: Directory);

/// The identity under which settlement writes its journal.
#[derive(Clone)]
pub struct Author {
    pub community: String,
    pub signer: Signer,
    /// The endorsements from `public.json`, which lead from settlement's earlier keys to the
    /// signer's.
    pub endorsements: Vec<Endorsement>,
}

impl Directory {
    /// Returns settlement's identity, given the secret half of its key.
    pub fn author(&self, signer: Signer) -> Author {
        Author {
            community: self.community.clone(),
            signer,
            endorsements: self.settlement.endorsements.clone(),
        }
    }

    /// Creates a directory with the two services' keys, and no homes or suppliers.
    pub fn new(community: &str, operator: PublicKey, settlement: PublicKey) -> Self {
        Self {
            version: 1,
            community: community.to_owned(),
            operator: Keyring::new(operator),
            settlement: Keyring::new(settlement),
            households: BTreeMap::new(),
            suppliers: BTreeMap::new(),
        }
    }

    /// Returns the text of `public.json`, marked with the oldest format version that has all the
    /// fields in use.
    pub fn to_json(&self) -> String {
        let listings = || self.households.values().chain(self.suppliers.values());
        let mut rings = listings()
            .map(|it| &it.keys)
            .chain([&self.operator, &self.settlement]);
        let is_plain = rings.all(|it| it.endorsements.is_empty())
            && listings().all(|it| it.earlier.is_empty());
        let stated = Self {
            version: if is_plain { 1 } else { 2 },
            ..self.clone()
        };
        serde_json::to_string_pretty(&stated).expect("keys are plain data") + "\n"
    }

    /// Whether a key is, or ever was, any listed party's.
    pub fn has_had(&self, key: &PublicKey) -> bool {
        let mut listings = self.households.values().chain(self.suppliers.values());
        self.operator.holds(key) || self.settlement.holds(key) || listings.any(|it| it.has_had(key))
    }

    pub fn service(&self, role: Role) -> &Keyring {
        match role {
            Role::Operator => &self.operator,
            Role::Settlement => &self.settlement,
        }
    }

    /// Returns the current key of each supplier that is enrolled now.
    pub fn supplier_keys(&self) -> BTreeMap<SupplierId, PublicKey> {
        let enrolled = self.suppliers.iter().filter(|(_, listing)| listing.member);
        enrolled
            .map(|(id, listing)| (id.clone(), listing.keys.key.clone()))
            .collect()
    }

    /// Returns the listings of the homes that are members now.
    pub fn enrolled(&self) -> BTreeMap<HouseholdId, PartyListing> {
        let members = self.members();
        members.map(|(id, it)| (id.clone(), it.clone())).collect()
    }

    pub fn members(&self) -> impl Iterator<Item = (&HouseholdId, &PartyListing)> {
        self.households.iter().filter(|(_, listing)| listing.member)
    }
}

impl PartyListing {
    /// Creates the listing of a current member, with no earlier holders of its id.
    pub fn new(keys: Keyring, meters: Vec<String>) -> Self {
        Self {
            keys,
            member: true,
            meters,
            earlier: Vec::new(),
        }
    }

    /// Gives the id to a new member with a keyring of their own, and moves the previous holder's
    /// keys to `earlier`.
    pub fn hand_over(&mut self, key: PublicKey) {
        self.earlier
            .push(std::mem::replace(&mut self.keys, Keyring::new(key)));
        self.member = true;
    }

    /// Whether the key belongs, or once belonged, to the present or an earlier holder of this id.
    pub fn has_had(&self, key: &PublicKey) -> bool {
        self.keys.holds(key) || self.earlier.iter().any(|keys| keys.holds(key))
    }
}

impl Keyring {
    pub fn new(key: PublicKey) -> Self {
        Self {
            key,
            former: Vec::new(),
            endorsements: Vec::new(),
        }
    }

    pub fn replace(&mut self, key: PublicKey) {
        if key != self.key {
            self.former.push(std::mem::replace(&mut self.key, key));
        }
    }

    /// Replaces the current key with the endorsed one, and keeps the endorsement. The endorsement's
    /// signature is not checked here.
    pub fn replace_endorsed(&mut self, endorsement: Endorsement) {
        self.replace(endorsement.key.clone());
        self.endorsements.push(endorsement);
    }

    /// Returns the former keys, oldest first, and then the current key.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = &PublicKey> {
        self.former.iter().chain([&self.key])
    }

    pub fn holds(&self, key: &PublicKey) -> bool {
        self.all().any(|held| held == key)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}
