//! Validation and estimation: the energy that each home is billed for, and where it came from.

use wattcommons_model::{Day, Overflow, Reading, Wh};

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
        let homes = plan.households.iter();
        homes
            .map(|(id, home)| Self::new(&plan.terms.day, home, readings.of(id).unwrap_or(&[])))
            .collect()
    }

    pub fn slots(&self, source: EnergySource) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).filter(move |slot| self.sources[*slot] == source)
    }

    fn new(day: &Day, home: &Declaration, readings: &[Option<Reading>]) -> Result<Self, Overflow> {
        let limit = plausible_limit(day, home);
        let implausible = |reading: &Reading| {
            !reading.quality.is_accepted()
                && (!reading.energy.within_limit() || reading.energy.abs() > limit)
        };
        // If most of a day's readings are implausible, they are in the wrong unit or from the wrong
        // meter, so the few plausible ones are held too.
        let faults = readings.iter().flatten().filter(|r| implausible(r)).count();
        let spoilt = 2 * faults > day.slots();
        let slot = |(slot, declared): (usize, &Wh)| {
            let Some(reading) = readings.get(slot).copied().flatten() else {
                return Ok((*declared, EnergySource::Missing));
            };
            match reading.quality.is_accepted() {
                true if !reading.energy.within_limit() => Err(Overflow),
                false if spoilt || implausible(&reading) => Ok((*declared, EnergySource::Held)),
                _ if reading.quality.is_estimate() => Ok((reading.energy, EnergySource::Estimated)),
                _ => Ok((reading.energy, EnergySource::Measured)),
            }
        };
        let slots = home.load.iter().enumerate().map(slot);
        let (energy, sources) = slots.collect::<Result<_, _>>()?;
        Ok(Self { energy, sources })
    }
}

/// The most that a home can plausibly import or export in one slot.
fn plausible_limit(day: &Day, home: &Declaration) -> Wh {
    let declared = home.load.iter().chain(&home.baseline);
    let peak = declared.map(|energy| energy.0.abs()).max().unwrap_or(0);
    Wh((HOUSE_W * i64::from(day.slot_minutes()) / 60).max(TIMES_DECLARED_PEAK * peak))
}
