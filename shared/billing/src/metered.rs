//! Validation and estimation: the energy that each home is billed for, and where it came from.

use wattcommons_model::{Day, Gross, HouseholdId, Overflow, Reading, Wh, add_load};

use crate::{DayPlan, Declaration, Readings};

/// The power of three phases of 100 A at 230 V, which is the largest ordinary connection of a
/// house.
const HOUSE_W: i64 = 69_000;
/// A reading above `HOUSE_W` is still plausible up to this many times the highest slot that the
/// home declared, to allow for larger buildings.
const TIMES_DECLARED_PEAK: i64 = 4;

pub struct BilledEnergy {
    pub energy: Vec<Wh>,
    pub sources: Vec<EnergySource>,
    /// The energy that was both imported and exported in each slot, and so is not in the net `energy`.
    both_ways: Vec<Wh>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EnergySource {
    Measured,
    /// The meter company's estimate.
    Estimated,
    /// The slot has no reading, so the plan is billed in its place.
    Missing,
    /// The reading is implausible and is held for review, so the plan is billed in its place.
    Held,
}

impl BilledEnergy {
    /// Returns the billed energy of every home in the plan, in the order of their ids.
    pub fn all(plan: &DayPlan, readings: &Readings) -> Result<Vec<Self>, Overflow> {
        plan.check()?;
        let homes = plan.households.keys();
        homes.map(|id| Self::of(plan, readings, id)).collect()
    }

    /// Returns the billed energy of one of the plan's homes.
    pub fn of(plan: &DayPlan, readings: &Readings, id: &HouseholdId) -> Result<Self, Overflow> {
        let home = plan.households.get(id).ok_or(Overflow)?;
        let net = readings.of(id).unwrap_or(&[]);
        Self::new(&plan.terms.day, home, net, readings.both_ways(id))
    }

    pub fn slots(&self, source: EnergySource) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).filter(move |slot| self.sources[*slot] == source)
    }

    /// Returns the import and the export in each slot.
    pub fn gross(&self) -> Vec<Gross> {
        let slots = self.energy.iter().zip(&self.both_ways);
        slots
            .map(|(net, both)| Gross::of(*net, *both - *net.min(&Wh(0))))
            .collect()
    }

    /// Returns what the home would have used with no planning, under the same weather and habits: what
    /// it did use, less the change from its baseline to its plan.
    pub(crate) fn unplanned(&self, home: &Declaration) -> Self {
        let mut energy = self.energy.clone();
        add_load(&mut energy, &home.baseline);
        // Where the day-ahead plan stands in for a reading, no later change is in the energy.
        let (latest, stands_in) = (
            home.latest_load(),
            [EnergySource::Missing, EnergySource::Held],
        );
        for (slot, energy) in energy.iter_mut().enumerate() {
            let is_planned = stands_in.contains(&self.sources[slot]);
            *energy -= if is_planned {
                home.load[slot]
            } else {
                latest[slot]
            };
        }
        Self {
            energy,
            sources: self.sources.clone(),
            both_ways: self.both_ways.clone(),
        }
    }

    fn new(
        day: &Day,
        home: &Declaration,
        readings: &[Option<Reading>],
        both_ways: &[Wh],
    ) -> Result<Self, Overflow> {
        let limit = plausible_limit(day, home);
        let both_ways = |slot: usize| both_ways.get(slot).copied().unwrap_or_default();
        // The larger of the slot's import and its export.
        let size = |slot: usize, reading: &Reading| {
            Wh(reading
                .energy
                .0
                .saturating_abs()
                .saturating_add(both_ways(slot).0))
        };
        let implausible = |slot: usize, reading: &Reading| {
            let size = size(slot, reading);
            !reading.quality.is_accepted() && (!size.within_limit() || size > limit)
        };
        // If most of a day's readings are implausible, they are in the wrong unit or from the wrong
        // meter, so the few plausible ones are held too.
        let faults = readings.iter().enumerate();
        let faults = faults
            .filter(|(slot, it)| it.is_some_and(|it| implausible(*slot, &it)))
            .count();
        let spoilt = 2 * faults > day.slots();
        let slot = |(slot, declared): (usize, &Wh)| {
            let Some(reading) = readings.get(slot).copied().flatten() else {
                return Ok((*declared, EnergySource::Missing));
            };
            match reading.quality.is_accepted() {
                true if !size(slot, &reading).within_limit() => Err(Overflow),
                false if spoilt || implausible(slot, &reading) => {
                    Ok((*declared, EnergySource::Held))
                }
                _ if reading.quality.is_estimate() => Ok((reading.energy, EnergySource::Estimated)),
                _ => Ok((reading.energy, EnergySource::Measured)),
            }
        };
        let slots = home.load.iter().enumerate().map(slot);
        let (energy, sources): (_, Vec<_>) = slots.collect::<Result<_, _>>()?;
        let both_ways = sources
            .iter()
            .enumerate()
            .map(|(slot, source)| match source {
                EnergySource::Measured | EnergySource::Estimated => both_ways(slot),
                EnergySource::Missing | EnergySource::Held => Wh(0),
            });
        Ok(Self {
            energy,
            both_ways: both_ways.collect(),
            sources,
        })
    }
}

/// The most that a home can plausibly import or export in one slot.
pub fn plausible_limit(day: &Day, home: &Declaration) -> Wh {
    let declared = home.load.iter().chain(&home.baseline);
    let peak = declared.map(|energy| energy.0.abs()).max().unwrap_or(0);
    Wh((HOUSE_W * i64::from(day.slot_minutes()) / 60).max(TIMES_DECLARED_PEAK * peak))
}
