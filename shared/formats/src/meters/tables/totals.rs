//! Rows that have values but no time and no label. Such a row is a total if it is the sum of the rows
//! above it, of those below it or of all. Otherwise it is a reading that has lost its time.

use crate::error::{FileFault, Result};
use crate::notes::Notes;
use crate::table::{Numbers, TextRow};

/// The most values that such rows may hold in all.
const MAX_VALUES: usize = 500_000;

pub struct UnlabelledTotals {
    running: RunningSums,
    found: Vec<UnlabelledRow>,
}

#[derive(Clone)]
struct RunningSums {
    rows: usize,
    columns: Vec<f64>,
}

struct UnlabelledRow {
    /// Each column's value, with the place value of its last digit.
    values: Vec<Option<(f64, f64)>>,
    before: RunningSums,
    line: u32,
    fault: FileFault,
}

impl UnlabelledTotals {
    pub fn new(columns: usize) -> Self {
        Self {
            running: RunningSums {
                rows: 0,
                columns: vec![0.0; columns],
            },
            found: Vec::new(),
        }
    }

    /// Adds one column's value of a row with a time.
    pub fn add(&mut self, place: usize, value: Option<f64>) {
        self.running.rows += usize::from(place == 0);
        self.running.columns[place] += value.unwrap_or(0.0);
    }

    /// Keeps a row until [`Self::check`]. `fault` is the error if it is no total.
    pub fn hold(
        &mut self,
        row: &TextRow,
        columns: impl Iterator<Item = usize>,
        numbers: Numbers,
        fault: FileFault,
    ) -> Result<()> {
        if self.found.len() * self.running.columns.len() > MAX_VALUES {
            return Err(self.found.swap_remove(0).fault);
        }
        let value = |column| {
            let cell = row.cell(column);
            let decimals = cell
                .rsplit_once(['.', ','])
                .map_or(0, |(_, digits)| digits.len().min(9));
            Ok(numbers
                .read(cell, row.line)?
                .map(|it| (it, 0.1_f64.powi(decimals as i32))))
        };
        let values = columns.map(value).collect::<Result<_>>()?;
        self.found.push(UnlabelledRow {
            values,
            before: self.running.clone(),
            line: row.line,
            fault,
        });
        Ok(())
    }

    pub fn check(self, notes: &mut Notes) -> Result<()> {
        let start = RunningSums {
            rows: 0,
            columns: vec![0.0; self.running.columns.len()],
        };
        for (number, row) in self.found.iter().enumerate() {
            let previous = number
                .checked_sub(1)
                .map_or(&start, |it| &self.found[it].before);
            let next = self
                .found
                .get(number + 1)
                .map_or(&self.running, |it| &it.before);
            let spans = [
                (previous, &row.before),
                (&row.before, next),
                (&start, &self.running),
            ];
            if !spans.into_iter().any(|(from, to)| row.is_sum(from, to)) {
                return Err(row.fault.clone());
            }
            notes.tally(
                "A row with no time, which is the sum of other rows, was skipped",
                row.line,
            );
        }
        Ok(())
    }
}

impl UnlabelledRow {
    fn is_sum(&self, from: &RunningSums, to: &RunningSums) -> bool {
        let sums = to
            .columns
            .iter()
            .zip(&from.columns)
            .map(|(to, from)| to - from);
        let fits = |(value, sum): (&Option<(f64, f64)>, f64)| {
            value.is_none_or(|(value, digit)| {
                (value - sum).abs()
                    <= (digit / 2.0).min(sum.abs() * 0.01) + sum.abs() * 0.002 + 1e-9
            })
        };
        to.rows - from.rows > 1 && self.values.iter().zip(sums).all(fits)
    }
}
