//! Takes meter files: records what is new in them, and the bills that follow.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, anyhow};
use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_feedback::Refused;
use wattcommons_market::{misaligned_neighbour, span};
use wattcommons_model::{HouseholdId, MeterChannel, RuleSet, Terms};
use wattcommons_protocol::{
    Author, MeterReadings, PartyListing, SettlementEvent, UploadedReadings,
};

use super::PendingRecords;
use crate::day::UploadedMeters;
use crate::files::UploadedDay;
use crate::members::ListingDate;
use crate::{Books, ClosedDay, DayReport, FileReport, HomeMeters, Members, MeterUpload};

const METERS_IN_A_RECORD: usize = 50;
const UNKNOWN_METERS_NAMED: usize = 5;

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
}

/// One day's new readings in an upload, and whether the upload names any member's meter on that
/// day.
struct NewDayReadings {
    news: UploadedMeters,
    has_a_member: bool,
}

impl Books {
    /// Records the new readings in the files, and issues the bills that follow from them. It writes
    /// all days or none.
    pub fn take(
        &self,
        files: &MeterUpload,
        dates: UploadDates,
        author: &Author,
        now: Timestamp,
    ) -> Result<UploadReport> {
        let (mut draft, mut taken) = (
            PendingRecords::begin(self, author, now)?,
            UploadReport::default(),
        );
        let dates = match dates {
            UploadDates::These(dates) => dates,
            UploadDates::Covered => self.covered(files)?,
            UploadDates::Described(dates, days) => {
                draft.record_terms(days, &mut taken.notes)?;
                dates
            }
        };
        let (upload, mut has_a_member) = (draft.head.number + 1, false);
        for date in dates {
            let billable = |draft: &PendingRecords<'_>| {
                draft.day(date)?.map_err(|breach| {
                    anyhow!("{date} cannot be billed, because {breach}. Run `wattcommons audit`")
                })
            };
            let mut day = billable(&draft)?;
            if taken.days.is_empty() {
                for source in &files.sources {
                    taken.files.extend(source.report(&day.plan.terms.day)?);
                }
            }
            note_unused_shares(&day, &mut taken.notes);
            let offered = files.on(&day, draft.register.members(), &mut taken.notes)?;
            let sifted = find_new_readings(
                &day,
                draft.register.members(),
                files,
                &offered,
                &mut taken.notes,
            )?;
            has_a_member |= sifted.has_a_member;
            let mut meters = Vec::new();
            for (meter, channels) in &sifted.news {
                let sources = || offered.sources[meter].iter().copied().collect();
                meters.extend(
                    channels.iter().map(|(channel, slots)| {
                        MeterReadings::new(meter, *channel, slots, sources())
                    }),
                );
            }
            for meters in meters.chunks(METERS_IN_A_RECORD).map(<[_]>::to_vec) {
                let accepted = files.accept;
                draft.add(
                    Some(date),
                    SettlementEvent::Read(UploadedReadings {
                        upload,
                        accepted,
                        meters,
                    }),
                )?;
            }
            if !meters.is_empty() {
                taken.changed += 1;
                day = billable(&draft)?;
            }
            draft.issue(&mut day)?;
            taken.days.push(DayReport::of(&day)?);
        }
        if !has_a_member {
            taken.notes.push(
                "Check the dates, the time zone and the ids with `wattcommons meters`".into(),
            );
            return Err(Refused(taken.notes.join(". ")).into());
        }
        draft.commit()?;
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
    /// Records the terms and members of the days that the books lack.
    fn record_terms(&mut self, days: Vec<DayTerms>, notes: &mut Vec<String>) -> Result<()> {
        let mut next = self.books.next_date()?;
        for DayTerms { terms, members } in days {
            let date = terms.day.date();
            if self.books.market.last_of(Some(date))?.is_some() {
                continue;
            }
            if let Some(recorded) = self.books.terms(date)? {
                notes.extend((recorded != terms).then(|| format!("{date} was first billed on other terms than the file has now, and those stand")));
                self.enrol(&members, ListingDate { date, next })?;
                let recorded = self.register.members().all();
                let gone =
                    recorded.filter(|it| it.covers(date) && !members.contains_key(&it.household));
                notes.extend(gone.map(|it| {
                    format!("{date}: {} is no member by the file, but was billed for this day, and that stands", it.household)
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

/// Picks out each meter's readings that differ from those on record. Readings that cannot be used
/// yet are described in `notes`.
fn find_new_readings(
    day: &ClosedDay,
    members: &Members,
    files: &MeterUpload,
    offered: &UploadedDay,
    notes: &mut Vec<String>,
) -> Result<NewDayReadings, Refused> {
    let (date, calendar, recorded) = (day.date(), &day.plan.terms.day, &day.metering);
    let (mut news, mut stale) = (UploadedMeters::new(), 0);
    for (meter, channels) in &offered.meters {
        for (channel, slots) in channels {
            let found = recorded.news(meter, *channel, slots);
            stale += found.stale;
            news.entry(meter.clone())
                .or_default()
                .extend(found.changes.map(|it| (*channel, it)));
        }
    }
    let mut with_files = recorded.clone();
    let applied = with_files.apply(&offered.meters);
    let is_read = |meter: &str| with_files.meters.contains_key(meter);
    let mut strangers: BTreeSet<&str> = offered.meters.keys().map(String::as_str).collect();
    for home in HomeMeters::all(&day.plan, members, is_read) {
        let (id, names) = (
            home.id,
            Vec::from_iter(home.names().filter(|name| strangers.remove(name))),
        );
        let read = home.parts.iter().filter(|meter| is_read(meter)).count();
        if !names.is_empty() && (1..home.parts.len()).contains(&read) {
            notes.push(format!("{date}: {id} has readings of only {read} of its {} meters. They count once the others come", home.parts.len()));
        }
        if let ([name], ..=1) = (&names[..], home.parts.len())
            && with_files.lacks_import(name)
        {
            let note = format!(
                "{id} has export and no import. It is billed as a producer that uses nothing, unless a file of its import follows"
            );
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
        let sums = home
            .offered(&applied, &with_files)
            .map_err(|(_, conflict)| {
                let sources = names
                    .iter()
                    .flat_map(|name| &offered.sources[*name])
                    .copied()
                    .collect();
                files.conflict(
                    &sources,
                    id.as_str(),
                    calendar,
                    conflict.slot,
                    conflict.values,
                )
            })?;
        let Some(sums) = sums else { continue };
        let for_home = day.readings.news(id, &sums);
        let changes_home = |slot: usize| {
            for_home
                .changes
                .as_ref()
                .is_some_and(|it| it[slot].is_some())
                || home.is_completed(&applied, slot)
        };
        // Readings of format 1 name no meter, so only the home's own history shows what is old.
        let is_by_home = recorded.by_home.contains(id);
        stale += if is_by_home { for_home.stale } else { 0 };
        for name in names {
            let channels = offered.meters[name].iter();
            for (channel, given) in channels.filter(|(it, _)| **it != MeterChannel::Allocation) {
                let of_meter = news.entry(name.to_owned()).or_default();
                let slots = of_meter
                    .entry(*channel)
                    .or_insert_with(|| vec![None; calendar.slots()]);
                for (slot, reading) in slots.iter_mut().enumerate() {
                    if files.accept && changes_home(slot) {
                        *reading = given[slot];
                    } else if is_by_home && sums[slot].is_some() && !changes_home(slot) {
                        *reading = None;
                    }
                }
            }
        }
    }
    for channels in news.values_mut() {
        channels.retain(|_, slots| slots.iter().any(Option::is_some));
    }
    let has_a_member = strangers.len() < offered.meters.len();
    if !strangers.is_empty() {
        let names: Vec<_> = strangers
            .iter()
            .take(UNKNOWN_METERS_NAMED)
            .map(|meter| format!("{meter:?}"))
            .collect();
        let more = match strangers.len() - names.len() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        notes.push(format!("{date}: no member has the meter {}{more}. Write the home's id in its place, or list it for that home with `meters` or `members add --meter`. A list counts for earlier days too, once settlement has recorded it, which it does before the next new day. If the home is listed, check its `joins` and `leaves`", names.join(", ")));
    }
    if !has_a_member {
        notes.push(format!(
            "{date}: the files hold no member's readings for this day"
        ));
    }
    if stale > 0 {
        notes.push(format!("{date}: later or better readings stand in place of {stale} of these, which were ignored. To go back to them, use --accept"));
    }
    Ok(NewDayReadings { news, has_a_member })
}
