//! Settlement's two journals: its copy of the market's, and its own of readings and bills.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use wattcommons_journal::export::{self, Lines};
use wattcommons_journal::{Journal, Store, StoreError};
use wattcommons_market::{Breach, Market, Roster, TRADING_DAYS};
use wattcommons_model::Day;
use wattcommons_protocol::{Keyring, MarketEvent, Metered, SettlementEvent, Signer};
use wattcommons_runtime::WallClock;

use crate::{DayBook, DayReport, Readings, Refused};

#[derive(Clone)]
pub struct Books {
    pub market: Journal<MarketEvent>,
    pub own: Journal<SettlementEvent>,
    writing: Arc<Mutex<()>>,
}

/// Which days readings are for.
pub enum Dates {
    /// Each must be closed.
    These(Vec<Date>),
    /// Every closed day that the files touch.
    Covered,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Taken {
    pub days: Vec<DayReport>,
    /// How many days got new readings.
    pub changed: usize,
    /// What was left out or ignored, for a person.
    pub notes: Vec<String>,
}

impl Books {
    pub fn new(store: Store) -> Self {
        Self {
            market: Journal::new(store.clone()),
            own: Journal::new(store),
            writing: Arc::default(),
        }
    }

    pub fn export(&self) -> Result<Lines<'static>, StoreError> {
        export::lines(self.market.clone(), self.own.clone())
    }

    /// The days that the copy holds to their close, in order.
    pub fn closed_dates(&self) -> Result<Vec<Date>> {
        let mut dates = self.market.dates()?;
        // Only the day that was written last can be open.
        if let Some(&(_, last)) = dates.iter().max_by_key(|(_, last)| *last)
            && !matches!(self.market.record(last)?.event, MarketEvent::Closed(_))
        {
            dates.retain(|(_, number)| *number != last);
        }
        Ok(dates.into_iter().map(|(date, _)| date).collect())
    }

    /// The community's time zone, in which meter files' local times are read.
    pub fn zone(&self) -> Result<TimeZone> {
        Ok(Day::zone_named(self.latest_day()?.time_zone())?)
    }

    /// A closed day with its readings so far, or the breach that spoils it.
    pub fn day(&self, date: Date) -> Result<Result<DayBook, Breach>> {
        Ok(self.day_and_roster(date)?.map(|(book, _)| book))
    }

