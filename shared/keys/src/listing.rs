//! The steps that every change to the list of public keys shares.

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Directory, Keyring, PartyListing, PublicKey};

/// Returns a home's listing. A home that is not listed yet is added as a member with `key`.
pub fn listing<'a>(
    directory: &'a mut Directory,
    id: &HouseholdId,
    key: &PublicKey,
) -> &'a mut PartyListing {
    directory
        .households
        .entry(id.clone())
        .or_insert_with(|| PartyListing::new(Keyring::new(key.clone()), Vec::new()))
}

/// Parses a public key, and refuses one that the community has used before. A shared key would let
/// one party speak for another.
pub fn parse_unused_key(text: &str, directory: &Directory) -> Result<PublicKey> {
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
