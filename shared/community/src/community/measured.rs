//! The meter files as a record of what really happened, and homes with other series than the files'.

use wattcommons_devices::Home;
use wattcommons_model::{Day, Wh};

use super::Community;
use crate::error::InputError;
use crate::forecasts::HomeMeters;
use crate::household::ListedMember;
use crate::known::LiveInputs;
use crate::meters::LazyMeterFiles;

/// A home's inflexible load and its generation in each slot. Each is `None` if the home has none.
#[derive(Clone, Debug, Default)]
pub struct HomeSeries {
    pub load: Option<Vec<Wh>>,
    pub generation: Option<Vec<Wh>>,
}

impl Community {
    /// Refuses a file whose meter files are not a record of each home's load without its devices.
    pub fn check_measured(&self) -> Result<(), InputError> {
        let files = &self.forecasts;
        if files.loads.is_none() || files.loads_are_history {
            return Err(self.top.key("loads").fault(
                "is missing: name the meter files with what each home really used, without the devices that are to be planned",
            ));
        }
        if files.generation_is_history {
            return Err(self.top.key("generation_history").fault(
                "is for forecasts: name the same files as `generation`, which is what each home really produced",
            ));
        }
        self.check_generation_has_homes()
    }

    /// Whether the files have a load for the home, and whether they have a generation.
    pub fn has_series(&self, member: &ListedMember) -> Result<(bool, bool), InputError> {
        let has = |files: &Option<LazyMeterFiles>| {
            HomeMeters::find(files.as_ref(), member, &self.calendar).map(|it| it.is_some())
        };
        Ok((
            has(&self.forecasts.loads)?,
            has(&self.forecasts.generation)?,
        ))
    }

    /// Returns what the files say of a home on a day. It fails if they have a gap in that day.
    pub fn measured(&self, member: &ListedMember, day: &Day) -> Result<HomeSeries, InputError> {
        let loads = HomeMeters::find(self.forecasts.loads.as_ref(), member, &self.calendar)?;
        let load = loads.map(|it| it.rows(day, &self.calendar, |_| Ok(())));
        Ok(HomeSeries {
            load: load.transpose()?,
            // Without the household, its panels cannot stand in for rows that it lacks.
            generation: self.generation((member, None), day, LiveInputs::default())?,
        })
    }

    /// Returns a home as it is with these series in place of the files' own.
    pub fn home_with(
        &self,
        member: &ListedMember,
        day: &Day,
        series: HomeSeries,
    ) -> Result<Home, InputError> {
        let HomeSeries { load, generation } = series;
        let known = LiveInputs::default();
        self.assemble(member, day, generation.as_deref(), known, |_| Ok(load))
    }
}
