//! A party's reply to the operator in a trade.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Bid, Party};
use crate::version::versioned;
use crate::{Hash, MESSAGE_VERSION};

/// A message from a party to the operator. It names the community, date, trade and turn, so it
/// cannot be reused elsewhere.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeReply {
    pub version: u32,
    pub community: String,
    pub date: Date,
    pub party: Party,
    pub trade: u32,
    pub turn: u32,
    /// The [`crate::Question::digest`] of the question, which shows an auditor what the party was told.
    pub seen: Hash,
    /// The party's answer. `None` instead asks for the trade's outcome, after a restart or a lost
    /// message.
    pub bid: Option<Bid>,
}

versioned!(Message: TradeReply);

impl TradeReply {
    /// Creates the message with which a party asks how a trade ended.
    pub fn hello(community: &str, party: Party, date: Date, trade: u32) -> Self {
        Self {
            version: MESSAGE_VERSION,
            community: community.to_owned(),
            date,
            party,
            trade,
            turn: 0,
            seen: Hash::default(),
            bid: None,
        }
    }
}
