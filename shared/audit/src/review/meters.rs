//! Compares the journal's readings with the meter company's own files, which may hold both a
//! reading and its corrections.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use wattcommons_books::{ClosedDay, HomeMeters, Members};
use wattcommons_model::{Gross, MeterChannel, Quality, Reading, Wh};

use super::{AuditEvidence, ReviewResult};
use crate::finding::proof;
use crate::{Finding, Level};

/// For each meter and slot, the values that the files give. An estimate counts only where no file has a measurement.
struct FileReadings(BTreeMap<String, Vec<BTreeSet<Reading>>>);

/// What the files give for one meter and slot, each with its channel.
#[derive(Clone, Default)]
struct SlotValues(Vec<(Option<MeterChannel>, Reading<Gross>)>);

/// The number of readings that have one kind of fault, and a description of the first.
#[derive(Default)]
struct MismatchCount(usize, Option<String>);

pub fn compare(
    day: &ClosedDay,
    members: &Members,
    evidence: &AuditEvidence,
    verdict: &mut ReviewResult,
) -> Result<()> {
    // A day with no readings has not been settled yet, so readings missing from it are no fault.
    if day.readings.is_empty() {
        return Ok(());
    }
    let (date, slots, given) = (
        day.date(),
        &day.plan.terms.day,
        FileReadings::read(day, members, evidence)?,
    );
    let is_read =
        |meter: &str| given.0.contains_key(meter) || day.metering.meters.contains_key(meter);
    let (mut differing, mut unrecorded) = (MismatchCount::default(), MismatchCount::default());
    for home in HomeMeters::all(&day.plan, members, is_read) {
        let (id, recorded) = (home.id, day.readings.slots(home.id));
        for slot in 0..slots.slots() {
            let standing = recorded.and_then(|it| it.at(slot)).map(|it| it.energy);
            let totals = given.totals(&home, slot);
            let describe = |value: Wh| {
                let standing = standing.map_or_else(|| "nothing".into(), |it| it.to_string());
                format!(
                    "{id} at {}, with {value} kWh in the files and {standing} in the journal",
                    slots.stamp(slot)
                )
            };
            let Some(&first) = totals.first() else {
                verdict.readings.unchecked +=
                    usize::from(standing.is_some() && evidence.asks_about(date));
                continue;
            };
            if standing.is_none_or(|standing| !totals.contains(&standing)) {
                differing.add(|| describe(first));
                continue;
            }
            verdict.readings.matched += 1;
            // The files may hold a second value without fault, if the journal shows that it was
            // recorded and then corrected.
            let was_recorded = |name: &str, value: Wh| {
                let mut of_meter = day
                    .metering
                    .meters
                    .get(name)
                    .into_iter()
                    .flat_map(|it| it.history(slot));
                of_meter.any(|it| it.net() == value)
                    || recorded.is_some_and(|it| it.history(slot).any(|it| it == value))
            };
            let mut values = home
                .names()
                .flat_map(|name| given.values(name, slot).map(move |value| (name, value)));
            if totals.len() > 1
                && let Some((_, value)) = values.find(|(name, value)| !was_recorded(name, *value))
            {
                unrecorded.add(|| describe(value));
            }
        }
    }
    let finding = |level, kind, explanation| Finding {
        level,
        ..proof(kind, Some(date), explanation)
    };
    if let MismatchCount(count, Some(first)) = differing {
        let explanation = format!(
            "On {date}, the journal lacks or contradicts {count} of the meter files' readings. The first is {first}. Ask whether settlement got these files, and whether a correction came later."
        );
        verdict
            .findings
            .push(finding(Level::Suspicion, "readings-differ", explanation));
    }
    if let MismatchCount(count, Some(first)) = unrecorded {
        let explanation = format!(
            "On {date}, the meter files disagree on {count} of the readings, and the journal has only ever had one of their values. The first is {first}. If the other is the correction, settlement has not taken it."
        );
        verdict
            .findings
            .push(finding(Level::Note, "readings-in-doubt", explanation));
    }
    Ok(())
}

impl FileReadings {
    fn read(day: &ClosedDay, members: &Members, evidence: &AuditEvidence) -> Result<Self> {
        let (slots, mut given) = (&day.plan.terms.day, BTreeMap::<_, Vec<SlotValues>>::new());
        for source in &evidence.meters {
            for read in source.on(slots, members)? {
                let known = given
                    .entry(read.meter)
                    .or_insert_with(|| vec![SlotValues::default(); slots.slots()]);
                for (values, reading) in known.iter_mut().zip(read.slots) {
                    values.0.extend(reading.map(|it| (read.channel, it)));
                }
            }
        }
        let nets = |(meter, slots): (String, Vec<SlotValues>)| {
            (meter, slots.iter().map(SlotValues::nets).collect())
        };
        Ok(Self(given.into_iter().map(nets).collect()))
    }

    fn values(&self, meter: &str, slot: usize) -> impl Iterator<Item = Wh> {
        let all = self
            .0
            .get(meter)
            .into_iter()
            .flat_map(move |slots| &slots[slot]);
        let best = all.clone().map(|it| it.quality).max();
        all.filter(move |it| Some(it.quality) == best)
            .map(|it| it.energy)
    }

    /// Returns every net energy that the files could give for the home in this slot, over all
    /// combinations of its meters' values.
    fn totals(&self, home: &HomeMeters<'_>, slot: usize) -> BTreeSet<Wh> {
        let mut sums: BTreeSet<Wh> = home.parts.first().map(|_| Wh(0)).into_iter().collect();
        for meter in home.needed(|meter| self.values(meter, slot).next().is_some()) {
            let with = |sum: Wh| {
                self.values(meter, slot)
                    .map(move |value| Wh(sum.0.saturating_add(value.0)))
            };
            sums = sums.into_iter().flat_map(with).collect();
        }
        sums.extend(
            home.whole
                .into_iter()
                .flat_map(|name| self.values(name, slot)),
        );
        sums
    }
}

impl SlotValues {
    /// Returns every net reading that the files could give. A reading of one direction is paired with
    /// each that they have of the other, or with zero if they have none.
    fn nets(&self) -> BTreeSet<Reading> {
        let has_export = self.0.iter().any(|it| it.0 == Some(MeterChannel::Export));
        let unstated = if has_export {
            MeterChannel::Import
        } else {
            MeterChannel::Both
        };
        let of = |channel| {
            self.0
                .iter()
                .filter(move |it| it.0.unwrap_or(unstated) == channel)
                .map(|it| it.1)
        };
        let partners = |channel| {
            let zero = Reading {
                energy: Gross::default(),
                quality: Quality::Actual,
            };
            let found: Vec<_> = of(channel).chain(of(MeterChannel::Both)).collect();
            if found.is_empty() { vec![zero] } else { found }
        };
        let pair = |import: Reading<Gross>, export: Reading<Gross>| Reading {
            energy: import.energy.import - export.energy.export,
            quality: import.quality.min(export.quality),
        };
        let mut nets: BTreeSet<_> = of(MeterChannel::Both).map(Reading::net).collect();
        for import in of(MeterChannel::Import) {
            nets.extend(
                partners(MeterChannel::Export)
                    .into_iter()
                    .map(|export| pair(import, export)),
            );
        }
        for export in of(MeterChannel::Export) {
            nets.extend(
                partners(MeterChannel::Import)
                    .into_iter()
                    .map(|import| pair(import, export)),
            );
        }
        nets
    }
}

impl MismatchCount {
    fn add(&mut self, describe: impl FnOnce() -> String) {
        self.0 += 1;
        self.1.get_or_insert_with(describe);
    }
}
