//! Turns a day's readings by meter into each home's net energy. A later upload replaces what an
//! earlier one said.

use std::collections::BTreeMap;

use wattcommons_billing::{Conflict, DayPlan, Directions, Readings, SlotReadings, merge};
use wattcommons_model::{Gross, HouseholdId, Quality, Reading, Wh};
use wattcommons_protocol::{HomeReadings, UploadedReadings};

use super::metering::{AppliedUpload, MeterSlots, Metering, UploadedMeters};
use crate::Members;

/// The names that stand for one home in a day's meter files.
pub struct HomeMeters<'a> {
    pub id: &'a HouseholdId,
    /// The home's id as the name of its whole load. `None` if the id is also the name of one of its
    /// meters.
    pub whole: Option<&'a str>,
    /// The home's meters, whose readings are added together.
    pub parts: Vec<&'a str>,
    /// Those of `parts` of which one took over from another during the day.
    swapped: Vec<&'a str>,
}

#[derive(Clone)]
pub(super) enum RecordedReadings {
    ByHome(HouseholdId, Vec<Option<Reading>>),
    ByMeter { upload: u64, meters: UploadedMeters },
}

impl RecordedReadings {
    pub fn add_by_home(
        entries: &mut Vec<(u64, Self)>,
        (number, metered): (u64, &HomeReadings),
        plan: &DayPlan,
    ) -> Result<(), String> {
        let home = &metered.household;
        if !plan.households.contains_key(home) || metered.energy.len() != plan.terms.day.slots() {
            return Err(format!(
                "holds readings of {home} that do not fit the day's members and slots"
            ));
        }
        entries.push((number, Self::ByHome(home.clone(), metered.readings())));
        Ok(())
    }

    pub fn add_by_meter(
        entries: &mut Vec<(u64, Self)>,
        (number, read): (u64, &UploadedReadings),
        plan: &DayPlan,
    ) -> Result<(), String> {
        if let Some(unfit) = read
            .meters
            .iter()
            .find(|it| !it.fits(plan.terms.day.slots()))
        {
            return Err(format!(
                "holds readings of {:?} that do not fit the day's slots",
                unfit.meter
            ));
        }
        if !matches!(entries.last(), Some((_, Self::ByMeter { upload, .. })) if *upload == read.upload)
        {
            entries.push((
                number,
                Self::ByMeter {
                    upload: read.upload,
                    meters: UploadedMeters::new(),
                },
            ));
        }
        if let Some((_, Self::ByMeter { meters, .. })) = entries.last_mut() {
            for added in &read.meters {
                meters
                    .entry(added.meter.clone())
                    .or_default()
                    .insert(added.channel, added.readings(read.accepted));
            }
        }
        Ok(())
    }
}

/// Folds a day's recorded readings into those that stand, by home and by meter.
pub(super) fn fold(
    plan: &DayPlan,
    entries: &[&RecordedReadings],
    members: &Members,
) -> (Readings, Metering) {
    let is_read = |meter: &str| {
        let has = |entry: &&RecordedReadings| matches!(entry, RecordedReadings::ByMeter { meters, .. } if meters.contains_key(meter));
        entries.iter().any(has)
    };
    let homes = HomeMeters::all(plan, members, is_read);
    let (mut readings, mut metering) = (Readings::default(), Metering::default());
    for entry in entries {
        match entry {
            RecordedReadings::ByHome(id, slots) => {
                readings.apply(id, slots);
                metering.by_home.insert(id.clone());
            }
            RecordedReadings::ByMeter { meters, .. } => {
                let applied = metering.apply(meters);
                for home in &homes {
                    let offered = home
                        .offered(&applied, &metering)
                        .unwrap_or_else(|(whole, _)| Some(whole));
                    let Some(sums) = offered else { continue };
                    if !applied.completed.is_empty() {
                        let completed = |(slot, sum): (usize, &Option<Reading>)| {
                            sum.filter(|_| home.is_completed(&applied, slot))
                        };
                        readings.apply(
                            home.id,
                            &sums.iter().enumerate().map(completed).collect::<Vec<_>>(),
                        );
                    }
                    readings.amend(home.id, sums);
                }
            }
        }
    }
    if plan.terms.sharing().is_some() {
        for home in &homes {
            let directions = home.directions(readings.of(home.id).unwrap_or(&[]), &metering);
            readings.set_directions(home.id, directions);
        }
    }
    (readings, metering)
}

/// The error when the sum of a home's meters contradicts the readings under its own id. It holds
/// those readings, and the first slot in conflict.
type Contradiction = (Vec<Option<Reading>>, Conflict);

