//! `serve`: the web pages of a data folder, with no NATS and no other service.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use household_agent::{AgentStore, AtHome};
use serde::Serialize;
use settlement::{ApiTokens, SettlementMetrics, SettlementService};
use tokio::time::sleep;
use wattcommons_console::{Console, member_identity};
use wattcommons_feedback::bad_input;
use wattcommons_host::{DataFolder, StoreKind};
use wattcommons_keys::KeyFolder;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::Directory;
use wattcommons_runtime::http::{self, Readiness, Token};
use wattcommons_runtime::{Metrics, WallClock, shutdown};
use wattcommons_treasury::Treasury;
use wattcommons_web::{Identity, SignInLink, Site};

use crate::output::{Output, note};

/// The default address to serve on: any free port, reachable only from this machine.
pub const LISTEN: &str = "127.0.0.1:0";
const WATCH: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct Arguments {
    /// The data folder of a `run`, a `demo`, or a settlement service that is stopped
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The keys folder [default: keys in the data folder]
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    /// A community file. Invoices need it, and so does an upload for a past day that had no market
    #[arg(long, value_name = "FILE")]
    community: Option<PathBuf>,
    /// Whose member's and at-home pages to link to [default: the first member's]
    #[arg(long, value_name = "ID")]
    household: Option<HouseholdId>,
    /// Where the pages are served. Port 0 is any free one
    #[arg(long, value_name = "ADDRESS", default_value = LISTEN)]
    listen: SocketAddr,
}

/// The stores and keys whose pages are served.
pub struct PageServer {
    pub treasury: Treasury,
    pub memory: Option<AgentStore>,
    pub keys: KeyFolder,
    pub household: Option<HouseholdId>,
    pub listen: SocketAddr,
}

#[derive(Serialize)]
pub struct Links {
    manager: String,
    household: Option<HouseholdId>,
    member: Option<String>,
    home: Option<String>,
}

/// A site with its current single-use sign-in link, which is replaced once it has been used.
struct SiteLink {
    name: &'static str,
    site: Site,
    who: Identity,
    link: SignInLink,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let folder = DataFolder::new(&self.data);
        let keys = KeyFolder::new(&self.keys.unwrap_or_else(|| folder.keys()));
        let pages = PageServer {
            treasury: folder.treasury(folder.books()?, &keys, self.community)?,
            memory: folder.existing(StoreKind::Agents)?.map(AgentStore::new),
            keys,
            household: self.household,
            listen: self.listen,
        };
        pages.serve(|links| output.show(links, Links::text)).await
    }
}

impl PageServer {
    /// Serves the pages until SIGTERM or Ctrl-C. `announce` is given the sign-in links once the
    /// server is listening.
    pub async fn serve(self, announce: impl FnOnce(&Links) -> Result<()>) -> Result<()> {
        let (stop, directory) = (shutdown()?, self.keys.directory()?);
        let (household, name) = (self.choose(&directory)?, &directory.community);
        let (metrics, readiness) = (Metrics::new(name), Readiness::default());
        let access = ApiTokens {
            manager: Token::new(&self.keys.token("manager")?),
            metering: Token::new(&self.keys.token("metering")?),
            nats: None,
        };
        let parties = self.treasury.books.parties()?;
        let service = SettlementService::new(
            self.treasury,
            WallClock::default(),
            SettlementMetrics::new(&metrics),
        );
        let console = Console::new(name, service.clone(), access.manager.clone());
        let mut routes = service.routes(access).merge(console.routes());
        let mut links = vec![SiteLink::new(
            "manager's",
            &console.manager,
            Identity::Owner,
        )];
        if let Some(id) = &household {
            let number = parties
                .members()
                .latest(id)
                .map(|it| it.number)
                .unwrap_or_default();
            links.push(SiteLink::new(
                "member's",
                &console.member,
                member_identity(&(id.clone(), number)),
            ));
            if let Some(memory) = self.memory {
                let at_home = AtHome::new(name, memory, BTreeSet::from([id.clone()]), None);
                routes = routes.merge(at_home.routes());
                links.push(SiteLink::new(
                    "at-home",
                    &at_home.site,
                    Identity::Named(id.to_string()),
                ));
            }
        }
        let address = http::serve(self.listen, metrics, readiness.clone(), routes).await?;
        readiness.set(true);
        announce(&Links {
            manager: links[0].url(address),
            household,
            member: links.get(1).map(|link| link.url(address)),
            home: links.get(2).map(|link| link.url(address)),
        })?;
        tokio::select! {
            () = stop => Ok(()),
            () = renew(links, address) => Ok(()),
            audited = tokio::spawn(service.run(None)) => audited?,
        }
    }

    fn choose(&self, directory: &Directory) -> Result<Option<HouseholdId>> {
        let mut members = directory.members().map(|(id, _)| id);
        match &self.household {
            None => Ok(members.next().cloned()),
            Some(wanted) if members.any(|id| id == wanted) => Ok(Some(wanted.clone())),
            Some(wanted) => Err(bad_input(format_args!(
                "{:?} is not a member: see `wattcommons members list`",
                wanted.as_str()
            ))),
        }
    }
}

impl Links {
    pub fn text(&self) -> String {
        let mut text = format!("The manager's console\n  {}\n", self.manager);
        for (name, link) in [("member's", &self.member), ("at-home", &self.home)] {
            if let Some((id, link)) = self.household.as_ref().zip(link.as_ref()) {
                text += &format!("The {name} page of {id}\n  {link}\n");
            }
        }
        text + "\nEach link signs one browser in, and a new one is then printed. Ctrl-C stops the server."
    }
}

impl SiteLink {
    fn new(name: &'static str, site: &Site, who: Identity) -> Self {
        Self {
            name,
            site: site.clone(),
            link: site.link(&who),
            who,
        }
    }

    fn url(&self, address: SocketAddr) -> String {
        if address.ip().is_unspecified() {
            format!("http://localhost:{}{}", address.port(), self.link.path())
        } else {
            format!("http://{address}{}", self.link.path())
        }
    }
}

async fn renew(mut links: Vec<SiteLink>, address: SocketAddr) {
    loop {
        sleep(WATCH).await;
        for link in links.iter_mut().filter(|link| link.link.is_used()) {
            link.link = link.site.link(&link.who);
            note(format_args!(
                "A new {} link: {}",
                link.name,
                link.url(address)
            ));
        }
    }
}
