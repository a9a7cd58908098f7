//! `home`: the agent of a home that joins by invitation, with the pages on which it is set up.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use household_agent::AgentStore;
use serde_json::json;
use wattcommons_bus::NatsOptions;
use wattcommons_devices::Solver;
use wattcommons_home::{HomeFolder, HomePages, JoinedHomes, join};
use wattcommons_host::{DataFolder, ReloadingHomes, StoreKind};
use wattcommons_runtime::http::{self, Readiness, Switch, Token};
use wattcommons_runtime::{Metrics, WallClock, blocking, shutdown};
use wattcommons_web::Identity;

use super::agent::{AgentTasks, DirectArguments, DriverSetup};
use crate::output::Output;

#[derive(Args)]
pub struct Arguments {
    /// The invitation. Without it, the first page asks for it
    link: Option<String>,
    /// The folder for all that this home keeps
    #[arg(long, value_name = "DIR", env = "WATTCOMMONS_DATA")]
    data: PathBuf,
    /// Where the home's pages are served
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9472")]
    listen: SocketAddr,
    /// As an add-on: the address of Home Assistant's ingress, whose visitors need no token. Nobody else gets in
    #[arg(long, value_name = "IP")]
    ingress: Option<IpAddr>,
    #[command(flatten)]
    programs: DirectArguments,
    /// On days of sharing, send the meter's mean power each minute, so that batteries can answer the community's balance
    #[arg(long)]
    live_power: bool,
    /// A faster clock for rehearsals: at the real time REAL it shows SHOWN
    #[arg(long, value_name = "REAL,SHOWN,SPEED", env = "WATTCOMMONS_CLOCK")]
    clock: Option<WallClock>,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let (mut stop, programs) = (std::pin::pin!(shutdown()?), self.programs.check()?);
        let (folder, clock) = (
            HomeFolder::create(&self.data)?,
            self.clock.unwrap_or_default(),
        );
        let store = DataFolder::new(&self.data).open(StoreKind::Agents)?;
        let (memory, switch) = (AgentStore::new(store), Switch::default());
        let pages = HomePages::new(
            folder.clone(),
            memory.clone(),
            programs.clone(),
            self.ingress,
            clock,
        )?;
        let address = http::listen(self.listen, switch.router()).await?;
        self.link
            .as_deref()
            .map(|link| blocking(|| join(&folder, link)))
            .transpose()?;
        let mut link = self.ingress.is_none().then(|| {
            format!(
                "http://{address}{}",
                pages.site.link(&Identity::Owner).path()
            )
        });
        // Each new key starts the agent anew, within this process.
        loop {
            let joined = folder.joined()?;
            let name = joined.as_ref().map_or("", |it| &it.welcome.community);
            let (metrics, readiness) = (Metrics::new(name), Readiness::default());
            let routes = pages
                .routes(joined.as_ref())
                .merge(memory.clone().routes(Token::new(&folder.token()?)));
            switch.set(http::with_probes(
                routes,
                metrics.clone(),
                readiness.clone(),
            ));
            if let Some(link) = link.take() {
                output.show(&json!({ "home": link }), |_| {
                    format!("Open this link to set your home up. It works once.\n  {link}")
                })?;
            }
            let tasks = joined.map(|joined| {
                let (signer, ca_file, file) = (
                    joined.signer()?,
                    folder.authority(&joined),
                    folder.home_file(),
                );
                let welcome = joined.welcome;
                let login = NatsOptions {
                    url: welcome.nats,
                    ca_file,
                    seed: Some(signer.seed()),
                    ..NatsOptions::default()
                };
                anyhow::Ok(AgentTasks {
                    driving: DriverSetup::direct(programs.clone(), &file, &welcome.household),
                    homes: Box::new(|metrics| {
                        Arc::new(JoinedHomes(
                            ReloadingHomes::new(file, memory.clone(), metrics),
                            memory.clone(),
                        ))
                    }),
                    logins: BTreeMap::from([(welcome.household, (signer, login))]),
                    community: welcome.community,
                    operator: welcome.operator,
                    settlement: Some(welcome.settlement),
                    solver: Solver::default(),
                    live_power: self.live_power,
                    memory: memory.clone(),
                    clock,
                })
            });
            let mut is_stopped = false;
            let ended = async {
                tokio::select! {
                    () = &mut stop => is_stopped = true,
                    () = pages.joined.notified() => {}
                }
            };
            match tasks.transpose()? {
                Some(tasks) => tasks.run(&metrics, readiness, ended).await?,
                None => ended.await,
            }
            if is_stopped {
                return Ok(());
            }
        }
    }
}
