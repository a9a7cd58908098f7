//! ENTSO-E's XML document of day-ahead prices (A44): periods of numbered points.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};

use super::{Quantity, SeriesContent, SeriesRequest, areas, put_in_order};
use crate::error::{FileFault, Result, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::source::xml::{Element, Xml};
use crate::timeline::{FileSample, SampleLimit, is_plausible};
use crate::units::Conversion;

/// A document has hours, half-hours and quarter-hours at most. Each resolution costs a sort.
const MAX_RESOLUTIONS: usize = 8;

/// Reads any XML file as ENTSO-E's prices.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    match source {
        DecodedFile::Xml(text) => {
            let content = read(Xml::parse(text)?.root(), request, notes)?;
            Ok(Some((content, Quantity::Price)))
        }
        _ => Ok(None),
    }
}

fn read<'a>(
    document: Element<'a>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<SeriesContent> {
    if document.first("price.amount").is_none() {
        let problem = match document
            .first("Reason")
            .and_then(|reason| reason.text("text"))
        {
            Some(reason) => format!("it holds no prices, but the message {}", quoted(reason)),
            None => format!(
                "its XML is {}, with no ENTSO-E prices",
                quoted(document.name())
            ),
        };
        return Err(FileFault::new(
            problem,
            "Download the day-ahead prices, document type A44",
        ));
    }
    let (mut content, mut budget) = (SeriesContent::default(), SampleLimit::default());
    let area_of = |series: Element<'a>| series.text("in_Domain.mRID").unwrap_or_default();
    let names: BTreeSet<_> = document.all("TimeSeries").map(area_of).collect();
    let area = areas::choose(names.iter().copied(), request.mapping)?;
    // Where an hourly series stands beside a finer one, the hourly one is the coupled day-ahead market.
    let mut auctions = BTreeMap::<_, Vec<FileSample>>::new();
    for series in document.all("TimeSeries").filter(|it| area_of(*it) == area) {
        let sequence =
            series.optional("classificationSequence_AttributeInstanceComponent.position")?;
        let is_day_ahead = matches!(
            series.text("contract_MarketAgreement.type"),
            None | Some("A01")
        );
        if !is_day_ahead || sequence.is_some_and(|it: u32| it > 1) {
            notes.tally(areas::OTHER_AUCTION, series.line());
            continue;
        }
        let currency: String = series.required("currency_Unit.name")?;
        if *content.currency.get_or_insert_with(|| currency.clone()) != currency {
            return Err(series.wrong("currency_Unit.name"));
        }
        let conversion = series
            .text("price_Measure_Unit.name")
            .and_then(Conversion::of_price);
        let conversion = conversion.ok_or_else(|| series.wrong("price_Measure_Unit.name"))?;
        let repeats = series.text("curveType") == Some("A03");
        for period in series.all("Period") {
            let step = period.required::<SignedDuration>("resolution")?.as_secs();
            if !(60..=86_400).contains(&step) {
                return Err(period.wrong("resolution"));
            }
            let samples = points(period, step, repeats, conversion, &mut budget)?;
            auctions.entry(Reverse(step)).or_default().extend(samples);
        }
    }
    if auctions.is_empty() {
        return Err(areas::not_day_ahead(
            "only a second auction or intraday prices",
        ));
    }
    if auctions.len() > MAX_RESOLUTIONS {
        return Err(document.wrong("resolution"));
    }
    for mut samples in auctions.into_values() {
        put_in_order(&mut samples, request.zone, notes)?;
        samples.retain(|sample| {
            let taken = &content.samples;
            let next = taken.get(taken.partition_point(|it| it.end() <= sample.at));
            let is_free = next.is_none_or(|it| it.at >= sample.end());
            if !is_free {
                notes.tally(areas::OTHER_AUCTION, sample.line);
            }
            is_free
        });
        content.samples.extend(samples);
        content.samples.sort_by_key(|sample| sample.at);
    }
    Ok(content)
}

/// Reads the prices of one period. With `repeats`, a position that is left out has the same price
/// as the one before.
fn points(
    period: Element,
    step: i64,
    repeats: bool,
    conversion: Conversion,
    budget: &mut SampleLimit,
) -> Result<Vec<FileSample>> {
    let time = |name| {
        let at = period.required::<Timestamp>(name)?.as_second();
        is_plausible(at)
            .then_some(at)
            .ok_or_else(|| period.wrong(name))
    };
    let (start, end) = (time("start")?, time("end")?);
    let positions = (end - start) / step;
    budget.fill(positions.max(0) as usize)?;
    let mut written = Vec::new();
    for point in period.all("Point") {
        let (position, price): (i64, f64) =
            (point.required("position")?, point.required("price.amount")?);
        if !(1..=positions).contains(&position) {
            return Err(point.wrong("position"));
        }
        if !price.is_finite() {
            return Err(point.wrong("price.amount"));
        }
        let at = start + (position - 1) * step;
        written.push(FileSample::new(
            at,
            step as u32,
            Some(conversion.apply(price)),
            point.line(),
        ));
    }
    written.sort_by_key(|sample| sample.at);
    let mut samples = Vec::new();
    for (index, sample) in written.iter().enumerate() {
        samples.push(*sample);
        let until = written
            .get(index + 1)
            .map_or(start + positions * step, |next| next.at);
        if repeats {
            samples.extend(
                (sample.end()..until)
                    .step_by(step as usize)
                    .map(|at| FileSample { at, ..*sample }),
            );
        }
    }
    Ok(samples)
}
