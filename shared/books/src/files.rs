//! Reads meter files day by day. A file's local times need a time zone, and each day's terms state
//! their own.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{Conflict, merge};
use wattcommons_feedback::Refused;
use wattcommons_formats::{Direction, Mapping, MeterFile, lay_gross, parse_meters};
use wattcommons_model::{Day, Gross, Invalid, MeterChannel, Quality, Reading, Wh};
use wattcommons_protocol::Hash;

use crate::day::UploadedMeters;
use crate::{Books, ClosedDay, Members, MeterSlots};

/// How many of a file's meters get a line of their own in its report.
const METERS_REPORTED: usize = 50;

/// The most days that a file may span, if its days need not be in the books yet.
const MOST_NEW_DAYS: i64 = 366;

/// The meter files of one upload, which are recorded together or not at all.
pub struct MeterUpload {
    pub sources: Vec<MeterSource>,
    /// Whether the manager vouches for these readings. If so, none is held for review, and each
    /// replaces the reading that stands.
    pub accept: bool,
    pub origin: UploadOrigin,
    /// Whether the readings of slots that are not over yet are left out.
    pub only_past: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum UploadOrigin {
    /// The upload counts, even if its readings were replaced or withdrawn before.
    Manager,
    /// A program may offer an old file again, so only readings that were never seen count.
    Automatic,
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

/// What was understood of one meter file.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct FileReport {
    pub name: String,
    /// Sentences on its layout, unit, direction, zone and span, on each meter's totals, and on what
    /// was assumed, skipped or repaired.
    pub understood: Vec<String>,
}

/// A file's readings of one meter on one day.
pub struct FileChannel {
    pub meter: String,
    /// `None` if the file names no direction. The readings are then the import if another file gives
    /// the meter's export, and otherwise the net energy.
    pub channel: Option<MeterChannel>,
    pub slots: MeterSlots,
}

/// One day's readings in the files, with the files that have each meter.
#[derive(Default)]
pub(crate) struct UploadedDay {
    pub meters: UploadedMeters,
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
    pub fn on(&self, day: &Day, members: &Members) -> Result<Vec<FileChannel>, Refused> {
        let file = self.read(day)?;
        let name = |meter: &String| {
            let other = file
                .other_id
                .as_ref()
                .filter(|id| !members.lists(meter) && members.lists(id));
            other.unwrap_or(meter).clone()
        };
        let metered = file.meters.iter().map(|(meter, intervals)| {
            let channel = match file.direction(meter) {
                _ if file.is_allocation => Some(MeterChannel::Allocation),
                Direction::Both => Some(MeterChannel::Both),
                Direction::Import => Some(MeterChannel::Import),
                Direction::Export => Some(MeterChannel::Export),
                Direction::Unstated => None,
            };
            (meter, channel, intervals)
        });
        let allocated = file
            .allocations
            .iter()
            .map(|(meter, it)| (meter, Some(MeterChannel::Allocation), it));
        let laid = metered
            .chain(allocated)
            .map(|(meter, channel, intervals)| FileChannel {
                meter: name(meter),
                channel,
                slots: lay_gross(intervals, day),
            });
        Ok(laid
            .filter(|it| it.slots.iter().any(Option::is_some))
            .collect())
    }

    /// Says what was understood of the file, read in the day's time zone. Readings that came from no
    /// file have no report.
    pub fn report(&self, day: &Day) -> Result<Option<FileReport>, Refused> {
        if let MeterContent::Instants(_) = *self.content {
            return Ok(None);
        }
        let file = self.read(day)?;
        let zone = Day::zone_named(day.time_zone()).map_err(|cause| Refused(cause.to_string()))?;
        let mut understood = file.summary(&zone).lines(METERS_REPORTED);
        understood.extend(file.notes.iter().map(|note| format!("{note}.")));
        Ok(Some(FileReport {
            name: self.name.clone(),
            understood,
        }))
    }

    /// Returns the dates on which the file has readings, in the time zone of the day `like`.
    pub fn dates(&self, like: &Day) -> Result<Vec<Date>, Refused> {
        if let Some([first, last]) = self.span(like)?
            && first.saturating_add(MOST_NEW_DAYS.days()) <= last
        {
            return Err(Refused(format!(
                "{} runs from {first} to {last}, but one upload may bill at most {MOST_NEW_DAYS} days: split it",
                self.name
            )));
        }
        self.dates_where(like, |_| true)
    }

    fn dates_where(&self, like: &Day, wanted: impl Fn(Date) -> bool) -> Result<Vec<Date>, Refused> {
        let mut dates = Vec::new();
        let all = self
            .span(like)?
            .into_iter()
            .flat_map(|[first, last]| first.series(1.day()).take_while(move |it| *it <= last));
        for date in all.filter(|it| wanted(*it)) {
            let day = Day::new(date, like.time_zone(), like.slot_minutes());
            dates.extend(
                self.touches(&day.map_err(|cause| self.refused(cause))?)?
                    .then_some(date),
            );
        }
        Ok(dates)
    }

    /// Returns the dates of the file's first and last reading.
    fn span(&self, like: &Day) -> Result<Option<[Date; 2]>, Refused> {
        let zone = Day::zone_named(like.time_zone()).map_err(|cause| self.refused(cause))?;
        let extent = extent(&*self.read(like)?);
        Ok(extent.map(|(first, last)| [first, last].map(|at| zone.to_datetime(at).date())))
    }

