//! Reads a row's time as an instant, also where the clock changes.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset};

use super::{TimeColumns, Times};
use crate::error::{FileFault, Result, option, quoted};
use crate::notes::Notes;
use crate::table::stamp::{self, Stamp};
use crate::table::zone::StatedZone;
use crate::table::{TextRow, cell};
use crate::timeline::{FileSample, skipped_time, timestamp};
use crate::words::{Term, Words};

const DAY: i64 = 86_400;

/// What a row's time shows it to be.
pub enum RowTime {
    /// A sample at the row's time, with no value yet.
    At(FileSample),
    /// A row with no time and no value, such as a title or a repeated heading.
    Remark,
    /// A labelled total, or an empty row at a time that does not exist.
    Skipped,
    /// Values whose time is empty, with the error that they are unless they prove to be totals.
    Unlabelled(FileFault),
}

/// A time on the file's clock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Local {
    /// Seconds after 1970.
    pub seconds: i64,
    /// Seconds after the midnight of the date that is written.
    pub clock: i64,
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
    /// Reads a row's time. `values` are the columns of readings, which are checked so that no reading
    /// is skipped unnoticed.
    pub fn read(&self, row: &TextRow, values: &[usize], notes: &mut Notes) -> Result<RowTime> {
        let Some((mut start, end)) = self.local(row, self.start) else {
            return self.undated(row, values, notes);
        };
        if start.offset.is_none() {
            start.offset = self
                .stated_offset(row, start)
                .map_err(|fault| fault.at(row.line))?;
        }
        if (self.header.columns.len()..row.len()).any(|index| !row.cell(index).is_empty()) {
            return Err(FileFault::new(
                "the row has more cells than there are headings",
                "Give each column a heading, and put numbers with a comma in quotation marks",
            )
            .at(row.line));
        }
        if self.counts_hours && self.marks_end {
            return self.nth_hour(row, start).map(RowTime::At);
        }
        let end = match self.end {
            Some(place) => Some(
                self.local(row, place)
                    .ok_or_else(|| self.no_time(row, place))?
                    .0,
            ),
            None => end,
        };
        let end = end.map(|end| Local {
            offset: end.offset.or(start.offset.filter(|_| self.zones.is_some())),
            ..end
        });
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
        // Some portals keep empty rows in the hour that the clock skips in spring.
        let nothing =
            |cell: &str| cell::is_blank(cell) || cell.chars().all(|it| "0.,".contains(it));
        if instant.skipped && values.iter().all(|column| nothing(row.cell(*column))) {
            notes.tally(
                "An empty row in the hour that the clock skips was dropped",
                row.line,
            );
            return Ok(RowTime::Skipped);
        }
        let seconds = match end {
            Some(end) => self.length(start, end).ok_or_else(|| {
                if instant.skipped {
                    return skipped_time(self.zone(), row.line);
                }
                FileFault::new(
                    "the interval does not end after it starts",
                    "Correct its times",
                )
                .at(row.line)
            })?,
            None => 0,
        };
        let repeat = instant.repeat as u16;
        Ok(RowTime::At(FileSample {
            repeat,
            is_skipped: instant.skipped,
            ..FileSample::new(instant.at, seconds, None, row.line)
        }))
    }

    pub fn has_time(&self, row: &TextRow) -> bool {
        self.local(row, self.start).is_some()
    }

    /// Returns a number that is higher for a row that was delivered later, if the table has one.
    pub fn delivery(&self, row: &TextRow) -> Option<i64> {
        let cell = row.cell(self.updated?);
        let Some((stamp, _)) = self.stamp(cell) else {
            return cell.parse().ok();
        };
        Some(
            stamp.date?.day(self.order)? * DAY + stamp.clock.unwrap_or(0)
                - stamp.offset.unwrap_or(0),
        )
    }

    pub(super) fn stamp(&self, cell: &str) -> Option<(Stamp, Option<Stamp>)> {
        let range = self.dash_is_range.then(|| stamp::range(cell)).flatten();
        (range.or_else(|| stamp::parse(cell))).or_else(|| Some((stamp::parse_number(cell)?, None)))
    }

    /// Returns the offset that the row's own zone gives its time, and refuses a zone that is in doubt.
    fn stated_offset(&self, row: &TextRow, time: Local) -> Result<Option<i64>> {
        let Some((column, latest)) = &self.zones else {
            return winter_offset(&self.zone, time).map(|_| None);
        };
        let (cell, mut latest) = (row.cell(*column), latest.borrow_mut());
        if !cell.is_empty() && latest.0 != cell {
            *latest = (cell.to_owned(), StatedZone::named(cell, self.zone())?);
        }
        let stated = &latest.1;
        if stated.winter.is_some()
            || stated
                .zone
                .iana_name()
                .is_some_and(|it| Some(it) == self.zone().iana_name())
        {
            return winter_offset(stated, time);
        }
        // The order of the rows is not at hand here, so a repeated time takes its first pass.
        let offset = match stated.zone.to_ambiguous_timestamp(time.civil()).offset() {
            AmbiguousOffset::Unambiguous { offset } => offset,
            AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. } => before,
        };
        Ok(Some(offset.seconds().into()))
    }

    /// Reads the local time from the columns of `place`, with the end time too if the cell holds a
    /// range.
    pub(super) fn local(
        &self,
        row: &TextRow,
        place: TimeColumns,
    ) -> Option<(Local, Option<Local>)> {
        let (mut from, mut to) = self.stamp(row.cell(place.date))?;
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
                clock: stamp.clock.unwrap_or(0),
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
        let seconds = |offset: Offset| i64::from(offset.seconds());
        let (offset, repeat, skipped) = match local.offset {
            Some(offset) => (offset, 0, false),
            None => match self.zone().to_ambiguous_timestamp(local.civil()).offset() {
                AmbiguousOffset::Unambiguous { offset } => (seconds(offset), 0, false),
                AmbiguousOffset::Gap { before, .. } => (seconds(before), 0, true),
                AmbiguousOffset::Fold { before, after } => {
                    (seconds(before), seconds(before) - seconds(after), false)
                }
            },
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

    fn undated(&self, row: &TextRow, values: &[usize], notes: &mut Notes) -> Result<RowTime> {
        let (date, heading) = (
            row.cell(self.start.date),
            &self.header.columns[self.start.date].heading,
        );
        let time = self.start.clock.map_or(date, |column| row.cell(column));
        let has_numbers = values
            .iter()
            .any(|column| cell::is_number(row.cell(*column)));
        let is_text = |cell: &str| !cell.starts_with(|first: char| first.is_ascii_digit());
        let is_comment = row.filled().next().is_some_and(|it| it.starts_with('#'));
        let is_total = |cell: &str| is_text(cell) && Words::of(cell).has(Term::Total);
        if is_text(date) && (!has_numbers || date == heading || is_comment) {
            Ok(RowTime::Remark)
        } else if (is_text(date) || is_text(time)) && row.filled().take(64).any(is_total) {
            notes.tally("A row of totals was skipped", row.line);
            Ok(RowTime::Skipped)
        } else if has_numbers && (date.is_empty() || time.is_empty()) {
            Ok(RowTime::Unlabelled(self.no_time(row, self.start)))
        } else {
            Err(self.no_time(row, self.start))
        }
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

impl Local {
    fn civil(self) -> DateTime {
        const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
        EPOCH.saturating_add(SignedDuration::from_secs(self.seconds))
    }
}

/// Returns the offset of a zone that is named for its winter time, and refuses it in summer.
fn winter_offset(stated: &StatedZone, time: Local) -> Result<Option<i64>> {
    let Some(winter) = stated.winter else {
        return Ok(None);
    };
    if i64::from(
        stated
            .zone
            .to_offset(timestamp(time.seconds - winter))
            .seconds(),
    ) == winter
    {
        return Ok(Some(winter));
    }
    Err(FileFault::new(
        "the file names a winter time zone, but this time is in summer",
        format!(
            "Set {} to +{:02}:00 if the file keeps winter time all year, or to {} if it follows the clocks",
            option("file_zone"),
            winter / 3_600,
            stated.zone.iana_name().unwrap_or_default()
        ),
    ))
}

fn hours(cell: &str) -> Option<i64> {
    let hours: f64 = cell.replace(',', ".").parse().ok()?;
    (hours.fract() == 0.0 && (0.0..=99.0).contains(&hours)).then_some(hours as i64)
}
