//! A departure from the plan costs a member money, so a home that behaves as modelled must have none.

use std::collections::BTreeSet;

use household_agent::{AgentStore, PlannedDay};
use jiff::SignedDuration;
use jiff::civil::date;
use wattcommons_community::Community;
use wattcommons_devices::Device;
use wattcommons_devices::control::{ControlState, Planned, SensorSample, Situation};
use wattcommons_journal::Store;

use crate::support::{DAY, Scratch, TOWN};

#[test]
fn a_home_that_behaves_as_modelled_draws_what_it_planned() {
    let scratch = Scratch::with_town(16, 3);
    scratch.ok(&format!("run {TOWN} --date {DAY} --days 3 --data data"));
    let memory = AgentStore::new(Store::open(&scratch.path("data/agents")).unwrap());
    let members = Community::load(&scratch.path(TOWN)).unwrap().members();
    let mut kinds = BTreeSet::new();
    for member in members.unwrap() {
        let planned = |day| memory.planned_day(&member.id, date(2026, 6, day));
        let days = [1, 2, 3].map(|day| planned(day).unwrap().unwrap());
        for (position, device) in days[0].home.devices.iter().enumerate() {
            kinds.insert(device.kind());
            let (mut state, mut level) = (ControlState::default(), None);
            // The first day's night began before there was a plan.
            play(&days[0], position, &mut state, &mut level);
            for day in &days[1..] {
                let drawn = play(day, position, &mut state, &mut level);
                for (slot, planned) in day.plan.devices[position].iter().enumerate() {
                    let (id, kind, kwh) = (&member.id, device.kind(), drawn[slot]);
                    let stamp = day.terms.day.stamp(slot);
                    let miss = (kwh - planned.kwh()).abs();
                    assert!(miss < 0.025, "{id} {kind} {stamp}: {kwh} for {planned:?}");
                }
            }
        }
    }
    let wanted = BTreeSet::from(["appliance", "battery", "ev", "thermal"]);
    assert!(kinds.is_superset(&wanted), "{kinds:?}");
}

/// The kWh commanded in each slot, minute by minute, while the sensor follows the plan's own course.
fn play(
    day: &PlannedDay,
    position: usize,
    state: &mut ControlState,
    level: &mut Option<f64>,
) -> Vec<f64> {
    let (device, slots) = (&day.home.devices[position], &day.terms.day);
    let states = day.household.states(&day.plan).swap_remove(position);
    let plan = Planned {
        energy: day.plan.devices[position].clone(),
        states: states.unwrap_or_default(),
    };
    let scale = match device {
        Device::Battery(battery) => 100.0 / battery.capacity_kwh,
        _ => 1.0,
    };
    let mut drawn = vec![0.0; slots.slots()];
    for (slot, kwh) in drawn.iter_mut().enumerate() {
        let end = plan.states.get(slot).copied();
        for minute in 0..slots.slot_minutes() {
            let now = slots.slot_start(slot) + SignedDuration::from_mins(minute.into());
            let part = f64::from(minute) / f64::from(slots.slot_minutes());
            let sample = level.zip(end).map(|(start, end)| SensorSample {
                value: scale * (start + part * (end - start)),
                at: now,
            });
            let situation = Situation {
                now,
                day: slots,
                device: device.controls(),
                plan: Some(&plan),
                sample,
            };
            *state = situation.step(state);
            let unlimited_kw = plan.energy[slot].kwh() / slots.slot_hours();
            *kwh += state.command.power_kw.unwrap_or(unlimited_kw) / 60.0;
        }
        *level = end;
    }
    drawn
}
