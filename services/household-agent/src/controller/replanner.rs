//! Replans the devices at the start of a slot, from what the home measures. A one-shot market calls for
//! that in every slot, and a day of sharing whenever there is news.

mod balancing;
mod sharing;

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_devices::control::{ControlState, Load, Planned, Sensed};
use wattcommons_devices::named;
use wattcommons_model::{HouseholdId, Wh};
use wattcommons_planner::one_shot::OneShotContract;
use wattcommons_planner::{Aim, DayInProgress, HomeObservation, HomePlanner, Replanned};
use wattcommons_protocol::Hash;

use crate::AgentStore;
use crate::equipment::{ControlledDevice, Equipment};
use crate::live::LiveEnd;
use crate::memory::{DeclaredDay, FollowedPlan};
use balancing::followers;
use sharing::SharingCourse;

pub struct Replanner {
    /// The day as it was declared, with the needs that the member has since changed.
    setup: DeclaredDay,
    /// The devices' names, in the order of `setup`.
    names: Vec<String>,
    goal: Goal,
    followed: FollowedPlan,
    /// Whether `followed.slot` has been replanned. This is false until the day's first replanning.
    begun: bool,
    /// For each slot, the mean of the base loads measured at the meter, in kW.
    base_kw: BTreeMap<usize, Mean>,
}

enum Goal {
    OneShot {
        contract: OneShotContract,
        declared: Vec<Wh>,
    },
    Sharing(Box<SharingCourse>),
}

/// The sum and the count of some values.
#[derive(Clone, Copy, Default)]
struct Mean(f64, u32);

impl Replanner {
    /// Returns a replanner only on a day of sharing, or if the home joined the day's one-shot market with
    /// the plan that has this digest. A home that has won a trade has another plan, so it is not
    /// replanned and delivers what it is paid for.
    pub fn load(
        memory: &AgentStore,
        id: &HouseholdId,
        (date, digest): (Date, Hash),
        present: &Equipment,
    ) -> Result<Option<Self>> {
        let (Some(mut setup), Some(plan)) =
            (memory.setup(id, date)?, memory.plan(id, date, digest)?)
        else {
            return Ok(None);
        };
        let names: Vec<_> = named(&setup.home.devices, &setup.home.labels)
            .map(|(name, _)| name)
            .collect();
        let present: BTreeMap<_, _> = named(&present.devices, &present.labels).collect();
        for (name, declared) in names.iter().zip(&mut setup.home.devices) {
            if let Some(edited) = present.get(name).filter(|it| declared.keeps_plan_as(it)) {
                declared.take_needs_of(edited);
            }
        }
        let (terms, promise) = (
            &setup.terms,
            memory.promise(id, date)?.filter(|it| it.plan == digest),
        );
        let goal = match promise.and_then(|it| Some((it.prices, it.declared?))) {
            Some((prices, declared)) => Goal::OneShot {
                contract: OneShotContract::new(terms, &prices, terms.settlement.penalty.into()),
                declared,
            },
            None if terms.sharing().is_some() => Goal::Sharing(Box::default()),
            None => return Ok(None),
        };
        let followed = memory.followed(id, date, digest)?;
        let mut course = Replanned::new(&HomePlanner::new(terms, &setup.home, &setup.carry)?, plan);
        if let (Some(eve), _) = memory.standing_plan(id, date.yesterday()?)?
            && let Some(before) = memory.followed(id, date.yesterday()?, eve)?
        {
            course.take_over(&before.course.stores);
        }
        Ok(Some(Self {
            begun: followed.is_some(),
            followed: followed.unwrap_or(FollowedPlan {
                origin: digest,
                slot: 0,
                course,
                measured: Vec::new(),
                taken: Vec::new(),
            }),
            base_kw: BTreeMap::new(),
            goal,
            names,
            setup,
        }))
    }

    /// Returns the largest import or export that the home has planned for any slot, in kW.
    pub fn peak_kw(&self) -> f64 {
        let load = match &self.goal {
            Goal::OneShot { declared, .. } => declared,
            Goal::Sharing(_) => &self.setup.home.base,
        };
        let peak = load.iter().map(|energy| energy.abs()).max();
        self.setup.terms.day.kw(peak.unwrap_or_default())
    }

    /// Records the base load: the power at the home's meter, less what the devices take. A device that
    /// reports no power and has no command counts as its plan says. So do solar panels, which makes a
    /// cloud an error of the base load's forecast.
    pub fn hear(
        &mut self,
        slot: usize,
        (meter_kw, now): (f64, Timestamp),
        states: &BTreeMap<String, ControlState>,
    ) {
        let powers = self.powers(slot, states);
        self.base_kw
            .entry(slot)
            .or_default()
            .add(meter_kw - powers.iter().sum::<f64>());
        if let Goal::Sharing(sharing) = &mut self.goal {
            sharing.balancing.hear(meter_kw, powers, now);
        }
    }

    /// Whether this slot has not been looked at yet.
    pub fn is_due(&self, slot: usize) -> bool {
        !self.begun || slot > self.followed.slot
    }

