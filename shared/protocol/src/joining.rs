//! What a home and settlement say to each other when the home joins by an invitation.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use wattcommons_model::{HouseholdId, MemberNumber};

use crate::version::versioned;
use crate::{Hash, Keyring, PublicKey};

pub const JOIN_VERSION: u32 = 2;
/// The length of each half of a code in hexadecimal, which is 128 bits.
const HALF: usize = 32;

/// The last part of an invitation's link.
#[derive(Clone, PartialEq)]
pub struct InvitationCode {
    pub secret: String,
    /// The start of the hash of settlement's key. By it the home knows whom to trust.
    fingerprint: String,
}

/// A home's request, signed with the `key` that it has made.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JoinRequest {
    pub version: u32,
    pub invitation: String,
    pub key: PublicKey,
}

/// All that a home needs in order to take part, signed by settlement.
#[derive(Clone, Serialize, Deserialize)]
pub struct Welcome {
    pub version: u32,
    pub community: String,
    pub household: HouseholdId,
    pub membership: MemberNumber,
    /// The home's key, as it has been recorded.
    pub key: PublicKey,
    pub time_zone: String,
    pub slot_minutes: u32,
    pub nats: String,
    /// The certificate of NATS's authority, in PEM.
    pub nats_authority: Option<String>,
    pub operator: Keyring,
    pub settlement: Keyring,
    /// A token for the member's own routes.
    pub token: String,
}

versioned!(Message: JoinRequest, Welcome);

impl InvitationCode {
    /// `random` must have at least 32 hexadecimal digits.
    pub fn new(random: &str, settlement: &PublicKey) -> Self {
        Self {
            secret: random[..HALF].to_owned(),
            fingerprint: fingerprint(settlement),
        }
    }

    pub fn names(&self, settlement: &PublicKey) -> bool {
        self.fingerprint == fingerprint(settlement)
    }
}

impl fmt::Display for InvitationCode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.secret, self.fingerprint)
    }
}

impl FromStr for InvitationCode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.len() != 2 * HALF || !text.bytes().all(|it| it.is_ascii_hexdigit()) {
            return Err("not a whole invitation");
        }
        let (secret, fingerprint) = text.split_at(HALF);
        Ok(Self {
            secret: secret.to_lowercase(),
            fingerprint: fingerprint.to_lowercase(),
        })
    }
}

fn fingerprint(key: &PublicKey) -> String {
    Hash::of(key.as_str().as_bytes()).to_string()[..HALF].to_owned()
}
