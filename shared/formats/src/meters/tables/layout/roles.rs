//! Sorts a table's columns into numbers, units, flags and other text.

use crate::Mapping;
use crate::error::{Result, listed, quoted};
use crate::meters::quality::FlagStyle;
use crate::meters::tables::choice::{Candidate, Choice, doubt, fuel};
use crate::meters::tables::ids::{MeterIds, has_id_heading, holds_ids};
use crate::meters::tables::meaning::{Meaning, OtherQuantity};
use crate::table::{Header, TextColumn, Times};
use crate::words::{Term, Words};

/// The most columns of flags and of units that are read.
const MAX_MARK_COLUMNS: usize = 64;

#[derive(Default)]
pub struct ColumnRoles<'a> {
    /// The columns of numbers that are no ids, in order.
    pub numbers: Vec<Candidate<'a>>,
    pub units: Vec<usize>,
    pub flags: Vec<(usize, FlagStyle)>,
    /// The other columns, whose texts may say what a row is.
    pub texts: Vec<&'a TextColumn>,
    has_ids: bool,
}

impl<'a> ColumnRoles<'a> {
    pub fn of(header: &'a Header, times: &Times, ids: &MeterIds<'_>, mapping: &Mapping) -> Self {
        let mut roles = Self::default();
        for column in header
            .filled()
            .filter(|it| !times.covers(it) && ids.column.is_none_or(|id| id.index != it.index))
        {
            let (found, words) = (candidate(header, column), &column.words);
            let is_blank = header.cells(column).next().is_none();
            let may_be_id = !found.meaning.is_known() && !mapping.cumulative && !mapping.wide;
            // A column of text that was meant to hold readings, as with "1.5 kWh", is still read. The
            // error then names the bad cell, and no channel goes missing.
            let has_digit = header
                .first
                .cell(column.index)
                .starts_with(|mark: char| mark.is_ascii_digit() || mark == '-');
            let is_malformed =
                (found.meaning.unit.is_some() || found.meaning.side.is_some()) && has_digit;
            let has_room = roles.units.len() + roles.flags.len() < MAX_MARK_COLUMNS;
            if words.is(Term::Unit) && column.is_text && has_room {
                roles.units.push(column.index);
            } else if words.is(Term::EstimateHeading) && has_room {
                roles.flags.push((column.index, FlagStyle::Estimates));
            } else if words.has(Term::Quality)
                && found.meaning.unit.is_none()
                && !found.has_fractions
                && !words.has(Term::Name)
                && has_room
            {
                roles.flags.push((column.index, FlagStyle::Flags));
            } else if has_id_heading(column) || (may_be_id && holds_ids(header, column)) {
                roles.has_ids = true;
                roles.texts.push(column);
            } else if (column.is_text && !is_malformed)
                || (is_blank && words.has(Term::Remark))
                || (words.has(Term::Kind) && !found.has_fractions && found.meaning.unit.is_none())
            {
                roles.texts.push(column);
            } else {
                roles.numbers.push(found);
            }
        }
        roles
    }

    /// Whether the table has the marks of one meter's export, so that its headings are no households.
    pub fn suggest_one_meter(&self, header: &Header, homes: &[Candidate<'_>]) -> bool {
        let has_company = |it: &TextColumn| {
            it.words
                .has([Term::Temperature, Term::Fuel, Term::Reactive])
                && it.index != homes[0].index
        };
        self.has_ids
            || MeterIds::title_names_a_meter(header)
            || (homes.len() == 1
                && (!self.flags.is_empty() || header.columns.iter().any(has_company)))
    }

    /// Refuses energy that stands beside cubic metres of something unnamed, since a gas meter gives
    /// both.
    pub fn check_is_no_gas(&self, choice: &Choice<'_>) -> Result<()> {
        let volume = self
            .numbers
            .iter()
            .find(|it| it.meaning.other == Some(OtherQuantity::Volume));
        let is_electric = choice.picked.iter().any(|(it, _)| {
            it.meaning.has_obis_code || Words::of(it.name).has([Term::Electricity, Term::Export])
        });
        match volume.filter(|_| !is_electric) {
            Some(column) => Err(fuel(format_args!("the column {}", quoted(column.name)))),
            None => Ok(()),
        }
    }

    /// Returns a column with a unit of energy, when no column fits better. If it holds text, the error
    /// then names the cell.
    pub fn last_resort(&self, header: &'a Header) -> Result<Candidate<'a>> {
        if let Some(column) = self
            .numbers
            .iter()
            .find(|it| it.meaning.other == Some(OtherQuantity::Fuel))
        {
            return Err(fuel(format_args!("the heading {}", quoted(column.name))));
        }
        let is_energy = |it: &&TextColumn| {
            !it.words.has([Term::Money, Term::Share, Term::Reactive])
                && !it.heading.contains(['€', '£', '$', '/'])
        };
        let mut headed = header
            .columns
            .iter()
            .filter(is_energy)
            .map(|column| candidate(header, column));
        headed.find(|it| it.meaning.unit.is_some()).ok_or_else(|| {
            let headings = listed(header.filled().map(|it| it.heading.as_str()));
            doubt(format!("no column holds readings of electric energy, as far as the headings {headings} show"))
        })
    }
}

pub fn candidate<'a>(header: &Header, column: &'a TextColumn) -> Candidate<'a> {
    Candidate {
        index: column.index,
        name: &column.heading,
        meaning: Meaning::of(&column.heading, &column.words),
        has_fractions: !column.is_text
            && header.cells(column).any(|cell| cell.contains(['.', ','])),
    }
}

/// Whether the column `mark` follows the column `value`, with no other column of numbers between them.
pub fn beside(value: usize, mark: usize, numbers: &[Candidate<'_>]) -> bool {
    let next = numbers.get(numbers.partition_point(|it| it.index <= value));
    value < mark && next.is_none_or(|it| mark < it.index)
}
