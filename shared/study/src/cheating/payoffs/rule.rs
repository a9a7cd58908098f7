//! The billing rules under which the study of cheating works out what a lie gains.

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};
use wattcommons_billing::DayPlan;
use wattcommons_model::{Billing, Penalty, PriceBasis, Rate, SettlementRules};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BillingRule {
    pub billing: Billing,
    pub settlement: SettlementRules,
    /// Whether this is the rule in the community's own terms.
    pub in_force: bool,
}

impl BillingRule {
    /// Returns the rules to compare: both price bases with each penalty. `ptc` and `ptc-fixed` have
    /// no price basis and no penalty, so they give one rule. A mechanism's own prices are set
    /// before the day, so they give only the ex-ante rules.
    pub fn all(plan: &DayPlan) -> Vec<Self> {
        let (billing, own) = (plan.terms.market.billing, plan.terms.settlement);
        let rule = |prices, penalty| Self {
            billing,
            settlement: SettlementRules { prices, penalty },
            in_force: billing != Billing::Pts || own == SettlementRules { prices, penalty },
        };
        if billing != Billing::Pts {
            return vec![rule(PriceBasis::ExPost, Penalty::None)];
        }
        let each = |prices| penalties(plan).map(|penalty| rule(prices, penalty));
        if plan.cleared.is_some() {
            return each(PriceBasis::ExAnte).to_vec();
        }
        [PriceBasis::ExAnte, PriceBasis::ExPost].map(each).concat()
    }

    pub fn billing_name(self) -> &'static str {
        self.billing.name()
    }

    pub fn prices_name(self) -> &'static str {
        match self.settlement.prices {
            PriceBasis::ExAnte => "ex-ante",
            PriceBasis::ExPost => "ex-post",
        }
    }

    pub fn penalty_name(self) -> &'static str {
        match self.settlement.penalty {
            Penalty::Proportional(_) => "proportional",
            Penalty::Quadratic(_) => "quadratic",
            Penalty::Absolute(_) => "absolute",
            Penalty::None => "none",
        }
    }

    pub fn rate(self) -> f64 {
        match self.settlement.penalty {
            Penalty::Proportional(rate) | Penalty::Quadratic(rate) | Penalty::Absolute(rate) => {
                rate.to_f64()
            }
            Penalty::None => 0.0,
        }
    }
}

impl Serialize for BillingRule {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut rule = out.serialize_struct("Rule", 5)?;
        rule.serialize_field("billing", self.billing_name())?;
        rule.serialize_field("prices", self.prices_name())?;
        rule.serialize_field("penalty", self.penalty_name())?;
        rule.serialize_field("rate", &self.rate())?;
        rule.serialize_field("in_force", &self.in_force)?;
        rule.end()
    }
}

/// Returns the four kinds of penalty, at comparable rates. The community's own penalty keeps its
/// rate. The quadratic and absolute ones otherwise charge what the default does when a home
/// declares nothing for a slot of average slope and load.
fn penalties(plan: &DayPlan) -> [Penalty; 4] {
    let terms = &plan.terms;
    let slots = terms.day.slots();
    let slopes = (0..slots).map(|slot| terms.tariff.slope(slot).to_f64());
    let slope = slopes.sum::<f64>() / slots as f64;
    let loads = plan.loads().concat();
    let load_kwh = loads.iter().map(|it| it.abs().kwh()).sum::<f64>() / loads.len().max(1) as f64;
    let rate = |rate: f64| Rate::from_f64(2.0 * rate).unwrap_or_default();
    let own = terms.settlement.penalty;
    let alike = [
        Penalty::None,
        Penalty::default(),
        Penalty::Quadratic(rate(slope)),
        Penalty::Absolute(rate(slope * load_kwh)),
    ];
    alike.map(|penalty| {
        let same_rule = std::mem::discriminant(&penalty) == std::mem::discriminant(&own);
        if same_rule { own } else { penalty }
    })
}
