//! Puts into words what the member should know about the devices.

use jiff::SignedDuration;
use wattcommons_devices::control::DeviceWarning;
use wattcommons_model::Day;

use crate::memory::MemberWarning;

pub const WRONG_CLOCK: &str = "wrong-clock";

pub fn of_device(name: &str, warning: DeviceWarning, day: &Day) -> MemberWarning {
    let text = match warning {
        DeviceWarning::NotReady { missing_kwh, by } => {
            let zone = Day::zone_named(day.time_zone());
            let local = zone.map(|zone| zone.to_datetime(by).strftime("%H:%M").to_string());
            format!(
                "{name} will not be ready by {}: it is {missing_kwh} kWh short, and charges \
                 whenever it can until it has its energy",
                local.unwrap_or_else(|_| by.to_string())
            )
        }
        DeviceWarning::Unplugged => format!("{name} should be charging, but is not plugged in"),
        DeviceWarning::NotObeying => format!(
            "{name} does not do what it is told, going by its sensors: check the device and its \
             automation"
        ),
        DeviceWarning::WriteBudget => format!(
            "{name} has used up `writes_per_day`, and is on its own controls until midnight"
        ),
    };
    MemberWarning {
        device: Some(name.to_owned()),
        kind: warning.name().to_owned(),
        text,
    }
}

pub fn of_clock(error: SignedDuration) -> MemberWarning {
    let minutes = error.abs().as_mins();
    let side = match error.is_negative() {
        true => "behind",
        false => "ahead of",
    };
    MemberWarning {
        device: None,
        kind: WRONG_CLOCK.to_owned(),
        text: format!(
            "this computer's clock is at least {} h {} min {side} the operator's, so the devices \
             are on their own controls: set the clock",
            minutes / 60,
            minutes % 60
        ),
    }
}
