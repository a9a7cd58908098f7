//! The trades of each date. They are folded apart from the days' games, so that a breach in a trade
//! does not void a day's game, and the two can interleave.

use std::collections::{BTreeMap, VecDeque};

use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_model::Invalid;
use wattcommons_protocol::{
    MarketRecord, PlanUpdate, Signed, TradeEvent, TradeOpening, TradeRequest, TradeTerms,
};

use super::{ClosedTrade, Trade, TradeContext, TradingPlan, fold};
use crate::{Breach, Game, Roster, RuleFault};

/// Homes trade on this many of the days that were opened last: today and tomorrow.
pub const TRADING_DAYS: usize = 2;

#[derive(Default)]
pub(crate) struct TradesByDate {
    /// The trades of each trading day, and of each date that has trades and is not opened yet.
    dates: BTreeMap<Date, DateTrades>,
    /// The trading days, oldest first.
    days: VecDeque<Date>,
}

#[derive(Default)]
struct DateTrades {
    /// The day's plan, once its market has closed.
    plan: Option<TradingPlan>,
    /// The number of trades that were opened on this date, including those that broke a rule.
    count: u32,
    closed: Vec<ClosedTrade>,
    breaches: Vec<Breach>,
    latest: LatestTrade,
}

#[derive(Default)]
enum LatestTrade {
    #[default]
    Closed,
    Open(Box<Trade>),
    /// The latest trade broke a rule. Its remaining records are skipped, because they build on the
    /// breach.
    Void,
}

/// The days and trades whose records must be folded to continue from a journal's end.
pub struct RecoveryDates {
    /// The days to fold, with the latest last. `None` stands for the records with no date, such as
    /// changes of membership.
    pub days: Vec<Option<Date>>,
    pub trades: Vec<Date>,
}

impl RecoveryDates {
    /// Chooses the days and trades to fold. `days` lists each date that has a day's records, and
    /// `trades` each date that has trades, both with the number of the date's last such record.
    pub fn of(days: &[(Date, u64)], trades: &[(Date, u64)]) -> Self {
        let mut days = days.to_vec();
        days.sort_unstable_by_key(|(_, last)| *last);
        let (past, trading) = days.split_at(days.len().saturating_sub(TRADING_DAYS));
        let trades = trades.iter().map(|(date, _)| *date);
        let trading = trading.iter().map(|(date, _)| Some(*date));
        Self {
            days: [None].into_iter().chain(trading).collect(),
            trades: trades
                .filter(|date| past.iter().all(|(past, _)| past != date))
                .collect(),
        }
    }
}

impl TradesByDate {
    pub fn day_opened(&mut self, date: Date) {
        self.days.push_back(date);
        if self.days.len() > TRADING_DAYS
            && let Some(past) = self.days.pop_front()
        {
            self.dates.remove(&past);
        }
        // A tender that is still open is dropped, because it had to close before its day opened.
        let trades_of_date = self.dates.entry(date).or_default();
        trades_of_date.latest = LatestTrade::Closed;
    }

    pub fn day_closed(&mut self, game: &Game) {
        self.dates.entry(game.date()).or_default().plan = Some(TradingPlan::of(game));
    }

    pub fn plan(&self, date: Date) -> Option<&TradingPlan> {
        self.dates.get(&date)?.plan.as_ref()
    }

    /// Folds in a home's change of plan, which the record gives this date.
    pub fn update(
        &mut self,
        date: Option<Date>,
        update: &Signed<PlanUpdate>,
        roster: &Roster,
    ) -> Result<(), RuleFault> {
        let plan = date.and_then(|date| self.dates.get_mut(&date)?.plan.as_mut());
        let plan = plan.ok_or_else(|| {
            RuleFault::out_of_turn("changes a plan of a day that takes no changes")
        })?;
        plan.check_update(update, roster)?;
        let latest = (update.slot, update.shift.clone());
        plan.updates.insert(update.household.clone(), latest);
        Ok(())
    }

    pub fn plans(&self) -> impl Iterator<Item = &TradingPlan> {
        self.dates
            .values()
            .filter_map(|trades_of_date| trades_of_date.plan.as_ref())
    }

    pub fn closed(&self, date: Date) -> &[ClosedTrade] {
        self.dates
            .get(&date)
            .map_or(&[], |trades_of_date| &trades_of_date.closed)
    }

    pub fn breaches(&self, date: Date) -> &[Breach] {
        self.dates
            .get(&date)
            .map_or(&[], |trades_of_date| &trades_of_date.breaches)
    }

