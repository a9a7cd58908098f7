//! Appends to settlement's journal. Each change is written whole or not at all, with the bills that follow from it.

mod enrol;
mod take;

use std::sync::{Arc, MutexGuard, PoisonError};

use anyhow::{Result, anyhow, bail, ensure};
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_feedback::Refused;
use wattcommons_market::Breach;
use wattcommons_protocol::{Author, Head, SettlementEvent, SettlementRecord};

use crate::{Books, ClosedDay, Parties, Register};
pub use take::{DayTerms, UploadDates, UploadReport};

/// Settlement's records that are signed and not yet stored. A draft holds the books' write lock, so
/// only one is open at a time.
struct PendingRecords<'a> {
    books: &'a Books,
    author: &'a Author,
    now: Timestamp,
    parties: Arc<Parties>,
    /// The register with the draft's own records applied.
    register: Register,
    head: Head,
    records: Vec<SettlementRecord>,
    /// The number of records that are only worth storing along with others. A draft with no other
    /// records stores nothing.
    optional: usize,
    _turn: MutexGuard<'a, ()>,
}

impl Books {
    /// Issues the day's bills anew if a trade has made deals since the last issue, and returns the
    /// new revision.
    pub fn correct(&self, date: Date, author: &Author, now: Timestamp) -> Result<Option<u32>> {
        if self.own.last_of(Some(date))?.is_none() {
            return Ok(None);
        }
        let mut draft = PendingRecords::begin(self, author, now)?;
        let Some(mut day) = draft.day(date)?.ok().filter(ClosedDay::awaits_correction) else {
            return Ok(None);
        };
        let is_new = draft.issue(&mut day)?;
        draft.commit()?;
        Ok(is_new.then(|| day.revision()))
    }

    /// Records a restore of settlement's store, and countersigns the restores of the operator's
    /// store, where that is not done yet.
    pub fn attest(&self, author: &Author, now: Timestamp) -> Result<()> {
        let parties = self.parties()?;
        let mut restores = parties.restores.iter().map(Head::of);
        let is_due = restores.any(|it| !parties.register.has_countersigned(it));
        if is_due || self.own.unrecorded_restore()?.is_some() {
            PendingRecords::begin(self, author, now)?.commit()?;
        }
        Ok(())
    }
}

impl<'a> PendingRecords<'a> {
    /// Opens a draft that starts with whatever the journal has yet to record: a new signing key,
    /// restores, and members adopted from the market journal.
    fn begin(books: &'a Books, author: &'a Author, now: Timestamp) -> Result<Self> {
        let turn = books.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let parties = books.parties()?;
        let mut draft = Self {
            books,
            author,
            now,
            register: parties.register.clone(),
            parties: parties.clone(),
            head: books.own.head()?,
            records: Vec::new(),
            optional: 0,
            _turn: turn,
        };
        let key = author.signer.public();
        if draft.register.signs_with() != Some(key) {
            let signing = SettlementEvent::Signing {
                community: author.community.clone(),
                key: key.clone(),
                endorsements: author.endorsements.clone(),
            };
            draft.add(None, signing)?;
        }
        let before = draft.records.len();
        if let Some(restore) = books.own.unrecorded_restore()? {
            draft.add(None, SettlementEvent::Restored { from: restore.from })?;
        }
        for restore in parties.restores.iter().map(Head::of) {
            if !draft.register.has_countersigned(restore) {
                draft.add(None, SettlementEvent::Countersigned { restore })?;
            }
        }
        let attestations = draft.records.len() - before;
        draft.record_members(parties.unrecorded.clone())?;
        draft.optional = draft.records.len() - attestations;
        Ok(draft)
    }

    fn add(&mut self, date: Option<Date>, event: SettlementEvent) -> Result<()> {
        let record = self.head.extend(self.now, date, event, &self.author.signer);
        if date.is_none() {
            let applied = self.register.apply(record.number, &record.event);
            applied.map_err(|problem| anyhow!("settlement record {} {problem}", record.number))?;
        }
        self.records.push(record);
        Ok(())
    }

    /// The day as it will be once the draft is stored.
    fn day(&self, date: Date) -> Result<Result<ClosedDay, Breach>> {
        let mut records = self.books.own_records(date, &self.parties)?;
        records.extend(
            self.records
                .iter()
                .filter(|it| it.date == Some(date))
                .cloned(),
        );
        let day = self.books.assemble(date, &records, &self.register)?;
        if let Some(fault) = day.iter().flat_map(|day| &day.faults).next() {
            bail!("{date} cannot be billed, because {fault}. Run `wattcommons audit`");
        }
        Ok(day)
    }

    /// Adds the next issue of the day's bills if one is due, and returns whether it did.
    fn issue(&mut self, day: &mut ClosedDay) -> Result<bool> {
        let date = day.date();
        let due = day
            .due()
            .map_err(|cause| Refused(format!("{date}: {cause}")))?;
        let Some(issue) = due else { return Ok(false) };
        day.issued = Some(issue.clone());
        self.add(Some(date), SettlementEvent::Settled(issue))?;
        Ok(true)
    }

    fn commit(self) -> Result<()> {
        if self.records.len() == self.optional {
            return Ok(());
        }
        let (key, roster) = (self.author.signer.public(), self.parties.roster.as_ref());
        let is_named = match roster {
            Some(roster) => roster.settlement.key == *key,
            None => self
                .parties
                .register
                .signer_of(&self.records[0], None)
                .is_some(),
        };
        ensure!(
            is_named,
            "the journal does not name {key} as settlement's key: use the community's own keys folder, or wait for the operator to record a new key"
        );
        Ok(self.books.own.append(&self.records)?)
    }
}
