//! Folds a trade's records, and checks that each is what the rules call for.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use wattcommons_model::Invalid;
use wattcommons_protocol::{
    Head, MarketRecord, Party, Signed, Solution, TradeClosing, TradeEvent, TradeOpening,
    TradeQuestion, TradeReply, TradeStatus, TradeTerms,
};

use super::{ClosedTrade, Trade, TradeContext, TradeRules, TradeStep, TradingPlan, kinds};
use crate::{BreachKind, Roster, RuleFault};

/// Returns the rules that run a trade on these terms, or the reason why no trade can open on them.
pub(super) fn rules(
    terms: &TradeTerms,
    deadline: Option<Timestamp>,
    now: Timestamp,
    context: &TradeContext,
) -> Result<Box<dyn TradeRules>, Invalid> {
    if let Some(deadline) = deadline.filter(|deadline| now >= *deadline) {
        return Err(Invalid::new(
            "deadline",
            format!("is {deadline}, which has passed: choose a later window"),
        ));
    }
    if let Some((window, plan)) = terms.window().zip(context.plan) {
        let slots = plan.total.len();
        if window.is_empty() || window.end > slots {
            return Err(Invalid::new(
                "window",
                format!("must hold at least one of the day's {slots} slots, and no other"),
            ));
        }
    }
    kinds::start(terms, context)
}

impl Trade {
    pub(super) fn open(
        record: &MarketRecord,
        opening: &TradeOpening,
        context: &TradeContext,
    ) -> Result<Self, Invalid> {
        let mut trade = Self {
            date: context.date,
            opened: record.clone(),
            opening: opening.clone(),
            rules: rules(&opening.terms, opening.deadline, record.at, context)?,
            turn: 0,
            unheard: BTreeMap::new(),
            heard: BTreeMap::new(),
            problem: None,
            clearing: None,
            asked: BTreeSet::new(),
            silent: BTreeSet::new(),
        };
        trade.advance(context.plan);
        Ok(trade)
    }

    pub(super) fn hear(
        &mut self,
        event: &TradeEvent,
        roster: &Roster,
        plan: Option<&TradingPlan>,
    ) -> Result<(), RuleFault> {
        let (party, question) = self.unheard.first_key_value().ok_or_else(|| {
            RuleFault::out_of_turn("holds a party's turn in a trade when none is due")
        })?;
        if let Some(message) = event.message() {
            self.check_message((party, question), message, roster, plan)?;
        }
        let bid = match (event, self.rule(event.message().cloned())) {
            (TradeEvent::Answered { message }, Some(TradeEvent::Answered { .. })) => {
                message.bid.clone()
            }
            (TradeEvent::Refused { .. }, Some(TradeEvent::Refused { .. })) => None,
            (TradeEvent::Missed { party: named }, _) if named == party => None,
            _ => {
                let problem =
                    format!("is not the ruling that the trade's rules give in the turn of {party}");
                return Err(RuleFault(BreachKind::WrongRuling, problem));
            }
        };
        let party = party.clone();
        self.unheard.remove(&party);
        if bid.is_none() {
            self.silent.insert(party.clone());
        }
        self.heard.insert(party, bid);
        self.advance(plan);
        Ok(())
    }

    pub(super) fn take(
        &mut self,
        solution: &Solution,
        plan: Option<&TradingPlan>,
    ) -> Result<(), RuleFault> {
        RuleFault::unless(self.problem.take().is_some(), || {
            "holds a solution when it is not the operator's turn".into()
        })?;
        let next = self.rules.solved(solution);
        self.follow(
            next.map_err(|problem| RuleFault(BreachKind::WrongResult, problem))?,
            plan,
        );
        self.advance(plan);
        Ok(())
    }

