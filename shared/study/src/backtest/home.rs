//! One home on one simulated day: what it expects, what it plans, and what its devices really do.

use anyhow::Result;
use wattcommons_community::{Community, HomeSeries, ListedMember};
use wattcommons_devices::control::{Balances, Sensed};
use wattcommons_devices::{Battery, Device, Home};
use wattcommons_model::{Day, Terms, Wh, subtract_load};
use wattcommons_planner::{
    Carry, CommunityView, Expectation, HomeObservation, HomePlanner, NextDay, Plan, Replanned,
    SharingDay,
};

use super::negotiation::AgreedHome;

pub(super) struct LivingHome {
    pub member: ListedMember,
    pub has_agent: bool,
    /// What really happens. The home's decisions see only the slots that are over.
    pub real: HomeSeries,
    pub real_home: Home,
    pub real_planner: HomePlanner,
    /// Whether the files have a gap in this day, so that the forecast stands in for what happened.
    pub is_filled: bool,
    /// The home as it declared itself, with its agreed plan.
    pub declared: AgreedHome,
    pub next: Option<AgreedHome>,
    carry: Carry,
    /// The meter less the devices, in the slots that are over. Panels count as they were planned.
    measured: Vec<Wh>,
    expected: Option<Expectation>,
    pub course: Replanned,
    /// What the devices have really taken.
    pub taken: Plan,
    /// The load that the home last said it expects, today and tomorrow.
    pub told: Vec<Wh>,
    pub batteries: Vec<RunningBattery>,
    /// The real load in the present slot without the batteries.
    rest: Wh,
}

/// Energies and powers are in watt-hours, and watt-hours for each slot.
pub(super) struct RunningBattery {
    pub device: usize,
    pub unit: Battery,
    /// The charge at the start of the present slot.
    stored_kwh: f64,
    power: f64,
    /// The net energy that it has taken in the present slot.
    taken: f64,
}

impl LivingHome {
    pub fn new(
        community: &Community,
        terms: &Terms,
        member: &ListedMember,
        declared: AgreedHome,
        carry: Carry,
    ) -> Result<Self> {
        let measured = community.measured(member, &terms.day).ok();
        let real = measured
            .clone()
            .unwrap_or_else(|| declared.forecast.clone());
        let real_home = community.home_with(member, &terms.day, real.clone())?;
        let real_planner = HomePlanner::new(terms, &real_home, &carry)?;
        let batteries = real_home
            .devices
            .iter()
            .enumerate()
            .filter_map(|(device, it)| {
                let Device::Battery(unit) = it else {
                    return None;
                };
                Some(RunningBattery {
                    device,
                    stored_kwh: carry.stored_kwh(device).unwrap_or(unit.initial_kwh),
                    unit: unit.clone(),
                    power: 0.0,
                    taken: 0.0,
                })
            });
        Ok(Self {
            member: member.clone(),
            has_agent: terms
                .sharing()
                .is_none_or(|it| it.member(&member.id).has_agent),
            batteries: batteries.collect(),
            next: None,
            measured: Vec::new(),
            expected: None,
            course: Replanned::new(&real_planner, declared.plan.clone()),
            taken: declared.plan.clone(),
            told: Vec::new(),
            is_filled: measured.is_none(),
            rest: Wh(0),
            real,
            real_home,
            real_planner,
            declared,
            carry,
        })
    }

    /// Corrects the forecast by the slots that are over, and works out the load that it now expects.
    pub fn look_ahead(&mut self, terms: (&Terms, Option<&Terms>)) {
        let measured = if self.has_agent {
            &self.measured[..]
        } else {
            &[]
        };
        let expected = self.day(terms).expect(&self.course, measured);
        (self.told, self.expected) = (expected.load(&self.course), Some(expected));
    }

    pub fn replan(
        &mut self,
        terms: (&Terms, Option<&Terms>),
        community: CommunityView<'_>,
    ) -> Result<()> {
        let Some(expected) = &self.expected else {
            return Ok(());
        };
        let mut now = HomeObservation {
            slot: self.measured.len(),
            base: None,
            devices: vec![Sensed::OnPlan; self.real_home.devices.len()],
        };
        (self.batteries.iter()).for_each(|it| now.devices[it.device] = Sensed::At(it.stored_kwh));
        let community = CommunityView {
            told: &self.told,
            ..community
        };
        self.course = self
            .day(terms)
            .replan(expected, &self.course, community, &now)?;
        self.told = expected.load(&self.course);
        Ok(())
    }

    /// Runs every device but the batteries for one slot. Panels give what the sun gives, unless they
    /// are curtailed, and the other devices keep to their plans.
    pub fn begin_slot(&mut self, slot: usize) {
        let (mut base, mut planned) = (self.real_home.base[slot], Wh(0));
        let devices = self
            .real_home
            .devices
            .iter()
            .zip(&self.declared.home.devices);
        for (index, devices) in devices.enumerate() {
            let energy = self.course.plan.devices[index][slot];
            let taken = match devices {
                (Device::Battery(_), _) => continue,
                (Device::Pv(real), Device::Pv(expected)) if energy > -expected.generation[slot] => {
                    energy.max(-real.generation[slot])
                }
                (Device::Pv(real), _) => -real.generation[slot],
                _ => energy,
            };
            self.taken.devices[index][slot] = taken;
            (base, planned) = (base + taken - energy, planned + energy);
        }
        self.rest = base + planned;
    }

