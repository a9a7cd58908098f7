//! One day's meter readings, and the rules for which newly offered values replace those on record.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_model::{Gross, HouseholdId, Quality, Reading, Wh};

/// One day's readings of each home's net energy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Readings {
    homes: BTreeMap<HouseholdId, SlotReadings>,
    directions: BTreeMap<HouseholdId, Directions>,
}

/// What a home's meters tell beyond its net energy, in each slot. Only sharing bills it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Directions {
    /// The energy that was both imported and exported.
    pub both_ways: Vec<Wh>,
    /// What the grid operator reports the home to have received and supplied.
    pub allocated: Vec<Option<Gross>>,
}

/// The readings of one meter or home that stand, and those that they replaced.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SlotReadings<E = Wh> {
    current: Vec<Option<Reading<E>>>,
    /// The replaced readings, each with its slot. They are kept so that an old file, sent again,
    /// cannot undo a correction.
    superseded: BTreeSet<(usize, Reading<E>)>,
}

/// Two readings of the same quality that disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict<E = Wh> {
    pub slot: usize,
    /// The two values, the lower one first.
    pub values: [E; 2],
}

/// How an offered reading stands to those on record.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadingNovelty {
    New,
    Same,
    /// The offered reading is an estimate, and a measurement is on record.
    Worse,
    /// The offered reading was on record once, and was replaced.
    Superseded,
}

impl Readings {
    pub fn apply(&mut self, id: &HouseholdId, changes: &[Option<Reading>]) {
        if changes.iter().any(Option::is_some) {
            self.homes.entry(id.clone()).or_default().apply(changes);
        }
    }

    /// Folds in the new sums of a home's meters. This lets a value that was
    /// superseded come back, because corrected meters may add up to an earlier sum.
    pub fn amend(&mut self, id: &HouseholdId, mut sums: Vec<Option<Reading>>) {
        if let Some(home) = self.homes.get(id) {
            for (slot, sum) in sums.iter_mut().enumerate() {
                sum.take_if(|it| {
                    matches!(
                        home.judge(slot, *it),
                        ReadingNovelty::Same | ReadingNovelty::Worse
                    )
                });
            }
        }
        self.apply(id, &sums);
    }

    pub fn of(&self, id: &HouseholdId) -> Option<&[Option<Reading>]> {
        self.slots(id).map(SlotReadings::current)
    }

    pub fn slots(&self, id: &HouseholdId) -> Option<&SlotReadings> {
        self.homes.get(id)
    }

    pub fn set_directions(&mut self, id: &HouseholdId, directions: Directions) {
        self.directions.insert(id.clone(), directions);
    }

    pub(crate) fn both_ways(&self, id: &HouseholdId) -> &[Wh] {
        self.directions.get(id).map_or(&[], |it| &it.both_ways)
    }

    pub(crate) fn allocated(&self, id: &HouseholdId) -> &[Option<Gross>] {
        self.directions.get(id).map_or(&[], |it| &it.allocated)
    }

    pub fn is_empty(&self) -> bool {
        self.homes.is_empty()
    }
}

impl<E: Copy + Ord> SlotReadings<E> {
    pub fn current(&self) -> &[Option<Reading<E>>] {
        &self.current
    }

    pub fn at(&self, slot: usize) -> Option<Reading<E>> {
        self.current.get(slot).copied().flatten()
    }

    /// Every value that the slot has had.
    pub fn history(&self, slot: usize) -> impl Iterator<Item = E> {
        let earlier = self.superseded.iter().filter(move |(of, _)| *of == slot);
        (earlier.map(|(_, reading)| *reading).chain(self.at(slot))).map(|it| it.energy)
    }

    pub fn apply(&mut self, changes: &[Option<Reading<E>>]) {
        if self.current.len() < changes.len() {
            self.current.resize(changes.len(), None);
        }
        for (slot, reading) in present(changes) {
            if let Some(Reading { energy, quality }) = self.current[slot].replace(reading) {
                // A replaced reading is remembered without its mark of acceptance, so that its file
                // is recognised as old if it is sent again unaccepted.
                let quality = Quality::new(quality.is_estimate(), false);
                self.superseded.insert((slot, Reading { energy, quality }));
            }
        }
    }

    pub fn judge(&self, slot: usize, offered: Reading<E>) -> ReadingNovelty {
        let Some(current) = self.at(slot) else {
            return ReadingNovelty::New;
        };
        if offered.energy == current.energy && offered.quality <= current.quality {
            ReadingNovelty::Same
        } else if offered.quality.is_accepted() {
            ReadingNovelty::New
        } else if offered.quality.is_estimate() && !current.quality.is_estimate() {
            ReadingNovelty::Worse
        } else if self.superseded.contains(&(slot, offered)) {
            ReadingNovelty::Superseded
        } else {
            ReadingNovelty::New
        }
    }
}

/// Joins two files' readings of one meter and day into `a`. The better quality wins, and equal
/// qualities must agree. On a conflict `a` is left as it was.
pub fn merge<E: Copy + Ord>(
    a: &mut [Option<Reading<E>>],
    b: &[Option<Reading<E>>],
) -> Result<(), Conflict<E>> {
    for (slot, pair) in a.iter().zip(b).enumerate() {
        if let (Some(a), Some(b)) = pair
            && a.quality == b.quality
            && a.energy != b.energy
        {
            let values = [a.energy.min(b.energy), a.energy.max(b.energy)];
            return Err(Conflict { slot, values });
        }
    }
    let quality = |reading: Option<Reading<E>>| reading.map(|reading| reading.quality);
    for (a, b) in a.iter_mut().zip(b) {
        if quality(*b) > quality(*a) {
            *a = *b;
        }
    }
    Ok(())
}

fn present<E: Copy>(readings: &[Option<Reading<E>>]) -> impl Iterator<Item = (usize, Reading<E>)> {
    let slots = readings.iter().enumerate();
    slots.filter_map(|(slot, reading)| Some((slot, (*reading)?)))
}
