//! The rows above a table's headings: labelled details, and lines of free text.

use super::{TextRow, cell, stamp};
use crate::units::EnergyUnit;
use crate::words::{Phrases, Term, Words};

/// Only this many cells of a title row are read.
const WIDEST_ROW: usize = 64;

pub struct Title {
    /// Each label, with the value beside it, below it or after its colon.
    details: Vec<(Words, String)>,
    /// The texts that may describe the values. Names, addresses and labels of figures are left out.
    remarks: Vec<(String, Words)>,
    /// The words and cells that hold a date.
    dates: Vec<String>,
}

impl Title {
    pub fn new(rows: &[TextRow]) -> Self {
        let mut title = Self {
            details: Vec::new(),
            remarks: Vec::new(),
            dates: Vec::new(),
        };
        let mut is_below_labels = false;
        for (number, row) in rows.iter().enumerate() {
            let cells: Vec<_> = row.filled().take(WIDEST_ROW).collect();
            let parts = cells
                .iter()
                .flat_map(|cell| cell.split_whitespace().take(WIDEST_ROW).chain([*cell]));
            title
                .dates
                .extend(parts.filter(|it| stamp::is_date(it)).map(str::to_owned));
            if std::mem::take(&mut is_below_labels) && cells.len() > 2 {
                continue;
            }
            match (&cells[..], rows.get(number + 1)) {
                ([text], below) => match text
                    .split_once(':')
                    .filter(|(it, _)| !it.contains(char::is_numeric))
                {
                    Some((label, value)) => {
                        title.add(label, value.trim());
                        // "Feed-in: AT001" names a direction, and "Feed-in: no" or "Feed-in: 12 kWh" does not.
                        if value.contains(char::is_numeric)
                            && !value.trim().starts_with(char::is_numeric)
                        {
                            title.remark(label, label);
                        }
                    }
                    None => {
                        title.remark("", text);
                        let value = below.filter(|it| it.filled().count() == 1);
                        let value = value.and_then(|it| it.filled().next());
                        title
                            .details
                            .extend(value.map(|it| (Words::of(text), it.to_owned())));
                    }
                },
                ([_, _, _, ..], Some(below)) if is_row_of_labels(&cells) => {
                    is_below_labels = true;
                    let labels = row.cells().take(WIDEST_ROW);
                    labels
                        .zip(below.cells())
                        .for_each(|(label, value)| title.add(label, value));
                }
                _ => cells
                    .chunks(2)
                    .for_each(|pair| title.add(pair[0], pair.get(1).unwrap_or(&""))),
            }
        }
        title
    }

    /// Returns the value of the first detail whose whole label is one of the phrases.
    pub fn detail(&self, labels: impl Phrases) -> Option<&str> {
        let found = self.details.iter().find(|(label, _)| label.is(labels));
        found.map(|(_, value)| value.as_str())
    }

    /// Returns the values of the details that say what is measured, such as a direction.
    pub fn kinds(&self) -> impl Iterator<Item = &str> {
        let is_kind = |label: &Words| label.is(Term::Direction) || label.has(Term::Kind);
        self.details
            .iter()
            .filter(move |(label, _)| is_kind(label))
            .map(|(_, value)| value.as_str())
    }

    pub fn has_label(&self, phrases: impl Phrases) -> bool {
        self.details.iter().any(|(label, _)| label.has(phrases))
    }

    pub fn remarks(&self) -> impl Iterator<Item = (&str, &Words)> {
        self.remarks
            .iter()
            .map(|(text, words)| (text.as_str(), words))
    }

    /// Returns the remarks that name a unit for the values. "11 kW" names a size, and does not count.
    pub fn with_units(&self) -> impl Iterator<Item = &str> {
        let names_unit = |words: &Words| {
            let before = [""].into_iter().chain(words.iter());
            let mut pairs = before.zip(words.iter());
            pairs.any(|(before, word)| {
                word != "w" && EnergyUnit::named(word).is_some() && !cell::is_number(before)
            })
        };
        self.remarks()
            .filter(move |(_, words)| names_unit(words))
            .map(|(text, _)| text)
    }

    pub(super) fn dates(&self) -> impl Iterator<Item = &str> {
        self.dates.iter().map(String::as_str)
    }

    fn add(&mut self, label: &str, value: &str) {
        if !value.is_empty() {
            self.details.push((Words::of(label), value.to_owned()));
            self.remark(label, value);
        }
    }

    fn remark(&mut self, label: &str, text: &str) {
        if !Words::of(label).has(Term::Name) && !cell::is_number(text) && !stamp::is_date(text) {
            self.remarks.push((text.to_owned(), Words::of(text)));
        }
    }
}

/// Whether a row heads a table of details, and does not hold labels and values in turn.
fn is_row_of_labels(cells: &[&str]) -> bool {
    let is_value =
        |cell: &&str| cell.contains(char::is_numeric) || EnergyUnit::named(cell).is_some();
    !cells.iter().skip(1).step_by(2).any(is_value)
}
