//! The events that the market journal records.

use std::fmt;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::sharing::{MemberList, Steering};
use wattcommons_model::{HouseholdId, Money, Quote, Rate, RuleSet, Terms, Wh};

use crate::{
    Endorsement, Event, Fallback, Hash, Head, PublicKey, Record, Reply, Role, Signed, Signer,
    SupplierId, TradeEvent,
};

pub type MarketRecord = Signed<Record<MarketEvent>>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum MarketEvent {
    Founded {
        community: String,
        operator: PublicKey,
        settlement: PublicKey,
    },
    /// The operator or settlement has a new key. The record that announces a new operator key is
    /// still signed with the old one.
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
    /// Enrols a supplier, or gives an enrolled supplier a new key.
    SupplierEnrolled {
        supplier: SupplierId,
        key: PublicKey,
    },
    SupplierRemoved {
        supplier: SupplierId,
    },
    /// Adopts a later rule set, which governs the days that are opened after this record.
    RulesAdopted {
        rule_set: RuleSet,
    },
    /// The operator's store was rebuilt. This record has no date, and may come in the middle of a
    /// day.
    Restored(Restore),

    /// Opens a day's market, in which every enrolled home takes part.
    Opened(Box<Opening>),
    /// Adds single homes' terms to a day of sharing, before any home declares. They are not in the
    /// opening, because every home is sent that. A long list takes several records.
    Contracted(MemberList),
    /// Says that a fallback stands in for a feed, before any home declares. It is not in the opening,
    /// because released agents refuse fields that they do not know.
    FellBack(Box<Fallback>),
    Declared {
        message: Signed<Reply>,
    },
    /// The home gave no usable declaration, so a forecast stands for it.
    Silent {
        household: HouseholdId,
        forecast: Vec<Wh>,
        message: Option<Signed<Reply>>,
        /// Whether the operator's own outage left the home no time to answer.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        unasked: bool,
    },
    RoundStarted {
        round: u32,
        wave: u32,
        softness: Option<Wh>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tolls: Option<Vec<Rate>>,
        /// What the round is played for. Only a day of sharing has it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        steering: Option<Steering>,
    },
    /// These homes would pay more than alone, so each goes back to its own best plan.
    Held {
        households: Vec<HouseholdId>,
    },
    /// Starts a round in which homes answer prices, all at once.
    Quoted {
        round: u32,
        quote: Quote,
    },
    /// A home's bid at prices that do not bind it, or its statement that it withholds its bids.
    Bid {
        message: Signed<Reply>,
    },
    /// The operator has ended its search for prices, or for a flatter load.
    SearchEnded,
    /// The operator names the bids of one home that win.
    Awarded {
        household: HouseholdId,
        shares: Vec<BidShare>,
    },
    /// A home's move was accepted, and its offer becomes its standing plan.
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

    /// An event of a trade. Trade events may come between the records of another date's game.
    Trade(TradeEvent),
    /// A home has planned again during a day of sharing. The record stands in the trades' lane.
    Replanned {
        message: Signed<crate::PlanUpdate>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Opening {
    pub terms: Terms,
    /// The seed of the shuffle that sets the order in which homes take their turns.
    pub seed: u64,
    pub deadline: Option<Timestamp>,
    /// The public forecast of the outdoor temperature at each slot's start, in hundredths of °C. No
    /// market rule depends on it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weather: Option<Vec<i32>>,
    /// The highest power that the community has planned on the month's earlier days, in watts. Only a
    /// day with a charge on that peak has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub month_peak_w: Option<u64>,
    /// The public forecast of each slot's global horizontal irradiance, in W/m². Only a day of sharing
    /// has it, since the agents of the other markets refuse the field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub irradiance: Option<Vec<u16>>,
}

/// The point from which a rebuilt journal continues. Any records that had been written after `from`
/// are lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Restore {
    pub from: Head,
    /// The branch that was given up, if the restore ended a fork.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub abandoned: Option<AbandonedBranch>,
}

/// The side of a fork that was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AbandonedBranch {
    /// The number of the last record that both sides share.
    pub after: u64,
    pub head: Head,
    /// The time of the branch's last record.
    pub at: Timestamp,
}

