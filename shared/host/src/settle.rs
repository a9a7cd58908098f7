//! Bills days in a data folder from meter files.

use std::path::Path;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_books::{DayTerms, MeterUpload, UploadDates, UploadReport};
use wattcommons_community::Community;
use wattcommons_feedback::Progress;
use wattcommons_keys::KeyFolder;
use wattcommons_protocol::Role;

use crate::{DataFolder, StoreKind, membership};

impl DataFolder {
    /// Records readings for these dates, and issues their bills. With a community file, a day that had
    /// no market is billed on that file's tariff, among its homes.
    pub fn settle(
        &self,
        files: &MeterUpload,
        dates: Vec<Date>,
        keys: &KeyFolder,
        community: Option<&Path>,
        progress: &Progress,
    ) -> Result<UploadReport> {
        let Some(file) = community else {
            let (books, dates) = (self.books()?, UploadDates::These(dates));
            let author = keys.directory()?.author(keys.service(Role::Settlement)?);
            return books.take(files, dates, &author, Timestamp::now());
        };
        let community = Community::load(file)?;
        let describe = |date| Ok((community.terms(date)?, membership::on(&community, date)?));
        let days = dates
            .iter()
            .copied()
            .map(describe)
            .collect::<Result<Vec<_>>>()?;
        // The meter files are parsed before the store is created, so that an unreadable file leaves
        // no data folder behind.
        files
            .sources
            .iter()
            .try_for_each(|source| source.report(&days[0].0.day).map(drop))?;
        self.open(StoreKind::Settlement)?;
        let books = self.books_to_read(progress)?;
        let homes = days.iter().map(|(terms, homes)| (terms.day.date(), homes));
        let secrets = membership::secrets(&community, homes, &books, keys, progress)?;
        let listed = |(terms, homes)| {
            Ok(DayTerms {
                terms,
                members: secrets.listings(homes)?,
            })
        };
        let dates =
            UploadDates::Described(dates, days.into_iter().map(listed).collect::<Result<_>>()?);
        books.take(files, dates, &secrets.author(), Timestamp::now())
    }
}
