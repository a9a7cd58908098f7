//! `agent`: answers for one or more homes, each on a connection of its own.

mod devices;
mod tasks;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use household_agent::{AgentStore, AtHome};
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

use super::ServiceOptions;
pub use devices::{DirectArguments, DriverSetup};
pub use tasks::AgentTasks;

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
    devices: devices::DeviceArguments,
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
        let driving = self.devices.check(&self.file, signers.keys())?;
        let logins = signers
            .into_iter()
            .map(|(id, signer)| Ok((id, (signer.clone(), self.common.login(&signer)?))));
        let logins = logins.collect::<Result<BTreeMap<_, _>>>()?;
        let store = self.common.folder().open(StoreKind::Agents)?;
        let memory = AgentStore::new(store);
        let routes = token.as_deref().map(Token::new).map(|token| {
            let at_home = AtHome::new(
                community.name(),
                memory.clone(),
                logins.keys().cloned().collect(),
                Some(token.clone()),
            );
            let pages = at_home.routes().merge(at_home.site.as_front_page());
            memory.clone().routes(token).merge(pages)
        });
        http::serve(
            self.listen,
            metrics.clone(),
            readiness.clone(),
            routes.unwrap_or_default(),
        )
        .await?;
        let tasks = AgentTasks {
            community: community.name().to_owned(),
            homes: Box::new(|metrics| {
                Arc::new(ReloadingHomes::new(
                    self.file.clone(),
                    memory.clone(),
                    metrics,
                ))
            }),
            solver: self.solver,
            live_power: self.devices.live_power,
            clock: self.common.clock(),
            operator,
            settlement,
            logins,
            driving,
            memory: memory.clone(),
        };
        tasks.run(&metrics, readiness, stop).await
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
