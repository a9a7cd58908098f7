//! Finds a table's headings, below any title rows, and what each column holds.

use std::collections::BTreeMap;

use super::title::Title;
use super::{TextRow, TextTable, cell, stamp};
use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::words::{Phrases, Term, Words};

pub struct Header {
    /// The last line that is not data.
    pub line: u32,
    pub columns: Vec<TextColumn>,
    /// The rows above the headings.
    pub title: Title,
    /// The first row with a date.
    pub first: TextRow,
    /// That row, and some of those below it.
    pub sample: Vec<TextRow>,
}

pub struct TextColumn {
    pub index: usize,
    pub heading: String,
    pub words: Words,
    /// Whether the column's first cells hold words, and no number.
    pub is_text: bool,
    /// Whether the column has no heading and nothing in its first cells, like the blank columns
    /// beside a table in a sheet.
    is_margin: bool,
}

impl Header {
    pub fn find(table: &TextTable, mapping: &Mapping) -> Result<Self> {
        let head = table.head();
        let named = |cell: &str| {
            let words = Words::of(cell);
            let given = [&mapping.time_column, &mapping.date_column];
            words.has(Term::Time) || given.into_iter().flatten().any(|it| Words::of(it) == words)
        };
        // Title rows hold dates too, but seldom in the column where the rows of values have theirs.
        let date_column = usual_date_column(&head);
        let has_date = |row: &TextRow| row.cells().any(stamp::is_date);
        let is_data = |row: &TextRow| match date_column {
            Some(column) => stamp::is_date(row.cell(column)),
            None => has_date(row),
        };
        let dated: Vec<_> = head.iter().map(is_data).collect();
        // For each row that has no date, these are the columns whose cells look like a heading for
        // a time.
        let time_headings = |row: &TextRow| match has_date(row) {
            true => Vec::new(),
            false => (0..row.len()).filter(|it| named(row.cell(*it))).collect(),
        };
        let candidates: Vec<Vec<usize>> = head.iter().map(time_headings).collect();
        let holds_date = |heading: usize, below: usize| {
            let mut cells = candidates[heading]
                .iter()
                .map(|column| head[below].cell(*column));
            dated[below] || cells.any(|cell| stamp::parse_number(cell).is_some())
        };
        let dates_below = |heading: usize| {
            (heading + 1..head.len().min(heading + 6))
                .take_while(|below| holds_date(heading, *below) || candidates[*below].is_empty())
                .filter(|below| holds_date(heading, *below))
                .count()
        };
        // An export's details can form a table too, but with only one row, so headings above
        // several dated rows are preferred.
        let titled =
            || (0..head.len()).filter(|row| !candidates[*row].is_empty() && head[*row].len() > 1);
        let found = titled()
            .find(|row| dates_below(*row) > 1)
            .or_else(|| titled().rfind(|row| dates_below(*row) == 1));
        let first = match found {
            Some(heading) => (heading + 1..head.len()).find(|below| holds_date(heading, *below)),
            None => (0..head.len()).find(|row| dated[*row] && head[*row].len() > 1),
        };
        let Some(first) = first else {
            // The rows are read again, so that a broken row that cut the search short is reported
            // as the error.
            let mut rows = table.rows(0);
            for _ in 0..=head.len() {
                rows.next()?;
            }
            return Err(no_dates(&head, titled().next_back()));
        };
        Ok(Self::new(&head, found.or(first.checked_sub(1)), first))
    }

    /// Makes the header of a format that knows its own rows: the headings, and the first with values.
    pub fn of_rows(headings: &TextRow, first: &TextRow) -> Self {
        // A last column may have values and no heading.
        let mut headings = headings.clone();
        headings
            .cells
            .extend((headings.len()..first.len().max(headings.len() + 1)).map(|_| ""));
        headings.cells.push_field("-");
        let mut header = Self::new(&[headings, first.clone()], Some(0), 1);
        header.line = first.line - 1;
        header
    }

    /// The column that the option `key` names.
    pub fn named(&self, name: &str, key: &str) -> Result<&TextColumn> {
        self.column(name)
            .ok_or_else(|| self.choose(format!("there is no column {}", quoted(name)), key))
    }

    /// The column with this heading or number.
    pub fn column(&self, name: &str) -> Option<&TextColumn> {
        let words = Words::of(name);
        let numbered = || {
            self.columns
                .get(name.parse::<usize>().ok()?.checked_sub(1)?)
        };
        (self.columns.iter().find(|column| column.heading == name))
            .or_else(|| self.columns.iter().find(|column| column.words == words))
            .or_else(numbered)
    }

