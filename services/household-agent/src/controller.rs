//! Controls one home's devices: holds their plans, sensor samples and states, and saves those that
//! must survive a restart.

mod replanner;

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use wattcommons_devices::control::{
    ControlState, Override, Sensed, SensorSample, meter_kw, step_home,
};
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::Hash;

use crate::AgentStore;
use crate::equipment::{ControlledDevice, Equipment};
use crate::link::ReportedValue;
use crate::memory::SavedDevices;
use replanner::Replanner;

/// How often energy counts and estimates are saved. A switch or an override is saved at once.
const SAVE_EVERY: SignedDuration = SignedDuration::from_mins(5);
/// A slot is planned as a whole, so it is replanned only while at least this fraction of it is
/// still to come.
const EARLY: f64 = 0.8;
/// How long the power at the meter limits a battery that may not export.
const METER_HOLDS: SignedDuration = SignedDuration::from_mins(5);

pub struct DeviceController {
    id: HouseholdId,
    memory: AgentStore,
    equipment: Equipment,
    day: Day,
    /// The digest of the plan that the units follow.
    plan: Option<Hash>,
    /// The replanner, which exists only while the home follows a plan from a one-shot market.
    replanner: Option<Replanner>,
    units: BTreeMap<String, ControlledDevice>,
    samples: BTreeMap<String, SensorSample>,
    /// The power last heard from the meter, without that of the batteries that may not export.
    own_use: Option<SensorSample>,
    kept: SavedDevices,
    /// When the states were last saved, or `None` if they must be saved at once.
    saved: Option<Timestamp>,
}

impl DeviceController {
    pub fn new(
        id: HouseholdId,
        memory: AgentStore,
        equipment: Equipment,
        now: Timestamp,
    ) -> Result<Self> {
        Ok(Self {
            kept: memory.kept(&id)?,
            day: equipment.day_at(now)?,
            plan: None,
            replanner: None,
            units: equipment.units(None),
            samples: BTreeMap::new(),
            own_use: None,
            saved: None,
            id,
            memory,
            equipment,
        })
    }

    /// Switches to the devices that the home's file now describes, and returns whether anything
    /// changed.
    pub fn update_equipment(&mut self, equipment: Equipment, now: Timestamp) -> Result<bool> {
        let changed = equipment != self.equipment;
        if changed {
            self.day = equipment.day_at(now)?;
            self.equipment = equipment;
            self.drop_plan();
        }
        Ok(changed)
    }

    /// Moves to a new day when one begins, and loads its plan once that is final, and again
    /// whenever a trade amends it.
    pub fn follow(&mut self, now: Timestamp) -> Result<()> {
        if self.day.slot_at(now).is_none() {
            self.drop_plan();
            self.day = self.equipment.day_at(now)?;
        }
        let (memory, date) = (&self.memory, self.day.date());
        if let (Some(digest), true) = memory.standing_plan(&self.id, date)?
            && self.plan != Some(digest)
        {
            let planned = memory.day_with(&self.id, date, digest)?;
            let planned = planned.filter(|planned| planned.terms.day == self.day);
            (self.units, self.plan) = (self.equipment.units(planned.as_ref()), Some(digest));
            self.replanner = None;
            if planned.is_some() {
                self.replanner = Replanner::load(memory, &self.id, date, digest)?;
                self.replanner
                    .iter()
                    .for_each(|it| it.steer(&mut self.units));
            }
        }
        Ok(())
    }

