//! The kinds of trade. Each has a variant in each of these.

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeTerms {}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Question {}

/// Any answer, also one that declines.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Bid {}

/// A trade's public result. It names no home.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Figures {}

impl TradeTerms {
    pub const KINDS: &[&str] = &[];

    /// One of [`Self::KINDS`].
    pub fn kind(&self) -> &'static str {
        match *self {}
    }

    /// The slots of delivery. A trade with none comes before its date is opened.
    pub fn window(&self) -> Option<Range<usize>> {
        match *self {}
    }
}

impl Figures {
    /// Labels and values, for a person.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        match *self {}
    }
}
