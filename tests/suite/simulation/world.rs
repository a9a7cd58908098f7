//! Runs the services, and starts each again whenever it dies.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use household_agent::{Agent, AgentMetrics, AgentStore};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use market_operator::{DayInputs, Operator, Schedule};
use settlement::{Follower, FollowerConfig, SettlementMetrics};
use tokio::time::{sleep, timeout};
use wattcommons_books::{Books, CloseIndex, Instruction, Surface, UploadDates};
use wattcommons_bus::Bus;
use wattcommons_journal::{Journal, MemoryDisk, Store, StoreError};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Keyring, MarketEvent, Subjects};
use wattcommons_runtime::{Metrics, WallClock};
use wattcommons_treasury::{Change, ChangeRequest, MonthClose, Treasury};

use super::chaos::{Chaos, Fault, Weather};
use super::ending::Ending;
use super::network::{Connection, LEASE, Network};
use super::town::{DATES, NAME, Town};

/// A day lasts 1,728 simulated seconds, which is longer than all of its faults together.
const SPEED: f64 = 50.;

#[derive(Clone)]
pub struct World {
    town: Town,
    pub chaos: Chaos,
    pub network: Arc<Network>,
    clock: WallClock,
    pub weather: Weather,
    /// Every machine that an operator was started on. None is ever switched off.
    pub machines: Arc<Mutex<Vec<Machine>>>,
    /// Settlement's metrics, summed over all of its restarts.
    pub metrics: Metrics,
    /// The errors with which services ended.
    pub deaths: Arc<Mutex<Vec<anyhow::Error>>>,
}

pub struct Machine {
    pub disk: Arc<MemoryDisk>,
    /// The fault that led to this machine being started, or `None` for the first machine.
    pub made_by: Option<Fault>,
}

pub async fn simulate(town: &Town, seed: u64, weather: Weather) -> Ending {
    let chaos = Chaos::new(seed, weather);
    let world = World {
        town: town.clone(),
        network: Arc::new(Network::new(chaos.clone())),
        chaos,
        clock: WallClock::starting_at("2026-05-31T00:00:00Z".parse().unwrap(), SPEED),
        weather,
        machines: Arc::default(),
        metrics: Metrics::new(NAME),
        deaths: Arc::default(),
    };
    world.add_operator(MemoryDisk::default(), None);
    let gauges = SettlementMetrics::new(&world.metrics);
    let settlement = world.supervise(Arc::default(), move |world, store| {
        world.settlement(store, gauges.clone())
    });
    let agent = |id: &HouseholdId| {
        let own = id.clone();
        let store = world.supervise(Arc::default(), move |world, store| {
            world.agent(store, own.clone())
        });
        (id.clone(), AgentStore::new(store.1))
    };
    let agents: BTreeMap<_, _> = town.homes.keys().map(agent).collect();
    let books = Books::new(settlement.1, CloseIndex::NONE);
    let days = async {
        for date in DATES {
            world.live_through(date, &books, &settlement.0).await;
        }
    };
    timeout(Duration::from_secs(4_000), days)
        .await
        .expect("both days are billed");
    // The pause lets the last outcome reach homes that keep asking for it.
    world.chaos.ease();
    sleep(Duration::from_secs(600)).await;
    Ending::of(&world, &books, &agents)
}