/// One winning bid, named by its [`crate::Offer::digest`], and its weight in the blend of bids that
/// a home is awarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BidShare {
    pub bid: Hash,
    pub parts: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Refusal {
    /// The move was valid against the total that the home was told. After the moves before it in
    /// the wave, it no longer gains more than epsilon, or no longer fits the feeder's limit.
    NoGain,
    /// The message does not answer the question, or its numbers are past the limits.
    Malformed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Closing {
    pub status: MarketStatus,
    pub rounds: u32,
    pub baseline_cost: Money,
    pub cost: Money,
    /// A lower bound on the community's cost under any plan. It holds if homes reported truly and
    /// silent homes keep their loads.
    pub lower_bound: Option<Money>,
    /// The most that any one home could still gain by changing its own plan, if that is known.
    pub max_gain: Option<Money>,
    /// The figures of a mechanism with prices. `None` under `Mechanism::BestResponse`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clearing: Option<ClearingFigures>,
    /// The overload, if the plans pass the feeder's limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub overload: Option<Overload>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClearingFigures {
    /// The most that any plan within the feeder's limit could still save, according to the bids. It
    /// counts the community's cost and homes' own costs.
    pub gap: Option<Money>,
    /// The number of moves that homes made in rounds of turns, where prices alone left the plans
    /// short of an equilibrium or over the feeder's limit.
    pub repairs: u32,
    /// The number of flexible homes that withheld their responses to prices.
    pub withheld: u32,
}

/// Energy past the feeder's limit, in the worst slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Overload {
    pub excess: Wh,
    /// The excess that every possible plan has, according to homes' reports. It is zero where no
    /// excess is proven.
    pub unavoidable: Wh,
}

/// Why the game stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "MarketStatus")]
pub enum MarketStatus {
    /// Every home has proven, against the final total, that it has no move.
    Equilibrium,
    /// No home found a move, but some home's planner reached its limit of work before it could
    /// prove that there is none.
    Unproven,
    /// The homes that answer have no move, but some do not answer.
    SilentHomes,
    /// The plans at the end of a round were the same as at the end of an earlier round, or several
    /// rounds in a row brought no progress.
    Cycle,
    RoundLimit,
    Deadline,
    /// A mechanism with prices ran to its end, and the result is not proven to be an equilibrium.
    Cleared,
}

impl MarketEvent {
    /// Returns the home's signed answer that the event rules on, if the event has one.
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

impl AbandonedBranch {
    /// Whether the branch has a record of this number.
    pub fn spans(&self, number: u64) -> bool {
        self.after < number && number <= self.head.number
    }
}

impl BidShare {
    /// The most bids in one blend.
    pub const MOST: usize = 400;
}

impl MarketStatus {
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

/// Writes the status as it is spelt in JSON.
impl fmt::Display for MarketStatus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl Event for MarketEvent {
    const JOURNAL: &'static str = "market";

    #[inline(never)]
    fn record_from_json(json: &str) -> serde_json::Result<Record<Self>> {
        serde_json::from_str(json)
    }

    #[inline(never)]
    fn sign(record: Record<Self>, signer: &Signer) -> Signed<Record<Self>> {
        Signed::deferred(record, signer)
    }

    /// The records that open a trade or a day without sharing must stay at version 1, because homes
    /// are sent them and released agents read no later version.
    fn version(&self) -> u32 {
        match self {
            Self::Opened(opening) if opening.terms.sharing().is_some() => 2,
            Self::Contracted(_) | Self::FellBack(_) | Self::Held { .. } => 2,
            Self::Replanned { .. } => 2,
            Self::RoundStarted { steering, .. } if steering.is_some() => 2,
            Self::RulesAdopted { .. } | Self::Restored(_) | Self::Silent { unasked: true, .. } => 2,
            Self::KeyReplaced { endorsements, .. }
            | Self::ServiceKeyReplaced { endorsements, .. }
                if !endorsements.is_empty() =>
            {
                2
            }
            _ => 1,
        }
    }

    fn is_trade(&self) -> bool {
        matches!(self, Self::Trade(_) | Self::Replanned { .. })
    }
}
