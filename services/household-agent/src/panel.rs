//! One home's devices under control: their plans, samples and states, and what is kept of them.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::Hash;

use crate::Memory;
use crate::control::{Override, Sample, Sensor, Situation, State};
use crate::equipment::{Equipment, Unit};
use crate::memory::Kept;

/// Counts and estimates go to disk this often. A switch or an override goes at once.
const SAVE_EVERY: SignedDuration = SignedDuration::from_mins(5);

pub struct Panel {
    id: HouseholdId,
    memory: Memory,
    equipment: Equipment,
    day: Day,
    /// The digest of the plan that the units follow.
    plan: Option<Hash>,
    units: BTreeMap<String, Unit>,
    samples: BTreeMap<String, Sample>,
    kept: Kept,
    /// `None` when something must be saved at once.
    saved: Option<Timestamp>,
}

impl Panel {
    pub fn new(
        id: HouseholdId,
        memory: Memory,
        equipment: Equipment,
        now: Timestamp,
    ) -> Result<Self> {
        Ok(Self {
            kept: memory.kept(&id)?,
            day: equipment.day_at(now)?,
            plan: None,
            units: equipment.units(None),
            samples: BTreeMap::new(),
            saved: None,
            id,
            memory,
            equipment,
        })
    }

    /// Returns whether anything changed.
    pub fn refit(&mut self, equipment: Equipment, now: Timestamp) -> Result<bool> {
        let changed = equipment != self.equipment;
        if changed {
            self.day = equipment.day_at(now)?;
            (self.units, self.plan) = (equipment.units(None), None);
            self.equipment = equipment;
        }
        Ok(changed)
    }

    /// Turns the day, and takes up its plan once that is final, and again when a trade amends it.
    pub fn follow(&mut self, now: Timestamp) -> Result<()> {
        if self.day.slot_at(now).is_none() {
            (self.units, self.plan) = (self.equipment.units(None), None);
            self.day = self.equipment.day_at(now)?;
        }
        let (memory, date) = (&self.memory, self.day.date());
        if let (Some(digest), true) = memory.standing_plan(&self.id, date)?
            && self.plan != Some(digest)
        {
            let planned = memory.day_with(&self.id, date, digest)?;
            let planned = planned.filter(|planned| planned.terms.day == self.day);
            (self.units, self.plan) = (self.equipment.units(planned.as_ref()), Some(digest));
        }
        Ok(())
    }

    /// The error says why the message was ignored.
    pub fn hear(
        &mut self,
        (name, leaf): (&str, &str),
        payload: &[u8],
        replayed: bool,
        now: Timestamp,
    ) -> Result<(), &'static str> {
        let unit = self.units.get(name);
        let device = &unit.ok_or("the home's file has no such device")?.device;
        if leaf == "override" {
            if replayed {
                return Err("a retained override would never end: send it without retain");
            }
            let member = Override::parse(payload, now)?;
            self.kept.states.entry(name.to_owned()).or_default().member = member;
            self.saved = None;
        } else if Sensor::of(device).is_some_and(|sensor| sensor.name() == leaf) {
            let sample = Sample::parse(payload, device, now)?;
            // A dead sensor's last word must not be renewed by each reconnection.
            let known = self.samples.get(name);
            if !(replayed && known.is_some_and(|known| known.value == sample.value)) {
                self.samples.insert(name.to_owned(), sample);
            }
        } else {
            return Err("the device has no such sensor");
        }
        Ok(())
    }

    /// Decides for every device. Returns how many lack a sensor that they need.
    pub fn step(&mut self, now: Timestamp) -> usize {
        let (mut closings, mut blind) = (BTreeMap::new(), 0);
        for (name, unit) in &self.units {
            let situation = Situation {
                now,
                day: &self.day,
                device: &unit.device,
                plan: unit.plan.as_ref(),
                sample: self.samples.get(name).copied(),
            };
            let state = self.kept.states.entry(name.clone()).or_default();
            let next = situation.step(state);
            if (next.command.on, next.member) != (state.command.on, state.member) {
                self.saved = None;
            }
            *state = next;
            closings.extend(situation.closing(state).map(|it| (unit.position, it)));
            blind += usize::from(situation.is_blind());
        }
        self.kept.closings = Some((self.day.date(), closings));
        blind
    }

    pub fn save(&mut self, now: Timestamp) -> Result<()> {
        let is_recent = |at| now.duration_since(at).abs() < SAVE_EVERY;
        if !self.saved.is_some_and(is_recent) {
            self.saved = Some(now);
            self.memory.commit(vec![self.kept.write(&self.id)])?;
        }
        Ok(())
    }

    pub fn states(&self) -> &BTreeMap<String, State> {
        &self.kept.states
    }

    pub fn resume(&mut self) {
        self.kept.states.values_mut().for_each(State::resume);
    }

    /// Forgets the devices that have left the file, and names them.
    pub fn prune(&mut self) -> Vec<String> {
        let is_gone = |name: &String, _: &mut State| !self.units.contains_key(name);
        let gone = self.kept.states.extract_if(.., is_gone);
        gone.map(|(name, _)| name).collect()
    }
}
