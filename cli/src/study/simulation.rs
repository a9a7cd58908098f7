//! One day of a community file, which a study may change and play again through the real services.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use household_agent::{Homes, Memory};
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_community::Community;
use wattcommons_market::Game;
use wattcommons_model::{Day, Home, HouseholdId, Terms};
use wattcommons_planner::Solver;

use crate::host::{Host, Setup, Stores};
use crate::keys::Secrets;
use crate::progress::Progress;

#[derive(Args)]
pub struct Input {
    /// The community file
    file: PathBuf,
    /// The day to study, such as 2026-06-01 [default: the first that the meter files cover, or else today]
    #[arg(long, value_parser = crate::period::date)]
    date: Option<Date>,
}

#[derive(Clone)]
pub struct Simulation {
    pub community: String,
    pub terms: Terms,
    /// As they really are: a `lie` in the file is left out.
    pub homes: BTreeMap<HouseholdId, Home>,
}

impl Input {
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The file, and the day to study.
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
        let terms = community.terms(date)?;
        let homes = community.honest_homes(date)?.into_iter();
        Ok(Simulation {
            community: community.name().to_owned(),
            terms,
            homes: homes.map(|home| (home.id.clone(), home)).collect(),
        })
    }
}

impl Simulation {
    /// Negotiates the day on new services. The seed shuffles the playing order.
    pub async fn play(&self, seed: u64, progress: &Progress) -> Result<Game> {
        Ok(self.play_keeping(seed, progress).await?.0)
    }

    /// Also gives what the homes' agents have kept of the day.
    pub async fn play_keeping(&self, seed: u64, progress: &Progress) -> Result<(Game, Memory)> {
        let ids = || self.homes.keys().cloned();
        let mut host = Host::start(Setup {
            secrets: Secrets::generate(&self.community, ids()),
            stores: Stores::memory(),
            nats: None,
            solver: Solver::default(),
            homes: Arc::new(self.clone()),
        })
        .await?;
        let members = ids().map(|id| (id.clone(), vec![id.to_string()])).collect();
        let terms = self.terms.clone();
        let game = host.negotiate(terms, members, seed, progress).await;
        let memory = host.memory.clone();
        host.stop().await;
        Ok((game?, memory))
    }
}

impl Homes for Simulation {
    fn home(&self, id: &HouseholdId, _: &Day) -> Result<Home> {
        self.homes.get(id).cloned().context("it is not a member")
    }
}