    /// Appends what is new in the readings, and the bills that follow. It writes all days or none.
    pub fn take(
        &self,
        readings: &Readings,
        dates: Dates,
        signer: &Signer,
        clock: WallClock,
    ) -> Result<Taken> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let latest = self.replay(None, u64::MAX)?.roster().cloned();
        let (mut taken, mut head, mut records, mut matched) =
            (Taken::default(), self.own.head()?, Vec::new(), false);
        for date in self.resolve(dates, readings)? {
            let (mut book, roster) = self.day_and_roster(date)?.map_err(|breach| {
                anyhow!("{date} cannot be billed, because {breach}. Run `wattcommons audit`")
            })?;
            let (day, latest) = (&book.plan.terms.day, latest.as_ref().unwrap_or(&roster));
            let offered = readings.offered(day, &roster, latest, &mut taken.notes)?;
            matched |= !offered.is_empty();
            if offered.is_empty() {
                taken.notes.push(format!(
                    "{date}: the files hold no member's readings for this day"
                ));
            }
            let (mut events, mut stale) = (Vec::new(), 0);
            for (id, offered) in offered {
                let news = book.readings.news(&id, &offered.slots);
                stale += news.stale;
                if let Some(changes) = news.changes {
                    book.readings.apply(&id, &changes);
                    events.push(SettlementEvent::Metered(Metered::new(
                        id,
                        &changes,
                        offered.sources.into_iter().collect(),
                    )));
                }
            }
            if stale > 0 {
                taken.notes.push(format!("{date}: later or better readings stand in place of {stale} of these, which were ignored. To go back to them, use --accept"));
            }
            taken.changed += usize::from(!events.is_empty());
            if let Some(settled) = book
                .due()
                .map_err(|cause| Refused(format!("{date}: {cause}")))?
            {
                book.issued = Some(settled.clone());
                events.push(SettlementEvent::Settled(settled));
            }
            records.extend(
                events
                    .into_iter()
                    .map(|event| head.extend(clock.now(), Some(date), event, signer)),
            );
            taken.days.push(DayReport::of(&book)?);
        }
        if !matched {
            taken.notes.push(
                "Check the dates, the time zone and the ids with `wattcommons meters`".into(),
            );
            return Err(Refused(taken.notes.join(". ")).into());
        }
        check_signer(latest.as_ref(), signer)?;
        self.own.append(&records)?;
        Ok(taken)
    }

    /// Issues the day's bills anew if a trade has made deals since the last, and gives their revision.
    pub fn correct(&self, date: Date, signer: &Signer, clock: WallClock) -> Result<Option<u32>> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        if self.own.first_of(date)?.is_none() {
            return Ok(None);
        }
        let book = self.day(date)?.ok().filter(DayBook::awaits_correction);
        let Some(settled) = book.map(|book| book.due()).transpose()?.flatten() else {
            return Ok(None);
        };
        check_signer(self.replay(None, u64::MAX)?.roster(), signer)?;
        let (revision, event) = (settled.revision, SettlementEvent::Settled(settled));
        let record = self
            .own
            .head()?
            .extend(clock.now(), Some(date), event, signer);
        self.own.append(&[record])?;
        Ok(Some(revision))
    }

    /// The slots of the latest closed day.
    pub(crate) fn latest_day(&self) -> Result<Day> {
        let latest = self.closed_dates()?.pop();
        self.calendar(latest.ok_or_else(|| {
            Refused("no day has been negotiated yet, so there is nothing to settle".into())
        })?)
    }

    pub(crate) fn replay(&self, date: Option<Date>, last: u64) -> Result<Market, StoreError> {
        self.replay_with(&[None, date], &[], last)
    }

    pub(crate) fn replay_with(
        &self,
        days: &[Option<Date>],
        trades: &[Date],
        last: u64,
    ) -> Result<Market, StoreError> {
        Market::replay(
            self.market.read_with_trades(days, trades)?,
            last,
            |breach| self.market.store().damaged(breach),
        )
    }

    fn calendar(&self, date: Date) -> Result<Day> {
        match &self
            .market
            .first_of(date)?
            .context("the day is not in the journal")?
            .event
        {
            MarketEvent::Opened(opening) => Ok(opening
                .terms
                .day
                .check()
                .map(|()| opening.terms.day.clone())?),
            _ => Err(anyhow!("{date} was never opened. Run `wattcommons audit`")),
        }
    }

    fn resolve(&self, dates: Dates, readings: &Readings) -> Result<Vec<Date>> {
        let Dates::These(dates) = dates else {
            let touched = |date: &Date| {
                self.calendar(*date)
                    .is_ok_and(|day| readings.sources.iter().any(|source| source.touches(&day)))
            };
            let dates: Vec<Date> = self.closed_dates()?.into_iter().filter(touched).collect();
            return if dates.is_empty() {
                Err(Refused("the readings are for no day that has been negotiated".into()).into())
            } else {
                Ok(dates)
            };
        };
        Ok(dates)
    }

    fn day_and_roster(&self, date: Date) -> Result<Result<(DayBook, Roster), Breach>> {
        let mut day = self.unread_day(date)?;
        if let Ok((book, _)) = &mut day {
            let latest = self.replay(None, u64::MAX)?;
            self.read_own(book, latest.roster().map(|it| &it.settlement), 0)?;
        }
        Ok(day)
    }

    /// A closed day with its trades and its members, but no readings.
    pub(crate) fn unread_day(&self, date: Date) -> Result<Result<(DayBook, Roster), Breach>> {
        let dates = self.market.dates()?;
        let Some((_, last)) = dates.iter().find(|(known, _)| *known == date) else {
            let held = dates.first().zip(dates.last()).map_or_else(
                || "no day".to_owned(),
                |((first, _), (last, _))| format!("days from {first} to {last}"),
            );
            return Err(Refused(format!(
                "{date} has not been negotiated: the journal holds {held}. Run that day first"
            ))
            .into());
        };
        let end = self.end_of(date, *last, &dates)?;
        let market = self.replay_with(&[None, Some(date)], &[date], end)?;
        let (trades, void_trades) = (
            market.trades(date).to_vec(),
            market.trade_breaches(date).to_vec(),
        );
        // Members may have changed between the day's close and its last trade.
        let roster = if end == *last {
            market.roster().cloned()
        } else {
            self.replay(None, *last)?.roster().cloned()
        };
        let game = match market
            .into_game()
            .context("the day is not in the journal")?
        {
            Ok(game) => game,
            Err(breach) => return Ok(Err(breach)),
        };
        let mut book = DayBook::of(&game).ok_or_else(|| Refused(format!("the market for {date} has not closed. Let it finish, or run that day again to resume it")))?;
        trades.into_iter().for_each(|traded| book.add_trade(traded));
        book.void_trades = void_trades;
        let roster = roster.context("the community is not founded")?;
        Ok(Ok((book, roster)))
    }

    /// The last record that counts for a day whose own end at `last`. As in a fold of the whole
    /// journal, a trade does not count once later days have taken the date's place as trading days.
    fn end_of(&self, date: Date, last: u64, days: &[(Date, u64)]) -> Result<u64, StoreError> {
        let traded = self.market.trade_dates()?.into_iter();
        let traded = traded.filter(|(of, end)| *of == date && *end > last);
        let Some(end) = traded.map(|(_, end)| end).next() else {
            return Ok(last);
        };
        let mut later: Vec<_> = days.iter().filter(|(_, end)| *end > last).collect();
        later.sort_unstable_by_key(|(_, end)| *end);
        let successor = later.get(TRADING_DAYS - 1);
        let opened = successor.map(|(date, _)| self.market.first_of(*date));
        Ok(opened
            .transpose()?
            .flatten()
            .map_or(end, |it| end.min(it.number)))
    }

    /// Folds in the day's settlement records that follow number `after`, and gives the last one's number.
    pub(crate) fn read_own(
        &self,
        book: &mut DayBook,
        keys: Option<&Keyring>,
        after: u64,
    ) -> Result<u64> {
        let mut last = after;
        for batch in self.own.read(&[Some(book.date())])? {
            for record in batch?.iter().filter(|record| record.number > after) {
                last = record.number;
                let signed = keys
                    .iter()
                    .flat_map(|keys| keys.all().rev())
                    .any(|key| record.is_by(key));
                let applied = if signed {
                    book.apply(&record.event)
                } else {
                    Err("was changed, or was not signed by settlement".into())
                };
                applied.map_err(|problem| {
                    self.own
                        .store()
                        .damaged(format!("settlement record {} {problem}", record.number))
                })?;
            }
        }
        Ok(last)
    }
}

fn check_signer(roster: Option<&Roster>, signer: &Signer) -> Result<()> {
    ensure!(
        roster.is_some_and(|roster| roster.settlement.key == *signer.public()),
        "the journal does not name {} as settlement's key: use the community's own keys folder, or wait for the operator to record a new key",
        signer.public()
    );
    Ok(())
}
