//! What the member should know about the devices, and its words.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use wattcommons_devices::control::DeviceWarning;
use wattcommons_language::{number, tr};

use crate::trouble::{Trouble, TroubleKind};

pub const WRONG_CLOCK: &str = "wrong-clock";
pub const UNREACHABLE: &str = "unreachable";

/// Something that the member should know now.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MemberWarning {
    /// The device's id, or `None` for the whole home.
    pub device: Option<String>,
    pub kind: String,
    /// The warning in English, for the log.
    pub text: String,
    #[serde(default)]
    pub cause: Option<WarningCause>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum WarningCause {
    Device(DeviceWarning),
    /// The minutes by which the clock is ahead.
    Clock(i64),
    Link(Trouble),
}

impl MemberWarning {
    pub fn new(device: Option<&str>, cause: WarningCause, zone: &TimeZone) -> Self {
        let kind = match &cause {
            WarningCause::Device(warning) => warning.name(),
            WarningCause::Clock(_) => WRONG_CLOCK,
            WarningCause::Link(_) => UNREACHABLE,
        };
        Self {
            text: cause.words(device, zone),
            device: device.map(str::to_owned),
            kind: kind.to_owned(),
            cause: Some(cause),
        }
    }

    /// Returns what tells this warning from others, while the figures in its text change.
    pub fn subject(&self) -> (Option<String>, String) {
        let entity = match &self.cause {
            Some(WarningCause::Link(trouble)) => &trouble.subject,
            _ => "",
        };
        (self.device.clone(), format!("{}{entity}", self.kind))
    }
}

impl WarningCause {
    /// `name` is what the member calls the device.
    pub fn words(&self, name: Option<&str>, zone: &TimeZone) -> String {
        let device = name.unwrap_or_default();
        match self {
            Self::Device(DeviceWarning::NotReady { missing_kwh, by }) => tr!(
                "{device} will not be ready by {time}: it is {kwh} kWh short, and charges whenever it can until it has its energy",
                device = device,
                time = zone.to_datetime(*by).strftime("%H:%M"),
                kwh = number(missing_kwh)
            ),
            Self::Device(DeviceWarning::Unplugged) => tr!(
                "{device} should be charging, but is not plugged in",
                device = device
            ),
            Self::Device(DeviceWarning::NotObeying) => tr!(
                "{device} does not do what it is told, going by its sensors: check the device and its automation",
                device = device
            ),
            Self::Device(DeviceWarning::WriteBudget) => tr!(
                "{device} has used up `writes_per_day`, and is on its own controls until midnight",
                device = device
            ),
            Self::Clock(minutes) => {
                let time = format!("{} h {} min", minutes.abs() / 60, minutes.abs() % 60);
                match *minutes < 0 {
                    true => tr!(
                        "this computer's clock is at least {time} behind the operator's, so the devices are on their own controls: set the clock",
                        time = time
                    ),
                    false => tr!(
                        "this computer's clock is at least {time} ahead of the operator's, so the devices are on their own controls: set the clock",
                        time = time
                    ),
                }
            }
            Self::Link(Trouble { subject, kind, .. }) => {
                let problem = match kind {
                    TroubleKind::Away(cause) => tr!(
                        "{program} cannot be reached, so its devices keep their last settings ({cause})",
                        program = subject,
                        cause = cause
                    ),
                    TroubleKind::Missing => tr!(
                        "{entity} is missing. A device that needs it is on its own controls",
                        entity = subject
                    ),
                    TroubleKind::Unavailable => tr!(
                        "{entity} is unavailable. A device that needs it is on its own controls",
                        entity = subject
                    ),
                    TroubleKind::Unfit => tr!(
                        "{entity} gives no value that can be used. A device that needs it is on its own controls",
                        entity = subject
                    ),
                    TroubleKind::SwitchedOff => {
                        tr!("{entity} is switched off, and is left so", entity = subject)
                    }
                    TroubleKind::Ignores => {
                        tr!("{entity} does not take its setting", entity = subject)
                    }
                };
                name.map(|it| format!("{it}: {problem}")).unwrap_or(problem)
            }
        }
    }
}
