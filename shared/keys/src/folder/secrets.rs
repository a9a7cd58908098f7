//! Every party's keys, for a process that hosts them all.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use anyhow::{Context, Result};
use rayon::prelude::*;
use wattcommons_feedback::bad_input;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Author, Directory, PartyListing, PublicKey, Role, Signer};

use super::{KeyFileKind, KeyFolder, generate, read_signer};
use crate::listing::listing;

/// Every party's secret key, for a process that hosts them all.
pub struct Secrets {
    pub directory: Directory,
    pub operator: Signer,
    pub former_operator: Option<Signer>,
    pub settlement: Signer,
    pub households: BTreeMap<HouseholdId, Signer>,
}

impl Secrets {
    /// Generates keys for a simulation. They are never written to disk.
    pub fn generate(community: &str, homes: impl IntoIterator<Item = HouseholdId>) -> Self {
        let (operator, settlement) = (Signer::generate(), Signer::generate());
        let households = homes.into_iter().map(|id| (id, Signer::generate()));
        let households = households.collect();
        let mut directory = Directory::new(
            community,
            operator.public().clone(),
            settlement.public().clone(),
        );
        list(&mut directory, &households);
        Self {
            directory,
            operator,
            former_operator: None,
            settlement,
            households,
        }
    }

    pub fn author(&self) -> Author {
        self.directory.author(self.settlement.clone())
    }

    /// Returns the listing of each home in `homes`, with its keys from the directory and the meter
    /// ids given for it.
    pub fn listings(
        &self,
        homes: BTreeMap<HouseholdId, Vec<String>>,
    ) -> Result<BTreeMap<HouseholdId, PartyListing>> {
        let listed = |(id, meters): (HouseholdId, _)| {
            let listing = self.directory.households.get(&id).cloned();
            let listing = listing.with_context(|| format!("{id} has no key"))?;
            Ok((id, PartyListing { meters, ..listing }))
        };
        homes.into_iter().map(listed).collect()
    }
}

impl KeyFolder {
    /// Passes household ids on to new members, each with a new key, and returns the ids that
    /// changed. An id whose listing no longer holds the given key has been passed on already, and
    /// is skipped.
    pub fn hand_over(&self, ids: &[(&HouseholdId, &PublicKey)]) -> Result<Vec<HouseholdId>> {
        let (_editing, mut directory, mut handed) = (self.lock()?, self.directory()?, Vec::new());
        for (id, key) in ids {
            if let Some(listing) = directory
                .households
                .get_mut(*id)
                .filter(|it| it.keys.holds(key))
            {
                listing.hand_over(self.renew_household(id)?.public().clone());
                handed.push((*id).clone());
            }
        }
        self.publish(&directory)?;
        Ok(handed)
    }

    /// Fails if one of `homes` was removed or its key here was replaced, since hosting it would
    /// undo `members remove` or `members replace-key`.
    fn check_unrevoked(
        &self,
        directory: &Directory,
        homes: &BTreeSet<HouseholdId>,
        signers: &BTreeMap<HouseholdId, Signer>,
    ) -> Result<()> {
        for (id, listing) in directory
            .households
            .iter()
            .filter(|(id, _)| homes.contains(*id))
        {
            if !listing.member {
                return Err(bad_input(format_args!(
                    "{id} was removed with `members remove`, but the community file still has it: set its `leaves`, or use `members add`"
                )));
            } else if signers
                .get(id)
                .is_some_and(|it| *it.public() != listing.keys.key && listing.has_had(it.public()))
            {
                return Err(bad_input(format_args!(
                    "{} holds a key that was replaced: put the new one there, or delete it to get another",
                    self.household_file(id).display()
                )));
            }
        }
        Ok(())
    }

    /// Loads every party's secret key, and generates one for each of `homes` that has none in this
    /// folder.
    pub fn secrets(&self, community: &str, homes: &BTreeSet<HouseholdId>) -> Result<Secrets> {
        let before = if self.exists() {
            self.directory()?
        } else {
            self.create(community)?
        };
        if before.community != community {
            return Err(bad_input(format_args!(
                "{} belongs to {:?}, not to {community:?}: use another data folder",
                self.0.display(),
                before.community
            )));
        }
        // Keys are also loaded for homes that have left the community file, because they may still
        // have a day to finish.
        let all: BTreeSet<_> = homes.iter().chain(before.households.keys()).collect();
        let signers = all.into_par_iter().map(|id| {
            let path = self.household_file(id);
            let signer = match fs::metadata(&path) {
                Ok(file) if file.len() > 0 => Some(read_signer(&path)?),
                _ if homes.contains(id) => Some(generate(&path, KeyFileKind::Replaceable)?),
                _ => None,
            };
            Ok(signer.map(|signer| (id.clone(), signer)))
        });
        let households = signers
            .filter_map(Result::transpose)
            .collect::<Result<_>>()?;
        self.check_unrevoked(&before, homes, &households)?;
        let mut directory = before.clone();
        list(&mut directory, &households);
        if directory != before {
            self.publish(&directory)?;
        }
        Ok(Secrets {
            directory,
            operator: self.service(Role::Operator)?,
            former_operator: self.former_operator()?,
            settlement: self.service(Role::Settlement)?,
            households,
        })
    }
}

fn list(directory: &mut Directory, households: &BTreeMap<HouseholdId, Signer>) {
    for (id, signer) in households {
        let key = signer.public();
        let listing = listing(directory, id, key);
        if !listing.has_had(key) {
            listing.keys.replace(key.clone());
        }
    }
}
