//! A made-up week through the real services, with one home that cheats.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use household_agent::{AgentStore, Homes};
use jiff::civil::{Date, date};
use jiff::{Timestamp, ToSpan};
use wattcommons_audit::review::{AuditEvidence, ExportedRecords};
use wattcommons_audit::{Audit, OpenedJournals, statements};
use wattcommons_billing::statement::Statements;
use wattcommons_books::{Books, Instruction, MeterSource, MeterUpload, UploadDates};
use wattcommons_community::generate::{self, Devices, GenerateOptions};
use wattcommons_community::{Community, Lie};
use wattcommons_devices::{Device, Home, Solver};
use wattcommons_feedback::Progress;
use wattcommons_formats::{Interval, Mapping, MeterFile, write_meters};
use wattcommons_keys::KeyFolder;
use wattcommons_market::Game;
use wattcommons_model::{Day, HouseholdId, Wh, add_load, imported, subtract_load};
use wattcommons_runtime::blocking;

use crate::run::DayInput;
use crate::{DataFolder, FileHomes, Host, HostSetup, Stores, add_receipts};

const FIRST_DAY: Date = date(2026, 6, 1);
const DAYS: u32 = 7;
const HOMES: usize = 30;
pub const LIE: Lie = Lie {
    factor: 0.4,
    window: None,
};

/// The week once it has been negotiated, billed and audited.
pub struct Week<T> {
    pub community: String,
    pub cheater: HouseholdId,
    /// The home whose pages have the most to show.
    pub best_equipped: Option<HouseholdId>,
    pub days: Vec<T>,
    pub statements: Statements,
    pub audit: Audit,
    pub books: Books,
    pub memory: AgentStore,
}

/// The community's homes, of which one declares less than it will use.
struct WithCheater {
    homes: FileHomes,
    cheater: HouseholdId,
}

/// Plays the week in an empty folder, on retail contracts or on a quadratic tariff.
/// `read` takes what the caller wants from each closed day.
pub async fn play<T>(
    folder: &Path,
    (seed, retail): (u64, bool),
    progress: &Progress,
    read: &dyn Fn(&Game, &AgentStore) -> Result<T>,
) -> Result<Week<T>> {
    let options = GenerateOptions {
        date: FIRST_DAY,
        days: DAYS,
        homes: Some(HOMES),
        seed,
        loads: Vec::new(),
        mapping: Mapping::default(),
        time_zone: Some("Europe/Madrid".into()),
        devices: Devices::Mixed,
        retail,
    };
    let community = Arc::new(Community::load(&generate::write(folder, &options)?.file)?);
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
    let mut host = Host::start(HostSetup {
        secrets: KeyFolder::new(&data.keys()).secrets(community.name(), &ids)?,
        stores: Stores::open(&data)?,
        nats: None,
        solver: Solver::default(),
        homes: declaring.clone(),
    })
    .await?;

    let mut days = Vec::new();
    for date in FIRST_DAY.series(1.day()).take(DAYS as usize) {
        let DayInput { terms, members } = DayInput::read(&community, date)?;
        host.negotiate(terms, members, seed, progress).await?;
        let game = host.day(date)?;
        days.push(blocking(|| read(&game, &host.memory))?);
        let readings = declaring.readings(&game, seed)?;
        blocking(|| settle(&host, &readings, &game.terms().day, folder))?;
    }

    let mut evidence = AuditEvidence::default();
    add_receipts(&mut evidence, &host.memory, &host.books)?;
    let (books, memory) = (host.books.clone(), host.memory.clone());
    host.stop().await;
    let is_thermal = |device: &Device| matches!(device, Device::Thermal(_));
    let equipped = |home: &&Home| (home.devices.iter().any(is_thermal), home.devices.len());
    Ok(Week {
        community: community.name().to_owned(),
        cheater: cheater.id.clone(),
        best_equipped: homes.iter().max_by_key(equipped).map(|it| it.id.clone()),
        days,
        statements: statements(OpenedJournals::Books(books.clone()), None, progress)?,
        audit: Audit::of(ExportedRecords::Whole(books.export()?), &evidence, progress)?,
        books,
        memory,
    })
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
        Ok(MeterFile::of("simulated", meters.collect::<Result<_>>()?))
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
    let files = MeterUpload::of(vec![MeterSource::new(&name, bytes, &Mapping::default())]);
    let (dates, author) = (UploadDates::These(vec![day.date()]), host.secrets.author());
    host.books.take(
        &files,
        dates,
        &Instruction::of("demo", &author, Timestamp::now()),
    )?;
    Ok(())
}
