//! Finds which meter each row of a table belongs to.

use std::collections::HashSet;

use crate::Mapping;
use crate::error::{FileFault, Result};
use crate::meters::channel::{Channels, UNNAMED};
use crate::table::{Header, TextColumn, TextRow};
use crate::words::Term;

/// The headings of ids, in order of preference.
const ID_TERMS: [Term; 6] = [
    Term::Household,
    Term::MeteringPoint,
    Term::Meter,
    Term::AnyId,
    Term::PointNumber,
    Term::MeterNumber,
];
/// A whole number with this many digits is an id if it never changes, and with `ALWAYS_ID_DIGITS` in
/// any case.
const ID_DIGITS: usize = 6;
const ALWAYS_ID_DIGITS: usize = 9;

pub struct MeterIds<'a> {
    /// The column that names each row's meter.
    pub column: Option<&'a TextColumn>,
    /// The id in the title, or else [`UNNAMED`].
    pub in_title: &'a str,
    /// The id that the file also answers to. [`UNNAMED`] stands for its own name.
    pub other: Option<&'a str>,
}

/// Reads the ids of a column, where some portals write an id only on its meter's first row.
#[derive(Default)]
pub struct RowIds {
    latest: Option<usize>,
    written: HashSet<usize>,
    /// Whether an id stands on more than one row, so that an empty one is a fault.
    repeats: bool,
    /// The first row with no id, and how many such rows there are.
    empty: Option<(u32, usize)>,
}

impl<'a> MeterIds<'a> {
    pub fn find(header: &'a Header, mapping: &Mapping) -> Result<Self> {
        let title = &header.title;
        let in_title = title.detail(Term::TitleId);
        let column = |terms: &[Term]| terms.iter().find_map(|term| header.with(*term));
        let column = match &mapping.household_column {
            Some(name) => Some(header.named(name, "household_column")?),
            None => column(&ID_TERMS[..4]),
        };
        if column.is_some() {
            return Ok(Self {
                column,
                in_title: UNNAMED,
                other: None,
            });
        }
        // A metering point outlasts its meters, so its number is preferred wherever it stands.
        let filled = |term| {
            header
                .with(term)
                .filter(|it| header.cells(it).next().is_some())
        };
        let point = title.detail([Term::MeteringPoint, Term::PointNumber]);
        let column =
            filled(Term::PointNumber).or(filled(Term::MeterNumber).filter(|_| point.is_none()));
        // With an id given, the old and the new meter of a swap are one.
        let column =
            column.filter(|it| mapping.meter_id.is_none() || it.words.is(Term::PointNumber));
        let number = in_title.or(point).or(title.detail(Term::MeterNumber));
        let is_number = column.is_some() || (number.is_some() && in_title.is_none());
        Ok(Self {
            column,
            in_title: number.unwrap_or(UNNAMED),
            other: is_number.then_some(in_title.unwrap_or(UNNAMED)),
        })
    }

    /// Whether the title names a single meter, so that the columns are its channels.
    pub fn title_names_a_meter(header: &Header) -> bool {
        header
            .title
            .detail([
                Term::MeteringPoint,
                Term::Meter,
                Term::PointNumber,
                Term::MeterNumber,
            ])
            .is_some()
    }
}

/// Whether a heading is that of an id.
pub fn has_id_heading(column: &TextColumn) -> bool {
    column.words.is(ID_TERMS)
}

/// Whether a column's first cells are ids, and no measurements.
pub fn holds_ids(header: &Header, column: &TextColumn) -> bool {
    let mut cells = header.cells(column);
    let is_long = |digits: usize| {
        move |cell: &str| cell.len() >= digits && cell.bytes().all(|byte| byte.is_ascii_digit())
    };
    let Some(first) = cells.next().filter(|it| is_long(ID_DIGITS)(it)) else {
        return false;
    };
    is_long(ALWAYS_ID_DIGITS)(first)
        || (cells.clone().next().is_some() && cells.all(|it| it == first))
}

impl RowIds {
    /// Returns the number of the row's meter. With `may_be_empty`, a row with no id belongs to a meter
    /// with no name, because people blank out their own number before they pass a portal's file on.
    pub fn meter(
        &mut self,
        row: &TextRow,
        column: usize,
        may_be_empty: bool,
        channels: &mut Channels,
    ) -> Result<usize> {
        let id = row.cell(column);
        if id.is_empty() && !may_be_empty {
            self.empty.get_or_insert((row.line, 0)).1 += 1;
            return self.latest.ok_or_else(|| no_id(row.line));
        }
        let meter = channels.meter(id).map_err(|fault| fault.at(row.line))?;
        self.repeats = self.repeats || !self.written.insert(meter);
        Ok(*self.latest.insert(meter))
    }

    /// Refuses empty ids, unless each id is written once and plainly stands for the rows below it.
    pub fn check(&self) -> Result<()> {
        match self.empty {
            Some((line, count)) if self.repeats || count <= self.written.len() => Err(no_id(line)),
            _ => Ok(()),
        }
    }
}

fn no_id(line: u32) -> FileFault {
    FileFault::new("the row names no household", "Add its id").at(line)
}
