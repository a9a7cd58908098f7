//! The hash chain: each record holds its number and its parent's hash.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::{Format, Hash, Signed, Signer, Versioned};

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Record<E> {
    pub version: u32,
    pub journal: String,
    /// The record's position in its journal, counted from 1.
    pub number: u64,
    pub parent: Hash,
    pub at: Timestamp,
    /// The day that the event belongs to. `None` for changes of membership, keys or rule set, for
    /// restores, and for the ledger.
    pub date: Option<Date>,
    pub event: E,
}

/// The type of the events in one journal: the market's or settlement's.
pub trait Event: Serialize + Sized + Send + Sync + 'static {
    const JOURNAL: &'static str;

    /// Returns the oldest version of the record format that has this event and the fields that it
    /// uses.
    fn version(&self) -> u32;

    /// See [`Versioned::from_json`].
    fn record_from_json(json: &str) -> serde_json::Result<Record<Self>>;

    /// Signs a record. Like the parser, this is compiled once for each type.
    fn sign(record: Record<Self>, signer: &Signer) -> Signed<Record<Self>>;

    /// Whether the event belongs to one of its date's trades, and not to the day's own market.
    fn is_trade(&self) -> bool {
        false
    }

    /// Whether the event has no date and no day's bills rest on it, so that most readers can skip it.
    fn is_in_ledger(&self) -> bool {
        false
    }
}

/// The number and hash of a journal's latest record. The head of an empty journal is
/// `Head::default()`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Head {
    pub number: u64,
    pub hash: Hash,
}

/// The reason why a record cannot be the next one in a hash chain.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChainBreak {
    #[error(
        "{journal} record {expected} is missing or out of order: record {found} stands in its place"
    )]
    Number {
        journal: &'static str,
        expected: u64,
        found: u64,
    },
    #[error(
        "{journal} record {number} does not follow from the record before it: one of the two was replaced"
    )]
    Parent { journal: &'static str, number: u64 },
    #[error("{journal} record {number} states format version {version}, which has no such event")]
    Version {
        journal: &'static str,
        number: u64,
        version: u32,
    },
    #[error("{journal} record {number} belongs to another journal")]
    Journal { journal: &'static str, number: u64 },
}

impl Head {
    pub fn of<E>(record: &Signed<Record<E>>) -> Self {
        Self {
            number: record.number,
            hash: record.hash(),
        }
    }

    /// Creates and signs the next record, and advances this head to it.
    pub fn extend<E: Event>(
        &mut self,
        at: Timestamp,
        date: Option<Date>,
        event: E,
        signer: &Signer,
    ) -> Signed<Record<E>> {
        let journal = E::JOURNAL.to_owned();
        let record = Record {
            version: event.version(),
            journal,
            number: self.number + 1,
            parent: self.hash,
            at,
            date,
            event,
        };
        let record = E::sign(record, signer);
        *self = Self::of(&record);
        record
    }

    /// Advances this head to `record`, or fails if `record` is not the next in the chain.
    pub fn follow<E: Event>(&mut self, record: &Signed<Record<E>>) -> Result<(), ChainBreak> {
        let (journal, number) = (E::JOURNAL, record.number);
        if record.version < record.event.version() {
            Err(ChainBreak::Version {
                journal,
                number,
                version: record.version,
            })
        } else if record.journal != journal {
            Err(ChainBreak::Journal { journal, number })
        } else if number != self.number + 1 {
            Err(ChainBreak::Number {
                journal,
                expected: self.number + 1,
                found: number,
            })
        } else if record.parent != self.hash {
            Err(ChainBreak::Parent { journal, number })
        } else {
            *self = Self::of(record);
            Ok(())
        }
    }
}

impl<E: Event> Versioned for Record<E> {
    const FORMAT: Format = Format::Record;

    fn version(&self) -> u32 {
        self.version
    }

    fn from_json(json: &str) -> serde_json::Result<Self> {
        E::record_from_json(json)
    }
}
