//! OMIE's text files of Iberia's day-ahead prices. A day's periods are numbered from 1 in Spanish time,
//! and are hours or quarter-hours.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{Quantity, SeriesContent, SeriesRequest, areas, put_in_order, rows};
use crate::error::{FileFault, Result, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Numbers, TextRow, TextTable};
use crate::timeline::{FileSample, SampleLimit, is_plausible};
use crate::words::{Term, Words};

const FIX: &str = "Download the file again";

/// One period's price in Spain and in Portugal.
struct OmiePeriod {
    number: u32,
    prices: [Option<f64>; 2],
    line: u32,
}

#[derive(Default)]
struct OmieDays {
    days: BTreeMap<Date, Vec<OmiePeriod>>,
    /// The text that names the unit, if the file has one.
    unit: Option<String>,
    budget: SampleLimit,
}

pub(super) fn try_read(
    source: &DecodedFile<'_>,
    request: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    let DecodedFile::Table(table) = source else {
        return Ok(None);
    };
    let mut rows = table.rows(0);
    let Some(first) = rows.next()? else {
        return Ok(None);
    };
    let name = Words::of(first.cell(0));
    let days = if name.is("marginalpdbc|marginalpdbcpt") {
        read_rows(table)?
    } else if name.is("marginalpibc|marginalpibcpt") {
        return Err(areas::not_day_ahead("OMIE's intraday prices"));
    } else if name.has("omie mercado de electricidad|omel mercado de electricidad") {
        if first
            .cells()
            .take(8)
            .any(|it| Words::of(it).has(Term::OtherAuction))
        {
            return Err(areas::not_day_ahead("OMIE's intraday prices"));
        }
        read_report(table)?
    } else {
        return Ok(None);
    };
    Ok(Some((days.into_content(request, notes)?, Quantity::Price)))
}

/// Reads a `marginalpdbc` file: the year, month, day and period, then Portugal's price and Spain's.
fn read_rows(table: &TextTable) -> Result<OmieDays> {
    let (mut rows, mut all) = (table.rows(0), OmieDays::default());
    while let Some(row) = rows.next()? {
        if row.filled().count() == 1 && !row.cell(0).starts_with(char::is_numeric) {
            continue;
        }
        let date = || {
            Date::new(
                row.cell(0).parse().ok()?,
                row.cell(1).parse().ok()?,
                row.cell(2).parse().ok()?,
            )
            .ok()
        };
        let (Some(date), Ok(number)) = (date(), row.cell(3).parse()) else {
            return Err(FileFault::new(
                "the row must start with the year, month, day and period",
                FIX,
            )
            .at(row.line));
        };
        let prices = [price(row, 5)?, price(row, 4)?];
        all.add(
            date,
            OmiePeriod {
                number,
                prices,
                line: row.line,
            },
        )?;
    }
    Ok(all)
}

/// Reads a report, which has either a row for each country and a column for each period, or a row for
/// each period.
fn read_report(table: &TextTable) -> Result<OmieDays> {
    let (mut rows, mut all) = (table.rows(0), OmieDays::default());
    let date_in = |cell: &str| Date::strptime("%d/%m/%Y", cell).ok();
    let (mut date, mut columns) = (None, [None; 2]);
    while let Some(row) = rows.next()? {
        let label = Words::of(row.cell(0));
        if label.has("mercado de electricidad") {
            date = date_in(row.cell(3));
        } else if let (Some(countries), Some(date)) = (countries(&label), date) {
            all.unit = Some(row.cell(0).to_owned());
            let count = (1..row.len())
                .rfind(|it| !row.cell(*it).is_empty())
                .unwrap_or(0);
            for column in 1..=count {
                let value = price(row, column)?;
                let prices = countries.map(|has| value.filter(|_| has));
                all.add(
                    date,
                    OmiePeriod {
                        number: column as u32,
                        prices,
                        line: row.line,
                    },
                )?;
            }
        } else if label.is("fecha") {
            for (column, heading) in row.cells().enumerate().take(32) {
                if let Some(countries) = countries(&Words::of(heading)) {
                    all.unit = Some(heading.to_owned());
                    columns = [0, 1].map(|it| columns[it].or(countries[it].then_some(column)));
                }
            }
        } else if let (Some(date), [Some(spain), Some(portugal)]) = (date_in(row.cell(0)), columns)
        {
            let number = row.cell(1).parse().map_err(|_| {
                FileFault::new(
                    format!("{} is not a period's number", quoted(row.cell(1))),
                    FIX,
                )
                .at(row.line)
            })?;
            all.add(
                date,
                OmiePeriod {
                    number,
                    prices: [price(row, spain)?, price(row, portugal)?],
                    line: row.line,
                },
            )?;
        }
    }
    Ok(all)
}

/// Returns whether a label is that of Spain's price, and whether of Portugal's.
fn countries(label: &Words) -> Option<[bool; 2]> {
    label
        .has("precio marginal")
        .then(|| [!label.has("portugues"), !label.has("espanol")])
}

fn price(row: &TextRow, column: usize) -> Result<Option<f64>> {
    Numbers::read_ungrouped(row.cell(column), row.line)
}

impl OmieDays {
    fn add(&mut self, date: Date, period: OmiePeriod) -> Result<()> {
        self.budget.fill(1)?;
        self.days.entry(date).or_default().push(period);
        Ok(())
    }

    fn into_content(self, request: &SeriesRequest<'_>, notes: &mut Notes) -> Result<SeriesContent> {
        let periods = || self.days.values().flatten();
        let country = match (&request.mapping.area, request.zone.iana_name()) {
            (None, Some("Europe/Madrid")) => "ES",
            (None, Some("Europe/Lisbon")) => "PT",
            (None, _) if periods().all(|it| it.prices[0] == it.prices[1]) => "ES",
            _ => areas::choose(["ES", "PT"].into_iter(), request.mapping)?,
        };
        notes.say(format!("OMIE's prices for {country} were read"));
        let (conversion, _) = rows::unit_of(
            self.unit.as_deref().unwrap_or("MWh"),
            Quantity::Price,
            request.mapping,
        )?;
        let spain = TimeZone::get("Europe/Madrid")
            .map_err(|error| FileFault::new(error.to_string(), FIX))?;
        let midnight = |date: Date| {
            Some(spain.to_timestamp(date.into()).ok()?.as_second()).filter(|it| is_plausible(*it))
        };
        let mut samples = Vec::new();
        for (date, periods) in &self.days {
            let (count, line) = (
                periods.iter().map(|it| it.number).max().unwrap_or(0),
                periods[0].line,
            );
            let span = midnight(*date).zip(date.tomorrow().ok().and_then(midnight));
            let fits =
                |step: &i64| span.is_some_and(|(from, to)| step * i64::from(count) == to - from);
            let (Some(step), Some((from, _)), true) = (
                [3_600, 900].into_iter().find(fits),
                span,
                periods.iter().all(|it| it.number > 0),
            ) else {
                let problem = format!(
                    "{date} has {count} periods, which are neither its hours nor its quarter-hours"
                );
                return Err(FileFault::new(problem, FIX).at(line));
            };
            samples.extend(periods.iter().map(|period| {
                let price =
                    period.prices[usize::from(country == "PT")].map(|it| conversion.apply(it));
                FileSample::new(
                    from + i64::from(period.number - 1) * step,
                    step as u32,
                    price,
                    period.line,
                )
            }));
        }
        put_in_order(&mut samples, request.zone, notes)?;
        Ok(SeriesContent {
            samples,
            currency: Some("EUR".into()),
            typical: None,
        })
    }
}
