//! The private description of a home for one day.

use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, HouseholdId, Invalid, Mechanism, Uncertainty, Wh, limits};

use crate::Device;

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
