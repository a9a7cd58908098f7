//! Sets the journal's readings beside the meter company's own files.

use std::collections::BTreeMap;
use std::rc::Rc;

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_billing::audit::{Finding, Level};
use wattcommons_formats::Mapping;
use wattcommons_market::Roster;
use wattcommons_model::Day;

use super::proof;
use crate::{DayBook, MeterSource, Readings};

/// Unread, because only the journal knows their time zone.
#[derive(Default)]
pub struct MeterFiles {
    /// Each with its name.
    pub files: Vec<(String, Vec<u8>)>,
    pub mapping: Mapping,
}

pub struct Comparison<'a> {
    given: &'a MeterFiles,
    readings: Option<Readings>,
    /// Whose meter was whose on each day. Days between changes share one.
    rosters: BTreeMap<Date, Rc<Roster>>,
}

impl<'a> Comparison<'a> {
    pub fn new(given: &'a MeterFiles) -> Self {
        Self {
            given,
            readings: None,
            rosters: BTreeMap::new(),
        }
    }

    pub fn note_members(&mut self, date: Date, roster: Option<&Roster>) {
        if let Some(roster) = roster.filter(|_| !self.given.files.is_empty()) {
            let last = self.rosters.values().next_back();
            let same = last.filter(|last| last.members == roster.members).cloned();
            self.rosters
                .insert(date, same.unwrap_or_else(|| Rc::new(roster.clone())));
        }
    }

    /// How many of the day's readings agree with the files, and a finding if any do not.
    pub fn compare(
        &mut self,
        book: &DayBook,
        latest: Option<&Roster>,
    ) -> Result<(usize, Option<Finding>)> {
        let (Some(roster), day) = (self.rosters.get(&book.date()), &book.plan.terms.day) else {
            return Ok((0, None));
        };
        let readings = match &mut self.readings {
            Some(readings) => readings,
            unread => unread.insert(self.given.read(day)?),
        };
        let (mut matched, mut differing, mut first) = (0, 0, None);
        for (id, offered) in
            readings.offered(day, roster, latest.unwrap_or(roster), &mut Vec::new())?
        {
            let recorded = book.readings.of(&id).unwrap_or_default();
            for (slot, given) in offered.slots.into_iter().enumerate() {
                // A day that is not settled yet has left nothing out.
                let Some(given) = given.filter(|_| !book.readings.is_empty()) else {
                    continue;
                };
                let recorded = recorded.get(slot).copied().flatten().map(|it| it.energy);
                if recorded == Some(given.energy) {
                    matched += 1;
                    continue;
                }
                differing += 1;
                first.get_or_insert_with(|| {
                    let (stamp, given) = (day.stamp(slot), given.energy);
                    let recorded = recorded.map_or_else(|| "nothing".into(), |it| it.to_string());
                    format!("{id} at {stamp}, with {given} kWh in the files and {recorded} in the journal")
                });
            }
        }
        let finding = first.map(|first| {
            let explanation = format!(
                "On {}, the journal lacks or contradicts {differing} of the meter files' readings. The first is {first}. Ask whether settlement got these files, and whether a correction came later.",
                book.date()
            );
            Finding {
                level: Level::Suspicion,
                ..proof("readings-differ", Some(book.date()), explanation)
            }
        });
        Ok((matched, finding))
    }
}

impl MeterFiles {
    fn read(&self, day: &Day) -> Result<Readings> {
        let zone = Day::zone_named(day.time_zone())?;
        let parse = |(name, bytes): &(String, Vec<u8>)| {
            MeterSource::parse(name, bytes, &zone, &self.mapping)
        };
        Ok(Readings {
            sources: self.files.iter().map(parse).collect::<Result<_, _>>()?,
            accept: false,
        })
    }
}