    fn refused(&self, cause: Invalid) -> Refused {
        Refused(format!("{}: {cause}", self.name))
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
    pub fn touches(&self, day: &Day) -> Result<bool, Refused> {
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
    /// Makes a manager's upload that vouches for nothing.
    pub fn of(sources: Vec<MeterSource>) -> Self {
        Self {
            sources,
            accept: false,
            origin: UploadOrigin::Manager,
            only_past: false,
        }
    }

    /// Returns the dates on which the files have readings, and that are not among the sorted `billed`.
    pub fn left_out(&self, like: &Day, billed: &[Date]) -> Result<Vec<Date>, Refused> {
        let mut dates = BTreeSet::new();
        for source in &self.sources {
            dates.extend(source.dates_where(like, |date| billed.binary_search(&date).is_err())?);
        }
        Ok(dates.into_iter().collect())
    }

    /// Returns those of a month's dates from the files' first reading to their last, and a note if there are others.
    pub fn within(
        &self,
        month: &[Date],
        day: impl Fn(Date) -> anyhow::Result<Day>,
    ) -> anyhow::Result<(Vec<Date>, Option<String>)> {
        let mut read = BTreeSet::new();
        for date in month {
            let day = day(*date)?;
            for source in &self.sources {
                read.extend(source.touches(&day)?.then_some(*date));
            }
        }
        let Some((first, last)) = read.first().zip(read.last()) else {
            let problem = "the files have no reading in that month: check their dates with `wattcommons meters`";
            return Err(Refused(problem.into()).into());
        };
        let (dates, others): (Vec<Date>, Vec<Date>) =
            month.iter().partition(|date| (first..=last).contains(date));
        let note = format!(
            "The files cover only {first} to {last}, so the month's other days were left as they are"
        );
        Ok((dates, (!others.is_empty()).then_some(note)))
    }

    /// Joins the files' readings of a day. Two files that give the same direction of a meter must agree.
    pub(crate) fn on(
        &self,
        closed: &ClosedDay,
        members: &Members,
        notes: &mut Vec<String>,
    ) -> Result<UploadedDay, Refused> {
        let (day, mut offered, mut all) =
            (&closed.plan.terms.day, UploadedDay::default(), Vec::new());
        for source in &self.sources {
            all.extend(
                source
                    .on(day, members)?
                    .into_iter()
                    .map(|it| (source.hash, it)),
            );
        }
        let exports = all
            .iter()
            .filter(|(_, it)| it.channel == Some(MeterChannel::Export));
        let exports: BTreeSet<String> = exports.map(|(_, it)| it.meter.clone()).collect();
        for (
            hash,
            FileChannel {
                meter,
                channel,
                slots,
            },
        ) in all
        {
            let channel = channel.unwrap_or_else(|| {
                if !exports.contains(&meter) && !closed.metering.has_export_file(&meter) {
                    return MeterChannel::Both;
                }
                let note = format!("The values of {meter:?} name no direction, and count as its import, because another file gives its export");
                if !notes.contains(&note) {
                    notes.push(note);
                }
                MeterChannel::Import
            });
            offered
                .sources
                .entry(meter.clone())
                .or_default()
                .insert(hash);
            let channels = offered.meters.entry(meter.clone()).or_default();
            let merged = match channels.get_mut(&channel) {
                Some(known) => merge(known, &slots),
                None => {
                    channels.insert(channel, slots);
                    Ok(())
                }
            };
            merged
                .and_then(|()| check_directions_agree(channels))
                .map_err(|Conflict { slot, values }| {
                    let mut shown = values.map(Gross::net);
                    if shown[0] == shown[1] {
                        shown = values.map(|it| it.import);
                    }
                    self.conflict(&offered.sources[&meter], &meter, day, slot, shown)
                })?;
        }
        let channels = offered.meters.values_mut().flat_map(BTreeMap::values_mut);
        for reading in channels.flatten().flatten() {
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

/// Compares a meter's readings of one direction with those of both, where an upload has the two. The
/// better quality wins, as it does between two files of the same direction.
fn check_directions_agree(
    channels: &mut BTreeMap<MeterChannel, MeterSlots>,
) -> Result<(), Conflict<Gross>> {
    let Some(both) = channels
        .get(&MeterChannel::Both)
        .filter(|_| channels.len() > 1)
        .cloned()
    else {
        return Ok(());
    };
    for (channel, slots) in channels {
        let side = |it: Gross| match channel {
            MeterChannel::Import => Some(Gross {
                export: Wh(0),
                ..it
            }),
            MeterChannel::Export => Some(Gross {
                import: Wh(0),
                ..it
            }),
            MeterChannel::Both | MeterChannel::Allocation => None,
        };
        let shared = both.iter().zip(&*slots).map(|(whole, own)| {
            let whole = whole.filter(|_| own.is_some())?;
            Some(Reading {
                energy: side(whole.energy)?,
                quality: whole.quality,
            })
        });
        let shared: MeterSlots = shared.collect();
        merge(slots, &shared)?;
    }
    Ok(())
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
