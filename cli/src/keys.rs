//! `keys` and `members`: edits to a keys folder, which the operator records in its journal.

mod folder;
mod permissions;
mod suppliers;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;
use wattcommons_community::Community;
use wattcommons_model::{HouseholdId, limits};
use wattcommons_protocol::{Directory, Keyring, Listing, PublicKey, Role, Signer};

use crate::failure::bad_input;
use crate::output::{Output, count, paragraph, table};
pub use folder::{KeyFolder, Secrets, read_directory, read_text, read_token};
pub use suppliers::Suppliers;

const TAKES_EFFECT: &str = "Give the new public.json to the operator, which records the change before its next market. Give nats-account.conf to NATS, and reload it.";

#[derive(Subcommand)]
pub enum Command {
    /// Create a community's keys folder: service keys, tokens and NATS permissions
    Init {
        /// The community file, which gives the name
        file: PathBuf,
        #[command(flatten)]
        at: Location,
    },
    /// Create a home's or a supplier's key on its own machine, and print the public half to enrol
    New {
        /// The home or supplier
        id: HouseholdId,
        /// The key is a supplier's
        #[arg(long)]
        supplier: bool,
        #[command(flatten)]
        at: Location,
    },
    /// Replace a service's key. Records under the old one still verify
    Replace {
        service: Service,
        #[command(flatten)]
        at: Location,
    },
}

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
        /// The new public key, from `keys new` [default: make a key in the keys folder]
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

#[derive(Args)]
pub struct Location {
    /// The keys folder
    #[arg(long, value_name = "DIR", env = "WATTCOMMONS_KEYS")]
    keys: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Service {
    Operator,
    Settlement,
}

impl Location {
    pub fn folder(&self) -> KeyFolder {
        KeyFolder::new(&self.keys)
    }

    /// Changes the public keys, and everything that follows from them.
    fn edit(
        &self,
        output: Output,
        change: impl FnOnce(&KeyFolder, &mut Directory) -> Result<String>,
    ) -> Result<()> {
        let folder = self.folder();
        let _editing = folder.lock()?;
        let mut directory = folder.directory()?;
        let done = change(&folder, &mut directory)?;
        folder.publish(&directory)?;
        output.show(&directory, |_| {
            paragraph(&format!("{done} {TAKES_EFFECT}"), "")
        })
    }
}

impl Command {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Init { file, at } => init(&file, &at, output),
            Self::New { id, supplier, at } => {
                let folder = at.folder();
                let (role, file) = if supplier {
                    ("supplier", folder.supplier_file(&id))
                } else {
                    ("household", folder.household_file(&id))
                };
                if file.exists() {
                    return Err(bad_input(format_args!("{} exists. To make another key, move it away first", file.display())));
                }
                let signer = if supplier { folder.new_supplier(&id) } else { folder.new_household(&id) };
                let key = signer?.public().to_string();
                output.show(&json!({ role: id, "key": key }), |_| key.clone())
            }
            Self::Replace { service, at } => at.edit(output, |folder, directory| {
                Ok(match service {
                    Service::Operator => {
                        directory.operator.replace(folder.replace(Role::Operator, directory)?);
                        "Replaced the operator's key. Give every home the new operator.pub, then restart the operator and settlement."
                    }
                    Service::Settlement => {
                        directory.settlement.replace(folder.replace(Role::Settlement, directory)?);
                        "Replaced settlement's key. Restart the operator and settlement."
                    }
                }
                .into())
            }),
        }
    }
}

impl Members {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Add {
                ids,
                key,
                meters,
                at,
            } => at.edit(output, |folder, directory| {
                if ids.len() > 1 && (key.is_some() || !meters.is_empty()) {
                    return Err(bad_input(
                        "--key and --meter belong to one home: add the homes one at a time",
                    ));
                }
                for id in &ids {
                    add(folder, directory, id, key.as_deref(), &meters)?;
                }
                Ok(format!("Enrolled {}.", count(ids.len(), "home")))
            }),
            Self::Remove { id, at } => at.edit(output, |_, directory| {
                member(directory, &id)?.member = false;
                Ok(format!("Removed {id}."))
            }),
            Self::ReplaceKey { id, key, at } => at.edit(output, |folder, directory| {
                member(directory, &id)?;
                let key = match key {
                    Some(text) => unused(&text, directory)?,
                    None => folder.new_household(&id)?.public().clone(),
                };
                member(directory, &id)?.keys.replace(key);
                Ok(format!("Replaced the key of {id}."))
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

fn init(file: &Path, at: &Location, output: Output) -> Result<()> {
    let (community, folder, path) = (Community::load(file)?, at.folder(), at.keys.display());
    if folder.exists() {
        return Err(bad_input(format_args!(
            "{path} holds a community's keys already, and they were left as they are"
        )));
    }
    output.show(&folder.create(community.name())?, |directory| {
        format!(
            "Wrote the keys of {:?} to {path}. Keep a copy somewhere safe.\nEnrol homes with `wattcommons members add`.",
            directory.community
        )
    })
}

fn add(
    folder: &KeyFolder,
    directory: &mut Directory,
    id: &HouseholdId,
    key: Option<&str>,
    meters: &[String],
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
        (Some(text), Some(listed)) if text == listed.keys.key.as_str() => listed.keys.key.clone(),
        (Some(_), Some(listed)) if listed.member => {
            return Err(bad_input(format_args!(
                "{id} is enrolled with another key: use `members replace-key`"
            )));
        }
        (Some(text), _) => unused(text, directory)?,
        (None, Some(listed)) => listed.keys.key.clone(),
        (None, None) => {
            let signer: Signer = folder
                .household(id)?
                .map_or_else(|| folder.new_household(id), Ok)?;
            unused(signer.public().as_str(), directory)?
        }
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

/// A home that is not listed yet becomes a member with `key`.
fn listing<'a>(directory: &'a mut Directory, id: &HouseholdId, key: &PublicKey) -> &'a mut Listing {
    directory
        .households
        .entry(id.clone())
        .or_insert_with(|| Listing {
            keys: Keyring::new(key.clone()),
            member: true,
            meters: Vec::new(),
        })
}

/// A key that two parties share would let one speak for the other.
fn unused(text: &str, directory: &Directory) -> Result<PublicKey> {
    let key: PublicKey = text
        .trim()
        .parse()
        .map_err(|cause| bad_input(format_args!("--key is {cause}")))?;
    let listed = directory
        .households
        .values()
        .chain(directory.suppliers.values());
    let mut rings = listed
        .map(|listing| &listing.keys)
        .chain([&directory.operator, &directory.settlement]);
    if rings.any(|ring| ring.holds(&key)) {
        return Err(bad_input(format_args!(
            "{key} has been used in this community before: make a new key"
        )));
    }
    Ok(key)
}

fn member<'a>(directory: &'a mut Directory, id: &HouseholdId) -> Result<&'a mut Listing> {
    let listing = directory.households.get_mut(id).filter(|it| it.member);
    listing.ok_or_else(|| {
        bad_input(format_args!(
            "{id} is not a member: see `wattcommons members list`"
        ))
    })
}
