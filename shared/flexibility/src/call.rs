//! One call, turn by turn: bids, then awards, which each winner confirms with its amended load.
//!
//! A home is struck out if it falls silent, backs out, or finds that earlier homes have taken the
//! room for its rebound. The call is then cleared again without it.

mod close;
mod prior;
mod standing;
mod terms;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use wattcommons_model::{Invalid, Money, Rate, RuleSet, Wh};
use wattcommons_protocol::{
    CallAsk, CallBid, CallFigures, CallGoal, CallQuestion, CallRule, CallStep, CallTerms,
    TradeStatus,
};

use crate::quotes::Quotes;
use crate::{CallAward, CallNeed, MOST_STEPS, menus};
pub use standing::{CallParticipant, PlanBeforeCall};
use standing::{fits, take};

/// The most turns of awards. A winner that backs out in the last turn is not replaced.
const MOST_AWARD_TURNS: usize = 3;
/// The most that a call, or a step of a menu, may be worth: a billion in currency.
const MOST_WORTH: Money = Money(1_000_000_000_000_000);
/// The most that a home's load may rise in other slots (its rebound), as a multiple of its cut. An
/// air conditioner that shifts its cycles comes near this limit.
pub const MOST_REBOUND: i64 = 10;

/// Whether the rises in a change of load add up to at most `MOST_REBOUND` times its cut. The limit
/// exists because a later call may pay the home to undo those rises. Falls in other slots do not
/// offset the rises, because a later rebound could cancel a false fall.
fn rebound_is_allowed(change: &[Wh], cut: Wh) -> bool {
    let rebound: Wh = change.iter().map(|energy| (*energy).max(Wh(0))).sum();
    rebound.0 <= cut.0.saturating_mul(MOST_REBOUND)
}

