//! Appends to settlement's journal. Each change is written whole or not at all, with the bills that follow from it.

mod admit;
mod amend;
mod change_report;
mod enrol;
mod instruction;
mod review;
mod take;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, MutexGuard, PoisonError};

use anyhow::{Result, anyhow, bail, ensure};
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_feedback::Refused;
use wattcommons_market::Breach;
use wattcommons_protocol::{
    Action, Author, Event, Head, RecordedChange, SettlementEvent, SettlementRecord,
};

use crate::{Books, ClosedDay, Parties, Register};
use change_report::DayChange;
pub use change_report::{BillEffect, ChangeReport, DayEffect};
pub use instruction::{Instruction, Mode, Surface};
pub use review::HeldDecision;
pub use take::{DayTerms, UploadDates, UploadReport};

/// Settlement's records that are signed and not yet stored. A draft holds the books' write lock, so
/// only one is open at a time.
pub struct PendingRecords<'a> {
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
    /// The number of the first record that is not one of those that any draft starts with.
    first: u64,
    /// The bills before and after, of each day that the draft bills anew.
    billed: BTreeMap<Date, DayChange>,
    _turn: MutexGuard<'a, ()>,
}

impl Books {
    /// Begins a change. No other can be written until it is concluded or dropped.
    pub fn draft<'a>(&'a self, instruction: &Instruction<'a>) -> Result<PendingRecords<'a>> {
        instruction.check()?;
        PendingRecords::begin(self, instruction.author, instruction.now)
    }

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
            first: 0,
            billed: BTreeMap::new(),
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
        draft.first = draft.head.number + 1;
        Ok(draft)
    }

    fn add(&mut self, date: Option<Date>, event: SettlementEvent) -> Result<()> {
        let record = self.head.extend(self.now, date, event, &self.author.signer);
        if date.is_none() && !record.event.is_in_ledger() {
            let applied = self.register.apply(record.number, &record.event);
            applied.map_err(|problem| anyhow!("settlement record {} {problem}", record.number))?;
        }
        self.records.push(record);
        Ok(())
    }

    pub fn add_to_ledger(&mut self, event: SettlementEvent) -> Result<()> {
        ensure!(event.is_in_ledger(), "that event is not the ledger's");
        self.add(None, event)
    }

    /// Stores the records as one change, unless the instruction asks only for a preview.
    pub fn conclude(
        mut self,
        action: Action,
        mut report: ChangeReport,
        instruction: &Instruction<'_>,
    ) -> Result<ChangeReport> {
        report.is_effective = true;
        if instruction.mode == Mode::Preview {
            return Ok(report);
        }
        let own = self.records.iter().filter(|it| it.number >= self.first);
        let days: BTreeSet<Date> = own.filter_map(|it| it.date).collect();
        report.id = Some(self.first);
        self.add_to_ledger(SettlementEvent::Changed(RecordedChange {
            first: self.first,
            by: instruction.by.trim().to_owned(),
            reason: instruction.reason.trim().to_owned(),
            days: days.into_iter().collect(),
            action,
        }))?;
        self.commit()?;
        Ok(report)
    }

    /// Like [`Self::day`], but a day whose market broke a rule is an error.
    fn billable(&self, date: Date) -> Result<ClosedDay> {
        self.day(date)?.map_err(|breach| {
            anyhow!("{date} cannot be billed, because {breach}. The audit says more")
        })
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
            bail!("{date} cannot be billed, because {fault}. The audit says more");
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
        if day.plan.households.is_empty() {
            return Err(Refused(format!("{date} would be left with no member at all")).into());
        }
        let change = self
            .billed
            .entry(date)
            .or_insert_with(|| DayChange::starting_at(day));
        change.end_at(&issue);
        day.issued = Some(issue.clone());
        self.add(Some(date), SettlementEvent::Settled(issue))?;
        Ok(true)
    }

    /// Stores the records with no word of who asked for them.
    pub fn commit(self) -> Result<()> {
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
