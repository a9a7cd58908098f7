//! Where a command runs a trade: on a data folder, or in a live operator.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use jiff::civil::Date;
use wattcommons_feedback::bad_input;
use wattcommons_host::Host;
use wattcommons_market::{ClosedTrade, TRADING_DAYS};
use wattcommons_model::Terms;
use wattcommons_protocol::TradeRequest;
use wattcommons_runtime::{blocking, shutdown};

use crate::bus::BusOptions;
use crate::progress;
use crate::remote::{Remote, ServiceClient};

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
#[command(mut_arg("url", |url| url.help("A live operator, such as http://127.0.0.1:9470").conflicts_with("nats")))]
pub struct TradeTarget {
    /// The data folder of a `wattcommons run`
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    #[command(flatten)]
    bus: BusOptions,
    #[command(flatten)]
    remote: Remote,
}

pub enum TradeSession<'a> {
    Hosted(Box<Host>),
    Live(ServiceClient<'a>),
}

impl TradeTarget {
    pub async fn open(&self) -> Result<TradeSession<'_>> {
        let Some(data) = &self.data else {
            let service = self.remote.service().context("no source is given")?;
            return Ok(TradeSession::Live(service));
        };
        let host = Host::for_trades(data, self.bus.options()?).await?;
        Ok(TradeSession::Hosted(Box::new(host)))
    }
}

impl TradeSession<'_> {
    /// Returns the community's name, or `None` for a live operator, which does not report it.
    pub fn community(&self) -> Option<&str> {
        match self {
            Self::Hosted(host) => Some(&host.secrets.directory.community),
            Self::Live(_) => None,
        }
    }

    /// Returns the terms of a day that can be traded on. Without a date, it is the latest.
    pub fn terms(&self, date: Option<Date>) -> Result<Terms> {
        let service = match self {
            Self::Hosted(host) => return hosted_terms(host, date),
            Self::Live(service) => service,
        };
        let days: Vec<Terms> = blocking(|| read(service.get("/v1/trading-days")?))?;
        // A live operator opens days in order, so it has negotiated any date before its latest.
        let is_negotiated = date < days.iter().map(|it| it.day.date()).max();
        choose_day(
            days,
            date,
            is_negotiated,
            "wait until the operator has closed its market",
        )
    }

    pub async fn trade(&mut self, request: TradeRequest) -> Result<ClosedTrade> {
        let progress = progress::start();
        match self {
            Self::Hosted(host) => tokio::select! {
                traded = host.trade(request, &progress) => traded,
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

/// Returns the terms of a day on which the hosted services can trade.
pub fn hosted_terms(host: &Host, date: Option<Date>) -> Result<Terms> {
    let plans = host.market().plans();
    let days = plans.map(|plan| Terms::clone(&plan.terms)).collect();
    let is_negotiated = date.is_some_and(|date| matches!(host.books.day(date), Ok(Ok(_))));
    choose_day(days, date, is_negotiated, "`wattcommons run` it first")
}

/// Picks the day that `--date` names from those that are open for trades, or says why it is not.
fn choose_day(
    days: Vec<Terms>,
    date: Option<Date>,
    is_negotiated: bool,
    remedy: &str,
) -> Result<Terms> {
    let dates: Vec<_> = days.iter().map(|it| it.day.date().to_string()).collect();
    let wanted = |it: &Terms| date.is_none_or(|date| date == it.day.date());
    if let Some(terms) = days.into_iter().rfind(wanted) {
        return Ok(terms);
    }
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

fn read<T: serde::de::DeserializeOwned>(answer: impl std::io::Read) -> Result<T> {
    serde_json::from_reader(std::io::BufReader::new(answer))
        .context("the answer is not the operator's")
}