    pub(super) fn finish(
        self,
        closing: &TradeClosing,
        record: &MarketRecord,
        plan: Option<&mut TradingPlan>,
    ) -> Result<ClosedTrade, RuleFault> {
        let due = self
            .close(record.at)
            .ok_or_else(|| RuleFault::out_of_turn("closes a trade before its last turn"))?;
        if *closing != due {
            return Err(RuleFault(
                BreachKind::WrongResult,
                self.difference(closing, &due),
            ));
        }
        let is_late = self.is_late(record.at);
        let clearing = self.clearing.filter(|_| !is_late);
        let deals = clearing.map(|it| it.deals).unwrap_or_default();
        if let Some(plan) = plan {
            plan.amend(self.opened.hash(), &deals);
        }
        Ok(ClosedTrade {
            number: self.opening.number,
            terms: self.opening.terms,
            closing: due,
            deals,
            opened_at: self.opened.at,
            turns: self.turn,
            silent: self.silent,
            retired: self.rules.retired(),
            supplied: if is_late {
                BTreeMap::new()
            } else {
                self.rules.supplied()
            },
            gains_by_moving: match is_late {
                true => BTreeMap::new(),
                false => self.rules.gains_by_moving(),
            },
            closed: Head::of(record),
        })
    }

    /// Starts the next turn, or finds the result, once this turn's parties are all heard.
    fn advance(&mut self, plan: Option<&TradingPlan>) {
        while self.unheard.is_empty() && self.problem.is_none() && self.clearing.is_none() {
            let next = self.rules.next(std::mem::take(&mut self.heard));
            self.follow(next, plan);
        }
    }

    fn follow(&mut self, next: TradeStep, plan: Option<&TradingPlan>) {
        match next {
            TradeStep::Solve(problem) => self.problem = Some(problem),
            TradeStep::Ask(questions) => {
                self.turn += u32::from(!questions.is_empty());
                self.asked.extend(questions.keys().cloned());
                self.unheard = questions;
            }
            TradeStep::Close(mut clearing) => {
                let payable = |(id, deal)| plan.is_some_and(|plan| plan.can_take(id, deal));
                if !clearing.deals.iter().all(payable) {
                    (clearing.status, clearing.deals) = (TradeStatus::Infeasible, BTreeMap::new());
                }
                self.clearing = Some(clearing);
            }
        }
    }

    fn check_message(
        &self,
        (due, question): (&Party, &TradeQuestion),
        message: &Signed<TradeReply>,
        roster: &Roster,
        plan: Option<&TradingPlan>,
    ) -> Result<(), RuleFault> {
        let TradeReply {
            community,
            date,
            party,
            trade,
            turn,
            ..
        } = &**message;
        let standing = plan.and_then(|plan| plan.standing(due));
        let (rule, problem) = if !roster.signed_in_trade(message) {
            (
                BreachKind::ForgedMessage,
                format!("holds a message that {party} did not sign"),
            )
        } else if (community, *date, *trade, *turn)
            != (&roster.community, self.date, self.opening.number, self.turn)
        {
            (
                BreachKind::ReusedMessage,
                format!(
                    "uses, in turn {} of trade {} of {}, a message that {party} signed for turn {turn} of trade {trade} of {date} in {community}",
                    self.turn, self.opening.number, self.date
                ),
            )
        } else if party != due {
            (
                BreachKind::ReusedMessage,
                format!("uses a message of {party} when it is the turn of {due}"),
            )
        } else if message.seen != question.digest(self.opened.hash(), self.turn, standing) {
            (
                BreachKind::WrongQuestion,
                format!(
                    "shows that {party} was told terms or a question that do not follow from the record"
                ),
            )
        } else {
            return Ok(());
        };
        Err(RuleFault(rule, problem))
    }

    fn difference(&self, stated: &TradeClosing, due: &TradeClosing) -> String {
        let [stated, due] = [stated, due].map(|it| {
            format!(
                "{}, {} deals, {} kWh, payments {}",
                it.status, it.homes, it.promised, it.payments
            )
        });
        let number = self.opening.number;
        if stated == due {
            format!(
                "closes trade {number} with deals or figures that do not follow from the record"
            )
        } else {
            format!("closes trade {number} with {stated}, but the record gives {due}")
        }
    }
}
