//! One trade: its turns, the ruling on each answer, and the close. Each kind of trade decides the
//! questions and the deals, through [`TradeRules`].

mod by_date;
mod call;
mod discharge;
mod fold;
mod kinds;
mod outlook;
mod plan;
mod tender;
mod updates;

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{Deal, HouseholdId, Money, Rate, Wh};
use wattcommons_protocol::{
    Bid, Hash, Head, MarketRecord, Party, Signed, Solution, SupplierId, TenderFigures, TradeAsk,
    TradeClosing, TradeEvent, TradeFigures, TradeOpening, TradeQuestion, TradeReply, TradeStatus,
    TradeTerms,
};

use crate::Roster;
pub(crate) use by_date::TradesByDate;
pub use by_date::{RecoveryDates, TRADING_DAYS};
pub use discharge::permissions;
pub use plan::{HomePosition, TradingPlan, amended_digest};
pub use tender::{Tender, tendered};

/// The rules of one kind of trade, with their state for one trade. They must be pure and exact,
/// because every reader of the journal runs them again.
pub(crate) trait TradeRules: Send + Sync {
    /// Returns the trade's next step. It is called at the start with no answers, and after each
    /// turn with an entry for every party that was asked. A party that was silent or was refused
    /// has `None`.
    fn next(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> TradeStep;

    /// Whether a bid answers the question, with numbers within the limits.
    fn accepts(&self, party: &Party, question: &TradeQuestion, bid: &Bid) -> bool;

    /// The parties that have asked to be left out of the date's later trades of this kind.
    fn retired(&self) -> BTreeSet<Party> {
        BTreeSet::new()
    }

    /// What suppliers have agreed to deliver, if the trade closes now.
    fn supplied(&self) -> SupplierSales {
        SupplierSales::new()
    }

    /// What suppliers could gain by leaving the agreed prices, if the trade closes now.
    fn gains_by_moving(&self) -> BTreeMap<SupplierId, Money> {
        BTreeMap::new()
    }

    /// Checks and takes the operator's answer to [`TradeStep::Solve`]. An error's text is written to
    /// follow the words "market record N".
    fn solved(&mut self, _solution: &Solution) -> Result<TradeStep, String> {
        Err("holds a solution, which this kind of trade has no use for".into())
    }
}

pub(crate) enum TradeStep {
    Ask(BTreeMap<Party, TradeQuestion>),
    /// The operator has a turn, whose result the rules then check.
    Solve(SolverTask),
    Close(TradeResult),
}

/// Each supplier's price and sales in each slot.
type SupplierSales = BTreeMap<SupplierId, Vec<(Rate, Wh)>>;

/// What the operator must solve for a trade to go on.
pub enum SolverTask {
    Tender(Box<Tender>),
}

pub(crate) struct TradeResult {
    pub status: TradeStatus,
    pub deals: BTreeMap<HouseholdId, Deal>,
    pub figures: TradeFigures,
}

/// The state of the market from which a trade starts.
pub struct TradeContext<'a> {
    pub date: Date,
    pub roster: &'a Roster,
    /// The day's plan. It is present exactly when the trade's terms have a window, and that window
    /// then lies within the plan's day.
    pub plan: Option<&'a TradingPlan>,
    /// The date's closed trades.
    pub earlier: &'a [ClosedTrade],
}

/// A trade that is open.
pub struct Trade {
    date: Date,
    opened: MarketRecord,
    opening: TradeOpening,
    rules: Box<dyn TradeRules>,
    /// The number of the current turn, counted from 1.
    turn: u32,
    /// This turn's questions that have no record yet.
    unheard: BTreeMap<Party, TradeQuestion>,
    heard: BTreeMap<Party, Option<Bid>>,
    problem: Option<SolverTask>,
    /// The trade's result, once no turn is left.
    clearing: Option<TradeResult>,
    asked: BTreeSet<Party>,
    silent: BTreeSet<Party>,
}

/// A trade that closed by the rules.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClosedTrade {
    pub number: u32,
    pub terms: TradeTerms,
    pub closing: TradeClosing,
    pub deals: BTreeMap<HouseholdId, Deal>,
    pub opened_at: Timestamp,
    pub turns: u32,
    /// The parties that missed a turn, or whose answer was refused.
    pub silent: BTreeSet<Party>,
    /// The parties that asked to be left out of the date's later trades of this kind.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub retired: BTreeSet<Party>,
    /// What each supplier agreed to deliver. It is empty except for a tender that set the tariff.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub supplied: SupplierSales,
    /// What each supplier could gain by changing its own prices. It is empty except for a tender
    /// whose limits moved the prices.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub gains_by_moving: BTreeMap<SupplierId, Money>,
    /// The record that closed the trade.
    pub closed: Head,
}

impl TradeContext<'_> {
    /// Returns the homes that a trade can ask: those that declared a plan for the day, and are
    /// still members.
    pub fn homes(&self) -> impl Iterator<Item = (&HouseholdId, &HomePosition)> {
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

    /// Returns the problem that the operator must solve, if it is the operator's turn.
    pub fn problem(&self) -> Option<&SolverTask> {
        self.problem.as_ref()
    }

    /// This turn's question to a party.
    pub fn ask(&self, party: &Party) -> Option<TradeAsk> {
        Some(TradeAsk::Question {
            opened: self.opened.clone(),
            question: Box::new(self.unheard.get(party)?.clone()),
        })
    }

    /// Returns the event to record for the next party, given its answer to this turn's question or
    /// its silence. `None` when no party is due.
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

    /// Returns the closing figures to record, if the trade may close now.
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

impl ClosedTrade {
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
    figures: Option<TradeFigures>,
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
