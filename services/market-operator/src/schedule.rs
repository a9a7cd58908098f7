//! Unattended operation: open tomorrow's market at a set local time, every day.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ToSpan};
use tracing::error;
use wattcommons_market::tendered;
use wattcommons_model::tender::TenderTerms;
use wattcommons_model::{HouseholdId, MarketTerms, Mechanism, Terms, TimeOfDay, Wh};
use wattcommons_protocol::{Fallback, Opening, PartyListing, PublicKey, SupplierId};
use wattcommons_runtime::blocking;

use crate::Operator;

/// How often the schedule's `DayInputs` is read again.
const POLL: SignedDuration = SignedDuration::from_mins(1);
/// A market that opens late still gets this long, unless its own day begins first.
const SHORTEST_MARKET: SignedDuration = SignedDuration::from_mins(30);
/// Days that passed in an outage are opened up to this far back, so that they can be billed.
const CATCH_UP_DAYS: i64 = 31;

pub struct Schedule {
    pub zone: TimeZone,
    pub opens: TimeOfDay,
    /// The local time at which the market closes, later on the day on which it opens.
    pub closes: TimeOfDay,
    pub seed: u64,
}

/// A feed whose values a day is waiting for.
pub struct AwaitedFeed {
    pub date: Date,
    /// A sentence for the log, which names the feed, the cause and the end of the wait.
    pub problem: String,
}

/// The inputs that are needed to open a day, which come from the community's files. Each call reads
/// the files as they are now.
pub trait DayInputs: Sync {
    fn terms(&self, date: Date) -> Result<Terms>;
    fn outdoor_c(&self, date: Date) -> Result<Option<Vec<f64>>>;
    /// Returns each slot's global horizontal irradiance in W/m², if the files have it.
    fn irradiance(&self, _: Date) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }
    /// Takes the ids of all homes that settlement has recorded, which the terms may name too.
    fn learn_homes(&self, _homes: Vec<HouseholdId>) {}

    /// Returns the manager's list of members. It is only a request: the real members are those that
    /// settlement records from it.
    fn members(&self) -> Result<BTreeMap<HouseholdId, PartyListing>>;
    fn forecast(&self, id: &HouseholdId, date: Date) -> Option<Vec<Wh>>;

    /// Fetches the feeds' values for the days that are due, and returns the feeds that are still
    /// awaited. `closes` is the local time at which a market closes.
    fn fetch(&self, _due: &[Date], _closes: TimeOfDay) -> Result<Vec<AwaitedFeed>> {
        Ok(Vec::new())
    }

    /// Returns the fallbacks that stand in for feeds on a date. Call [`Self::terms`] first.
    fn fallbacks(&self, _date: Date) -> Result<Vec<Fallback>> {
        Ok(Vec::new())
    }

    fn suppliers(&self) -> Result<BTreeMap<SupplierId, PublicKey>> {
        Ok(BTreeMap::new())
    }

    /// Returns the terms of a tender for these homes' demand, if the community holds tenders.
    fn tender(&self, _date: Date, _homes: &[HouseholdId]) -> Result<Option<TenderTerms>> {
        Ok(None)
    }
}

/// Refuses terms that a live market must not open on: a mechanism with prices needs a stated cap.
pub fn require_price_cap(terms: &Terms) -> Result<()> {
    let MarketTerms {
        mechanism,
        price_cap,
        ..
    } = terms.market;
    ensure!(
        mechanism == Mechanism::BestResponse || price_cap.is_some(),
        "a live \"{mechanism}\" market needs `price_cap` in [market]: the default follows the baselines, which one home could inflate"
    );
    Ok(())
}

impl Operator {
    /// Opens and negotiates each day as it falls due, until an error that needs a restart. A file
    /// that is missing or wrong is logged and tried again.
    pub async fn run_daily(&mut self, schedule: &Schedule, source: &dyn DayInputs) -> Result<()> {
        let forecast = |id: &HouseholdId, date| source.forecast(id, date);
        let mut complaints = Vec::new();
        loop {
            if self.unfinished().is_some() {
                self.negotiate(&forecast).await?;
            }
            self.record_service_keys().await?;
            let mut problems = Vec::new();
            let listed = match blocking(|| anyhow::Ok((source.members()?, source.suppliers()?))) {
                Ok((members, suppliers)) => {
                    self.enrol_suppliers(&suppliers).await?;
                    Some(members)
                }
                Err(cause) => {
                    problems.push(format!(
                        "cannot read the members, so the present ones stand: {cause:#}"
                    ));
                    None
                }
            };
            let (now, mut opened) = (self.config.clock.now(), self.ledger.dates().keys().copied());
            let (first, latest) = (opened.clone().next(), opened.next_back());
            let due: Vec<Date> = schedule
                .due(now, first)
                .filter(|date| !self.has_opened(*date))
                .collect();
            let next = latest
                .unwrap_or(schedule.zone.to_datetime(now).date())
                .saturating_add(1.day());
            problems.extend(self.follow_members(listed, next, !due.is_empty()).await?);
            let awaited =
                blocking(|| source.fetch(&due, schedule.closes)).unwrap_or_else(|cause| {
                    problems.push(format!("cannot fetch the feeds: {cause:#}"));
                    Vec::new()
                });
            self.gauges.late_feeds.set(awaited.len() as f64);
            let due: Vec<Date> = (due.into_iter())
                .filter(|date| awaited.iter().all(|it| it.date != *date))
                .collect();
            problems.extend(awaited.into_iter().map(|it| it.problem));
            for &date in &due {
                let opening = blocking(|| {
                    source.learn_homes(self.members.homes());
                    let mut opening = schedule.opening(date, self.config.clock.now(), source)?;
                    self.excuse_awaited(&mut opening.terms);
                    self.check_fit(&opening.terms.day)?;
                    tendered(opening.terms.clone(), self.market().trades(date))?;
                    anyhow::Ok((opening, source.fallbacks(date)?))
                });
                match opening {
                    Ok(_)
                        if self
                            .ledger
                            .roster()
                            .is_none_or(|roster| roster.members.is_empty()) =>
                    {
                        problems.push(format!("cannot open {date}: no home is enrolled"))
                    }
                    Ok((opening, fallbacks)) => {
                        self.tender_before(&opening, source).await?;
                        self.open_with(opening, fallbacks).await?;
                        self.negotiate(&forecast).await?;
                    }
                    Err(cause) => problems.push(format!("cannot open {date}: {cause:#}")),
                }
            }
            self.gauges
                .overdue_days
                .set(due.iter().filter(|date| !self.has_opened(**date)).count() as f64);
            problems
                .iter()
                .filter(|problem| !complaints.contains(*problem))
                .for_each(|problem| error!("{problem}"));
            complaints = problems;
            self.hand_over().await?;
            let pause = self.config.clock.until(self.config.clock.now() + POLL);
            self.run_trades_for(pause).await?;
        }
    }
}

