//! The members that a community file describes, for the commands that hold every party's keys.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};
use jiff::civil::Date;
use wattcommons_books::Books;
use wattcommons_community::{Community, ListedMember};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_keys::{KeyFolder, Secrets};
use wattcommons_model::HouseholdId;

/// Homes, each with its meter ids.
pub type MetersByHome = BTreeMap<HouseholdId, Vec<String>>;

pub fn on(community: &Community, date: Date) -> Result<MetersByHome> {
    Ok(among(&community.members()?, date))
}

pub(crate) fn among(members: &[ListedMember], date: Date) -> MetersByHome {
    // A meter named after its home is not listed, because a home's own id always matches it in
    // meter files.
    let listed = |member: ListedMember| match &member.meters[..] {
        [only] if only == member.id.as_str() => (member.id, Vec::new()),
        _ => (member.id, member.meters),
    };
    let present = members.iter().filter(|it| it.belongs_on(date));
    present.cloned().map(listed).collect()
}

/// Loads the secret keys of the members of `days`. A new member who takes over a former member's id
/// gets a new key.
pub fn secrets<'a>(
    community: &Community,
    days: impl Iterator<Item = (Date, &'a MetersByHome)>,
    books: &Books,
    keys: &KeyFolder,
    progress: &Progress,
) -> Result<Secrets> {
    if !keys.exists() && books.market.head()?.number + books.own.head()?.number > 0 {
        bail!(
            "{} is missing: put the community's keys back",
            keys.path().display()
        );
    }
    let (parties, next) = (books.parties()?, books.next_date()?);
    let joins: BTreeMap<_, _> = community
        .members()?
        .into_iter()
        .map(|it| (it.id, it.joins))
        .collect();
    let (mut all, mut newcomers) = (BTreeSet::new(), BTreeMap::new());
    for (date, id) in days.flat_map(|(date, homes)| homes.keys().map(move |id| (date, id))) {
        all.insert(id.clone());
        let (members, joins) = (parties.members(), joins.get(id).copied().flatten());
        let moved_out = members
            .of(id)
            .iter()
            .rfind(|it| it.dated && it.until.is_some_and(|end| end < date));
        if let Some(former) =
            moved_out.filter(|it| date >= next && it.until >= joins && members.is_vacant(id, date))
        {
            return Err(bad_input(format_args!(
                "the books say that {id} moved out, but the community file has it on {date}: set its `leaves` to {}, or its `joins` to a newcomer's first day",
                former.until.unwrap_or(date)
            )));
        }
        // After a move that the manager recorded, the folder may still have the former member's key.
        let is_newcomer = members.is_newcomer(id, date, joins, next);
        let former = members
            .latest(id)
            .filter(|_| is_newcomer)
            .or(moved_out.filter(|_| date >= next));
        newcomers.extend(former.map(|it| (id, it)));
    }
    // The keys are loaded before any handover, so that another community's keys folder is refused
    // while it is still unchanged.
    let secrets = keys.secrets(community.name(), &all)?;
    let formers: Vec<_> = newcomers
        .iter()
        .map(|(id, it)| (*id, &it.keys.key))
        .collect();
    if formers.is_empty() {
        return Ok(secrets);
    }
    for id in keys.hand_over(&formers)? {
        progress.note(format_args!(
            "{id} starts a new membership, which shares no key, token or bill with the one from {}.",
            newcomers[&id].from
        ));
    }
    keys.secrets(community.name(), &all)
}
