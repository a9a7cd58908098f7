//! aWATTar's JSON: a list of prices, each with its start, end and unit.

use jiff::tz::TimeZone;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Quantity, SeriesContent, SeriesRequest, put_in_order, rows};
use crate::Mapping;
use crate::error::{FileFault, Result, option, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::source::json::{JsonLines, not_of};
use crate::timeline::{FileSample, is_plausible};
use crate::units::Conversion;

const FORMAT: &str = "aWATTar's or Nord Pool's JSON";

#[derive(Deserialize)]
struct AwattarResponse<'a> {
    #[serde(borrow)]
    data: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct AwattarPrice {
    start_timestamp: f64,
    end_timestamp: f64,
    #[serde(deserialize_with = "Option::deserialize")]
    marketprice: Option<f64>,
    #[serde(default)]
    unit: String,
}

/// Reads any JSON file as aWATTar's prices.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    match source {
        DecodedFile::Json(text) => {
            let content = read(text, request.zone, request.mapping, notes)?;
            Ok(Some((content, Quantity::Price)))
        }
        _ => Ok(None),
    }
}

fn read(
    text: &str,
    zone: &TimeZone,
    mapping: &Mapping,
    notes: &mut Notes,
) -> Result<SeriesContent> {
    let entries = match text.trim_start().starts_with('[') {
        true => serde_json::from_str(text),
        false => serde_json::from_str(text).map(|answer: AwattarResponse| answer.data),
    };
    let mut content = SeriesContent::default();
    let mut lines = JsonLines::new(text);
    for raw in entries.map_err(|error| not_of(FORMAT, &error, 1))? {
        let line = lines.of(raw);
        let entry: AwattarPrice =
            serde_json::from_str(raw.get()).map_err(|error| not_of(FORMAT, &error, line))?;
        if mapping.unit.is_none() && Conversion::of_price(&entry.unit).is_none() {
            let problem = format!("{} is not a unit of a price", quoted(&entry.unit));
            return Err(FileFault::new(
                problem,
                format!("Set {} to such as EUR/MWh", option("unit")),
            )
            .at(line));
        }
        let (conversion, currency) = rows::unit_of(&entry.unit, Quantity::Price, mapping)?;
        content.currency = content.currency.or(currency);
        // A timestamp is read as milliseconds, unless that would put it before March 1973. It is
        // then read as seconds.
        let [at, end] = [entry.start_timestamp, entry.end_timestamp]
            .map(|time| if time < 1e11 { time } else { time / 1e3 }.round() as i64);
        if !is_plausible(at) || !is_plausible(end) || !(1..=86_400).contains(&(end - at)) {
            let problem = "the price must end after it starts, and within a day";
            return Err(FileFault::new(problem, "Correct its times").at(line));
        }
        let value = entry.marketprice.map(|price| conversion.apply(price));
        content
            .samples
            .push(FileSample::new(at, (end - at) as u32, value, line));
    }
    put_in_order(&mut content.samples, zone, notes)?;
    Ok(content)
}
