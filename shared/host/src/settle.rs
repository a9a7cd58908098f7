//! Bills days in a data folder from meter files.

use std::path::Path;
use std::{fs, io};

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_books::{DayTerms, Instruction, MeterUpload, Mode, UploadDates, UploadReport};
use wattcommons_community::Community;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_keys::KeyFolder;
use wattcommons_model::Day;
use wattcommons_protocol::{Author, Role};

use crate::{DataFolder, StoreKind, feeds, membership};

#[derive(Clone, Copy)]
pub struct SettleRequest<'a> {
    pub keys: &'a KeyFolder,
    pub community: Option<&'a Path>,
    pub by: &'a str,
    pub reason: &'a str,
    pub mode: Mode,
    pub progress: &'a Progress,
}

/// The days to bill.
pub enum SettledDays {
    Exactly(Vec<Date>),
    /// A month's days. A day's terms are fixed once it is billed from a community file, so those before
    /// the files' first reading and after their last are left as they are.
    Month(Vec<Date>),
}

impl<'a> SettleRequest<'a> {
    fn instruction(&self, author: &'a Author) -> Instruction<'a> {
        Instruction {
            reason: self.reason,
            mode: self.mode,
            ..Instruction::of(self.by, author, Timestamp::now())
        }
    }
}

impl SettledDays {
    /// Returns the dates to bill, and a note if some of a month's are left out.
    fn within(
        self,
        files: &MeterUpload,
        day: impl Fn(Date) -> Result<Day>,
    ) -> Result<(Vec<Date>, Option<String>)> {
        match self {
            Self::Exactly(dates) => Ok((dates, None)),
            Self::Month(month) => files.within(&month, day),
        }
    }
}

impl DataFolder {
    /// Records readings for these dates, and issues their bills. With a community file, a day that had
    /// no market is billed on that file's tariff, among its homes.
    pub fn settle(
        &self,
        files: &MeterUpload,
        asked: SettledDays,
        request: &SettleRequest<'_>,
    ) -> Result<UploadReport> {
        let SettleRequest {
            keys,
            community,
            progress,
            ..
        } = *request;
        let Some(file) = community else {
            let books = self.books()?;
            let closed = books.closed_dates()?;
            let known = closed
                .last()
                .map(|date| books.terms(*date))
                .transpose()?
                .flatten();
            let (dates, left_out) = asked.within(files, |date| match &known {
                Some(it) => Ok(Day::new(date, it.day.time_zone(), it.day.slot_minutes())?),
                None => Err(bad_input(
                    "no day has been negotiated or billed yet: add --community",
                )),
            })?;
            let author = keys.directory()?.author(keys.service(Role::Settlement)?);
            let mut taken = books.take(
                files,
                UploadDates::These(dates),
                &request.instruction(&author),
            )?;
            taken.notes.extend(left_out);
            return Ok(taken);
        };
        let community = Community::load(file)?;
        let (dates, left_out) = asked.within(files, |date| Ok(community.day(date)?))?;
        let describe = |date| Ok((community.terms(date)?, membership::on(&community, date)?));
        let days = dates
            .iter()
            .copied()
            .map(describe)
            .collect::<Result<Vec<_>>>()?;
        let fallbacks = feeds::fallback_notes(&community, &dates)?;
        // The meter files are parsed before the store is created, so that an unreadable file leaves
        // no data folder behind.
        files
            .sources
            .iter()
            .try_for_each(|source| source.report(&days[0].0.day).map(drop))?;
        // A preview makes any new keys, and a first store, in a folder that is thrown away.
        let scratch = (request.mode == Mode::Preview)
            .then(tempfile::tempdir)
            .transpose()?;
        let trial = scratch.as_ref().map(|it| DataFolder::new(it.path()));
        let copy = trial
            .as_ref()
            .map(|it| copy_folder(keys.path(), &it.keys()).map(|()| KeyFolder::new(&it.keys())));
        let copy = copy.transpose()?;
        let is_new = self.existing(StoreKind::Settlement)?.is_none();
        let (folder, keys) = (
            trial.as_ref().filter(|_| is_new).unwrap_or(self),
            copy.as_ref().unwrap_or(keys),
        );
        folder.open(StoreKind::Settlement)?;
        let books = folder.books_to_read(progress)?;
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
        let mut taken = books.take(files, dates, &request.instruction(&secrets.author()))?;
        taken.notes.extend(left_out);
        taken.notes.extend(fallbacks);
        Ok(taken)
    }
}

/// Copies a folder with its permissions, if it exists.
fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return if from.exists() {
            fs::copy(from, to).map(drop)
        } else {
            Ok(())
        };
    }
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        copy_folder(&from.join(&name), &to.join(&name))
    })
}
