//! The meter files behind `loads`, `generation` and `history`, joined into one set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use jiff::civil::Date;
use wattcommons_formats::{Interval, Mapping, MeterFile, Purpose, lay, read_meters};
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
    purpose: Purpose,
    /// The ids and meters that the community file itself lists.
    listed: BTreeSet<String>,
    meters: OnceLock<Result<IntervalsByMeter, InputError>>,
}

impl LazyMeterFiles {
    pub fn read(
        value: TomlValue<'_>,
        purpose: Purpose,
        listed: &BTreeSet<String>,
    ) -> Result<Self, InputError> {
        Ok(Self {
            files: DataFiles::read(value)?,
            purpose,
            listed: listed.clone(),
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
        let mut all = Vec::new();
        for named in self.files.named() {
            for file in self.files.list(named)? {
                let mapping = Mapping {
                    purpose: self.purpose,
                    ..file.mapping
                };
                let mut read = read_meters(&file.path, calendar.zone(), &mapping)
                    .map_err(|error| self.key().fault(format_args!("cannot be read: {error}")))?;
                for note in &read.notes {
                    match read.cautions.contains(note) {
                        true => tracing::warn!("{}: {note}", file.path.display()),
                        false => tracing::debug!(file = %file.path.display(), "{note}"),
                    }
                }
                // A meter that nobody lists becomes a home, which is better known by its file's name.
                if let Some(id) = read
                    .other_id
                    .take()
                    .filter(|_| !read.meters.keys().any(|it| self.listed.contains(it)))
                {
                    read.rename(&id);
                }
                all.push(with_whole_slots(read, calendar));
            }
        }
        Ok(MeterFile::join(all).meters)
    }
}

/// Gives each lone reading the length of its slot, so that it replaces what an earlier file has there.
pub(crate) fn with_whole_slots(mut file: MeterFile, calendar: &Calendar) -> MeterFile {
    for lone in file
        .meters
        .values_mut()
        .flatten()
        .filter(|it| it.seconds == 0)
    {
        lone.seconds = calendar.slot_seconds_from(lone.start).unwrap_or(0);
    }
    file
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
        calendar.date_at(intervals.last()?.end_second() - 1),
    ))
}
