//! What each device may do on a first day, written from its description alone.

use wattcommons_devices::{Appliance, Battery, Control, Device, Home, Mode, Thermal};
use wattcommons_model::{Day, Wh};
use wattcommons_planner::Plan;

/// Returns the energy of one slot at this power, rounded down to whole watt-hours so that it never
/// passes the rated power.
pub fn full(day: &Day, power_kw: f64) -> i64 {
    (power_kw * day.slot_hours() * 1e3 + 1e-6) as i64
}

pub fn temperatures(day: &Day, thermal: &Thermal, plan: &[Wh]) -> Vec<f64> {
    let sign = if thermal.mode == Mode::Heat {
        1.0
    } else {
        -1.0
    };
    let mut degrees = thermal.initial_c;
    let step = |(slot, energy): (usize, &Wh)| {
        let share = energy.0 as f64 / full(day, thermal.power_kw) as f64;
        let flow_kw = (thermal.ambient_c[slot] - degrees) / thermal.resistance_c_per_kw
            - thermal.draw_kw[slot]
            + sign * thermal.cop * thermal.power_kw * share;
        degrees += day.slot_hours() / thermal.capacity_kwh_per_c * flow_kw;
        degrees
    };
    plan.iter().enumerate().map(step).collect()
}

pub fn band(day: &Day, thermal: &Thermal, slot: usize) -> (f64, f64) {
    let bands = thermal.comfort.iter();
    bands
        .filter(|band| band.window.holds(day.clock(slot)))
        .fold((-1e6, 1e6), |(low, high), band| {
            (band.min_c.max(low), band.max_c.min(high))
        })
}

/// The degrees outside the comfort bands, summed over the slots.
pub fn strayed(day: &Day, thermal: &Thermal, plan: &[Wh]) -> f64 {
    let miss = |(slot, degrees): (usize, f64)| {
        let (low, high) = band(day, thermal, slot);
        (low - degrees).max(degrees - high).max(0.0)
    };
    temperatures(day, thermal, plan)
        .into_iter()
        .enumerate()
        .map(miss)
        .sum()
}

/// Whether every on and off period lasts its minimum time. An off period at the day's start and the
/// period that the day's end cuts short are exempt.
pub fn keeps_holds(day: &Day, thermal: &Thermal, plan: &[Wh]) -> bool {
    let spells: Vec<&[Wh]> = plan.chunk_by(|a, b| (a.0 > 0) == (b.0 > 0)).collect();
    spells[..spells.len() - 1]
        .iter()
        .enumerate()
        .all(|(index, spell)| {
            let minutes = spell.len() as u32 * day.slot_minutes();
            if spell[0].0 > 0 {
                minutes >= thermal.min_on_minutes
            } else {
                index == 0 || minutes >= thermal.min_off_minutes
            }
        })
}

pub fn stored_kwh(battery: &Battery, plan: &[Wh]) -> Vec<f64> {
    let mut stored = battery.initial_kwh;
    let step = |energy: &Wh| {
        stored += energy.kwh() * battery.efficiency.powi(energy.0.signum() as i32);
        stored
    };
    plan.iter().map(step).collect()
}

/// Returns the energies to try for a device in one slot. A continuous device gets five, from one
/// end of its range to the other.
fn levels(day: &Day, device: &Device, slot: usize) -> Vec<Wh> {
    let spread = |low: i64, high: i64, control| {
        let steps = if control == Control::OnOff { 1 } else { 4 };
        let mut levels: Vec<Wh> = (0..=steps)
            .map(|step| Wh(low + (high - low) * step / steps))
            .collect();
        levels.dedup();
        levels
    };
    match device {
        Device::Thermal(thermal) => spread(0, full(day, thermal.power_kw), thermal.control),
        Device::Ev(ev) if ev.window.holds(day.clock(slot)) => {
            spread(0, full(day, ev.power_kw), ev.control)
        }
        Device::Battery(battery) => {
            let most = full(day, battery.power_kw);
            spread(-most, most, Control::Continuous)
        }
        Device::Pv(pv) if pv.curtailable => spread(-pv.generation[slot].0, 0, Control::Continuous),
        Device::Pv(pv) => vec![-pv.generation[slot]],
        _ => vec![Wh(0)],
    }
}

/// Every way to take one item from each list.
pub fn product<T: Clone>(lists: &[Vec<T>]) -> Vec<Vec<T>> {
    lists.iter().fold(vec![Vec::new()], |starts, list| {
        let longer = |start: &Vec<T>| {
            let with = |item: &T| [&start[..], std::slice::from_ref(item)].concat();
            list.iter().map(with).collect::<Vec<_>>()
        };
        starts.iter().flat_map(longer).collect()
    })
}

