//! The enums that tell the kinds of trade apart. A new kind needs a variant in `TradeTerms`,
//! `TradeQuestion`, `Bid` and `TradeFigures`, and in `Solution` if it uses a solver.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use wattcommons_model::tender::TenderTerms;

use super::{
    CallBid, CallFigures, CallQuestion, CallTerms, DischargeBid, DischargeFigures,
    DischargeQuestion, Permission, TenderBid, TenderFigures, TenderQuestion, TenderSolution,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeTerms {
    Call(CallTerms),
    Discharge(Permission),
    Tender(Box<TenderTerms>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeQuestion {
    Call(CallQuestion),
    Discharge(DischargeQuestion),
    Tender(TenderQuestion),
}

/// A party's answer in a trade. An answer that declines or withdraws is a `Bid` too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Bid {
    Call(CallBid),
    Discharge(DischargeBid),
    Tender(TenderBid),
}

/// A trade's public result. It names no home.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeFigures {
    Call(CallFigures),
    Discharge(DischargeFigures),
    Tender(TenderFigures),
}

/// What the operator's solver has found, for the rules to check.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Solution {
    Tender(TenderSolution),
}

impl TradeTerms {
    pub const KINDS: &[&str] = &["call", "discharge", "tender"];

    /// Returns the name of this kind of trade, which is one of [`Self::KINDS`].
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Call(_) => "call",
            Self::Discharge(_) => "discharge",
            Self::Tender(_) => "tender",
        }
    }

    /// Returns the slots in which homes deliver. `None` for a tender, which runs before its date is
    /// opened.
    pub fn window(&self) -> Option<Range<usize>> {
        match self {
            Self::Call(terms) => Some(terms.window.clone()),
            Self::Discharge(it) => Some(it.slot..it.slot.saturating_add(1)),
            Self::Tender(_) => None,
        }
    }

    /// Returns the first slot that a home may change. A live trade must close before that slot
    /// starts.
    pub fn first_slot(&self) -> Option<usize> {
        match self {
            Self::Call(terms) => Some(terms.from),
            Self::Discharge(it) => Some(it.slot),
            Self::Tender(_) => None,
        }
    }
}

impl TradeFigures {
    pub fn tender(&self) -> Option<&TenderFigures> {
        match self {
            Self::Tender(figures) => Some(figures),
            _ => None,
        }
    }

    /// Returns the figures as labels and values, for a person to read.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        match self {
            Self::Call(figures) => figures.facts(),
            Self::Discharge(figures) => figures.facts(),
            Self::Tender(figures) => figures.facts(),
        }
    }
}
