//! Gives a live settlement service the terms of days that had no market, from the community file and
//! the keys folder.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use jiff::civil::Date;
use settlement::UnplannedDays;
use wattcommons_books::DayTerms;
use wattcommons_community::Community;
use wattcommons_keys::KeyFolder;
use wattcommons_model::Day;

pub struct SettlementFiles {
    path: PathBuf,
    keys: KeyFolder,
}

impl SettlementFiles {
    /// Fails at once if the file cannot be read, or is another community's.
    pub fn new(path: PathBuf, keys: KeyFolder) -> Result<Self> {
        let files = Self { path, keys };
        files.community()?;
        Ok(files)
    }

    fn community(&self) -> Result<Community> {
        let (community, name) = (
            Community::load(&self.path)?,
            self.keys.directory()?.community,
        );
        ensure!(
            community.name() == name,
            "{}: `name` must be {name:?}, as in the keys folder",
            self.path.display()
        );
        Ok(community)
    }
}

impl UnplannedDays for SettlementFiles {
    fn day_at(&self, instant: Timestamp) -> Result<Day> {
        let community = self.community()?;
        let date = Day::zone_named(community.time_zone())?
            .to_datetime(instant)
            .date();
        Ok(community.day(date)?)
    }

    fn terms(&self, dates: &[Date]) -> Result<Vec<DayTerms>> {
        let (community, directory) = (self.community()?, self.keys.directory()?);
        community.check_named_homes(directory.households.keys())?;
        let describe = |date: &Date| {
            Ok(DayTerms {
                terms: community.terms(*date)?,
                members: directory.enrolled(),
            })
        };
        dates.iter().map(describe).collect()
    }
}
