//! Gives a joined home's rooms a weather to plan for, where the operator sends none.

use anyhow::Result;
use household_agent::{AgentStore, AnnouncedWeather, Homes};
use tracing::warn;
use wattcommons_devices::{Device, Home};
use wattcommons_model::{Day, HouseholdId};

/// The outdoor temperature that stands in with no forecast and no thermometer.
const MILD_C: f64 = 10.0;

pub struct JoinedHomes<H>(pub H, pub AgentStore);

impl<H: Homes> Homes for JoinedHomes<H> {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        self.home_in_weather(id, day, &AnnouncedWeather::default())
    }

    fn home_in_weather(
        &self,
        id: &HouseholdId,
        day: &Day,
        weather: &AnnouncedWeather,
    ) -> Result<Home> {
        let measured = self.1.recent_outdoor_c(id)?;
        let outdoor_c = weather
            .outdoor_c
            .clone()
            .or(Some(vec![measured.unwrap_or(MILD_C); day.slots()]));
        let home = self.0.home_in_weather(
            id,
            day,
            &AnnouncedWeather {
                outdoor_c,
                irradiance: weather.irradiance.clone(),
            },
        )?;
        if weather.outdoor_c.is_none()
            && measured.is_none()
            && home
                .devices
                .iter()
                .any(|it| matches!(it, Device::Thermal(_)))
        {
            warn!(
                "there is no weather forecast and no outdoor thermometer, so the plan assumes {MILD_C} °C outside"
            );
        }
        Ok(home)
    }
}
