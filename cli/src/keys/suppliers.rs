//! `suppliers`: who may answer the community's tenders, and with which keys.

use anyhow::Result;
use clap::Subcommand;
use wattcommons_keys::suppliers;
use wattcommons_protocol::SupplierId;

use super::KeysOption;
use crate::output::{Output, table};

#[derive(Subcommand)]
pub enum SuppliersCommand {
    /// Enrol a supplier
    Add {
        /// The supplier
        id: SupplierId,
        /// Its public key, from `keys new --supplier`
        #[arg(long)]
        key: String,
        #[command(flatten)]
        at: KeysOption,
    },
    /// Remove a supplier. Its awards stand
    Remove {
        /// The supplier
        id: SupplierId,
        #[command(flatten)]
        at: KeysOption,
    },
    /// Give a supplier a new key. Records under the old one still verify
    ReplaceKey {
        /// The supplier
        id: SupplierId,
        /// The new public key, from `keys new --supplier`
        #[arg(long)]
        key: String,
        #[command(flatten)]
        at: KeysOption,
    },
    /// List the suppliers and their keys
    List {
        #[command(flatten)]
        at: KeysOption,
    },
}

impl SuppliersCommand {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Add { id, key, at } => at.edit(output, |_, directory| {
                suppliers::add(directory, &id, &key)?;
                Ok(format!("Enrolled the supplier {id}."))
            }),
            Self::Remove { id, at } => at.edit(output, |_, directory| {
                suppliers::remove(directory, &id)?;
                Ok(format!("Removed the supplier {id}."))
            }),
            Self::ReplaceKey { id, key, at } => at.edit(output, |_, directory| {
                suppliers::replace_key(directory, &id, &key)?;
                Ok(format!("Replaced the key of the supplier {id}."))
            }),
            Self::List { at } => output.show(&at.folder().directory()?, |directory| {
                let suppliers = directory.supplier_keys().into_iter();
                let rows = suppliers.map(|(id, key)| vec![id.to_string(), key.to_string()]);
                table(&["Supplier", "Key"], 2, rows)
            }),
        }
    }
}
