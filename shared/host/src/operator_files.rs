//! Gives a live operator each day's terms and members, from the community file and the keys folder.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Result, ensure};
use jiff::civil::Date;
use market_operator::{DayInputs, require_price_cap};
use wattcommons_community::Community;
use wattcommons_keys::KeyFolder;
use wattcommons_model::tender::TenderTerms;
use wattcommons_model::{HouseholdId, Terms, Wh};
use wattcommons_protocol::{PartyListing, PublicKey, SupplierId};

pub struct OperatorFiles {
    path: PathBuf,
    keys: KeyFolder,
    name: String,
    /// The community file as it was when the latest day's terms were read.
    community: Mutex<Community>,
}

impl OperatorFiles {
    /// `community` is what the file at `path` holds now.
    pub fn new(path: PathBuf, community: Community, keys: KeyFolder) -> Self {
        Self {
            path,
            keys,
            name: community.name().to_owned(),
            community: Mutex::new(community),
        }
    }
}

impl DayInputs for OperatorFiles {
    fn terms(&self, date: Date) -> Result<Terms> {
        let community = Community::load(&self.path)?;
        ensure!(
            community.name() == self.name,
            "the file's `name` must stay {:?}",
            self.name
        );
        let terms = community.terms(date)?;
        require_price_cap(&terms)?;
        if terms
            .sharing()
            .is_some_and(|it| !it.rules.members.is_empty())
        {
            community.check_named_homes(self.keys.directory()?.households.keys())?;
        }
        *self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = community;
        Ok(terms)
    }

    fn outdoor_c(&self, date: Date) -> Result<Option<Vec<f64>>> {
        Ok(Community::load(&self.path)?.outdoor_c(date)?)
    }

    fn members(&self) -> Result<BTreeMap<HouseholdId, PartyListing>> {
        self.keys.members(&self.name)
    }

    fn suppliers(&self) -> Result<BTreeMap<SupplierId, PublicKey>> {
        Ok(self.keys.directory()?.supplier_keys())
    }

    fn tender(&self, date: Date, homes: &[HouseholdId]) -> Result<Option<TenderTerms>> {
        let community = self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        Ok(community.tender(date, homes)?.map(|tender| tender.terms))
    }

    fn forecast(&self, id: &HouseholdId, date: Date) -> Option<Vec<Wh>> {
        let community = self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        community.forecast(id, date)
    }
}
