//! Tables with a row for each day, and a column for each time of day. Each of those cells is read as
//! a row of its own, with the day's other cells, its time and its value.

use super::{TextRow, cell, stamp};
use crate::error::{FileFault, Result, option};
use crate::units::EnergyUnit;
use crate::words::{Term, Words};
use crate::{Mapping, Stamps};

const DAY: i64 = 86_400;
/// The most columns beside the times of day. They are repeated for each value.
const MAX_SHARED_COLUMNS: usize = 32;
/// A day has at least this many hours, so later ones may be empty without being missing.
const FEWEST_HOURS: usize = 23;

pub(super) struct DayColumns {
    heading_line: u32,
    /// The number of headings.
    width: usize,
    /// The columns that hold for the whole day, such as its date and its meter.
    shared: Vec<usize>,
    /// Each column for a time of day, with the text that stands for that time.
    times: Vec<(usize, String)>,
    /// The headings of the time and of the value.
    headings: [String; 2],
    numbers_hours: bool,
}

impl DayColumns {
    pub fn find(head: &[TextRow], mapping: &Mapping) -> Result<Option<Self>> {
        if mapping.wide {
            return Ok(None);
        }
        for (row, below) in head.iter().zip(&head[head.len().min(1)..]) {
            if row.cells().any(stamp::is_date) || below.dated_value().is_none() {
                continue;
            }
            let (times, numbers_hours) = match clocks(row, mapping) {
                Some(times) => (times, false),
                None => match numbered(row, below, mapping)? {
                    Some(times) => (times, true),
                    None => continue,
                },
            };
            if times
                .iter()
                .any(|(column, _)| cell::is_number(below.cell(*column)))
            {
                return Self::new(row, times, numbers_hours).map(Some);
            }
        }
        Ok(None)
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Writes the row for one column of `line` into `row`, and moves `next` on. `next` comes back to
    /// zero when the line is done. Returns whether a row was written.
    pub fn unfold(&self, line: &TextRow, next: &mut usize, row: &mut TextRow) -> bool {
        let is_heading = line.line == self.heading_line;
        let is_day = *next > 0 || line.cells().any(stamp::is_date);
        if line.line < self.heading_line || (!is_heading && !is_day && line.filled().count() <= 2) {
            row.clone_from(line);
            return true;
        }
        let (number, (column, time)) = (*next, &self.times[*next]);
        *next = if is_day { (number + 1) % self.len() } else { 0 };
        if self.numbers_hours && number >= FEWEST_HOURS && line.cell(*column).is_empty() {
            return false;
        }
        row.line = line.line;
        row.cells.clear();
        row.cells
            .extend(self.shared.iter().map(|column| line.cell(*column)));
        match is_heading {
            true => row.cells.extend(&self.headings),
            false => row.cells.extend([time, line.cell(*column)]),
        }
        // Cells beyond the headings are passed on, so that the row is refused for them.
        let beyond = (self.width..line.len()).map(|column| line.cell(column));
        row.cells.extend(beyond.filter(|_| number == 0));
        true
    }

    fn new(row: &TextRow, times: Vec<(usize, String)>, numbers_hours: bool) -> Result<Self> {
        let width = (0..row.len())
            .rfind(|it| !row.cell(*it).is_empty())
            .map_or(0, |last| last + 1);
        let is_shared = |column: &usize| {
            let words = Words::of(row.cell(*column));
            let is_days_total =
                words.has([Term::Total, Term::Consumption]) || EnergyUnit::among(&words).is_some();
            !is_days_total && times.binary_search_by_key(column, |it| it.0).is_err()
        };
        let shared: Vec<_> = (0..width).filter(is_shared).collect();
        if shared.len() > MAX_SHARED_COLUMNS {
            let problem = format!(
                "it has more than the limit of {MAX_SHARED_COLUMNS} columns beside those for the times of day"
            );
            return Err(
                FileFault::new(problem, "Export it with one row for each interval").at(row.line),
            );
        }
        let time = if numbers_hours {
            "hour ending"
        } else {
            "start time"
        };
        let unit = split_unit(row.cell(times[0].0)).1;
        let value = format!("value {unit}").trim().to_owned();
        Ok(Self {
            heading_line: row.line,
            width,
            shared,
            times,
            headings: [time.into(), value],
            numbers_hours,
        })
    }
}

/// Splits a heading such as "00:15 (kWh)" before its bracket.
fn split_unit(heading: &str) -> (&str, &str) {
    let (time, unit) = heading.split_at(heading.find(['(', '[']).unwrap_or(heading.len()));
    (time.trim(), unit)
}

/// Reads headings such as "00:15" or "00:00-00:15". Times that run from just after midnight to
/// midnight mark ends.
fn clocks(row: &TextRow, mapping: &Mapping) -> Option<Vec<(usize, String)>> {
    let clock = |(column, heading)| {
        let (from, to) = stamp::parse(split_unit(heading).0)?;
        Some((column, from.clock?, to.and_then(|to| to.clock)))
    };
    let all: Vec<_> = row.cells().enumerate().filter_map(clock).collect();
    let mut sorted: Vec<_> = all.iter().map(|it| it.1).collect();
    sorted.sort_unstable();
    let distances = sorted.windows(2).map(|pair| pair[1] - pair[0]);
    let step = distances
        .filter(|it| *it > 0)
        .min()
        .filter(|step| DAY % step == 0)?;
    let runs_to_midnight = all[0].1 == step && all[all.len() - 1].1 == 0 && all.len() > 2;
    let looks_like_ends =
        runs_to_midnight || (sorted[0] == step && sorted[sorted.len() - 1] == DAY);
    let marks_end = mapping
        .stamps
        .map_or(looks_like_ends, |it| it == Stamps::End);
    let text = |at: i64| format!("{:02}:{:02}", at / 3_600, at / 60 % 60);
    let range = |(column, at, until): (usize, i64, Option<i64>)| {
        let (from, to) = match until {
            Some(until) => (at, until),
            None if marks_end && at == 0 => (DAY - step, DAY),
            None if marks_end => (at - step, at),
            None => (at, at + step),
        };
        (column, format!("{}-{}", text(from), text(to)))
    };
    Some(all.into_iter().map(range).collect())
}

/// Reads headings that number the day's hours from 1, such as "Hora 1". Bare numbers could also be
/// flats, with a row for each day.
fn numbered(
    row: &TextRow,
    below: &TextRow,
    mapping: &Mapping,
) -> Result<Option<Vec<(usize, String)>>> {
    let (mut times, mut prefix) = (Vec::new(), "");
    for (column, heading) in row.cells().enumerate() {
        let heading = split_unit(heading).0;
        let before = heading.trim_end_matches(|mark: char| mark.is_ascii_digit());
        if heading[before.len()..].parse() == Ok(times.len() + 1)
            && (times.is_empty() || before == prefix)
        {
            times.push((column, (times.len() + 1).to_string()));
            prefix = before;
        }
    }
    let has_clock = |cell| stamp::parse(cell).is_some_and(|(it, _)| it.clock.is_some());
    let (prefix, is_hourly) = (Words::of(prefix), matches!(times.len(), 24 | 25));
    let is_day = is_hourly || matches!(times.len(), 48 | 50 | 96 | 100);
    if !is_day
        || below.cells().any(has_clock)
        || !(prefix.is("|h|q|p|qh|v|ea") || prefix.is(Term::Hour))
    {
        return Ok(None);
    }
    match mapping.stamps {
        Some(Stamps::End) if is_hourly => return Ok(Some(times)),
        None if is_hourly && prefix.is(Term::Hour) => return Ok(Some(times)),
        _ => {}
    }
    let as_times = match is_hourly {
        true => format!("set {} to end", option("stamps")),
        false => "head them with times such as 00:15".into(),
    };
    Err(FileFault::new(
        format!(
            "the columns numbered 1 to {} could be times of day or households",
            times.len()
        ),
        format!(
            "If they are times of day, {as_times}; if they are households, set {}",
            option("wide")
        ),
    )
    .at(row.line))
}
