//! The meter files behind `loads`, `generation` and `history`, joined into one set.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use jiff::civil::Date;
use wattcommons_formats::{Interval, lay, read_meters};
use wattcommons_model::{Day, Wh};

use crate::calendar::Calendar;
use crate::document::KeyPosition;
use crate::error::InputError;
use crate::files::DataFiles;
use crate::table::TomlValue;

/// Each meter's intervals, sorted and without overlaps.
pub(crate) type IntervalsByMeter = BTreeMap<String, Vec<Interval>>;

#[derive(Debug)]
pub(crate) struct LazyMeterFiles {
    files: DataFiles,
    meters: OnceLock<Result<IntervalsByMeter, InputError>>,
}

impl LazyMeterFiles {
    pub fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        Ok(Self {
            files: DataFiles::read(value)?,
            meters: OnceLock::new(),
        })
    }

    pub fn key(&self) -> &KeyPosition {
        &self.files.key
    }

    /// Returns every meter's intervals. The files are read on the first call only.
    pub fn meters(&self, calendar: &Calendar) -> Result<&IntervalsByMeter, InputError> {
        let meters = self.meters.get_or_init(|| self.join(calendar));
        meters.as_ref().map_err(InputError::clone)
    }

    /// The first and the last date on which any meter has a row.
    pub fn dates(&self, calendar: &Calendar) -> Result<Option<(Date, Date)>, InputError> {
        let meters = self.meters(calendar)?.values();
        let spans = meters.filter_map(|intervals| dates(intervals, calendar));
        Ok(spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))))
    }

    fn join(&self, calendar: &Calendar) -> Result<IntervalsByMeter, InputError> {
        let mut meters = IntervalsByMeter::new();
        for named in self.files.named() {
            for file in self.files.list(named)? {
                let read = read_meters(&file.path, calendar.zone(), &file.mapping)
                    .map_err(|error| self.key().fault(format_args!("cannot be read: {error}")))?;
                for note in &read.notes {
                    tracing::debug!(file = %file.path.display(), "{note}");
                }
                for (meter, mut intervals) in read.meters {
                    // A lone reading fills its slot, and must replace what an earlier file has there.
                    for lone in intervals.iter_mut().filter(|it| it.seconds == 0) {
                        lone.seconds = calendar.slot_seconds_from(lone.start).unwrap_or(0);
                    }
                    overlay(meters.entry(meter).or_default(), intervals);
                }
            }
        }
        Ok(meters)
    }
}

/// Returns a meter's energy in each slot. The error is the first slot that has no value.
pub(crate) fn energy_on(intervals: &[Interval], day: &Day) -> Result<Vec<Wh>, usize> {
    let slots = lay(intervals, day).into_iter().enumerate();
    slots
        .map(|(slot, reading)| reading.map(|reading| reading.energy).ok_or(slot))
        .collect()
}

/// The first and the last date of a meter's rows.
pub(crate) fn dates(intervals: &[Interval], calendar: &Calendar) -> Option<(Date, Date)> {
    Some((
        calendar.date_at(intervals.first()?.start.as_second()),
        calendar.date_at(end(intervals.last()?) - 1),
    ))
}

/// Returns the end of an interval, in seconds since the epoch.
pub(crate) fn end(interval: &Interval) -> i64 {
    interval.start.as_second() + i64::from(interval.seconds)
}

/// Merges `later` into `earlier`. Where both cover the same time, the later file's intervals win.
fn overlay(earlier: &mut Vec<Interval>, later: Vec<Interval>) {
    if earlier.is_empty() {
        *earlier = later;
        return;
    }
    let Some(first) = later.first() else { return };
    let untouched = earlier.partition_point(|old| end(old) <= first.start.as_second());
    let mut tail = earlier.split_off(untouched);
    tail.retain(|old| {
        let next = later.partition_point(|new| end(new) <= old.start.as_second());
        later
            .get(next)
            .is_none_or(|new| new.start.as_second() >= end(old))
    });
    tail.extend(later);
    tail.sort_by_key(|interval| interval.start);
    earlier.append(&mut tail);
}
