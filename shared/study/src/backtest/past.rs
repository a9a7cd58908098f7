//! What a home has measured so far, and the forecasts that follow from it.

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_community::{Community, HomeSeries, ListedMember};
use wattcommons_forecast::{self as forecast, Forecast, HistoryGap, PastDay};
use wattcommons_model::{Day, Wh};

pub(super) struct HomePast {
    pub member: ListedMember,
    loads: Vec<PastDay>,
    generation: Vec<PastDay>,
    /// Whether the files have a load and a generation for the home at all.
    has: (bool, bool),
}

impl HomePast {
    /// Reads the days before `first`. One with a gap is left out.
    pub fn before(community: &Community, member: ListedMember, first: Date) -> Result<Self> {
        let mut past = Self {
            has: community.has_series(&member)?,
            member,
            loads: Vec::new(),
            generation: Vec::new(),
        };
        let earliest = first.saturating_sub((forecast::DAYS as i64).days());
        for date in earliest.series(1.day()).take_while(|date| *date < first) {
            let Ok(day) = community.day(date) else {
                continue;
            };
            if let Ok(series) = community.measured(&past.member, &day) {
                past.add(&day, &series, community.outdoor_c(date).ok().flatten());
            }
        }
        Ok(past)
    }

    /// Adds a day, and forgets the days that no forecast needs.
    pub fn add(&mut self, day: &Day, series: &HomeSeries, outdoor_c: Option<Vec<f64>>) {
        for (days, energy) in [
            (&mut self.loads, &series.load),
            (&mut self.generation, &series.generation),
        ] {
            let Some(energy) = energy else { continue };
            days.push(PastDay {
                day: day.clone(),
                energy: energy.iter().copied().map(Some).collect(),
                outdoor_c: outdoor_c.clone(),
            });
            days.drain(..days.len().saturating_sub(forecast::DAYS));
        }
    }

    /// Returns the forecast for a day, and what the history lacked. With no readings it is zero.
    pub fn forecast(
        &self,
        community: &Community,
        day: &Day,
        outdoor_c: Option<&[f64]>,
    ) -> (HomeSeries, Option<HistoryGap>) {
        let mut first_gap = None;
        let mut take = |made: Result<Forecast, HistoryGap>| {
            let (energy, gap) = match made {
                Ok(it) => (it.energy, it.gaps.first().copied()),
                Err(gap) => (vec![Wh(0); day.slots()], Some(gap)),
            };
            first_gap = first_gap.or(gap);
            energy
        };
        let series = HomeSeries {
            load: (self.has.0).then(|| {
                take(forecast::load(
                    &self.loads,
                    day,
                    outdoor_c,
                    community.holidays(),
                ))
            }),
            generation: (self.has.1).then(|| take(forecast::solar(&self.generation, day))),
        };
        (series, first_gap)
    }
}
