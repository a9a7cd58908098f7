//! What the market journal records.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wattcommons_model::{HouseholdId, Money, Quote, Rate, RuleSet, Terms, Wh};

use crate::{Endorsement, Hash, Head, PublicKey, Reply, Role, Signed, SupplierId, TradeEvent};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum MarketEvent {
    Founded {
        community: String,
        operator: PublicKey,
        settlement: PublicKey,
    },
    /// A new operator key is announced under the old one.
    ServiceKeyReplaced {
        role: Role,
        key: PublicKey,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        endorsements: Vec<Endorsement>,
    },
    Enrolled {
        household: HouseholdId,
        key: PublicKey,
    },
    KeyReplaced {
        household: HouseholdId,
        key: PublicKey,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        endorsements: Vec<Endorsement>,
    },
    MetersListed {
        household: HouseholdId,
        meters: Vec<String>,
    },
    Removed {
        household: HouseholdId,
    },
    /// Also gives an enrolled supplier a new key.
    SupplierEnrolled {
        supplier: SupplierId,
        key: PublicKey,
    },
    SupplierRemoved {
        supplier: SupplierId,
    },
    /// Governs the days that are opened from here on.
    RulesAdopted {
        rule_set: RuleSet,
    },
    /// The operator's store was rebuilt. It has no date, and may come in the middle of a day.
    Restored(Restore),

    /// Every enrolled home takes part.
    Opened(Box<Opening>),
    Declared {
        message: Signed<Reply>,
    },
    /// The home gave no usable declaration, so a forecast stands for it.
    Silent {
        household: HouseholdId,
        forecast: Vec<Wh>,
        message: Option<Signed<Reply>>,
        /// The operator's own outage left the home no time to answer.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        unasked: bool,
    },
    RoundStarted {
        round: u32,
        wave: u32,
        softness: Option<Wh>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tolls: Option<Vec<Rate>>,
    },
    /// Starts a round in which homes answer prices, all at once.
    Quoted {
        round: u32,
        quote: Quote,
    },
    /// A home's bid at prices that do not bind, or its word that it discloses none.
    Bid {
        message: Signed<Reply>,
    },
    /// The operator tries no more prices.
    SearchEnded,
    /// Which of a home's bids win.
    Awarded {
        household: HouseholdId,
        shares: Vec<Share>,
    },
    /// A strategy update.
    Moved {
        message: Signed<Reply>,
    },
    Stayed {
        message: Signed<Reply>,
    },
    Refused {
        message: Signed<Reply>,
        reason: Refusal,
    },
    Missed {
        household: HouseholdId,
    },
    /// A home signed two different answers to one question.
    Contradicted {
        first: Signed<Reply>,
        second: Signed<Reply>,
    },
    ProbeStarted {
        prices: Vec<Rate>,
    },
    Reported {
        message: Signed<Reply>,
    },
    Closed(Closing),

    /// These may come between the records of another date's game.
    Trade(TradeEvent),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Opening {
    pub terms: Terms,
    /// Sets the playing order.
    pub seed: u64,
    pub deadline: Option<Timestamp>,
    /// The public forecast for each slot's start, in hundredths of °C. No rule depends on it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weather: Option<Vec<i32>>,
}

/// Where a rebuilt journal goes on from. Whatever its writer had written after that is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Restore {
    pub from: Head,
    /// If the restore ended a fork.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub abandoned: Option<Branch>,
}

/// The side of a fork that was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Branch {
    /// The number of the last record that both sides share.
    pub after: u64,
    pub head: Head,
    /// The time of its last record.
    pub at: Timestamp,
}

/// A bid, by its [`crate::Offer::digest`], and its part in a blend of bids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Share {
    pub bid: Hash,
    pub parts: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Refusal {
    /// After the moves before it in the wave, it no longer gains more than epsilon, or fits the feeder.
    NoGain,
    /// It is not an answer to the question, or its numbers are past the limits.
    Malformed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Closing {
    pub status: Status,
    pub rounds: u32,
    pub baseline_cost: Money,
    pub cost: Money,
    /// No plan costs the community less, if homes reported truly and silent homes keep their loads.
    pub lower_bound: Option<Money>,
    /// No home gains more than this by any change of its own.
    pub max_gain: Option<Money>,
    /// Under any mechanism but the game.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clearing: Option<Clearing>,
    /// If the plans pass the feeder's limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub overload: Option<Overload>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Clearing {
    /// By their bids, no plan within the feeder's limit saves more of the community's and homes' own costs.
    pub gap: Option<Money>,
    /// Moves that homes made in turn, because prices alone did not do.
    pub repairs: u32,
    /// Homes with devices to plan that did not disclose their responses.
    pub withheld: u32,
}

/// Energy past the feeder's limit, in the worst slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Overload {
    pub excess: Wh,
    /// By homes' reports, every plan has at least this much. Zero where that is not proven.
    pub unavoidable: Wh,
}

/// Why the game stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// Every home has proven, against the final total, that it has no move.
    Equilibrium,
    /// Nobody found a move, but some planner ran out of work before it had proof.
    Unproven,
    /// The homes that answer have no move, but some do not answer.
    SilentHomes,
    /// The same plans came round again.
    Cycle,
    RoundLimit,
    Deadline,
    /// A mechanism with prices ran to its end, and the result is no proven equilibrium.
    Cleared,
}

impl MarketEvent {
    /// The home's signed answer that the event rules on.
    pub fn message(&self) -> Option<&Signed<Reply>> {
        match self {
            Self::Declared { message }
            | Self::Moved { message }
            | Self::Stayed { message }
            | Self::Refused { message, .. }
            | Self::Bid { message }
            | Self::Reported { message } => Some(message),
            Self::Silent { message, .. } => message.as_ref(),
            _ => None,
        }
    }
}

impl Branch {
    /// Whether the branch has a record of this number.
    pub fn spans(&self, number: u64) -> bool {
        self.after < number && number <= self.head.number
    }
}

impl Share {
    /// The most bids in one blend.
    pub const MOST: usize = 400;
}

impl Status {
    pub const ALL: [Self; 7] = [
        Self::Equilibrium,
        Self::Unproven,
        Self::SilentHomes,
        Self::Cycle,
        Self::RoundLimit,
        Self::Deadline,
        Self::Cleared,
    ];
}

/// As in JSON.
impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}
