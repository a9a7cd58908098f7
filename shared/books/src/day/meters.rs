//! Turns a day's readings by meter into each home's net energy. A later upload replaces what an
//! earlier one said.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_billing::{Conflict, DayPlan, Readings, SlotReadings, merge};
use wattcommons_model::{Gross, HouseholdId, Quality, Reading, Wh};
use wattcommons_protocol::{HomeReadings, UploadedReadings};

use crate::Members;

/// One reading or none for each of a day's slots.
pub type MeterSlots = Vec<Option<Reading<Gross>>>;

/// A day's readings by meter.
#[derive(Clone, Default)]
pub struct Metering {
    pub meters: BTreeMap<String, SlotReadings<Gross>>,
    /// The homes with readings of format 1, which name no meter.
    pub by_home: BTreeSet<HouseholdId>,
}

/// The names that stand for one home in a day's meter files.
pub struct HomeMeters<'a> {
    pub id: &'a HouseholdId,
    /// The home's id as the name of its whole load. `None` if the id is also the name of one of its
    /// meters.
    pub whole: Option<&'a str>,
    /// The home's meters, whose readings are added together.
    pub parts: Vec<&'a str>,
}

#[derive(Clone)]
pub(super) enum RecordedReadings {
    ByHome(HouseholdId, Vec<Option<Reading>>),
    ByMeter {
        upload: u64,
        meters: BTreeMap<String, MeterSlots>,
    },
}

impl RecordedReadings {
    pub fn add_by_home(
        entries: &mut Vec<Self>,
        metered: &HomeReadings,
        plan: &DayPlan,
    ) -> Result<(), String> {
        let home = &metered.household;
        if !plan.households.contains_key(home) || metered.energy.len() != plan.terms.day.slots() {
            return Err(format!(
                "holds readings of {home} that do not fit the day's members and slots"
            ));
        }
        entries.push(Self::ByHome(home.clone(), metered.readings()));
        Ok(())
    }

    pub fn add_by_meter(
        entries: &mut Vec<Self>,
        read: &UploadedReadings,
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
        let added = read
            .meters
            .iter()
            .map(|it| (it.meter.clone(), it.readings(read.accepted)));
        match entries.last_mut() {
            Some(Self::ByMeter { upload, meters }) if *upload == read.upload => {
                meters.extend(added)
            }
            _ => entries.push(Self::ByMeter {
                upload: read.upload,
                meters: added.collect(),
            }),
        }
        Ok(())
    }
}

impl Metering {
    pub(super) fn fold(
        plan: &DayPlan,
        entries: &[RecordedReadings],
        members: &Members,
    ) -> (Readings, Self) {
        let is_read = |meter: &str| {
            let has = |entry: &RecordedReadings| matches!(entry, RecordedReadings::ByMeter { meters, .. } if meters.contains_key(meter));
            entries.iter().any(has)
        };
        let homes = HomeMeters::all(plan, members, is_read);
        let (mut readings, mut metering) = (Readings::default(), Self::default());
        for entry in entries {
            match entry {
                RecordedReadings::ByHome(id, slots) => {
                    readings.apply(id, slots);
                    metering.by_home.insert(id.clone());
                }
                RecordedReadings::ByMeter { meters, .. } => {
                    metering.apply(meters);
                    for home in &homes {
                        let offered = home
                            .offered(meters, &metering)
                            .unwrap_or_else(|(whole, _)| Some(whole));
                        offered
                            .into_iter()
                            .for_each(|sums| readings.amend(home.id, sums));
                    }
                }
            }
        }
        (readings, metering)
    }

    pub(crate) fn apply(&mut self, upload: &BTreeMap<String, MeterSlots>) {
        for (meter, slots) in upload {
            self.meters.entry(meter.clone()).or_default().apply(slots);
        }
    }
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
            Self { id, whole, parts }
        };
        holders.map(home).collect()
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.whole.into_iter().chain(self.parts.iter().copied())
    }

    /// Returns the home's net energy in each slot for which the upload has a reading of it.
    /// `metering` must already include the upload.
    pub(crate) fn offered(
        &self,
        upload: &BTreeMap<String, MeterSlots>,
        metering: &Metering,
    ) -> Result<Option<Vec<Option<Reading>>>, Contradiction> {
        let net = |slots: &MeterSlots| -> Vec<_> {
            slots.iter().map(|it| it.map(Reading::net)).collect()
        };
        let whole = self.whole.and_then(|name| upload.get(name)).map(net);
        let fresh: Vec<&MeterSlots> = self
            .parts
            .iter()
            .filter_map(|meter| upload.get(*meter))
            .collect();
        let sum = |slot: usize| {
            let is_accepted = fresh
                .iter()
                .find_map(|slots| slots[slot])?
                .quality
                .is_accepted();
            let (mut energy, mut is_estimate) = (Wh(0), false);
            for meter in &self.parts {
                let part = metering.meters.get(*meter)?.at(slot)?;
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
