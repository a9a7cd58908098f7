//! The messages and events that all side markets share. A trade is one run of a side market (a
//! call, a discharge or a tender), and is known by its date and number.

mod call;
mod discharge;
mod kinds;
mod reply;
mod tender;

use std::fmt;

use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{HouseholdId, Money, Wh};

use crate::{Hash, Signed};
pub use call::{
    CallAsk, CallBid, CallFigures, CallGoal, CallQuestion, CallRule, CallStep, CallTerms,
};
pub use discharge::{DischargeBid, DischargeFigures, DischargeQuestion, Permission};
pub use kinds::{Bid, Solution, TradeFigures, TradeQuestion, TradeTerms};
pub use reply::TradeReply;
pub use tender::{
    LeaveReason, SupplierAward, TenderAwards, TenderBid, TenderEntry, TenderFigures,
    TenderQuestion, TenderResult, TenderSolution,
};

/// A supplier's id, which follows the same rules as a household's.
pub type SupplierId = HouseholdId;

/// A home or a supplier that takes part in a trade.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Party {
    Home(HouseholdId),
    Supplier(SupplierId),
}

/// A request to open a trade, from the manager or from the operator itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TradeRequest {
    #[schemars(with = "DateText")]
    pub date: Date,
    /// One key, the kind of trade, with its terms as the journal records them.
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    pub terms: TradeTerms,
    /// The time by which the trade must close, or else it lapses with no deals.
    #[serde(default)]
    #[schemars(with = "Option<TimeText>")]
    pub deadline: Option<Timestamp>,
}

/// An event of a trade in the market journal. Each turn has one record for each party that it asks,
/// in the sorted order of the parties.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeEvent {
    Opened(Box<TradeOpening>),
    Answered {
        message: Signed<TradeReply>,
    },
    /// The party's message does not answer the question, or its numbers are past the limits.
    Refused {
        message: Signed<TradeReply>,
    },
    Missed {
        party: Party,
    },
    /// The result of the operator's own turn, in a trade whose rules need a solver.
    Solved(Solution),
    Closed(Box<TradeClosing>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeOpening {
    /// The trade's number, counted from 1 on each date.
    pub number: u32,
    pub terms: TradeTerms,
    pub deadline: Option<Timestamp>,
}

/// The result of a closed trade. It names no home, so every party may be told it. The deals
/// themselves are worked out from the recorded answers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeClosing {
    pub status: TradeStatus,
    /// The number of homes that have a deal.
    pub homes: u32,
    pub promised: Wh,
    /// The sum paid to homes, less what homes pay, if all deliver what they promised.
    pub payments: Money,
    /// The SHA-256 of the deals.
    pub deals: Hash,
    /// The figures that belong to this kind of trade. `None` if the trade lapsed.
    pub figures: Option<TradeFigures>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum TradeStatus {
    Cleared,
    /// The trade cleared less energy than was wanted.
    Short,
    /// All parties declined, or no offer was worth taking.
    NoDeal,
    TooFewBidders,
    /// The trade's limits cannot be met.
    Infeasible,
    /// The deadline came before the trade could close.
    Lapsed,
}

impl Party {
    pub fn home(&self) -> Option<&HouseholdId> {
        match self {
            Self::Home(id) => Some(id),
            Self::Supplier(_) => None,
        }
    }
}

impl fmt::Display for Party {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Home(id) => id.fmt(out),
            Self::Supplier(id) => write!(out, "supplier {id}"),
        }
    }
}

impl TradeEvent {
    /// Returns the party's signed answer that the event rules on, if the event has one.
    pub fn message(&self) -> Option<&Signed<TradeReply>> {
        match self {
            Self::Answered { message } | Self::Refused { message } => Some(message),
            _ => None,
        }
    }
}

impl TradeStatus {
    pub const ALL: [Self; 6] = [
        Self::Cleared,
        Self::Short,
        Self::NoDeal,
        Self::TooFewBidders,
        Self::Infeasible,
        Self::Lapsed,
    ];
}

/// Writes the status as it is spelt in JSON.
impl fmt::Display for TradeStatus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}
