//! One home on one simulated day: its real load, its devices, and the agent that drives them.

use anyhow::Result;
use household_agent::{AgentStore, SteppedAgent};
use jiff::Timestamp;
use wattcommons_community::{Community, HomeSeries, ListedMember};
use wattcommons_devices::control::DeviceCommand;
use wattcommons_devices::{Battery, Home};
use wattcommons_forecast::HistoryGap;
use wattcommons_host::equipment_in;
use wattcommons_model::{Day, Terms, Wh};
use wattcommons_planner::{Carry, HomePlanner, Plan};

use super::devices::{SimulatedDevice, Step};
use super::negotiation::AgreedHome;

pub(super) struct LivingHome {
    pub member: ListedMember,
    pub agent: Option<SteppedAgent>,
    /// What really happens. The agent sees only what its sensors have shown.
    pub real: HomeSeries,
    pub real_home: Home,
    pub real_planner: HomePlanner,
    /// Whether the files have a gap in this day, so that the forecast stands in for what happened.
    pub is_filled: bool,
    pub forecast: HomeSeries,
    /// What the home's history lacked for that forecast.
    pub gap: Option<HistoryGap>,
    /// What the devices have really taken.
    pub taken: Plan,
    /// What they would have taken on their own controls.
    pub usual: Plan,
    devices: Vec<SimulatedDevice>,
}

impl LivingHome {
    /// `before` is the home at the end of the day before. `is_last` says that no day follows.
    pub fn new(
        (community, memory): (&Community, &AgentStore),
        terms: &Terms,
        (member, agreed): (&ListedMember, AgreedHome),
        before: Option<Self>,
        is_last: bool,
    ) -> Result<Self> {
        let (day, id) = (&terms.day, &member.id);
        let measured = community.measured(member, day).ok();
        let real = measured.clone().unwrap_or_else(|| agreed.forecast.clone());
        let real_home = community.home_with(member, day, real.clone())?;
        let carry = before.as_ref().map(Self::carry).unwrap_or_default();
        let real_planner = HomePlanner::new(terms, &real_home, &carry)?;
        let device = |(index, device)| {
            let before = before.as_ref().and_then(|it| it.devices.get(index));
            SimulatedDevice::new(device, day, before, is_last)
        };
        let devices: Vec<_> = wattcommons_devices::named(&real_home.devices, &real_home.labels)
            .enumerate()
            .map(device)
            .collect();
        let mut usual = real_planner.usual();
        for (device, energy) in devices.iter().zip(&mut usual.devices) {
            let skipped = (0..day.slots()).filter(|slot| device.skips(*slot));
            skipped.for_each(|slot| energy[slot] = Wh(0));
        }
        let has_agent = terms.sharing().is_none_or(|it| it.member(id).has_agent);
        let agent = match before.and_then(|it| it.agent) {
            _ if !has_agent => None,
            Some(agent) => Some(agent),
            None => {
                let (equipment, start) = (equipment_in(community, id)?, day.slot_start(0));
                Some(SteppedAgent::new(
                    id.clone(),
                    memory.clone(),
                    equipment,
                    start,
                )?)
            }
        };
        Ok(Self {
            member: member.clone(),
            is_filled: measured.is_none(),
            forecast: agreed.forecast,
            gap: agreed.gap,
            taken: Plan {
                devices: vec![Vec::new(); devices.len()],
            },
            agent,
            real,
            real_home,
            real_planner,
            usual,
            devices,
        })
    }

    /// Returns each battery with its position.
    pub fn batteries(&self) -> impl Iterator<Item = (usize, &Battery)> {
        let devices = self.devices.iter().enumerate();
        devices.filter_map(|(index, it)| Some((index, it.battery()?.0)))
    }

    /// Lets the devices' sensors be heard before the agent's first decision of the day.
    pub fn wake(&mut self, day: &Day) {
        self.begin_slot();
        let step = Step {
            day,
            slot: 0,
            passed: 0.0,
            hours: 0.0,
        };
        self.report(step, None, day.slot_start(0));
    }

    /// Runs the devices on their commands for a step that ends just after `now`. Batteries go last,
    /// because one that follows the meter answers all the others.
    pub fn run(&mut self, step: Step<'_>, now: Timestamp) {
        let (day, slot) = (step.day, step.slot);
        let mut meter_kw = day.kw(self.real_home.base[slot]);
        for is_battery in [false, true] {
            let devices = self.devices.iter_mut().enumerate();
            for (index, device) in devices.filter(|it| it.1.battery().is_some() == is_battery) {
                let state = (self.agent.as_ref()).and_then(|it| it.states().get(&device.name));
                let command = state.map_or(DeviceCommand::default(), |it| it.command);
                let range = self.real_planner.devices[index].range(slot);
                let own_kw = day.kw(self.usual.devices[index][slot]);
                device.run(command, (range, own_kw), meter_kw, step);
                meter_kw += device.kw;
            }
        }
        self.report(step, Some(meter_kw), now);
        if step.passed >= 1.0 {
            let devices = self.devices.iter_mut().zip(&mut self.taken.devices);
            devices.for_each(|(device, taken)| taken.push(device.end_slot(day, slot)));
            if slot + 1 < day.slots() {
                self.begin_slot();
            }
        }
    }

    fn begin_slot(&mut self) {
        for (index, device) in self.devices.iter_mut().enumerate() {
            let model = &*self.real_planner.devices[index];
            device.begin_slot(model, &self.taken.devices[index]);
        }
    }

    fn report(&mut self, step: Step<'_>, meter_kw: Option<f64>, now: Timestamp) {
        let Some(agent) = &mut self.agent else {
            return;
        };
        for device in &self.devices {
            let power = meter_kw.map(|_| ("power", format!("{:.3}", device.kw)));
            for (signal, text) in device.sensors(step).into_iter().chain(power) {
                agent.hear((&device.name, signal), text, now);
            }
        }
        if let Some(kw) = meter_kw {
            agent.hear(("meter", "power"), format!("{kw:.3}"), now);
        }
    }

    /// Returns the real state at the end of the day.
    fn carry(&self) -> Carry {
        let mut carry = self.real_planner.carry(&self.taken);
        for (index, device) in self.devices.iter().enumerate() {
            if let Some((_, stored_kwh)) = device.battery() {
                carry.start_at(index, &self.real_home.devices[index], stored_kwh);
            }
        }
        carry
    }
}
