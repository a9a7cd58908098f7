//! Enrols and removes homes, and replaces their keys, in the manager's list.

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_model::{HouseholdId, limits};
use wattcommons_protocol::{Directory, Endorsement, PartyListing, PublicKey};

use crate::KeyFolder;
use crate::listing::{listing, parse_unused_key};

/// Enrols a home, or changes its meters. Without `key`, the folder's key for the home is used, and
/// made if need be. Unless `is_returning`, an id that was removed goes to someone new.
pub fn add(
    folder: &KeyFolder,
    directory: &mut Directory,
    id: &HouseholdId,
    key: Option<&str>,
    meters: &[String],
    is_returning: bool,
) -> Result<()> {
    for (other, listing) in directory.members().filter(|(other, _)| *other != id) {
        let claimed =
            |name: &&str| *name == other.as_str() || listing.meters.iter().any(|it| it == name);
        if let Some(name) = meters
            .iter()
            .map(String::as_str)
            .chain([id.as_str()])
            .find(claimed)
        {
            return Err(bad_input(format_args!(
                "{name:?} already stands for {other} in meter files"
            )));
        }
    }
    let listed = directory.households.get(id);
    if !listed.is_some_and(|it| it.member) && directory.members().count() >= limits::HOUSEHOLDS {
        return Err(bad_input(format_args!(
            "a community has at most {} homes",
            limits::HOUSEHOLDS
        )));
    }
    let key = match (key, listed) {
        (_, None) if is_returning => {
            return Err(bad_input(format_args!(
                "{id} has never been a member: check the id, or leave out --returning"
            )));
        }
        (_, Some(listed)) if !listed.member && !is_returning => {
            hand_over(folder, directory, id, key)?
        }
        (Some(text), Some(listed)) if text == listed.keys.key.as_str() => listed.keys.key.clone(),
        (Some(_), Some(listed)) if listed.member => {
            return Err(bad_input(format_args!(
                "{id} is enrolled with another key: use `members replace-key`"
            )));
        }
        (Some(text), _) => parse_unused_key(text, directory)?,
        (None, Some(listed)) => listed.keys.key.clone(),
        (None, None) => own_key(folder, directory, id)?,
    };
    let listing = listing(directory, id, &key);
    listing.keys.replace(key);
    listing.member = true;
    if !meters.is_empty() {
        listing.meters = meters
            .iter()
            .cloned()
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect();
    }
    Ok(())
}

pub fn remove(directory: &mut Directory, id: &HouseholdId) -> Result<()> {
    member(directory, id)?.member = false;
    Ok(())
}

/// Replaces a member's key, and returns whether the old key has signed the new one.
pub fn replace_key(
    folder: &KeyFolder,
    directory: &mut Directory,
    id: &HouseholdId,
    text: Option<&str>,
) -> Result<bool> {
    let old = member(directory, id)?.keys.key.clone();
    let (key, endorsement) = match text.map(str::trim) {
        Some(text) if text.contains(':') => {
            let endorsement: Endorsement = text
                .parse()
                .map_err(|cause| bad_input(format_args!("--key is {cause}")))?;
            if !endorsement.is_by(&old) {
                return Err(bad_input(format_args!(
                    "--key is not signed by the present key of {id}. Make sure that it came from them. If their old key is lost, give only the part before the colon"
                )));
            }
            (
                parse_unused_key(endorsement.key.as_str(), directory)?,
                Some(endorsement),
            )
        }
        Some(text) => (parse_unused_key(text, directory)?, None),
        None => {
            let endorser = folder.household(id)?.filter(|it| *it.public() == old);
            let key = folder.renew_household(id)?.public().clone();
            let endorsement = endorser.map(|it| it.endorse(&key));
            (key, endorsement)
        }
    };
    let (keys, is_endorsed) = (&mut member(directory, id)?.keys, endorsement.is_some());
    match endorsement {
        Some(endorsement) => keys.replace_endorsed(endorsement),
        None => keys.replace(key),
    }
    Ok(is_endorsed)
}

/// Gives a removed member's id to someone new, and returns the new key. The new membership shares
/// no key, token, reading or bill with the old one.
fn hand_over(
    folder: &KeyFolder,
    directory: &mut Directory,
    id: &HouseholdId,
    key: Option<&str>,
) -> Result<PublicKey> {
    let is_former = |key: &PublicKey| directory.households[id].has_had(key);
    if key
        .and_then(|text| text.trim().parse().ok())
        .is_some_and(|key| is_former(&key))
    {
        return Err(bad_input(format_args!(
            "that key belongs to the {id} who was removed. If the same member is back, add --returning. Someone new needs a new key"
        )));
    }
    let given = key
        .map(|text| parse_unused_key(text, directory))
        .transpose()?;
    folder.retire_household(id, is_former)?;
    let key = given.map_or_else(|| own_key(folder, directory, id), Ok)?;
    listing(directory, id, &key).hand_over(key.clone());
    Ok(key)
}

/// Returns the public key of a new home from the keys folder, and generates the key if the folder
/// has none.
fn own_key(folder: &KeyFolder, directory: &Directory, id: &HouseholdId) -> Result<PublicKey> {
    let signer = folder
        .household(id)?
        .map_or_else(|| folder.new_household(id), Ok)?;
    parse_unused_key(signer.public().as_str(), directory)
}

fn member<'a>(directory: &'a mut Directory, id: &HouseholdId) -> Result<&'a mut PartyListing> {
    let listing = directory.households.get_mut(id).filter(|it| it.member);
    listing.ok_or_else(|| {
        bad_input(format_args!(
            "{id} is not a member: see `wattcommons members list`"
        ))
    })
}
