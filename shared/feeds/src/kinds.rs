//! The providers. Each is one module, and one row of [`KINDS`].

mod awattar;
mod energy_charts;
mod entsoe;
mod nord_pool;
mod octopus;
mod open_meteo;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::de::DeserializeOwned;
use wattcommons_formats::{FileSeries, Mapping, Quantity, parse_series};

use crate::error::FeedError;
use crate::feed::FeedKind;
use crate::samples::Sample;

pub const KINDS: &[&FeedKind] = &[
    &entsoe::KIND,
    &energy_charts::KIND,
    &awattar::KIND,
    &octopus::KIND,
    &nord_pool::KIND,
    &open_meteo::KIND,
];

fn json<T: DeserializeOwned>(text: &str) -> Result<T, FeedError> {
    serde_json::from_str(text)
        .map_err(|cause| FeedError::nonsense(format_args!("it is not the JSON expected ({cause})")))
}

fn instant(unix_seconds: i64) -> Result<Timestamp, FeedError> {
    const YEAR_2200: i64 = 7_258_118_400;
    Timestamp::from_second(unix_seconds)
        .ok()
        .filter(|_| (0..YEAR_2200).contains(&unix_seconds))
        .ok_or_else(|| FeedError::nonsense(format_args!("{unix_seconds} is no time in seconds")))
}

/// Reads a reply whose layout is also that of a price file, and checks its zone and currency.
fn price_file(text: &str, area: Option<&str>, currency: &str) -> Result<FileSeries, FeedError> {
    let mapping = Mapping {
        area: area.map(str::to_owned),
        ..Mapping::default()
    };
    let (bytes, zone) = (text.as_bytes(), &TimeZone::UTC);
    let series = parse_series("reply", bytes, Quantity::Price, zone, None, &mapping)
        .map_err(|error| FeedError::nonsense(error.problem()))?;
    match series.currency() {
        Some(found) if found == currency => Ok(series),
        found => Err(FeedError::nonsense(format_args!(
            "its prices are in {}, and not in {currency}",
            found.unwrap_or("no known currency")
        ))),
    }
}

/// Returns the samples of a reply that [`price_file`] has read, unless its reader had doubts.
fn price_samples(series: &FileSeries) -> Result<Vec<Sample>, FeedError> {
    if let Some(doubt) = series.cautions().first() {
        return Err(FeedError::nonsense(doubt));
    }
    let samples = series.samples().map(|(holds, value)| Sample {
        from: holds.start,
        to: holds.end,
        value,
    });
    Ok(samples.collect())
}
