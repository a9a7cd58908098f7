//! The market's rules, as a state machine over events. The live operator, recovery, settlement
//! and an auditor all fold records with [`Market::apply`], which checks each against the rules.

mod game;
mod roster;
mod trade;

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, Invalid};
use wattcommons_protocol::{
    Event, Head, MarketEvent, MarketRecord, PlanUpdate, Signed, TradeOpening, TradeRequest,
};

pub use game::{Game, OperatorStep, Player, PriceRound, Probe, Stage, TIME_TO_DECLARE};
pub use roster::{EnrolledHome, Roster};
use trade::TradesByDate;
pub use trade::{
    ClosedTrade, HomePosition, RecoveryDates, SolverTask, TRADING_DAYS, Tender, Trade,
    TradeContext, TradingPlan, amended_digest, permissions, tendered,
};

/// The state of the market, as folded from the records of its journal so far.
#[derive(Default)]
pub struct Market {
    roster: Option<Roster>,
    latest: LatestDay,
    /// Each opened date, with the instants at which it starts and ends. They are `None` for a day
    /// whose terms this `Market` has not seen.
    dates: BTreeMap<Date, Option<Range<Timestamp>>>,
    trades_by_date: TradesByDate,
}

/// The description of a market record that is against the rules.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("market record {number} {problem}")]
pub struct Breach {
    pub number: u64,
    pub date: Option<Date>,
    pub rule: BreachKind,
    pub problem: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BreachKind {
    /// The operator did not sign the record, so no record from this one on can be believed.
    Signature,
    /// The record holds a message that its home or supplier did not sign.
    ForgedMessage,
    /// The message was made for another community, day, home or turn.
    ReusedMessage,
    /// The home was told a total or prices that do not follow from the record.
    WrongQuestion,
    /// An answer was accepted or refused against the rules.
    WrongRuling,
    /// The closing figures do not follow from the record.
    WrongResult,
    /// The event cannot happen at this point.
    OutOfTurn,
}

#[derive(Default)]
enum LatestDay {
    #[default]
    Nothing,
    Game(Box<Game>),
    /// The latest day broke a rule. Its remaining records are skipped, because they build on the
    /// breach.
    Broken(Breach),
}

/// A broken rule and its description, which `Market::apply` turns into a `Breach` by adding the
/// record's number and date.
pub(crate) struct RuleFault(BreachKind, String);

/// Returns the date of the day before or after `day` that does not meet it at midnight, if there is
/// one. A change of time zone causes such a gap or overlap.
pub fn misaligned_neighbour(
    day: &Day,
    span_of: impl Fn(Date) -> Option<Range<Timestamp>>,
) -> Option<Date> {
    let (own, date) = (span(day), day.date());
    let before = date.yesterday().ok();
    let before = before.filter(|date| span_of(*date).is_some_and(|it| it.end != own.start));
    let after = date.tomorrow().ok();
    before.or(after.filter(|date| span_of(*date).is_some_and(|it| it.start != own.end)))
}

pub fn span(day: &Day) -> Range<Timestamp> {
    day.slot_start(0)..day.slot_start(day.slots())
}

impl Market {
    /// Folds stored records up to number `last`. Only a bad signature is an error. A day that broke
    /// another rule is kept as a breach, which [`Self::into_game`] returns.
    pub fn replay<E>(
        mut self,
        batches: impl Iterator<Item = Result<Vec<MarketRecord>, E>>,
        last: u64,
        unsigned: impl Fn(Breach) -> E,
    ) -> Result<Self, E> {
        for batch in batches {
            let batch = batch?;
            let wanted = &batch[..batch.partition_point(|record| record.number <= last)];
            self.check_signatures(wanted);
            for record in wanted {
                match self.apply(record) {
                    Err(breach) if breach.rule == BreachKind::Signature => {
                        return Err(unsigned(breach));
                    }
                    _ => {}
                }
            }
        }
        Ok(self)
    }

