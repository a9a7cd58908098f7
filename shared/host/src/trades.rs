//! Hosts the services for a trade on days that have been negotiated already.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use household_agent::Homes;
use wattcommons_bus::NatsOptions;
use wattcommons_devices::{Home, Solver};
use wattcommons_keys::KeyFolder;
use wattcommons_model::{Day, HouseholdId};

use crate::{DataFolder, Host, HostSetup, Stores};

/// A source of homes that refuses every request. A trade needs none, because each agent uses what
/// it stored when it declared the day.
struct NoHomes;

impl Host {
    /// Hosts the services on the data folder of a run.
    pub async fn for_trades(data: &Path, nats: Option<NatsOptions>) -> Result<Self> {
        let folder = DataFolder::new(data);
        // Opening the existing stores first fails in a folder that `run` did not write, before any
        // store is created there.
        drop((folder.books()?, folder.memory()?));
        let stores = Stores::open(&folder)?;
        let keys = KeyFolder::new(&folder.keys());
        let setup = HostSetup {
            secrets: keys.secrets(&keys.directory()?.community, &BTreeSet::new())?,
            stores,
            nats,
            solver: Solver::default(),
            homes: Arc::new(NoHomes),
        };
        Self::start(setup).await
    }
}

impl Homes for NoHomes {
    fn home(&self, _: &HouseholdId, day: &Day) -> Result<Home> {
        bail!("{} must be finished with `wattcommons run`", day.date())
    }
}
