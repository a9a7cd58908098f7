//! Gives a live operator each day's terms and members, from the community file and the keys folder.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Result, ensure};
use jiff::civil::Date;
use market_operator::{AwaitedFeed, DayInputs, require_price_cap};
use wattcommons_community::Community;
use wattcommons_feeds::{FeedWatch, LateFeed};
use wattcommons_keys::KeyFolder;
use wattcommons_model::tender::TenderTerms;
use wattcommons_model::{HouseholdId, Terms, TimeOfDay, Wh};
use wattcommons_protocol::{Fallback, PartyListing, PublicKey, SupplierId};
use wattcommons_runtime::WallClock;

use crate::feeds::{HttpTransport, days_of, fallbacks};

/// A feed with no `wait_until` is awaited until this many minutes before the market closes.
const MARKET_MINUTES: u16 = 60;

pub struct OperatorFiles {
    path: PathBuf,
    keys: KeyFolder,
    name: String,
    /// The community file as it was when the latest day's terms were read.
    community: Mutex<Community>,
    recorded: Mutex<Vec<HouseholdId>>,
    feeds: Mutex<FeedWatch<HttpTransport>>,
}

impl OperatorFiles {
    /// `community` is what the file at `path` holds now.
    pub fn new(path: PathBuf, community: Community, keys: KeyFolder, clock: WallClock) -> Self {
        Self {
            path,
            keys,
            name: community.name().to_owned(),
            community: Mutex::new(community),
            recorded: Mutex::default(),
            feeds: Mutex::new(FeedWatch::new(HttpTransport::for_operator(clock))),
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
            let recorded = self.recorded.lock().unwrap_or_else(PoisonError::into_inner);
            community
                .check_named_homes(self.keys.directory()?.households.keys().chain(&*recorded))?;
        }
        *self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = community;
        Ok(terms)
    }

    fn learn_homes(&self, homes: Vec<HouseholdId>) {
        *self.recorded.lock().unwrap_or_else(PoisonError::into_inner) = homes;
    }

    fn outdoor_c(&self, date: Date) -> Result<Option<Vec<f64>>> {
        Ok(Community::load(&self.path)?.outdoor_c(date)?)
    }

    fn fetch(&self, due: &[Date], closes: TimeOfDay) -> Result<Vec<AwaitedFeed>> {
        if due.is_empty() {
            return Ok(Vec::new());
        }
        let community = Community::load(&self.path)?;
        let (uses, days) = (community.feeds(), days_of(&community, due)?);
        let until = TimeOfDay::from_minutes(closes.minutes().saturating_sub(MARKET_MINUTES));
        let mut watch = self.feeds.lock().unwrap_or_else(PoisonError::into_inner);
        let late = watch.poll(
            &uses,
            &days,
            until.unwrap_or(closes),
            community.feed_cache(),
        )?;
        let awaited = |LateFeed {
                           date,
                           feed,
                           cause,
                           until,
                       }| AwaitedFeed {
            date,
            problem: format!("{date} waits until {until} for the feed {feed}: {cause}"),
        };
        Ok(late.into_iter().map(awaited).collect())
    }

    fn fallbacks(&self, date: Date) -> Result<Vec<Fallback>> {
        let community = self.community.lock();
        fallbacks(&community.unwrap_or_else(PoisonError::into_inner), date)
    }

    fn irradiance(&self, date: Date) -> Result<Option<Vec<f64>>> {
        Ok(Community::load(&self.path)?.irradiance(date)?)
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
