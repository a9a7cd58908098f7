//! What a home gains on a day of sharing by getting itself held: it keeps its best plan alone, and
//! leaves it to the others to fit around that.

use wattcommons_billing::{DayPlan, Readings};
use wattcommons_model::{HouseholdId, Overflow};
use wattcommons_protocol::Offer;

use super::{BillingRule, CostSplit, LiePayoff, Misreport, MisreportedSlots, OrderOutcome};
use crate::PlannedOutcome;

/// Games in the same playing orders with and without the hold. Every home follows its plan.
pub struct HeldGames<'a> {
    pub liar: &'a HouseholdId,
    /// The liar's best plan alone.
    pub alone: &'a Offer,
    /// The games in which the liar moves like any other home.
    pub honest: &'a [PlannedOutcome],
    /// The games in which the liar declared `alone` and never moved.
    pub held: &'a [DayPlan],
}

impl HeldGames<'_> {
    pub const NAME: &'static str = "only its best plan alone";

    /// Returns the hold's payoff under each rule. Sharing has no price basis and no penalty, so it
    /// has one rule.
    pub fn payoffs(&self, rules: &[BillingRule]) -> Result<Vec<LiePayoff>, Overflow> {
        let orders = self.honest.iter().zip(self.held);
        let orders = orders.map(|(honest, held)| self.outcome(honest, held));
        let orders = orders.collect::<Result<Vec<_>, _>>()?;
        let what_it_uses = Misreport {
            factor: 1.0,
            slots: MisreportedSlots::All,
        };
        let payoff = |rule: &BillingRule| LiePayoff {
            held: true,
            ..LiePayoff::of(self.liar, what_it_uses, *rule, &orders)
        };
        Ok(rules.iter().map(payoff).collect())
    }

    fn outcome(&self, honest: &PlannedOutcome, held: &DayPlan) -> Result<OrderOutcome, Overflow> {
        let split = |plan: &DayPlan, own_cost| {
            let split = CostSplit::of(plan, &Readings::default(), self.liar);
            split.map(|split| CostSplit { own_cost, ..split })
        };
        let mut own_costs = honest.plan.households.keys().zip(&honest.own_costs);
        let own_cost = own_costs.find(|it| it.0 == self.liar).map(|it| *it.1);
        let mut unanswered = honest.plan.clone();
        if let Some(home) = unanswered.households.get_mut(self.liar) {
            home.load.clone_from(&self.alone.load);
        }
        Ok(OrderOutcome {
            control: split(&honest.plan, own_cost.unwrap_or_default())?,
            answered: split(held, self.alone.own_cost)?,
            unanswered: split(&unanswered, self.alone.own_cost)?,
        })
    }
}
