//! Runs the agent, the operator and settlement in one process. The code is the same as in a
//! deployment, and only the bus differs.

mod suppliers;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use household_agent::{Agent, AgentMetrics, AgentStore, Homes};
use jiff::Timestamp;
use jiff::civil::Date;
use market_operator::Operator;
use settlement::{Follower, FollowerConfig, SettlementMetrics};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use wattcommons_books::{Books, CloseIndex};
use wattcommons_bus::{LocalBus, NatsBus, NatsOptions, SharedBus};
use wattcommons_community::Community;
use wattcommons_devices::Solver;
use wattcommons_feedback::{Progress, amount};
use wattcommons_journal::{Journal, Store};
use wattcommons_keys::Secrets;
use wattcommons_market::{ClosedTrade, Game, Market};
use wattcommons_model::{HouseholdId, Terms};
use wattcommons_protocol::{Opening, TradeRequest};
use wattcommons_runtime::http::Readiness;
use wattcommons_runtime::{Metrics, WallClock, blocking};

use crate::folder::{DataFolder, StoreKind, is_at_least_as_long};

const LEASE: Duration = Duration::from_secs(10);
/// How long to wait for homes to receive a day's outcome. A home that misses it learns the outcome
/// with the next day's market.
const OUTCOME_PATIENCE: Duration = Duration::from_secs(60);

pub struct HostSetup {
    pub secrets: Secrets,
    pub stores: Stores,
    /// The NATS server to use, or `None` for the in-process bus.
    pub nats: Option<NatsOptions>,
    pub solver: Solver,
    pub homes: Arc<dyn Homes>,
}

pub struct Stores {
    operator: Store,
    settlement: Books,
    agents: Store,
    place: String,
}

pub struct Host {
    pub books: Books,
    pub memory: AgentStore,
    pub secrets: Secrets,
    /// The community whose meter files forecast the homes that have no agent.
    pub community: Option<Arc<Community>>,
    operator: Operator,
    /// The books that read the operator's own market journal, because settlement's copy may lag
    /// behind it.
    latest: Books,
    bus: SharedBus,
    copied: watch::Receiver<u64>,
    unfinished: watch::Receiver<usize>,
    tasks: JoinSet<Result<()>>,
}

impl Stores {
    pub fn open(folder: &DataFolder) -> Result<Self> {
        let operator = folder.open(StoreKind::Operator)?;
        Ok(Self {
            place: folder.operator_store_id()?,
            operator,
            settlement: folder.books_on(folder.open(StoreKind::Settlement)?),
            agents: folder.open(StoreKind::Agents)?,
        })
    }

    pub fn memory() -> Self {
        Self::memory_beside(Store::memory())
    }

    /// Returns new journals in memory, for agents that may remember earlier days.
    pub fn memory_beside(agents: Store) -> Self {
        Self {
            operator: Store::memory(),
            settlement: Books::new(Store::memory(), CloseIndex::NONE),
            agents,
            place: "memory".into(),
        }
    }

    pub(crate) fn memory_of_agents(&self) -> AgentStore {
        AgentStore::new(self.agents.clone())
    }

    /// Returns books that combine settlement's own journal with the operator's market journal.
    pub fn books(&self) -> Books {
        self.settlement
            .with_market(Journal::new(self.operator.clone()))
    }
}

impl Host {
    pub async fn start(setup: HostSetup) -> Result<Self> {
        let HostSetup {
            secrets, stores, ..
        } = setup;
        wattcommons_protocol::remember_own_signatures();
        let (latest, books) = (stores.books(), stores.settlement);
        ensure!(
            is_at_least_as_long(&latest.market, &books.market)?,
            "the operator's journal lacks records that settlement has. Rebuild it with `wattcommons journal export` and `wattcommons journal restore`"
        );
        let bus: SharedBus = match &setup.nats {
            Some(options) => Arc::new(NatsBus::connect(options).await?),
            None => Arc::new(LocalBus::default()),
        };
        let public = &secrets.directory;
        let metrics = Metrics::new(&public.community);

        let config = household_agent::AgentConfig {
            community: public.community.clone(),
            operator: public.operator.clone(),
            solver: setup.solver,
            homes: setup.homes,
            metrics: AgentMetrics::new(&metrics),
        };
        let memory = AgentStore::new(stores.agents.clone());
        let signers = secrets.households.clone();
        let agent = Agent::start(config, signers, stores.agents, bus.clone()).await?;
        let following = FollowerConfig {
            author: secrets.author(),
            operator: public.operator.clone(),
            members: None,
            clock: WallClock::default(),
        };
        let gauges = SettlementMetrics::new(&metrics);
        let follower = Follower::start(following, books.clone(), bus.clone(), gauges).await?;
        let (copied, unfinished) = (follower.copied(), agent.unfinished());
        let mut tasks = JoinSet::new();
        tasks.spawn(agent.run());
        tasks.spawn(follower.run());
        let config = market_operator::OperatorConfig {
            community: public.community.clone(),
            signer: secrets.operator.clone(),
            former_signer: secrets.former_operator.clone(),
            settlement: public.settlement.clone(),
            store_id: stores.place,
            hosts_settlement: true,
            clock: WallClock::default(),
            patience: Duration::from_secs(match setup.solver {
                Solver::Steps => 60,
                Solver::Highs => 3600,
            }),
            lease: LEASE,
        };
        let operator = Operator::start(
            config,
            stores.operator,
            bus.clone(),
            &metrics,
            Readiness::default(),
        );
        let operator = tokio::select! {
            biased;
            error = stopped(&mut tasks) => return Err(error),
            operator = operator => operator?,
        };
        Ok(Self {
            books,
            memory,
            secrets,
            community: None,
            operator,
            latest,
            bus,
            copied,
            unfinished,
            tasks,
        })
    }

