//! Tables with typed columns: rounded for people, and exact for spreadsheets.

use serde::Serialize;
use wattcommons_feedback::spreadsheet::{as_text, write_rows};

/// Builds a table column by column. Each has a `key` for CSV and a `heading` for people.
pub struct Table<'a, T> {
    rows: &'a [T],
    grid: FinishedTable,
}

/// A finished table.
pub struct FinishedTable {
    name: String,
    caption: String,
    length: usize,
    most_rows: Option<usize>,
    columns: Vec<SheetColumn>,
}

/// What people see of a table.
#[derive(Serialize)]
pub struct DisplayedTable {
    pub caption: String,
    pub headings: Vec<String>,
    /// Whether each column holds text. The other columns hold figures.
    pub is_text: Vec<bool>,
    pub rows: Vec<Vec<String>>,
}

/// A whole number, which may be missing.
pub trait WholeNumber {
    fn whole(self) -> Option<u64>;
}

struct SheetColumn {
    key: String,
    heading: String,
    is_text: bool,
    for_people: bool,
    cells: Vec<Cell>,
}

struct Cell {
    shown: String,
    exact: String,
}

impl<'a, T> Table<'a, T> {
    /// Starts a table. `name` selects it for CSV output, and the caption may be empty.
    pub fn new(name: impl Into<String>, caption: impl Into<String>, rows: &'a [T]) -> Self {
        let grid = FinishedTable {
            name: name.into(),
            caption: caption.into(),
            length: rows.len(),
            most_rows: None,
            columns: Vec::new(),
        };
        Self { rows, grid }
    }

    pub fn text<S: Into<String>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        cell: impl Fn(&'a T) -> S,
    ) -> Self {
        self.figure(key, heading, cell)
            .last(|column| column.is_text = true)
    }

    /// Adds a column of text that is aligned like numbers, such as `1.2 ±0.1`.
    pub fn figure<S: Into<String>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        cell: impl Fn(&'a T) -> S,
    ) -> Self {
        self.column(key, heading, |row| {
            let shown = cell(row).into();
            Some((as_text(&shown), shown))
        })
    }

    pub fn count<N: WholeNumber>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        cell: impl Fn(&'a T) -> N,
    ) -> Self {
        self.column(key, heading, |row| {
            let count = cell(row).whole()?.to_string();
            Some((count.clone(), count))
        })
    }

    pub fn number<N: Into<Option<f64>>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        decimals: u8,
        cell: impl Fn(&'a T) -> N,
    ) -> Self {
        self.real(key, heading, cell, |value| rounded(value, decimals))
    }

    /// Adds a column of numbers that are always shown with a sign.
    pub fn signed<N: Into<Option<f64>>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        decimals: u8,
        cell: impl Fn(&'a T) -> N,
    ) -> Self {
        self.real(key, heading, cell, |value| match rounded(value, decimals) {
            negative if negative.starts_with('-') => negative,
            other => format!("+{other}"),
        })
    }

    /// Adds a column of fractions, which are shown in percent but stay fractions in CSV.
    pub fn percent<N: Into<Option<f64>>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        decimals: u8,
        cell: impl Fn(&'a T) -> N,
    ) -> Self {
        self.real(key, heading, cell, |it| rounded(100.0 * it, decimals) + "%")
    }

    pub fn flag<B: Into<Option<bool>>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        cell: impl Fn(&'a T) -> B,
    ) -> Self {
        self.column(key, heading, |row| {
            let flag = cell(row).into()?;
            Some((flag.to_string(), if flag { "yes" } else { "no" }.into()))
        })
    }

    /// Hides the column that was added last from everything but CSV.
    pub fn csv_only(self) -> Self {
        self.last(|column| column.for_people = false)
    }

    /// Limits how many rows are shown in a terminal. CSV and HTML still have them all.
    pub fn at_most(mut self, rows: usize) -> Self {
        self.grid.most_rows = Some(rows);
        self
    }

    pub(crate) fn into_grid(self) -> FinishedTable {
        self.grid
    }

    fn last(mut self, change: impl FnOnce(&mut SheetColumn)) -> Self {
        if let Some(column) = self.grid.columns.last_mut() {
            change(column);
        }
        self
    }

    fn real<N: Into<Option<f64>>>(
        self,
        key: impl Into<String>,
        heading: impl Into<String>,
        cell: impl Fn(&'a T) -> N,
        show: impl Fn(f64) -> String,
    ) -> Self {
        self.column(key, heading, |row| {
            let value = cell(row).into().filter(|it| it.is_finite())?;
            Some(((value + 0.0).to_string(), show(value)))
        })
    }

    /// Adds a column. `cell` returns the exact text for CSV and the text to show, or `None` for a
    /// missing value.
    fn column(
        mut self,
        key: impl Into<String>,
        heading: impl Into<String>,
        cell: impl Fn(&'a T) -> Option<(String, String)>,
    ) -> Self {
        let cell = |row| {
            let (exact, shown) = cell(row).unwrap_or_else(|| (String::new(), "–".into()));
            Cell { shown, exact }
        };
        self.grid.columns.push(SheetColumn {
            key: key.into(),
            heading: heading.into(),
            is_text: false,
            for_people: true,
            cells: self.rows.iter().map(cell).collect(),
        });
        self
    }
}

impl FinishedTable {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn most_rows(&self) -> Option<usize> {
        self.most_rows
    }

    pub fn for_people(&self) -> DisplayedTable {
        let columns = || self.columns.iter().filter(|it| it.for_people);
        let row = |at: usize| columns().map(|it| it.cells[at].shown.clone()).collect();
        DisplayedTable {
            caption: self.caption.clone(),
            headings: columns().map(|it| it.heading.clone()).collect(),
            is_text: columns().map(|it| it.is_text).collect(),
            rows: (0..self.length).map(row).collect(),
        }
    }

    pub(crate) fn csv(&self) -> String {
        let columns = || self.columns.iter();
        let header = columns().map(|it| as_text(&it.key)).collect();
        let row = |at: usize| columns().map(|it| it.cells[at].exact.clone()).collect();
        write_rows([header].into_iter().chain((0..self.length).map(row)))
    }
}

/// Formats a number with `decimals` decimals, and never as `-0.00`.
pub(crate) fn rounded(value: f64, decimals: u8) -> String {
    let unit = 10_f64.powi(decimals.into());
    format!(
        "{:.*}",
        decimals.into(),
        (value * unit).round() / unit + 0.0
    )
}

macro_rules! counts {
    ($($whole:ty),*) => {$(
        impl WholeNumber for $whole {
            fn whole(self) -> Option<u64> {
                self.try_into().ok()
            }
        }
    )*};
}
counts!(u16, u32, u64, usize);

impl<N: WholeNumber> WholeNumber for Option<N> {
    fn whole(self) -> Option<u64> {
        self?.whole()
    }
}
