//! `agent`: answers for one or more homes, each on a connection of its own.

mod devices;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use household_agent::{
    Agent, AgentConfig, AgentMetrics, AgentStore, AtHome, HistoryReceiver, live_channel,
};
use tokio::task::JoinSet;
use tracing::info;
use wattcommons_community::Community;
use wattcommons_devices::Solver;
use wattcommons_feedback::bad_input;
use wattcommons_host::{ReloadingHomes, StoreKind};
use wattcommons_keys::read_token;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::Signer;
use wattcommons_runtime::http::{self, Readiness, Token};
use wattcommons_runtime::{Metrics, shutdown};

use super::{ServiceOptions, connect, report_connection, until};

#[derive(Args)]
pub struct Arguments {
    /// A community file that describes this home. It and its files are read again for each day
    file: PathBuf,
    #[command(flatten)]
    common: ServiceOptions,
    /// A home to answer for [default: each home in the file whose key is in the keys folder]
    #[arg(long = "household", value_name = "ID")]
    households: Vec<HouseholdId>,
    /// Where the at-home page, the API, /metrics, /healthz and /readyz are served
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9472")]
    listen: SocketAddr,
    /// A file with the token for the page and the API, which are off without one
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// What plans on/off thermal devices: steps, or the far slower highs
    #[arg(long, default_value_t)]
    solver: Solver,
    #[command(flatten)]
    devices: devices::MqttArguments,
}

impl Arguments {
    pub async fn execute(self) -> Result<()> {
        let stop = shutdown()?;
        let community = Community::load(&self.file)?;
        let signers = self.signers(&community)?;
        let token = self.token_file.as_deref().map(read_token).transpose()?;
        let (metrics, readiness) = (Metrics::new(community.name()), Readiness::default());
        let operator = self.common.keys.folder().operator_keys()?;
        let settlement = self.common.keys.folder().settlement_keys()?;
        if settlement.is_none() {
            info!(
                "the keys folder has no settlement.pub, so the homes get no settled readings for their forecasts"
            );
        }
        let logins = signers.values().map(|signer| self.common.login(signer));
        let logins = logins.collect::<Result<Vec<_>>>()?;
        let driving = self.devices.check(&self.file, signers.keys())?;
        let store = self.common.folder().open(StoreKind::Agents)?;
        let agent_metrics = AgentMetrics::new(&metrics);
        let config = AgentConfig {
            community: community.name().to_owned(),
            operator,
            solver: self.solver,
            homes: Arc::new(ReloadingHomes::new(
                self.file.clone(),
                AgentStore::new(store.clone()),
                agent_metrics.clone(),
            )),
            metrics: agent_metrics,
        };
        let (memory, clock) = (AgentStore::new(store.clone()), self.common.clock());
        let driver = driving.map(|it| it.driver(community.name(), memory, clock, &metrics));
        let driver = driver.transpose()?;
        let routes = token.as_deref().map(Token::new).map(|token| {
            let (memory, homes) = (
                AgentStore::new(store.clone()),
                signers.keys().cloned().collect(),
            );
            let at_home = AtHome::new(community.name(), memory.clone(), homes, Some(token.clone()));
            let pages = at_home.routes().merge(at_home.site.as_front_page());
            memory.routes(token).merge(pages)
        });
        http::serve(
            self.listen,
            metrics,
            readiness.clone(),
            routes.unwrap_or_default(),
        )
        .await?;
        info!(homes = signers.len(), "the agent has started");

        let mut tasks = JoinSet::new();
        // The driver runs in a task of its own, so that the devices never wait for NATS.
        let mut live = None;
        if let Some(mut driver) = driver {
            let (end, link) = live_channel(self.devices.live_power);
            driver.report_through(end);
            live = Some(link);
            tasks.spawn(driver.run());
        }
        for (home, login) in signers.into_iter().zip(logins) {
            let (config, store, connected) = (config.clone(), store.clone(), readiness.part());
            let live = live.take().map(|link| (link, config.clone(), home.clone()));
            let history = settlement.clone().map(|settlement| HistoryReceiver {
                community: config.community.clone(),
                id: home.0.clone(),
                signer: home.1.clone(),
                settlement,
                memory: AgentStore::new(store.clone()),
            });
            tasks.spawn(async move {
                let bus = connect(&login).await;
                let reporting = async {
                    match live {
                        Some((link, config, home)) => link.run(config, home, bus.clone()).await,
                        None => Ok(()),
                    }
                };
                let agent = Agent::start(config, [home].into(), store, bus.clone()).await?;
                let receiving = async {
                    match history {
                        Some(history) => history.run(bus.clone()).await,
                        None => Ok(()),
                    }
                };
                tokio::try_join!(
                    agent.run(),
                    receiving,
                    reporting,
                    report_connection(bus.clone(), connected)
                )
                .map(drop)
            });
        }
        readiness.set(true);
        let result = until(stop, async {
            tasks.join_next().await.unwrap_or(Ok(Ok(())))?
        })
        .await;
        tasks.shutdown().await;
        result
    }

    fn signers(&self, community: &Community) -> Result<BTreeMap<HouseholdId, Signer>> {
        let (keys, file) = (self.common.keys.folder(), self.file.display());
        let members: Vec<_> = community.members()?.into_iter().map(|it| it.id).collect();
        let lacks_key = |id| {
            let path = keys.household_file(id);
            bad_input(format_args!(
                "{} is missing: make it with `wattcommons keys new`, or get it from the manager",
                path.display()
            ))
        };
        let mut signers = BTreeMap::new();
        for id in &self.households {
            if !members.contains(id) {
                return Err(bad_input(format_args!(
                    "{file} has no household {:?}",
                    id.as_str()
                )));
            }
            signers.insert(
                id.clone(),
                keys.household(id)?.ok_or_else(|| lacks_key(id))?,
            );
        }
        for id in members.iter().filter(|_| self.households.is_empty()) {
            signers.extend(keys.household(id)?.map(|signer| (id.clone(), signer)));
        }
        match members.first() {
            Some(id) if signers.is_empty() => Err(lacks_key(id)),
            _ => Ok(signers),
        }
    }
}
