//! Checks that each of a device's settings lies in its allowed range.

use super::{Battery, Control, Device, Thermal};
use crate::{Day, Invalid, Wh, limits};

/// The largest allowed `δ/(RC)`, which is the share of the gap to the ambient temperature that
/// closes in one slot. Above it, the slot-by-slot thermal model is unreliable.
const STEEPEST_LEAK: f64 = 0.9;
const COLDEST_C: f64 = -100.0;
const HOTTEST_C: f64 = 1_000.0;

impl Device {
    pub fn check(&self, day: &Day) -> Result<(), Invalid> {
        match self {
            Self::Thermal(thermal) => check_thermal(thermal, day),
            Self::Ev(ev) => check_power(ev.power_kw, day)
                .and_then(|()| between("energy_kwh", ev.energy_kwh, 0.0, limits::DEVICE_KWH)),
            Self::Appliance(appliance) => check_power(appliance.power_kw, day)
                .and_then(|()| between("minutes", appliance.minutes, 1.0, 1_440.0)),
            Self::Battery(battery) => check_battery(battery, day),
            Self::Pv(pv) => {
                check_profile("generation", &pv.generation, day)?;
                Invalid::unless(
                    pv.generation.iter().all(|energy| energy.0 >= 0),
                    "generation",
                    || "must be zero or more in each slot".into(),
                )
            }
            Self::Choice(choice) => {
                Invalid::unless(
                    (1..=limits::CHOICE_OPTIONS).contains(&choice.options.len()),
                    "options_kwh",
                    || format!("must list 1 to {} profiles", limits::CHOICE_OPTIONS),
                )?;
                choice
                    .options
                    .iter()
                    .try_for_each(|option| check_profile("options_kwh", option, day))
            }
        }
    }
}

fn check_thermal(thermal: &Thermal, day: &Day) -> Result<(), Invalid> {
    check_power(thermal.power_kw, day)?;
    between("cop", thermal.cop, 0.01, 100.0)?;
    between(
        "resistance_c_per_kw",
        thermal.resistance_c_per_kw,
        0.001,
        1e6,
    )?;
    between("capacity_kwh_per_c", thermal.capacity_kwh_per_c, 0.001, 1e6)?;
    between("initial_c", thermal.initial_c, COLDEST_C, HOTTEST_C)?;
    check_series("ambient_c", &thermal.ambient_c, COLDEST_C, HOTTEST_C, day)?;
    check_series(
        "draw_kw",
        &thermal.draw_kw,
        -limits::DEVICE_KW,
        limits::DEVICE_KW,
        day,
    )?;
    let leak = day.slot_hours() / (thermal.resistance_c_per_kw * thermal.capacity_kwh_per_c);
    Invalid::unless(leak <= STEEPEST_LEAK, "capacity_kwh_per_c", || {
        format!(
            "is too small for the slot: δ/(RC) is {leak:.2}, and above {STEEPEST_LEAK} the thermal step is unstable. Use shorter slots, or check R and C"
        )
    })?;
    for (key, minutes) in [
        ("min_on_minutes", thermal.min_on_minutes),
        ("min_off_minutes", thermal.min_off_minutes),
    ] {
        between(key, minutes.into(), 0.0, 240.0)?;
        Invalid::unless(
            minutes == 0 || thermal.control == Control::OnOff,
            key,
            || "needs `control = \"on-off\"`".into(),
        )?;
    }
    if let Some(discomfort) = &thermal.discomfort {
        between("setpoint_c", discomfort.setpoint_c, COLDEST_C, HOTTEST_C)?;
        check_series(
            "discomfort_per_c2_hour",
            &discomfort.per_c2_hour,
            0.0,
            limits::RATE,
            day,
        )?;
    }
    for band in &thermal.comfort {
        between("min_c", band.min_c, COLDEST_C, HOTTEST_C)?;
        between("max_c", band.max_c, band.min_c, HOTTEST_C)?;
    }
    (0..day.slots()).map(|slot| day.clock(slot)).try_for_each(|clock| {
        let bands = thermal.comfort.iter().filter(|band| band.window.holds(clock));
        let (low, high) = bands.fold((COLDEST_C, HOTTEST_C), |(low, high), band| (low.max(band.min_c), high.min(band.max_c)));
        Invalid::unless(low <= high, "comfort", || format!("asks for at least {low} °C and at most {high} °C at {clock}: make the bands overlap"))
    })
}

fn check_battery(battery: &Battery, day: &Day) -> Result<(), Invalid> {
    check_power(battery.power_kw, day)?;
    between(
        "capacity_kwh",
        battery.capacity_kwh,
        0.001,
        limits::DEVICE_KWH,
    )?;
    between("efficiency", battery.efficiency, 0.1, 1.0)?;
    between(
        "initial_kwh",
        battery.initial_kwh,
        0.0,
        battery.capacity_kwh,
    )?;
    between("min_kwh", battery.min_kwh, 0.0, battery.capacity_kwh)?;
    let usable = (battery.capacity_kwh - battery.min_kwh) * battery.efficiency;
    let usable = (usable * 1e3 + 1e-6).floor() / 1e3;
    between("sell_kwh", battery.sell_kwh, 0.0, usable)?;
    between("wear_per_kwh", battery.wear_per_kwh, 0.0, limits::RATE)
}

/// Checks that the power is within the device limit, and high enough for a slot at full power to
/// take at least one watt-hour.
fn check_power(power_kw: f64, day: &Day) -> Result<(), Invalid> {
    between(
        "power_kw",
        power_kw,
        (1.0 / day.slot_hours()).ceil() / 1e3,
        limits::DEVICE_KW,
    )
}

fn check_profile(key: &'static str, profile: &[Wh], day: &Day) -> Result<(), Invalid> {
    check_length(key, profile.len(), day)?;
    let most = limits::DEVICE_KW * day.slot_hours();
    profile
        .iter()
        .try_for_each(|energy| between(key, energy.kwh(), -most, most))
}

fn check_series(
    key: &'static str,
    values: &[f64],
    low: f64,
    high: f64,
    day: &Day,
) -> Result<(), Invalid> {
    check_length(key, values.len(), day)?;
    values
        .iter()
        .try_for_each(|value| between(key, *value, low, high))
}

fn check_length(key: &'static str, length: usize, day: &Day) -> Result<(), Invalid> {
    Invalid::unless(length == day.slots(), key, || {
        format!(
            "has {length} values, but {} has {} slots: give one for each",
            day.date(),
            day.slots()
        )
    })
}

fn between(key: &'static str, value: f64, low: f64, high: f64) -> Result<(), Invalid> {
    Invalid::unless((low..=high).contains(&value), key, || {
        format!("is {value}, but must be from {low} to {high}")
    })
}
