//! One day of a community file, which a study may change and play again through the real services.

mod played;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use household_agent::Homes;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_community::Community;
use wattcommons_devices::{Home, Solver};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_host::{Host, HostSetup, Stores};
use wattcommons_keys::Secrets;
use wattcommons_market::Game;
use wattcommons_model::{Day, HouseholdId, Mechanism, Terms};

use crate::StudiedHomes;
use crate::designs::with_mechanism;

/// The community file and the day that a study is about.
pub struct StudyInput {
    pub file: PathBuf,
    /// The day to study. Without one, it is the first that the meter files cover, or else today.
    pub date: Option<Date>,
}

#[derive(Clone)]
pub struct Simulation {
    pub community: String,
    pub terms: Terms,
    /// The homes as they really are, without any `lie` that the community file sets.
    pub homes: BTreeMap<HouseholdId, Home>,
}

impl StudyInput {
    /// Loads the community file, and returns it with the date to study.
    pub fn load(&self) -> Result<(Community, Date)> {
        let community = Community::load(&self.file)?;
        let zone = Day::zone_named(community.time_zone())?;
        let today = || zone.to_datetime(Timestamp::now()).date();
        let date = match self.date {
            Some(date) => date,
            None => community.first_date()?.unwrap_or_else(today),
        };
        Ok((community, date))
    }

    pub fn read(&self) -> Result<Simulation> {
        let (community, date) = self.load()?;
        Simulation::of(&community, date)
    }

    /// Works like `read`, for a study that cannot take a retail tariff. See [`refuse_retail`].
    pub(crate) fn read_unless_retail(&self, cause: &str) -> Result<Simulation> {
        let (community, date) = self.load()?;
        refuse_retail(&community, &self.file, cause)?;
        Simulation::of(&community, date)
    }
}

/// Refuses a community whose homes keep their own suppliers. `cause` is a clause that says why the
/// study needs one supply for all.
pub(crate) fn refuse_retail(community: &Community, file: &Path, cause: &str) -> Result<()> {
    if !community.is_retail() {
        return Ok(());
    }
    Err(bad_input(format_args!(
        "{} has a retail tariff, on which each home pays its own supplier, but {cause}: use `study compare` or `study cheating`, or study a file with `kind = \"quadratic\"` in [tariff]",
        file.display()
    )))
}

pub(crate) fn unplannable(id: &HouseholdId) -> String {
    format!(
        "`no_agent` lists {:?}, which has devices that only an agent can plan: take it off the list, or remove its devices and give its whole load",
        id.as_str()
    )
}

impl Simulation {
    fn of(community: &Community, date: Date) -> Result<Self> {
        let terms = community.terms(date)?;
        let homes = community.honest_homes(date)?.into_iter();
        let day = Self {
            community: community.name().to_owned(),
            terms,
            homes: homes.map(|home| (home.id.clone(), home)).collect(),
        };
        let is_unplannable = |home: &&Home| day.lacks_agent(&home.id) && !home.devices.is_empty();
        if let Some(home) = day.homes.values().find(is_unplannable) {
            return Err(bad_input(unplannable(&home.id)));
        }
        Ok(day)
    }

    pub fn lacks_agent(&self, id: &HouseholdId) -> bool {
        let sharing = self.terms.sharing();
        sharing.is_some_and(|it| !it.member(id).has_agent)
    }

    /// The same day as a best-response game, whatever the file's mechanism.
    pub fn into_game(mut self) -> Self {
        self.terms = with_mechanism(&self.terms, Mechanism::BestResponse);
        self
    }

    pub fn members(&self) -> Result<StudiedHomes> {
        Ok(StudiedHomes::new(&self.terms, self.homes.values())?)
    }

    /// The homes given with `--household`, in order and once each.
    pub fn named(&self, ids: &[HouseholdId]) -> Result<Vec<HouseholdId>> {
        let mut ids = ids.to_vec();
        ids.sort();
        ids.dedup();
        match ids.iter().find(|id| !self.homes.contains_key(*id)) {
            Some(id) => Err(bad_input(format_args!(
                "--household {:?} is not a member on {}: check the id",
                id.as_str(),
                self.terms.day.date()
            ))),
            None => Ok(ids),
        }
    }

    /// Negotiates the day on new services. The seed shuffles the playing order.
    pub async fn play(&self, seed: u64, progress: &Progress) -> Result<Game> {
        self.play_then(seed, progress, |game, _| Ok(game)).await
    }

    /// Negotiates the day like `play`, and calls `read` with the closed game and the services
    /// before they stop.
    pub async fn play_then<T>(
        &self,
        seed: u64,
        progress: &Progress,
        read: impl FnOnce(Game, &Host) -> Result<T>,
    ) -> Result<T> {
        let ids = || self.homes.keys().cloned();
        let mut host = Host::start(HostSetup {
            secrets: Secrets::generate(&self.community, ids()),
            stores: Stores::memory(),
            nats: None,
            solver: Solver::default(),
            homes: Arc::new(self.clone()),
        })
        .await?;
        let members = ids().map(|id| (id.clone(), vec![id.to_string()])).collect();
        let mut terms = self.terms.clone();
        // These services have no files to forecast a home from, so a home with no agent gets one. It
        // has no devices, and declares the load that a real operator would forecast.
        if let Some(listed) = terms.members_mut() {
            (listed.homes.values_mut()).for_each(|home| home.has_agent = true);
        }
        let date = terms.day.date();
        let played = host.negotiate(terms, members, seed, progress).await;
        let result = played.and_then(|()| read(host.day(date)?.into_owned(), &host));
        host.stop().await;
        result
    }
}

impl Homes for Simulation {
    fn home(&self, id: &HouseholdId, _: &Day) -> Result<Home> {
        self.homes.get(id).cloned().context("it is not a member")
    }
}