    /// Replans from `slot` on if there is reason to, saves the result, and returns whether it did. `sensed`
    /// gives a device's state by its name. After an error the plan stays as it was, until the next slot.
    pub fn replan(
        &mut self,
        (slot, now): (usize, Timestamp),
        sensed: impl Fn(&str) -> Sensed,
        memory: &AgentStore,
        live: &LiveEnd,
    ) -> Result<bool> {
        (self.begun, self.followed.slot) = (true, slot);
        let DeclaredDay {
            terms, home, carry, ..
        } = &self.setup;
        let base =
            |slot: usize| Wh::from_kwh(self.base_kw.get(&slot)?.value()? * terms.day.slot_hours());
        let seen = || HomeObservation {
            slot,
            base: slot.checked_sub(1).and_then(base),
            devices: self.names.iter().map(|name| sensed(name)).collect(),
        };
        match &mut self.goal {
            Goal::OneShot { contract, declared } => {
                let underway = DayInProgress {
                    terms,
                    home,
                    carry,
                    aim: Aim::OneShot { contract, declared },
                    followed: &self.followed.course,
                };
                self.followed.course = underway.replan(&seen())?;
            }
            Goal::Sharing(sharing) => {
                sharing.close_slots(&self.setup, &mut self.followed, slot, base);
                sharing.learn_of_tomorrow(&self.setup, memory)?;
                if !sharing.has_news(&self.setup, &self.followed, now, live) {
                    return Ok(false);
                }
                sharing.replan(&self.setup, &mut self.followed, (&seen(), now), live)?;
            }
        }
        memory.commit(vec![self.followed.write(&home.id, terms.day.date())])?;
        Ok(true)
    }

    /// Hands the present plan to each unit that follows one.
    pub fn steer(&self, units: &mut BTreeMap<String, ControlledDevice>) {
        let Replanned { plan, states, .. } = &self.followed.course;
        let courses = plan.devices.iter().zip(states);
        for (name, (energy, states)) in self.names.iter().zip(courses) {
            if let Some(planned) = units.get_mut(name).and_then(|unit| unit.plan.as_mut()) {
                *planned = Planned {
                    energy: energy.clone(),
                    states: states.clone().unwrap_or_default(),
                };
            }
        }
    }

    /// On a day of sharing, notes what the devices take, reports once a minute, and lets the batteries
    /// and chargers answer the meters. Returns the measured power of all that takes no commands, if they do.
    pub fn balance(
        &mut self,
        (slot, now): (usize, Timestamp),
        states: &BTreeMap<String, ControlState>,
        units: &mut BTreeMap<String, ControlledDevice>,
        live: &LiveEnd,
    ) -> Option<f64> {
        let powers = self.powers(slot, states);
        let Goal::Sharing(sharing) = &mut self.goal else {
            return None;
        };
        let (setup, course) = (&self.setup, &self.followed.course);
        sharing.note(slot, &powers);
        let states = self.names.iter().map(|name| states.get(name));
        let followers = followers(setup, course, slot, states);
        let wanted = sharing.balance(setup, &followers, now, live);
        let mut undriven_kw = sharing.balancing.meter_kw(now);
        for (index, name) in self.names.iter().enumerate() {
            let Some(unit) = units.get_mut(name) else {
                continue;
            };
            undriven_kw = undriven_kw.map(|kw| kw - sharing.balancing.heard_kw(index));
            if let Some(planned) = unit.plan.as_mut().filter(|_| course.store(index).is_some()) {
                let energy = wanted
                    .get(&index)
                    .and_then(|kw| Wh::from_kwh(kw * setup.terms.day.slot_hours()));
                planned.energy[slot] = energy.unwrap_or(course.plan.devices[index][slot]);
            }
        }
        undriven_kw.filter(|_| !wanted.is_empty())
    }

    /// After a day of sharing, reports how far the devices really shifted the home's load.
    pub fn finish(mut self, live: &LiveEnd) -> Result<()> {
        let (day, Goal::Sharing(sharing)) = (&self.setup.terms.day, &mut self.goal) else {
            return Ok(());
        };
        let base = |slot: usize| Wh::from_kwh(self.base_kw.get(&slot)?.value()? * day.slot_hours());
        sharing.close_slots(&self.setup, &mut self.followed, day.slots(), base);
        sharing.finish(&self.setup, &self.followed, live)
    }

    /// Returns each device's power in kW, in the order of the community file.
    fn powers(&self, slot: usize, states: &BTreeMap<String, ControlState>) -> Vec<f64> {
        let power = |(index, name): (usize, &String)| {
            let draws = self.setup.home.devices[index].controls().load() != Load::Generator;
            let drawn = states.get(name).and_then(ControlState::drawn_kw);
            let planned = self.followed.course.plan.devices[index][slot];
            (drawn.filter(|_| draws)).unwrap_or(self.setup.terms.day.kw(planned))
        };
        self.names.iter().enumerate().map(power).collect()
    }
}

impl Mean {
    fn add(&mut self, value: f64) {
        (self.0, self.1) = (self.0 + value, self.1.saturating_add(1));
    }

    fn value(self) -> Option<f64> {
        (self.1 > 0).then(|| self.0 / f64::from(self.1))
    }
}