    /// Notes dates as opened, so that they cannot be opened again. A fold that skips some days'
    /// records needs this.
    pub fn mark_opened(&mut self, dates: impl IntoIterator<Item = Date>) {
        for date in dates {
            self.dates.entry(date).or_default();
        }
    }

    /// Notes when a day starts and ends, so that its neighbours can be checked against it. A fold
    /// that skips the day's records needs this.
    pub fn mark_day(&mut self, day: &Day) {
        self.dates.insert(day.date(), Some(span(day)));
    }

    pub fn roster(&self) -> Option<&Roster> {
        self.roster.as_ref()
    }

    /// The latest day, open or closed, unless it broke a rule.
    pub fn game(&self) -> Option<&Game> {
        match &self.latest {
            LatestDay::Game(game) => Some(game),
            _ => None,
        }
    }

    /// The latest day, or the breach that ended it.
    pub fn into_game(self) -> Option<Result<Game, Breach>> {
        match self.latest {
            LatestDay::Nothing => None,
            LatestDay::Game(game) => Some(Ok(*game)),
            LatestDay::Broken(breach) => Some(Err(breach)),
        }
    }

    /// Returns a closed day's loads with its trades in them, for as long as the day can be traded
    /// on.
    pub fn plan(&self, date: Date) -> Option<&TradingPlan> {
        self.trades_by_date.plan(date)
    }

    /// Returns the plan of each day that can be traded on, in order of date.
    pub fn plans(&self) -> impl Iterator<Item = &TradingPlan> {
        self.trades_by_date.plans()
    }

    /// The closed trades of a date that can be traded on, or is not opened yet.
    pub fn trades(&self, date: Date) -> &[ClosedTrade] {
        self.trades_by_date.closed(date)
    }

    /// Returns the breaches that voided any of the date's trades.
    pub fn trade_breaches(&self, date: Date) -> &[Breach] {
        self.trades_by_date.breaches(date)
    }

    /// Whether the rules let this change of plan be recorded now.
    pub fn takes(&self, update: &Signed<PlanUpdate>) -> bool {
        let both = self.plan(update.date).zip(self.roster());
        both.is_some_and(|(plan, roster)| plan.check_update(update, roster).is_ok())
    }

    pub fn open_trade(&self) -> Option<&Trade> {
        self.trades_by_date.open()
    }

    /// Returns the opening to record for a requested trade, or the reason why the rules do not
    /// allow it now.
    pub fn trade_opening(
        &self,
        request: TradeRequest,
        now: Timestamp,
    ) -> Result<TradeOpening, Invalid> {
        let unfounded = || Invalid::new("date", "is of a community that is not founded");
        let is_opened = self.dates.contains_key(&request.date);
        let roster = self.roster().ok_or_else(unfounded)?;
        self.trades_by_date.opening(request, is_opened, roster, now)
    }

    /// Checks the records' signatures on every core in advance. Each record remembers the result,
    /// so [`Self::apply`] need not check it again.
    pub fn check_signatures(&self, records: &[MarketRecord]) {
        let Some(roster) = &self.roster else { return };
        records.par_iter().for_each(|record| {
            record.is_by(&roster.operator.key);
            if let Some(message) = record.event.message() {
                roster.signed(message);
            } else if let MarketEvent::Trade(event) = &record.event
                && let Some(message) = event.message()
            {
                roster.signed_in_trade(message);
            }
        });
    }

    /// Checks the next record against the rules, and folds it in. The links of the hash chain are
    /// not checked here, but by the journal.
    pub fn apply(&mut self, record: &MarketRecord) -> Result<(), Breach> {
        let in_game = !record.event.is_trade();
        self.fold(record).map_err(|RuleFault(rule, problem)| {
            let open = self
                .game()
                .filter(|game| in_game && game.closing().is_none())
                .map(Game::date);
            let breach = Breach {
                number: record.number,
                date: open.or(record.date),
                rule,
                problem,
            };
            if !in_game {
                self.trades_by_date.note(&breach);
            } else if rule != BreachKind::Signature && breach.date.is_some() {
                self.latest = LatestDay::Broken(breach.clone());
            }
            breach
        })
    }

