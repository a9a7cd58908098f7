//! `discharge`: grants a negotiated day's permissions from recorded prices and loads.

mod outcome;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use jiff::civil::Date;
use market_operator::{Feed, Look};
use wattcommons_community::Community;
use wattcommons_feedback::bad_input;
use wattcommons_market::permissions;
use wattcommons_model::discharge::{Contract, Sighting, Verdict};
use wattcommons_model::{Clock, Day, Wh};
use wattcommons_runtime::{blocking, shutdown};

use crate::host::{Bus, Host};
use crate::output::Output;
use crate::progress;
use crate::trade::Session;
use outcome::{Gap, Outcome};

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
    until: Option<Clock>,
    #[command(flatten)]
    bus: Bus,
}

/// The `[discharge]` table of a community file, and the files that it names.
pub struct FileFeed {
    path: PathBuf,
    community: Community,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let feed = FileFeed::new(self.file.clone())?;
        feed.community.discharge()?;
        let interrupted = shutdown()?;
        let mut session = Session::hosted(&self.data, &self.bus).await?;
        let outcome = match (session.terms(self.date), &mut session) {
            (Ok(terms), Session::Hosted(host)) => tokio::select! {
                outcome = self.grant(host, &terms.day, &feed) => outcome,
                () = interrupted => Err(anyhow!("interrupted. The same command resumes the day")),
            },
            (terms, _) => terms.and(Err(anyhow!("the services are not hosted"))),
        };
        session.close().await;
        output.show(&outcome?, Outcome::text)
    }

    async fn grant(&self, host: &mut Host, day: &Day, feed: &FileFeed) -> Result<Outcome> {
        let (date, progress) = (day.date(), progress::start());
        let (ours, theirs) = (feed.community.name(), &host.secrets.directory.community);
        if ours != theirs {
            return Err(bad_input(format_args!(
                "{} is the file of {ours:?}, but --data holds {theirs:?}: name that community's file",
                self.file.display()
            )));
        }
        let slots =
            (0..day.slots()).take_while(|slot| self.until.is_none_or(|end| day.clock(*slot) < end));
        let look = |host: &Host, slot| {
            let plan = host.market().plan(date).context("the day has no plan")?;
            blocking(|| Look::at(host.market(), plan, slot, feed))
        };
        // Every slot is read first, so that bad input is refused before anything is written.
        let (written, mut gaps) = (feed.contract(day)?, Vec::new());
        for slot in slots.clone() {
            let Look {
                verdict, lacking, ..
            } = look(host, slot)?;
            gaps.extend((verdict == Verdict::NoData).then(|| Gap {
                slot: day.stamp(slot),
                at: day.clock(slot),
                lacking,
            }));
        }
        host.catch_up(&progress).await?;
        if let Some((last, _)) = permissions(host.market().trades(date)).last() {
            let at = day.clock(last.slot);
            progress.note(format_args!(
                "{date} has permissions up to {at} already, and they stand."
            ));
            if written.as_ref() != Some(&last.contract) {
                progress.note("The file's contract has changed since. The day keeps the one that it began with.");
            }
        }
        for slot in slots {
            if let Some(request) = look(host, slot)?.request {
                progress.say(format!("{date}: a permission at {}", day.clock(slot)));
                host.trade(request).await?;
            }
        }
        let plan = host.market().plan(date).context("the day has no plan")?;
        Ok(Outcome::of(
            feed.community.name(),
            &plan.terms,
            host.market().trades(date),
            gaps,
        ))
    }
}

impl FileFeed {
    pub fn new(path: PathBuf) -> Result<Self> {
        let community = Community::load(&path)?;
        if community.has_discharge() {
            community.discharge()?.check_live()?;
        }
        Ok(Self { path, community })
    }
}

impl Feed for FileFeed {
    fn refresh(&mut self) -> Result<()> {
        match Community::load(&self.path) {
            Ok(community) => self.community = community,
            Err(error) if self.community.has_discharge() => return Err(error.into()),
            // A file that had no `[discharge]` table is not this feed's concern. The day-ahead
            // market reports the error.
            Err(_) => {}
        }
        Ok(())
    }

    fn contract(&self, day: &Day) -> Result<Option<Contract>> {
        let discharge = self.community.discharge().ok();
        Ok(discharge.map(|it| it.contract(day)).transpose()?)
    }

    fn sighting(&self, day: &Day, slot: usize, planned: &[Wh]) -> Result<Sighting> {
        Ok(self.community.discharge()?.sighting(day, slot, planned)?)
    }
}
