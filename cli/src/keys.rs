//! `keys`, and what the commands that edit a keys folder share.

mod members;
mod suppliers;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;
use wattcommons_community::Community;
use wattcommons_keys::KeyFolder;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Directory, Role};

use crate::output::{Output, paragraph};
pub use members::MembersCommand;
pub use suppliers::SuppliersCommand;

const TAKES_EFFECT: &str = "Give the new public.json to settlement and the operator, which record the change before the next market. Give nats-account.conf to NATS, and reload it.";
const OPERATOR_REPLACED: &str = "Replaced the operator's key. Give every home the new operator.pub, then restart the operator and settlement.";
const SETTLEMENT_REPLACED: &str = "Replaced settlement's key. Restart the operator and settlement.";

#[derive(Subcommand)]
pub enum Command {
    /// Create a community's keys folder: service keys, tokens and NATS permissions
    Init {
        /// The community file, which gives the name
        file: PathBuf,
        #[command(flatten)]
        at: KeysOption,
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
        at: KeysOption,
    },
    /// Bring a keys folder of an earlier release up to date. No key changes
    Update {
        #[command(flatten)]
        at: KeysOption,
    },
    /// Replace a service's key. Records under the old one still verify
    Replace {
        service: ServiceOption,
        #[command(flatten)]
        at: KeysOption,
    },
}

#[derive(Args)]
pub struct KeysOption {
    /// The keys folder
    #[arg(long, value_name = "DIR", env = "WATTCOMMONS_KEYS")]
    keys: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ServiceOption {
    Operator,
    Settlement,
}

impl KeysOption {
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
        let (directory, done) = self.folder().edit(change)?;
        output.show(&directory, |_| {
            paragraph(&format!("{done} {TAKES_EFFECT}"), "")
        })
    }
}

impl Command {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Init { file, at } => init(&file, &at, output),
            Self::New {
                id,
                replace: true,
                at,
                ..
            } => {
                let endorsement = at.folder().next_household_key(&id)?;
                let (key, line) = (&endorsement.key, endorsement.to_string());
                let made = json!({ "household": id, "key": key, "endorsed": line });
                output.show(&made, |_| line.clone())
            }
            Self::New {
                id, supplier, at, ..
            } => {
                let (role, signer) = match supplier {
                    true => ("supplier", at.folder().first_supplier_key(&id)?),
                    false => ("household", at.folder().first_household_key(&id)?),
                };
                let key = signer.public().to_string();
                output.show(&json!({ role: id, "key": key }), |_| key.clone())
            }
            Self::Update { at } => at.edit(output, |folder, _| {
                folder.add_nats_token()?;
                Ok("The folder has this release's files and NATS permissions.".into())
            }),
            Self::Replace { service, at } => at.edit(output, |folder, directory| {
                let (role, done) = match service {
                    ServiceOption::Operator => (Role::Operator, OPERATOR_REPLACED),
                    ServiceOption::Settlement => (Role::Settlement, SETTLEMENT_REPLACED),
                };
                folder.replace_service_key(role, directory)?;
                Ok(done.into())
            }),
        }
    }
}

fn init(file: &Path, at: &KeysOption, output: Output) -> Result<()> {
    let directory = at.folder().found(Community::load(file)?.name())?;
    output.show(&directory, |directory| {
        format!(
            "Wrote the keys of {:?} to {}. Keep a copy somewhere safe.\nEnrol homes with `wattcommons members add`.",
            directory.community,
            at.keys.display()
        )
    })
}
