//! Versioned messages and events, subjects and signatures. Nothing here stores anything.

mod copying;
mod directory;
mod event;
mod fallback;
mod history;
mod joining;
mod keys;
mod live;
mod notice;
mod record;
mod reply;
mod settlement;
mod signed;
mod subjects;
mod trade;
mod trade_notice;
mod version;

pub use copying::{CopyMessage, MembersPage, MembersRequest, Takeover};
pub use directory::{Author, Directory, Keyring, PartyListing, Role};
pub use event::{
    AbandonedBranch, BidShare, ClearingFigures, Closing, MarketEvent, MarketRecord, MarketStatus,
    Opening, Overload, Refusal, Restore,
};
pub use fallback::Fallback;
pub use history::{HISTORY_VERSION, HistoryRequest, HistoryUpdate, SettledDay};
pub use joining::{InvitationCode, JOIN_VERSION, JoinRequest, Welcome};
pub use keys::{Endorsement, Hash, KeyError, PublicKey, Signer, remember_own_signatures};
pub use live::{CommunityOutlook, LIVE_HOLDS, LIVE_VERSION, LiveReport, PlanUpdate};
pub use notice::{Ask, Notice};
pub use record::{ChainBreak, Event, Head, Record};
pub use reply::{Answer, DemandBid, LeastCostReport, Offer, Reply};
pub use settlement::{
    Action, BankFile, Document, DocumentKind, DocumentLine, Fee, HomeReadings, InvoicePeriod,
    InvoiceRun, IssuedBills, Item, KeySource, MailState, MemberBill, Membership, MeterReadings,
    MeterUse, Payment, PaymentMethod, PaymentState, RecordedChange, RecordedLine, SettlementEvent,
    SettlementRecord, Side, Unit, UploadedReadings, VatRule,
};
pub use signed::Signed;
pub use subjects::{STREAM_BYTES, Subjects, token};
pub use trade::{
    Bid, CallAsk, CallBid, CallFigures, CallGoal, CallQuestion, CallRule, CallStep, CallTerms,
    DischargeBid, DischargeFigures, DischargeQuestion, LeaveReason, Party, Permission, Solution,
    SupplierAward, SupplierId, TenderAwards, TenderBid, TenderEntry, TenderFigures, TenderQuestion,
    TenderResult, TenderSolution, TradeClosing, TradeEvent, TradeFigures, TradeOpening,
    TradeQuestion, TradeReply, TradeRequest, TradeStatus, TradeTerms,
};
pub use trade_notice::{Receipt, TradeAsk, TradeNotice};
pub use version::{Format, MESSAGE_VERSION, UnknownVersion, Unreadable, Versioned, read_versioned};

/// The greatest length of a message to or from a home, in bytes.
pub const MESSAGE_BYTES: usize = 64 * 1024;
