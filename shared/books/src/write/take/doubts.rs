//! Points out what is implausible in an upload. A doubt stops nothing.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use wattcommons_billing::{Declaration, plausible_limit};
use wattcommons_feedback::listed;
use wattcommons_model::{BillStatus, Day, HouseholdId, Reading, Wh};

use crate::write::Instruction;
use crate::{ClosedDay, DayReport};

const HOMES_NAMED: usize = 3;
/// A day's energy that changes by this factor, and by `JUMP`, is pointed out.
const JUMP_TIMES: i64 = 3;
const JUMP: Wh = Wh(2_000);
/// A home that never passes this power, and is not at zero either, was probably read in too small a unit.
const TINY_KW: f64 = 0.005;

pub struct UploadDoubts<'a> {
    instruction: &'a Instruction<'a>,
    found: BTreeMap<Doubt, (BTreeSet<HouseholdId>, BTreeSet<Date>)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    Future,
    WholeDayHeld,
    Vouched,
    Tiny,
    Solar,
    AsPlanned,
    Jump,
    Overwrites,
    Held,
    Unread,
}

impl<'a> UploadDoubts<'a> {
    pub fn new(instruction: &'a Instruction<'a>) -> Self {
        Self {
            instruction,
            found: BTreeMap::new(),
        }
    }

    /// `before` is the day as it was, if the upload has changed its readings.
    pub fn see(&mut self, before: Option<&ClosedDay>, day: &ClosedDay, report: &DayReport) {
        let Some(before) = before else { return };
        unread(day).for_each(|id| self.add(Doubt::Unread, id, day.date()));
        let calendar = &day.plan.terms.day;
        let was_final = before
            .issued
            .as_ref()
            .is_some_and(|it| it.status == BillStatus::Final);
        for ((id, home), bill) in day.plan.households.iter().zip(&report.households) {
            let (old, new) = (
                before.readings.of(id).unwrap_or_default(),
                day.readings.of(id).unwrap_or_default(),
            );
            let changed =
                || (0..new.len()).filter(|slot| old.get(*slot).copied().flatten() != new[*slot]);
            let Some(last) = changed().next_back() else {
                continue;
            };
            let limit = plausible_limit(calendar, home);
            let is_vouched = |it: Reading| it.quality.is_accepted() && it.energy.abs() > limit;
            let is_whole_day = 2 * bill.held.len() > calendar.slots();
            let found = [
                (
                    Doubt::Future,
                    calendar.slot_start(last + 1) > self.instruction.now,
                ),
                (Doubt::WholeDayHeld, is_whole_day),
                (Doubt::Held, !is_whole_day && !bill.held.is_empty()),
                (
                    Doubt::Vouched,
                    changed().any(|slot| new[slot].is_some_and(is_vouched)),
                ),
                (Doubt::Overwrites, was_final),
                (
                    Doubt::Jump,
                    was_final && bill.held.is_empty() && jumps(old, new),
                ),
            ];
            let found = found
                .into_iter()
                .filter_map(|(doubt, holds)| holds.then_some(doubt));
            for doubt in found.chain(shape(calendar, home, new)) {
                self.add(doubt, id, day.date());
            }
        }
    }

    pub fn sentences(&self) -> Vec<String> {
        let sentence = |(doubt, (homes, dates)): (
            &Doubt,
            &(BTreeSet<HouseholdId>, BTreeSet<Date>),
        )| {
            let mut who =
                Vec::from_iter(homes.iter().take(HOMES_NAMED).map(HouseholdId::as_str)).join(", ");
            if homes.len() > HOMES_NAMED {
                who += &format!(" and {} more", homes.len() - HOMES_NAMED);
            }
            let unit = self.instruction.surface.pick("--unit", "the option “Unit”");
            let what = match doubt {
                Doubt::Future => "Some readings are for a time that has not come yet. The file may be a forecast".into(),
                Doubt::WholeDayHeld => format!("Most readings are far too large for a home, so whole days are held. The values are probably in Wh or W: set {unit}"),
                Doubt::Vouched => "A reading that you vouch for is more than a house's connection can carry, and is billed in full".into(),
                Doubt::Tiny => format!("The readings are a few watts at most. They may be in a larger unit: set {unit}"),
                Doubt::Solar => "Energy is taken only in daylight, and none is fed in. The file may hold solar generation".into(),
                Doubt::AsPlanned => "The readings equal the plan or the forecast in every slot. The file may be a forecast".into(),
                Doubt::Jump => "A day's energy changes more than threefold, or changes its direction".into(),
                Doubt::Overwrites => "Readings of days that were fully measured are replaced".into(),
                Doubt::Held => "Some readings are too large to be likely, and are held for review".into(),
                Doubt::Unread => "Some members have no reading at all, so their bills are provisional".to_owned(),
            };
            format!(
                "{what} ({who}; {}).",
                listed(&Vec::from_iter(dates.iter().copied()))
            )
        };
        self.found.iter().map(sentence).collect()
    }

    fn add(&mut self, doubt: Doubt, id: &HouseholdId, date: Date) {
        let (homes, dates) = self.found.entry(doubt).or_default();
        homes.insert(id.clone());
        dates.insert(date);
    }
}

/// Returns the members with no reading on the day.
pub fn unread(day: &ClosedDay) -> impl Iterator<Item = &HouseholdId> {
    day.plan
        .households
        .keys()
        .filter(|id| day.readings.of(id).is_none())
}

fn jumps(old: &[Option<Reading>], new: &[Option<Reading>]) -> bool {
    let [old, new] = [old, new].map(|it| {
        it.iter()
            .flatten()
            .fold(0_i64, |sum, it| sum.saturating_add(it.energy.0))
    });
    let (small, large) = (
        old.saturating_abs().min(new.saturating_abs()),
        old.saturating_abs().max(new.saturating_abs()),
    );
    old.abs_diff(new) >= JUMP.0.unsigned_abs()
        && (old.signum() != new.signum() || large / JUMP_TIMES > small)
}

/// Judges a whole day of one home's readings by its shape.
fn shape(day: &Day, home: &Declaration, readings: &[Option<Reading>]) -> Option<Doubt> {
    let energy: Vec<Wh> = readings
        .iter()
        .map(|it| Some((*it)?.energy))
        .collect::<Option<_>>()?;
    let most = energy
        .iter()
        .map(|it| it.abs())
        .max()
        .filter(|it| *it > Wh(0))?;
    let in_hours = |from: u16, to: u16| {
        let slots = energy.iter().enumerate();
        slots
            .filter(move |(slot, _)| (from..to).contains(&(day.clock(*slot).minutes() / 60)))
            .map(|(_, it)| *it)
    };
    let is_solar = day.slot_minutes() <= 60
        && in_hours(0, 4).chain(in_hours(22, 24)).all(|it| it == Wh(0))
        && in_hours(10, 14).all(|it| it > Wh(0))
        && energy.iter().all(|it| *it >= Wh(0));
    let found = [
        (Doubt::Tiny, day.kw(most) < TINY_KW),
        (
            Doubt::AsPlanned,
            energy == home.load || energy == home.baseline,
        ),
        (Doubt::Solar, is_solar),
    ];
    found
        .into_iter()
        .find_map(|(doubt, holds)| holds.then_some(doubt))
}
