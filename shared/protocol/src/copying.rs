//! What the operator and settlement say to each other, as each follows the other's journal.
//! Records vouch for themselves.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::version::versioned;
use crate::{Head, Signed};

/// An answer repeats the `nonce` of its question, so that a late one is never taken for a later question's.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Copying {
    /// The operator has published this many records.
    Head(u64),
    /// Settlement lacks the records from this number on.
    Fetch(u64),
    Records(Vec<Box<RawValue>>),
    /// On the journal's stream, where it shuts out the writer before it.
    Takeover(Signed<Takeover>),
    /// An operator was kept out, or shut out, by another.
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
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Takeover {
    pub version: u32,
    /// The new writer's process.
    pub writer: String,
    /// How far the journal counts as published.
    pub published: Head,
}

/// Asks settlement to record the manager's latest changes, and for the members' records that the operator lacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MembersRequest {
    pub nonce: String,
    /// The length of the market journal. Settlement answers once its copy is as long.
    pub market: u64,
    /// The next day that the operator will open, from which a change counts.
    pub next: Date,
    /// The last of settlement's records that the operator has.
    pub after: Head,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MembersPage {
    pub nonce: String,
    /// The record that these follow. It is the empty head if settlement lacks the operator's, as after a restore.
    pub after: Head,
    pub records: Vec<Box<RawValue>>,
    pub has_more: bool,
}

versioned!(Message: Takeover);

impl Copying {
    pub fn parse(bytes: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(bytes)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("messages are plain data")
    }
}
