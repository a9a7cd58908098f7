//! Decides which of an upload's readings count, and says what was left out.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use wattcommons_billing::{ReadingNovelty, SlotReadings, plausible_limit};
use wattcommons_feedback::{Refused, listed};
use wattcommons_model::{Gross, MeterChannel, Reading};
use wattcommons_protocol::MeterReadings;

use crate::files::UploadedDay;
use crate::write::Instruction;
use crate::{ClosedDay, HomeMeters, Members, MeterUpload, UploadOrigin};

const UNKNOWN_METERS_NAMED: usize = 5;

pub struct Sifter<'a> {
    files: &'a MeterUpload,
    instruction: &'a Instruction<'a>,
    has_a_member: bool,
    /// The days with readings of slots that are not over.
    future: Vec<Date>,
    /// The days of each group of meters that belong to nobody.
    strangers: BTreeMap<Vec<String>, Vec<Date>>,
}

/// The readings of one day to record.
pub struct SiftedDay {
    pub meters: Vec<MeterReadings>,
    /// Whether any of them differs from what stands.
    pub is_news: bool,
    pub has_strangers: bool,
}

/// What an upload's readings of one slot would do to their home.
#[derive(Clone, Copy, PartialEq)]
enum HomeEffect {
    Changes,
    Keeps,
    /// They are refused for the home as a whole.
    Yields,
}

/// The effect of a meter's readings on its home in each slot, and whether that home has readings of format 1.
type MeterEffects = (Vec<Option<HomeEffect>>, bool);

enum Verdict {
    New,
    /// The reading says what stands.
    Repeat,
    /// A later or better reading stands.
    Stale,
    Needless,
}

impl<'a> Sifter<'a> {
    pub fn new(files: &'a MeterUpload, instruction: &'a Instruction<'a>) -> Self {
        Self {
            files,
            instruction,
            has_a_member: false,
            future: Vec::new(),
            strangers: BTreeMap::new(),
        }
    }

    pub fn sift(
        &mut self,
        day: &ClosedDay,
        members: &Members,
        notes: &mut Vec<String>,
    ) -> Result<SiftedDay, Refused> {
        let (date, mut offered) = (day.date(), self.files.on(day, members, notes)?);
        self.leave_out_future(day, &mut offered);
        let effects = self.home_effects(day, members, &offered, notes)?;
        let strangers = offered
            .meters
            .keys()
            .filter(|it| !effects.contains_key(*it));
        let strangers: Vec<String> = strangers.cloned().collect();
        let (mut meters, mut is_news, mut stale) = (Vec::new(), false, 0);
        for (meter, channels) in &offered.meters {
            for (channel, slots) in channels {
                let standing = day.metering.standing(meter, *channel);
                let withdrawn: Vec<_> = day
                    .withdrawn_readings()
                    .filter_map(|it| it.get(meter)?.get(channel))
                    .collect();
                let of_home = effects
                    .get(meter)
                    .filter(|_| *channel != MeterChannel::Allocation);
                let keep = |(slot, reading): (usize, &Option<Reading<Gross>>)| {
                    let was_withdrawn = withdrawn
                        .iter()
                        .any(|it| it[slot].map(|it| it.energy) == reading.map(|it| it.energy));
                    let home = of_home
                        .and_then(|(effects, is_by_home)| Some((effects[slot]?, *is_by_home)));
                    let verdict = self.judge(&standing, (slot, (*reading)?), home, was_withdrawn);
                    is_news |= matches!(verdict, Verdict::New);
                    stale += usize::from(matches!(verdict, Verdict::Stale));
                    reading.filter(|_| matches!(verdict, Verdict::New | Verdict::Repeat))
                };
                let kept: Vec<_> = slots.iter().enumerate().map(keep).collect();
                if kept.iter().any(Option::is_some) {
                    let sources = offered.sources[meter].iter().copied().collect();
                    meters.push(MeterReadings::new(meter, *channel, &kept, sources));
                }
            }
        }
        self.has_a_member |= !effects.is_empty();
        if effects.is_empty() && self.future.last() != Some(&date) {
            notes.push(format!(
                "{date}: the files hold no member's readings for this day"
            ));
        }
        if stale > 0 {
            let how = self
                .instruction
                .surface
                .pick("use --accept", "vouch for the upload");
            notes.push(format!("{date}: later or better readings stand in place of {stale} of these, which were ignored. To go back to them, {how}"));
        }
        let has_strangers = !strangers.is_empty();
        if has_strangers {
            self.strangers.entry(strangers).or_default().push(date);
        }
        Ok(SiftedDay {
            meters,
            is_news,
            has_strangers,
        })
    }

