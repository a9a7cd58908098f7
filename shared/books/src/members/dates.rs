//! The dates that the manager sets by hand: a move, and the swap of a meter. Each function returns the
//! memberships to record, or a sentence on why it cannot be.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::schema::DateText;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{KeySource, Keyring, Membership, MeterUse, PublicKey};

use super::{Members, eve, in_use};

const MOST_METER_CHARACTERS: usize = 200;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Move {
    pub household: HouseholdId,
    /// The last day of the member who moves out.
    #[schemars(with = "Option<DateText>")]
    pub last_day: Option<Date>,
    /// The first day of the member who moves in.
    #[schemars(with = "Option<DateText>")]
    pub first_day: Option<Date>,
    /// Who moves out, if not the holder on `last_day`. With `first_day` alone, whose first day is corrected.
    pub membership: Option<MemberNumber>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeterSwap {
    pub household: HouseholdId,
    /// The day of the swap, on which both meters count.
    #[schemars(with = "DateText")]
    pub on: Date,
    pub new: String,
    /// The meter that was taken out, if the home has several.
    pub old: Option<String>,
}

impl Members {
    /// Whether the manager's dates leave an id with no member on a day.
    pub fn is_vacant(&self, id: &HouseholdId, date: Date) -> bool {
        let all = self.of(id);
        all.iter().any(|it| it.dated) && !all.iter().any(|it| it.covers(date))
    }

    /// `next` is the day after the latest one in the books. A newcomer gets `key`.
    pub(crate) fn moved(
        &self,
        asked: &Move,
        next: Date,
        key: PublicKey,
    ) -> Result<Vec<Membership>, String> {
        let (id, mut all) = (&asked.household, self.known(&asked.household)?);
        let named = asked.membership.map(|number| {
            let position = all.iter().position(|it| it.number == number);
            position.ok_or_else(|| format!("{id} has no membership {}", number.0))
        });
        let (named, last) = (named.transpose()?, all.len() - 1);
        let arriving =
            match (asked.last_day, asked.first_day) {
                (None, None) => return Err(
                    "give the last day of who moves out, the first day of who moves in, or both"
                        .into(),
                ),
                (Some(last_day), _) => {
                    let leaving = named
                        .or(all.iter().rposition(|it| it.from <= last_day))
                        .unwrap_or(0);
                    (all[leaving].until, all[leaving].dated) = (Some(last_day), true);
                    leaving + 1
                }
                (None, Some(_)) => named.unwrap_or(last + 1),
            };
        if let Some(first_day) = asked.first_day {
            if arriving == all.len() {
                let keys = Keyring::new(key);
                let mut newcomer =
                    Membership::new(id.clone(), self.next_number(id), next.max(first_day), keys);
                (newcomer.unlisted, newcomer.key_source) = (all[last].unlisted, KeySource::Awaited);
                let kept = all[last]
                    .meters
                    .iter()
                    .filter(|it| it.until.is_none_or(|end| end >= first_day));
                newcomer.meters = kept
                    .map(|it| MeterUse {
                        from: it.from.max(first_day),
                        ..it.clone()
                    })
                    .collect();
                all.push(newcomer);
            }
            begin_on(&mut all[arriving], first_day, arriving > 0);
        }
        check_dates(&all)?;
        self.differing(all)
    }

    pub(crate) fn swapped(&self, swap: &MeterSwap) -> Result<Vec<Membership>, String> {
        let (id, on, new) = (&swap.household, swap.on, swap.new.trim());
        let mut all = self.known(id)?;
        check_meter_id(new)?;
        self.check_free(new, id, on)?;
        let at = all.iter().position(|it| it.covers(on));
        let at = at.ok_or_else(|| format!("{id} has no member on {on}"))?;
        let old = taken_out(&all[at], swap)?;
        for (index, member) in all.iter_mut().enumerate().skip(at) {
            if member.meters.is_empty()
                || index == at && !member.meters.iter().any(|it| it.meter == old)
            {
                member.meters.insert(0, in_use(&old, member.from));
            }
            // If a list of members has named the new meter meanwhile, only its first day is wrong.
            let is_either = |it: &&MeterUse| it.meter == old || it.meter == new;
            let latest = member.meters.iter().rfind(is_either).cloned();
            let later = latest.filter(|it| it.until.is_none_or(|end| end > on));
            member
                .meters
                .retain(|it| it.meter != new || it.until.is_some_and(|end| end < on));
            let removed = member.meters.iter().rposition(|it| it.meter == old);
            match removed {
                Some(removed) if index == at => {
                    (
                        member.meters[removed].until,
                        member.meters[removed].replaced_by,
                    ) = (Some(on), Some(new.to_owned()));
                }
                Some(removed) => drop(member.meters.remove(removed)),
                None if later.is_none() => continue,
                None => {}
            }
            let (until, replaced_by) = later.map_or((None, None), |it| (it.until, it.replaced_by));
            let replaced_by = replaced_by.filter(|it| it != new);
            member.meters.push(MeterUse {
                until,
                replaced_by,
                ..in_use(new, on.max(member.from))
            });
        }
        self.differing(all)
    }

    /// Returns the records that take memberships back from `after` a change to what they were `before` it.
    pub(crate) fn restored<'a>(
        &self,
        before: &Self,
        after: impl Iterator<Item = &'a Membership>,
    ) -> Result<Vec<Membership>, String> {
        let dates = |it: &Membership| (it.from, it.until, it.meters.clone());
        let (mut restored, mut result) = (Vec::new(), self.clone());
        for changed in after {
            let (id, number) = (&changed.household, changed.number);
            let now = self.numbered(id, number);
            if now.map(dates) != (!changed.void).then(|| dates(changed)) {
                return Err(format!(
                    "the dates or meters of {id} have changed since: withdraw that change first, or record the right dates"
                ));
            }
            let Membership {
                keys, key_source, ..
            } = now.unwrap_or(changed).clone();
            restored.push(match before.numbered(id, number) {
                Some(earlier) => Membership {
                    keys,
                    key_source,
                    ..earlier.clone()
                },
                None => Membership {
                    void: true,
                    ..changed.clone()
                },
            });
        }
        restored.iter().for_each(|it| result.put(it.clone()));
        restored
            .iter()
            .try_for_each(|it| check_dates(result.of(&it.household)))?;
        Ok(restored)
    }

    /// Returns a listed home's meters, with each that has been swapped replaced by its successor.
    pub(super) fn after_swaps(&self, id: &HouseholdId, listed: &[String]) -> Vec<String> {
        let mut meters = listed.to_vec();
        for old in self.of(id).iter().flat_map(|it| &it.meters) {
            let is_listed =
                meters.contains(&old.meter) || meters.is_empty() && old.meter == id.as_str();
            if let Some(new) = old.replaced_by.as_ref().filter(|_| is_listed) {
                meters.retain(|it| *it != old.meter && it != new);
                meters.push(new.clone());
            }
        }
        meters
    }

    fn known(&self, id: &HouseholdId) -> Result<Vec<Membership>, String> {
        match self.of(id) {
            [] => Err(format!(
                "{:?} has never been a member: check the id",
                id.as_str()
            )),
            all => Ok(all.to_vec()),
        }
    }

    fn differing(&self, mut all: Vec<Membership>) -> Result<Vec<Membership>, String> {
        all.retain(|it| self.numbered(&it.household, it.number) != Some(it));
        match all.is_empty() {
            true => Err("the books say so already".into()),
            false => Ok(all),
        }
    }

    /// Fails if a meter stands for another home on any day from `from` on.
    pub(super) fn check_free(
        &self,
        meter: &str,
        id: &HouseholdId,
        from: Date,
    ) -> Result<(), String> {
        let lasts = |until: Option<Date>| until.is_none_or(|end| end >= from);
        let has = |it: &&Membership| {
            it.household.as_str() == meter
                || it
                    .meters
                    .iter()
                    .any(|used| used.meter == meter && lasts(used.until))
        };
        match self
            .all()
            .filter(|it| it.household != *id && lasts(it.until))
            .find(has)
        {
            Some(other) => Err(format!(
                "the dates overlap: {meter:?} stands for {} on or after {from}",
                other.household
            )),
            None => Ok(()),
        }
    }
}

