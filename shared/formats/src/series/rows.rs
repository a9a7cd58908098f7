//! A series as a table of times and values, which includes ENTSO-E's CSV downloads.

use jiff::tz::TimeZone;

use super::{LONGEST_GAP, Quantity, SeriesContent, SeriesRequest, put_in_order};
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Conventions, Header, Numbers, TextColumn, TextTable, Times};
use crate::timeline::{self, FileSample, SampleLimit};
use crate::units::{self, Conversion};
use crate::words::Words;
use crate::{DateOrder, DecimalMark, Mapping};

const HOUR: i64 = 3_600;

/// Reads any table as the quantity that is asked for.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    match source {
        DecodedFile::Table(table) => {
            let SeriesRequest {
                quantity,
                zone,
                mapping,
            } = *request;
            Ok(Some((
                read(table, quantity, zone, mapping, notes)?,
                quantity,
            )))
        }
        _ => Ok(None),
    }
}

fn read(
    table: &TextTable,
    quantity: Quantity,
    zone: &TimeZone,
    mapping: &Mapping,
    notes: &mut Notes,
) -> Result<SeriesContent> {
    let header = Header::find(table, mapping)?;
    let is_entsoe = header.columns.iter().any(|column| column.words.has("mtu"));
    let conventions = Conventions {
        date_order: is_entsoe.then_some(DateOrder::Dmy),
        stamps: None,
    };
    let times = Times::find(table, &header, conventions, zone, mapping)?;
    let column = value_column(&header, &times, quantity, mapping)?;
    let mark = is_entsoe.then_some(DecimalMark::Point);
    let numbers = Numbers::find(table, &header, &[column.index], mark, mapping)?;
    let cell_of = |headings| header.with(headings).map(|it| header.first.cell(it.index));
    let unit = cell_of("unit|units|einheit").unwrap_or_default();
    let said = format!("{} {unit}", column.heading);
    let (conversion, currency) = unit_of(&said, quantity, mapping)?;
    let is_unsaid = mapping.unit.is_none() && Conversion::of_price(&said).is_none();
    if quantity == Quantity::Price && is_unsaid && Words::of(&said).has("kw|mw") {
        return Err(FileFault::new(
            format!("{} is a price of power, not of energy", quoted(said.trim())),
            format!("Set {} to such as EUR/MWh", option("unit")),
        )
        .at(header.line));
    }
    let names_energy = Words::of(&said).has("wh|kwh|mwh") && Conversion::of_power(&said).is_none();
    if quantity == Quantity::Other && mapping.unit.is_none() && names_energy {
        notes.say(format!(
            "{} names an energy, but its values are taken as written: a key that ends in `_kw` reads them as kW.",
            quoted(said.trim())
        ));
    }
    let currency = currency.or_else(|| units::currency(cell_of("currency")?));
    let sequence = header.with("sequence").filter(|_| is_entsoe);

    let (mut samples, mut budget) = (Vec::new(), SampleLimit::default());
    let mut rows = table.rows(header.line);
    while let Some(row) = rows.next()? {
        if sequence.is_some_and(|it| row.cell(it.index).ends_with(['2', '3'])) {
            notes.tally("A price of a zone's second auction was skipped", row.line);
        } else if let Some(time) = times.read(row, &[column.index], notes)? {
            budget.spend(1)?;
            let value = numbers.read(row.cell(column.index), row.line)?;
            samples.push(FileSample {
                value: value.map(|value| conversion.apply(value)),
                ..time
            });
        }
    }
    put_in_order(&mut samples, zone, notes)?;
    if samples.iter().any(|sample| sample.seconds == 0) {
        // A temperature belongs to an instant, whichever end of an interval that is.
        let marks_end = times.marks_end() && quantity != Quantity::Temperature;
        hold(&mut samples, marks_end, mapping.interval_seconds()?, zone);
    }
    Ok(SeriesContent {
        samples,
        currency,
        typical: None,
    })
}

