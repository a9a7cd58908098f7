//! What a flexibility call says: the operator buys a cut in load, or shares out scarce capacity.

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
    /// What a kWh of the cut is worth to the community. None is bought for more.
    pub reserve: Rate,
    /// With fewer homes that offer something, nothing is bought.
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

/// Both are energy over the whole window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallGoal {
    /// Use this much less than planned. The community pays the homes that do.
    Reduce(Wh),
    /// Use at most this much. Each home pays for the part that it keeps.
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
    /// The cut that the goal takes. No home is paid for more.
    pub need: Wh,
    pub ask: CallAsk,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum CallAsk {
    /// Each cut that the home can make, and its cost.
    Menu,
    /// The cut that the home would make at this price.
    Quote(Rate),
    /// A plan that cuts at least `energy`, and costs the home at most `price` for each kWh.
    Award { energy: Wh, price: Rate },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum CallBid {
    /// In rising order of energy. One step at most is taken.
    Menu(Vec<CallStep>),
    /// The slope of the home's supply function is this energy over the quoted price.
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
    /// It can pass the need, since devices switch in lumps.
    pub cut: Wh,
    pub shortfall: Wh,
    /// Homes that offered something, and stood by it.
    pub bidders: u32,
    /// Homes that offered something, and then fell silent, backed out, or found no room for their rebound.
    pub withdrawn: u32,
    /// Where the supply functions meet the need.
    pub price: Option<Rate>,
    /// Menus are compared in whole lots of this size.
    pub lot: Option<Wh>,
    /// To the homes that gain money, and from those that lose it, if all deliver.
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

    /// As in JSON.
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
