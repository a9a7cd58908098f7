//! A feed's values over time, and the checks that they pass before they are believed.

use std::ops::{Range, RangeInclusive};

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wattcommons_formats::{FileSeries, Quantity, implausible_price};
use wattcommons_model::Day;

use crate::error::FeedError;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sample {
    pub from: Timestamp,
    pub to: Timestamp,
    /// The value, or `None` where the feed lists the time with no value.
    pub value: Option<f64>,
}

/// What a feed's values measure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    /// The price of a kWh, in the currency with this ISO code.
    Price(String),
    /// The temperature in °C at a sample's start.
    Temperature,
    /// The mean global horizontal irradiance over a sample, in W/m².
    Irradiance,
}

impl Measure {
    pub fn euros() -> Self {
        Self::Price("EUR".into())
    }

    pub fn quantity(&self) -> Quantity {
        match self {
            Self::Price(_) => Quantity::Price,
            Self::Temperature => Quantity::Temperature,
            Self::Irradiance => Quantity::Other,
        }
    }

    pub fn unit(&self) -> String {
        match self {
            Self::Price(currency) => format!("{currency}/kWh"),
            Self::Temperature => "°C".into(),
            Self::Irradiance => "W/m²".into(),
        }
    }

    /// Returns the samples that bear on a day, in order. It refuses those that overlap or that no
    /// market or weather could give.
    pub fn of_day(&self, samples: &[Sample], day: &Day) -> Result<Vec<Sample>, FeedError> {
        let Range { start, mut end } = span(day, day);
        // The day's last temperatures are interpolated towards the next one.
        if *self == Self::Temperature {
            end += SignedDuration::from_hours(1);
        }
        let bears = |it: &&Sample| it.to.max(it.from) > start && it.from < end;
        let mut kept: Vec<_> = samples.iter().filter(bears).copied().collect();
        kept.sort_by_key(|sample| sample.from);
        kept.dedup();
        let plausible = self.plausible();
        for (index, Sample { from, to, value }) in kept.iter().enumerate() {
            let problem = if !(1..=86_400).contains(&to.duration_since(*from).as_secs()) {
                format!("the value from {from} lasts until {to}")
            } else if kept.get(index + 1).is_some_and(|next| next.from < *to) {
                format!("it has two values for {}", kept[index + 1].from)
            } else if let Some(value) = value.filter(|it| !plausible.contains(it)) {
                format!("it gives {value} {} at {from}", self.unit())
            } else {
                continue;
            };
            return Err(FeedError::nonsense(problem));
        }
        Ok(kept)
    }

    /// Returns each slot's value by the rules for files, or `None` where the samples have a gap.
    pub fn on(&self, samples: &[Sample], day: &Day) -> Vec<Option<f64>> {
        let samples = samples.iter().map(|it| (it.from..it.to, it.value));
        FileSeries::of_samples(self.quantity(), samples).values_on(day)
    }

    fn plausible(&self) -> RangeInclusive<f64> {
        match self {
            Self::Price(currency) => {
                let most = implausible_price(Some(currency)).unwrap_or(f64::MAX);
                -most..=most
            }
            Self::Temperature => -90.0..=60.0,
            Self::Irradiance => 0.0..=1_500.0,
        }
    }
}

/// Returns the time from the start of one day to the end of another.
pub(crate) fn span(first: &Day, last: &Day) -> Range<Timestamp> {
    first.slot_start(0)..last.slot_start(last.slots())
}

/// Returns the date of the European auction that covers an instant. Its days run in Central
/// European time, whatever the bidding zone.
pub(crate) fn auction_date(instant: Timestamp) -> Date {
    let zone = TimeZone::get("Europe/Brussels").expect("the time zone database is built in");
    zone.to_datetime(instant).date()
}

/// Returns the last whole second of a span.
pub(crate) fn last_second(span: &Range<Timestamp>) -> Timestamp {
    span.end - SignedDuration::from_secs(1)
}
