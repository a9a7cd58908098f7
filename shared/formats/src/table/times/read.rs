//! Reads a row's time as an instant, also where the clock changes.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset};

use super::{TimeColumns, Times};
use crate::error::{FileFault, Result, option, quoted};
use crate::notes::Notes;
use crate::table::stamp::{self, Stamp};
use crate::table::{TextRow, cell};
use crate::timeline::FileSample;
use crate::words::Words;

const TOTAL_WORDS: &str = "total|totals|sum|summe|gesamt|totaal|totale";
const DAY: i64 = 86_400;

/// A time on the file's clock, in seconds after 1970.
#[derive(Clone, Copy, Debug)]
struct Local {
    seconds: i64,
    offset: Option<i64>,
}

/// The instant of a local time. If the clock passes that time twice, the second pass is `repeat`
/// seconds later.
#[derive(Clone, Copy, Debug)]
struct Instant {
    at: i64,
    repeat: i64,
    skipped: bool,
}

impl Times<'_> {
    /// Returns a sample at the row's time, with no value yet, or `None` for a row that is not data,
    /// such as a total. `values` are the columns of readings, which are checked so that no reading
    /// is skipped unnoticed.
    pub fn read(
        &self,
        row: &TextRow,
        values: &[usize],
        notes: &mut Notes,
    ) -> Result<Option<FileSample>> {
        let Some((start, end)) = self.local(row, self.start) else {
            return self.undated(row, values, notes).map(|()| None);
        };
        if (self.header.columns.len()..row.len()).any(|index| !row.cell(index).is_empty()) {
            return Err(FileFault::new(
                "the row has more cells than there are headings",
                "Give each column a heading, and put numbers with a comma in quotation marks",
            )
            .at(row.line));
        }
        if self.counts_hours && self.marks_end {
            return self.nth_hour(row, start).map(Some);
        }
        let end = match self.end {
            Some(place) => Some(
                self.local(row, place)
                    .ok_or_else(|| self.no_time(row, place))?
                    .0,
            ),
            None => end,
        };
        let mut instant = self.instant(start);
        if self.marks_end && end.is_none() && instant.repeat == 0 {
            // An interval that ends as the clock changes may be stamped by the old clock.
            let just_before = self.instant(Local {
                seconds: start.seconds - 1,
                ..start
            });
            if !just_before.skipped {
                instant = Instant {
                    at: just_before.at + 1,
                    ..just_before
                };
            }
        }
        if instant.skipped {
            return self.in_skipped_hour(row, values, notes).map(|()| None);
        }
        let seconds = match end {
            Some(end) => self.length(start, end).ok_or_else(|| {
                FileFault::new(
                    "the interval does not end after it starts",
                    "Correct its times",
                )
                .at(row.line)
            })?,
            None => 0,
        };
        let repeat = instant.repeat as u16;
        Ok(Some(FileSample {
            repeat,
            ..FileSample::new(instant.at, seconds, None, row.line)
        }))
    }

    /// Reads the local time from the columns of `place`, with the end time too if the cell holds a
    /// range.
    fn local(&self, row: &TextRow, place: TimeColumns) -> Option<(Local, Option<Local>)> {
        let cell = row.cell(place.date);
        let (mut from, mut to) =
            stamp::parse(cell).or_else(|| Some((stamp::parse_number(cell)?, None)))?;
        match place.clock.map(|column| row.cell(column)) {
            Some(hour) if self.counts_hours => from.clock = Some(hours(hour)? * 3_600),
            Some(clock) => {
                let (clock, until) = stamp::parse(clock)?;
                (from.clock, to) = (Some(clock.clock?), until);
            }
            None => {}
        }
        let local = |stamp: Stamp| {
            let day = stamp.date.or(from.date)?.day(self.order)?;
            Some(Local {
                seconds: day * DAY + stamp.clock.unwrap_or(0),
                offset: stamp.offset,
            })
        };
        let to = match to {
            Some(to) => Some(local(to)?),
            None => None,
        };
        Some((local(from)?, to))
    }

    fn instant(&self, local: Local) -> Instant {
        const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
        let seconds = |offset: Offset| i64::from(offset.seconds());
        let (offset, repeat, skipped) = match local.offset {
            Some(offset) => (offset, 0, false),
            None => {
                let civil = EPOCH.saturating_add(SignedDuration::from_secs(local.seconds));
                match self.zone.to_ambiguous_timestamp(civil).offset() {
                    AmbiguousOffset::Unambiguous { offset } => (seconds(offset), 0, false),
                    AmbiguousOffset::Gap { before, .. } => (seconds(before), 0, true),
                    AmbiguousOffset::Fold { before, after } => {
                        (seconds(before), seconds(before) - seconds(after), false)
                    }
                }
            }
        };
        Instant {
            at: local.seconds - offset,
            repeat,
            skipped,
        }
    }

    /// Returns the interval's length in seconds. Where a clock change makes the times ambiguous,
    /// the shortest positive length is chosen.
    fn length(&self, start: Local, end: Local) -> Option<u32> {
        let from = self.instant(start);
        let until = |end: Local| {
            let to = self.instant(end);
            let passes = [0, to.repeat, -from.repeat, to.repeat - from.repeat];
            passes
                .map(|pass| to.at - from.at + pass)
                .into_iter()
                .filter(|it| *it > 0)
                .min()
        };
        // 23:45 to 00:00 ends on the next day.
        let at_midnight = end.seconds == start.seconds - start.seconds.rem_euclid(DAY);
        let next_day = || {
            until(Local {
                seconds: end.seconds + DAY,
                ..end
            })
        };
        let seconds = until(end).or_else(|| next_day().filter(|_| at_midnight))?;
        // An end such as 00:14 or 00:14:59 names the last minute or second of the interval, so that
        // minute or second is added.
        let included = match seconds % 300 {
            240 => 60,
            rest => i64::from(rest % 60 == 59),
        };
        u32::try_from(seconds + included).ok()
    }

    /// Reads a row that is numbered by its hour of the day. Hour 1 starts at midnight, and a day
    /// has 23 to 25 hours.
    fn nth_hour(&self, row: &TextRow, end: Local) -> Result<FileSample> {
        let hour = self.start.clock.and_then(|column| hours(row.cell(column)));
        let (hour, line) = (hour.unwrap_or(0), row.line);
        let midnight = |days: i64| {
            self.instant(Local {
                seconds: end.seconds - hour * 3_600 + days * DAY,
                ..end
            })
            .at
        };
        let hours = (midnight(1) - midnight(0)) / 3_600;
        if !(1..=hours).contains(&hour) {
            return Err(FileFault::new(
                format!("there is no hour {hour} in a day of {hours} hours"),
                "Number the day's hours from 1 without a gap, and check the time zone",
            )
            .at(line));
        }
        Ok(FileSample::new(
            midnight(0) + (hour - 1) * 3_600,
            3_600,
            None,
            line,
        ))
    }

    fn undated(&self, row: &TextRow, values: &[usize], notes: &mut Notes) -> Result<()> {
        let time = row.cell(self.start.date);
        let remark = row.cells().find(|cell| !cell.is_empty());
        let heading = &self.header.columns[self.start.date].heading;
        let numbers = values
            .iter()
            .any(|column| cell::is_number(row.cell(*column)));
        let undated = !time.starts_with(|first: char| first.is_ascii_digit());
        if undated && row.cells().any(|cell| Words::of(cell).has(TOTAL_WORDS)) {
            notes.tally("A row of totals was skipped", row.line);
        } else if undated
            && (!numbers || time == heading || remark.is_some_and(|it| it.starts_with('#')))
        {
            notes.tally("A row with no time and no value was skipped", row.line);
        } else {
            return Err(self.no_time(row, self.start));
        }
        Ok(())
    }

    /// Handles a row in the hour that the clock skips in spring. Some portals keep empty rows
    /// there, which are dropped, but a row with a value is an error.
    fn in_skipped_hour(&self, row: &TextRow, values: &[usize], notes: &mut Notes) -> Result<()> {
        let nothing =
            |cell: &str| cell::is_blank(cell) || cell.chars().all(|it| "0.,".contains(it));
        if values.iter().all(|column| nothing(row.cell(*column))) {
            notes.tally(
                "An empty row in the hour that the clock skips was dropped",
                row.line,
            );
            return Ok(());
        }
        let (time, zone) = (self.text(row, self.start), self.zone.iana_name());
        Err(FileFault::new(
            format!("{time} does not exist in {}, as the clock skips it", zone.unwrap_or("the zone")),
            format!(
                "If the file keeps UTC or winter time, set {}; if it marks the ends of intervals, set {}",
                option("file_zone"),
                option("stamps")
            ),
        )
        .at(row.line))
    }

    fn no_time(&self, row: &TextRow, place: TimeColumns) -> FileFault {
        FileFault::new(
            format!("{} is not a date and time", self.text(row, place)),
            "Write it as the other rows do, such as 2025-01-31T18:00:00+01:00",
        )
        .at(row.line)
    }

    fn text(&self, row: &TextRow, place: TimeColumns) -> String {
        let clock = place.clock.map_or("", |column| row.cell(column));
        quoted(format!("{} {clock}", row.cell(place.date)).trim())
    }
}

fn hours(cell: &str) -> Option<i64> {
    let hours: f64 = cell.replace(',', ".").parse().ok()?;
    (hours.fract() == 0.0 && (0.0..=99.0).contains(&hours)).then_some(hours as i64)
}
