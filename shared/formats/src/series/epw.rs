//! EnergyPlus weather files, which hold a typical year in local standard time that can be applied
//! to any year.

use jiff::civil::Date;
use jiff::tz::{Offset, TimeZone};

use super::{Quantity, SeriesContent, SeriesRequest, put_in_order};
use crate::error::{FileFault, Result};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Numbers, TextRow, TextTable};
use crate::timeline::{FileSample, SampleLimit, timestamp};

const DAY: i64 = 86_400;
/// Samples are kept as if in this year, which has a 29 February.
const YEAR: i16 = 2000;
const YEAR_START: i64 = 946_684_800;
const YEAR_END: i64 = YEAR_START + 366 * DAY;
const LEAP_DAY: i64 = YEAR_START + 59 * DAY;
/// The format's mark for a missing dry-bulb temperature.
const MISSING: f64 = 99.9;

#[derive(Clone, Copy, Debug)]
pub struct TypicalYear {
    offset: Offset,
}

impl TypicalYear {
    /// Where an instant of any year falls among the samples.
    pub fn place(self, at: i64) -> i64 {
        let local = self.offset.to_datetime(timestamp(at));
        let clock = (at + i64::from(self.offset.seconds())).rem_euclid(DAY);
        midnight(local.month(), local.day()).unwrap_or(YEAR_START) + clock
    }
}

/// Reads a table that has the header of an EPW weather file.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    _: &SeriesRequest<'_>,
    notes: &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>> {
    match source {
        DecodedFile::Table(table) if recognises(table) => {
            Ok(Some((read(table, notes)?, Quantity::Temperature)))
        }
        _ => Ok(None),
    }
}

fn recognises(table: &TextTable) -> bool {
    let head = table.head();
    ["LOCATION", "DATA PERIODS"]
        .iter()
        .all(|name| head.iter().any(|row| is_named(row, name)))
}

fn read(table: &TextTable, notes: &mut Notes) -> Result<SeriesContent> {
    let (mut offset, mut per_hour, mut samples) = (Offset::UTC, None, Vec::new());
    let (mut rows, mut budget) = (table.rows(0), SampleLimit::default());
    while let Some(row) = rows.next()? {
        if is_named(row, "LOCATION") {
            let hours = number(row, 8)?.filter(|hours| hours.abs() <= 14.0);
            let given = hours.and_then(|hours| Offset::from_seconds((hours * 3_600.0) as i32).ok());
            offset =
                given.ok_or_else(|| wrong(row, "the ninth cell must be the time zone in hours"))?;
        } else if is_named(row, "DATA PERIODS") {
            let count = row
                .cell(2)
                .parse()
                .ok()
                .filter(|count| 60_u32.is_multiple_of(*count));
            per_hour = Some(
                count.ok_or_else(|| wrong(row, "the third cell must be the rows for each hour"))?,
            );
        } else if let Some(per_hour) = per_hour {
            budget.spend(1)?;
            let at = time(row, per_hour).ok_or_else(|| {
                wrong(
                    row,
                    "the row must start with year, month, day, hour and minute",
                )
            })?;
            let value = number(row, 6)?.filter(|celsius| *celsius < MISSING);
            samples.push(FileSample::new(at, 3_600 / per_hour, value, row.line));
        }
    }
    // Hour 24 is the next day's midnight, so a day's rows end one step late.
    let of_day =
        |start: i64| move |sample: &&FileSample| (start + 1..=start + DAY).contains(&sample.at);
    let moved = |by: i64| {
        move |sample: &FileSample| FileSample {
            at: sample.at + by,
            ..*sample
        }
    };
    let mut added: Vec<_> = samples
        .iter()
        .filter(|it| it.at == YEAR_END)
        .map(moved(YEAR_START - YEAR_END))
        .collect();
    if samples.iter().find(of_day(LEAP_DAY)).is_none() {
        added.extend(
            samples
                .iter()
                .filter(of_day(LEAP_DAY - DAY))
                .map(moved(DAY)),
        );
    }
    samples.extend(added);
    put_in_order(&mut samples, &TimeZone::UTC, notes)?;
    Ok(SeriesContent {
        samples,
        currency: None,
        typical: Some(TypicalYear { offset }),
    })
}

/// Returns a row's time within the typical year. Hour N ends at N:00, and hourly files write its
/// minute as 0 or 60.
fn time(row: &TextRow, per_hour: u32) -> Option<i64> {
    let whole = |index| row.cell(index).parse::<i8>().ok();
    let hour = whole(3).filter(|hour| (1..=24).contains(hour))?;
    let minute = whole(4)
        .filter(|minute| per_hour > 1 && (1..60).contains(minute))
        .unwrap_or(60);
    Some(midnight(whole(1)?, whole(2)?)? + i64::from(hour - 1) * 3_600 + i64::from(minute) * 60)
}

fn midnight(month: i8, day: i8) -> Option<i64> {
    let date = Date::new(YEAR, month, day).ok()?;
    Some(YEAR_START + i64::from(date.day_of_year() - 1) * DAY)
}

fn number(row: &TextRow, index: usize) -> Result<Option<f64>> {
    Numbers::read_ungrouped(row.cell(index), row.line)
}

fn is_named(row: &TextRow, name: &str) -> bool {
    row.cell(0).eq_ignore_ascii_case(name)
}

fn wrong(row: &TextRow, problem: &str) -> FileFault {
    FileFault::new(problem, "Correct it, or download the file again").at(row.line)
}
