//! Gives settlement what it needs of the community file and the keys folder, as they are at the time.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_books::{Books, DayTerms};
use wattcommons_community::Community;
use wattcommons_invoicing::InvoicingSettings;
use wattcommons_keys::KeyFolder;
use wattcommons_model::{Day, Tariff};
use wattcommons_treasury::CommunityFiles;

use crate::{feeds, membership};

pub struct SettlementFiles {
    path: PathBuf,
    keys: KeyFolder,
    books: Books,
}

impl SettlementFiles {
    /// Fails at once if the file cannot be read, or is another community's.
    pub fn new(path: PathBuf, keys: KeyFolder, books: Books) -> Result<Self> {
        let files = Self { path, keys, books };
        files.community()?;
        Ok(files)
    }

    fn check_named_homes(&self, community: &Community) -> Result<()> {
        let (directory, parties) = (self.keys.directory()?, self.books.parties()?);
        let recorded = parties.members().all().map(|it| &it.household);
        Ok(community.check_named_homes(directory.households.keys().chain(recorded))?)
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

impl CommunityFiles for SettlementFiles {
    fn day_at(&self, instant: Timestamp) -> Result<Day> {
        let community = self.community()?;
        let date = Day::zone_named(community.time_zone())?
            .to_datetime(instant)
            .date();
        Ok(community.day(date)?)
    }

    fn terms(&self, dates: &[Date]) -> Result<Vec<DayTerms>> {
        let (community, directory) = (self.community()?, self.keys.directory()?);
        self.check_named_homes(&community)?;
        let described = community.own_members()?;
        let is_anyone_recorded = self.books.parties()?.members().all().next().is_some();
        ensure!(
            is_anyone_recorded || !directory.households.is_empty(),
            "the community has no members yet: add them on the Members page, or with `invite --new`"
        );
        let describe = |date: &Date| {
            // The file's own dates and meters count, as they do for `settle`.
            let (mut members, present) =
                (directory.enrolled(), membership::among(&described, *date));
            for id in described.iter().map(|it| &it.id) {
                match (present.get(id), members.get_mut(id)) {
                    (None, _) => drop(members.remove(id)),
                    (Some(meters), Some(listing)) if listing.meters.is_empty() => {
                        listing.meters.clone_from(meters)
                    }
                    _ => {}
                }
            }
            let terms = community.terms(*date)?;
            Ok(DayTerms { terms, members })
        };
        dates.iter().map(describe).collect()
    }

    fn tariffs(&self, dates: &[Date]) -> Result<(Vec<Tariff>, Vec<String>)> {
        let community = self.community()?;
        self.check_named_homes(&community)?;
        let tariffs = dates.iter().map(|date| Ok(community.terms(*date)?.tariff));
        Ok((
            tariffs.collect::<Result<_>>()?,
            feeds::fallback_notes(&community, dates)?,
        ))
    }

    fn invoicing(&self) -> Result<InvoicingSettings> {
        Ok(self.community()?.invoicing()?)
    }
}