    fn fold(&mut self, record: &MarketRecord) -> Result<(), RuleFault> {
        let Some(roster) = &mut self.roster else {
            self.roster = Some(Roster::found(record)?);
            return Ok(());
        };
        if !record.is_by(&roster.operator.key) {
            return Err(RuleFault(
                BreachKind::Signature,
                "was changed, or was not signed by the operator".into(),
            ));
        }
        let open = matches!(&self.latest, LatestDay::Game(game) if game.closing().is_none());
        match (record.date, &record.event, &mut self.latest) {
            (date, MarketEvent::Trade(event), _) => {
                let is_opened = date.is_some_and(|date| self.dates.contains_key(&date));
                self.trades_by_date.apply(record, event, is_opened, roster)
            }
            (date, MarketEvent::Replanned { message }, _) => {
                self.trades_by_date.update(date, message, roster)
            }
            (None, MarketEvent::Restored(restore), _) => {
                let (number, hash) = (record.number - 1, record.parent);
                RuleFault::unless(restore.from == Head { number, hash }, || {
                    "tells of a restore from another record than the one before it".into()
                })
            }
            (None, event, _) if !open => roster.apply(event),
            (Some(date), MarketEvent::Opened(opening), _) if !open => {
                RuleFault::unless(self.dates.insert(date, None).is_none(), || {
                    format!("opens {date} a second time")
                })?;
                self.trades_by_date.day_opened(date);
                let game = Game::open(record, opening, roster)?;
                let due = tendered(opening.terms.clone(), self.trades_by_date.closed(date));
                if due.as_ref() != Ok(&opening.terms) {
                    let problem = format!("opens {date} with other prices than its tender awarded");
                    return Err(RuleFault(BreachKind::WrongResult, problem));
                }
                let day = &opening.terms.day;
                let known = |date| self.dates.get(&date).cloned().flatten();
                if let Some(other) = misaligned_neighbour(day, known) {
                    return Err(RuleFault::out_of_turn(format!(
                        "opens {date} with a midnight that is not that of {other}, so some hours are billed twice or not at all"
                    )));
                }
                self.dates.insert(date, Some(span(day)));
                self.latest = LatestDay::Game(Box::new(game));
                Ok(())
            }
            (Some(date), _, LatestDay::Game(game)) if open && game.date() == date => {
                game.apply(record, roster)?;
                if game.closing().is_some() {
                    self.trades_by_date.day_closed(game);
                }
                Ok(())
            }
            (Some(date), _, LatestDay::Broken(breach)) if breach.date == Some(date) => Ok(()),
            _ if open => Err(RuleFault::out_of_turn(
                "does not belong to the day that is open",
            )),
            _ => Err(RuleFault::out_of_turn("belongs to a day that is not open")),
        }
    }
}

impl BreachKind {
    /// Returns the `kind` of the audit finding for a breach of this rule.
    pub fn name(self) -> &'static str {
        match self {
            Self::Signature => "broken-signature",
            Self::ForgedMessage => "forged-message",
            Self::ReusedMessage => "reused-message",
            Self::WrongQuestion => "wrong-prices",
            Self::WrongRuling => "wrong-ruling",
            Self::WrongResult => "wrong-result",
            Self::OutOfTurn => "out-of-turn",
        }
    }
}

impl RuleFault {
    fn out_of_turn(problem: impl Into<String>) -> Self {
        Self(BreachKind::OutOfTurn, problem.into())
    }

    fn unless(holds: bool, problem: impl FnOnce() -> String) -> Result<(), Self> {
        if holds {
            Ok(())
        } else {
            Err(Self::out_of_turn(problem()))
        }
    }
}
