//! From meter files to each member's readings for a day.

use std::collections::{BTreeMap, BTreeSet};

use jiff::tz::TimeZone;
use wattcommons_billing::merge;
use wattcommons_formats::{Mapping, MeterFile, lay, parse_meters};
use wattcommons_market::{Member, Roster};
use wattcommons_model::{Day, HouseholdId, Quality, Reading};
use wattcommons_protocol::Hash;

use crate::Refused;

/// Meter files that are taken together: all of them, or none.
pub struct Readings {
    pub sources: Vec<MeterSource>,
    /// The manager confirms these readings: none is held for review, and each replaces what stands.
    pub accept: bool,
}

#[derive(Clone)]
pub struct MeterSource {
    pub name: String,
    pub hash: Hash,
    pub file: std::sync::Arc<MeterFile>,
}

/// One home's readings, and the files that they came from.
pub(crate) struct Offered {
    pub slots: Vec<Option<Reading>>,
    pub sources: BTreeSet<Hash>,
}

impl MeterSource {
    pub fn parse(
        name: &str,
        bytes: &[u8],
        zone: &TimeZone,
        mapping: &Mapping,
    ) -> Result<Self, Refused> {
        let file =
            parse_meters(name, bytes, zone, mapping).map_err(|cause| Refused(cause.to_string()))?;
        Ok(Self {
            name: name.to_owned(),
            hash: Hash::of(bytes),
            file: file.into(),
        })
    }

    /// Whether any meter has a reading in the day.
    pub(crate) fn touches(&self, day: &Day) -> bool {
        let (start, end) = (
            day.slot_start(0).as_second(),
            day.slot_start(day.slots()).as_second(),
        );
        self.file.meters.values().any(|intervals| {
            let first = intervals.partition_point(|interval| {
                interval.start.as_second() + i64::from(interval.seconds) <= start
            });
            intervals
                .get(first)
                .is_some_and(|interval| interval.start.as_second() < end)
        })
    }

    /// Whether any reading starts after the day.
    pub(crate) fn reaches_past(&self, day: &Day) -> bool {
        self.file
            .meters
            .values()
            .filter_map(|intervals| intervals.last())
            .any(|last| last.start >= day.slot_start(day.slots()))
    }
}

impl Readings {
    /// Each member's readings. What could not be used is described in `notes`.
    /// A meter that was nobody's on the day goes by the `latest` roster, so that it can be listed late.
    pub(crate) fn offered(
        &self,
        day: &Day,
        roster: &Roster,
        latest: &Roster,
        notes: &mut Vec<String>,
    ) -> Result<BTreeMap<HouseholdId, Offered>, Refused> {
        let mut meters = self.by_meter(day)?;
        let mut homes = BTreeMap::new();
        let claimed = roster.members.iter().flat_map(|(id, member)| {
            member
                .meters
                .iter()
                .map(String::as_str)
                .chain([id.as_str()])
        });
        let claimed: BTreeSet<&str> = claimed.collect();
        for (id, member) in &roster.members {
            let mut names = member
                .meters
                .iter()
                .map(String::as_str)
                .chain([id.as_str()]);
            let is_absent = !names.any(|name| meters.contains_key(name));
            let is_free =
                |later: &&Member| later.meters.iter().all(|it| !claimed.contains(it.as_str()));
            let later = latest
                .members
                .get(id)
                .filter(|later| is_absent && is_free(later));
            let member = later.unwrap_or(member);
            // A home's own id stands for its whole load, unless it is also one of its listed meters.
            let whole = (!member.meters.iter().any(|meter| meter == id.as_str()))
                .then(|| meters.remove(id.as_str()))
                .flatten();
            let parts: Vec<Offered> = member
                .meters
                .iter()
                .filter_map(|meter| meters.remove(meter.as_str()))
                .collect();
            let summed = if parts.len() < member.meters.len() && !parts.is_empty() {
                notes.push(format!("{}: {id} has readings of only {} of its {} meters, so they were left out. Give all of its files together", day.date(), parts.len(), member.meters.len()));
                None
            } else {
                parts.into_iter().reduce(Offered::plus)
            };
            let offered = match (whole, summed) {
                (Some(mut whole), Some(summed)) => whole
                    .join(summed, id.as_str(), day, self)
                    .map(|()| Some(whole))?,
                (whole, summed) => whole.or(summed),
            };
            if let Some(mut offered) = offered {
                if self.accept {
                    offered
                        .slots
                        .iter_mut()
                        .flatten()
                        .for_each(|reading| reading.quality = Quality::Accepted);
                }
                homes.insert(id.clone(), offered);
            }
        }
        if !meters.is_empty() {
            let names: Vec<_> = meters
                .keys()
                .take(5)
                .map(|meter| format!("{meter:?}"))
                .collect();
            let more = if meters.len() > names.len() {
                format!(" and {} more", meters.len() - names.len())
            } else {
                String::new()
            };
            notes.push(format!("{}: no member has the meter {}{more}. Write the home's id in its place, or list it for that home with `meters` or `members add --meter`. A list counts for earlier days too, once the operator has recorded it, which `run` does with the next new day", day.date(), names.join(", ")));
        }
        Ok(homes)
    }

    fn by_meter(&self, day: &Day) -> Result<BTreeMap<&str, Offered>, Refused> {
        let mut meters: BTreeMap<&str, Offered> = BTreeMap::new();
        for source in &self.sources {
            for (meter, intervals) in &source.file.meters {
                let offered = Offered {
                    slots: lay(intervals, day),
                    sources: [source.hash].into(),
                };
                match meters.get_mut(meter.as_str()) {
                    _ if offered.slots.iter().all(Option::is_none) => {}
                    Some(known) => known.join(offered, meter, day, self)?,
                    None => drop(meters.insert(meter, offered)),
                }
            }
        }
        Ok(meters)
    }
}

impl Offered {
    /// Two accounts of the same meter.
    fn join(
        &mut self,
        other: Self,
        meter: &str,
        day: &Day,
        readings: &Readings,
    ) -> Result<(), Refused> {
        self.sources.extend(other.sources);
        merge(&mut self.slots, &other.slots).map_err(|conflict| {
            let files = readings.sources.iter().filter(|source| self.sources.contains(&source.hash)).map(|source| source.name.as_str());
            let ([low, high], files) = (conflict.values, files.collect::<Vec<_>>().join(" and "));
            Refused(format!("{files}: {meter} reads both {low} and {high} kWh at {}. To correct a reading, give the later file on its own", day.stamp(conflict.slot)))
        })
    }

    /// Two meters of the same home. A slot needs both.
    fn plus(mut self, other: Self) -> Self {
        for (sum, part) in self.slots.iter_mut().zip(other.slots) {
            *sum = sum.zip(part).map(|(a, b)| Reading {
                energy: a.energy + b.energy,
                quality: a.quality.min(b.quality),
            });
        }
        self.sources.extend(other.sources);
        self
    }
}
