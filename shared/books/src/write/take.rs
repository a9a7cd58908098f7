//! Takes meter files: records what counts in them, and the bills that follow.

mod doubts;
mod sifting;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_feedback::{Refused, count};
use wattcommons_journal::Write;
use wattcommons_market::{misaligned_neighbour, span};
use wattcommons_model::{HouseholdId, RuleSet, Terms};
use wattcommons_protocol::{
    Action, MeterReadings, PartyListing, SettlementEvent, UploadedReadings,
};

use super::{ChangeReport, Instruction, Mode, PendingRecords, Surface};
use crate::members::ListingDate;
use crate::{Books, ClosedDay, DayReport, FileReport, MeterUpload};
use doubts::UploadDoubts;
use sifting::Sifter;

const METERS_IN_A_RECORD: usize = 50;
const FILES_NAMED: usize = 10;

/// The days for which an upload's readings are recorded.
pub enum UploadDates {
    /// Exactly these days, each of which must be closed.
    These(Vec<Date>),
    /// Every closed day on which the files have readings.
    Covered,
    /// Exactly these days. One that the books lack is billed on its terms here, with no market.
    Described(Vec<Date>, Vec<DayTerms>),
}

pub struct DayTerms {
    pub terms: Terms,
    pub members: BTreeMap<HouseholdId, PartyListing>,
}

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct UploadReport {
    pub days: Vec<DayReport>,
    /// How many days got new readings.
    pub changed: usize,
    /// Sentences that tell a person which readings were left out or ignored.
    pub notes: Vec<String>,
    /// What was understood of each file.
    #[serde(default)]
    pub files: Vec<FileReport>,
    /// What the upload does to each bill, and what is implausible in it.
    #[serde(default)]
    pub change: ChangeReport,
    /// The members that count as zero on a day on which a meter belongs to nobody.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub unmatched: BTreeSet<HouseholdId>,
}

impl Books {
    /// Records the readings in the files, and issues the bills that follow from them. It writes all days
    /// or none.
    pub fn take(
        &self,
        files: &MeterUpload,
        dates: UploadDates,
        instruction: &Instruction<'_>,
    ) -> Result<UploadReport> {
        let action = Action::Uploaded {
            accepted: files.accept,
        };
        let taken = self.take_as(files, dates, (action, None), instruction)?;
        // A file's name may hold a person's, so it is kept beside the journal.
        let names: Vec<&str> = files
            .sources
            .iter()
            .take(FILES_NAMED)
            .map(|it| it.name.as_str())
            .collect();
        let names = taken.change.id.map(|id| Write::json(files_key(id), &names));
        self.own.store().commit(names.into_iter().collect())?;
        Ok(taken)
    }

    /// Returns the names of an upload's first files.
    pub fn files_of(&self, change: u64) -> Result<Vec<String>> {
        Ok(self
            .own
            .store()
            .get(&files_key(change))?
            .unwrap_or_default())
    }

    pub(super) fn take_as(
        &self,
        files: &MeterUpload,
        dates: UploadDates,
        (action, summary): (Action, Option<String>),
        instruction: &Instruction<'_>,
    ) -> Result<UploadReport> {
        let (mut draft, mut taken) = (self.draft(instruction)?, UploadReport::default());
        let dates = match dates {
            UploadDates::These(dates) => dates,
            UploadDates::Covered => self.covered(files)?,
            UploadDates::Described(dates, days) => {
                draft.record_terms(days, instruction.surface, &mut taken.notes)?;
                dates
            }
        };
        let (mut sifter, mut doubts) = (
            Sifter::new(files, instruction),
            UploadDoubts::new(instruction),
        );
        let mut repeated = Vec::new();
        for date in dates {
            let mut day = draft.billable(date)?;
            if taken.days.is_empty() {
                for source in &files.sources {
                    taken.files.extend(source.report(&day.plan.terms.day)?);
                }
            }
            note_unused_shares(&day, &mut taken.notes);
            let sifted = sifter.sift(&day, draft.register.members(), &mut taken.notes)?;
            let mut before = None;
            if sifted.is_news {
                draft.record_readings(date, &sifted.meters, files.accept)?;
                taken.changed += 1;
                before = Some(std::mem::replace(&mut day, draft.billable(date)?));
            } else {
                repeated.push((date, sifted.meters));
            }
            draft.issue(&mut day)?;
            let report = DayReport::of(&day)?;
            doubts.see(before.as_ref(), &day, &report);
            if sifted.has_strangers && day.market.is_none() {
                taken.unmatched.extend(doubts::unread(&day).cloned());
            }
            taken.days.push(report);
        }
        sifter.conclude(&mut taken.notes)?;
        // A manager's upload is recorded whole, so that it stands if an earlier one is withdrawn.
        for (date, meters) in repeated.iter().filter(|_| taken.changed > 0) {
            draft.record_readings(*date, meters, files.accept)?;
        }
        let summary = summary
            .unwrap_or_else(|| format!("Take new readings for {}", count(taken.changed, "day")));
        taken.change = draft.report(summary, doubts.sentences(), &(), instruction)?;
        if taken.changed > 0 || !taken.change.days.is_empty() {
            taken.change = draft.conclude(action, taken.change, instruction)?;
        } else if instruction.mode != Mode::Preview {
            draft.commit()?;
        }
        Ok(taken)
    }