pub enum Turn {
    Ask(BTreeMap<usize, CallAsk>),
    Close(CallOutcome),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallOutcome {
    pub status: TradeStatus,
    pub figures: CallFigures,
    pub parts: Vec<CallShare>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallShare {
    /// The home's amended load less its standing load, or `None` if the home makes no cut.
    pub change: Option<Vec<Wh>>,
    /// The payment to the home for delivering its whole cut.
    pub payment: Money,
    /// A payment to the home that does not depend on its delivery. It is negative if the home is
    /// charged.
    pub fixed: Money,
}

pub struct Call {
    terms: CallTerms,
    rule_set: RuleSet,
    need: CallNeed,
    participants: Vec<CallParticipant>,
    total: Arc<[Wh]>,
    room: Arc<[Option<Wh>]>,
    /// The questions of the turn under way.
    asked: Option<BTreeMap<usize, CallAsk>>,
    /// The homes that have offered something and have not withdrawn.
    bidders: BTreeSet<usize>,
    withdrawn: u32,
    menus: Vec<Vec<CallStep>>,
    quotes: Quotes,
    /// Each home's award in the last clearing. Only `CallRule::Vcg` sets the payments here, and the
    /// other rules work them out at the close.
    awards: Vec<CallAward>,
    /// The price of the last clearing. Under the scalar rules, `bids` holds each home's bid at that
    /// price.
    price: Rate,
    bids: Vec<Wh>,
    award_turns: usize,
    /// For each home that has committed, the least cut that it was asked for and its change of
    /// load.
    commitments: BTreeMap<usize, (Wh, Vec<Wh>)>,
}

impl Call {
    /// Starts a call, or says what is wrong with its terms. The window must lie within the day.
    pub fn new(terms: &CallTerms, standing: PlanBeforeCall) -> Result<Self, Invalid> {
        let planned = standing.total[terms.window.clone()].iter().copied().sum();
        let need = terms::need(terms, &standing.participants, planned)?;
        let (total, room) = (standing.total.into(), standing.room(terms).into());
        let participants = standing.participants;
        Ok(Self {
            terms: terms.clone(),
            rule_set: standing.rule_set,
            need,
            asked: None,
            bidders: BTreeSet::new(),
            withdrawn: 0,
            menus: vec![Vec::new(); participants.len()],
            quotes: Quotes::default(),
            awards: vec![CallAward::default(); participants.len()],
            price: need.reserve,
            bids: Vec::new(),
            award_turns: 0,
            commitments: BTreeMap::new(),
            participants,
            total,
            room,
        })
    }

    /// Returns the cut that is needed to meet the call's goal, with the reserve price.
    pub fn need(&self) -> CallNeed {
        self.need
    }

    pub fn question(&self, ask: CallAsk, prices: Option<Vec<Rate>>) -> CallQuestion {
        CallQuestion {
            total: self.total.clone(),
            prices,
            room: self.room.clone(),
            need: self.need.energy,
            ask,
        }
    }

    /// Whether `bid` is a valid answer to `ask`. A commitment must make the awarded cut, fit in
    /// each slot's room, keep its rebound modest, and leave the past slots unchanged.
    pub fn accepts(&self, ask: CallAsk, bid: &CallBid) -> bool {
        match (ask, bid) {
            (CallAsk::Menu, CallBid::Menu(steps)) => {
                let sound = |step: &CallStep| {
                    step.energy.0 > 0 && (Money(0)..=MOST_WORTH).contains(&step.cost)
                };
                steps.len() <= MOST_STEPS
                    && steps.iter().all(sound)
                    && steps.is_sorted_by(|a, b| a.energy < b.energy)
            }
            (CallAsk::Quote(_), CallBid::Supply(energy)) => {
                (Wh(0)..=self.need.energy).contains(energy)
            }
            (CallAsk::Award { energy, .. }, CallBid::Commit(change)) => {
                change.len() == self.total.len()
                    && change.iter().all(|energy| energy.within_limit())
                    && fits(change, &self.room)
                    && change[..self.terms.from].iter().all(|energy| energy.0 == 0)
                    && self.cut(change) >= energy
                    && rebound_is_allowed(change, self.cut(change))
            }
            (_, bid) => *bid == CallBid::Withdraw,
        }
    }

    /// Advances the call by one turn. `answers` are the accepted answers to the last turn, and are
    /// empty at the start. A home that was asked and has no answer here counts as silent.
    pub fn next(&mut self, mut answers: BTreeMap<usize, CallBid>) -> Turn {
        let Some(asked) = self.asked.take() else {
            let flexible =
                |home: &usize| self.participants[*home].flexible && self.need.energy.0 > 0;
            let homes: Vec<_> = (0..self.participants.len()).filter(flexible).collect();
            let ask = match self.terms.rule.takes_menus() {
                true => CallAsk::Menu,
                false => CallAsk::Quote(self.need.reserve),
            };
            return self.ask(homes.into_iter().map(|home| (home, ask)).collect());
        };
        let mut supplies = vec![Wh(0); self.participants.len()];
        let (struck_before, mut room) = (self.withdrawn, self.room.to_vec());
        (self.commitments.values()).for_each(|(_, change)| take(change, &mut room));
        for (&home, &ask) in &asked {
            match (ask, answers.remove(&home)) {
                (CallAsk::Menu, Some(CallBid::Menu(menu))) => self.menus[home] = menu,
                (CallAsk::Quote(_), Some(CallBid::Supply(energy))) => supplies[home] = energy,
                (CallAsk::Award { energy, .. }, Some(CallBid::Commit(change)))
                    if fits(&change, &room) =>
                {
                    take(&change, &mut room);
                    self.commitments.insert(home, (energy, change));
                }
                _ => self.strike_out(home),
            }
            if supplies[home].0 > 0 || !self.menus[home].is_empty() {
                self.bidders.insert(home);
            }
        }
        let mut was_award = self.award_turns > 0;
        if let Some(CallAsk::Quote(price)) = asked.values().next() {
            self.quotes.add(*price, supplies);
            was_award = false;
        }
        if self.bidders.len() < self.terms.least_bidders as usize {
            return Turn::Close(self.without_deals());
        }
        if was_award && (self.withdrawn == struck_before || self.award_turns == MOST_AWARD_TURNS) {
            return Turn::Close(self.outcome());
        }
        let may_quote = self.award_turns == 0 || self.rule_set.quotes_until_near();
        if may_quote && let Some(price) = self.quotes.next(self.need, self.rule_set) {
            let ask = |home: &usize| (*home, CallAsk::Quote(price));
            return self.ask(self.bidders.iter().map(ask).collect());
        }
        self.award()
    }

    /// Plays the whole call in memory, with `answer` standing in for the homes. Returns the outcome
    /// and the number of turns.
    pub fn simulate(
        mut self,
        mut answer: impl FnMut(usize, CallAsk) -> Option<CallBid>,
    ) -> (CallOutcome, u32) {
        let (mut answers, mut turns) = (BTreeMap::new(), 0);
        loop {
            let questions = match self.next(answers) {
                Turn::Ask(questions) => questions.into_iter(),
                Turn::Close(outcome) => return (outcome, turns),
            };
            let heard = |(home, ask)| {
                let bid = answer(home, ask).filter(|bid| self.accepts(ask, bid))?;
                Some((home, bid))
            };
            (answers, turns) = (questions.filter_map(heard).collect(), turns + 1);
        }
    }

    /// Clears the call, and asks for a commitment from each winner that has not already committed
    /// to exactly its new award.
    fn award(&mut self) -> Turn {
        let only = |energy| CallAward {
            energy,
            ..CallAward::default()
        };
        if self.terms.rule == CallRule::Vcg {
            self.awards = menus::vcg(self.need, &self.menus, &self.claims());
        } else if let Some(chosen) = self.quotes.choose(self.need) {
            self.awards = chosen.least.into_iter().map(only).collect();
            (self.price, self.bids) = (chosen.price, chosen.most);
        } else {
            let steps = menus::cheapest(self.need, &self.menus);
            self.awards = steps.iter().map(|step| only(step.energy)).collect();
        }
        self.award_turns += 1;
        let awards = &self.awards;
        (self.commitments).retain(|home, (energy, _)| awards[*home].energy == *energy);
        let price = self.price;
        let winners = (awards.iter().map(|award| award.energy).enumerate())
            .filter(|(home, energy)| energy.0 > 0 && !self.commitments.contains_key(home))
            .map(|(home, energy)| (home, CallAsk::Award { energy, price }));
        self.ask(winners.collect())
    }

    fn ask(&mut self, questions: BTreeMap<usize, CallAsk>) -> Turn {
        self.asked = Some(questions.clone());
        if questions.is_empty() {
            return self.next(BTreeMap::new());
        }
        Turn::Ask(questions)
    }

    fn strike_out(&mut self, home: usize) {
        self.withdrawn += u32::from(self.bidders.remove(&home));
        self.menus[home].clear();
        self.quotes.strike_out(home);
    }

    /// Returns the scarce capacity that each home's plan takes in the window. The list is empty for
    /// a `CallGoal::Reduce`.
    fn claims(&self) -> Vec<Wh> {
        let claims = self
            .participants
            .iter()
            .map(|participant| participant.planned.max(Wh(0)));
        match self.terms.goal {
            CallGoal::Reduce(_) => Vec::new(),
            CallGoal::Capacity(_) => claims.collect(),
        }
    }

    fn cut(&self, change: &[Wh]) -> Wh {
        -change[self.terms.window.clone()]
            .iter()
            .copied()
            .sum::<Wh>()
    }
}
