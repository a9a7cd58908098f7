//! The day-ahead prices of Fraunhofer ISE's Energy-Charts.

use std::ops::Range;
use std::sync::Arc;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;

use super::{instant, json};
use crate::client::{Client, RateLimit};
use crate::error::{FeedError, excerpt};
use crate::feed::{FeedKind, KeyUse, Published, Source};
use crate::samples::{Measure, Sample, auction_date, last_second};

pub(super) const KIND: FeedKind = FeedKind {
    name: "energy-charts",
    keys: &["area"],
    terms: "Prices from Energy-Charts.info. Some bidding zones are for private use only.",
    key: KeyUse::Never,
    limit: RateLimit::each_minute(2),
    most_days: 366,
    read: |options| {
        let area = options.code("area", "DE-LU")?;
        Ok(Arc::new(EnergyCharts { area }))
    },
};

const HOUR: i64 = 3_600;
const QUARTER_HOUR: i64 = 900;

#[derive(Debug)]
struct EnergyCharts {
    area: String,
}

#[derive(Deserialize)]
struct PriceArrays {
    license_info: Option<String>,
    unix_seconds: Vec<i64>,
    price: Vec<Option<f64>>,
    unit: String,
}

impl Source for EnergyCharts {
    fn label(&self) -> String {
        self.area.clone()
    }

    fn measure(&self) -> Measure {
        Measure::euros()
    }

    fn fetch(
        &self,
        span: Range<Timestamp>,
        client: &mut Client<'_>,
    ) -> Result<Published, FeedError> {
        // The dates are inclusive. They cover the span in every European zone's local time.
        let first = TimeZone::UTC.to_datetime(span.start).date();
        let last = auction_date(last_second(&span) + SignedDuration::from_hours(1));
        let path = format!("/price?bzn={}&start={first}&end={last}", self.area);
        let reply = client.get("https://api.energy-charts.info", &path)?;
        if reply.status == 404 {
            return Err(FeedError::empty());
        }
        let arrays: PriceArrays = json(reply.text()?)?;
        Ok(Published {
            samples: arrays.samples()?,
            terms: arrays.license_info.as_deref().map(excerpt),
        })
    }
}

impl PriceArrays {
    fn samples(&self) -> Result<Vec<Sample>, FeedError> {
        let (times, unit) = (&self.unix_seconds, &self.unit);
        if !unit.replace(' ', "").eq_ignore_ascii_case("EUR/MWh") {
            return Err(FeedError::nonsense(format_args!("its unit is {unit:?}")));
        }
        if times.len() != self.price.len() {
            let (times, prices) = (times.len(), self.price.len());
            return Err(FeedError::nonsense(format_args!(
                "it has {times} times and {prices} prices"
            )));
        }
        // The reply gives no lengths. Prices are hourly until the first stamp within an hour, and
        // quarter-hourly from that hour on, so a stamp that is left out shows as a gap.
        let within = times.iter().filter(|at| *at % HOUR != 0).min();
        let quarters_from = within.map_or(i64::MAX, |at| at - at % HOUR);
        let sample = |(at, price): (&i64, &Option<f64>)| {
            let from = instant(*at)?;
            let seconds = if *at < quarters_from {
                HOUR
            } else {
                QUARTER_HOUR
            };
            Ok(Sample {
                from,
                to: from + SignedDuration::from_secs(seconds),
                value: price.map(|per_mwh| per_mwh / 1e3),
            })
        };
        times.iter().zip(&self.price).map(sample).collect()
    }
}
