//! Which column of a table holds the series, and in what unit.

use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::notes::Notes;
use crate::series::Quantity;
use crate::table::{Header, TextColumn, TextRow, Times};
use crate::units::{self, Conversion};
use crate::words::{Term, Words};

pub struct ColumnUnit {
    pub conversion: Conversion,
    pub currency: Option<String>,
    /// Whether the file or an option gives the unit.
    pub is_stated: bool,
    /// The column of units, with its first cell.
    column: Option<(usize, String)>,
}

impl ColumnUnit {
    /// Takes the unit from the mapping, the heading, a column of units or the title, in that order.
    pub fn find(
        header: &Header,
        column: &TextColumn,
        quantity: Quantity,
        mapping: &Mapping,
        notes: &mut Notes,
    ) -> Result<Self> {
        let first = |term| {
            header
                .with(term)
                .map(|it| (it.index, header.first.cell(it.index)))
        };
        let in_rows = first(Term::Unit);
        let mut said = format!("{} {}", column.heading, in_rows.map_or("", |it| it.1));
        let says_unit = |text: &str| converter(quantity).0(text).is_some();
        if !says_unit(&said) {
            let cents = header.title.remarks().filter(|(text, words)| {
                words.has(Term::Hundredth) && !text.contains(char::is_numeric)
            });
            let remarks = (header.title.with_units().chain(cents.map(|it| it.0)))
                .filter(|_| quantity == Quantity::Price);
            let mut in_title = header.title.detail(Term::Unit).into_iter().chain(remarks);
            said += &in_title
                .find(|it| says_unit(it))
                .map(|it| format!(" {it}"))
                .unwrap_or_default();
        }
        let (conversion, currency) = unit_of(&said, quantity, mapping)?;
        let (is_stated, words) = (mapping.unit.is_some() || says_unit(&said), Words::of(&said));
        if quantity == Quantity::Price && !is_stated && words.has("kw|mw") {
            return Err(FileFault::new(
                format!("{} is a price of power, not of energy", quoted(said.trim())),
                format!("Set {} to such as EUR/MWh", option("unit")),
            )
            .at(header.line));
        }
        if quantity == Quantity::Other && !is_stated && words.has("wh|kwh|mwh") {
            notes.say(format!(
                "{} names an energy, but its values are taken as written: a key that ends in `_kw` reads them as kW.",
                quoted(said.trim())
            ));
        }
        let elsewhere = || {
            units::currency(
                first(Term::Currency)
                    .map(|it| it.1)
                    .or(header.title.detail(Term::Currency))?,
            )
        };
        Ok(Self {
            conversion,
            currency: currency.or_else(elsewhere),
            is_stated,
            column: in_rows
                .filter(|_| mapping.unit.is_none())
                .map(|(index, cell)| (index, cell.to_owned())),
        })
    }

    /// Refuses a row whose unit is not that of the first.
    pub fn check_row(&self, row: &TextRow) -> Result<()> {
        match self
            .column
            .as_ref()
            .map(|(index, first)| (row.cell(*index), first))
        {
            Some((cell, first)) if !cell.is_empty() && !cell.eq_ignore_ascii_case(first) => {
                let problem = format!(
                    "the unit changes from {} to {}",
                    quoted(first),
                    quoted(cell)
                );
                Err(FileFault::new(problem, "Put each unit in a file of its own").at(row.line))
            }
            _ => Ok(()),
        }
    }
}

