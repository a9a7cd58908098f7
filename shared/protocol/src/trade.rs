//! What every side market says and records. A trade is one run of one, known by its date and number.

mod call;
mod discharge;
mod kinds;
mod message;
mod tender;

use std::fmt;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{HouseholdId, Money, Wh};

use crate::{Hash, Signed};
pub use call::{
    CallAsk, CallBid, CallFigures, CallGoal, CallQuestion, CallRule, CallStep, CallTerms,
};
pub use discharge::{DischargeBid, DischargeFigures, DischargeQuestion, Permission};
pub use kinds::{Bid, Figures, Question, Solution, TradeTerms};
pub use message::{Receipt, TradeAsk, TradeNotice, TradeReply};
pub use tender::*;

/// Suppliers are named by the same rules as homes.
pub type SupplierId = HouseholdId;

/// Whom a trade asks.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Party {
    Home(HouseholdId),
    Supplier(SupplierId),
}

/// A wish for a trade, from the manager or from the operator's own watch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeRequest {
    pub date: Date,
    pub terms: TradeTerms,
    /// A trade that has not closed by then lapses.
    #[serde(default)]
    pub deadline: Option<Timestamp>,
}

/// Each turn has one record for each party that it asks, in the parties' order.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeEvent {
    Opened(Box<TradeOpening>),
    Answered {
        message: Signed<TradeReply>,
    },
    /// It is not an answer to the question, or its numbers are past the limits.
    Refused {
        message: Signed<TradeReply>,
    },
    Missed {
        party: Party,
    },
    /// A turn of the operator's own, where the rules need a solver.
    Solved(Solution),
    Closed(Box<TradeClosing>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeOpening {
    /// From 1 on each date.
    pub number: u32,
    pub terms: TradeTerms,
    pub deadline: Option<Timestamp>,
}

/// It names no home, so every party may be told it. The deals follow from the answers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeClosing {
    pub status: TradeStatus,
    /// How many have a deal.
    pub homes: u32,
    pub promised: Wh,
    /// To homes, if all deliver.
    pub payments: Money,
    /// The SHA-256 of the deals.
    pub deals: Hash,
    /// A trade that lapsed has none.
    pub figures: Option<Figures>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TradeStatus {
    Cleared,
    /// It cleared less than was wanted.
    Short,
    /// All declined, or no offer was worth taking.
    NoDeal,
    TooFewBidders,
    /// Its limits cannot be met.
    Infeasible,
    /// The deadline came first.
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
    /// The party's signed answer that the event rules on.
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

/// As in JSON.
impl fmt::Display for TradeStatus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}
