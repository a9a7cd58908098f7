//! `demo`: a made-up week, through the real services, with one home that cheats.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use household_agent::Homes;
use jiff::civil::{Date, date};
use jiff::{Timestamp, ToSpan};
use serde::Serialize;
use settlement::review::{Evidence, Records};
use wattcommons_billing::Lines;
use wattcommons_billing::audit::Level;
use wattcommons_billing::statement::Statements;
use wattcommons_books::{Dates, MeterFiles, MeterSource};
use wattcommons_community::generate::{self, Devices, Options};
use wattcommons_community::{Community, Lie};
use wattcommons_devices::{Device, Home, Solver};
use wattcommons_feedback::{bad_input, count};
use wattcommons_formats::{Interval, Mapping, MeterFile, write_meters};
use wattcommons_market::Game;
use wattcommons_model::{Day, HouseholdId, Wh, add_load, imported, subtract_load};
use wattcommons_runtime::blocking;

use crate::audit::{self, Audit};
use crate::folder::DataFolder;
use crate::host::{Host, Setup, Stores};
use crate::keys::KeyFolder;
use crate::output::{Output, paragraph, table};
use crate::period::Period;
use crate::records::Source;
use crate::run::{Agenda, FileHomes, Outcome, day_text, days_table};
use crate::serve::{self, Links, Showing};
use crate::{progress, statement};

const FIRST_DAY: Date = date(2026, 6, 1);
const DAYS: u32 = 7;
const HOMES: usize = 30;
const LISTED: usize = 5;
const LIE: Lie = Lie {
    factor: 0.4,
    window: None,
};

#[derive(Args)]
pub struct Arguments {
    /// Keep the community, its readings and its journals in this new folder
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Another seed gives another community
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Then serve the web pages, and print links to them
    #[arg(long)]
    serve: bool,
    /// Where the pages are served. Port 0 is any free one
    #[arg(long, value_name = "ADDRESS", default_value = serve::LISTEN, requires = "serve")]
    listen: SocketAddr,
}

#[derive(Serialize)]
struct Demo {
    community: String,
    cheater: HouseholdId,
    days: Vec<Outcome>,
    statements: Statements,
    audit: Audit,
}

#[derive(Serialize)]
struct Served<'a> {
    #[serde(flatten)]
    demo: &'a Demo,
    links: &'a Links,
}

/// The community's homes, of which one declares less than it will use.
struct WithCheater {
    homes: FileHomes,
    cheater: HouseholdId,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
        let folder = self.data.as_deref().unwrap_or(scratch.path());
        if folder.exists() && !fs::read_dir(folder).is_ok_and(|mut all| all.next().is_none()) {
            let folder = folder.display();
            return Err(bad_input(format_args!(
                "{folder} is not an empty folder: give --data a new one"
            )));
        }
        let (demo, showing) = self.play(folder).await?;
        let (demo, text) = (&demo, demo.text(self.data.as_deref()));
        if !self.serve {
            return output.show(demo, |_| text);
        }
        let announce = |links: &Links| {
            output.show(&Served { demo, links }, |_| {
                format!("{text}\n\n5. See it in a browser\n\n{}", links.text())
            })
        };
        showing.serve(announce).await
    }

    async fn play(&self, folder: &Path) -> Result<(Demo, Showing)> {
        let options = Options {
            date: FIRST_DAY,
            days: DAYS,
            homes: HOMES,
            seed: self.seed,
            loads: None,
            time_zone: Some("Europe/Madrid".into()),
            devices: Devices::Mixed,
        };
        let community = Arc::new(Community::load(&generate::write(folder, &options)?)?);
        let homes = community.honest_homes(FIRST_DAY)?;
        let ids = homes.iter().map(|home| home.id.clone()).collect();
        // The cheater is a home that never exports. One with solar panels would understate its
        // exports too, which would confuse the example.
        let cheater = homes
            .iter()
            .filter(|home| home.base.iter().all(|energy| *energy > Wh(0)))
            .max_by_key(|home| imported(&home.base))
            .unwrap_or(&homes[0]);
        let declaring = Arc::new(WithCheater {
            homes: FileHomes(community.clone()),
            cheater: cheater.id.clone(),
        });
        let data = DataFolder::new(folder);
        let mut host = Host::start(Setup {
            secrets: KeyFolder::new(&data.keys()).secrets(community.name(), &ids)?,
            stores: Stores::open(&data)?,
            nats: None,
            solver: Solver::default(),
            homes: declaring.clone(),
        })
        .await?;

        let (progress, mut days) = (progress::start(), Vec::new());
        for date in FIRST_DAY.series(1.day()).take(DAYS as usize) {
            let Agenda { terms, members } = Agenda::read(&community, date)?;
            let game = host.negotiate(terms, members, self.seed, &progress).await?;
            days.push(blocking(|| Outcome::of(&game, &host.memory))?);
            let readings = declaring.readings(&game, self.seed)?;
            blocking(|| settle(&host, &readings, &game.terms().day, folder))?;
        }
        drop(progress);

        let mut evidence = Evidence::default();
        audit::add_receipts(&mut evidence, &host.memory, &host.books)?;
        let books = host.books.clone();
        let is_thermal = |device: &Device| matches!(device, Device::Thermal(_));
        let equipped = |home: &&Home| (home.devices.iter().any(is_thermal), home.devices.len());
        let showing = Showing {
            books: books.clone(),
            memory: Some(host.memory.clone()),
            keys: KeyFolder::new(&data.keys()),
            household: homes.iter().max_by_key(equipped).map(|it| it.id.clone()),
            listen: self.listen,
        };
        host.stop().await;
        let demo = Demo {
            community: community.name().to_owned(),
            cheater: cheater.id.clone(),
            days,
            statements: statement::gather(Source::Books(books.clone()), Period::ALL)?,
            audit: Audit::of(Records::Whole(books.export()?), &evidence)?,
        };
        Ok((demo, showing))
    }
}