impl World {
    /// Runs a service and restarts it whenever it dies. Returns its store as the service sees it,
    /// with faults, and as it really is.
    fn supervise<F>(
        &self,
        disk: Arc<MemoryDisk>,
        life: impl Fn(Self, Store) -> F + Send + 'static,
    ) -> (Store, Store)
    where
        F: Future<Output = Result<()>> + Send,
    {
        let (world, kill) = (self.clone(), self.network.victim());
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

    fn add_operator(&self, disk: MemoryDisk, made_by: Option<Fault>) {
        let (disk, mut machines) = (Arc::new(disk), self.machines.lock().unwrap());
        let number = machines.len();
        self.supervise(disk.clone(), move |world, store| {
            world.operator(store, number)
        });
        machines.push(Machine { disk, made_by });
    }

    async fn operator(self, store: Store, machine: usize) -> Result<()> {
        let config = market_operator::OperatorConfig {
            community: NAME.into(),
            signer: self.town.operator.clone(),
            former_signer: None,
            settlement: Keyring::new(self.town.settlement.public().clone()),
            store_id: format!("machine {machine}"),
            hosts_settlement: false,
            clock: self.clock,
            patience: Duration::from_secs(if self.weather.is_patient { 600 } else { 1 }),
            lease: LEASE,
        };
        let schedule = Schedule {
            zone: TimeZone::UTC,
            opens: "00:00".parse().unwrap(),
            closes: self.weather.closes.parse().unwrap(),
            seed: 1,
        };
        let (bus, metrics) = (
            Arc::new(Connection(self.network, Some(machine))),
            Metrics::new(NAME),
        );
        let mut operator =
            Operator::start(config, store, bus, &metrics, Default::default()).await?;
        if self.weather.has_trades {
            operator.add_trigger(Box::new(self.town.clone()));
        }
        if self.weather.has_live_days {
            operator.follow_days();
        }
        // The operator is stopped in good order whatever the error, as the `operator` command does.
        let result = operator.run_daily(&schedule, &self.town).await;
        operator.stop().await;
        result
    }

    async fn settlement(self, store: Store, gauges: SettlementMetrics) -> Result<()> {
        let town = self.town.clone();
        let following = FollowerConfig {
            author: town.author(),
            operator: Keyring::new(town.operator.public().clone()),
            members: Some(Arc::new(move || town.members())),
            clock: self.clock,
        };
        let (books, bus) = (
            Books::new(store, CloseIndex::NONE),
            Arc::new(Connection(self.network, None)),
        );
        Follower::start(following, books, bus, gauges)
            .await?
            .run()
            .await
    }

    async fn agent(self, store: Store, id: HouseholdId) -> Result<()> {
        let config = household_agent::AgentConfig {
            community: NAME.into(),
            operator: Keyring::new(self.town.operator.public().clone()),
            solver: Default::default(),
            homes: Arc::new(self.town.clone()),
            metrics: AgentMetrics::new(&Metrics::new(NAME)),
        };
        let key = self.town.homes[&id].clone();
        Agent::start(
            config,
            [(id, key)].into(),
            store,
            Arc::new(Connection(self.network, None)),
        )
        .await?
        .run()
        .await
    }

    /// Plays a manager who starts another operator on finding the present one cut off, or on
    /// wrongly believing so.
    fn meddle(&self, books: &Books) {
        let Some(&writer) = self.network.writers.lock().unwrap().last() else {
            return;
        };
        if !self.network.is_cut_off(writer) && self.chaos.below(20) > 0 {
            return;
        }
        if self.chaos.strikes(Fault::Restored) {
            let disk = Arc::new(MemoryDisk::default());
            let journal = Journal::<MarketEvent>::new(Store::on(disk.clone(), "restored"));
            let last = books.market.head().unwrap().number;
            while let first = journal.head().unwrap().number + 1
                && first <= last
            {
                journal
                    .append(&books.market.batch(first, last).unwrap())
                    .unwrap();
            }
            journal.mark_restored(None).unwrap();
            self.add_operator(MemoryDisk::clone(&disk), Some(Fault::Restored));
        } else if self.chaos.strikes(Fault::Copied) {
            let copy = MemoryDisk::clone(&self.machines.lock().unwrap()[writer].disk);
            self.add_operator(copy, Some(Fault::Copied));
        }
    }

    /// Waits for the day's market, and uploads its readings in two parts, each until it is acknowledged.
    async fn live_through(&self, date: Date, books: &Books, faulty: &Store) {
        while !books.closed_dates().unwrap().contains(&date) {
            sleep(self.chaos.pause(4_000)).await;
            if books.open_date().unwrap().is_some() {
                self.meddle(books);
            }
        }
        let trades = || books.day(DATES[0]).unwrap().unwrap().trades.len();
        while self.weather.has_trades && trades() < 1 + usize::from(date == DATES[1]) {
            sleep(self.chaos.pause(4_000)).await;
        }
        if self.weather.has_live_days && date == DATES[0] {
            self.change_plans(books).await;
        }
        let (faulty, author) = (
            Books::new(faulty.clone(), CloseIndex::NONE),
            self.town.author(),
        );
        while let Err(cause) = faulty.correct(DATES[0], &author, self.clock.now()) {
            assert!(cause.is::<StoreError>(), "{cause:#}");
        }
        for homes in [&["a", "b"][..], &["b", "c", "d"]] {
            let readings = self.town.readings(date, homes);
            while let Err(cause) = faulty.take(
                &readings,
                UploadDates::Covered,
                &Instruction::of("test", &author, self.clock.now()),
            ) {
                assert!(cause.is::<StoreError>(), "{cause:#}");
            }
        }
        if self.weather.has_live_days && date == DATES[1] {
            self.close_month(faulty);
        }
        self.chaos.begin_day();
    }

    /// Each home that declared sends a changed plan, and then repeats a later one, as an agent does.
    async fn change_plans(&self, books: &Books) {
        let (bus, subjects) = (Connection(self.network.clone(), None), Subjects::new(NAME));
        for turn in 0.. {
            let (day, mut is_done) = (books.day(DATES[0]).unwrap().unwrap(), true);
            for (id, declared) in day.plan.households.iter().filter(|(_, it)| !it.silent) {
                let plans = self.town.changed_plans(id);
                if declared.shift.as_ref() != Some(&plans[1].shift) {
                    let message = plans[usize::from(turn > 0)].to_bytes();
                    bus.publish(subjects.live(Some(id)), message.into())
                        .await
                        .unwrap();
                    is_done = false;
                }
            }
            if is_done {
                return;
            }
            sleep(self.chaos.pause(8_000)).await;
        }
    }

    /// Closes June until that is acknowledged, or refused because an unacknowledged attempt went through.
    fn close_month(&self, books: Books) {
        let treasury = Treasury::new(books, self.town.author(), "unused".into());
        let request = ChangeRequest::new(Change::Close(MonthClose {
            month: DATES[0],
            with_gaps: true,
        }));
        let now = "2026-07-02T00:00:00Z".parse().unwrap();
        while let Err(cause) = treasury.apply(&request, Surface::Command, now) {
            if cause.to_string().contains("closed already") {
                return;
            }
            assert!(cause.is::<StoreError>(), "{cause:#}");
        }
    }
}
