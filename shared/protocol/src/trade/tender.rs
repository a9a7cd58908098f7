//! The messages and recorded figures of a tender among competing suppliers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wattcommons_model::tender::{BrokenLimit, Capacity, SupplierCosts, TenderDesign};
use wattcommons_model::{Money, Rate, TimeOfDay, Wh};

use super::SupplierId;

/// The most unmet limits that the explanation of a failed tender lists.
const LIMITS_NAMED: usize = 6;

/// A question to one supplier. No supplier is sent another's answers, only the mean of its rivals'
/// prices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TenderQuestion {
    Enter,
    /// Asks for the supplier's best price in each slot against `rivals`, the mean of the other
    /// suppliers' prices. Under `TenderDesign::Ameliorated`, the operator raises or lowers that mean.
    Quote {
        suppliers: u32,
        rivals: Vec<Rate>,
    },
    /// Asks the supplier to accept the energy that it would sell in each slot, at these prices.
    Award {
        prices: Vec<Rate>,
        sales: Vec<Wh>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TenderBid {
    Enter(TenderEntry),
    Quote(Vec<Rate>),
    Accept,
    /// The supplier leaves the tender. This is a valid answer to any question.
    Withdraw,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TenderEntry {
    pub capacity: Capacity,
    /// The supplier's costs. It must disclose them if the design has a leader, and must not
    /// otherwise.
    pub costs: Option<SupplierCosts>,
}

/// The result of the operator's turn in a tender. Each table has a row for each slot, with the
/// suppliers in order of id. A multiplier's key is the position of its limit in
/// `TenderTerms::limits`, and multipliers of zero are left out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TenderSolution {
    /// The prices that the next quotes are to confirm.
    Posted { prices: Vec<Vec<Rate>> },
    /// The prices nearest to the equilibrium whose sales keep the limits. The multipliers, in
    /// thousandths of a Wh, prove that they are the nearest.
    Projected {
        prices: Vec<Vec<Rate>>,
        multipliers: BTreeMap<u32, u64>,
    },
    /// The limits cannot be met: no sales satisfy their sum, weighted by `multipliers`. `nearest`
    /// holds the sales that come closest.
    Impossible {
        nearest: Vec<Vec<Wh>>,
        multipliers: BTreeMap<u32, u64>,
    },
    /// The operator found nothing that the rules accept.
    Unsolved,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TenderFigures {
    pub design: TenderDesign,
    pub currency: String,
    /// The number of rounds in which suppliers were asked for quotes.
    pub rounds: u32,
    pub left: BTreeMap<SupplierId, LeaveReason>,
    pub result: TenderResult,
}

/// The reason why a supplier left a tender before its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LeaveReason {
    /// The supplier gave no usable answer.
    Silent,
    Withdrew,
    /// The supplier's quotes did not converge, or did not match the costs that it disclosed.
    Unsettled,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum TenderResult {
    Awarded(TenderAwards),
    TooFewSuppliers,
    NoLeader,
    Unmet(Vec<BrokenLimit>),
    TooDear {
        cost: Money,
        max_cost: Money,
    },
    /// One slot's price lies further from zero than `most`.
    OutOfBounds {
        at: TimeOfDay,
        price: Rate,
        most: Rate,
    },
    Unsolved,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TenderAwards {
    /// Each slot's mean price, weighted by sales. A slot with no demand has none.
    pub price: Vec<Option<Rate>>,
    pub suppliers: BTreeMap<SupplierId, SupplierAward>,
    /// Whether the prices had to be moved from the equilibrium to keep a limit.
    pub projected: bool,
    pub sets_tariff: bool,
}

/// What one supplier sells and earns over the day, if demand is as forecast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SupplierAward {
    pub energy: Wh,
    pub revenue: Money,
    /// The supplier's sales in the day's last slot, from which the next day's ramp limit counts.
    pub last: Wh,
}

impl TenderFigures {
    pub fn awards(&self) -> Option<&TenderAwards> {
        match &self.result {
            TenderResult::Awarded(awards) => Some(awards),
            _ => None,
        }
    }

    /// Returns a sentence that says how the tender ended, and so which tariff applies.
    pub fn verdict(&self) -> String {
        let reason = match &self.result {
            TenderResult::Awarded(awards) if awards.sets_tariff => {
                return "The suppliers' prices are the day's tariff".into();
            }
            TenderResult::Awarded(_) => "this tender is only a trial".into(),
            TenderResult::TooFewSuppliers => "fewer than two suppliers took part".into(),
            TenderResult::NoLeader => "the public supplier did not take part".into(),
            TenderResult::Unmet(unmet) => {
                let named: Vec<_> = unmet
                    .iter()
                    .take(LIMITS_NAMED)
                    .map(BrokenLimit::to_string)
                    .collect();
                format!(
                    "the limits cannot be met. The nearest sales break {}",
                    named.join("; ")
                )
            }
            TenderResult::TooDear { cost, max_cost } => format!(
                "the suppliers asked {:.2} {}, and `max_price` allows {:.2}",
                cost.to_f64(),
                self.currency,
                max_cost.to_f64()
            ),
            TenderResult::OutOfBounds { at, price, most } => format!(
                "the price at {at} came to {:.2} {} a kWh, and `max_price` allows a slot {:.2} either way",
                price.to_f64(),
                self.currency,
                most.to_f64()
            ),
            TenderResult::Unsolved => "the operator found no prices that the rules accept".into(),
        };
        format!("The community's own tariff stands: {reason}")
    }

    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![
            ("Result", self.verdict()),
            ("Design", self.design.to_string()),
        ];
        if let Some(awards) = self.awards() {
            let total: Wh = awards.suppliers.values().map(|award| award.energy).sum();
            facts.extend(awards.suppliers.iter().map(|(id, award)| {
                let share = 100.0 * award.energy.kwh() / total.kwh();
                let text = match award.price() {
                    Some(price) => format!(
                        "{id} with {share:.0}% of the forecast, {} kWh at {price:.4} {}/kWh",
                        award.energy, self.currency
                    ),
                    None => format!("{id} with nothing"),
                };
                ("Supplier", text)
            }));
            facts.extend(
                awards
                    .projected
                    .then(|| ("Limits", "They moved the prices".into())),
            );
        }
        facts.extend(
            self.left
                .iter()
                .map(|(id, why)| ("Left", format!("{id} {}", why.text()))),
        );
        facts
    }
}

impl LeaveReason {
    /// Returns the reason as words that follow the supplier's id in a sentence.
    pub fn text(self) -> &'static str {
        match self {
            Self::Silent => "gave no usable answer",
            Self::Withdrew => "withdrew",
            Self::Unsettled => "did not keep to its quotes or its costs",
        }
    }
}

impl SupplierAward {
    /// Returns the supplier's mean price for a kWh, or `None` if it sells nothing.
    pub fn price(&self) -> Option<f64> {
        (self.energy.0 > 0).then(|| self.revenue.to_f64() / self.energy.kwh())
    }
}
