//! NATS subjects. Every answer has a fixed subject, so permissions cover all traffic.

use wattcommons_model::HouseholdId;

use crate::{Hash, Party, PublicKey, SupplierId};

/// The most that one of a community's streams takes on a NATS server.
pub const STREAM_BYTES: i64 = 64 << 20;

/// One community's subjects and streams.
#[derive(Clone, Debug)]
pub struct Subjects(String);

/// Escapes any text so that it can be one token of a subject, a file name or an MQTT topic.
/// Different texts give different tokens.
pub fn token(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for byte in text.bytes() {
        match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' => escaped.push(byte.into()),
            _ => escaped += &format!("_{byte:02X}"),
        }
    }
    if escaped.len() <= 96 {
        return escaped;
    }
    format!(
        "{}__{}",
        &escaped[..48],
        &Hash::of(text.as_bytes()).to_string()[..32]
    )
}

impl Subjects {
    pub fn new(community: &str) -> Self {
        Self(token(community))
    }

    /// Returns the subject on which the operator writes to a home. `None` gives the wildcard for
    /// every home.
    pub fn to_home(&self, household: Option<&HouseholdId>) -> String {
        self.party("home", household, "ask")
    }

    /// Returns the subject on which a home writes to the operator. `None` gives the wildcard for
    /// every home.
    pub fn from_home(&self, household: Option<&HouseholdId>) -> String {
        self.party("home", household, "answer")
    }

    /// Returns the subject on which the operator writes to a supplier. `None` gives the wildcard
    /// for every supplier.
    pub fn to_supplier(&self, supplier: Option<&SupplierId>) -> String {
        self.party("supplier", supplier, "ask")
    }

    /// Returns the subject on which a supplier writes to the operator. `None` gives the wildcard
    /// for every supplier.
    pub fn from_supplier(&self, supplier: Option<&SupplierId>) -> String {
        self.party("supplier", supplier, "answer")
    }

    /// Returns the subject on which a home reports during a day of sharing. `None` gives the wildcard
    /// for every home.
    pub fn live(&self, household: Option<&HouseholdId>) -> String {
        self.party("home", household, "live")
    }

    /// Returns the subject on which the operator tells all homes how that day is going.
    pub fn outlook(&self) -> String {
        format!("wattcommons.{}.outlook", self.0)
    }

    /// Returns the subject on which a home asks settlement for its readings. `None` gives the wildcard
    /// for every home.
    pub fn history_request(&self, household: Option<&HouseholdId>) -> String {
        self.party("home", household, "history")
    }

    /// Returns the subject on which settlement sends a member its readings. It names the member's key,
    /// so that no other holder of the id is ever allowed it. `None` gives the wildcard for every member.
    pub fn history(&self, member: Option<(&HouseholdId, &PublicKey)>) -> String {
        let key = member.map_or_else(|| "*".to_owned(), |(_, key)| key.to_string());
        self.party("home", member.map(|(id, _)| id), &format!("readings.{key}"))
    }

    pub fn to_party(&self, party: &Party) -> String {
        match party {
            Party::Home(id) => self.to_home(Some(id)),
            Party::Supplier(id) => self.to_supplier(Some(id)),
        }
    }

    pub fn from_party(&self, party: &Party) -> String {
        match party {
            Party::Home(id) => self.from_home(Some(id)),
            Party::Supplier(id) => self.from_supplier(Some(id)),
        }
    }

    pub fn to_operator(&self) -> String {
        format!("wattcommons.{}.copy.operator", self.0)
    }

    pub fn to_settlement(&self) -> String {
        format!("wattcommons.{}.copy.settlement", self.0)
    }

    pub fn journal(&self) -> String {
        format!("wattcommons.{}.journal", self.0)
    }

    pub fn journal_stream(&self) -> String {
        format!("wattcommons-journal-{}", self.0)
    }

    pub fn lease(&self) -> String {
        format!("wattcommons.{}.lease", self.0)
    }

    pub fn lease_stream(&self) -> String {
        format!("wattcommons-lease-{}", self.0)
    }

    /// The prefix on which JetStream answers one service.
    pub fn inbox(&self, role: crate::Role) -> String {
        format!("wattcommons.{}.inbox.{role}", self.0)
    }

    fn party(&self, role: &str, id: Option<&HouseholdId>, direction: &str) -> String {
        let id = id.map_or_else(|| "*".to_owned(), |id| token(id.as_str()));
        format!("wattcommons.{}.{role}.{id}.{direction}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn any_text_is_one_distinct_token() {
        let long = ["é".repeat(64), "é".repeat(63) + "e"];
        let texts = [
            "a.b", "a_2Eb", "*", ">", "a b", "=1+1", "<b>", "../x", &long[0], &long[1],
        ];
        let tokens: BTreeSet<String> = texts.iter().map(|text| token(text)).collect();
        assert_eq!(tokens.len(), texts.len());
        for token in tokens {
            assert!(
                token.len() <= 96
                    && token
                        .bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            );
        }
    }
}
