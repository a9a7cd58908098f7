//! The changes that a person makes to a keys folder. Each is refused if it would lose a key.

use std::path::Path;

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Directory, Endorsement, Role, Signer, SupplierId};

use super::KeyFolder;

impl KeyFolder {
    /// Makes a new community's folder, with the services' keys and the tokens.
    pub fn found(&self, community: &str) -> Result<Directory> {
        let _editing = self.lock_new()?;
        if self.exists() {
            return Err(bad_input(format_args!(
                "{} holds a community's keys already, and they were left as they are",
                self.path().display()
            )));
        }
        self.create(community)
    }

    /// Changes the public keys under the folder's lock, and writes every file that follows from
    /// them. Returns the new list, and what `change` returned.
    pub fn edit<T>(
        &self,
        change: impl FnOnce(&Self, &mut Directory) -> Result<T>,
    ) -> Result<(Directory, T)> {
        let _editing = self.lock()?;
        let mut directory = self.directory()?;
        let done = change(self, &mut directory)?;
        self.publish(&directory)?;
        Ok((directory, done))
    }

    /// Adds the token that a folder of the first release lacks. [`Self::edit`] rewrites the other files.
    pub fn add_nats_token(&self) -> Result<()> {
        self.optional_token("nats")?
            .map_or_else(|| self.new_token("nats"), |_| Ok(()))
    }

    /// Gives a service a new key, and lists it in `directory`.
    pub fn replace_service_key(&self, role: Role, directory: &mut Directory) -> Result<()> {
        let endorsement = self.replace(role, directory)?;
        match role {
            // The operator needs no endorsement, because the old key signs the journal's record of
            // the change.
            Role::Operator => directory.operator.replace(endorsement.key),
            Role::Settlement => directory.settlement.replace_endorsed(endorsement),
        }
        Ok(())
    }

    pub fn first_household_key(&self, id: &HouseholdId) -> Result<Signer> {
        refuse_existing(&self.household_file(id), "add --replace")?;
        self.new_household(id)
    }

    pub fn first_supplier_key(&self, id: &SupplierId) -> Result<Signer> {
        refuse_existing(&self.supplier_file(id), "move it away first")?;
        self.new_supplier(id)
    }

    /// Replaces a home's key, and returns the new one with the old one's signature on it.
    pub fn next_household_key(&self, id: &HouseholdId) -> Result<Endorsement> {
        let old = self.household(id)?.ok_or_else(|| {
            bad_input(format_args!(
                "{} is missing, so there is no key to replace: leave out --replace",
                self.household_file(id).display()
            ))
        })?;
        Ok(old.endorse(self.renew_household(id)?.public()))
    }
}

fn refuse_existing(file: &Path, remedy: &str) -> Result<()> {
    if file.exists() {
        let file = file.display();
        return Err(bad_input(format_args!(
            "{file} exists. To make another key, {remedy}"
        )));
    }
    Ok(())
}