impl Schedule {
    /// Builds a day's opening from the source. Missing weather delays the opening only until the
    /// market's closing time, since bills need no weather.
    fn opening(&self, date: Date, now: Timestamp, source: &dyn DayInputs) -> Result<Opening> {
        let terms = source.terms(date)?;
        let outdoor_c = match source.outdoor_c(date) {
            Err(cause) if now >= self.closing_time(date) => {
                error!("{date} opens without its weather: {cause:#}");
                None
            }
            read => read?,
        };
        // Homes have forecasts of their own to fall back on, so the day never waits for irradiance.
        let irradiance = terms.sharing().and_then(|_| {
            source.irradiance(date).unwrap_or_else(|cause| {
                error!("{date} opens without its irradiance: {cause:#}");
                None
            })
        });
        let hundredths = |celsius: f64| (celsius * 100.0).round() as i32;
        Ok(Opening {
            terms,
            seed: self.seed,
            deadline: Some(self.deadline(date, now)),
            weather: outdoor_c.map(|slots| slots.into_iter().map(hundredths).collect()),
            month_peak_w: None,
            irradiance: irradiance.map(|slots| slots.iter().map(|it| it.round() as u16).collect()),
        })
    }

    fn closing_time(&self, date: Date) -> Timestamp {
        self.instant(date.saturating_sub(1.day()), self.closes)
    }

    /// The days whose market should have opened by now. A new community starts with tomorrow.
    fn due(&self, now: Timestamp, first: Option<Date>) -> impl Iterator<Item = Date> + use<> {
        let today = self.zone.to_datetime(now).date();
        let tomorrow = today.saturating_add(1.day());
        let last = if now >= self.instant(today, self.opens) {
            tomorrow
        } else {
            today
        };
        let first = first
            .unwrap_or(tomorrow)
            .max(today.saturating_sub(CATCH_UP_DAYS.days()));
        first.series(1.day()).take_while(move |date| *date <= last)
    }

    /// Returns the deadline of a day's market, which is never later than the start of the day
    /// itself. A day that has begun thus closes at once, with forecasts, because no home can plan
    /// hours that are past.
    fn deadline(&self, date: Date, now: Timestamp) -> Timestamp {
        let agreed = self.closing_time(date);
        let midnight = date
            .to_zoned_datetime(self.zone.clone())
            .map_or(now, |start| start.timestamp());
        agreed.max(now + SHORTEST_MARKET).min(midnight)
    }

    fn instant(&self, date: Date, clock: TimeOfDay) -> Timestamp {
        let local = date
            .at(0, 0, 0, 0)
            .saturating_add(SignedDuration::from_mins(clock.minutes().into()));
        self.zone.to_timestamp(local).unwrap_or(Timestamp::MAX)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    fn schedule() -> Schedule {
        Schedule {
            zone: TimeZone::get("Europe/Vienna").unwrap(),
            opens: "14:00".parse().unwrap(),
            closes: "18:00".parse().unwrap(),
            seed: 0,
        }
    }

    fn at(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    #[test]
    fn tomorrow_opens_at_the_local_time_and_missed_days_are_caught_up() {
        let due = |now, first| {
            schedule()
                .due(at(now), first)
                .map(Date::day)
                .collect::<Vec<_>>()
        };
        assert_eq!(due("2026-03-29T11:59:00Z", None), [0; 0]);
        assert_eq!(due("2026-03-29T12:00:00Z", None), [30]);
        assert_eq!(
            due("2026-03-29T08:00:00Z", Some(date(2026, 3, 27))),
            [27, 28, 29]
        );
    }

    #[test]
    fn a_late_market_gets_some_time_but_none_of_its_own_day() {
        let deadline = |now| schedule().deadline(date(2026, 6, 2), at(now));
        assert_eq!(deadline("2026-06-01T12:00:00Z"), at("2026-06-01T16:00:00Z"));
        assert_eq!(deadline("2026-06-01T20:00:00Z"), at("2026-06-01T20:30:00Z"));
        assert_eq!(deadline("2026-06-02T07:00:00Z"), at("2026-06-01T22:00:00Z"));
    }
}
