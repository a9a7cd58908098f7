//! What each device may do on a first day, written from its description alone.

use wattcommons_devices::{Appliance, Battery, Control, Device, Ev, Home, Mode, Thermal};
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
            + sign
                * thermal
                    .varying_cop
                    .as_ref()
                    .map_or(thermal.cop, |it| it.by_slot[slot])
                * thermal.power_kw
                * share;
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

/// Whether a device ends the day so far inside its band that it can stay off for an hour, or for its
/// minimum on time. The band's middle is far enough.
fn can_wait(day: &Day, thermal: &Thermal, plan: &[Wh]) -> bool {
    let last = day.slots() - 1;
    let ((low, high), degrees) = (
        band(day, thermal, last),
        temperatures(day, thermal, plan)[last],
    );
    let (edge, inwards) = if thermal.mode == Mode::Heat {
        (low, 1.0)
    } else {
        (high, -1.0)
    };
    let flow_kw =
        (thermal.ambient_c[last] - edge) / thermal.resistance_c_per_kw - thermal.draw_kw[last];
    let drift =
        flow_kw / thermal.capacity_kwh_per_c * f64::from(thermal.min_on_minutes.max(60)) / 60.0;
    inwards * (degrees - edge) > (-inwards * drift).min((high - low) / 2.0) - 1e-6
}

/// Returns the worth, at the day's lowest `price`, of the heat by which a tank ends a day with a hygiene
/// run cooler than it began.
pub fn heat_spent(day: &Day, device: &Device, plan: &[Wh], price: f64) -> f64 {
    let Device::Thermal(
        tank @ Thermal {
            hygiene: Some(_), ..
        },
    ) = device
    else {
        return 0.0;
    };
    let cooled = tank.initial_c - temperatures(day, tank, plan)[day.slots() - 1];
    let slot_kwh = tank.power_kw * day.slot_hours();
    let kwh =
        cooled * tank.capacity_kwh_per_c / tank.cop * Wh(full(day, tank.power_kw)).kwh() / slot_kwh;
    price.max(0.0) * kwh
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

/// Returns the share of a slot in which a car can charge. It must be there when the slot starts.
pub fn plugged(day: &Day, ev: &Ev, slot: usize) -> f64 {
    let (start, leaves) = (day.clock(slot).minutes(), ev.window.to.minutes());
    let minutes =
        (start..start + day.slot_minutes() as u16).take_while(|it| *it != leaves || *it == start);
    f64::from(ev.window.holds(day.clock(slot))) * minutes.count() as f64
        / f64::from(day.slot_minutes())
}

/// Whether a car gets its energy, and keeps its least power and its least run.
fn charges(day: &Day, ev: &Ev, plan: &[Wh]) -> bool {
    let slot_kwh = ev.power_kw * day.slot_hours();
    let slots = (ev.energy_kwh / slot_kwh).ceil() as usize;
    let running: Vec<usize> = (0..plan.len()).filter(|slot| plan[*slot].0 > 0).collect();
    let share = |slot: &usize| plugged(day, ev, *slot);
    let is_charged = match ev.control {
        Control::OnOff => {
            running.len() == slots
                && running.iter().map(share).sum::<f64>() * slot_kwh >= ev.energy_kwh - 1e-9
        }
        Control::Continuous => {
            plan.iter().copied().sum::<Wh>().0 == (ev.energy_kwh * 1e3).ceil() as i64
        }
    };
    let is_strong = |slot: &usize| {
        let least = (ev.min_power_kw * day.slot_hours() * share(slot) * 1e3 - 1e-6).ceil() as i64;
        plan[*slot].0 >= least.min(full(day, ev.power_kw * share(slot)))
    };
    let least_run = slots.min(ev.min_on_minutes.div_ceil(day.slot_minutes()) as usize);
    let is_long = |run: &[usize]| {
        least_run <= 1 || run.iter().filter(|it| share(it) == 1.0).count() >= least_run
    };
    is_charged && running.iter().all(is_strong) && running.chunk_by(|a, b| a + 1 == *b).all(is_long)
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
        Device::Ev(ev) => spread(
            0,
            full(day, ev.power_kw * plugged(day, ev, slot)),
            ev.control,
        ),
        Device::Surplus(unit) if unit.window.holds(day.clock(slot)) => {
            spread(0, full(day, unit.power_kw), unit.control)
        }
        Device::Battery(battery) => {
            let delivers_kw = battery.discharge_kw.unwrap_or(battery.power_kw);
            spread(
                -full(day, delivers_kw),
                full(day, battery.power_kw),
                Control::Continuous,
            )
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
            let reaches = |least: f64| {
                temperatures(day, thermal, plan)
                    .iter()
                    .any(|it| *it > least - 1e-6)
            };
            keeps_holds(day, thermal, plan)
                && (!thermal.shares_compressor || can_wait(day, thermal, plan))
                && thermal.hygiene.iter().all(|it| reaches(it.min_c))
                && strayed(day, thermal, plan) < 1e-6
                && on_levels(thermal.control)
        }
        Device::Ev(ev) => charges(day, ev, plan) && on_levels(ev.control),
        Device::Surplus(unit) => {
            let least = unit.min_on_minutes.div_ceil(day.slot_minutes()) as usize;
            let mut spells = plan.chunk_by(|a, b| (a.0 > 0) == (b.0 > 0));
            unit.max_kwh
                .is_none_or(|most| plan.iter().copied().sum::<Wh>().kwh() <= most)
                && spells.all(|spell| spell[0].0 == 0 || spell.len() >= least)
                && on_levels(unit.control)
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
        Device::Surplus(unit) => -unit.worth_per_kwh * plan.iter().copied().sum::<Wh>().kwh(),
        _ => 0.0,
    }
}

pub fn load(home: &Home, plan: &Plan) -> Vec<Wh> {
    let slot = |slot: usize| home.base[slot] + plan.devices.iter().map(|energy| energy[slot]).sum();
    (0..home.base.len()).map(slot).collect()
}

/// Whether a plan keeps the limits of the whole home: its connection, the ban on exporting stored
/// energy, and the shared compressor.
pub fn fits_connection(day: &Day, home: &Home, plan: &Plan) -> bool {
    let fits = |(slot, load): (usize, Wh)| {
        let (mut delivers, mut compressing) = (false, 0);
        for (device, energy) in home.devices.iter().zip(&plan.devices) {
            match device {
                Device::Battery(it) if it.home_only => delivers |= energy[slot].0 < 0,
                Device::Thermal(it) if it.shares_compressor => {
                    compressing += i32::from(energy[slot].0 > 0)
                }
                _ => {}
            }
        }
        home.connection_kw.is_none_or(|kw| load.0 <= full(day, kw))
            && home
                .export_kw
                .or(home.connection_kw)
                .is_none_or(|kw| -load.0 <= full(day, kw))
            && !(delivers && load.0 < 0)
            && compressing <= 1
    };
    load(home, plan).into_iter().enumerate().all(fits)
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