    fn covered(&self, files: &MeterUpload) -> Result<Vec<Date>> {
        let mut dates = BTreeSet::new();
        for source in &files.sources {
            dates.extend(self.covered_by(source)?);
        }
        if dates.is_empty() {
            return Err(
                Refused("the readings are for no day that has been negotiated".into()).into(),
            );
        }
        Ok(dates.into_iter().collect())
    }
}

impl PendingRecords<'_> {
    fn record_readings(
        &mut self,
        date: Date,
        meters: &[MeterReadings],
        accepted: bool,
    ) -> Result<()> {
        for meters in meters.chunks(METERS_IN_A_RECORD).map(<[_]>::to_vec) {
            let upload = self.first;
            self.add(
                Some(date),
                SettlementEvent::Read(UploadedReadings {
                    upload,
                    accepted,
                    meters,
                }),
            )?;
        }
        Ok(())
    }

    /// Records the terms and members of the days that the books lack.
    fn record_terms(
        &mut self,
        days: Vec<DayTerms>,
        surface: Surface,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let mut next = self.books.next_date()?;
        for DayTerms { terms, members } in days {
            let date = terms.day.date();
            if self.books.market.last_of(Some(date))?.is_some() {
                continue;
            }
            if let Some(recorded) = self.books.terms(date)? {
                if recorded != terms && self.billable(date)?.plan.terms != terms {
                    notes.push(format!("{date} was billed on other terms than the file has now, and those stand until you reprice it"));
                }
                self.enrol(&members, ListingDate { date, next })?;
                let recorded = self.register.members().all();
                let gone = recorded.filter(|it| {
                    it.covers(date) && !it.unlisted && !members.contains_key(&it.household)
                });
                notes.extend(gone.map(|it| {
                    format!("{date}: {} is no member by the file, but was billed for this day. That stands until you record the move {}", it.household, surface.pick("with `members move`", "on the Members page"))
                }));
                continue;
            }
            let span_of = |date| Some(span(&self.books.terms(date).ok()??.day));
            if let Some(other) = misaligned_neighbour(&terms.day, span_of) {
                let problem = format!(
                    "`time_zone` gives {date} another midnight than the journal has for {other}, so some hours would be billed twice or not at all: put the zone back"
                );
                return Err(Refused(problem).into());
            }
            self.enrol(&members, ListingDate { date, next })?;
            next = next.max(date.saturating_add(1.day()));
            let (terms, rule_set) = (Box::new(terms), RuleSet::NEWEST);
            self.add(Some(date), SettlementEvent::Priced { terms, rule_set })?;
        }
        Ok(())
    }
}

fn files_key(change: u64) -> String {
    format!("upload/{change}")
}

/// Says so, once for each home, if a key gives a share to a home that is no member on the day.
fn note_unused_shares(day: &ClosedDay, notes: &mut Vec<String>) {
    let listed = day
        .plan
        .terms
        .sharing()
        .into_iter()
        .flat_map(|it| &it.rules.members.homes);
    for (id, _) in listed.filter(|(id, it)| it.share > 0 && !day.plan.households.contains_key(*id))
    {
        let start = format!("{id} has a share that goes unused");
        if !notes.iter().any(|note| note.starts_with(&start)) {
            notes.push(format!("{start}, because it is no member on {}. To pass the share on, change `shares` before you bill such days", day.date()));
        }
    }
}
