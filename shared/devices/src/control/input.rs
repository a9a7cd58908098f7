//! What the home tells the agent: sensors' values, and a member's overrides.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::Controllable;
use super::command::Load;

const STALE: SignedDuration = SignedDuration::from_mins(30);
const USUAL_MINUTES: i64 = 120;
const MOST_MINUTES: i64 = 7 * 24 * 60;
const MOST_BYTES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sensor {
    /// A temperature in °C.
    Temperature,
    /// A state of charge in percent.
    Charge,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SensorSample {
    pub value: f64,
    pub at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Override {
    pub on: bool,
    pub until: Timestamp,
}

impl Sensor {
    /// Returns the sensor's name, which is the last level of its MQTT topic.
    pub fn name(self) -> &'static str {
        match self {
            Self::Temperature => "temperature",
            Self::Charge => "charge",
        }
    }
}

impl SensorSample {
    /// Parses a sensor's value, and refuses an implausible one. The error says what is wanted, and
    /// never quotes the value.
    pub fn parse(
        payload: &[u8],
        device: &dyn Controllable,
        at: Timestamp,
    ) -> Result<Self, &'static str> {
        let value = text(payload).and_then(|text| text.parse::<f64>().ok());
        let value = value.ok_or("send a plain number, such as 20.5")?;
        device.check_sample(value)?;
        Ok(Self { value, at })
    }

    pub fn is_fresh(self, now: Timestamp) -> bool {
        now.duration_since(self.at).abs() < STALE
    }
}

impl Override {
    /// Parses `on` or `off`, optionally followed by the minutes that the override lasts. `auto`
    /// ends an override, and gives `None`.
    pub fn parse(payload: &[u8], now: Timestamp) -> Result<Option<Self>, &'static str> {
        const WANTED: &str = "send auto, on or off. After on or off, 1 to 10080 minutes may follow";
        let text = text(payload).ok_or(WANTED)?.to_ascii_lowercase();
        let (word, minutes) = match text.split_whitespace().collect::<Vec<_>>()[..] {
            ["auto"] => return Ok(None),
            [word @ ("on" | "off")] => (word, Some(USUAL_MINUTES)),
            [word @ ("on" | "off"), minutes] => (word, minutes.parse().ok()),
            _ => return Err(WANTED),
        };
        let minutes = minutes.filter(|minutes| (1..=MOST_MINUTES).contains(minutes));
        let until = minutes.and_then(|it| now.checked_add(SignedDuration::from_mins(it)).ok());
        Ok(Some(Self {
            on: word == "on",
            until: until.ok_or(WANTED)?,
        }))
    }

    /// Returns whether the override is still in force. One that ends more than `MOST_MINUTES` from
    /// now was set under a wrong clock, and is ignored.
    pub(super) fn holds(self, now: Timestamp) -> bool {
        now < self.until && self.until.duration_since(now).as_mins() <= MOST_MINUTES
    }
}

/// Parses the power at the home's meter. A value is refused if it exceeds both a house's largest
/// connection and four times the most that the home declared.
pub fn meter_kw(payload: &[u8], declared_kw: f64) -> Result<f64, &'static str> {
    let kw = text(payload).and_then(|text| text.parse::<f64>().ok());
    kw.filter(|kw| kw.abs() <= f64::max(69.0, 4.0 * declared_kw))
        .ok_or("send the power in kW, such as 1.25, or -0.4 for an export")
}

/// Parses a device's own power. A value far above what the device can draw is refused, since it is
/// most likely in watts.
pub fn device_kw(payload: &[u8], device: &dyn Controllable) -> Result<f64, &'static str> {
    let most_kw = match device.load() {
        Load::Adjustable { most_kw, .. } => 3.0 * most_kw + 1.0,
        Load::Generator | Load::Unbroken => 69.0,
    };
    let kw = text(payload).and_then(|text| text.parse::<f64>().ok());
    kw.filter(|kw| kw.abs() <= most_kw)
        .ok_or("send the device's power in kW, such as 7.2, or -2 for a discharge")
}

/// Parses whether a car is plugged in. Home Assistant's words for a sensor that has no value give
/// `None`.
pub fn is_plugged(payload: &[u8]) -> Result<Option<bool>, &'static str> {
    match text(payload).map(str::to_ascii_lowercase).as_deref() {
        Some("on" | "true" | "1") => Ok(Some(true)),
        Some("off" | "false" | "0") => Ok(Some(false)),
        Some("unknown" | "unavailable" | "") => Ok(None),
        _ => Err("send on if the car is plugged in, and off if it is not"),
    }
}

/// Parses the grid operator's limit on the devices' power. `off` or nothing lifts it.
pub fn grid_limit_kw(payload: &[u8]) -> Result<Option<f64>, &'static str> {
    const WANTED: &str = "send the limit in kW from 0 to 1000, such as 4.2, or off to lift it";
    match text(payload).ok_or(WANTED)? {
        word if word.is_empty() || word.eq_ignore_ascii_case("off") => Ok(None),
        number => match number.parse() {
            Ok(kw) if (0.0..=1e3).contains(&kw) => Ok(Some(kw)),
            _ => Err(WANTED),
        },
    }
}

fn text(payload: &[u8]) -> Option<&str> {
    let short = Some(payload).filter(|payload| payload.len() <= MOST_BYTES);
    str::from_utf8(short?).ok().map(str::trim)
}