pub(super) fn check_meter_id(id: &str) -> Result<(), String> {
    let is_fine =
        (1..=MOST_METER_CHARACTERS).contains(&id.chars().count()) && !id.contains(char::is_control);
    is_fine
        .then_some(())
        .ok_or_else(|| "a meter's id must be printable text, as in the meter files".into())
}

fn begin_on(member: &mut Membership, first_day: Date, has_predecessor: bool) {
    for meter in member.meters.iter_mut().filter(|it| it.from == member.from) {
        meter.from = first_day;
    }
    if has_predecessor && first_day < member.from {
        member.unasked_until = member.unasked_until.max(Some(eve(member.from)));
    }
    (member.from, member.dated) = (first_day, true);
}

fn taken_out(member: &Membership, swap: &MeterSwap) -> Result<String, String> {
    let (id, on) = (&swap.household, swap.on);
    let others = member
        .meters
        .iter()
        .filter(|it| it.meter != swap.new.trim() && it.from <= on);
    let mut in_use: Vec<&str> = others
        .clone()
        .filter(|it| it.until.is_none_or(|end| end >= on))
        .map(|it| &*it.meter)
        .collect();
    if in_use.is_empty() {
        in_use.push(
            others
                .max_by_key(|it| it.until)
                .map_or(id.as_str(), |it| &it.meter),
        );
    }
    match (swap.old.as_deref(), &in_use[..]) {
        (None, [only]) if *only == swap.new.trim() => Err(format!("{id} has that meter already")),
        (None, [only]) => Ok((*only).to_owned()),
        (Some(old), _) if in_use.contains(&old) => Ok(old.to_owned()),
        _ => Err(format!(
            "on {on}, {id} has the meters {in_use:?}: say which of them is the old one"
        )),
    }
}

fn check_dates(all: &[Membership]) -> Result<(), String> {
    if let Some(it) = all
        .iter()
        .find(|it| it.dated && it.until.is_some_and(|end| end < it.from))
    {
        return Err(format!(
            "membership {} of {} begins on {}, so it cannot end before that",
            it.number.0, it.household, it.from
        ));
    }
    for (earlier, later) in all.iter().zip(&all[1..]) {
        if earlier.until.is_none_or(|end| end >= later.from) {
            let end = earlier.until.map_or_else(
                || "has no last day".into(),
                |end| format!("lasts until {end}"),
            );
            return Err(format!(
                "the dates overlap: membership {} of {} {end}, and membership {} begins on {}. Give a last day, and a first day after it",
                earlier.number.0, earlier.household, later.number.0, later.from
            ));
        }
    }
    Ok(())
}
