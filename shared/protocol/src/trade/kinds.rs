//! The kinds of trade. Each has a variant in each of these.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{
    CallBid, CallFigures, CallQuestion, CallTerms, DischargeBid, DischargeFigures,
    DischargeQuestion, Permission,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeTerms {
    Call(CallTerms),
    Discharge(Permission),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Question {
    Call(CallQuestion),
    Discharge(DischargeQuestion),
}

/// Any answer, also one that declines.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Bid {
    Call(CallBid),
    Discharge(DischargeBid),
}

/// A trade's public result. It names no home.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Figures {
    Call(CallFigures),
    Discharge(DischargeFigures),
}

impl TradeTerms {
    pub const KINDS: &[&str] = &["call", "discharge"];

    /// One of [`Self::KINDS`].
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Call(_) => "call",
            Self::Discharge(_) => "discharge",
        }
    }

    /// The slots of delivery. A trade with none comes before its date is opened.
    pub fn window(&self) -> Option<Range<usize>> {
        match self {
            Self::Call(terms) => Some(terms.window.clone()),
            Self::Discharge(it) => Some(it.slot..it.slot.saturating_add(1)),
        }
    }

    /// The first slot that a home may change. A live trade must close before it starts.
    pub fn first_slot(&self) -> Option<usize> {
        match self {
            Self::Call(terms) => Some(terms.from),
            Self::Discharge(it) => Some(it.slot),
        }
    }
}

impl Figures {
    /// Labels and values, for a person.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        match self {
            Self::Call(figures) => figures.facts(),
            Self::Discharge(figures) => figures.facts(),
        }
    }
}
