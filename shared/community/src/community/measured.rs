//! The meter files as a record of what really happened, and homes with other series than the files'.

use wattcommons_devices::Home;
use wattcommons_model::{Day, Holidays, Wh};

use super::Community;
use crate::error::InputError;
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
        if self.forecasts.loads.is_none() || self.forecasts.is_history() {
            return Err(self.top.key("loads").fault(
                "is missing: name the meter files with what each home really used, without the devices that are to be planned",
            ));
        }
        self.check_generation_has_homes()
    }

    /// Whether the files have a load for the home, and whether they have a generation.
    pub fn has_series(&self, member: &ListedMember) -> Result<(bool, bool), InputError> {
        let has = |files: &Option<LazyMeterFiles>| {
            let Some(files) = files else { return Ok(false) };
            let meters = files.meters(&self.calendar)?;
            let mut names = member
                .meters
                .iter()
                .map(String::as_str)
                .chain([member.id.as_str()]);
            Ok::<_, InputError>(names.any(|name| meters.contains_key(name)))
        };
        Ok((
            has(&self.forecasts.loads)?,
            has(&self.forecasts.generation)?,
        ))
    }

    /// Returns what the files say of a home on a day. It fails if they have a gap in that day.
    pub fn measured(&self, member: &ListedMember, day: &Day) -> Result<HomeSeries, InputError> {
        Ok(HomeSeries {
            load: self.forecasts.load(member, day, &self.calendar, None)?,
            generation: self.forecasts.generation(member, day, &self.calendar)?,
        })
    }

    /// Returns a home as it is with these series in place of the files' own.
    pub fn home_with(
        &self,
        member: &ListedMember,
        day: &Day,
        series: HomeSeries,
    ) -> Result<Home, InputError> {
        self.assemble(
            member,
            day,
            (series.load, series.generation),
            LiveInputs::default(),
        )
    }

    pub fn holidays(&self) -> &Holidays {
        &self.series_files.holidays
    }
}
