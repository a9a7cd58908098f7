//! Gives agents their homes from a community file.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use household_agent::{AgentMetrics, AgentStore, AnnouncedWeather, Equipment, Homes};
use jiff::civil::Date;
use wattcommons_community::{Community, LiveInputs};
use wattcommons_devices::Home;
use wattcommons_model::{Day, HouseholdId};

use crate::remembered::RememberedHome;

/// An arbitrary date with no clock change, for reading a home's devices when no particular day is
/// meant.
const ORDINARY_DAY: Date = Date::constant(2001, 1, 10);

/// The homes as a community file describes them.
pub struct FileHomes(pub Arc<Community>);

/// The homes of a community file, with what their agents in this process have kept of earlier days.
pub(crate) struct HostedHomes(pub FileHomes, pub AgentStore);

/// The homes of a community file that is reloaded for each new date, and after any error, so that a
/// corrected file takes effect.
pub struct ReloadingHomes {
    path: PathBuf,
    memory: AgentStore,
    metrics: AgentMetrics,
    loaded: Mutex<Option<(Date, Arc<Community>)>>,
}

impl Homes for FileHomes {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        self.read(id, day, LiveInputs::default())
    }
}

impl FileHomes {
    fn read(&self, id: &HouseholdId, day: &Day, known: LiveInputs<'_>) -> Result<Home> {
        let own = self.0.day(day.date())?;
        anyhow::ensure!(
            own == *day,
            "the market has {}-minute slots in {}, but this home's file has {}-minute slots in {}: set `slot_minutes` and `time_zone` to match",
            day.slot_minutes(),
            day.time_zone(),
            own.slot_minutes(),
            own.time_zone()
        );
        Ok(self.0.home_knowing(id, day.date(), known)?)
    }
}

impl Homes for HostedHomes {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        let Self(homes, memory) = self;
        if !homes.0.has_history() {
            return homes.home(id, day);
        }
        let known = LiveInputs {
            agent: Some(&RememberedHome::read(id, memory, None)?),
            ..LiveInputs::default()
        };
        homes.read(id, day, known)
    }
}

impl Homes for ReloadingHomes {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        self.read(id, day, &AnnouncedWeather::default())
    }

    fn home_in_weather(
        &self,
        id: &HouseholdId,
        day: &Day,
        weather: &AnnouncedWeather,
    ) -> Result<Home> {
        self.read(id, day, weather)
    }
}

impl ReloadingHomes {
    pub fn new(path: PathBuf, memory: AgentStore, metrics: AgentMetrics) -> Self {
        Self {
            path,
            memory,
            metrics,
            loaded: Mutex::default(),
        }
    }

    fn read(&self, id: &HouseholdId, day: &Day, weather: &AnnouncedWeather) -> Result<Home> {
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        let community = match loaded.take() {
            Some((date, community)) if date == day.date() => community,
            _ => Arc::new(Community::load(&self.path)?),
        };
        let known = LiveInputs {
            outdoor_c: weather.outdoor_c.as_deref(),
            irradiance: weather.irradiance.as_deref(),
            is_check: false,
            agent: Some(&RememberedHome::read(
                id,
                &self.memory,
                Some(&self.metrics),
            )?),
        };
        let home = FileHomes(community.clone()).read(id, day, known)?;
        *loaded = Some((day.date(), community));
        Ok(home)
    }
}

/// Reads a home's devices as its file has them now, without their time series.
pub fn equipment(file: &Path, home: &HouseholdId) -> Result<Equipment> {
    equipment_in(&Community::load(file)?, home)
}

pub fn equipment_in(community: &Community, home: &HouseholdId) -> Result<Equipment> {
    let day = community.day(ORDINARY_DAY)?;
    let (labels, link) = community.labels(home)?;
    Ok(Equipment {
        labels,
        link,
        time_zone: day.time_zone().to_owned(),
        slot_minutes: day.slot_minutes(),
        devices: community.bare_devices(home, &day)?,
        limits: community.home_limits(home)?,
    })
}
