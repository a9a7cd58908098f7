//! A series as a table of times and values, which includes ENTSO-E's CSV downloads.

mod meaning;

use std::collections::BTreeSet;

use super::hold::hold;
use super::{Quantity, SeriesContent, SeriesRequest, areas, put_in_order};
use crate::error::{FileFault, Result, option, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Conventions, Header, Numbers, RowTime, TextTable, Times};
use crate::timeline::{FileSample, SampleLimit};
use crate::units::implausible_price;
use crate::words::{Term, Words};
use crate::{DateOrder, DecimalMark};
pub use meaning::unit_of;
use meaning::{ColumnUnit, value_column};

/// Reads any table as the quantity that is asked for.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    match source {
        DecodedFile::Table(table) => {
            let table = table.with_a_row_for_each_time(request.mapping)?;
            Ok(Some((read(&table, request, notes)?, request.quantity)))
        }
        _ => Ok(None),
    }
}

fn read(
    table: &TextTable,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<SeriesContent> {
    let SeriesRequest {
        quantity,
        zone,
        mapping,
        ..
    } = *request;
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
    let unit = ColumnUnit::find(&header, column, quantity, mapping, notes)?;
    let is_price = quantity == Quantity::Price;
    let sequence = header.with("sequence").filter(|_| is_price);
    let is_market = |words: &Words| words.has(Term::Kind) || words.has("market|auction|contract");
    let markets: Vec<_> = header
        .columns
        .iter()
        .filter(|it| is_price && it.is_text && is_market(&it.words))
        .take(4)
        .collect();
    let area = header.with(Term::Area).filter(|it| is_price && it.is_text);
    let wanted_area = match area {
        Some(column) => Some((
            column.index,
            only_area(table, &header, &times, column.index, request)?,
        )),
        None => None,
    };

    let (mut samples, mut budget) = (Vec::new(), SampleLimit::default());
    budget.check_room(table.rough_row_count())?;
    let mut rows = table.rows(header.line);
    while let Some(row) = rows.next()? {
        let is_later_auction = sequence.is_some_and(|it| row.cell(it.index).ends_with(['2', '3']));
        if is_later_auction
            || markets
                .iter()
                .any(|it| Words::of(row.cell(it.index)).has(Term::OtherAuction))
        {
            notes.tally(areas::OTHER_AUCTION, row.line);
            continue;
        }
        let time = match times.read(row, &[column.index], notes)? {
            RowTime::At(time) => time,
            RowTime::Unlabelled(fault) => return Err(fault),
            RowTime::Remark => {
                budget.fill(1)?;
                notes.tally("A row with no time and no value was skipped", row.line);
                continue;
            }
            RowTime::Skipped => continue,
        };
        if wanted_area
            .as_ref()
            .is_none_or(|(column, area)| area.is_empty() || row.cell(*column) == area)
        {
            budget.spend(1)?;
            unit.check_row(row)?;
            let value = numbers.read(row.cell(column.index), row.line)?;
            samples.push(FileSample {
                value: value.map(|value| unit.conversion.apply(value)),
                ..time
            });
        }
    }
    if is_price && !unit.is_stated {
        check_is_per_kwh(
            &samples,
            unit.currency.as_deref().or(request.currency),
            &column.heading,
        )?;
    }
    put_in_order(&mut samples, zone, notes)?;
    if samples.iter().any(|sample| sample.seconds == 0) {
        // A temperature belongs to an instant, whichever end of an interval that is.
        let marks_end = times.marks_end() && quantity != Quantity::Temperature;
        hold(&mut samples, marks_end, mapping.interval_seconds()?, zone);
    }
    Ok(SeriesContent {
        samples,
        currency: unit.currency,
        typical: None,
    })
}

/// Returns the bidding zone whose rows are read, or an empty name if every row is.
fn only_area(
    table: &TextTable,
    header: &Header,
    times: &Times,
    column: usize,
    request: &SeriesRequest<'_>,
) -> Result<String> {
    /// Beyond this many different names, the column holds no bidding zones.
    const MAX_AREAS: usize = 200;
    let (mut rows, mut names) = (table.rows(header.line), BTreeSet::new());
    // A tariff's "zone" may be a time of day, so names count only if two share a time.
    let (mut first_times, mut overlap) = (BTreeSet::new(), false);
    while names.len() < MAX_AREAS
        && let Some(row) = rows.next()?
    {
        if !names.contains(row.cell(column))
            && let Ok(RowTime::At(time)) = times.read(row, &[], &mut Notes::default())
        {
            names.insert(row.cell(column).to_owned());
            overlap |= !first_times.insert(time.at);
        }
    }
    if !overlap && request.mapping.area.is_none() {
        return Ok(String::new());
    }
    areas::choose(names.iter().map(String::as_str), request.mapping).map(str::to_owned)
}

/// Refuses prices with no unit that are far above what a home pays for a kWh.
fn check_is_per_kwh(samples: &[FileSample], currency: Option<&str>, heading: &str) -> Result<()> {
    let Some(most) = implausible_price(currency) else {
        return Ok(());
    };
    let prices = || samples.iter().filter_map(|it| Some((it.value?, it.line)));
    let Some((highest, line)) = prices().max_by(|a, b| a.0.abs().total_cmp(&b.0.abs())) else {
        return Ok(());
    };
    // A true spike is short, and the auction's cap keeps it near the limit.
    let above = prices().filter(|(price, _)| price.abs() > most).count();
    if above * 10 <= prices().count() && highest.abs() <= 2.0 * most {
        return Ok(());
    }
    let currency = currency.unwrap_or("EUR");
    let likely = match highest.abs() > 12.0 * most {
        true => format!("It is probably {currency}/MWh, or else ct/kWh"),
        false => format!("It is probably ct/kWh, or else {currency}/MWh"),
    };
    Err(FileFault::new(
        format!(
            "{} gives no unit, and a price of {highest} for a kWh is far outside any retail range",
            quoted(heading)
        ),
        format!(
            "{likely}: look it up at the source, and set {} to it",
            option("unit")
        ),
    )
    .at(line))
}
