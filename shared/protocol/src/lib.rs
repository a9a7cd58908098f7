//! Versioned messages and events, subjects and signatures. Nothing here stores anything.

mod copying;
mod directory;
mod event;
mod keys;
mod message;
mod record;
mod settlement;
mod signed;
mod subjects;
mod trade;
mod version;

pub use copying::{Copying, MembersPage, MembersRequest, Takeover};
pub use directory::{Directory, Keyring, Listing, Role};
pub use event::{
    Branch, Clearing, Closing, MarketEvent, Opening, Overload, Refusal, Restore, Share, Status,
};
pub use keys::{Endorsement, Hash, KeyError, PublicKey, Signer};
pub use message::{Answer, Ask, Demand, Notice, Offer, Reply, Report};
pub use record::{Break, Event, Head, MarketRecord, Record, SettlementRecord};
pub use settlement::{
    MemberBill, Membership, MeterReadings, MeterUse, Metered, Read, Settled, SettlementEvent,
};
pub use signed::Signed;
pub use subjects::{Subjects, token};
pub use trade::*;
pub use version::{Format, MESSAGE_VERSION, UnknownVersion, Unreadable, Versioned, read_versioned};

/// The greatest length of a message to or from a home, in bytes.
pub const MESSAGE_BYTES: usize = 64 * 1024;