    /// In a one-shot market, replans once at the start of each slot. Returns whether it did.
    pub fn replan(&mut self, now: Timestamp) -> Result<bool> {
        let (Some(replanner), Some(slot)) = (&mut self.replanner, self.day.slot_at(now)) else {
            return Ok(false);
        };
        let left = self.day.slot_start(slot + 1).duration_since(now);
        if !replanner.is_due(slot) || left.as_secs_f64() / 3600.0 < EARLY * self.day.slot_hours() {
            return Ok(false);
        }
        let sensed = |name: &str| {
            let Some(unit) = self.units.get(name) else {
                return Sensed::Unsteered;
            };
            let situation = unit.situation(now, &self.day, self.samples.get(name));
            situation.sensed(&self.kept.states.get(name).copied().unwrap_or_default())
        };
        let write = replanner.replan(slot, sensed)?;
        replanner.steer(&mut self.units);
        self.memory.commit(vec![write])?;
        Ok(true)
    }

    /// Takes one MQTT message: a meter's power, an override or a sensor's value. The error says why
    /// the message was ignored.
    pub fn hear(&mut self, value: &ReportedValue, now: Timestamp) -> Result<(), &'static str> {
        let (name, signal) = (&*value.device, &*value.signal);
        let (payload, replayed) = (&value.text, value.is_replayed);
        if (name, signal) == ("meter", "power") {
            let peak_kw = self.replanner.as_ref().map_or(0.0, Replanner::peak_kw);
            let kw = meter_kw(payload, peak_kw)?;
            // A retained value says nothing of the present slot.
            let slot = self.day.slot_at(now).filter(|_| !replayed);
            if let Some((replanner, slot)) = self.replanner.as_mut().zip(slot) {
                replanner.hear(slot, kw, &self.kept.states);
            }
            if !replayed {
                let bound = self
                    .units
                    .iter()
                    .filter(|(_, it)| !it.device.controls().may_export());
                let commanded =
                    bound.filter_map(|(name, _)| self.kept.states.get(name)?.command.power_kw);
                let value = kw - commanded.sum::<f64>();
                self.own_use = Some(SensorSample { value, at: now });
            }
            return Ok(());
        }
        let unit = self.units.get(name);
        let device = unit
            .ok_or("the home's file has no such device")?
            .device
            .controls();
        if signal == "override" {
            if replayed {
                return Err("a retained override would never end: send it without retain");
            }
            let member = Override::parse(payload, now)?;
            self.kept.states.entry(name.to_owned()).or_default().member = member;
            self.saved = None;
        } else if device
            .sensor()
            .is_some_and(|sensor| sensor.name() == signal)
        {
            let sample = SensorSample::parse(payload, device, now)?;
            // A retained value that is already known is skipped, or each reconnection would make a
            // dead sensor's last value look fresh.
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
        let devices = self.units.iter().map(|(name, unit)| {
            let state = self.kept.states.get(name).copied().unwrap_or_default();
            (
                unit.situation(now, &self.day, self.samples.get(name)),
                state,
            )
        });
        let devices: Vec<_> = devices.collect();
        let own_use = self
            .own_use
            .filter(|it| now.duration_since(it.at).abs() < METER_HOLDS);
        let stepped = step_home(&devices, own_use.map(|it| it.value));
        for (((name, unit), (situation, _)), next) in self.units.iter().zip(&devices).zip(stepped) {
            let state = self.kept.states.entry(name.clone()).or_default();
            if (next.command.on, next.member) != (state.command.on, state.member) {
                self.saved = None;
            }
            *state = next;
            closings.extend(situation.closing(state).map(|it| (unit.position, it)));
            blind += usize::from(situation.lacks_sensor());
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

    pub fn states(&self) -> &BTreeMap<String, ControlState> {
        &self.kept.states
    }

    pub fn resume(&mut self) {
        self.kept.states.values_mut().for_each(ControlState::resume);
    }

    /// Forgets the devices that are no longer in the home's file, and returns their names.
    pub fn prune(&mut self) -> Vec<String> {
        let is_gone = |name: &String, _: &mut ControlState| !self.units.contains_key(name);
        let gone = self.kept.states.extract_if(.., is_gone);
        gone.map(|(name, _)| name).collect()
    }

    fn drop_plan(&mut self) {
        (self.units, self.plan, self.replanner) = (self.equipment.units(None), None, None);
    }
}
