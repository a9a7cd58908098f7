//! `keys`, and what the commands that edit a keys folder share.

mod folder;
mod members;
mod permissions;
mod suppliers;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;
use wattcommons_community::Community;
use wattcommons_feedback::bad_input;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Directory, Keyring, Listing, PublicKey, Role};

use crate::output::{Output, paragraph};
pub use folder::{KeyFolder, Secrets, read_directory, read_text, read_token};
pub use members::Members;
pub use suppliers::Suppliers;

const TAKES_EFFECT: &str = "Give the new public.json to settlement and the operator, which record the change before the next market. Give nats-account.conf to NATS, and reload it.";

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
        /// Replace the home's key, and print the new one with the old one's signature on it
        #[arg(long, conflicts_with = "supplier")]
        replace: bool,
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

    /// Applies `change` to `public.json` under the folder's lock, and rewrites the files that are
    /// derived from it.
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
            Self::New { id, replace: true, at, .. } => {
                let folder = at.folder();
                let old = folder.household(&id)?.ok_or_else(|| {
                    bad_input(format_args!("{} is missing, so there is no key to replace: leave out --replace", folder.household_file(&id).display()))
                })?;
                let endorsement = old.endorse(folder.renew_household(&id)?.public());
                let (key, line) = (&endorsement.key, endorsement.to_string());
                output.show(&json!({ "household": id, "key": key, "endorsed": line }), |_| line.clone())
            }
            Self::New { id, supplier, at, .. } => {
                let folder = at.folder();
                let (role, file) = if supplier {
                    ("supplier", folder.supplier_file(&id))
                } else {
                    ("household", folder.household_file(&id))
                };
                if file.exists() {
                    return Err(bad_input(format_args!("{} exists. To make another key, {}", file.display(), if supplier { "move it away first" } else { "add --replace" })));
                }
                let signer = if supplier { folder.new_supplier(&id) } else { folder.new_household(&id) };
                let key = signer?.public().to_string();
                output.show(&json!({ role: id, "key": key }), |_| key.clone())
            }
            Self::Replace { service, at } => at.edit(output, |folder, directory| {
                Ok(match service {
                    Service::Operator => {
                        // The journal's record of the change is itself signed by the old key.
                        directory.operator.replace(folder.replace(Role::Operator, directory)?.key);
                        "Replaced the operator's key. Give every home the new operator.pub, then restart the operator and settlement."
                    }
                    Service::Settlement => {
                        directory.settlement.succeed(folder.replace(Role::Settlement, directory)?);
                        "Replaced settlement's key. Restart the operator and settlement."
                    }
                }
                .into())
            }),
        }
    }
}

fn init(file: &Path, at: &Location, output: Output) -> Result<()> {
    let (community, folder, path) = (Community::load(file)?, at.folder(), at.keys.display());
    let _editing = folder.lock_new()?;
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

/// Returns a home's listing. A home that is not listed yet is added as a member with `key`.
fn listing<'a>(directory: &'a mut Directory, id: &HouseholdId, key: &PublicKey) -> &'a mut Listing {
    directory
        .households
        .entry(id.clone())
        .or_insert_with(|| Listing::new(Keyring::new(key.clone()), Vec::new()))
}

/// Parses a public key, and refuses one that the community has used before. A shared key would let
/// one party speak for another.
fn unused(text: &str, directory: &Directory) -> Result<PublicKey> {
    let key: PublicKey = text
        .trim()
        .parse()
        .map_err(|cause| bad_input(format_args!("--key is {cause}")))?;
    let mut listed = directory
        .households
        .values()
        .chain(directory.suppliers.values());
    if listed.any(|it| it.has_had(&key))
        || directory.operator.holds(&key)
        || directory.settlement.holds(&key)
    {
        return Err(bad_input(format_args!(
            "{key} has been used in this community before: make a new key"
        )));
    }
    Ok(key)
}
