//! Controls one home's devices: holds their plans, sensor samples and states, and saves those that
//! must survive a restart.

mod clock;
mod meter;
mod replanner;
mod signals;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use wattcommons_devices::control::{
    ControlState, HomeConditions, Sensed, grid_limit_kw, meter_kw, step_home,
};
use wattcommons_model::{Day, HouseholdId, Wh};
use wattcommons_protocol::Hash;

use crate::AgentStore;
use crate::equipment::{ControlledDevice, Equipment, undriven};
use crate::link::{ReportedValue, Trouble};
use crate::live::{LiveEnd, live_channel};
use crate::memory::SavedDevices;
use crate::rooms::RoomLog;
use crate::warnings::{MemberWarning, WarningCause};
use clock::ClockCheck;
use meter::HomeMeter;
use replanner::Replanner;

/// How often energy counts and estimates are saved. A switch or an override is saved at once.
const SAVE_EVERY: SignedDuration = SignedDuration::from_mins(5);
/// A slot is planned as a whole, so it is replanned only while at least this fraction of it is
/// still to come.
const EARLY: f64 = 0.8;

pub struct DeviceController {
    id: HouseholdId,
    memory: AgentStore,
    equipment: Equipment,
    day: Day,
    /// The digest of the plan that the units follow.
    plan: Option<Hash>,
    /// The replanner, which exists only in a one-shot market and on a day of sharing.
    replanner: Option<Replanner>,
    pub live: LiveEnd,
    /// The measured power of all that takes no commands, while devices answer the meters.
    undriven_kw: Option<f64>,
    units: BTreeMap<String, ControlledDevice>,
    /// What the plan expects of all that takes no commands. It is empty with no plan.
    undriven: Vec<Wh>,
    /// The devices whose sensors have been heard since the start.
    heard: BTreeSet<String>,
    meter: HomeMeter,
    clock: ClockCheck,
    /// What is wrong with each program's devices.
    pub troubles: BTreeMap<&'static str, Vec<Trouble>>,
    rooms: RoomLog,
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
            live: live_channel(false).0,
            undriven_kw: None,
            units: equipment.units(None),
            undriven: Vec::new(),
            heard: BTreeSet::new(),
            meter: HomeMeter::default(),
            clock: ClockCheck::new(memory.market_hours(&id)?, now),
            troubles: BTreeMap::new(),
            rooms: RoomLog::default(),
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
            let is_over = now >= self.day.slot_start(self.day.slots());
            let ended = self.replanner.take().filter(|_| is_over);
            self.drop_plan();
            self.day = self.equipment.day_at(now)?;
            ended.map_or(Ok(()), |it| it.finish(&self.live))?;
        }
        let (memory, date) = (&self.memory, self.day.date());
        if let (Some(digest), true) = memory.standing_plan(&self.id, date)?
            && self.plan != Some(digest)
        {
            let planned = memory.day_with(&self.id, date, digest)?;
            let planned = planned.filter(|planned| planned.terms.day == self.day);
            (self.units, self.plan) = (self.equipment.units(planned.as_ref()), Some(digest));
            self.undriven = planned.as_ref().map(undriven).unwrap_or_default();
            self.replanner = None;
            if planned.is_some() {
                self.replanner =
                    Replanner::load(memory, &self.id, (date, digest), &self.equipment)?;
                self.replanner
                    .iter()
                    .for_each(|it| it.steer(&mut self.units));
            }
        }
        Ok(())
    }

    /// Compares the clock with what the operator has last said. `jump` is how far the clock has been
    /// set since the last call.
    pub fn check_clock(&mut self, now: Timestamp, jump: SignedDuration) -> Result<()> {
        self.clock.jumped(jump);
        if let Some(hours) = self.memory.market_hours(&self.id)? {
            let (accepted, _) = self.memory.standing_plan(&self.id, hours.date)?;
            self.clock.compare(hours, accepted.is_some(), now);
        }
        self.clock.looked(now);
        Ok(())
    }

    /// Looks at the day once at the start of each slot, and replans if the day's market calls for that.
    /// Returns whether it did.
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
            let situation = unit.situation(now, &self.day, self.kept.samples.get(name));
            situation.sensed(&self.kept.states.get(name).copied().unwrap_or_default())
        };
        let replanned = replanner.replan((slot, now), sensed, &self.memory, &self.live);
        replanner.steer(&mut self.units);
        replanned
    }

    /// Takes one MQTT message: a meter's power, the grid's limit, or something of one device. The
    /// error says why the message was ignored.
    pub fn hear(&mut self, value: &ReportedValue, now: Timestamp) -> Result<(), &'static str> {
        let (name, signal) = (&*value.device, &*value.signal);
        let (payload, replayed) = (&value.text, value.is_replayed);
        if (name, signal) == ("meter", "power") {
            let peak_kw = self.replanner.as_ref().map_or(0.0, Replanner::peak_kw);
            let kw = meter_kw(payload, peak_kw)?;
            // A retained value says nothing of the present slot.
            let slot = self.day.slot_at(now).filter(|_| !replayed);
            if let Some((replanner, slot)) = self.replanner.as_mut().zip(slot) {
                replanner.hear(slot, (kw, now), &self.kept.states);
            }
            if !replayed {
                self.meter.hear(kw, &self.units, &self.kept.states, now);
            }
            return Ok(());
        }
        if (name, signal) == ("grid", "limit") {
            let limit = grid_limit_kw(payload)?;
            if std::mem::replace(&mut self.kept.dimmed_kw, limit) != limit {
                self.saved = None;
            }
            return Ok(());
        }
        if (name, signal) == ("outdoor", "temperature") {
            return self.hear_outdoor(payload, now);
        }
        self.hear_device(value, now)
    }

    /// Decides for every device. Returns how many lack a sensor that they need.
    pub fn step(&mut self, now: Timestamp) -> usize {
        let (mut closings, mut blind) = (BTreeMap::new(), 0);
        let replanning = self.replanner.as_mut().zip(self.day.slot_at(now));
        self.undriven_kw = replanning.and_then(|(replanner, slot)| {
            replanner.balance((slot, now), &self.kept.states, &mut self.units, &self.live)
        });
        let devices = self.units.iter().map(|(name, unit)| {
            let state = self.kept.states.get(name).copied().unwrap_or_default();
            (
                unit.situation(now, &self.day, self.kept.samples.get(name)),
                state,
            )
        });
        let devices: Vec<_> = devices.collect();
        let stepped = step_home(&devices, self.conditions(now));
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
        self.list_warnings();
        blind
    }

    fn conditions(&self, now: Timestamp) -> HomeConditions {
        let reading = self.meter.fresh(now);
        let undriven = self.day.slot_at(now).and_then(|it| self.undriven.get(it));
        HomeConditions {
            limits: self.equipment.limits,
            use_kw: reading.map(|it| it.use_kw),
            rest_kw: reading.map(|it| it.rest_kw),
            undriven_kw: self
                .undriven_kw
                .or(undriven.map(|energy| self.day.kw(*energy))),
            dimmed_kw: self.kept.dimmed_kw,
            is_clock_wrong: self.clock.error().is_some(),
        }
    }

    fn list_warnings(&mut self) {
        let zone = Day::zone_named(self.day.time_zone()).unwrap_or(jiff::tz::TimeZone::UTC);
        let of_devices = self.units.keys().filter_map(|name| {
            let warning = self.kept.states.get(name)?.warning?;
            Some(MemberWarning::new(
                Some(name),
                WarningCause::Device(warning),
                &zone,
            ))
        });
        let of_clock = self
            .clock
            .error()
            .map(|it| MemberWarning::new(None, WarningCause::Clock(it.as_mins()), &zone));
        let of_links = self.troubles.values().flatten().map(|it| {
            MemberWarning::new(it.device.as_deref(), WarningCause::Link(it.clone()), &zone)
        });
        let listed: Vec<_> = of_clock
            .into_iter()
            .chain(of_links)
            .chain(of_devices)
            .collect();
        let before = self.kept.warnings.iter().map(MemberWarning::subject);
        if !before.eq(listed.iter().map(MemberWarning::subject)) {
            self.saved = None;
        }
        self.kept.warnings = listed;
    }

    pub fn save(&mut self, now: Timestamp) -> Result<()> {
        let is_recent = |at| now.duration_since(at).abs() < SAVE_EVERY;
        if !self.saved.is_some_and(is_recent) {
            self.saved = Some(now);
            self.memory.commit(vec![self.kept.write(&self.id)])?;
        }
        Ok(())
    }

    pub fn equipment(&self) -> &Equipment {
        &self.equipment
    }

    pub fn states(&self) -> &BTreeMap<String, ControlState> {
        &self.kept.states
    }

    /// Returns what the member should know, as of the last step.
    pub fn warnings(&self) -> &[MemberWarning] {
        &self.kept.warnings
    }

    pub fn resume(&mut self) {
        self.kept.states.values_mut().for_each(ControlState::resume);
    }

    /// Forgets the devices that are no longer in the home's file, and returns their names.
    pub fn prune(&mut self) -> Vec<String> {
        let is_gone = |name: &String, _: &mut ControlState| !self.units.contains_key(name);
        (self.kept.samples).retain(|name, _| self.units.contains_key(name));
        let gone = self.kept.states.extract_if(.., is_gone);
        gone.map(|(name, _)| name).collect()
    }

    fn drop_plan(&mut self) {
        (self.units, self.plan, self.replanner) = (self.equipment.units(None), None, None);
        self.undriven.clear();
    }
}
