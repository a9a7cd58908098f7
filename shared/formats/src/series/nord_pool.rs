//! Nord Pool's JSON: a list of periods, each with a price per MWh for every bidding zone asked for.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Quantity, SeriesContent, SeriesRequest, areas, put_in_order, rows};
use crate::error::{FileFault, Result, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::source::json::{JsonLines, not_of};
use crate::timeline::{FileSample, is_plausible};

const FORMAT: &str = "Nord Pool's JSON";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NordPoolAnswer<'a> {
    market: Option<String>,
    currency: String,
    #[serde(borrow)]
    multi_area_entries: Vec<&'a RawValue>,
    #[serde(default)]
    area_states: Vec<AreaState>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NordPoolPeriod {
    delivery_start: Timestamp,
    delivery_end: Timestamp,
    entry_per_area: BTreeMap<String, Option<f64>>,
}

#[derive(Deserialize)]
struct AreaState {
    state: String,
    areas: Vec<String>,
}

pub(super) fn try_read(
    source: &DecodedFile<'_>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    match source {
        DecodedFile::Json(text) if text.contains("\"multiAreaEntries\"") => {
            Ok(Some((read(text, request, notes)?, Quantity::Price)))
        }
        _ => Ok(None),
    }
}

fn read(text: &str, request: &SeriesRequest<'_>, notes: &mut Notes) -> Result<SeriesContent> {
    let answer: NordPoolAnswer =
        serde_json::from_str(text).map_err(|error| not_of(FORMAT, &error, 1))?;
    if let Some(market) = answer.market.filter(|it| !it.contains("DayAhead")) {
        return Err(areas::not_day_ahead(&format!(
            "the market {}",
            quoted(&market)
        )));
    }
    let (conversion, _) = rows::unit_of("MWh", Quantity::Price, request.mapping)?;
    let (mut lines, mut samples, mut area) = (JsonLines::new(text), Vec::new(), None::<String>);
    for raw in answer.multi_area_entries {
        let line = lines.of(raw);
        let period: NordPoolPeriod =
            serde_json::from_str(raw.get()).map_err(|error| not_of(FORMAT, &error, line))?;
        let prices = &period.entry_per_area;
        if area.is_none() && !prices.is_empty() {
            area =
                Some(areas::choose(prices.keys().map(String::as_str), request.mapping)?.to_owned());
        }
        let (at, end) = (
            period.delivery_start.as_second(),
            period.delivery_end.as_second(),
        );
        if !is_plausible(at) || !(1..=86_400).contains(&(end - at)) {
            let problem = "the price must end after it starts, and within a day";
            return Err(FileFault::new(problem, "Correct its times").at(line));
        }
        let price = area.as_ref().and_then(|area| *prices.get(area)?);
        samples.push(FileSample::new(
            at,
            (end - at) as u32,
            price.map(|it| conversion.apply(it)),
            line,
        ));
    }
    let is_open = |it: &&AreaState| {
        it.state != "Final" && area.as_ref().is_some_and(|area| it.areas.contains(area))
    };
    if let Some(open) = answer.area_states.iter().find(is_open) {
        notes.caution(format!(
            "The prices are marked {}, and not final: download them again later",
            quoted(&open.state)
        ));
    }
    put_in_order(&mut samples, request.zone, notes)?;
    Ok(SeriesContent {
        samples,
        currency: Some(answer.currency.chars().take(8).collect()),
        typical: None,
    })
}
