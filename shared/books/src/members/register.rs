//! The state that settlement's records with no date add up to: its keys, the members, and the
//! countersigned restores.

use std::borrow::Cow;

use jiff::civil::Date;
use wattcommons_market::Roster;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Endorsement, Head, Keyring, Membership, PublicKey, SettlementEvent, SettlementRecord,
};

use super::{MarketChanges, Members};

#[derive(Clone, Default)]
pub struct Register {
    /// The community and the keys that settlement's journal itself names.
    signing: Option<(String, Keyring)>,
    /// Every recorded version of a membership, in order, with the number of the record that holds
    /// it.
    history: Vec<(u64, Membership)>,
    recorded: Members,
    /// The recorded members, plus those that only the market journal has so far.
    current: Members,
    /// The number of the last market record that the recorded members account for. `None` until any
    /// member is recorded.
    market_seen: Option<u64>,
    countersigned: Vec<Head>,
}

impl Register {
    pub fn members(&self) -> &Members {
        &self.current
    }

    /// Returns the members as they were recorded before settlement's record `number`.
    pub fn as_of(&self, number: u64) -> Cow<'_, Members> {
        let known = self.history.partition_point(|(at, _)| *at < number);
        if known == self.history.len() {
            return Cow::Borrowed(&self.recorded);
        }
        let mut members = Members::default();
        for (_, membership) in &self.history[..known] {
            members.put(membership.clone());
        }
        Cow::Owned(members)
    }

    /// Returns the memberships in the records from `first` to `last`.
    pub(crate) fn recorded_in(&self, first: u64, last: u64) -> impl Iterator<Item = &Membership> {
        let within = self
            .history
            .iter()
            .filter(move |(at, _)| (first..=last).contains(at));
        within.map(|(_, membership)| membership)
    }

    /// Whether settlement has recorded a home's key as one that no list of the manager's holds.
    pub fn is_own_key(&self, id: &HouseholdId, key: &PublicKey) -> bool {
        let mut versions = self.history.iter().map(|(_, it)| it);
        versions.any(|it| it.household == *id && it.keys.key == *key && !it.key_source.is_list())
    }

    pub fn community(&self) -> Option<&str> {
        self.signing.as_ref().map(|(community, _)| &**community)
    }

    /// Returns the keys that may sign settlement's records. They come from the market's roster if
    /// there is one, and otherwise from settlement's own journal.
    pub fn signers<'a>(&'a self, roster: Option<&'a Roster>) -> Option<&'a Keyring> {
        let own = self.signing.as_ref().map(|(_, keys)| keys);
        roster.map(|roster| &roster.settlement).or(own)
    }

    pub fn has_countersigned(&self, restore: Head) -> bool {
        self.countersigned.contains(&restore)
    }

    /// Returns the position of the record's signer among [`Self::signers`], or `None` if the signer
    /// is not allowed. Without a market, a `Signing` record may be signed by the new key that it
    /// names, if that key is the first or the previous key has endorsed it.
    pub fn signer_of(&self, record: &SettlementRecord, roster: Option<&Roster>) -> Option<usize> {
        let known: Vec<&PublicKey> = self
            .signers(roster)
            .into_iter()
            .flat_map(Keyring::all)
            .collect();
        let position = known.iter().rposition(|key| record.is_by(key));
        match &record.event {
            SettlementEvent::Signing { key, .. } if !record.is_by(key) => None,
            SettlementEvent::Signing {
                key, endorsements, ..
            } if position.is_none() && roster.is_none() => {
                let follows = |last: &&PublicKey| {
                    Endorsement::successors(last, endorsements).any(|it| it == key)
                };
                known.last().is_none_or(follows).then_some(known.len())
            }
            _ => position,
        }
    }

    /// Folds in a record with no date, whose signature has been checked. An error's text is written
    /// to follow the words "settlement record N".
    pub fn apply(&mut self, number: u64, event: &SettlementEvent) -> Result<(), String> {
        match event {
            SettlementEvent::Signing { community, key, .. } => {
                let first = || (community.clone(), Keyring::new(key.clone()));
                self.signing
                    .get_or_insert_with(first)
                    .1
                    .replace(key.clone());
            }
            SettlementEvent::Members {
                market,
                memberships,
            } => {
                self.market_seen = Some(*market);
                for membership in memberships {
                    self.history.push((number, membership.clone()));
                    self.recorded.put(membership.clone());
                    self.current.put(membership.clone());
                }
            }
            SettlementEvent::Countersigned { restore } => self.countersigned.push(*restore),
            SettlementEvent::Restored { .. } => {}
            _ => return Err("has no date, but belongs to a day".into()),
        }
        Ok(())
    }

    /// Adds the members that only the market journal has, and returns the memberships that
    /// settlement has yet to record. `days` are the opened days, each with the number of one of its
    /// records.
    pub fn adopt(&mut self, changes: &MarketChanges, days: &[(Date, u64)]) -> Vec<Membership> {
        self.current = self.recorded.clone();
        changes.adopt(&mut self.current, self.market_seen, days)
    }

    pub(crate) fn signs_with(&self) -> Option<&PublicKey> {
        self.signing.as_ref().map(|(_, keys)| &keys.key)
    }
}
