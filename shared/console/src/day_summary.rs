//! The part of a closed day that is small enough to keep in memory for two months.

use std::collections::BTreeMap;

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_billing::{DayBills, Supply};
use wattcommons_books::{ClosedDay, Revision};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{HouseholdId, Terms};
use wattcommons_treasury::Gap;

use crate::totals::usable_readings;

/// The part of a closed day that is small enough to cache for two months of days.
pub struct DaySummary {
    pub terms: Terms,
    pub bills: DayBills,
    pub revision: u32,
    pub supplies: Vec<Supply>,
    pub revisions: Vec<Revision>,
    pub hours: BTreeMap<HouseholdId, HourlyLoads>,
}

/// What keeps a day's bills from being final.
pub struct DayGaps {
    pub gaps: Vec<Gap>,
    pub held: Vec<HeldRow>,
    pub slots: usize,
}

#[derive(Clone, Serialize, JsonSchema)]
pub struct HeldRow {
    #[schemars(with = "DateText")]
    date: Date,
    pub household: HouseholdId,
    #[schemars(with = "TimeText")]
    slot: String,
    kwh: f64,
    /// The planned energy, which is billed while the reading is held.
    plan_kwh: f64,
}

/// One home's day: in each local hour that has readings, its declared, baseline and metered kW.
pub struct HourlyLoads(pub [[f32; 3]; 24]);

impl HeldRow {
    pub fn all(closed: &ClosedDay, bills: &DayBills) -> Vec<Self> {
        let homes = closed.plan.households.iter().zip(bills.households.values());
        let each = homes.flat_map(|((id, home), billed)| {
            billed.held.iter().filter_map(move |&slot| {
                Some(Self {
                    date: closed.date(),
                    household: id.clone(),
                    slot: closed.plan.terms.day.stamp(slot),
                    kwh: (*closed.readings.of(id)?.get(slot)?)?.energy.kwh(),
                    plan_kwh: home.load[slot].kwh(),
                })
            })
        });
        each.collect()
    }
}

impl HourlyLoads {
    /// Computes the hourly loads of each home that has readings. An hour with no reading is NaN.
    pub fn all(closed: &ClosedDay, bills: &DayBills) -> BTreeMap<HouseholdId, Self> {
        let day = &closed.plan.terms.day;
        let hours_of = |slot| {
            let start = usize::from(day.clock(slot).minutes());
            start / 60..(start + day.slot_minutes() as usize).div_ceil(60).min(24)
        };
        let spans: Vec<_> = (0..day.slots()).map(hours_of).collect();
        let homes = closed.plan.households.iter().zip(bills.households.values());
        let metered = homes.filter(|((id, _), _)| closed.readings.of(id).is_some());
        let each = metered.map(|((id, home), billed)| {
            let mut hours = [([0.0; 3], 0.0); 24];
            for (slot, reading) in usable_readings(closed, id, billed).enumerate() {
                let Some(reading) = reading else { continue };
                let energies = [home.load[slot], home.baseline[slot], reading];
                for (sums, length) in &mut hours[spans[slot].clone()] {
                    *sums = std::array::from_fn(|at| sums[at] + energies[at].kwh());
                    *length += day.slot_hours();
                }
            }
            let kw = hours.map(|(sums, length)| sums.map(|kwh| (kwh / length) as f32));
            (id.clone(), Self(kw))
        });
        each.collect()
    }
}
