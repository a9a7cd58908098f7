//! In a one-shot market, replans the devices at the start of each slot, from what the home measures.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_devices::control::{ControlState, Planned, Sensed};
use wattcommons_journal::Write;
use wattcommons_model::{HouseholdId, Wh};
use wattcommons_planner::HomePlanner;
use wattcommons_planner::one_shot::{DayInProgress, HomeObservation, OneShotContract, Replanned};
use wattcommons_protocol::Hash;

use crate::AgentStore;
use crate::equipment::{ControlledDevice, named};
use crate::memory::{DeclaredDay, FollowedPlan};

pub struct Replanner {
    setup: DeclaredDay,
    contract: OneShotContract,
    declared: Vec<Wh>,
    followed: FollowedPlan,
    /// Whether `followed.slot` has been replanned. This is false until the day's first replanning.
    begun: bool,
    /// For each slot, the sum and the count of the base loads measured at the meter, in kW.
    base_kw: BTreeMap<usize, (f64, u32)>,
}

impl Replanner {
    /// Returns a tracker only if the home joined the day's one-shot market with the plan that has
    /// this digest. A home that has won a trade has another plan, so it is not replanned and
    /// delivers what it is paid for.
    pub fn load(
        memory: &AgentStore,
        id: &HouseholdId,
        date: Date,
        digest: Hash,
    ) -> Result<Option<Self>> {
        let Some(promise) = memory.promise(id, date)?.filter(|it| it.plan == digest) else {
            return Ok(None);
        };
        let (setup, plan) = (memory.setup(id, date)?, memory.plan(id, date, digest)?);
        let (Some(declared), Some(setup), Some(plan)) = (promise.declared, setup, plan) else {
            return Ok(None);
        };
        let (terms, followed) = (&setup.terms, memory.followed(id, date, digest)?);
        let states = HomePlanner::new(terms, &setup.home, &setup.carry)?.states(&plan);
        Ok(Some(Self {
            contract: OneShotContract::new(terms, &promise.prices, terms.settlement.penalty.into()),
            begun: followed.is_some(),
            followed: followed.unwrap_or(FollowedPlan {
                origin: digest,
                slot: 0,
                course: Replanned { plan, states },
            }),
            base_kw: BTreeMap::new(),
            declared,
            setup,
        }))
    }

    /// Returns the largest import or export that the home declared for any slot, in kW.
    pub fn peak_kw(&self) -> f64 {
        let peak = self.declared.iter().map(|energy| energy.abs()).max();
        peak.unwrap_or_default().kwh() / self.setup.terms.day.slot_hours()
    }

    /// Records the base load: the power at the home's meter, less what the devices were told to
    /// take. A device that has no command counts as its plan says.
    pub fn hear(&mut self, slot: usize, meter_kw: f64, states: &BTreeMap<String, ControlState>) {
        let hours = self.setup.terms.day.slot_hours();
        let devices = named(&self.setup.home.devices).zip(&self.followed.course.plan.devices);
        let taken = devices.map(|((name, _), energy)| {
            let commanded = states.get(&name).and_then(|state| state.command.power_kw);
            commanded.unwrap_or(energy[slot].kwh() / hours)
        });
        let (sum, count) = self.base_kw.entry(slot).or_default();
        (*sum, *count) = (
            *sum + meter_kw - taken.sum::<f64>(),
            count.saturating_add(1),
        );
    }

    pub fn is_due(&self, slot: usize) -> bool {
        !self.begun || slot > self.followed.slot
    }

    /// Replans from `slot` on, and returns the write that saves the result. `sensed` gives a
    /// device's state by its name. After an error the plan stays as it was, until the next slot.
    pub fn replan(&mut self, slot: usize, sensed: impl Fn(&str) -> Sensed) -> Result<Write> {
        (self.begun, self.followed.slot) = (true, slot);
        let DeclaredDay {
            terms, home, carry, ..
        } = &self.setup;
        let heard = slot.checked_sub(1).and_then(|it| self.base_kw.get(&it));
        let base_kwh = heard.map(|(sum, count)| sum / f64::from(*count) * terms.day.slot_hours());
        let underway = DayInProgress {
            terms,
            home,
            carry,
            contract: &self.contract,
            declared: &self.declared,
            followed: &self.followed.course,
        };
        self.followed.course = underway.replan(&HomeObservation {
            slot,
            base: base_kwh.and_then(Wh::from_kwh),
            devices: named(&home.devices)
                .map(|(name, _)| sensed(&name))
                .collect(),
        })?;
        Ok(self.followed.write(&home.id, terms.day.date()))
    }

    /// Hands the present plan to each unit that follows one.
    pub fn steer(&self, units: &mut BTreeMap<String, ControlledDevice>) {
        let Replanned { plan, states } = &self.followed.course;
        let courses = plan.devices.iter().zip(states);
        for ((name, _), (energy, states)) in named(&self.setup.home.devices).zip(courses) {
            if let Some(planned) = units.get_mut(&name).and_then(|unit| unit.plan.as_mut()) {
                *planned = Planned {
                    energy: energy.clone(),
                    states: states.clone().unwrap_or_default(),
                };
            }
        }
    }
}
