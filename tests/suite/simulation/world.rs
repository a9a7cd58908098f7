//! Runs the services, starts each again whenever it dies, and checks what must hold at the end.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use household_agent::{Agent, AgentMetrics, Memory};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use market_operator::{Operator, Schedule};
use settlement::review::{Evidence, review};
use settlement::{Books, Dates, DayReport, Follower, SettlementMetrics};
use tokio::time::{sleep, timeout};
use wattcommons_bus::BusError;
use wattcommons_journal::{MemoryDisk, Store, StoreError};
use wattcommons_model::{BillStatus, HouseholdId};
use wattcommons_protocol::Keyring;
use wattcommons_runtime::{Metrics, WallClock};

use super::chaos::{Chaos, Fault, Weather};
use super::network::Network;
use super::town::{DATES, NAME, Town};

/// A day lasts 1,728 simulated seconds, which is longer than all of its faults together.
const SPEED: f64 = 50.;

#[derive(Debug, PartialEq)]
pub struct Ending {
    pub bills: Vec<String>,
    pub missed_turns: usize,
    /// Days that the deadline cut short.
    pub late: usize,
    /// Of each trade.
    pub deals: Vec<usize>,
    /// Whether a trade came between the records of the second day's game.
    pub interleaved: bool,
    pub faults: BTreeMap<Fault, u32>,
}

#[derive(Clone)]
struct World {
    town: Town,
    chaos: Chaos,
    network: Arc<Network>,
    clock: WallClock,
    weather: Weather,
    /// The errors with which services ended.
    deaths: Arc<Mutex<Vec<anyhow::Error>>>,
}

pub async fn simulate(town: &Town, seed: u64, weather: Weather) -> Ending {
    let chaos = Chaos::new(seed, weather);
    let world = World {
        town: town.clone(),
        network: Arc::new(Network::new(chaos.clone())),
        chaos,
        clock: WallClock::starting_at("2026-05-31T00:00:00Z".parse().unwrap(), SPEED),
        weather,
        deaths: Arc::default(),
    };
    let operator =
        world.supervise(|world, store| async move { world.operator(store, "first").await });
    let settlement = world.supervise(World::settlement);
    let agent = |id: &HouseholdId| {
        let own = id.clone();
        let store = world.supervise(move |world, store| world.agent(store, own.clone()));
        (id.clone(), Memory::new(store.1))
    };
    let agents = town.homes.keys().map(agent).collect();
    let (original, books) = (Books::new(operator.1), Books::new(settlement.1));
    let days = async {
        for date in DATES {
            world.live_through(date, &books, &settlement.0).await;
        }
    };
    timeout(Duration::from_secs(4_000), days)
        .await
        .expect("both days are billed");
    // Time for the last outcome to reach homes that keep asking for it.
    world.chaos.ease();
    sleep(Duration::from_secs(600)).await;
    world.check(&original, &books, &agents)
}