impl<'a> HomeMeters<'a> {
    /// Returns the meter names of each home in the plan. If none of a home's meters of that day has
    /// a reading, its latest meters are used, provided that they were nobody else's. That lets the
    /// manager list a meter late.
    pub fn all(
        plan: &'a DayPlan,
        members: &'a Members,
        is_read: impl Fn(&str) -> bool,
    ) -> Vec<Self> {
        let date = plan.terms.day.date();
        let holders = plan
            .households
            .keys()
            .map(|id| (id, members.holder(id, date)));
        let names = holders.clone().flat_map(|(id, holder)| {
            let meters = holder.into_iter().flat_map(move |it| it.meters_on(date));
            meters.chain([id.as_str()]).map(move |name| (name, id))
        });
        let owners: BTreeMap<&str, &HouseholdId> = names.collect();
        let home = |(id, holder): (
            &'a HouseholdId,
            Option<&'a wattcommons_protocol::Membership>,
        )| {
            let mut parts: Vec<&str> = holder.iter().flat_map(|it| it.meters_on(date)).collect();
            let latest: Vec<&str> = holder.iter().flat_map(|it| it.latest_meters()).collect();
            let is_free = |meter: &&str| owners.get(meter).is_none_or(|owner| *owner == id);
            if !parts.iter().any(|meter| is_read(meter)) && latest.iter().all(is_free) {
                parts = latest;
            }
            let whole = Some(id.as_str()).filter(|name| !parts.contains(name));
            let is_swapped = |meter: &&str| holder.is_some_and(|it| it.is_swapped_on(meter, date));
            let swapped = parts.iter().copied().filter(is_swapped).collect();
            Self {
                id,
                whole,
                parts,
                swapped,
            }
        };
        holders.map(home).collect()
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.whole.into_iter().chain(self.parts.iter().copied())
    }

    /// Returns the meters that a slot's sum needs. Of two that were swapped, one with a reading is enough.
    pub fn needed(&self, is_read: impl Fn(&str) -> bool) -> impl Iterator<Item = &'a str> {
        let has_one = self.swapped.iter().any(|meter| is_read(meter));
        let is_needed =
            move |meter: &&str| !(has_one && self.swapped.contains(meter)) || is_read(meter);
        self.parts.iter().copied().filter(is_needed)
    }

    /// Returns what the meters behind the home's `net` readings count in each direction, and what the
    /// grid operator has allocated to them. Each meter counts for itself, so one that imports while
    /// another exports gives the home both.
    fn directions(&self, net: &[Option<Reading>], metering: &Metering) -> Directions {
        let at = |meters: &BTreeMap<String, SlotReadings<Gross>>, name: &str, slot: usize| {
            meters.get(name)?.at(slot)
        };
        let sum = |parts: &mut dyn Iterator<Item = Option<Gross>>| {
            let mut sum = Gross::default();
            for part in parts {
                sum.import = Wh(sum.import.0.saturating_add(part?.import.0));
                sum.export = Wh(sum.export.0.saturating_add(part?.export.0));
            }
            Some(sum)
        };
        let slot = |(slot, net): (usize, &Option<Reading>)| {
            let metered = |name: &str| Some(at(&metering.meters, name, slot)?.energy);
            let parts: Vec<&str> = self.needed(|name| metered(name).is_some()).collect();
            let (names, gross) = [self.whole.as_slice(), &parts]
                .into_iter()
                .find_map(|names| {
                    let gross = sum(&mut names.iter().map(|name| metered(name)))?;
                    (!names.is_empty() && gross.net() == (*net)?.energy).then_some((names, gross))
                })?;
            // A meter that counts nothing needs no allocation, and a provisional one is not billable.
            let allocated = |name: &&str| match at(&metering.allocations, name, slot) {
                Some(it) => (!it.quality.is_estimate()).then_some(it.energy),
                None => metered(name).filter(|it| *it == Gross::default()),
            };
            let allocated = sum(&mut names.iter().map(allocated));
            Some((gross.import.min(gross.export), allocated))
        };
        let slots = net
            .iter()
            .enumerate()
            .map(|it| slot(it).unwrap_or_default());
        let (both_ways, allocated) = slots.unzip();
        Directions {
            both_ways,
            allocated,
        }
    }

    /// Whether the upload gave one of the home's meters a direction that it lacked in a slot.
    pub(crate) fn is_completed(&self, upload: &AppliedUpload<'_>, slot: usize) -> bool {
        self.names()
            .any(|name| upload.completed.contains(&(name, slot)))
    }

    /// Returns the home's net energy in each slot for which the upload has a reading of it.
    /// `metering` must already include the upload.
    pub(crate) fn offered(
        &self,
        upload: &AppliedUpload<'_>,
        metering: &Metering,
    ) -> Result<Option<Vec<Option<Reading>>>, Contradiction> {
        let net = |slots: &MeterSlots| -> Vec<_> {
            slots.iter().map(|it| it.map(Reading::net)).collect()
        };
        let whole = self
            .whole
            .and_then(|name| upload.meters.get(name))
            .map(|it| net(it));
        let fresh: Vec<&MeterSlots> = self
            .parts
            .iter()
            .filter_map(|meter| Some(upload.meters.get(*meter)?.as_ref()))
            .collect();
        let sum = |slot: usize| {
            let is_accepted = fresh
                .iter()
                .find_map(|slots| slots[slot])?
                .quality
                .is_accepted();
            let (mut energy, mut is_estimate) = (Wh(0), false);
            let reading = |meter: &str| metering.meters.get(meter)?.at(slot);
            for meter in self.needed(|meter| reading(meter).is_some()) {
                let part = reading(meter)?;
                energy = Wh(energy.0.saturating_add(part.energy.net().0));
                is_estimate |= part.quality.is_estimate();
            }
            let quality = Quality::new(is_estimate, is_accepted);
            Some(Reading { energy, quality })
        };
        let summed: Option<Vec<_>> = fresh
            .first()
            .map(|slots| (0..slots.len()).map(sum).collect());
        match (whole, summed) {
            (Some(mut whole), Some(summed)) => match merge(&mut whole, &summed) {
                Ok(()) => Ok(Some(whole)),
                Err(conflict) => Err((whole, conflict)),
            },
            (whole, summed) => Ok(whole.or(summed)),
        }
    }
}
