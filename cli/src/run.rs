//! `run`: negotiates days of a community file, with all three services in this process.

mod outcome;
mod summary;
mod tender;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use household_agent::Homes;
use jiff::civil::Date;
use wattcommons_community::{Community, Known};
use wattcommons_devices::{Home, Solver};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_market::tendered;
use wattcommons_model::{Day, HouseholdId, Terms};
use wattcommons_runtime::{blocking, shutdown};

use crate::folder::DataFolder;
use crate::host::{Bus, Host, Setup, Stores};
use crate::keys::KeyFolder;
use crate::output::Output;
use crate::period::Days;
use crate::{membership, progress};
pub use outcome::Outcome;
pub use summary::{day_text, days_table};
use tender::{TenderOutcome, Tenders};

#[derive(Args)]
pub struct Arguments {
    /// The community file
    file: PathBuf,
    #[command(flatten)]
    days: Days,
    /// The folder for journals, plans and keys. It is created if need be
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    bus: Bus,
    /// Shuffles the playing order. The same seed gives the same plans
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// What plans on/off thermal devices: steps, or the far slower highs
    #[arg(long, default_value_t)]
    solver: Solver,
}

/// The homes as a community file describes them.
pub struct FileHomes(pub Arc<Community>);

/// The validated input for negotiating one day: its terms and its members.
pub struct Agenda {
    pub terms: Terms,
    /// The day's members, each with its meter ids.
    pub members: BTreeMap<HouseholdId, Vec<String>>,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let progress = progress::start();
        progress.say(format!("Reading {}", self.file.display()));
        let community = Arc::new(Community::load(&self.file)?);
        let dates = self.days.dates().into_iter();
        let agendas = dates.map(|date| Agenda::read(&community, date));
        let agendas = agendas.collect::<Result<Vec<_>>>()?;
        let tenders = Tenders::read(&community, &agendas)?;

        let interrupted = shutdown()?;
        let mut host = Host::start(self.setup(&community, &agendas)?).await?;
        let outcomes = tokio::select! {
            outcomes = self.play(&mut host, agendas, tenders, &progress) => outcomes,
            () = interrupted => Err(anyhow::anyhow!("interrupted. The same command resumes the run")),
        };
        host.stop().await;
        drop(progress);
        output.show_days(&outcomes?, self.days.days.is_some(), |days| match days {
            [day] => day_text(community.name(), day, true),
            _ => format!("{}\n\n{}", community.name(), days_table(days)),
        })
    }

    fn setup(&self, community: &Arc<Community>, agendas: &[Agenda]) -> Result<Setup> {
        if self.data.exists() && !self.data.is_dir() {
            let data = self.data.display();
            return Err(bad_input(format_args!("--data {data} is not a folder")));
        }
        let nats = self.bus.options()?;
        let folder = DataFolder::new(&self.data);
        let keys = KeyFolder::new(&folder.keys());
        // The stores are opened before the keys are touched, so that their locks also keep a second
        // run away from the keys.
        let stores = Stores::open(&folder)?;
        for date in agendas.iter().map(|agenda| agenda.terms.day.date()) {
            if stores.books().terms_without_market(date)?.is_some() {
                return Err(bad_input(format_args!(
                    "{date} has been billed with no market, so it cannot have one now"
                )));
            }
        }
        let days = agendas
            .iter()
            .map(|agenda| (agenda.terms.day.date(), &agenda.members));
        Ok(Setup {
            secrets: membership::secrets(community, days, &stores.books(), &keys)?,
            stores,
            nats,
            solver: self.solver,
            homes: Arc::new(FileHomes(community.clone())),
        })
    }

    async fn play(
        &self,
        host: &mut Host,
        agendas: Vec<Agenda>,
        mut tenders: Tenders,
        progress: &Progress,
    ) -> Result<Vec<Outcome>> {
        tenders
            .start(host, &KeyFolder::new(&DataFolder::new(&self.data).keys()))
            .await?;
        let resumed = host.unfinished();
        if let Some(date) = resumed {
            progress.note(format_args!(
                "{date} was interrupted, and resumes where it stopped."
            ));
            host.finish(progress).await?;
        }
        let mut outcomes = Vec::new();
        for Agenda { terms, members } in agendas {
            let date = terms.day.date();
            let game = match blocking(|| host.day(date))? {
                None => {
                    tenders.hold(host, date, progress).await?;
                    host.negotiate(terms, members, self.seed, progress).await?
                }
                Some(game) => {
                    if resumed != Some(date) {
                        progress.note(format_args!(
                            "{date} is already finished, so nothing was changed."
                        ));
                    }
                    let same_homes = game.players().iter().map(|it| &it.id).eq(members.keys());
                    host.catch_up(progress).await?;
                    let terms = tendered(terms, &blocking(|| tenders.held(host, date))?).ok();
                    if (Some(game.terms()), game.opening().seed) != (terms.as_ref(), self.seed)
                        || !same_homes
                    {
                        progress.note("It was opened with other terms, members or another seed. To negotiate it anew, use another --data folder.");
                    }
                    game
                }
            };
            let mut outcome = blocking(|| Outcome::of(&game, &host.memory))?;
            outcome.tender = blocking(|| tenders.held(host, date))?
                .first()
                .map(TenderOutcome::of);
            outcomes.push(outcome);
        }
        Ok(outcomes)
    }
}

impl Agenda {
    /// Reads a day's terms and members. Every home is read too, so that bad input is refused before
    /// anything is written.
    pub fn read(community: &Community, date: Date) -> Result<Self> {
        let terms = community.terms(date)?;
        let (homes, mechanism) = (community.homes(date)?, terms.market.mechanism);
        if mechanism.needs_consent() && !homes.iter().any(|it| it.discloses.contains(&mechanism)) {
            return Err(bad_input(format_args!(
                "`mechanism` is \"{mechanism}\", whose operator must learn how homes respond to prices, and no home has agreed to that: add `disclose = [\"{mechanism}\"]` to each [[household]] that does"
            )));
        }
        let members = membership::on(community, date)?;
        Ok(Self { terms, members })
    }
}

impl Homes for FileHomes {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        self.read(id, day, Known::default())
    }
}

impl FileHomes {
    pub fn read(&self, id: &HouseholdId, day: &Day, known: Known<'_>) -> Result<Home> {
        let own = self.0.day(day.date())?;
        anyhow::ensure!(
            own == *day,
            "the market has {}-minute slots in {}, but this home's file has {}-minute slots in {}: set `slot_minutes` and `time_zone` to match",
            day.slot_minutes(),
            day.time_zone(),
            own.slot_minutes(),
            own.time_zone()
        );
        Ok(self.0.home_knowing(id, day.date(), known)?)
    }
}