    /// The day that an interrupted run left open.
    pub fn unfinished(&self) -> Option<Date> {
        self.operator.unfinished().map(Game::date)
    }

    pub fn has_opened(&self, date: Date) -> bool {
        self.operator.has_opened(date)
    }

    pub fn day(&self, date: Date) -> Result<Cow<'_, Game>> {
        blocking(|| self.operator.day(date))?.context("the day is not in the journal")
    }

    /// Plays a new day among `members`, each with its meter ids.
    pub async fn negotiate(
        &mut self,
        terms: Terms,
        members: BTreeMap<HouseholdId, Vec<String>>,
        seed: u64,
        progress: &Progress,
    ) -> Result<()> {
        let date = terms.day.date();
        self.operator.check_fit(&terms.day)?;
        let (members, author) = (self.secrets.listings(members)?, self.secrets.author());
        self.operator.record_service_keys().await?;
        for billed in blocking(|| self.latest.enrol(date, &members, &author, Timestamp::now()))? {
            progress.note(format_args!(
                "{billed} has been billed anew, after a change of members or meters."
            ));
        }
        self.operator.enrol(&members).await?;
        // The readings are handed over before the day opens, so that no plan depends on a message's timing.
        if self.community.as_ref().is_some_and(|it| it.has_history()) {
            let homes: Vec<_> = members.into_keys().collect();
            let settled = blocking(|| self.latest.histories(&homes, Some(date), 0))?;
            blocking(|| self.memory.keep_settled_days(&settled))?;
        }
        let opening = Opening {
            terms,
            seed,
            deadline: None,
            weather: None,
            irradiance: None,
            month_peak_w: None,
        };
        let fallbacks = self
            .community
            .as_ref()
            .map(|it| crate::feeds::fallbacks(it, date));
        let fallbacks = fallbacks.transpose()?.unwrap_or_default();
        self.operator.open_with(opening, fallbacks).await?;
        self.finish(progress).await
    }

    /// Plays the open day to its close, and waits until settlement and the homes have it.
    pub async fn finish(&mut self, progress: &Progress) -> Result<()> {
        let (watched, community) = (self.operator.progress(), self.community.as_ref());
        let forecast = |id: &HouseholdId, date| community?.forecast(id, date);
        tokio::select! {
            biased;
            error = stopped(&mut self.tasks) => return Err(error),
            played = self.operator.negotiate(&forecast) => played?,
            () = show(watched, progress) => bail!("the operator has stopped"),
        }
        self.catch_up(progress).await
    }

    pub fn market(&self) -> &Market {
        self.operator.market()
    }

    /// Runs a trade, waits until settlement and the homes have it, and corrects any bills of its day.
    pub async fn trade(
        &mut self,
        request: TradeRequest,
        progress: &Progress,
    ) -> Result<ClosedTrade> {
        let date = request.date;
        let traded = tokio::select! {
            biased;
            error = stopped(&mut self.tasks) => return Err(error),
            traded = self.operator.trade(request) => traded?,
        };
        self.catch_up(progress).await?;
        let author = self.secrets.author();
        if blocking(|| self.books.correct(date, &author, Timestamp::now()))?.is_some() {
            progress.note(format_args!(
                "{date} was billed before this trade, so its bills have been corrected."
            ));
        }
        Ok(traded)
    }

    /// Waits until settlement has copied the whole journal, and then, for up to `OUTCOME_PATIENCE`,
    /// until every home knows its plan.
    pub async fn catch_up(&mut self, progress: &Progress) -> Result<()> {
        self.operator.finish_trade().await?;
        let records = self.operator.records();
        let caught_up = async {
            loop {
                let copied = *self.copied.borrow_and_update();
                if copied >= records {
                    break;
                }
                progress.say(format!(
                    "Settlement has checked {copied} of {records} records"
                ));
                self.copied.changed().await?;
            }
            let _ = timeout(
                OUTCOME_PATIENCE,
                self.unfinished.wait_for(|homes| *homes == 0),
            )
            .await;
            Ok(())
        };
        tokio::select! {
            biased;
            error = stopped(&mut self.tasks) => Err(error),
            done = caught_up => done,
            error = self.operator.idle() => Err(error),
        }
    }

    pub async fn stop(mut self) {
        self.operator.stop().await;
        self.tasks.shutdown().await;
    }
}

async fn stopped(tasks: &mut JoinSet<Result<()>>) -> anyhow::Error {
    match tasks.join_next().await {
        Some(Ok(Err(error))) => error,
        _ => anyhow!("a service has stopped"),
    }
}

async fn show(
    mut watched: watch::Receiver<market_operator::NegotiationProgress>,
    progress: &Progress,
) {
    while watched.changed().await.is_ok() {
        let now = *watched.borrow_and_update();
        let Some(date) = now.date else { continue };
        let cost = amount(now.cost.to_f64());
        progress.say(match (now.round, now.probes) {
            (0, 0) => format!("{date}: homes declare their needs"),
            (round, 0) if now.movers == 0 => format!("{date}: round {round}"),
            (round, 0) => format!("{date}: round {round}, {} moved, cost {cost}", now.movers),
            (_, probes) => format!("{date}: cost {cost}, proving a bound (probe {probes})"),
        });
    }
}
