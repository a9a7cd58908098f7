//! Enrols and removes the suppliers that may answer tenders, and replaces their keys.

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_model::tender::SUPPLIERS;
use wattcommons_protocol::{Directory, Keyring, PartyListing, PublicKey, SupplierId};

use crate::listing::parse_unused_key;

pub fn add(directory: &mut Directory, id: &SupplierId, key: &str) -> Result<()> {
    let key = match directory.suppliers.get(id) {
        Some(listed) if key.trim() == listed.keys.key.as_str() => listed.keys.key.clone(),
        Some(listed) if listed.member => {
            return Err(bad_input(format_args!(
                "{id} is enrolled with another key: use `suppliers replace-key`"
            )));
        }
        _ => parse_unused_key(key, directory)?,
    };
    enrol(directory, id, key)
}

pub fn remove(directory: &mut Directory, id: &SupplierId) -> Result<()> {
    enrolled(directory, id)?.member = false;
    Ok(())
}

pub fn replace_key(directory: &mut Directory, id: &SupplierId, key: &str) -> Result<()> {
    let key = parse_unused_key(key, directory)?;
    enrolled(directory, id)?.keys.replace(key);
    Ok(())
}

pub(crate) fn enrol(directory: &mut Directory, id: &SupplierId, key: PublicKey) -> Result<()> {
    let present = directory.supplier_keys();
    if !present.contains_key(id) && present.len() >= SUPPLIERS {
        return Err(bad_input(format_args!(
            "a community has at most {SUPPLIERS} suppliers: remove one with `wattcommons suppliers remove`"
        )));
    }
    let listing = directory
        .suppliers
        .entry(id.clone())
        .or_insert(PartyListing::new(Keyring::new(key.clone()), Vec::new()));
    listing.keys.replace(key);
    listing.member = true;
    Ok(())
}

fn enrolled<'a>(directory: &'a mut Directory, id: &SupplierId) -> Result<&'a mut PartyListing> {
    let listing = directory.suppliers.get_mut(id).filter(|it| it.member);
    listing.ok_or_else(|| {
        bad_input(format_args!(
            "{id} is not a supplier: see `wattcommons suppliers list`"
        ))
    })
}
