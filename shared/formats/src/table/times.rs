//! Finds the columns that say when each row is, and the conventions that they follow.

mod read;

use jiff::tz::{Offset, TimeZone};

use super::stamp::{self, WrittenDate};
use super::{Header, TextColumn, TextRow, TextTable};
use crate::error::{FileFault, Result, option, quoted};
use crate::{DateOrder, Mapping, Stamps};

const START_WORDS: &str = "start|starttime|from|begin|beginn|von|van|debut|inicio|desde";
const END_WORDS: &str = "end|endtime|ending|until|to|bis|ende|tot|einde|fin|hasta|messzeitpunkt";

/// The conventions that a known format follows without stating them in the file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Conventions {
    pub date_order: Option<DateOrder>,
    pub stamps: Option<Stamps>,
}

pub struct Times<'a> {
    header: &'a Header,
    start: TimeColumns,
    end: Option<TimeColumns>,
    /// Whether the clock column numbers the day's hours, and holds no times of day.
    counts_hours: bool,
    marks_end: bool,
    order: DateOrder,
    zone: TimeZone,
}

#[derive(Clone, Copy, Debug)]
struct TimeColumns {
    date: usize,
    clock: Option<usize>,
}

/// The zone that the mapping gives for times without an offset.
pub fn zone_option(mapping: &Mapping) -> Result<Option<TimeZone>> {
    let Some(name) = &mapping.file_zone else {
        return Ok(None);
    };
    let fixed = || Offset::from_seconds(stamp::parse_offset(name)? as i32).ok();
    let zone = TimeZone::get(name)
        .ok()
        .or_else(|| fixed().map(TimeZone::fixed));
    zone.map(Some).ok_or_else(|| {
        FileFault::new(
            format!("the time zone {} is unknown", quoted(name)),
            format!(
                "Set {} to such as UTC, +01:00 or Europe/Paris",
                option("file_zone")
            ),
        )
    })
}

impl<'a> Times<'a> {
    pub fn find(
        table: &TextTable,
        header: &'a Header,
        conventions: Conventions,
        zone: &TimeZone,
        mapping: &Mapping,
    ) -> Result<Self> {
        let given = |name: &Option<String>, key| {
            name.as_deref()
                .map(|name| header.named(name, key))
                .transpose()
        };
        let time = given(&mapping.time_column, "time_column")?;
        let date = given(&mapping.date_column, "date_column")?;
        let sample = |column: &TextColumn| {
            let cell = header.first.cell(column.index);
            let asked = [time, date]
                .iter()
                .flatten()
                .any(|it| it.index == column.index);
            let number = || stamp::parse_number(cell).filter(|_| asked || column.speaks_of_time());
            stamp::parse(cell).map(|(stamp, _)| stamp).or_else(number)
        };
        let is_date = |column: &TextColumn| sample(column).is_some_and(|it| it.date.is_some());
        let is_end =
            |column: &TextColumn| column.words.has(END_WORDS) && !column.words.has(START_WORDS);
        let best = |date: bool, end: bool| {
            let fits =
                |it: &&TextColumn| sample(it).is_some() && is_date(it) == date && is_end(it) == end;
            header.columns.iter().filter(fits).min_by_key(|column| {
                let exact = sample(column).is_some_and(|stamp| stamp.offset.is_some());
                (
                    !column.words.has(START_WORDS),
                    !column.words.is("timestamp"),
                    !column.speaks_of_time(),
                    !exact,
                )
            })
        };
        let date = (date.or(time.filter(|column| is_date(column))))
            .or_else(|| best(true, false).or(best(true, true)))
            .ok_or_else(|| header.choose("no column holds dates", "time_column"))?;
        let date_only =
            sample(date).is_some_and(|it| it.clock.unwrap_or(0) == 0 && it.offset.is_none());
        let own_clock = sample(date).is_some_and(|it| it.clock.is_some());
        let clock = time
            .filter(|column| column.index != date.index)
            .or_else(|| {
                let end_alone = best(false, true).filter(|_| !own_clock || is_end(date));
                let hours = header
                    .with("hora|hour|hour ending|stunde|heure|uur")
                    .filter(|it| !it.is_text);
                best(false, false)
                    .or(end_alone)
                    .or(hours)
                    .filter(|_| date_only)
            });
        let stamps = mapping.stamps.or(conventions.stamps);
        let said_end = is_end(clock.unwrap_or(date));
        let end = match (best(true, true), best(false, true)) {
            _ if said_end || (time.is_some() && stamps == Some(Stamps::End)) => None,
            (None, None) => None,
            (own_date, clock) => Some(TimeColumns {
                date: own_date.unwrap_or(date).index,
                clock: clock.map(|column| column.index),
            }),
        };
        let counts_hours = clock.is_some_and(|column| sample(column).is_none());
        if let Some(column) = clock.filter(|_| counts_hours && stamps.is_none() && !said_end) {
            return Err(FileFault::new(
                format!(
                    "{} could count hours from 0 or from 1",
                    quoted(&column.heading)
                ),
                format!(
                    "Set {} to start if from 0, or end if from 1",
                    option("stamps")
                ),
            )
            .at(header.line));
        }
        let zone = zone_option(mapping)?
            .or_else(|| {
                [Some(date), clock]
                    .iter()
                    .flatten()
                    .find_map(|it| zone_in(it))
            })
            .unwrap_or_else(|| zone.clone());
        let order = match mapping.date_order {
            Some(order) => order,
            None => date_order(table, header, date.index, conventions.date_order)?,
        };
        Ok(Self {
            header,
            start: TimeColumns {
                date: date.index,
                clock: clock.map(|column| column.index),
            },
            end,
            counts_hours,
            marks_end: end.is_none() && stamps.map_or(said_end, |stamps| stamps == Stamps::End),
            order,
            zone,
        })
    }