/// Returns the unit conversion and the currency: from the mapping, or else from the file's own text
/// `said`. With neither, values are taken as written.
pub fn unit_of(
    said: &str,
    quantity: Quantity,
    mapping: &Mapping,
) -> Result<(Conversion, Option<String>)> {
    let (conversion, examples) = converter(quantity);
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

pub fn value_column<'a>(
    header: &'a Header,
    times: &Times,
    quantity: Quantity,
    mapping: &Mapping,
) -> Result<&'a TextColumn> {
    if let Some(name) = &mapping.value_column {
        return header.named(name, "value_column");
    }
    let others = || header.filled().filter(|column| !times.covers(column));
    let mut columns: Vec<_> = others().filter(|column| !column.is_text).collect();
    if (columns.iter()).all(|column| header.first.cell(column.index).is_empty()) {
        // Columns of text are candidates too, so that the error names the cell that is not a number.
        let has_digit = |it: &&TextColumn| header.first.cell(it.index).contains(char::is_numeric);
        let none = columns.is_empty();
        columns.extend(others().filter(|it| it.is_text && (none || has_digit(it))));
    }
    if quantity == Quantity::Price {
        keep_day_ahead_prices(header, &mut columns)?;
    }
    let area = mapping.area.as_deref().map(Words::of);
    let mut prefer = |test: &dyn Fn(&Words) -> bool| {
        if columns.iter().any(|it| test(&it.words)) {
            columns.retain(|it| test(&it.words));
        }
    };
    match quantity {
        Quantity::Price => {
            prefer(&|it| area.as_ref().is_some_and(|area| it.has(area.as_str())));
            prefer(&|it| it.has(Term::DayAhead));
            prefer(&|it| it.has(Term::Price));
            prefer(&|it| it.has("mwh|kwh"));
        }
        Quantity::Temperature => {
            prefer(&|it| it.has(Term::Outdoor));
            prefer(&|it| it.has(Term::Temperature));
        }
        Quantity::Irradiance => {
            prefer(&|it| it.has("ghi|global|shortwave|globalstrahlung"));
            prefer(&|it| it.has("irradiance|radiation"));
        }
        Quantity::Other => prefer(&|it| it.has("value")),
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
            Err(FileFault::new(
                problem,
                format!("Set {} to one of them", option("value_column")),
            )
            .at(header.line.max(1)))
        }
    }
}

/// Leaves out the columns of other auctions, of gas and of energy, and refuses a table that has no
/// other.
fn keep_day_ahead_prices(header: &Header, columns: &mut Vec<&TextColumn>) -> Result<()> {
    let remarks = || header.title.remarks();
    let is_day_ahead = remarks()
        .map(|it| it.1)
        .chain(columns.iter().map(|it| &it.words))
        .any(|it| it.has(Term::DayAhead));
    let in_title = remarks().find(|(_, words)| !is_day_ahead && words.has(Term::OtherAuction));
    let is_other = |column: &&TextColumn| {
        let words = &column.words;
        let is_money = words.has([Term::Price, Term::Money, Term::Hundredth, Term::Tariff])
            || words.has("rate")
            || column.heading.contains(['/', '€', '£', '$']);
        words.has(Term::OtherAuction)
            || (words.has(Term::Fuel) && !words.has(Term::Electricity))
            || (words.has(Term::Consumption) && words.has("wh|kwh") && !is_money)
    };
    let only_others = columns
        .first()
        .filter(|_| columns.iter().all(is_other))
        .map(|it| it.heading.as_str());
    if let Some(text) = in_title.map(|it| it.0).or(only_others) {
        let problem = format!(
            "it holds {}, and no day-ahead price of electricity",
            quoted(text)
        );
        return Err(FileFault::new(problem, "Download the day-ahead prices").at(header.line.max(1)));
    }
    columns.retain(|column| !is_other(column));
    Ok(())
}

/// Reads a unit from a text.
type UnitReader = fn(&str) -> Option<Conversion>;

/// Returns the reader of a quantity's units, and examples of those.
fn converter(quantity: Quantity) -> (UnitReader, &'static str) {
    match quantity {
        Quantity::Price => (Conversion::of_price, "EUR/MWh, EUR/kWh or ct/kWh"),
        Quantity::Temperature => (Conversion::of_temperature, "C, F or K"),
        Quantity::Irradiance => (Conversion::of_irradiance, "W/m2 or kW/m2"),
        Quantity::Other => (Conversion::of_power, "W or kW"),
    }
}
