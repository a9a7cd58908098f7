//! Reads meter files day by day. A file's local times need a time zone, and each day's terms state
//! their own.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use wattcommons_billing::{Conflict, merge};
use wattcommons_feedback::Refused;
use wattcommons_formats::{Mapping, MeterFile, lay_gross, parse_meters};
use wattcommons_model::{Day, Gross, Quality, Wh};
use wattcommons_protocol::Hash;

use crate::{Books, MeterSlots};

/// The meter files of one upload, which are recorded together or not at all.
pub struct MeterUpload {
    pub sources: Vec<MeterSource>,
    /// Whether the manager vouches for these readings. If so, none is held for review, and each
    /// replaces the reading that stands.
    pub accept: bool,
}

#[derive(Clone)]
pub struct MeterSource {
    pub name: String,
    pub hash: Hash,
    content: Arc<MeterContent>,
}

enum MeterContent {
    /// A file's bytes and mapping, with a cache of the last time zone that they were parsed in and
    /// the result.
    Bytes(
        Vec<u8>,
        Box<Mapping>,
        Mutex<Option<(String, Arc<MeterFile>)>>,
    ),
    Instants(Arc<MeterFile>),
}

/// One day's readings in the files, with the files that have each meter.
#[derive(Default)]
pub(crate) struct UploadedDay {
    pub meters: BTreeMap<String, MeterSlots>,
    pub sources: BTreeMap<String, BTreeSet<Hash>>,
}

impl MeterSource {
    pub fn new(name: &str, bytes: Vec<u8>, mapping: &Mapping) -> Self {
        Self {
            name: name.to_owned(),
            hash: Hash::of(&bytes),
            content: Arc::new(MeterContent::Bytes(
                bytes,
                Box::new(mapping.clone()),
                Mutex::default(),
            )),
        }
    }

    /// Creates a source from readings that are already stamped with instants, and so need no
    /// parsing and no time zone.
    pub fn of_instants(name: &str, hash: Hash, file: MeterFile) -> Self {
        Self {
            name: name.to_owned(),
            hash,
            content: Arc::new(MeterContent::Instants(Arc::new(file))),
        }
    }

    /// Returns the readings of each meter that has any on the day. Local times are read in the
    /// day's time zone.
    pub fn on(&self, day: &Day) -> Result<Vec<(String, MeterSlots)>, Refused> {
        let file = self.read(day)?;
        let laid = file
            .meters
            .iter()
            .map(|(meter, intervals)| (meter.clone(), lay_gross(intervals, day)));
        Ok(laid
            .filter(|(_, slots)| slots.iter().any(Option::is_some))
            .collect())
    }

    /// Whether any reading starts after the day.
    pub fn reaches_past(&self, day: &Day) -> bool {
        let end = day.slot_start(day.slots());
        let extent = self.read(day).ok().and_then(|file| extent(&file));
        extent.is_some_and(|(_, last)| last >= end)
    }

    fn read(&self, day: &Day) -> Result<Arc<MeterFile>, Refused> {
        let (bytes, mapping, kept) = match &*self.content {
            MeterContent::Instants(file) => return Ok(file.clone()),
            MeterContent::Bytes(bytes, mapping, kept) => (bytes, mapping, kept),
        };
        let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, file)) = kept.as_ref().filter(|(zone, _)| zone == day.time_zone()) {
            return Ok(file.clone());
        }
        let zone = Day::zone_named(day.time_zone()).map_err(|cause| Refused(cause.to_string()))?;
        let file = parse_meters(&self.name, bytes, &zone, mapping);
        let file = Arc::new(file.map_err(|cause| Refused(cause.to_string()))?);
        Ok(kept.insert((day.time_zone().to_owned(), file)).1.clone())
    }

    /// Whether any meter has a reading in the day.
    fn touches(&self, day: &Day) -> Result<bool, Refused> {
        let [start, end] = [0, day.slots()].map(|slot| day.slot_start(slot).as_second());
        Ok(self.read(day)?.meters.values().any(|intervals| {
            let first = intervals
                .partition_point(|it| it.start.as_second() + i64::from(it.seconds) <= start);
            intervals
                .get(first)
                .is_some_and(|it| it.start.as_second() < end)
        }))
    }
}