    /// Whether a sample with no length is stamped with its end.
    pub fn marks_end(&self) -> bool {
        self.marks_end
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// Whether a column is about time, and so holds no values.
    pub fn covers(&self, column: &TextColumn) -> bool {
        let mut places = [Some(self.start), self.end].into_iter().flatten();
        let cell = self.header.first.cell(column.index);
        places.any(|place| place.date == column.index || place.clock == Some(column.index))
            || stamp::parse(cell).is_some()
            || (column.speaks_of_time() && stamp::parse_number(cell).is_some())
    }

    pub fn describe(&self) -> String {
        let first = stamp::parse(self.header.first.cell(self.start.date));
        let heading = quoted(&self.header.columns[self.start.date].heading);
        let side = if self.marks_end { "end" } else { "start" };
        match (first.map(|(stamp, _)| stamp.offset), self.zone.iana_name()) {
            (Some(None), Some(zone)) => {
                format!("{heading} marks each interval's {side}, in {zone}")
            }
            _ => format!("{heading} marks each interval's {side}"),
        }
    }
}

/// The zone that a heading such as "MTU (CET/CEST)" names.
fn zone_in(column: &TextColumn) -> Option<TimeZone> {
    let (words, heading) = (&column.words, column.heading.to_uppercase());
    if words.has("utc|gmt") {
        let after = &heading[heading.find("UTC").or(heading.find("GMT"))? + 3..];
        let seconds = stamp::parse_offset(after.trim_matches([' ', ']'])).unwrap_or(0);
        return Offset::from_seconds(seconds as i32)
            .ok()
            .map(TimeZone::fixed);
    }
    let (_, name) = [
        ("cet cest|mez mesz", "Europe/Brussels"),
        ("eet eest", "Europe/Helsinki"),
        ("wet west", "Europe/Lisbon"),
    ]
    .into_iter()
    .find(|(label, _)| words.has(label))?;
    TimeZone::get(name).ok()
}

/// Returns the only order of day, month and year in which every date exists, or failing that the
/// format's `usual` order.
fn date_order(
    table: &TextTable,
    header: &Header,
    column: usize,
    usual: Option<DateOrder>,
) -> Result<DateOrder> {
    let date_in = |row: &TextRow| stamp::parse(row.cell(column))?.0.date;
    let Some(first @ WrittenDate::Unordered(..)) = date_in(&header.first) else {
        return Ok(usual.unwrap_or(DateOrder::Dmy));
    };
    let (mut orders, mut doubt) = (first.orders().to_vec(), None);
    let mut rows = table.rows(header.line);
    while let Some(row) = rows.next()? {
        let Some(date) = date_in(row) else { continue };
        let possible = |order: &DateOrder| date.day(*order).is_some();
        if orders.iter().any(possible) {
            orders.retain(possible);
        }
        if let [order] = orders[..] {
            return Ok(order);
        }
        if doubt.is_none()
            && orders
                .iter()
                .any(|order| date.day(*order) != date.day(orders[0]))
        {
            doubt = Some((quoted(row.cell(column)), row.line));
        }
    }
    match (doubt, usual.filter(|order| orders.contains(order))) {
        (None, _) => Ok(orders[0]),
        (_, Some(order)) => Ok(order),
        (Some((cell, line)), None) => Err(FileFault::new(
            format!("{cell} is ambiguous: no date in the file shows which is the day and which the month"),
            format!("Set {} to dmy, mdy or ymd", option("date_order")),
        )
        .at(line)),
    }
}
