//! The messages with which the operator and settlement copy each other's journal. The records in
//! them carry their own signatures, so most of these messages need none.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use wattcommons_model::{Day, HouseholdId, Wh};

use crate::version::versioned;
use crate::{Head, Signed};

/// A message between the operator and settlement. An answer repeats the `nonce` of its question, so
/// that a late answer is never taken for that of a later question.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum CopyMessage {
    /// The operator has published this many records.
    Head(u64),
    /// Settlement lacks the records from this number on.
    Fetch(u64),
    Records(Vec<Box<RawValue>>),
    /// The marker that a new operator appends to the journal's stream, so that the previous
    /// operator can no longer append to it.
    Takeover(Signed<Takeover>),
    /// Tells settlement that an operator could not take the lease, or lost it, because another
    /// operator is running.
    Rival,
    /// The operator has found the stream empty, and asks how far settlement's copy goes.
    AskCopy {
        nonce: String,
    },
    Copy {
        nonce: String,
        head: Head,
    },
    AskMembers(MembersRequest),
    Members(MembersPage),
    /// The operator asks for the loads of homes that have declared nothing for `day`.
    AskForecasts {
        nonce: String,
        day: Day,
        homes: Vec<HouseholdId>,
    },
    /// The forecasts of those of the homes that have recent readings.
    Forecasts {
        nonce: String,
        loads: BTreeMap<HouseholdId, Vec<Wh>>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Takeover {
    pub version: u32,
    /// The random id of the new operator's process.
    pub writer: String,
    /// The last record of the journal that counts as published at the takeover.
    pub published: Head,
}

/// Asks settlement to record the manager's latest changes, and for the members' records that the operator lacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MembersRequest {
    pub nonce: String,
    /// The length of the market journal. Settlement answers once its copy is as long.
    pub market: u64,
    /// The next day that the operator will open. A change of membership counts from that day.
    pub next: Date,
    /// The last of settlement's records that the operator has.
    pub after: Head,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MembersPage {
    pub nonce: String,
    /// The record that `records` follow. It is the empty head if settlement lacks the record that
    /// the operator named, as after a restore.
    pub after: Head,
    pub records: Vec<Box<RawValue>>,
    pub has_more: bool,
}

versioned!(Message: Takeover);

impl CopyMessage {
    pub fn parse(bytes: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(bytes)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("messages are plain data")
    }
}
