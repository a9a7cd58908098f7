//! Versioned messages and events, subjects and signatures. Nothing here stores anything.

mod copying;
mod directory;
mod event;
mod keys;
mod notice;
mod record;
mod reply;
mod settlement;
mod signed;
mod subjects;
mod trade;
mod trade_notice;
mod version;

pub use copying::{Copying, MembersPage, MembersRequest, Takeover};
pub use directory::{Author, Directory, Keyring, Listing, Role};
pub use event::{
    Branch, Clearing, Closing, MarketEvent, MarketRecord, Opening, Overload, Refusal, Restore,
    Share, Status,
};
pub use keys::{Endorsement, Hash, KeyError, PublicKey, Signer};
pub use notice::{Ask, Notice};
pub use record::{Break, Event, Head, Record};
pub use reply::{Answer, Demand, Offer, Reply, Report};
pub use settlement::{
    MemberBill, Membership, MeterReadings, MeterUse, Metered, Read, RecordedLine, Settled,
    SettlementEvent, SettlementRecord,
};
pub use signed::Signed;
pub use subjects::{Subjects, token};
pub use trade::{
    Award, Awards, Bid, CallAsk, CallBid, CallFigures, CallGoal, CallQuestion, CallRule, CallStep,
    CallTerms, DischargeBid, DischargeFigures, DischargeQuestion, Entry, Figures, Leaving, Party,
    Permission, Question, Solution, SupplierId, TenderBid, TenderFigures, TenderQuestion,
    TenderResult, TenderSolution, TradeClosing, TradeEvent, TradeOpening, TradeReply, TradeRequest,
    TradeStatus, TradeTerms,
};
pub use trade_notice::{Receipt, TradeAsk, TradeNotice};
pub use version::{Format, MESSAGE_VERSION, UnknownVersion, Unreadable, Versioned, read_versioned};

/// The greatest length of a message to or from a home, in bytes.
pub const MESSAGE_BYTES: usize = 64 * 1024;
