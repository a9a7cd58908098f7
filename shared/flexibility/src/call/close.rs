//! A call's result: who cuts, and who pays whom.

use wattcommons_model::{Money, Rate, Wh};
use wattcommons_protocol::{CallFigures, CallRule, TradeStatus};

use super::{Call, CallOutcome, CallShare, prior};
use crate::{CallAward, CallNeed, menus, scalar};

impl Call {
    /// Returns the outcome of a call that ends before any deal: the plans stay as they are, and
    /// nobody pays.
    pub(super) fn without_deals(&self) -> CallOutcome {
        let status = match self.need.energy {
            Wh(0) => TradeStatus::NoDeal,
            _ => TradeStatus::TooFewBidders,
        };
        CallOutcome {
            status,
            ..self.summed(vec![CallShare::default(); self.participants.len()])
        }
    }

    pub(super) fn outcome(&self) -> CallOutcome {
        if self.commitments.is_empty() {
            return self.summed(vec![CallShare::default(); self.participants.len()]);
        }
        let awards = match self.terms.rule {
            CallRule::Vcg => self.awards.clone(),
            CallRule::ExpectedExternality => self.expected_externalities(),
            CallRule::SupplyFunction => self.repriced(scalar::supply_function),
            CallRule::ScalarVcg => self.repriced(scalar::vcg),
        };
        let part = |(home, award): (usize, CallAward)| {
            let change = self.commitments.get(&home).map(|(_, it)| it.clone());
            CallShare {
                payment: change.as_ref().map_or(Money(0), |_| award.payment),
                fixed: -award.charge,
                change,
            }
        };
        self.summed(awards.into_iter().enumerate().map(part).collect())
    }

    /// Applies a scalar rule to the cuts that homes have committed to. The need is replaced by the
    /// sum of those cuts, so each home's share is a cut that it can make, and the price is the one
    /// at which it bid.
    fn repriced(
        &self,
        rule: fn(CallNeed, Rate, &[Wh], &[Wh]) -> scalar::ScalarClearing,
    ) -> Vec<CallAward> {
        let mut bids = vec![Wh(0); self.participants.len()];
        for (home, (_, change)) in &self.commitments {
            bids[*home] = self.cut(change).min(self.bids[*home]);
        }
        let need = CallNeed {
            energy: bids.iter().copied().sum(),
            ..self.need
        };
        rule(need, self.price, &bids, &self.claims()).awards
    }

    /// Returns the awards under the expected-externality rule, where a home's transfer does not
    /// depend on who wins. For a winner, the greater of its expected saving and its cost is paid on
    /// delivery, and the rest of its transfer is fixed.
    fn expected_externalities(&self) -> Vec<CallAward> {
        let scenarios = prior::scenarios(
            &self.participants,
            self.terms.expected_cost.unwrap_or_default(),
        );
        let savings = menus::expected_savings(self.need, &self.menus, &scenarios);
        let award = |(home, transfer): (usize, Money)| {
            let energy = self.awards[home].energy;
            let step = self.menus[home].iter().find(|step| step.energy == energy);
            let payment = step.map_or(Money(0), |step| step.cost.max(savings[home]));
            CallAward {
                energy,
                payment,
                charge: payment - transfer,
            }
        };
        let transfers = menus::balanced(&savings).into_iter().enumerate();
        transfers.map(award).collect()
    }

    fn summed(&self, parts: Vec<CallShare>) -> CallOutcome {
        let changes = parts.iter().filter_map(|part| part.change.as_ref());
        let cut: Wh = changes.map(|change| self.cut(change)).sum();
        let shortfall = (self.need.energy - cut).max(Wh(0));
        let nets = || parts.iter().map(|part| part.payment + part.fixed);
        let takes_menus = self.terms.rule.takes_menus();
        CallOutcome {
            status: match (cut, shortfall) {
                (Wh(0), _) => TradeStatus::NoDeal,
                (_, Wh(0)) => TradeStatus::Cleared,
                _ => TradeStatus::Short,
            },
            figures: CallFigures {
                rule: self.terms.rule,
                need: self.need.energy,
                cut,
                shortfall,
                bidders: self.bidders.len() as u32,
                withdrawn: self.withdrawn,
                price: (!takes_menus && cut.0 > 0).then_some(self.price),
                lot: takes_menus.then(|| menus::lot(self.need)),
                paid: nets().filter(|net| net.0 > 0).sum(),
                charged: -nets().filter(|net| net.0 < 0).sum::<Money>(),
            },
            parts,
        }
    }
}
