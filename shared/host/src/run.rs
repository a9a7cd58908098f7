//! Negotiates days of a community file, with all the services in this process.

mod tenders;

mod sizes;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use household_agent::AgentStore;
use jiff::civil::Date;
use wattcommons_bus::NatsOptions;
use wattcommons_community::Community;
use wattcommons_devices::Solver;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_keys::KeyFolder;
use wattcommons_market::{ClosedTrade, Game, tendered};
use wattcommons_model::{HouseholdId, Terms};
use wattcommons_runtime::{blocking, shutdown};

use crate::homes::HostedHomes;
use crate::{DataFolder, FileHomes, Host, HostSetup, Stores, membership};
use tenders::Tenders;

/// A run of days on a data folder. A day that is finished already stays as it is, and one that was
/// interrupted resumes.
pub struct DayRun<'a> {
    pub dates: Vec<Date>,
    pub data: &'a Path,
    /// The NATS server to use, or `None` for the in-process bus.
    pub nats: Option<NatsOptions>,
    pub seed: u64,
    pub solver: Solver,
}

/// Takes what the caller wants from a closed day, the agents' store and the day's tender.
type ReadDay<'a, T> = &'a dyn Fn(&Game, &AgentStore, Option<&ClosedTrade>) -> Result<T>;

/// The validated input for negotiating one day: its terms and its members.
pub struct DayInput {
    pub terms: Terms,
    /// The day's members, each with its meter ids.
    pub members: BTreeMap<HouseholdId, Vec<String>>,
}

impl DayRun<'_> {
    /// Negotiates each day, until SIGTERM or Ctrl-C at the latest.
    pub async fn play<T>(
        &self,
        community: &Arc<Community>,
        progress: &Progress,
        read: ReadDay<'_, T>,
    ) -> Result<Vec<T>> {
        let agendas = self
            .dates
            .iter()
            .map(|date| DayInput::read(community, *date));
        let agendas = agendas.collect::<Result<Vec<_>>>()?;
        let tenders = Tenders::read(community, &agendas)?;
        let interrupted = shutdown()?;
        let mut host = Host::start(self.setup(community, &agendas, progress)?).await?;
        host.community = Some(community.clone());
        let outcomes = tokio::select! {
            outcomes = self.negotiate(&mut host, agendas, tenders, progress, read) => outcomes,
            () = interrupted => Err(anyhow!("interrupted. The same command resumes the run")),
        };
        host.stop().await;
        outcomes
    }

    fn setup(
        &self,
        community: &Arc<Community>,
        agendas: &[DayInput],
        progress: &Progress,
    ) -> Result<HostSetup> {
        if self.data.exists() && !self.data.is_dir() {
            let data = self.data.display();
            return Err(bad_input(format_args!("--data {data} is not a folder")));
        }
        let folder = DataFolder::new(self.data);
        let keys = KeyFolder::new(&folder.keys());
        // The stores are opened before the keys are touched, so that their locks also keep a second
        // run away from the keys.
        let stores = Stores::open(&folder)?;
        for date in agendas.iter().map(|agenda| agenda.terms.day.date()) {
            if stores.books().terms_without_market(date)?.is_some() {
                return Err(bad_input(format_args!(
                    "{date} has been billed with no market, so it cannot have one now"
                )));
            }
        }
        let days = agendas
            .iter()
            .map(|agenda| (agenda.terms.day.date(), &agenda.members));
        Ok(HostSetup {
            secrets: membership::secrets(community, days, &stores.books(), &keys, progress)?,
            homes: Arc::new(HostedHomes(
                FileHomes(community.clone()),
                stores.memory_of_agents(),
            )),
            stores,
            nats: self.nats.clone(),
            solver: self.solver,
        })
    }

    async fn negotiate<T>(
        &self,
        host: &mut Host,
        agendas: Vec<DayInput>,
        mut tenders: Tenders,
        progress: &Progress,
        read: ReadDay<'_, T>,
    ) -> Result<Vec<T>> {
        tenders
            .start(host, &KeyFolder::new(&DataFolder::new(self.data).keys()))
            .await?;
        let resumed = host.unfinished();
        if let Some(date) = resumed {
            progress.note(format_args!(
                "{date} was interrupted, and resumes where it stopped."
            ));
            host.finish(progress).await?;
        }
        let mut outcomes = Vec::new();
        for DayInput { terms, members } in agendas {
            let date = terms.day.date();
            let game = match host.has_opened(date) {
                false => {
                    tenders.hold(host, date, progress).await?;
                    host.negotiate(terms, members, self.seed, progress).await?;
                    host.day(date)?
                }
                true => {
                    if resumed != Some(date) {
                        progress.note(format_args!(
                            "{date} is already finished, so nothing was changed."
                        ));
                    }
                    host.catch_up(progress).await?;
                    let game = host.day(date)?;
                    let same_homes = game.players().iter().map(|it| &it.id).eq(members.keys());
                    let terms = tendered(terms, &blocking(|| tenders.held(host, date))?).ok();
                    if (Some(game.terms()), game.opening().seed) != (terms.as_ref(), self.seed)
                        || !same_homes
                    {
                        progress.note("It was opened with other terms, members or another seed. To negotiate it anew, use another --data folder.");
                    }
                    game
                }
            };
            let tender = blocking(|| tenders.held(host, date))?;
            outcomes.push(blocking(|| read(&game, &host.memory, tender.first()))?);
        }
        Ok(outcomes)
    }
}

impl DayInput {
    /// Reads a day's terms and members. Every home is read too, so that bad input is refused before
    /// anything is written.
    pub fn read(community: &Community, date: Date) -> Result<Self> {
        let terms = community.terms(date)?;
        let (homes, mechanism) = (community.checked_homes(date)?, terms.market.mechanism);
        if mechanism.needs_consent() && !homes.iter().any(|it| it.discloses.contains(&mechanism)) {
            return Err(bad_input(format_args!(
                "`mechanism` is \"{mechanism}\", whose operator must learn how homes respond to prices, and no home has agreed to that: add `disclose = [\"{mechanism}\"]` to each [[household]] that does"
            )));
        }
        let lacks_agent = |id| terms.sharing().is_some_and(|it| !it.member(id).has_agent);
        if let Some(home) = homes
            .iter()
            .find(|it| lacks_agent(&it.id) && !it.devices.is_empty())
        {
            return Err(bad_input(format_args!(
                "`no_agent` lists {:?}, which has devices that only an agent can plan: take it off the list, or remove its devices and give its whole load",
                home.id.as_str()
            )));
        }
        sizes::check(&terms, &homes)?;
        let members = membership::on(community, date)?;
        Ok(Self { terms, members })
    }
}
