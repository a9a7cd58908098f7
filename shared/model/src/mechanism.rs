//! The day-ahead designs that a community can choose from.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mechanism {
    /// Homes take turns to improve their plans against the community's total.
    #[default]
    BestResponse,
    /// Homes bid points of their demand curves, and the operator awards the best of them.
    Auction,
    /// Prices follow the excess of demand over supply.
    PriceIteration,
    /// The operator posts the prices whose responses serve the community best.
    Stackelberg,
    /// The operator posts each home a price that depends on its load.
    ReverseStackelberg,
    /// Homes declare once at a flat price. They then either declare again at the prices that
    /// result, or opt out.
    OneShot,
}

impl Mechanism {
    pub const ALL: [Self; 6] = [
        Self::BestResponse,
        Self::Auction,
        Self::PriceIteration,
        Self::Stackelberg,
        Self::ReverseStackelberg,
        Self::OneShot,
    ];

    /// Returns the mechanism's name as the community file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::BestResponse => "best-response",
            Self::Auction => "auction",
            Self::PriceIteration => "price-iteration",
            Self::Stackelberg => "stackelberg",
            Self::ReverseStackelberg => "reverse-stackelberg",
            Self::OneShot => "one-shot",
        }
    }

    /// What the operator and the journal learn of a home, beyond its baseline and its final plan.
    pub fn disclosure(self) -> &'static str {
        match self {
            Self::BestResponse => "Each better plan that it offers, with its own cost",
            Self::Auction => {
                "Its bids: its best plan and own cost at each price list, and whether it can blend them"
            }
            Self::PriceIteration => {
                "Its plan and own cost at each step of the prices, and whether it can blend plans"
            }
            Self::Stackelberg => {
                "If it opts in, its best plan and own cost at any prices that the operator tries"
            }
            Self::ReverseStackelberg => {
                "If it opts in, its bids, and each plan that would lower the community's cost"
            }
            Self::OneShot => "Its plan at the flat price, and its declaration or that it opts out",
        }
    }

    /// Whether the operator needs a home's consent before it learns the home's responses to prices.
    pub fn needs_consent(self) -> bool {
        matches!(self, Self::Stackelberg | Self::ReverseStackelberg)
    }
}

impl fmt::Display for Mechanism {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}