impl Homes for WithCheater {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        let mut home = self.homes.home(id, day)?;
        if *id == self.cheater {
            LIE.apply(day, &mut home);
        }
        Ok(home)
    }
}

impl WithCheater {
    /// Simulates a day's meter readings: devices follow their plans, and each base load varies
    /// randomly around the home's honest forecast.
    fn readings(&self, game: &Game, seed: u64) -> Result<MeterFile> {
        let day = &game.terms().day;
        let interval = |(slot, energy): (usize, Wh)| Interval {
            start: day.slot_start(slot),
            seconds: day.slot_minutes() * 60,
            energy,
            export: Wh(0),
            estimated: false,
        };
        let meters = game.players().iter().map(|player| {
            let (id, mut load) = (&player.id, player.standing.load.clone());
            let forecast = self.homes.home(id, day)?.base;
            subtract_load(&mut load, &self.home(id, day)?.base);
            add_load(
                &mut load,
                &generate::actual_load(&forecast, id, day.date(), seed),
            );
            Ok((
                id.to_string(),
                load.into_iter().enumerate().map(interval).collect(),
            ))
        });
        Ok(MeterFile {
            format: "simulated",
            meters: meters.collect::<Result<_>>()?,
            notes: Vec::new(),
        })
    }
}

/// Bills a day. The readings are first written as a meter file, so that they take the same path as
/// real ones.
fn settle(host: &Host, readings: &MeterFile, day: &Day, folder: &Path) -> Result<()> {
    let (zone, mut bytes) = (Day::zone_named(day.time_zone())?, Vec::new());
    write_meters(&mut bytes, readings, &zone)?;
    let name = format!("readings/{}.csv", day.date());
    fs::create_dir_all(folder.join("readings"))?;
    fs::write(folder.join(&name), &bytes)?;
    let files = MeterFiles {
        sources: vec![MeterSource::new(&name, bytes, &Mapping::default())],
        accept: false,
    };
    let (dates, author) = (Dates::These(vec![day.date()]), host.secrets.author());
    host.books.take(&files, dates, &author, Timestamp::now())?;
    Ok(())
}

impl Demo {
    fn text(&self, kept: Option<&Path>) -> String {
        let told = format!(
            "{} was told to declare {:.0}% of its base load. The audit is not told who. It read {} signed records, and recomputed every ruling and bill.",
            self.cheater,
            LIE.factor * 100.0,
            self.audit.scope.heads.market.number + self.audit.scope.heads.settlement.number
        );
        let findings = self.audit.findings.iter();
        let grave: Vec<_> = findings
            .filter(|it| it.level != Level::Note)
            .cloned()
            .collect();
        let next = match kept {
            Some(folder) => format!("Everything is in {0}. Try: wattcommons audit --data {0}", folder.display()),
            None => "To keep these files, add --data DIR, and to see them in a browser, --serve.\nFor a community of your own, see `wattcommons init`.".into(),
        };
        format!(
            "1. Homes negotiate tomorrow, each keeping its devices to itself\n\n{}\n\
             2. They do so every day\n\n{}\n\
             3. Settlement bills the week from the journal and the meters\n\n{}\n\
             4. The audit looks for cheating\n\n{}{}\n{}{next}",
            day_text(&self.community, &self.days[0], false),
            days_table(&self.days),
            self.statements_text(),
            paragraph(&told, ""),
            self.audit.headline(),
            audit::findings_text(&grave),
        )
    }

    fn statements_text(&self) -> String {
        let all = &self.statements;
        let kinds = Lines::kinds(all.households.iter().map(|one| &one.lines));
        let shown = all.households.iter().enumerate();
        let shown = shown.filter(|(at, one)| *at < LISTED || one.id == self.cheater);
        let rows = shown.map(|(_, one)| {
            let amounts = kinds
                .iter()
                .map(|kind| one.lines.amount(*kind))
                .chain([one.total]);
            let id = [one.id.to_string()].into_iter();
            id.chain(amounts.map(|cents| cents.to_string())).collect()
        });
        let titles = kinds.iter().map(|kind| kind.title());
        let header: Vec<_> = ["Home"]
            .into_iter()
            .chain(titles)
            .chain(["Total"])
            .collect();
        format!(
            "{}All {} add up to the community's cost, {} {}.\n",
            table(&header, 1, rows),
            count(all.households.len(), "statement"),
            all.cost,
            all.currency
        )
    }
}
