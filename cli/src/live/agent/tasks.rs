//! Runs an agent's tasks: one connection for each home, and the driver of one home's devices.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use household_agent::{
    Agent, AgentConfig, AgentMetrics, AgentStore, HistoryReceiver, Homes, live_channel,
};
use tokio::task::JoinSet;
use tracing::info;
use wattcommons_bus::NatsOptions;
use wattcommons_devices::Solver;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Keyring, Signer};
use wattcommons_runtime::http::Readiness;
use wattcommons_runtime::{Metrics, WallClock};

use super::DriverSetup;
use crate::live::{connect, report_connection, until};

pub struct AgentTasks<'a> {
    pub community: String,
    pub operator: Keyring,
    pub settlement: Option<Keyring>,
    pub logins: BTreeMap<HouseholdId, (Signer, NatsOptions)>,
    pub homes: Box<dyn FnOnce(AgentMetrics) -> Arc<dyn Homes> + 'a>,
    pub solver: Solver,
    pub driving: Option<DriverSetup>,
    pub live_power: bool,
    pub memory: AgentStore,
    pub clock: WallClock,
}

impl AgentTasks<'_> {
    /// Runs until `stop` fires or a task fails. Devices that were reached directly are then handed back.
    pub async fn run(
        self,
        metrics: &Metrics,
        readiness: Readiness,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let (store, agent_metrics) = (self.memory.store().clone(), AgentMetrics::new(metrics));
        let driver = self
            .driving
            .map(|it| it.driver(&self.community, self.memory.clone(), self.clock, metrics));
        let driver = driver.transpose()?;
        let config = AgentConfig {
            community: self.community,
            operator: self.operator,
            solver: self.solver,
            homes: (self.homes)(agent_metrics.clone()),
            metrics: agent_metrics,
        };
        info!(homes = self.logins.len(), "the agent has started");
        let mut tasks = JoinSet::new();
        // The driver runs in a task of its own, so that the devices never wait for NATS.
        let mut live = None;
        let (driver, direct) = driver.unzip();
        let direct = direct.flatten();
        if let Some(mut driver) = driver {
            let (end, link) = live_channel(self.live_power);
            driver.report_through(end);
            live = Some(link);
            tasks.spawn(driver.run());
        }
        for (id, (signer, login)) in self.logins {
            let home = (id, signer);
            let (config, store, connected) = (config.clone(), store.clone(), readiness.part());
            let live = live.take().map(|link| (link, config.clone(), home.clone()));
            let history = self.settlement.clone().map(|settlement| HistoryReceiver {
                community: config.community.clone(),
                id: home.0.clone(),
                signer: home.1.clone(),
                settlement,
                memory: self.memory.clone(),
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
        if let Some(link) = direct {
            link.hand_back().await;
        }
        result
    }
}
