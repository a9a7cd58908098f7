//! One day's ledger of meter readings: which offered values are news, and which are old.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_model::{HouseholdId, Quality, Reading, Wh};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Readings {
    meters: BTreeMap<HouseholdId, Meter>,
}

/// What an offer of readings would change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct News {
    /// Only the slots that change. `None` if none does.
    pub changes: Option<Vec<Option<Reading>>>,
    /// Slots ignored because a later or better reading has superseded the offered one.
    pub stale: usize,
}

/// Two readings of the same quality that disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("slot {slot} reads both {} kWh and {} kWh", values[0], values[1])]
pub struct Conflict {
    pub slot: usize,
    /// The lower one first.
    pub values: [Wh; 2],
}

impl Readings {
    pub fn news(&self, id: &HouseholdId, offered: &[Option<Reading>]) -> News {
        let unread = Meter::default();
        let meter = self.meters.get(id).unwrap_or(&unread);
        let (mut changes, mut stale) = (vec![None; offered.len()], 0);
        for (slot, reading) in present(offered) {
            match meter.judge(slot, reading) {
                Offer::New => changes[slot] = Some(reading),
                Offer::Stale => stale += 1,
                Offer::Same => {}
            }
        }
        News {
            changes: changes.iter().any(Option::is_some).then_some(changes),
            stale,
        }
    }

    /// Folds in the changes that [`Self::news`] found.
    pub fn apply(&mut self, id: &HouseholdId, changes: &[Option<Reading>]) {
        if changes.iter().all(Option::is_none) {
            return;
        }
        let meter = self.meters.entry(id.clone()).or_default();
        if meter.current.len() < changes.len() {
            meter.current.resize(changes.len(), None);
        }
        for (slot, reading) in present(changes) {
            if let Some(old) = meter.current[slot].replace(reading) {
                meter.superseded.insert((slot, unconfirmed(old)));
            }
        }
    }

    pub fn of(&self, id: &HouseholdId) -> Option<&[Option<Reading>]> {
        self.meters.get(id).map(|meter| &*meter.current)
    }

    pub fn is_empty(&self) -> bool {
        self.meters.is_empty()
    }
}

/// Joins two files' readings of one home and day into `a`. The better quality wins, and equal
/// qualities must agree. On a conflict `a` is left as it was.
pub fn merge(a: &mut [Option<Reading>], b: &[Option<Reading>]) -> Result<(), Conflict> {
    for (slot, pair) in a.iter().zip(b).enumerate() {
        if let (Some(a), Some(b)) = pair
            && a.quality == b.quality
            && a.energy != b.energy
        {
            let values = [a.energy.min(b.energy), a.energy.max(b.energy)];
            return Err(Conflict { slot, values });
        }
    }
    let quality = |reading: Option<Reading>| reading.map(|reading| reading.quality);
    for (a, b) in a.iter_mut().zip(b) {
        if quality(*b) > quality(*a) {
            *a = *b;
        }
    }
    Ok(())
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Meter {
    current: Vec<Option<Reading>>,
    /// Kept so that an old file, sent again, cannot undo a correction.
    superseded: BTreeSet<(usize, Reading)>,
}

enum Offer {
    New,
    Same,
    Stale,
}

impl Meter {
    fn judge(&self, slot: usize, offered: Reading) -> Offer {
        let Some(current) = self.current.get(slot).copied().flatten() else {
            return Offer::New;
        };
        if offered.energy == current.energy && offered.quality <= current.quality {
            return Offer::Same;
        }
        match offered.quality {
            Quality::Accepted => Offer::New,
            Quality::Estimated if current.quality > Quality::Estimated => Offer::Stale,
            _ if self.superseded.contains(&(slot, offered)) => Offer::Stale,
            _ => Offer::New,
        }
    }
}

/// An accepted reading is an actual one that the manager confirmed: its file is as old as it is.
fn unconfirmed(reading: Reading) -> Reading {
    Reading {
        quality: reading.quality.min(Quality::Actual),
        ..reading
    }
}

fn present(readings: &[Option<Reading>]) -> impl Iterator<Item = (usize, Reading)> {
    let slots = readings.iter().enumerate();
    slots.filter_map(|(slot, reading)| Some((slot, (*reading)?)))
}
