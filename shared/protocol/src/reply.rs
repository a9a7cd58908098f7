//! A home's replies in a day's market. They have no field for a device, a temperature or a comfort
//! window, so those stay private.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{HouseholdId, Money, Wh};

use crate::version::versioned;
use crate::{Hash, Signed, Signer};

/// A message from a home to the operator. It names the community, the day and the turn, so it
/// cannot be reused elsewhere.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reply {
    pub version: u32,
    pub community: String,
    pub date: Date,
    pub household: HouseholdId,
    pub turn: u32,
    /// The [`crate::Ask::digest`] of the question, which shows an auditor what the home was told.
    pub seen: Hash,
    pub answer: Answer,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Answer {
    Declare {
        baseline: Offer,
        flexible: bool,
    },
    /// The declaration on a day of sharing.
    DeclareAlone {
        /// The home's load with every device on its own controls.
        baseline: Vec<Wh>,
        /// The home's best plan with no community, from which it starts.
        alone: Offer,
        flexible: bool,
    },
    Move(Offer),
    Stay {
        proven: bool,
    },
    Bid(DemandBid),
    /// The home has not agreed to disclose its responses under this mechanism.
    Withhold,
    /// The home takes the one-shot market's prices. The offer has the load that it expects.
    Join {
        offer: Offer,
        /// The load that the home's meter is compared with for the penalty, if that is not the
        /// offer's load.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        declared: Option<Vec<Wh>>,
    },
    /// The home keeps its plan, and pays the flat price.
    OptOut,
    Report(LeastCostReport),
    /// Asks for the outcome of a day, after a restart or a lost message.
    Hello,
}

/// A home's plan as the market sees it: a load and one cost, with nothing about devices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Offer {
    pub load: Vec<Wh>,
    /// What the plan costs the home beside its bill, such as battery wear, as one number.
    pub own_cost: Money,
}

/// One point of a home's demand curve: its best plan at a quote's prices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DemandBid {
    pub offer: Offer,
    /// Whether the home's planner has proven that no plan does better at these prices.
    pub proven: bool,
    /// Whether the home can run a weighted blend of its bids, and not only one whole bid.
    pub divisible: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LeastCostReport {
    /// A lower bound on what any plan of this home costs at the probe's prices.
    pub least: Money,
    /// A load of the home whose cost at the probe's prices comes close to `least`.
    pub load: Vec<Wh>,
    pub max_gain: Option<Money>,
}

versioned!(Message: Reply);

impl Reply {
    /// This is `Signed::new`, compiled at this crate's level of optimisation and not the caller's.
    #[inline(never)]
    pub fn signed(self, signer: &Signer) -> Signed<Self> {
        Signed::new(self, signer)
    }
}

impl Offer {
    pub fn digest(&self) -> Hash {
        Hash::of_numbers(
            &[],
            self.load
                .iter()
                .map(|energy| energy.0)
                .chain([self.own_cost.0]),
        )
    }
}
