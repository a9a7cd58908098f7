//! The terms, messages and figures of a flexibility call, in which the operator buys a cut in load
//! or shares out scarce capacity.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Invalid, Money, Rate, Wh};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CallTerms {
    pub rule: CallRule,
    pub goal: CallGoal,
    pub window: Range<usize>,
    /// The first slot that homes may change. It is not after the window's start.
    pub from: usize,
    /// What a kWh of the cut is worth to the community. No cut is bought at a higher price.
    pub reserve: Rate,
    /// The fewest homes that must offer a cut. With fewer, nothing is bought.
    pub least_bidders: u32,
    /// The expected-externality rule's prior: homes' mean cost for a kWh.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected_cost: Option<Rate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallRule {
    SupplyFunction,
    Vcg,
    ScalarVcg,
    ExpectedExternality,
}

/// What a call is to achieve. Both variants hold energy summed over the whole window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallGoal {
    /// The community is to use this much less than planned, and pays the homes that cut their load.
    Reduce(Wh),
    /// The community is to use at most this much, and each home pays for the part that it keeps.
    Capacity(Wh),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CallQuestion {
    /// The community's planned load, which sets what a change costs a home.
    pub total: Arc<[Wh]>,
    /// What the home pays for a kWh in each slot, where the day's mechanism has set prices.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prices: Option<Vec<Rate>>,
    /// The most by which each slot's load may rise, where anything limits it.
    pub room: Arc<[Option<Wh>]>,
    /// The cut that is needed to reach the goal. No home is paid for a larger cut.
    pub need: Wh,
    pub ask: CallAsk,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum CallAsk {
    /// Asks for each cut that the home can make, with its cost.
    Menu,
    /// Asks for the cut that the home would make at this price.
    Quote(Rate),
    /// Asks for a plan that cuts at least `energy`, and costs the home at most `price` for each
    /// kWh.
    Award { energy: Wh, price: Rate },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum CallBid {
    /// The cuts that the home can make, in rising order of energy. At most one of them is taken.
    Menu(Vec<CallStep>),
    /// The cut that the home would make at the quoted price. This energy divided by that price is
    /// the slope of the home's supply function.
    Supply(Wh),
    /// The amended load less the standing load, for the whole day.
    Commit(Vec<Wh>),
    Withdraw,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CallStep {
    pub energy: Wh,
    pub cost: Money,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CallFigures {
    pub rule: CallRule,
    pub need: Wh,
    /// The cut that homes agreed to. It can exceed `need`, because devices switch in whole steps.
    pub cut: Wh,
    pub shortfall: Wh,
    /// The number of homes that offered a cut and did not drop out.
    pub bidders: u32,
    /// The number of homes that offered a cut, and then fell silent, backed out, or found no room
    /// for the load that they would move to other slots.
    pub withdrawn: u32,
    /// The price at which the homes' supply functions meet the need, under a rule that has one.
    pub price: Option<Rate>,
    /// The size of the whole lots in which menus are compared, under a rule that takes menus.
    pub lot: Option<Wh>,
    /// The sum paid to the homes that gain money, if all deliver. `charged` is the sum taken from
    /// the homes that lose money.
    pub paid: Money,
    pub charged: Money,
}

impl CallRule {
    pub const ALL: [Self; 4] = [
        Self::SupplyFunction,
        Self::Vcg,
        Self::ScalarVcg,
        Self::ExpectedExternality,
    ];

    /// Returns the rule's name as it is spelt in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::SupplyFunction => "supply-function",
            Self::Vcg => "vcg",
            Self::ScalarVcg => "scalar-vcg",
            Self::ExpectedExternality => "expected-externality",
        }
    }

    /// Whether homes disclose each cut's cost, and not only what they would sell at a price.
    pub fn takes_menus(self) -> bool {
        matches!(self, Self::Vcg | Self::ExpectedExternality)
    }
}

impl fmt::Display for CallRule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for CallRule {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let named = Self::ALL.into_iter().find(|rule| rule.name() == text);
        named.ok_or_else(|| {
            let names = Self::ALL.map(Self::name).join(", ");
            Invalid::new("rule", format!("must be one of {names}"))
        })
    }
}

impl CallFigures {
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let kwh = |energy: Wh| format!("{energy} kWh");
        let money = |amount: Money| format!("{:.4}", amount.to_f64());
        let need = match self.need {
            Wh(0) => "None: the plan fits the capacity".into(),
            need => kwh(need),
        };
        let per_kwh = |price: Rate| format!("{:.4} a kWh", price.to_f64());
        let facts = [
            ("Rule", Some(self.rule.to_string())),
            ("Cut needed", Some(need)),
            ("Cut agreed", Some(kwh(self.cut))),
            (
                "Short by",
                (self.shortfall.0 > 0).then(|| kwh(self.shortfall)),
            ),
            ("Bidders", Some(self.bidders.to_string())),
            (
                "Dropped out",
                (self.withdrawn > 0).then(|| self.withdrawn.to_string()),
            ),
            ("Price", self.price.map(per_kwh)),
            (
                "Bids counted in lots of",
                self.lot.filter(|lot| lot.0 > 1).map(kwh),
            ),
            ("Paid to homes", Some(money(self.paid))),
            (
                "Charged to homes",
                (self.charged.0 > 0).then(|| money(self.charged)),
            ),
        ];
        let stated = facts.into_iter();
        stated
            .filter_map(|(label, value)| Some((label, value?)))
            .collect()
    }
}
