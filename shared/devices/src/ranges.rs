//! Checks that a device's settings lie in their allowed ranges.

use wattcommons_model::{Day, Invalid, Wh, limits};

/// Checks that the power is within the device limit, and high enough for a slot at full power to
/// take at least one watt-hour.
pub(crate) fn check_power(power_kw: f64, day: &Day) -> Result<(), Invalid> {
    check_power_of("power_kw", power_kw, day)
}

/// Works like [`check_power`], for another key.
pub(crate) fn check_power_of(key: &'static str, power_kw: f64, day: &Day) -> Result<(), Invalid> {
    between(
        key,
        power_kw,
        (1.0 / day.slot_hours()).ceil() / 1e3,
        limits::DEVICE_KW,
    )
}

pub(crate) fn check_profile(key: &'static str, profile: &[Wh], day: &Day) -> Result<(), Invalid> {
    check_length(key, profile.len(), day)?;
    let most = limits::DEVICE_KW * day.slot_hours();
    profile
        .iter()
        .try_for_each(|energy| between(key, energy.kwh(), -most, most))
}

pub(crate) fn check_series(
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

pub(crate) fn between(key: &'static str, value: f64, low: f64, high: f64) -> Result<(), Invalid> {
    Invalid::unless((low..=high).contains(&value), key, || {
        format!("is {value}, but must be from {low} to {high}")
    })
}