impl World {
    /// Returns the service's store as the service sees it, and as it really is.
    fn supervise<F>(&self, life: impl Fn(Self, Store) -> F + Send + 'static) -> (Store, Store)
    where
        F: Future<Output = Result<()>> + Send,
    {
        let (world, kill, disk) = (
            self.clone(),
            self.network.victim(),
            Arc::new(MemoryDisk::default()),
        );
        let stores = (self.chaos.store(disk.clone()), Store::on(disk, "simulated"));
        let store = stores.0.clone();
        tokio::spawn(async move {
            loop {
                tokio::select! {
                    biased;
                    () = kill.notified() => {}
                    ended = life(world.clone(), store.clone()) => world.deaths.lock().unwrap().extend(ended.err()),
                }
                sleep(world.chaos.pause(6_000)).await;
            }
        });
        stores
    }

    async fn start_operator(&self, store: Store, instance: &str) -> Result<Operator> {
        let config = market_operator::Config {
            community: NAME.into(),
            signer: self.town.operator.clone(),
            former_signer: None,
            settlement: Keyring::new(self.town.settlement.public().clone()),
            instance: instance.into(),
            clock: self.clock,
            patience: Duration::from_secs(if self.weather.is_patient { 600 } else { 1 }),
            lease: Duration::from_secs(10),
        };
        Operator::start(
            config,
            store,
            self.network.clone(),
            &Metrics::new(NAME),
            Default::default(),
        )
        .await
    }

    async fn operator(&self, store: Store, instance: &str) -> Result<()> {
        let schedule = Schedule {
            zone: TimeZone::UTC,
            opens: "00:00".parse().unwrap(),
            closes: self.weather.closes.parse().unwrap(),
            seed: 1,
        };
        let mut operator = self.start_operator(store, instance).await?;
        if self.weather.has_trades {
            operator.add_trigger(Box::new(self.town.clone()));
        }
        operator.run_daily(&schedule, &self.town).await
    }

    async fn settlement(self, store: Store) -> Result<()> {
        let operator = Keyring::new(self.town.operator.public().clone());
        let metrics = SettlementMetrics::new(&Metrics::new(NAME));
        let follower = Follower::start(NAME, operator, Books::new(store), self.network, metrics);
        follower.await?.run().await
    }

    async fn agent(self, store: Store, id: HouseholdId) -> Result<()> {
        let config = household_agent::Config {
            community: NAME.into(),
            operator: Keyring::new(self.town.operator.public().clone()),
            solver: Default::default(),
            homes: Arc::new(self.town.clone()),
            metrics: AgentMetrics::new(&Metrics::new(NAME)),
        };
        let key = self.town.homes[&id].clone();
        Agent::start(config, [(id, key)].into(), store, self.network)
            .await?
            .run()
            .await
    }

    /// Waits for the day's market, and uploads its readings in two parts, each until it is acknowledged.
    async fn live_through(&self, date: Date, books: &Books, faulty: &Store) {
        let mut rival = self.chaos.strikes(Fault::Rival);
        while !books.closed_dates().unwrap().contains(&date) {
            sleep(self.chaos.pause(4_000)).await;
            if self.network.has_published().await && std::mem::take(&mut rival) {
                assert!(
                    self.start_operator(Store::memory(), "second")
                        .await
                        .is_err()
                );
            }
        }
        let trades = || books.day(DATES[0]).unwrap().unwrap().trades.len();
        while self.weather.has_trades && trades() < 1 + usize::from(date == DATES[1]) {
            sleep(self.chaos.pause(4_000)).await;
        }
        while let Err(cause) =
            Books::new(faulty.clone()).correct(DATES[0], &self.town.settlement, self.clock)
        {
            assert!(cause.is::<StoreError>(), "{cause:#}");
        }
        for homes in [&["a", "b"][..], &["b", "c", "d"]] {
            let (readings, signer) = (self.town.readings(date, homes), &self.town.settlement);
            let upload =
                || Books::new(faulty.clone()).take(&readings, Dates::Covered, signer, self.clock);
            while let Err(cause) = upload() {
                assert!(cause.is::<StoreError>(), "{cause:#}");
            }
        }
        self.chaos.begin_day();
    }

    fn check(
        &self,
        original: &Books,
        books: &Books,
        agents: &BTreeMap<HouseholdId, Memory>,
    ) -> Ending {
        let deaths = self.deaths.lock().unwrap();
        let is_expected = |cause: &&anyhow::Error| {
            matches!(cause.downcast_ref(), Some(StoreError::Io { .. }))
                || cause.is::<BusError>()
                || cause.to_string().starts_with("another operator")
        };
        assert_eq!(
            deaths
                .iter()
                .find(|cause| !is_expected(cause))
                .map(|it| format!("{it:#}")),
            None
        );

        // Every head that the operator ever signed for is in the journal.
        let closed = books.day(DATES[1]).unwrap().unwrap().closed;
        assert_eq!(
            original.market.record(closed.number).unwrap().hash(),
            closed.hash
        );
        let mut receipts = self.network.told.lock().unwrap().clone();
        receipts.retain(|notice| DATES.contains(&notice.date));
        let (evidence, mut bills) = (
            Evidence {
                receipts,
                ..Evidence::default()
            },
            Vec::new(),
        );
        let verdict = review(books.export().unwrap(), &evidence, |book| {
            if !DATES.contains(&book.date()) {
                return Ok(());
            }
            let report = DayReport::of(book)?;
            let corrected = book.plan.last_trade() == Some(2);
            assert_eq!(
                (report.status, report.revision),
                (BillStatus::Final, 2 + u32::from(corrected))
            );
            bills.push(serde_json::to_string(&report)?);
            for (id, declared) in book.plan.households.iter().filter(|(_, it)| !it.silent) {
                let day = agents[id].planned_day(id, book.date())?.expect("a plan");
                assert!(
                    day.is_final,
                    "{id} never heard the outcome of {}",
                    book.date()
                );
                assert_eq!(day.household.load(&day.plan), declared.load, "{id}");
            }
            Ok(())
        });
        let verdict = verdict.unwrap();
        assert!(
            verdict.whole && verdict.findings.is_empty(),
            "{:?}",
            verdict.findings
        );
        assert_eq!(
            (verdict.receipts, bills.len()),
            (evidence.receipts.len(), 2)
        );

        let lines = books
            .export()
            .unwrap()
            .map(|line| String::from_utf8(line.unwrap()).unwrap());
        let lines: Vec<String> = lines.collect();
        let count = |event: &str| lines.iter().filter(|it| it.contains(event)).count();
        assert_eq!(count("\"contradicted\""), 0);
        let trades = books.day(DATES[0]).unwrap().unwrap().trades;
        Ending {
            bills,
            deals: trades.iter().map(|it| it.deals.len()).collect(),
            interleaved: trades
                .get(1)
                .is_some_and(|it| it.closed.number < closed.number),
            missed_turns: count("\"missed\"") + count("\"silent\""),
            late: count("\"status\":\"deadline\""),
            faults: self.chaos.struck(),
        }
    }
}
