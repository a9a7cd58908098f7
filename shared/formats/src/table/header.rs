//! Finds a table's headings, below any title rows, and what each column holds.

use super::{TextRow, TextTable, cell, stamp};
use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::words::Words;

const TIME_WORDS: &str = "timestamp|time|date|datetime|ts|epoch|start|from|end|until|changed|mtu|\
    starttime|endtime|datum|zeit|uhrzeit|zeitpunkt|zeitstempel|messzeitpunkt|tijd|tijdstip|\
    horodate|heure|fecha|hora";

pub struct Header {
    /// The last line that is not data.
    pub line: u32,
    pub columns: Vec<TextColumn>,
    /// The rows above the headings.
    pub preamble: Vec<TextRow>,
    /// The first row with a date.
    pub first: TextRow,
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
            words.has(TIME_WORDS) || given.into_iter().flatten().any(|it| Words::of(it) == words)
        };
        let dated: Vec<_> = head
            .iter()
            .map(|row| row.cells().any(stamp::is_date))
            .collect();
        // For each row that has no date, these are the columns whose cells look like a heading for
        // a time.
        let candidates: Vec<Vec<usize>> = (head.iter().zip(&dated))
            .map(|(row, dated)| {
                (0..row.len())
                    .filter(|it| !dated && named(row.cell(*it)))
                    .collect()
            })
            .collect();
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

    /// The column that an option names.
    pub fn named(&self, name: &str, key: &str) -> Result<&TextColumn> {
        let words = Words::of(name);
        let numbered = || {
            self.columns
                .get(name.parse::<usize>().ok()?.checked_sub(1)?)
        };
        (self.columns.iter().find(|column| column.heading == name))
            .or_else(|| self.columns.iter().find(|column| column.words == words))
            .or_else(numbered)
            .ok_or_else(|| self.choose(format!("there is no column {}", quoted(name)), key))
    }

    /// The columns that may hold values.
    pub fn filled(&self) -> impl Iterator<Item = &TextColumn> {
        self.columns.iter().filter(|column| !column.is_margin)
    }

    /// Returns the column with the first of `headings` that the table has. `|` separates the
    /// headings.
    pub fn with(&self, headings: &str) -> Option<&TextColumn> {
        let headed = |heading| self.columns.iter().find(|column| column.words.is(heading));
        headings.split('|').find_map(headed)
    }

    /// Returns the value that the rows above the headings give beside or below one of `labels`.
    pub fn detail(&self, labels: &str) -> Option<&str> {
        self.preamble.iter().enumerate().find_map(|(number, row)| {
            let at = row.cells().position(|cell| Words::of(cell).is(labels))?;
            let value = match row.cells().filter(|cell| !cell.is_empty()).count() {
                2 => row
                    .cells()
                    .find(|cell| !cell.is_empty() && *cell != row.cell(at))?,
                _ => self.preamble.get(number + 1)?.cell(at),
            };
            (!value.is_empty()).then_some(value)
        })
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
        let column = |index| {
            let name = names.cell(index);
            let last = |text| Words::of(text).iter().next_back().map(str::to_owned);
            let is_new = |unit| Words::of(unit).iter().count() != 1 || last(unit) != last(name);
            let heading = match units.map(|row| row.cell(index)) {
                Some(unit) if !cell::is_blank(unit) && is_new(unit) => format!("{name} ({unit})"),
                _ => name.to_owned(),
            };
            let cells = || head[first..].iter().map(|row| row.cell(index));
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
            preamble: head[..heading.unwrap_or(0)].to_vec(),
            first: head[first].clone(),
        }
    }
}

impl TextColumn {
    /// Whether its heading is a time of day.
    pub fn is_clock(&self) -> bool {
        stamp::parse(&self.heading).is_some_and(|(stamp, _)| stamp.date.is_none())
    }

    pub(super) fn speaks_of_time(&self) -> bool {
        self.words.has(TIME_WORDS)
    }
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
