//! Runs a flexibility call as a trade: gives each of the day's homes a `Seat` in the call, and
//! turns the call's result into deals.

use std::collections::BTreeMap;

use wattcommons_flexibility::{Call, Outcome, Part, Seat, Standing, Turn};
use wattcommons_model::{Deal, HouseholdId, Invalid, Rate, Wh};
use wattcommons_protocol::{Bid, CallBid, CallTerms, Figures, Party, Question};

use super::{Clearing, Ground, Next, Position, Rules};

pub(super) struct Table {
    terms: CallTerms,
    call: Call,
    /// The homes in order of id. A home's index here is its seat in `call`.
    homes: Vec<(HouseholdId, Position)>,
    /// Each home's prices, in the order of `homes`, if the day's mechanism has set any.
    prices: Vec<Option<Vec<Rate>>>,
}

impl Table {
    pub fn new(terms: &CallTerms, ground: &Ground) -> Result<Self, Invalid> {
        let plan = ground.plan;
        let plan = plan.ok_or_else(|| Invalid::new("date", "has no plan to cut from"))?;
        let homes = ground.homes().map(|(id, home)| (id.clone(), home.clone()));
        let homes: Vec<_> = homes.collect();
        let seat = |(_, home): &(_, Position)| Seat::new(terms, &home.load, home.flexible);
        let dealt = ground.earlier.iter().filter(|it| !it.deals.is_empty());
        let standing = Standing {
            seats: homes.iter().map(seat).collect(),
            total: &plan.total,
            feeder: plan.terms.feeder(),
            sold: dealt.filter_map(|trade| trade.terms.window()).collect(),
        };
        Ok(Self {
            terms: terms.clone(),
            call: Call::new(terms, standing)?,
            prices: homes.iter().map(|(id, _)| plan.prices(id)).collect(),
            homes,
        })
    }

    fn seat(&self, party: &Party) -> Option<usize> {
        let id = party.home()?;
        self.homes.binary_search_by(|(it, _)| it.cmp(id)).ok()
    }

    fn clearing(&self, outcome: Outcome) -> Clearing {
        let deal = |((id, home), part): (&(HouseholdId, Position), Part)| {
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
        let parts = parts.filter(|(_, part)| *part != Part::default());
        Clearing {
            status: outcome.status,
            deals: parts.map(deal).collect(),
            figures: Figures::Call(outcome.figures),
        }
    }
}

impl Rules for Table {
    fn next(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> Next {
        let heard = |(party, bid)| match bid {
            Some(Bid::Call(bid)) => Some((self.seat(&party)?, bid)),
            _ => None,
        };
        let answers = answers.into_iter().filter_map(heard).collect();
        match self.call.next(answers) {
            Turn::Close(outcome) => Next::Close(self.clearing(outcome)),
            Turn::Ask(asks) => {
                let question = |(seat, ask): (usize, _)| {
                    let party = Party::Home(self.homes[seat].0.clone());
                    let prices = self.prices[seat].clone();
                    (party, Question::Call(self.call.question(ask, prices)))
                };
                Next::Ask(asks.into_iter().map(question).collect())
            }
        }
    }

    fn accepts(&self, party: &Party, question: &Question, bid: &Bid) -> bool {
        let (Some(seat), Question::Call(question), Bid::Call(bid)) =
            (self.seat(party), question, bid)
        else {
            return false;
        };
        let fits = match bid {
            CallBid::Commit(change) => self.homes[seat].1.can_take(change),
            _ => true,
        };
        fits && self.call.accepts(question.ask, bid)
    }
}
