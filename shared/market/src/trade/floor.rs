//! The trades of each date. They are folded apart from the days' games, so that a breach in a trade
//! does not void a day's game, and the two can interleave.

use std::collections::{BTreeMap, VecDeque};

use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_model::Invalid;
use wattcommons_protocol::{MarketRecord, TradeEvent, TradeOpening, TradeRequest, TradeTerms};

use super::{Ground, Plan, Trade, Traded, fold};
use crate::{Breach, Fault, Game, Roster};

/// Homes trade on this many of the days that were opened last: today and tomorrow.
pub const TRADING_DAYS: usize = 2;

#[derive(Default)]
pub(crate) struct Floors {
    /// The trades of each trading day, and of each date that has trades and is not opened yet.
    dates: BTreeMap<Date, Floor>,
    /// The trading days, oldest first.
    days: VecDeque<Date>,
}

#[derive(Default)]
struct Floor {
    /// The day's plan, once its market has closed.
    plan: Option<Plan>,
    /// The number of trades that were opened on this date, including those that broke a rule.
    count: u32,
    closed: Vec<Traded>,
    breaches: Vec<Breach>,
    latest: Latest,
}

#[derive(Default)]
enum Latest {
    #[default]
    Closed,
    Open(Box<Trade>),
    /// The latest trade broke a rule. Its remaining records are skipped, because they build on the
    /// breach.
    Void,
}

/// The days and trades whose records must be folded to continue from a journal's end.
pub struct Recent {
    /// The days to fold, with the latest last. `None` stands for the records with no date, such as
    /// changes of membership.
    pub days: Vec<Option<Date>>,
    pub trades: Vec<Date>,
}

impl Recent {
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

impl Floors {
    pub fn day_opened(&mut self, date: Date) {
        self.days.push_back(date);
        if self.days.len() > TRADING_DAYS
            && let Some(past) = self.days.pop_front()
        {
            self.dates.remove(&past);
        }
        // A tender that is still open is dropped, because it had to close before its day opened.
        let floor = self.dates.entry(date).or_default();
        floor.latest = Latest::Closed;
    }

    pub fn day_closed(&mut self, game: &Game) {
        self.dates.entry(game.date()).or_default().plan = Some(Plan::of(game));
    }

    pub fn plan(&self, date: Date) -> Option<&Plan> {
        self.dates.get(&date)?.plan.as_ref()
    }

    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.dates.values().filter_map(|floor| floor.plan.as_ref())
    }

    pub fn closed(&self, date: Date) -> &[Traded] {
        self.dates.get(&date).map_or(&[], |floor| &floor.closed)
    }

    pub fn breaches(&self, date: Date) -> &[Breach] {
        self.dates.get(&date).map_or(&[], |floor| &floor.breaches)
    }

    pub fn note(&mut self, breach: &Breach) {
        if let Some(floor) = breach.date.and_then(|date| self.dates.get_mut(&date)) {
            floor.breaches.push(breach.clone());
        }
    }

    pub fn open(&self) -> Option<&Trade> {
        self.dates.values().find_map(|floor| match &floor.latest {
            Latest::Open(trade) => Some(&**trade),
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
        let fresh = Floor::default();
        let floor = self.dates.get(&date).unwrap_or(&fresh);
        let ground = floor.ground(date, is_opened, &terms, roster)?;
        fold::rules(&terms, deadline, now, &ground)?;
        Ok(TradeOpening {
            number: floor.count + 1,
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
    ) -> Result<(), Fault> {
        let date = record
            .date
            .ok_or_else(|| Fault::out_of_turn("belongs to a trade, but has no date"))?;
        let floor = self.dates.entry(date).or_default();
        let latest = std::mem::replace(&mut floor.latest, Latest::Void);
        floor.latest = match (event, latest) {
            (TradeEvent::Opened(opening), latest) => {
                floor.count += 1;
                Fault::unless(!matches!(latest, Latest::Open(_)), || {
                    "opens a trade while another of its date is open".into()
                })?;
                Fault::unless(opening.number == floor.count, || {
                    let (number, due) = (opening.number, floor.count);
                    format!("opens trade {number} of {date} when trade {due} is next")
                })?;
                let ground = floor.ground(date, is_opened, &opening.terms, roster);
                let trade = ground.and_then(|ground| Trade::open(record, opening, &ground));
                Latest::Open(Box::new(trade.map_err(|invalid| {
                    Fault::out_of_turn(format!("opens a trade whose {invalid}"))
                })?))
            }
            (_, Latest::Void) => Latest::Void,
            (_, Latest::Closed) => {
                return Err(Fault::out_of_turn("belongs to a trade that is not open"));
            }
            (TradeEvent::Closed(closing), Latest::Open(trade)) => {
                let traded = trade.finish(closing, record, floor.plan.as_mut())?;
                floor.closed.push(traded);
                Latest::Closed
            }
            (TradeEvent::Solved(solution), Latest::Open(mut trade)) => {
                trade.take(solution, floor.plan.as_ref())?;
                Latest::Open(trade)
            }
            (_, Latest::Open(mut trade)) => {
                trade.hear(event, roster, floor.plan.as_ref())?;
                Latest::Open(trade)
            }
        };
        Ok(())
    }
}

impl Floor {
    fn ground<'a>(
        &'a self,
        date: Date,
        is_opened: bool,
        terms: &TradeTerms,
        roster: &'a Roster,
    ) -> Result<Ground<'a>, Invalid> {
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
            (_, plan) => {
                return Ok(Ground {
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
