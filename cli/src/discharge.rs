//! `discharge`: grants a negotiated day's permissions from recorded prices and loads.

mod outcome;

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use jiff::civil::Date;
use wattcommons_host::{FileFeed, Host};
use wattcommons_model::TimeOfDay;
use wattcommons_runtime::shutdown;

use crate::bus::BusOptions;
use crate::output::Output;
use crate::progress;
use crate::trade::hosted_terms;
use outcome::PrintedDischarge;

#[derive(Args)]
pub struct Arguments {
    /// The community file, with its [discharge] table
    file: PathBuf,
    /// The data folder of a `wattcommons run`
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The day, such as 2026-06-01 [default: the one negotiated last]
    #[arg(long, value_parser = crate::period::date)]
    date: Option<Date>,
    /// Stop before this local time. A later command goes on from the last permission
    #[arg(long, value_name = "HH:MM")]
    until: Option<TimeOfDay>,
    #[command(flatten)]
    bus: BusOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let feed = FileFeed::new(self.file.clone())?;
        feed.community().discharge()?;
        let interrupted = shutdown()?;
        let mut host = Host::for_trades(&self.data, self.bus.options()?).await?;
        let outcome = tokio::select! {
            outcome = self.grant(&mut host, &feed) => outcome,
            () = interrupted => Err(anyhow!("interrupted. The same command resumes the day")),
        };
        host.stop().await;
        output.show(&outcome?, PrintedDischarge::text)
    }

    async fn grant(&self, host: &mut Host, feed: &FileFeed) -> Result<PrintedDischarge> {
        let (terms, progress) = (hosted_terms(host, self.date)?, progress::start());
        let gaps = host
            .grant_permissions(&terms.day, self.until, feed, &progress)
            .await?;
        let trades = host.market().trades(terms.day.date());
        Ok(PrintedDischarge::of(
            feed.community().name(),
            &terms,
            trades,
            gaps,
        ))
    }
}
