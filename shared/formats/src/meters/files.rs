//! Joins several meter files into one. A later file replaces an earlier one where both give the same
//! direction of a meter at the same time.

use std::collections::BTreeMap;

use jiff::Timestamp;
use wattcommons_model::{Gross, Wh};

use super::lay::part;
use super::{Direction, Interval, MeterFile};
use crate::error::listed;
use crate::timeline::timestamp;

impl MeterFile {
    pub fn join(files: Vec<Self>) -> Self {
        if files.len() == 1 {
            return files.into_iter().next().unwrap_or_default();
        }
        let mut joined = Self {
            format: "several files",
            is_allocation: files.iter().all(|file| file.is_allocation),
            ..Self::default()
        };
        let mut parts = BTreeMap::<String, Vec<(Direction, Vec<Interval>)>>::new();
        for mut file in files {
            for (meter, intervals) in std::mem::take(&mut file.meters) {
                let direction = file.direction(&meter);
                parts.entry(meter).or_default().push((direction, intervals));
            }
            for (meter, intervals) in file.allocations {
                overlay(joined.allocations.entry(meter).or_default(), intervals);
            }
            joined.units.extend(file.units);
            if !joined.clock.split(" and ").any(|it| it == file.clock) {
                joined.clock += if joined.clock.is_empty() { "" } else { " and " };
                joined.clock += &file.clock;
            }
        }
        let mut changed = Vec::new();
        for (meter, parts) in parts {
            let direction = parts[0].0;
            if direction != Direction::Both && parts.iter().all(|(it, _)| *it == direction) {
                joined.directions.insert(meter.clone(), direction);
            }
            let (intervals, is_changed) = one_meter(parts);
            changed.extend(is_changed.then(|| meter.clone()));
            joined.meters.insert(meter, intervals);
        }
        if !changed.is_empty() {
            let meters = listed(changed.iter().map(String::as_str));
            joined.notes.push(format!(
                "The files disagree on {meters}, and the later file was taken"
            ));
        }
        joined
    }
}

impl Interval {
    /// Returns the interval's end, in seconds since the epoch.
    pub fn end_second(&self) -> i64 {
        self.start.as_second() + i64::from(self.seconds)
    }

    /// Returns the interval with only its import, or only its export.
    fn side(&self, is_export: bool) -> Self {
        let gross = Gross::of(self.energy, self.export);
        match is_export {
            true => Self {
                energy: Wh(0) - gross.export,
                export: gross.export,
                ..*self
            },
            false => Self {
                energy: gross.import,
                export: Wh(0),
                ..*self
            },
        }
    }

    /// Returns the net energy between two of its instants.
    fn between(&self, from: i64, to: i64) -> i64 {
        let until = |at: i64| {
            part(
                self.energy,
                at - self.start.as_second(),
                self.seconds.into(),
            )
        };
        if self.seconds == 0 {
            self.energy.0
        } else {
            until(to) - until(from)
        }
    }
}

/// Joins one meter's intervals from several files. Also returns whether a file changed a value.
fn one_meter(parts: Vec<(Direction, Vec<Interval>)>) -> (Vec<Interval>, bool) {
    let exports_alone = parts
        .iter()
        .filter(|(it, _)| *it == Direction::Export)
        .count();
    let (mut imports, mut exports, mut is_changed) = (Vec::new(), Vec::new(), false);
    if exports_alone == 0 || exports_alone == parts.len() {
        for (_, intervals) in parts {
            is_changed |= overlay(&mut imports, intervals);
        }
        return (imports, is_changed);
    }
    for (direction, intervals) in parts {
        let side = |is_export| intervals.iter().map(|it| it.side(is_export)).collect();
        if direction != Direction::Export {
            is_changed |= overlay(&mut imports, side(false));
        }
        if matches!(direction, Direction::Export | Direction::Both) {
            is_changed |= overlay(&mut exports, side(true));
        }
    }
    (with_exports(imports, &exports), is_changed)
}

/// Subtracts the exports from the imports of the same time. An interval whose export has begun, and
/// is not wholly known, is an estimate.
fn with_exports(mut imports: Vec<Interval>, exports: &[Interval]) -> Vec<Interval> {
    let begins = exports.first().map_or(Timestamp::MAX, |it| it.start);
    for interval in &mut imports {
        let (from, to) = (interval.start.as_second(), interval.end_second());
        let later = &exports
            [exports.partition_point(|it| it.end_second() <= from && it.start < interval.start)..];
        let mut covered = 0;
        for export in later
            .iter()
            .take_while(|it| it.start.as_second() < to.max(from + 1))
        {
            let (from, to) = (
                from.max(export.start.as_second()),
                to.min(export.end_second()),
            );
            let energy = Wh(export.between(from, to));
            (interval.energy, interval.export) =
                (interval.energy + energy, interval.export - energy);
            interval.estimated |= export.estimated;
            covered += to - from;
        }
        interval.estimated |= begins < timestamp(to) && covered < to - from;
    }
    imports
}

/// Merges `later` into `earlier`, so that the later intervals win where both cover the same time.
/// Returns whether that changed a value.
fn overlay(earlier: &mut Vec<Interval>, later: Vec<Interval>) -> bool {
    if earlier.is_empty() {
        *earlier = later;
        return false;
    }
    let Some(first) = later.first() else {
        return false;
    };
    let ends_before =
        |a: &Interval, b: &Interval| a.end_second() <= b.start.as_second() && a.start < b.start;
    let mut tail = earlier.split_off(earlier.partition_point(|old| ends_before(old, first)));
    let mut is_changed = false;
    tail.retain(|old| {
        let next = later.get(later.partition_point(|new| ends_before(new, old)));
        let replacing = next.filter(|new| !ends_before(old, new));
        is_changed |=
            replacing.is_some_and(|new| new.seconds == old.seconds && new.energy != old.energy);
        replacing.is_none()
    });
    tail.extend(later);
    tail.sort_by_key(|interval| interval.start);
    earlier.append(&mut tail);
    is_changed
}