/// Lists every plan that is made of the energies from `levels`, whether it meets the device's needs
/// or not.
pub fn candidates(day: &Day, device: &Device) -> Vec<Vec<Wh>> {
    match device {
        Device::Appliance(appliance) => runs(day, appliance),
        Device::Choice(choice) => choice.options.clone(),
        _ => product(
            &(0..day.slots())
                .map(|slot| levels(day, device, slot))
                .collect::<Vec<_>>(),
        ),
    }
}

fn runs(day: &Day, appliance: &Appliance) -> Vec<Vec<Wh>> {
    let slot_minutes = f64::from(day.slot_minutes());
    let run = |start: usize| {
        let (mut plan, mut left) = (vec![Wh(0); day.slots()], appliance.minutes);
        for slot in (start..day.slots()).take_while(|slot| appliance.window.holds(day.clock(*slot)))
        {
            let share = left.clamp(0.0, slot_minutes) / slot_minutes;
            plan[slot] = Wh(full(day, appliance.power_kw * share));
            left -= slot_minutes;
        }
        (left <= 0.0).then_some(plan)
    };
    (0..day.slots()).filter_map(run).collect()
}

/// Whether a plan meets the device's needs and limits. `slack_wh` is how far a battery may pass its
/// limits, at the meter.
pub fn allows(day: &Day, device: &Device, plan: &[Wh], slack_wh: f64) -> bool {
    let on_levels = |control| {
        plan.iter().enumerate().all(|(slot, energy)| {
            let levels = levels(day, device, slot);
            let range = levels[0]..=levels[levels.len() - 1];
            levels.contains(energy) || (control == Control::Continuous && range.contains(energy))
        })
    };
    match device {
        Device::Thermal(thermal) => {
            keeps_holds(day, thermal, plan)
                && strayed(day, thermal, plan) < 1e-6
                && on_levels(thermal.control)
        }
        Device::Ev(ev) => {
            let due = match ev.control {
                Control::OnOff => {
                    let slots = ev.energy_kwh / (ev.power_kw * day.slot_hours());
                    slots.ceil() as i64 * full(day, ev.power_kw)
                }
                Control::Continuous => (ev.energy_kwh * 1e3).ceil() as i64,
            };
            plan.iter().copied().sum::<Wh>() == Wh(due) && on_levels(ev.control)
        }
        Device::Battery(battery) => {
            let slack = slack_wh / 1e3 / battery.efficiency;
            let (stored, range) = (
                stored_kwh(battery, plan),
                battery.min_kwh - slack..=battery.capacity_kwh + slack,
            );
            stored.iter().all(|stored| range.contains(stored))
                && stored[stored.len() - 1] >= battery.initial_kwh - slack
                && on_levels(Control::Continuous)
        }
        Device::Pv(_) => on_levels(Control::Continuous),
        Device::Appliance(_) | Device::Choice(_) => {
            candidates(day, device).iter().any(|listed| listed == plan)
        }
    }
}

pub fn own_cost(day: &Day, device: &Device, plan: &[Wh]) -> f64 {
    match device {
        Device::Thermal(thermal) => thermal.discomfort.as_ref().map_or(0.0, |discomfort| {
            let slots = temperatures(day, thermal, plan)
                .into_iter()
                .zip(&discomfort.per_c2_hour);
            slots
                .map(|(degrees, weight)| {
                    weight * day.slot_hours() * (degrees - discomfort.setpoint_c).powi(2)
                })
                .sum()
        }),
        Device::Battery(battery) => {
            let delivered = plan.iter().map(|energy| (-energy.kwh()).max(0.0));
            battery.wear_per_kwh * delivered.sum::<f64>()
        }
        _ => 0.0,
    }
}

pub fn load(home: &Home, plan: &Plan) -> Vec<Wh> {
    let slot = |slot: usize| home.base[slot] + plan.devices.iter().map(|energy| energy[slot]).sum();
    (0..home.base.len()).map(slot).collect()
}

pub fn fits_connection(day: &Day, home: &Home, plan: &Plan) -> bool {
    home.connection_kw.is_none_or(|kw| {
        load(home, plan)
            .iter()
            .all(|energy| energy.0.abs() <= full(day, kw))
    })
}

pub fn is_feasible(day: &Day, home: &Home, plan: &Plan) -> bool {
    let mut devices = home.devices.iter().zip(&plan.devices);
    devices.all(|(device, energy)| allows(day, device, energy, 1.0))
        && fits_connection(day, home, plan)
}

/// Lists every combination of the devices' `candidates` that meets all of the home's needs.
pub fn plans(day: &Day, home: &Home) -> Vec<Plan> {
    let allowed = |device: &Device| {
        let mut plans = candidates(day, device);
        plans.retain(|plan| allows(day, device, plan, 0.0));
        plans
    };
    let joint = product(&home.devices.iter().map(allowed).collect::<Vec<_>>());
    let plans = joint.into_iter().map(|devices| Plan { devices });
    plans
        .filter(|plan| fits_connection(day, home, plan))
        .collect()
}
