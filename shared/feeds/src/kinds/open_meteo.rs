//! Open-Meteo's temperature and irradiance: its forecast for recent days, and its archive before.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use wattcommons_formats::Quantity;
use wattcommons_model::Invalid;

use super::{instant, json};
use crate::client::{Client, RateLimit};
use crate::error::FeedError;
use crate::feed::{FeedKind, KeyUse, Published, Source};
use crate::options::FeedOptions;
use crate::samples::{Measure, Sample};

pub(super) const KIND: FeedKind = FeedKind {
    name: "open-meteo",
    keys: &["latitude", "longitude", "variable"],
    terms: "Weather data by Open-Meteo.com, CC BY 4.0. Use without a key must be non-commercial.",
    key: KeyUse::Optional("apikey"),
    limit: RateLimit::each_minute(600),
    most_days: 31,
    read,
};

/// The archive lags by five days, so it is asked only for spans that ended a week ago.
const ARCHIVE_LAG: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Debug)]
struct OpenMeteo {
    latitude: f64,
    longitude: f64,
    measure: Measure,
}

#[derive(Deserialize)]
struct Weather {
    utc_offset_seconds: i32,
    minutely_15: Option<Columns>,
    minutely_15_units: Option<BTreeMap<String, String>>,
    hourly: Option<Columns>,
    hourly_units: Option<BTreeMap<String, String>>,
}

#[derive(Deserialize)]
struct Columns {
    time: Vec<Stamp>,
    temperature_2m: Option<Vec<Option<f64>>>,
    shortwave_radiation: Option<Vec<Option<f64>>>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Stamp {
    UnixSeconds(i64),
    /// A clock time at the reply's one offset, which stays the same across a clock change.
    Clock(DateTime),
}

#[derive(Deserialize)]
struct Refusal {
    reason: String,
}

fn read(options: &FeedOptions) -> Result<Arc<dyn Source>, Invalid> {
    let usual = match (options.quantity, options.series) {
        (Quantity::Temperature, _) => Some("temperature"),
        (Quantity::Price, _) | (_, "irradiance") => Some("irradiance"),
        _ => None,
    };
    Ok(Arc::new(OpenMeteo {
        latitude: options.degrees("latitude", 90.0)?,
        longitude: options.degrees("longitude", 180.0)?,
        measure: match options.choice("variable", &["irradiance", "temperature"], usual)? {
            "irradiance" => Measure::Irradiance,
            _ => Measure::Temperature,
        },
    }))
}

impl Source for OpenMeteo {
    fn label(&self) -> String {
        let name = match self.measure {
            Measure::Temperature => "temperature",
            _ => "irradiance",
        };
        format!("{name}_{}_{}", self.latitude, self.longitude)
    }

    fn measure(&self) -> Measure {
        self.measure.clone()
    }

    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError> {
        let (host, route, steps) = match span.end + ARCHIVE_LAG < client.transport.now() {
            true => ("archive-api", "archive", "hourly"),
            false => ("api", "forecast", "minutely_15"),
        };
        let paid = if client.key.is_some() {
            "customer-"
        } else {
            ""
        };
        // The last slot's radiation is stamped at the span's end, or up to an hour after it.
        let [first, last] = [span.start, span.end + SignedDuration::from_hours(1)]
            .map(|instant| TimeZone::UTC.to_datetime(instant).date());
        let (latitude, longitude, variable) = (self.latitude, self.longitude, self.variable());
        let path = format!(
            "/v1/{route}?latitude={latitude}&longitude={longitude}&{steps}={variable}&start_date={first}&end_date={last}&timezone=GMT&timeformat=unixtime"
        );
        let reply = client.get(&format!("https://{paid}{host}.open-meteo.com"), &path)?;
        if let Ok(Refusal { reason }) = json(&reply.body) {
            return Err(reply.refusal(&reason));
        }
        Ok(self.samples(json(reply.text()?)?)?.into())
    }
}

impl OpenMeteo {
    fn variable(&self) -> &'static str {
        match self.measure {
            Measure::Temperature => "temperature_2m",
            _ => "shortwave_radiation",
        }
    }

    fn samples(&self, weather: Weather) -> Result<Vec<Sample>, FeedError> {
        let variable = self.variable();
        let lacks = || FeedError::nonsense(format_args!("it has no {variable} for each time"));
        let (columns, units, minutes) = match (weather.minutely_15, weather.hourly) {
            (Some(columns), _) => (columns, weather.minutely_15_units, 15),
            (None, columns) => (columns.ok_or_else(lacks)?, weather.hourly_units, 60),
        };
        let step = SignedDuration::from_mins(minutes);
        // Radiation is the mean over the step that ends at its stamp.
        let (values, lead) = match self.measure {
            Measure::Temperature => (columns.temperature_2m, SignedDuration::ZERO),
            _ => (columns.shortwave_radiation, step),
        };
        let values = values.filter(|it| it.len() == columns.time.len());
        let values = values.ok_or_else(lacks)?;
        let unit = units.and_then(|mut it| it.remove(variable));
        let unit = unit.unwrap_or_default();
        if unit != self.measure.unit() {
            return Err(FeedError::nonsense(format_args!("its unit is {unit:?}")));
        }
        let offset =
            Offset::from_seconds(weather.utc_offset_seconds).map_err(FeedError::nonsense)?;
        let mut samples: Vec<Sample> = Vec::new();
        for (stamp, value) in columns.time.into_iter().zip(values) {
            let at = instant(match stamp {
                Stamp::UnixSeconds(seconds) => seconds,
                Stamp::Clock(clock) => {
                    let at = offset.to_timestamp(clock).map_err(FeedError::nonsense)?;
                    at.as_second()
                }
            })?;
            let (from, to) = (at - lead, at - lead + step);
            if samples.last().is_some_and(|last| last.to != from) {
                return Err(FeedError::nonsense(format_args!(
                    "its times are not {minutes} minutes apart at {at}"
                )));
            }
            samples.push(Sample { from, to, value });
        }
        Ok(samples)
    }
}
