//! A household's id, and the private description of its home for one day.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::device::Device;
use crate::{Day, Invalid, Mechanism, Uncertainty, Wh, limits};

/// A household's id, which may be any printable text. It is escaped wherever it goes into a NATS
/// subject, a path or a spreadsheet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HouseholdId(Arc<str>);

/// A home's forecast and devices for one day, slot by slot. This description is private and never
/// leaves the home's agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Home {
    pub id: HouseholdId,
    /// The forecast of inflexible load, less the generation that no `pv` device stands for.
    pub base: Vec<Wh>,
    pub devices: Vec<Device>,
    /// The most that the home may import or export.
    pub connection_kw: Option<f64>,
    #[serde(default)]
    pub uncertainty: Uncertainty,
    /// The mechanisms to which the home has consented, among those that need consent. Under these,
    /// the operator may learn how the home responds to prices.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub discloses: Vec<Mechanism>,
}

/// A number that tells apart the successive members who have had the same household id. The first
/// member has number 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MemberNumber(pub u32);

impl Default for MemberNumber {
    fn default() -> Self {
        Self(1)
    }
}

impl HouseholdId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for HouseholdId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let sound = (1..=limits::ID_CHARS).contains(&text.chars().count())
            && !text.contains(char::is_control)
            && text.trim() == text;
        Invalid::unless(sound, "id", || {
            format!(
                "must be 1 to {} printable characters, with no space at either end",
                limits::ID_CHARS
            )
        })?;
        Ok(Self(text.into()))
    }
}

impl TryFrom<String> for HouseholdId {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<HouseholdId> for String {
    fn from(id: HouseholdId) -> Self {
        id.as_str().to_owned()
    }
}

impl Borrow<str> for HouseholdId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for HouseholdId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}

impl Home {
    /// Checks the home and each of its devices.
    pub fn check(&self, day: &Day) -> Result<(), Invalid> {
        Invalid::unless(
            self.devices.len() <= limits::DEVICES_PER_HOME,
            "device",
            || {
                format!(
                    "appears {} times, but a home may have at most {}",
                    self.devices.len(),
                    limits::DEVICES_PER_HOME
                )
            },
        )?;
        let forecast =
            self.base.len() == day.slots() && self.base.iter().all(|energy| energy.within_limit());
        Invalid::unless(forecast, "loads", || {
            format!(
                "needs a value of at most {} kWh for each slot",
                limits::SLOT_ENERGY.kwh()
            )
        })?;
        Invalid::unless(
            self.connection_kw.is_none_or(|kw| kw > 0.0 && kw <= 1e6),
            "connection_kw",
            || "must be above zero and at most 1000000".into(),
        )?;
        self.uncertainty.check()?;
        self.devices.iter().try_for_each(|device| device.check(day))
    }
}
