//! `suppliers`: who may answer the community's tenders, and with which keys.

use anyhow::Result;
use clap::Subcommand;
use wattcommons_feedback::bad_input;
use wattcommons_model::tender::SUPPLIERS;
use wattcommons_protocol::{Directory, Keyring, Listing, PublicKey, SupplierId};

use super::{Location, unused};
use crate::output::{Output, table};

#[derive(Subcommand)]
pub enum Suppliers {
    /// Enrol a supplier
    Add {
        /// The supplier
        id: SupplierId,
        /// Its public key, from `keys new --supplier`
        #[arg(long)]
        key: String,
        #[command(flatten)]
        at: Location,
    },
    /// Remove a supplier. Its awards stand
    Remove {
        /// The supplier
        id: SupplierId,
        #[command(flatten)]
        at: Location,
    },
    /// Give a supplier a new key. Records under the old one still verify
    ReplaceKey {
        /// The supplier
        id: SupplierId,
        /// The new public key, from `keys new --supplier`
        #[arg(long)]
        key: String,
        #[command(flatten)]
        at: Location,
    },
    /// List the suppliers and their keys
    List {
        #[command(flatten)]
        at: Location,
    },
}

impl Suppliers {
    pub fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Add { id, key, at } => at.edit(output, |_, directory| {
                let key = match directory.suppliers.get(&id) {
                    Some(listed) if key.trim() == listed.keys.key.as_str() => {
                        listed.keys.key.clone()
                    }
                    Some(listed) if listed.member => {
                        return Err(bad_input(format_args!(
                            "{id} is enrolled with another key: use `suppliers replace-key`"
                        )));
                    }
                    _ => unused(&key, directory)?,
                };
                enrol(directory, &id, key)?;
                Ok(format!("Enrolled the supplier {id}."))
            }),
            Self::Remove { id, at } => at.edit(output, |_, directory| {
                enrolled(directory, &id)?.member = false;
                Ok(format!("Removed the supplier {id}."))
            }),
            Self::ReplaceKey { id, key, at } => at.edit(output, |_, directory| {
                let key = unused(&key, directory)?;
                enrolled(directory, &id)?.keys.replace(key);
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

pub(super) fn enrol(directory: &mut Directory, id: &SupplierId, key: PublicKey) -> Result<()> {
    let present = directory.supplier_keys();
    if !present.contains_key(id) && present.len() >= SUPPLIERS {
        return Err(bad_input(format_args!(
            "a community has at most {SUPPLIERS} suppliers: remove one with `wattcommons suppliers remove`"
        )));
    }
    let listing = directory
        .suppliers
        .entry(id.clone())
        .or_insert(Listing::new(Keyring::new(key.clone()), Vec::new()));
    listing.keys.replace(key);
    listing.member = true;
    Ok(())
}

fn enrolled<'a>(directory: &'a mut Directory, id: &SupplierId) -> Result<&'a mut Listing> {
    let listing = directory.suppliers.get_mut(id).filter(|it| it.member);
    listing.ok_or_else(|| {
        bad_input(format_args!(
            "{id} is not a supplier: see `wattcommons suppliers list`"
        ))
    })
}