/// Returns the unit conversion and the currency: from the mapping, or else from the file's own text
/// `said`. With neither, values are taken as written.
pub fn unit_of(
    said: &str,
    quantity: Quantity,
    mapping: &Mapping,
) -> Result<(Conversion, Option<String>)> {
    let (conversion, examples): (fn(&str) -> _, _) = match quantity {
        Quantity::Price => (Conversion::of_price, "EUR/MWh, EUR/kWh or ct/kWh"),
        Quantity::Temperature => (Conversion::of_temperature, "C, F or K"),
        Quantity::Other => (Conversion::of_power, "W or kW"),
    };
    let given = mapping.unit.as_deref();
    let conversion = match given {
        None => conversion(said).unwrap_or(Conversion::NONE),
        Some(unit) => conversion(unit).ok_or_else(|| {
            let problem = format!("{} is not a unit of a {}", quoted(unit), quantity.noun());
            FileFault::new(
                problem,
                format!("Set {} to such as {examples}", option("unit")),
            )
        })?,
    };
    let currency = given
        .and_then(units::currency)
        .or_else(|| units::currency(said));
    Ok((conversion, currency.filter(|_| quantity == Quantity::Price)))
}

fn value_column<'a>(
    header: &'a Header,
    times: &Times,
    quantity: Quantity,
    mapping: &Mapping,
) -> Result<&'a TextColumn> {
    if let Some(name) = &mapping.value_column {
        return header.named(name, "value_column");
    }
    let preferred: &[&str] = match quantity {
        Quantity::Price => &[
            "day ahead",
            "price|marketprice|preis|prijs|prix|precio|mwh|kwh",
        ],
        Quantity::Temperature => &[
            "dry bulb|drybulb|air temperature|temperature 2m|outdoor",
            "temp|temperature|temperatur|temperatura|temperatuur",
        ],
        Quantity::Other => &["value"],
    };
    let others = || header.filled().filter(|column| !times.covers(column));
    let mut columns: Vec<_> = others().filter(|column| !column.is_text).collect();
    if (columns.iter()).all(|column| header.first.cell(column.index).is_empty()) {
        // Columns of text are candidates too, so that the error names the cell that is not a
        // number.
        let has_digit = |it: &&TextColumn| header.first.cell(it.index).contains(char::is_numeric);
        let none = columns.is_empty();
        columns.extend(others().filter(|it| it.is_text && (none || has_digit(it))));
    }
    if let Some(words) = preferred
        .iter()
        .find(|words| columns.iter().any(|it| it.words.has(words)))
    {
        columns.retain(|column| column.words.has(words));
    }
    match columns[..] {
        [column] => Ok(column),
        [] => Err(header.choose(
            format!("no column holds {}s", quantity.noun()),
            "value_column",
        )),
        _ => {
            let headings = listed(columns.iter().map(|column| column.heading.as_str()));
            let problem = format!("any of {headings} could hold the {}s", quantity.noun());
            Err(header.choose(problem, "value_column"))
        }
    }
}

/// Gives each sample a length, so that its value holds until the next stamp. In a feed with a
/// steady step, the last value and any value before a gap of over a day hold for one step. In a
/// list of changes, such as a tariff's, the last value holds to the end of its day.
fn hold(samples: &mut [FileSample], marks_end: bool, given: Option<i64>, zone: &TimeZone) {
    let mut distances: Vec<_> = samples
        .windows(2)
        .map(|pair| pair[1].at - pair[0].at)
        .collect();
    if marks_end {
        distances.reverse();
        samples.reverse();
    }
    let short = distances
        .iter()
        .filter(|distance| HOUR % **distance == 0)
        .count();
    let is_feed = short > 0 && short * 2 >= distances.len();
    let is_even = distances.len() > 1 && distances.iter().all(|it| *it == distances[0]);
    let shortest = distances
        .iter()
        .copied()
        .min()
        .filter(|_| is_feed || is_even || marks_end);
    for (index, sample) in samples.iter_mut().enumerate() {
        // A feed that has turned from quarter-hours to hours ends with an hour.
        let steady = match distances[..index] {
            [.., a, b, c] if a == b && b == c && b <= HOUR => Some(c),
            _ => shortest,
        };
        let seconds = match (distances.get(index), given.or(steady)) {
            (Some(next), Some(step)) if *next > LONGEST_GAP || given.is_some() => step.min(*next),
            (Some(next), _) => *next,
            (None, Some(step)) => step,
            (None, None) if marks_end => HOUR,
            (None, None) => rest_of_day(sample.at, zone).unwrap_or(HOUR),
        };
        sample.seconds = seconds.try_into().unwrap_or(u32::MAX);
        if marks_end {
            sample.at -= i64::from(sample.seconds);
        }
    }
    if marks_end {
        samples.reverse();
    }
}

fn rest_of_day(at: i64, zone: &TimeZone) -> Option<i64> {
    let tomorrow = zone
        .to_datetime(timeline::timestamp(at))
        .date()
        .tomorrow()
        .ok()?;
    Some(zone.to_timestamp(tomorrow.into()).ok()?.as_second() - at)
}
