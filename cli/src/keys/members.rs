//! `members`: edits to the manager's list, which settlement records in its journal.

use anyhow::Result;
use clap::Subcommand;
use wattcommons_feedback::{bad_input, count};
use wattcommons_keys::members;
use wattcommons_model::HouseholdId;

use super::KeysOption;
use crate::corrections::MemberChange;
use crate::output::{Output, table};

#[derive(Subcommand)]
pub enum MembersCommand {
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
        at: KeysOption,
    },
    /// Remove a home. It is billed for the days that were opened while it was a member
    Remove {
        /// The home's id
        id: HouseholdId,
        #[command(flatten)]
        at: KeysOption,
    },
    /// Give a home a new key. Records under the old one still verify
    ReplaceKey {
        /// The home's id
        id: HouseholdId,
        /// What `keys new --replace` printed, or a bare public key [default: make a key in the keys folder]
        #[arg(long)]
        key: Option<String>,
        #[command(flatten)]
        at: KeysOption,
    },
    /// List the members and their keys
    List {
        #[command(flatten)]
        at: KeysOption,
    },
    #[command(flatten)]
    InBooks(MemberChange),
}

impl MembersCommand {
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
                    members::add(folder, directory, id, key.as_deref(), &meters, returning)?;
                }
                Ok(format!("Enrolled {}.{notes}", count(ids.len(), "home")))
            }),
            Self::Remove { id, at } => at.edit(output, |_, directory| {
                members::remove(directory, &id)?;
                Ok(format!("Removed {id}."))
            }),
            Self::ReplaceKey { id, key, at } => at.edit(output, |folder, directory| {
                Ok(match members::replace_key(folder, directory, &id, key.as_deref())? {
                    true => format!("Replaced the key of {id}."),
                    false => format!("Replaced the key of {id}. Its old key has not signed the new one, so auditors need the new public.json."),
                })
            }),
            Self::InBooks(change) => change.execute(output),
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
