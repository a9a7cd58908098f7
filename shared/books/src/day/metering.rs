//! A day's readings by meter. A file that gives one direction of a meter leaves the other as it is.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use wattcommons_billing::SlotReadings;
use wattcommons_model::{Gross, HouseholdId, MeterChannel, Quality, Reading, Wh};

/// One reading or none for each of a day's slots.
pub type MeterSlots = Vec<Option<Reading<Gross>>>;
/// One day's readings in an upload, by meter and channel.
pub(crate) type UploadedMeters = BTreeMap<String, BTreeMap<MeterChannel, MeterSlots>>;

#[derive(Clone, Default)]
pub struct Metering {
    /// Each meter's readings, with both directions together.
    pub meters: BTreeMap<String, SlotReadings<Gross>>,
    /// The grid operator's allocation to each meter that has one.
    pub allocations: BTreeMap<String, SlotReadings<Gross>>,
    /// The homes with readings of format 1, which name no meter.
    pub by_home: BTreeSet<HouseholdId>,
    /// The directions of each meter that has had a file of only one.
    apart: BTreeMap<String, Directions>,
}

/// A meter's import and export, each with its own quality and history.
#[derive(Clone, Default)]
struct Directions {
    import: SlotReadings<Gross>,
    export: SlotReadings<Gross>,
    has_export_file: bool,
}

/// What an upload has made of the meters that it touches.
#[derive(Default)]
pub(crate) struct AppliedUpload<'a> {
    /// Each meter's reading, in the slots for which the upload has one.
    pub meters: BTreeMap<&'a str, Cow<'a, MeterSlots>>,
    /// The slots in which an estimate gave a meter a direction that it lacked. That is new energy, and
    /// not a worse reading of the same.
    pub completed: BTreeSet<(&'a str, usize)>,
}

impl Metering {
    /// Whether a file has given a meter's export on its own.
    pub(crate) fn has_export_file(&self, meter: &str) -> bool {
        self.apart.get(meter).is_some_and(|it| it.has_export_file)
    }

    /// Whether a meter has export, and no file has given its import.
    pub(crate) fn lacks_import(&self, meter: &str) -> bool {
        self.apart
            .get(meter)
            .is_some_and(|it| it.import.current().iter().all(Option::is_none))
    }

    /// Returns the readings on record of one channel of a meter.
    pub(crate) fn standing(&self, meter: &str, channel: MeterChannel) -> SlotReadings<Gross> {
        let directions = || {
            self.apart
                .get(meter)
                .cloned()
                .unwrap_or_else(|| Directions::of(self.meters.get(meter)))
        };
        match channel {
            MeterChannel::Both => self.meters.get(meter).cloned().unwrap_or_default(),
            MeterChannel::Import => directions().import,
            MeterChannel::Export => directions().export,
            MeterChannel::Allocation => self.allocations.get(meter).cloned().unwrap_or_default(),
        }
    }

    pub(crate) fn apply<'a>(&mut self, upload: &'a UploadedMeters) -> AppliedUpload<'a> {
        let mut applied = AppliedUpload::default();
        for (meter, channels) in upload {
            for (channel, slots) in channels {
                let whole = match channel {
                    MeterChannel::Allocation => {
                        self.allocations
                            .entry(meter.clone())
                            .or_default()
                            .apply(slots);
                        continue;
                    }
                    MeterChannel::Both => {
                        self.apart
                            .get_mut(meter)
                            .into_iter()
                            .for_each(|it| it.apply_both(slots));
                        Cow::Borrowed(slots)
                    }
                    MeterChannel::Import | MeterChannel::Export => {
                        let seeded = || Directions::of(self.meters.get(meter));
                        let directions = self.apart.entry(meter.clone()).or_insert_with(seeded);
                        let completed =
                            directions.apply_one(*channel == MeterChannel::Export, slots);
                        applied
                            .completed
                            .extend(completed.into_iter().map(|slot| (meter.as_str(), slot)));
                        Cow::Owned(directions.together(slots))
                    }
                };
                self.meters.entry(meter.clone()).or_default().apply(&whole);
                match applied.meters.get_mut(meter.as_str()) {
                    Some(earlier) => earlier
                        .to_mut()
                        .iter_mut()
                        .zip(whole.iter())
                        .for_each(|(old, new)| *old = new.or(*old)),
                    None => drop(applied.meters.insert(meter, whole)),
                }
            }
        }
        applied
    }
}

impl Directions {
    fn of(whole: Option<&SlotReadings<Gross>>) -> Self {
        let mut directions = Self::default();
        directions.apply_both(whole.map_or(&[], SlotReadings::current));
        directions
    }

    /// An export of zero is only kept where it replaces one, because a file of plain values has such
    /// zeros without having measured them.
    fn apply_both(&mut self, slots: &[Option<Reading<Gross>>]) {
        let imports = slots.iter().map(|it| {
            it.map(|it| Reading {
                energy: Gross {
                    export: Wh(0),
                    ..it.energy
                },
                ..it
            })
        });
        let exports = slots.iter().enumerate().map(|(slot, reading)| {
            let reading =
                reading.filter(|it| it.energy.export != Wh(0) || self.export.at(slot).is_some())?;
            Some(Reading {
                energy: Gross {
                    import: Wh(0),
                    ..reading.energy
                },
                ..reading
            })
        });
        let exports: Vec<_> = exports.collect();
        self.import.apply(&imports.collect::<Vec<_>>());
        self.export.apply(&exports);
    }

    /// Returns the slots in which an estimate is the direction's first reading.
    fn apply_one(&mut self, is_export: bool, slots: &MeterSlots) -> Vec<usize> {
        self.has_export_file |= is_export;
        let known = if is_export {
            &mut self.export
        } else {
            &mut self.import
        };
        let is_first = |slot: &usize| {
            slots[*slot].is_some_and(|it| it.quality.is_estimate()) && known.at(*slot).is_none()
        };
        let completed = (0..slots.len()).filter(is_first).collect();
        known.apply(slots);
        completed
    }

    /// Returns both directions in each slot that `offered` has. A direction with no reading is zero.
    fn together(&self, offered: &MeterSlots) -> MeterSlots {
        let whole = |(slot, offered): (usize, &Option<Reading<Gross>>)| {
            let [import, export] = [self.import.at(slot), self.export.at(slot)];
            let is_estimate = import
                .iter()
                .chain(&export)
                .any(|it| it.quality.is_estimate());
            Some(Reading {
                energy: Gross {
                    import: import.map_or(Wh(0), |it| it.energy.import),
                    export: export.map_or(Wh(0), |it| it.energy.export),
                },
                quality: Quality::new(is_estimate, (*offered)?.quality.is_accepted()),
            })
        };
        offered.iter().enumerate().map(whole).collect()
    }
}
