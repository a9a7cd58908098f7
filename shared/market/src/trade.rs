//! One trade: its turns, the ruling on each answer, and the close. What is asked and who gets
//! what is its kind's to say, through [`Rules`].

mod call;
mod discharge;
mod floor;
mod fold;
mod kinds;
mod plan;
mod tender;

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{Deal, HouseholdId, Rate, Wh};
use wattcommons_protocol::{
    Bid, Figures, Hash, Head, MarketRecord, Party, Question, Signed, Solution, SupplierId,
    TenderFigures, TradeAsk, TradeClosing, TradeEvent, TradeOpening, TradeReply, TradeStatus,
    TradeTerms,
};

use crate::Roster;
pub use discharge::permissions;
pub(crate) use floor::Floors;
pub use floor::{Recent, TRADING_DAYS};
pub use plan::{Plan, Position, amended_digest};
pub use tender::{Tender, tendered};

/// A kind's rules for one trade. They are pure and exact, since every fold runs them.
pub(crate) trait Rules: Send + Sync {
    /// Called at the start with no answers, and after each turn with every party that it asked.
    /// One that was silent or was refused has `None`.
    fn next(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> Next;

    /// Whether a bid answers the question, with numbers within the limits.
    fn accepts(&self, party: &Party, question: &Question, bid: &Bid) -> bool;

    /// The parties that have asked to be left out of the date's later trades of this kind.
    fn retired(&self) -> BTreeSet<Party> {
        BTreeSet::new()
    }

    /// What suppliers have agreed to deliver, if the trade closes now.
    fn supplied(&self) -> Supplied {
        Supplied::new()
    }

    /// Takes the operator's answer to [`Next::Solve`]. The error reads on from "market record N".
    fn solved(&mut self, _solution: &Solution) -> Result<Next, String> {
        Err("holds a solution, which this kind of trade has no use for".into())
    }
}

pub(crate) enum Next {
    Ask(BTreeMap<Party, Question>),
    /// The operator has a turn, whose result the rules then check.
    Solve(Problem),
    Close(Clearing),
}

/// Each supplier's price and sales in each slot.
type Supplied = BTreeMap<SupplierId, Vec<(Rate, Wh)>>;

/// What the operator must solve for a trade to go on.
pub enum Problem {
    Tender(Box<Tender>),
}

pub(crate) struct Clearing {
    pub status: TradeStatus,
    pub deals: BTreeMap<HouseholdId, Deal>,
    pub figures: Figures,
}

/// What a trade starts from.
pub struct Ground<'a> {
    pub date: Date,
    pub roster: &'a Roster,
    /// There is one exactly when the terms have a window, which then lies within its day.
    pub plan: Option<&'a Plan>,
    /// The date's closed trades.
    pub earlier: &'a [Traded],
}

/// A trade that is open.
pub struct Trade {
    date: Date,
    opened: MarketRecord,
    opening: TradeOpening,
    rules: Box<dyn Rules>,
    /// From 1.
    turn: u32,
    /// This turn's questions that have no record yet.
    unheard: BTreeMap<Party, Question>,
    heard: BTreeMap<Party, Option<Bid>>,
    problem: Option<Problem>,
    /// Once no turn is left.
    clearing: Option<Clearing>,
    asked: BTreeSet<Party>,
    silent: BTreeSet<Party>,
}

/// A trade that closed by the rules.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traded {
    pub number: u32,
    pub terms: TradeTerms,
    pub closing: TradeClosing,
    pub deals: BTreeMap<HouseholdId, Deal>,
    pub opened_at: Timestamp,
    pub turns: u32,
    /// Those that missed a turn, or whose answer was refused.
    pub silent: BTreeSet<Party>,
    /// Those that asked to be left out of the date's later trades of this kind.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub retired: BTreeSet<Party>,
    /// Empty but for a tender that set the tariff.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub supplied: Supplied,
    /// The record that closed it.
    pub closed: Head,
}

impl Ground<'_> {
    /// The homes that can be asked: they declared a plan, and are still members.
    pub fn homes(&self) -> impl Iterator<Item = (&HouseholdId, &Position)> {
        let homes = self.plan.into_iter().flat_map(|plan| &plan.homes);
        homes.filter(|(id, home)| !home.silent && self.roster.members.contains_key(*id))
    }
}

impl Trade {
    pub fn date(&self) -> Date {
        self.date
    }

    pub fn opening(&self) -> &TradeOpening {
        &self.opening
    }

    pub fn turn(&self) -> u32 {
        self.turn
    }

    /// Every party that a turn has asked so far.
    pub fn asked(&self) -> &BTreeSet<Party> {
        &self.asked
    }

    /// The parties still to hear in this turn, in the order in which their answers are recorded.
    pub fn unheard(&self) -> impl Iterator<Item = &Party> {
        self.unheard.keys()
    }

    /// There is one when it is the operator's turn.
    pub fn problem(&self) -> Option<&Problem> {
        self.problem.as_ref()
    }

    /// This turn's question to a party.
    pub fn ask(&self, party: &Party) -> Option<TradeAsk> {
        Some(TradeAsk::Question {
            opened: self.opened.clone(),
            question: Box::new(self.unheard.get(party)?.clone()),
        })
    }

    /// The record for the next party, given its answer to this turn's question.
    pub fn rule(&self, reply: Option<Signed<TradeReply>>) -> Option<TradeEvent> {
        let (party, question) = self.unheard.first_key_value()?;
        let accepted = |bid: &Bid| self.rules.accepts(party, question, bid);
        Some(match reply {
            Some(message) if message.bid.as_ref().is_some_and(accepted) => {
                TradeEvent::Answered { message }
            }
            Some(message) => TradeEvent::Refused { message },
            None => TradeEvent::Missed {
                party: party.clone(),
            },
        })
    }

    /// The closing figures, if the trade closes now.
    pub fn close(&self, now: Timestamp) -> Option<TradeClosing> {
        if self.is_late(now) {
            return Some(closing(TradeStatus::Lapsed, &BTreeMap::new(), None));
        }
        let clearing = self.clearing.as_ref()?;
        let figures = Some(clearing.figures.clone());
        Some(closing(clearing.status, &clearing.deals, figures))
    }

    fn is_late(&self, now: Timestamp) -> bool {
        self.opening.deadline.is_some_and(|end| now >= end)
    }
}

impl Traded {
    /// The figures of a tender that did not lapse.
    pub fn tender(&self) -> Option<&TenderFigures> {
        self.closing.figures.as_ref()?.tender()
    }

    pub fn outcome(&self, party: &Party) -> TradeAsk {
        TradeAsk::Outcome {
            closing: Box::new(self.closing.clone()),
            deal: party.home().and_then(|id| self.deals.get(id)).cloned(),
        }
    }
}

fn closing(
    status: TradeStatus,
    deals: &BTreeMap<HouseholdId, Deal>,
    figures: Option<Figures>,
) -> TradeClosing {
    let digest = deals.iter().fold(Hash::default(), |before, (id, deal)| {
        let energy = deal.change.iter().chain(&deal.promised).map(|it| it.0);
        let id = Hash::of(id.as_str().as_bytes());
        Hash::of_numbers(
            &[before.bytes(), id.bytes()],
            energy.chain([deal.payment.0, deal.fixed.0]),
        )
    });
    TradeClosing {
        status,
        homes: deals.len() as u32,
        promised: deals.values().map(Deal::promised_energy).sum(),
        payments: deals.values().map(|deal| deal.payment + deal.fixed).sum(),
        deals: digest,
        figures,
    }
}
