//! Where a command runs a trade: on a data folder, or in a live operator.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use household_agent::Homes;
use jiff::civil::Date;
use wattcommons_devices::{Home, Solver};
use wattcommons_feedback::bad_input;
use wattcommons_market::{TRADING_DAYS, Traded};
use wattcommons_model::{Day, HouseholdId, Terms};
use wattcommons_protocol::TradeRequest;
use wattcommons_runtime::{blocking, shutdown};

use crate::folder::DataFolder;
use crate::host::{Bus, Host, Setup, Stores};
use crate::keys::KeyFolder;
use crate::remote::{Remote, Service};

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
#[command(mut_arg("url", |url| url.help("A live operator, such as http://127.0.0.1:9470").conflicts_with("nats")))]
pub struct Venue {
    /// The data folder of a `wattcommons run`
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    #[command(flatten)]
    bus: Bus,
    #[command(flatten)]
    remote: Remote,
}

pub enum Session<'a> {
    Hosted(Box<Host>),
    Live(Service<'a>),
}

/// A source of homes that refuses every request. A trade needs none, because each agent uses what
/// it stored when it declared the day.
struct Declared;

impl Venue {
    pub async fn open(&self) -> Result<Session<'_>> {
        let Some(data) = &self.data else {
            let service = self.remote.service().context("no source is given")?;
            return Ok(Session::Live(service));
        };
        Session::hosted(data, &self.bus).await
    }
}

impl Session<'_> {
    /// Hosts the services on the data folder of a run.
    pub async fn hosted(data: &Path, bus: &Bus) -> Result<Self> {
        let (folder, nats) = (DataFolder::new(data), bus.options()?);
        // Opening the existing stores first fails in a folder that `run` did not write, before any
        // store is created there.
        drop((folder.books()?, folder.memory()?));
        let stores = Stores::open(&folder)?;
        let keys = KeyFolder::new(&folder.keys());
        let setup = Setup {
            secrets: keys.secrets(&keys.directory()?.community, &BTreeSet::new())?,
            stores,
            nats,
            solver: Solver::default(),
            homes: Arc::new(Declared),
        };
        Ok(Self::Hosted(Box::new(Host::start(setup).await?)))
    }

    /// Returns the community's name, or `None` for a live operator, which does not report it.
    pub fn community(&self) -> Option<&str> {
        match self {
            Self::Hosted(host) => Some(&host.secrets.directory.community),
            Self::Live(_) => None,
        }
    }

    /// Returns the terms of `date` if that day is open to trades. With no date, returns those of
    /// the latest such day.
    pub fn terms(&self, date: Option<Date>) -> Result<Terms> {
        let days: Vec<Terms> = match self {
            Self::Hosted(host) => {
                let plans = host.market().plans();
                plans.map(|plan| Terms::clone(&plan.terms)).collect()
            }
            Self::Live(service) => blocking(|| read(service.get("/v1/trading-days")?))?,
        };
        let dates: Vec<_> = days.iter().map(|it| it.day.date()).collect();
        let wanted = |it: &Terms| date.is_none_or(|date| date == it.day.date());
        if let Some(terms) = days.into_iter().rfind(wanted) {
            return Ok(terms);
        }
        let (is_negotiated, remedy) = match self {
            Self::Hosted(host) => (
                date.is_some_and(|date| matches!(host.books.day(date), Ok(Ok(_)))),
                "`wattcommons run` it first",
            ),
            // A live operator negotiates days in order, so a date before its latest trading day
            // counts as negotiated.
            Self::Live(_) => (
                date < dates.iter().max().copied(),
                "wait until the operator has closed its market",
            ),
        };
        let dates: Vec<_> = dates.iter().map(Date::to_string).collect();
        let choices = dates.join(" or ");
        Err(bad_input(match date {
            Some(date) if is_negotiated => format!(
                "--date is {date}, but homes trade only on the {TRADING_DAYS} days that were opened last, once their market has closed: choose {choices}"
            ),
            Some(date) if !dates.is_empty() => {
                format!("--date {date} has not been negotiated: {remedy}, or choose {choices}")
            }
            _ => {
                format!("the day has not been negotiated, so it has no plan to trade on: {remedy}")
            }
        }))
    }

    pub async fn trade(&mut self, request: TradeRequest) -> Result<Traded> {
        match self {
            Self::Hosted(host) => tokio::select! {
                traded = host.trade(request) => traded,
                () = shutdown()? => Err(anyhow!("interrupted. The same command resumes the trade")),
            },
            Self::Live(service) => {
                let body = serde_json::to_value(request)?;
                let answer = blocking(|| service.post_json("/v1/trades", &body));
                let answer = answer.map_err(|cause| match cause.downcast_ref::<ureq::Error>() {
                    Some(_) => anyhow!("{cause:#}. If the operator opened the trade, it resumes it by itself: look at the day's trades before you ask again"),
                    None => cause,
                });
                blocking(|| read(answer?))
            }
        }
    }

    pub async fn close(self) {
        if let Self::Hosted(host) = self {
            host.stop().await;
        }
    }
}

impl Homes for Declared {
    fn home(&self, _: &HouseholdId, day: &Day) -> Result<Home> {
        bail!("{} must be finished with `wattcommons run`", day.date())
    }
}

fn read<T: serde::de::DeserializeOwned>(answer: impl std::io::Read) -> Result<T> {
    serde_json::from_reader(std::io::BufReader::new(answer))
        .context("the answer is not the operator's")
}
