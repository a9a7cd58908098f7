//! Finds the columns that say when each row is, and the conventions that they follow.

mod ends;
mod read;

use std::cell::RefCell;

use jiff::tz::TimeZone;

use super::stamp::{self, WrittenDate};
use super::zone::{self, StatedZone, zone_option};
use super::{Header, TextColumn, TextRow, TextTable};
use crate::error::{FileFault, Result, option, quoted};
use crate::words::Term;
use crate::{DateOrder, Mapping, Stamps};
pub use read::RowTime;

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
    /// Whether an option, the format or the file says which end a stamp marks.
    side_is_known: bool,
    /// Whether a cell such as "2025-01-31 10:00-10:15" is a range, and not a time with its offset.
    dash_is_range: bool,
    order: DateOrder,
    zone: StatedZone,
    /// The column that gives each row's zone, with its latest cell and the zone of that.
    zones: Option<(usize, RefCell<(String, StatedZone)>)>,
    /// The column that says when each row was delivered.
    updated: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
struct TimeColumns {
    date: usize,
    clock: Option<usize>,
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
            let asked = [time, date]
                .iter()
                .flatten()
                .any(|it| it.index == column.index);
            let is_time = asked || column.speaks_of_time();
            let read = |row: &TextRow| {
                let cell = row.cell(column.index);
                let number = || stamp::parse_number(cell).filter(|_| is_time);
                stamp::parse(cell).map(|(stamp, _)| stamp).or_else(number)
            };
            // A damaged first cell must not hide a column of times, so that the error names that cell.
            read(&header.first)
                .or_else(|| read(header.sample.get(1).filter(|_| is_time && column.is_text)?))
        };
        let is_date = |column: &TextColumn| sample(column).is_some_and(|it| it.date.is_some());
        let is_end =
            |column: &TextColumn| column.words.has(Term::End) && !column.words.has(Term::Start);
        let best = |date: bool, end: bool| {
            let fits =
                |it: &&TextColumn| sample(it).is_some() && is_date(it) == date && is_end(it) == end;
            header.columns.iter().filter(fits).min_by_key(|column| {
                let exact = sample(column).is_some_and(|stamp| stamp.offset.is_some());
                (
                    column.words.has(Term::Updated),
                    !column.words.has(Term::Start),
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
                let hours = header.with(Term::Hour).filter(|it| !it.is_text);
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
        let stated = || {
            [Some(date), clock]
                .iter()
                .flatten()
                .find_map(|it| zone::in_heading(it))
        };
        let zones = header.with(Term::Zone).filter(|it| {
            let has_offset = sample(date).is_some_and(|stamp| stamp.offset.is_some());
            mapping.file_zone.is_none()
                && stated().is_none()
                && !has_offset
                && header.cells(it).next().is_some()
        });
        let zone = match zone_option(mapping)?.or_else(stated) {
            Some(zone) => zone.into(),
            None => StatedZone::in_title(&header.title, zone)?.unwrap_or(zone.clone().into()),
        };
        let is_update = |it: &&TextColumn| {
            it.words.has(Term::Updated)
                && it.index != date.index
                && (is_date(it) || it.words.is(Term::Updated))
        };
        let order = match mapping.date_order {
            Some(order) => order,
            None => date_order(table, header, date.index, conventions.date_order)?,
        };
        let mut times = Self {
            header,
            start: TimeColumns {
                date: date.index,
                clock: clock.map(|column| column.index),
            },
            end,
            counts_hours,
            marks_end: end.is_none() && stamps.map_or(said_end, |stamps| stamps == Stamps::End),
            side_is_known: stamps.is_some()
                || said_end
                || end.is_some()
                || clock.unwrap_or(date).words.has(Term::Start),
            dash_is_range: dash_is_range(header, date),
            order,
            zones: zones.map(|column| (column.index, RefCell::new((String::new(), zone.clone())))),
            zone,
            updated: header.columns.iter().find(is_update).map(|it| it.index),
        };
        times.infer_side(table)?;
        Ok(times)
    }

    /// Whether it is still open which end of its interval a stamp marks.
    pub fn side_is_open(&self) -> bool {
        !self.side_is_known
    }

    /// Settles which end a stamp marks, on evidence that the times alone do not give.
    pub fn set_side(&mut self, side: Stamps) {
        (self.marks_end, self.side_is_known) = (side == Stamps::End, true);
    }

    /// Whether a sample with no length is stamped with its end.
    pub fn marks_end(&self) -> bool {
        self.marks_end
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone.zone
    }

    /// Whether a column is about time, and so holds no values.
    pub fn covers(&self, column: &TextColumn) -> bool {
        let mut places = [Some(self.start), self.end].into_iter().flatten();
        let cell = self.header.first.cell(column.index);
        places.any(|place| place.date == column.index || place.clock == Some(column.index))
            || Some(column.index) == self.updated
            || column.words.is(Term::Zone)
            || stamp::parse(cell).is_some()
            || (column.speaks_of_time() && stamp::parse_number(cell).is_some())
    }

    /// Says for a person where the times' zone comes from.
    pub fn zone_text(&self) -> String {
        let cell = self.header.first.cell(self.start.date);
        let stamp = self.stamp(cell).map(|(stamp, _)| stamp);
        match stamp.and_then(|it| it.offset) {
            Some(_) => "each time's own offset".into(),
            None if self.zones.is_some() => "each row's own zone".into(),
            None => zone::zone_text(self.zone()),
        }
    }

    pub fn describe(&self) -> String {
        let heading = quoted(&self.header.columns[self.start.date].heading);
        let side = if self.marks_end { "end" } else { "start" };
        format!("{heading} marks each interval's {side}")
    }
}

/// Whether the part after a stamp's last dash moves on with the clock, as no offset does.
fn dash_is_range(header: &Header, column: &TextColumn) -> bool {
    let read = |cell| {
        let (stamp, _) = stamp::parse(cell)?;
        Some((stamp.clock?, stamp.offset.filter(|it| *it <= 0)?))
    };
    let stamps: Vec<_> = header.cells(column).filter_map(read).collect();
    let moves_on = |pair: &[(i64, i64)]| {
        pair[1].0 != pair[0].0 && pair[1].0 - pair[0].0 == pair[0].1 - pair[1].1
    };
    stamps.windows(2).any(moves_on)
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
