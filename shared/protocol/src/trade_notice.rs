//! What the operator asks of a party in a trade, and the receipt that any notice is.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{Deal, HouseholdId};

use crate::version::versioned;
use crate::{
    Bid, Hash, Head, MarketEvent, MarketRecord, Party, Signed, Signer, TradeClosing, TradeEvent,
    TradeQuestion, TradeReply, TradeTerms,
};

/// A message from the operator to one party of a trade. Once signed, it is also the party's receipt
/// for the journal up to `head`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TradeNotice {
    pub version: u32,
    pub community: String,
    pub date: Date,
    pub party: Party,
    pub head: Head,
    pub trade: u32,
    pub turn: u32,
    /// The digest of the home's plan that holds as of `head`.
    pub standing: Option<Hash>,
    pub ask: TradeAsk,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TradeAsk {
    Question {
        opened: MarketRecord,
        question: Box<TradeQuestion>,
    },
    /// Tells the party that the trade is closed, and needs no answer.
    Outcome {
        closing: Box<TradeClosing>,
        deal: Option<Deal>,
    },
    /// The trade that the party asked about is void, or too old to look up.
    Gone,
}

/// The fields of a `Notice` or a `TradeNotice` that an auditor needs to check it against the
/// journal.
#[derive(Debug, Deserialize)]
pub struct Receipt {
    version: u32,
    pub community: String,
    pub date: Date,
    pub head: Head,
    /// The hash of the record that opened the day. A trade's notice has none.
    pub opening: Option<Hash>,
    #[serde(flatten)]
    holder: ReceiptHolder,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum ReceiptHolder {
    Household(HouseholdId),
    Party(Party),
}

versioned!(Message: TradeNotice, Receipt);

impl Receipt {
    pub fn holder(&self) -> Party {
        match &self.holder {
            ReceiptHolder::Household(id) => Party::Home(id.clone()),
            ReceiptHolder::Party(party) => party.clone(),
        }
    }
}

impl TradeQuestion {
    /// The hash of the trade's opening record, the turn, the plan that it starts from, and the question.
    pub fn digest(&self, opening: Hash, turn: u32, standing: Option<Hash>) -> Hash {
        let question = serde_json::to_vec(self).expect("messages are plain data");
        let standing = standing.unwrap_or_default();
        Hash::of_numbers(
            &[opening.bytes(), standing.bytes(), &question],
            [turn.into()],
        )
    }
}

impl TradeNotice {
    /// Returns the terms that come with a question. `None` if the notice is not a question, or its
    /// opening record belongs to another trade.
    pub fn terms(&self) -> Option<&TradeTerms> {
        let TradeAsk::Question { opened, .. } = &self.ask else {
            return None;
        };
        match &opened.event {
            MarketEvent::Trade(TradeEvent::Opened(opening))
                if (opened.date, opening.number) == (Some(self.date), self.trade) =>
            {
                Some(&opening.terms)
            }
            _ => None,
        }
    }

    /// Returns the digest of the notice's question, which a reply must repeat as `seen`. `None` if
    /// the notice is not a question.
    pub fn seen(&self) -> Option<Hash> {
        match &self.ask {
            TradeAsk::Question { opened, question } => {
                Some(question.digest(opened.hash(), self.turn, self.standing))
            }
            _ => None,
        }
    }

    pub fn reply(&self, bid: Bid, signer: &Signer) -> Signed<TradeReply> {
        let reply = TradeReply {
            turn: self.turn,
            seen: self.seen().unwrap_or_default(),
            bid: Some(bid),
            ..TradeReply::hello(&self.community, self.party.clone(), self.date, self.trade)
        };
        Signed::new(reply, signer)
    }
}
