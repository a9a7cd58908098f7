//! Runs a flexibility call as a trade: gives each of the day's homes a `CallParticipant` in the call, and
//! turns the call's result into deals.

use std::collections::BTreeMap;

use wattcommons_flexibility::{
    Call, CallOutcome, CallParticipant, CallShare, PlanBeforeCall, Turn,
};
use wattcommons_model::{Deal, HouseholdId, Invalid, Rate, Wh};
use wattcommons_protocol::{Bid, CallBid, CallTerms, Party, TradeFigures, TradeQuestion};

use super::{HomePosition, TradeContext, TradeResult, TradeRules, TradeStep};

pub(super) struct CallTrade {
    terms: CallTerms,
    call: Call,
    /// The homes in order of id. A home's index here is its seat in `call`.
    homes: Vec<(HouseholdId, HomePosition)>,
    /// Each home's prices, in the order of `homes`, if the day's mechanism has set any.
    prices: Vec<Option<Vec<Rate>>>,
}

impl CallTrade {
    pub fn new(terms: &CallTerms, context: &TradeContext) -> Result<Self, Invalid> {
        let plan = context.plan;
        let plan = plan.ok_or_else(|| Invalid::new("date", "has no plan to cut from"))?;
        let homes = context.homes().map(|(id, home)| (id.clone(), home.clone()));
        let homes: Vec<_> = homes.collect();
        let participant =
            |(_, home): &(_, HomePosition)| CallParticipant::new(terms, &home.load, home.flexible);
        let dealt = context.earlier.iter().filter(|it| !it.deals.is_empty());
        let standing = PlanBeforeCall {
            participants: homes.iter().map(participant).collect(),
            total: &plan.total,
            feeder: plan.terms.feeder(),
            sold: dealt.filter_map(|trade| trade.terms.window()).collect(),
            rule_set: plan.rule_set,
        };
        Ok(Self {
            terms: terms.clone(),
            call: Call::new(terms, standing)?,
            prices: homes.iter().map(|(id, _)| plan.prices(id)).collect(),
            homes,
        })
    }

    fn participant(&self, party: &Party) -> Option<usize> {
        let id = party.home()?;
        self.homes.binary_search_by(|(it, _)| it.cmp(id)).ok()
    }

    fn clearing(&self, outcome: CallOutcome) -> TradeResult {
        let deal = |((id, home), part): (&(HouseholdId, HomePosition), CallShare)| {
            let change = part.change.unwrap_or(vec![Wh(0); home.load.len()]);
            let mut promised = vec![Wh(0); change.len()];
            for slot in self.terms.window.clone() {
                promised[slot] = -change[slot];
            }
            let deal = Deal {
                change,
                promised,
                payment: part.payment,
                fixed: part.fixed,
            };
            (id.clone(), deal)
        };
        let parts = self.homes.iter().zip(outcome.parts);
        let parts = parts.filter(|(_, part)| *part != CallShare::default());
        TradeResult {
            status: outcome.status,
            deals: parts.map(deal).collect(),
            figures: TradeFigures::Call(outcome.figures),
        }
    }
}

impl TradeRules for CallTrade {
    fn next(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> TradeStep {
        let heard = |(party, bid)| match bid {
            Some(Bid::Call(bid)) => Some((self.participant(&party)?, bid)),
            _ => None,
        };
        let answers = answers.into_iter().filter_map(heard).collect();
        match self.call.next(answers) {
            Turn::Close(outcome) => TradeStep::Close(self.clearing(outcome)),
            Turn::Ask(asks) => {
                let question = |(participant, ask): (usize, _)| {
                    let party = Party::Home(self.homes[participant].0.clone());
                    let prices = self.prices[participant].clone();
                    (party, TradeQuestion::Call(self.call.question(ask, prices)))
                };
                TradeStep::Ask(asks.into_iter().map(question).collect())
            }
        }
    }

    fn accepts(&self, party: &Party, question: &TradeQuestion, bid: &Bid) -> bool {
        let (Some(participant), TradeQuestion::Call(question), Bid::Call(bid)) =
            (self.participant(party), question, bid)
        else {
            return false;
        };
        let fits = match bid {
            CallBid::Commit(change) => self.homes[participant].1.can_take(change),
            _ => true,
        };
        fits && self.call.accepts(question.ask, bid)
    }
}
