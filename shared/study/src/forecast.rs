//! The study `forecast`: forecasts each day of a community's meter files from the days before it, and
//! measures the error against that of a seven-day mean.

mod sheet;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_community::Community;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_forecast::{
    DAYS, Forecast, ForecastError, HistoryGap, LEAST_DAYS, PastDay, load, seven_day_mean, solar,
};
use wattcommons_model::{HouseholdId, Wh, add_load};

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct ForecastRequest {
    pub file: PathBuf,
    pub lead_days: u8,
}

#[derive(Serialize)]
pub struct ForecastStudy {
    community: String,
    lead_days: u8,
    /// Whether any load was forecast with its day's temperature.
    has_temperature: bool,
    load: Option<Accuracy>,
    generation: Option<Accuracy>,
}

/// The errors of one kind of forecast.
#[derive(Serialize)]
struct Accuracy {
    /// The error of the homes' sum.
    total: Errors,
    days: Vec<DayErrors>,
    households: Vec<HomeErrors>,
}

#[derive(Serialize)]
struct DayErrors {
    date: Date,
    homes: usize,
    #[serde(flatten)]
    errors: Errors,
}

#[derive(Serialize)]
struct HomeErrors {
    id: HouseholdId,
    days: usize,
    #[serde(flatten)]
    errors: Errors,
}

#[derive(Serialize)]
struct Errors {
    metered_kwh: f64,
    /// The slots' absolute errors, as a share of their absolute energy.
    error: Option<f64>,
    mean_error: Option<f64>,
    /// The forecast's error over the seven-day mean's.
    ratio: Option<f64>,
}

/// A day's readings beside the model's forecast and the seven-day mean.
struct ScoredDay {
    homes: usize,
    read: Vec<Wh>,
    forecasts: [Vec<Wh>; 2],
}

/// The scores of the homes that have been added so far.
#[derive(Default)]
struct Scores {
    days: BTreeMap<Date, ScoredDay>,
    households: Vec<HomeErrors>,
}

impl ForecastRequest {
    pub fn run(&self, progress: &Progress) -> Result<ForecastStudy> {
        let community = Community::load(&self.file)?;
        let members = community.members()?;
        let (mut loads, mut generation) = (Scores::default(), Scores::default());
        let mut has_temperature = false;
        for (member, number) in members.iter().zip(1..) {
            progress.say(format!("Home {number} of {}", members.len()));
            let recorded = community.recorded(member)?;
            has_temperature |= recorded.load.iter().any(|it| it.outdoor_c.is_some());
            let days = self.score(&recorded.load, |past, it| {
                load(past, &it.day, it.outdoor_c.as_deref(), community.holidays())
            });
            loads.add(&member.id, days);
            let days = self.score(&recorded.generation, |past, it| solar(past, &it.day));
            generation.add(&member.id, days);
        }
        if loads.days.is_empty() && generation.days.is_empty() {
            return Err(bad_input(format_args!(
                "{}: no home has a whole day of readings after {LEAST_DAYS} earlier ones: give `history` meter files of at least {} days",
                self.file.display(),
                LEAST_DAYS + usize::from(self.lead_days)
            )));
        }
        Ok(ForecastStudy {
            community: community.name().to_owned(),
            lead_days: self.lead_days,
            has_temperature,
            load: loads.accuracy(),
            generation: generation.accuracy(),
        })
    }

    /// Forecasts each whole day that has enough days before it, from those alone.
    fn score(
        &self,
        days: &[PastDay],
        model: impl Fn(&[PastDay], &PastDay) -> Result<Forecast, HistoryGap>,
    ) -> Vec<(Date, ScoredDay)> {
        let score = |it: &PastDay| {
            let latest = it
                .day
                .date()
                .saturating_sub(i64::from(self.lead_days).days());
            let known = days.partition_point(|past| past.day.date() <= latest);
            let past =
                Some(&days[known.saturating_sub(DAYS)..known]).filter(|_| known >= LEAST_DAYS)?;
            let scored = ScoredDay {
                homes: 1,
                read: it.energy.iter().copied().collect::<Option<_>>()?,
                forecasts: [
                    model(past, it).ok()?.energy,
                    seven_day_mean(past, &it.day).ok()?.energy,
                ],
            };
            Some((it.day.date(), scored))
        };
        days.iter().filter_map(score).collect()
    }
}

impl Scores {
    fn add(&mut self, id: &HouseholdId, days: Vec<(Date, ScoredDay)>) {
        self.households
            .extend((!days.is_empty()).then(|| HomeErrors {
                id: id.clone(),
                days: days.len(),
                errors: Errors::of(days.iter().map(|(_, day)| day)),
            }));
        for (date, day) in days {
            let Some(total) = self.days.get_mut(&date) else {
                self.days.insert(date, day);
                continue;
            };
            total.homes += 1;
            add_load(&mut total.read, &day.read);
            for (sum, forecast) in total.forecasts.iter_mut().zip(&day.forecasts) {
                add_load(sum, forecast);
            }
        }
    }

    fn accuracy(self) -> Option<Accuracy> {
        let day = |(date, day): (&Date, &ScoredDay)| DayErrors {
            date: *date,
            homes: day.homes,
            errors: Errors::of([day].into_iter()),
        };
        (!self.days.is_empty()).then(|| Accuracy {
            total: Errors::of(self.days.values()),
            days: self.days.iter().map(day).collect(),
            households: self.households,
        })
    }
}

impl Errors {
    fn of<'a>(days: impl Iterator<Item = &'a ScoredDay> + Clone) -> Self {
        let [model, mean] = [0, 1].map(|which| {
            let slots = |day: &'a ScoredDay| {
                day.forecasts[which]
                    .iter()
                    .copied()
                    .zip(day.read.iter().copied())
            };
            ForecastError::of(days.clone().flat_map(slots))
        });
        Self {
            metered_kwh: days.flat_map(|day| &day.read).copied().sum::<Wh>().kwh(),
            error: model.share(),
            mean_error: mean.share(),
            ratio: (mean.error_kwh > 0.0).then(|| model.error_kwh / mean.error_kwh),
        }
    }
}