impl MeterUpload {
    pub(crate) fn on(&self, day: &Day) -> Result<UploadedDay, Refused> {
        let mut offered = UploadedDay::default();
        for source in &self.sources {
            for (meter, slots) in source.on(day)? {
                offered
                    .sources
                    .entry(meter.clone())
                    .or_default()
                    .insert(source.hash);
                let Some(known) = offered.meters.get_mut(&meter) else {
                    offered.meters.insert(meter, slots);
                    continue;
                };
                merge(known, &slots).map_err(|Conflict { slot, values }| {
                    let mut shown = values.map(Gross::net);
                    if shown[0] == shown[1] {
                        shown = values.map(|it| it.import);
                    }
                    self.conflict(&offered.sources[&meter], &meter, day, slot, shown)
                })?;
            }
        }
        for reading in offered.meters.values_mut().flatten().flatten() {
            reading.quality = Quality::new(reading.quality.is_estimate(), self.accept);
        }
        Ok(offered)
    }

    pub(crate) fn conflict(
        &self,
        sources: &BTreeSet<Hash>,
        name: &str,
        day: &Day,
        slot: usize,
        values: [Wh; 2],
    ) -> Refused {
        let files = self
            .sources
            .iter()
            .filter(|source| sources.contains(&source.hash));
        let files = files.map(|source| source.name.as_str()).collect::<Vec<_>>();
        let (low, high) = (values[0].min(values[1]), values[0].max(values[1]));
        Refused(format!(
            "{}: {name} reads both {low} and {high} kWh at {}. To correct a reading, give the later file on its own",
            files.join(" and "),
            day.stamp(slot)
        ))
    }
}

impl Books {
    /// Returns the closed days on which a file has readings, and fails if the file cannot be read.
    pub fn covered_by(&self, source: &MeterSource) -> Result<Vec<Date>> {
        let closed = self.closed_dates()?;
        let calendar = |date: &Date| self.terms(*date).map(|terms| terms.map(|it| it.day));
        // Any zone that the file can be read in gives its dates to within a day.
        let (mut tried, mut file) = (BTreeSet::new(), None);
        for date in closed.iter().rev() {
            if let Some(day) =
                calendar(date)?.filter(|day| tried.insert(day.time_zone().to_owned()))
            {
                let read = source.read(&day);
                if read.is_ok() {
                    file = Some(read);
                    break;
                }
                file.get_or_insert(read);
            }
        }
        let nothing =
            || Refused("no day has been negotiated yet, so there is nothing to settle".into());
        let Some((first, last)) = extent(&*file.ok_or_else(nothing)??) else {
            return Ok(Vec::new());
        };
        let [first, last] = [(first, -2), (last, 3)].map(|(at, days)| {
            TimeZone::UTC
                .to_datetime(at)
                .date()
                .saturating_add(days.days())
        });
        let mut dates = Vec::new();
        for date in closed
            .into_iter()
            .filter(|date| (first..=last).contains(date))
        {
            if let Some(day) = calendar(&date)?
                && source.touches(&day)?
            {
                dates.push(date);
            }
        }
        Ok(dates)
    }
}

/// Returns the start of the file's first reading, and the last second of its last reading.
fn extent(file: &MeterFile) -> Option<(Timestamp, Timestamp)> {
    let meters = file.meters.values();
    let first = meters
        .clone()
        .filter_map(|it| Some(it.first()?.start))
        .min()?;
    let end = |last: &wattcommons_formats::Interval| {
        last.start
            .checked_add((i64::from(last.seconds.max(1)) - 1).seconds())
            .ok()
    };
    Some((first, meters.filter_map(|it| end(it.last()?)).max()?))
}