    /// Adds the notes that span several days, and refuses an upload with no member's readings.
    pub fn conclude(self, notes: &mut Vec<String>) -> Result<(), Refused> {
        let surface = self.instruction.surface;
        for (meters, dates) in &self.strangers {
            let names: Vec<_> = meters
                .iter()
                .take(UNKNOWN_METERS_NAMED)
                .map(|it| format!("{it:?}"))
                .collect();
            let more = match meters.len() - names.len() {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            let advice = surface.pick(
                "If it replaced a home's meter, record that with `members swap-meter`. Otherwise write the home's id in its place, or list it for that home with `meters` or `members add --meter`. A list counts for earlier days too, once settlement has recorded it, which it does before the next new day. If the home is listed, check its `joins` and `leaves`",
                "If it replaced a home's meter, record the swap on the Members page. If the file holds one home's readings, give that home as the option “Meter id”",
            );
            notes.push(format!(
                "{}: no member has the meter {}{more}. {advice}",
                listed(dates),
                names.join(", ")
            ));
        }
        if !self.future.is_empty() {
            notes.push(format!("{}: readings for a time that has not come yet were left out. The file may be a forecast", listed(&self.future)));
        }
        if self.has_a_member {
            return Ok(());
        }
        notes.push(
            surface
                .pick(
                    "Check the dates, the time zone and the ids with `wattcommons meters`",
                    "Check the dates, the time zone and the ids",
                )
                .into(),
        );
        Err(Refused(notes.join(". ")))
    }

    fn judge(
        &self,
        standing: &SlotReadings<Gross>,
        (slot, reading): (usize, Reading<Gross>),
        home: Option<(HomeEffect, bool)>,
        was_withdrawn: bool,
    ) -> Verdict {
        let (is_managers, novelty) = (
            self.files.origin == UploadOrigin::Manager,
            standing.judge(slot, reading),
        );
        let is_alike = standing
            .at(slot)
            .is_none_or(|it| it.quality.is_estimate() == reading.quality.is_estimate());
        let repeat = if is_managers && is_alike {
            Verdict::Repeat
        } else {
            Verdict::Needless
        };
        match (home, novelty) {
            (Some((HomeEffect::Yields, _)), _) => Verdict::Stale,
            (Some((HomeEffect::Changes, _)), _) if self.files.accept => Verdict::New,
            (_, ReadingNovelty::Worse) => Verdict::Stale,
            // Readings of format 1 name no meter, so only the home's own history shows what is old.
            (Some((HomeEffect::Keeps, true)), _) => repeat,
            (Some((HomeEffect::Changes, _)), ReadingNovelty::Same) if is_managers && is_alike => {
                Verdict::New
            }
            (_, ReadingNovelty::Same) => repeat,
            _ if is_managers => Verdict::New,
            (_, ReadingNovelty::New) if !was_withdrawn => Verdict::New,
            _ => Verdict::Stale,
        }
    }

    fn leave_out_future(&mut self, day: &ClosedDay, offered: &mut UploadedDay) {
        let (calendar, now) = (&day.plan.terms.day, self.instruction.now);
        let over = (1..=calendar.slots())
            .take_while(|end| calendar.slot_start(*end) <= now)
            .count();
        if !self.files.only_past {
            return;
        }
        let channels = offered.meters.values_mut().flat_map(BTreeMap::values_mut);
        let left_out = channels
            .flat_map(|slots| &mut slots[over..])
            .filter_map(Option::take)
            .count();
        offered
            .meters
            .retain(|_, channels| channels.values().flatten().any(Option::is_some));
        self.future.extend((left_out > 0).then(|| day.date()));
    }

    /// Returns the effects of each offered meter that is a member's.
    fn home_effects(
        &self,
        day: &ClosedDay,
        members: &Members,
        offered: &UploadedDay,
        notes: &mut Vec<String>,
    ) -> Result<BTreeMap<String, MeterEffects>, Refused> {
        let (date, calendar, mut with_files) =
            (day.date(), &day.plan.terms.day, day.metering.clone());
        let applied = with_files.apply(&offered.meters);
        let is_read = |meter: &str| with_files.meters.contains_key(meter);
        let (mut effects, unread) = (BTreeMap::new(), SlotReadings::default());
        for home in HomeMeters::all(&day.plan, members, is_read) {
            let (id, is_own) = (home.id, |name: &&str| {
                offered.meters.contains_key(*name) && !effects.contains_key(*name)
            });
            let names: Vec<&str> = home.names().filter(is_own).collect();
            let (read, needed) = (
                home.parts.iter().filter(|it| is_read(it)).count(),
                home.needed(is_read).count(),
            );
            if !names.is_empty() && (1..needed).contains(&read) {
                notes.push(format!("{date}: {id} has readings of only {read} of its {needed} meters. They count once the others come"));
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
                    let sources: BTreeSet<_> = names
                        .iter()
                        .flat_map(|name| &offered.sources[*name])
                        .copied()
                        .collect();
                    self.files.conflict(
                        &sources,
                        id.as_str(),
                        calendar,
                        conflict.slot,
                        conflict.values,
                    )
                })?;
            let (standing, is_by_home) = (
                day.readings.slots(id).unwrap_or(&unread),
                day.metering.by_home.contains(id),
            );
            let limit = plausible_limit(calendar, &day.plan.households[id]);
            let effect = |slot: usize| {
                let sum = sums.as_ref()?[slot]?;
                // A reading that the manager has replaced in a review does not come back with its file.
                let is_reviewed = standing.at(slot).is_some_and(|it| it.quality.is_accepted())
                    && sum.energy.abs() > limit;
                Some(match standing.judge(slot, sum) {
                    _ if home.is_completed(&applied, slot) => HomeEffect::Changes,
                    ReadingNovelty::New => HomeEffect::Changes,
                    ReadingNovelty::Superseded if is_reviewed => HomeEffect::Yields,
                    ReadingNovelty::Superseded if self.files.origin == UploadOrigin::Manager => {
                        HomeEffect::Changes
                    }
                    ReadingNovelty::Superseded | ReadingNovelty::Worse if is_by_home => {
                        HomeEffect::Yields
                    }
                    _ => HomeEffect::Keeps,
                })
            };
            let slots: Vec<_> = (0..calendar.slots()).map(effect).collect();
            effects.extend(
                names
                    .into_iter()
                    .map(|name| (name.to_owned(), (slots.clone(), is_by_home))),
            );
        }
        Ok(effects)
    }
}