    /// The columns that may hold values.
    pub fn filled(&self) -> impl Iterator<Item = &TextColumn> {
        self.columns.iter().filter(|column| !column.is_margin)
    }

    /// Returns the first column whose whole heading is one of the phrases.
    pub fn with(&self, headings: impl Phrases) -> Option<&TextColumn> {
        self.columns.iter().find(|column| column.words.is(headings))
    }

    /// A column's first cells, without the blank ones.
    pub fn cells(&self, column: &TextColumn) -> impl Iterator<Item = &str> + Clone {
        let index = column.index;
        let cells = self.sample.iter().map(move |row| row.cell(index));
        cells.filter(|cell| !cell::is_blank(cell))
    }

    /// An error that asks for a column to be named.
    pub fn choose(&self, problem: impl Into<String>, key: &str) -> FileFault {
        let headings = self.columns.iter().map(|column| column.heading.as_str());
        let fix = match listed(headings.filter(|heading| !heading.is_empty())) {
            none if none.is_empty() => format!("Set {} to a column's number", option(key)),
            some => format!("Set {} to one of {some}", option(key)),
        };
        FileFault::new(problem, fix).at(self.line.max(1))
    }

    fn new(head: &[TextRow], heading: Option<usize>, first: usize) -> Self {
        let blank = TextRow::default();
        let names = heading.map_or(&blank, |row| &head[row]);
        let units = (heading
            .filter(|row| row + 1 < first)
            .map(|row| &head[row + 1]))
        .filter(|row| !row.cells().any(cell::is_number));
        let width = match (0..names.len()).rfind(|index| !names.cell(*index).is_empty()) {
            Some(last) if !stamp::is_date(head[first].cell(last + 1)) => last + 1,
            _ => head[first].len(),
        };
        let dates = head[first].cells().position(stamp::is_date);
        let is_dated = |row: &&TextRow| dates.is_none_or(|column| stamp::is_date(row.cell(column)));
        let rows_of_values: Vec<_> = head[first..].iter().filter(is_dated).cloned().collect();
        let column = |index| {
            let name = names.cell(index);
            let last = |text| Words::of(text).iter().next_back().map(str::to_owned);
            let is_new = |unit| Words::of(unit).iter().count() != 1 || last(unit) != last(name);
            let heading = match units.map(|row| row.cell(index)) {
                Some(unit) if !cell::is_blank(unit) && is_new(unit) => format!("{name} ({unit})"),
                _ => name.to_owned(),
            };
            // Totals, and the headings of later blocks, do not show what a column holds.
            let cells = || rows_of_values.iter().map(|row| row.cell(index));
            let is_text = !cells().any(cell::is_number) && !cells().all(cell::is_blank);
            TextColumn {
                index,
                words: Words::of(&heading),
                is_margin: heading.is_empty() && cells().all(str::is_empty),
                heading,
                is_text,
            }
        };
        Self {
            line: units.unwrap_or(names).line,
            columns: (0..width).map(column).collect(),
            title: Title::new(&head[..heading.unwrap_or(0)]),
            first: head[first].clone(),
            sample: rows_of_values,
        }
    }
}

impl TextColumn {
    pub(super) fn speaks_of_time(&self) -> bool {
        self.words.has(Term::Time)
    }
}

/// Returns the column in which most rows of values have their first date. The later one wins a tie.
fn usual_date_column(head: &[TextRow]) -> Option<usize> {
    let mut seen = BTreeMap::<usize, (usize, u32)>::new();
    for (row, column) in head
        .iter()
        .filter_map(|row| Some((row, row.dated_value()?)))
    {
        let (count, last_line) = seen.entry(column).or_default();
        (*count, *last_line) = (*count + 1, row.line);
    }
    seen.into_iter()
        .max_by_key(|(_, rank)| *rank)
        .map(|(column, _)| column)
}

fn no_dates(head: &[TextRow], heading: Option<usize>) -> FileFault {
    let fix = "Give each row a time such as 2025-01-31T18:00:00+01:00, and its values";
    match heading.map(|row| (&head[row], head.get(row + 1))) {
        Some((row, None)) => {
            FileFault::new("there are no rows below the headings", fix).at(row.line)
        }
        Some((_, Some(row))) => {
            let cells = listed(row.cells());
            FileFault::new(
                format!("there is no date that can be read among {cells}"),
                fix,
            )
            .at(row.line)
        }
        None => FileFault::new("it is in no known format, and has no column of dates", fix),
    }
}
