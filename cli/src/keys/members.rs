//! `members`: edits to the manager's list, which settlement records in its journal.

use anyhow::Result;
use clap::Subcommand;
use wattcommons_feedback::{bad_input, count};
use wattcommons_model::{HouseholdId, limits};
use wattcommons_protocol::{Directory, Endorsement, Listing, PublicKey};

use super::{KeyFolder, Location, listing, unused};
use crate::output::{Output, table};

#[derive(Subcommand)]
pub enum Members {
    /// Enrol homes, or change an enrolled home's meters
    Add {
        /// The homes
        #[arg(value_name = "ID", required = true)]
        ids: Vec<HouseholdId>,
        /// The home's public key, from `keys new` [default: make a key in the keys folder]
        #[arg(long)]
        key: Option<String>,
        /// A meter id that stands for the home in meter files
        #[arg(long = "meter", value_name = "ID")]
        meters: Vec<String>,
        /// A removed member comes back, with their key and their earlier bills. Without this, the id goes to someone new
        #[arg(long)]
        returning: bool,
        #[command(flatten)]
        at: Location,
    },
    /// Remove a home. It is billed for the days that were opened while it was a member
    Remove {
        /// The home's id
        id: HouseholdId,
        #[command(flatten)]
        at: Location,
    },
    /// Give a home a new key. Records under the old one still verify
    ReplaceKey {
        /// The home's id
        id: HouseholdId,
        /// What `keys new --replace` printed, or a bare public key [default: make a key in the keys folder]
        #[arg(long)]
        key: Option<String>,
        #[command(flatten)]
        at: Location,
    },
    /// List the members and their keys
    List {
        #[command(flatten)]
        at: Location,
    },
}

impl Members {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Add {
                ids,
                key,
                meters,
                returning,
                at,
            } => at.edit(output, |folder, directory| {
                if ids.len() > 1 && (key.is_some() || !meters.is_empty()) {
                    return Err(bad_input(
                        "--key and --meter belong to one home: add the homes one at a time",
                    ));
                }
                let has_left = |id: &&HouseholdId| directory.households.get(*id).is_some_and(|it| !it.member);
                let newcomers = ids.iter().filter(has_left).filter(|_| !returning);
                let notes: String = newcomers
                    .map(|id| format!(" {id} starts a new membership, which shares no key, token or bill with the one before."))
                    .collect();
                for id in &ids {
                    add(folder, directory, id, key.as_deref(), &meters, returning)?;
                }
                Ok(format!("Enrolled {}.{notes}", count(ids.len(), "home")))
            }),
            Self::Remove { id, at } => at.edit(output, |_, directory| {
                member(directory, &id)?.member = false;
                Ok(format!("Removed {id}."))
            }),
            Self::ReplaceKey { id, key, at } => at.edit(output, |folder, directory| {
                Ok(match replace_key(folder, directory, &id, key.as_deref())? {
                    true => format!("Replaced the key of {id}."),
                    false => format!("Replaced the key of {id}. Its old key has not signed the new one, so auditors need the new public.json."),
                })
            }),
            Self::List { at } => output.show(&at.folder().directory()?, |directory| {
                let rows = directory.members().map(|(id, listing)| {
                    vec![
                        id.to_string(),
                        listing.keys.key.to_string(),
                        listing.meters.join(", "),
                    ]
                });
                table(&["Home", "Key", "Meters"], 3, rows)
            }),
        }
    }
}

fn add(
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
        (Some(text), _) => unused(text, directory)?,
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
    let given = key.map(|text| unused(text, directory)).transpose()?;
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
    unused(signer.public().as_str(), directory)
}

/// Replaces a member's key, and returns whether the old key has signed the new one.
fn replace_key(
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
                unused(endorsement.key.as_str(), directory)?,
                Some(endorsement),
            )
        }
        Some(text) => (unused(text, directory)?, None),
        None => {
            let endorser = folder.household(id)?.filter(|it| *it.public() == old);
            let key = folder.renew_household(id)?.public().clone();
            let endorsement = endorser.map(|it| it.endorse(&key));
            (key, endorsement)
        }
    };
    let (keys, is_endorsed) = (&mut member(directory, id)?.keys, endorsement.is_some());
    match endorsement {
        Some(endorsement) => keys.succeed(endorsement),
        None => keys.replace(key),
    }
    Ok(is_endorsed)
}

fn member<'a>(directory: &'a mut Directory, id: &HouseholdId) -> Result<&'a mut Listing> {
    let listing = directory.households.get_mut(id).filter(|it| it.member);
    listing.ok_or_else(|| {
        bad_input(format_args!(
            "{id} is not a member: see `wattcommons members list`"
        ))
    })
}