    pub fn note(&mut self, breach: &Breach) {
        if let Some(trades_of_date) = breach.date.and_then(|date| self.dates.get_mut(&date)) {
            trades_of_date.breaches.push(breach.clone());
        }
    }

    pub fn open(&self) -> Option<&Trade> {
        self.dates
            .values()
            .find_map(|trades_of_date| match &trades_of_date.latest {
                LatestTrade::Open(trade) => Some(&**trade),
                _ => None,
            })
    }

    /// The opening that the request leads to, if the rules allow it.
    pub fn opening(
        &self,
        request: TradeRequest,
        is_opened: bool,
        roster: &Roster,
        now: Timestamp,
    ) -> Result<TradeOpening, Invalid> {
        let TradeRequest {
            date,
            terms,
            deadline,
        } = request;
        let fresh = DateTrades::default();
        let trades_of_date = self.dates.get(&date).unwrap_or(&fresh);
        let context = trades_of_date.context(date, is_opened, &terms, roster)?;
        fold::rules(&terms, deadline, now, &context)?;
        Ok(TradeOpening {
            number: trades_of_date.count + 1,
            terms,
            deadline,
        })
    }

    /// Folds in one record of a trade. A fault voids the trade that is open on the record's date,
    /// and nothing else.
    pub fn apply(
        &mut self,
        record: &MarketRecord,
        event: &TradeEvent,
        is_opened: bool,
        roster: &Roster,
    ) -> Result<(), RuleFault> {
        let date = record
            .date
            .ok_or_else(|| RuleFault::out_of_turn("belongs to a trade, but has no date"))?;
        let trades_of_date = self.dates.entry(date).or_default();
        let latest = std::mem::replace(&mut trades_of_date.latest, LatestTrade::Void);
        trades_of_date.latest = match (event, latest) {
            (TradeEvent::Opened(opening), latest) => {
                trades_of_date.count += 1;
                RuleFault::unless(!matches!(latest, LatestTrade::Open(_)), || {
                    "opens a trade while another of its date is open".into()
                })?;
                RuleFault::unless(opening.number == trades_of_date.count, || {
                    let (number, due) = (opening.number, trades_of_date.count);
                    format!("opens trade {number} of {date} when trade {due} is next")
                })?;
                let context = trades_of_date.context(date, is_opened, &opening.terms, roster);
                let trade = context.and_then(|context| Trade::open(record, opening, &context));
                LatestTrade::Open(Box::new(trade.map_err(|invalid| {
                    RuleFault::out_of_turn(format!("opens a trade whose {invalid}"))
                })?))
            }
            (_, LatestTrade::Void) => LatestTrade::Void,
            (_, LatestTrade::Closed) => {
                return Err(RuleFault::out_of_turn(
                    "belongs to a trade that is not open",
                ));
            }
            (TradeEvent::Closed(closing), LatestTrade::Open(trade)) => {
                let traded = trade.finish(closing, record, trades_of_date.plan.as_mut())?;
                trades_of_date.closed.push(traded);
                LatestTrade::Closed
            }
            (TradeEvent::Solved(solution), LatestTrade::Open(mut trade)) => {
                trade.take(solution, trades_of_date.plan.as_ref())?;
                LatestTrade::Open(trade)
            }
            (_, LatestTrade::Open(mut trade)) => {
                trade.hear(event, roster, trades_of_date.plan.as_ref())?;
                LatestTrade::Open(trade)
            }
        };
        Ok(())
    }
}

impl DateTrades {
    fn context<'a>(
        &'a self,
        date: Date,
        is_opened: bool,
        terms: &TradeTerms,
        roster: &'a Roster,
    ) -> Result<TradeContext<'a>, Invalid> {
        let kind = terms.kind();
        let problem = match (terms.window(), &self.plan) {
            (None, _) if is_opened => {
                format!("is {date}, whose market has opened: a {kind} must come before that")
            }
            (Some(_), None) if !is_opened => {
                format!("is {date}, which has not been negotiated: a {kind} needs the day's plan")
            }
            (Some(_), None) => format!(
                "is {date}, but a {kind} needs a day whose market has closed, and that is one of the {TRADING_DAYS} opened last"
            ),
            (_, Some(plan)) if plan.terms.sharing().is_some() => format!(
                "is {date}, on which each home pays its own supplier: a {kind} is paid from one bill for the whole community, so it cannot take a retail tariff"
            ),
            (_, plan) => {
                return Ok(TradeContext {
                    date,
                    roster,
                    plan: plan.as_ref(),
                    earlier: &self.closed,
                });
            }
        };
        Err(Invalid::new("date", problem))
    }
}
