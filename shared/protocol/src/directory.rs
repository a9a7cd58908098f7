//! A community's public keys: whom the operator enrols, and whom an auditor trusts.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use wattcommons_model::HouseholdId;

use crate::version::versioned;
use crate::{PublicKey, SupplierId};

/// The file `public.json`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Directory {
    pub version: u32,
    pub community: String,
    pub operator: Keyring,
    pub settlement: Keyring,
    #[serde(default)]
    pub households: BTreeMap<HouseholdId, Listing>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub suppliers: BTreeMap<SupplierId, Listing>,
}

/// A party's key, and those that it had before, oldest first. Old records keep their old signatures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keyring {
    pub key: PublicKey,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub former: Vec<PublicKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Listing {
    pub keys: Keyring,
    /// A home that has left stays listed, so that its records can still be trusted.
    pub member: bool,
    /// Meter ids that stand for this home in meter files, beside its own id.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub meters: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Operator,
    Settlement,
}

versioned!(Directory: Directory);

impl Directory {
    /// With no member yet.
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

    pub fn service(&self, role: Role) -> &Keyring {
        match role {
            Role::Operator => &self.operator,
            Role::Settlement => &self.settlement,
        }
    }

    /// Of those that are enrolled now.
    pub fn supplier_keys(&self) -> BTreeMap<SupplierId, PublicKey> {
        let enrolled = self.suppliers.iter().filter(|(_, listing)| listing.member);
        enrolled
            .map(|(id, listing)| (id.clone(), listing.keys.key.clone()))
            .collect()
    }

    pub fn members(&self) -> impl Iterator<Item = (&HouseholdId, &Listing)> {
        self.households.iter().filter(|(_, listing)| listing.member)
    }
}

impl Keyring {
    pub fn new(key: PublicKey) -> Self {
        Self {
            key,
            former: Vec::new(),
        }
    }

    pub fn replace(&mut self, key: PublicKey) {
        if key != self.key {
            self.former.push(std::mem::replace(&mut self.key, key));
        }
    }

    /// Oldest first.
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