    /// Lets the batteries answer this much of the community's balance for one of a slot's `steps`.
    pub fn step(&mut self, slot: usize, steps: f64, to_answer: Option<f64>) {
        for index in 0..self.batteries.len() {
            let power = self.answer(
                index,
                slot,
                steps,
                to_answer.map(|it| it / self.batteries.len() as f64),
            );
            let battery = &mut self.batteries[index];
            (battery.power, battery.taken) = (power, battery.taken + power / steps);
        }
    }

    /// Returns how far the batteries would move against a `balance` of that sign, if the home has any.
    pub fn headroom(&self, slot: usize, steps: f64, balance: f64) -> Option<f64> {
        let moves = self.batteries.iter().enumerate().map(|(index, it)| {
            let all = self.real_planner.devices[it.device].range(slot);
            let all = ((all.1 - all.0) as f64).copysign(balance);
            (self.answer(index, slot, steps, Some(all)) - it.power).abs()
        });
        moves.reduce(|a, b| a + b)
    }

    /// Returns the power that the operator knows of. For a home with no agent that is its forecast.
    pub fn reported_power(&self, slot: usize) -> f64 {
        match self.has_agent {
            true => self.rest.0 as f64 + self.batteries.iter().map(|it| it.power).sum::<f64>(),
            false => self.told[slot].0 as f64,
        }
    }

    pub fn end_slot(&mut self, day: &Day, slot: usize) {
        let mut meter = [self.rest];
        for battery in &mut self.batteries {
            let energy = Wh(std::mem::take(&mut battery.taken).round() as i64);
            self.taken.devices[battery.device][slot] = energy;
            self.course.plan.devices[battery.device][slot] = energy;
            battery.stored_kwh = battery
                .unit
                .stored_after(day, slot, battery.stored_kwh, energy);
            meter[0] += energy;
        }
        (self.course.plan.devices.iter())
            .for_each(|energy| subtract_load(&mut meter, &energy[slot..]));
        self.measured.extend(meter);
    }

    /// Returns the state in which the home expects to start tomorrow. At the day's end it is the real one.
    pub fn next_carry(&self, terms: &Terms) -> Result<Carry> {
        let is_over = self.measured.len() == terms.day.slots();
        let mut carry = match self.expected.as_ref().filter(|_| !is_over) {
            Some(it) => HomePlanner::new(terms, it.home(), &self.carry)?.carry(&self.course.plan),
            None => self.real_planner.carry(&self.taken),
        };
        for it in &self.batteries {
            let planned = self.course.states[it.device]
                .as_ref()
                .and_then(|it| it.last());
            let stored_kwh = planned
                .copied()
                .filter(|_| !is_over)
                .unwrap_or(it.stored_kwh);
            carry.start_at(it.device, &self.real_home.devices[it.device], stored_kwh);
        }
        Ok(carry)
    }

    fn day<'a>(&'a self, (terms, next): (&'a Terms, Option<&'a Terms>)) -> SharingDay<'a> {
        let next = next.zip(self.next.as_ref()).map(|(terms, it)| NextDay {
            terms,
            home: &it.home,
            plan: &it.plan,
        });
        SharingDay {
            terms,
            home: &self.declared.home,
            carry: &self.carry,
            next,
        }
    }

    fn answer(&self, index: usize, slot: usize, steps: f64, to_answer: Option<f64>) -> f64 {
        let (battery, planner) = (&self.batteries[index], &self.real_planner);
        let others = self.reported_power(slot) - battery.power;
        let planned = self.course.plan.devices[battery.device][slot].0 as f64;
        let zero = Balances {
            home: -others,
            community: to_answer.map_or(-others, |it| battery.power - it),
        };
        let following = self
            .course
            .store(battery.device)
            .and_then(|it| it.following.get(slot));
        let wanted = following.map_or(planned, |it| it.power(planned, zero));

        let (connection, unit) = (planner.connection_range(slot), &battery.unit);
        let exports = if unit.home_only {
            0.0
        } else {
            connection.0 as f64
        };
        let wanted = wanted.clamp(
            (exports - others).min(0.0),
            (connection.1 as f64 - others).max(0.0),
        );
        let spare = (battery.stored_kwh - unit.min_kwh).max(0.0) * unit.efficiency * 1e3;
        let room = (unit.capacity_kwh - battery.stored_kwh).max(0.0) / unit.efficiency * 1e3;
        let (low, high) = planner.devices[battery.device].range(slot);
        (wanted
            .min((room - battery.taken) * steps)
            .max((-spare - battery.taken) * steps))
        .clamp(low as f64, high as f64)
    }
}
