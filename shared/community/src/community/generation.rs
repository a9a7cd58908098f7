//! A home's generation: from its rows, its panels under the day's irradiance, or its own past.

use jiff::civil::Date;
use wattcommons_forecast::{DAYS, Location, from_irradiance, middling_irradiance, solar};
use wattcommons_model::{Day, Wh};

use super::Community;
use crate::error::InputError;
use crate::forecasts::{HomeMeters, check_size};
use crate::history::{past_days, summed};
use crate::household::{ListedMember, WrittenHousehold};
use crate::known::{ForecastLack, LiveInputs};

/// The lowest daily generation that is accepted. It is below zero because an idle inverter draws a
/// little on a dark day.
const LEAST_DAILY_GENERATION_KWH: f64 = -0.5;
/// A sensor reads a little below zero at night, and no slot's mean is above the upper end.
const IRRADIANCE: std::ops::RangeInclusive<f64> = -20.0..=1_500.0;
/// Twilight gives less than this many W/m².
const DAYLIGHT: f64 = 100.0;
/// A day whose irradiance is below this share of a middling day's is in another unit.
const DULLEST: f64 = 0.01;

impl Community {
    /// Each slot's global horizontal irradiance in W/m², if the file has `irradiance`.
    pub fn irradiance(&self, date: Date) -> Result<Option<Vec<f64>>, InputError> {
        let (day, series) = (self.day(date)?, self.forecasts.irradiance.as_ref());
        let convert = |watts: f64| IRRADIANCE.contains(&watts).then_some(watts.max(0.0));
        let range = || format!("from 0 to {} W/m²", IRRADIANCE.end());
        series
            .map(|it| it.converted(&day, &self.series_files, convert, range))
            .transpose()
    }

    /// Returns a home's generation in each slot, or `None` if it has neither rows nor panels.
    pub(super) fn generation(
        &self,
        (member, household): (&ListedMember, Option<&WrittenHousehold>),
        day: &Day,
        known: LiveInputs<'_>,
    ) -> Result<Option<Vec<Wh>>, InputError> {
        let forecasts = &self.forecasts;
        let meters = HomeMeters::find(forecasts.generation.as_ref(), member, &self.calendar)?;
        if let Some(meters) = meters.as_ref().filter(|_| !forecasts.generation_is_history) {
            let check = |energy: &[Wh]| check_sign(energy.iter(), day);
            return meters.rows(day, &self.calendar, check).map(Some);
        }
        let mut plain = None;
        if let Some(household) = household.filter(|it| !it.panels.is_empty()) {
            let (key, at) = (household.place.key("panels"), self.location_of(household)?);
            let generation = |sun: &[f64]| from_irradiance(&household.panels, at, day, sun);
            match self.sunshine(at, day, known.irradiance) {
                Ok(irradiance) => return Ok(Some(generation(&irradiance))),
                Err(cause) => {
                    let instead = if meters.is_some() {
                        "`generation_history`"
                    } else {
                        "a day of middling sunshine"
                    };
                    let warning = key.fault(format_args!(
                        "are forecast from {instead} on {}: {cause}",
                        day.date()
                    ));
                    forecasts.warn(member, ForecastLack::Irradiance, warning, known);
                    plain = Some(generation(&middling_irradiance(at, day)));
                }
            }
        }
        let Some(meters) = meters else {
            return Ok(plain);
        };
        let past = past_days(
            &meters.intervals,
            day.slot_start(0).as_second(),
            DAYS,
            &self.calendar,
        );
        for it in &past {
            let checked = check_size(it.energy.iter().copied(), &it.day);
            let checked = checked.and_then(|()| check_sign(it.energy.iter().flatten(), &it.day));
            checked.map_err(|problem| meters.fault(problem))?;
        }
        let (energy, gaps) = match solar(&past, day) {
            Ok(forecast) => (forecast.energy, forecast.gaps),
            Err(gap) => (plain.unwrap_or_else(|| vec![Wh(0); day.slots()]), vec![gap]),
        };
        for gap in gaps {
            forecasts.warn(member, ForecastLack::History(gap), meters.fault(gap), known);
        }
        Ok(Some(energy))
    }

    /// Returns what a home generated on a past day, if its rows or that day's irradiance tell.
    pub(super) fn past_generation(
        &self,
        (member, household): (&ListedMember, Option<&WrittenHousehold>),
        day: &Day,
        known: LiveInputs<'_>,
    ) -> Option<Vec<Wh>> {
        let meters = HomeMeters::find(self.forecasts.generation.as_ref(), member, &self.calendar);
        let rows = meters
            .ok()?
            .and_then(|it| summed(&it.intervals, day).into_iter().collect());
        rows.or_else(|| {
            let (panels, at) = (&household?.panels, self.forecasts.location?);
            let announced = known.agent.and_then(|it| it.irradiance(day.date()));
            let irradiance = self.sunshine(at, day, announced.as_deref()).ok()?;
            (!panels.is_empty()).then(|| from_irradiance(panels, at, day, &irradiance))
        })
    }

    fn location_of(&self, household: &WrittenHousehold) -> Result<Location, InputError> {
        self.forecasts.location.ok_or_else(|| {
            household.place.key("panels").fault(
                "need the sun's position: add `location = { latitude = 48.2, longitude = 16.4 }` to the top of the community file",
            )
        })
    }

    /// Returns the file's irradiance, or else the announced one, provided that it fits the sun at this place.
    fn sunshine(
        &self,
        at: Location,
        day: &Day,
        announced: Option<&[f64]>,
    ) -> Result<Vec<f64>, String> {
        let announced = announced
            .filter(|it| it.len() == day.slots())
            .map(<[f64]>::to_vec);
        let irradiance = match (self.irradiance(day.date()), announced) {
            (Ok(Some(irradiance)), _) | (_, Some(irradiance)) => irradiance,
            (Err(cause), None) => return Err(cause.to_string()),
            (Ok(None), None) => {
                return Err("the file has no `irradiance`, and the operator sent none".into());
            }
        };
        let middling = middling_irradiance(at, day);
        // An hour's value may hold over shorter slots, of which the first are still dark.
        let hour = (1.0 / day.slot_hours()).ceil() as usize;
        let is_night = |slot: usize| {
            let near = slot.saturating_sub(hour)..day.slots().min(slot + hour + 1);
            middling[near].iter().all(|watts| *watts == 0.0)
        };
        if let Some(slot) = (0..day.slots()).find(|it| irradiance[*it] > DAYLIGHT && is_night(*it))
        {
            return Err(format!(
                "the irradiance is {} W/m² at {}, which is night there: check `location` and the series' time zone",
                irradiance[slot],
                day.stamp(slot)
            ));
        }
        if irradiance.iter().sum::<f64>() < DULLEST * middling.iter().sum::<f64>() {
            return Err("the irradiance is too low for any daylight: give it in W/m²".into());
        }
        Ok(irradiance)
    }
}

/// Refuses a negative day, because subtracting it would add to the load.
fn check_sign<'a>(energy: impl Iterator<Item = &'a Wh>, day: &Day) -> Result<(), String> {
    match energy.map(|energy| energy.kwh()).sum() {
        ..LEAST_DAILY_GENERATION_KWH => Err(format!(
            "is negative over {}: give what the panels produce as positive values",
            day.date()
        )),
        _ => Ok(()),
    }
}
