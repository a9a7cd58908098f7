//! The seeded source of faults, and a disk that suffers them.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_journal::{Disk, MemoryDisk, Store, StoreError, Write};

pub const KINDS: usize = 12;
/// The most faults of each service-stopping kind in a day, so that the market can still close
/// before its deadline.
const MOST_STOPS: u32 = 6;
/// The share of messages that a drawn schedule loses at most.
const MOST_LOST: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Lost,
    Repeated,
    Delayed,
    /// JetStream stored a message, and its answer never came.
    AnswerLost,
    Killed,
    DiskFull,
    /// The process died between a write and the next thing that it did.
    DiedAfterWrite,
    /// NATS is down for a while.
    Outage,
    /// NATS comes back without its streams.
    StreamsLost,
    /// The operator is cut off from NATS, just when it has records that it has not published.
    Partition,
    /// Another operator starts on a copy of the operator's folder.
    Copied,
    /// Another operator starts on a store that is restored from settlement's copy.
    Restored,
}

/// How likely faults are in one schedule.
#[derive(Clone, Copy, Debug)]
pub struct Weather {
    messages: f64,
    stops: f64,
    /// Whether the operator waits for longer than any fault lasts.
    pub is_patient: bool,
    /// Whether the manager ever starts another operator.
    has_rivals: bool,
    /// Whether the first day has two flexibility calls.
    pub has_trades: bool,
    /// Whether homes change their plans for the first day, and the manager closes the month.
    pub has_live_days: bool,
    /// The local time at which the market closes. It opens at midnight.
    pub closes: &'static str,
}

#[derive(Clone)]
pub struct Chaos(Arc<Mutex<State>>);

struct State {
    random: ChaCha8Rng,
    weather: Weather,
    struck: BTreeMap<Fault, u32>,
    today: BTreeMap<Fault, u32>,
}

struct FaultyDisk(Arc<MemoryDisk>, Chaos);

impl Weather {
    pub const CALM: Self = Self {
        messages: 0.,
        stops: 0.,
        is_patient: true,
        has_rivals: false,
        has_trades: false,
        has_live_days: false,
        closes: "23:00",
    };

    pub fn with_trades(self) -> Self {
        Self {
            has_trades: true,
            ..self
        }
    }

    pub fn with_live_days(self) -> Self {
        Self {
            has_live_days: true,
            ..self
        }
    }

    /// Returns a schedule in which the share `messages` of messages is lost, repeated or late,
    /// nothing else fails, and the market closes after half an hour.
    pub fn hurried(messages: f64) -> Self {
        Self {
            messages,
            closes: "00:30",
            ..Self::CALM
        }
    }

    pub fn draw(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(!seed);
        Self {
            messages: random.random_range(0.0..MOST_LOST),
            stops: random.random_range(0.0..0.08),
            is_patient: seed % 4 != 3,
            has_rivals: random.random(),
            ..Self::CALM
        }
    }
}

impl Chaos {
    pub fn new(seed: u64, weather: Weather) -> Self {
        Self(Arc::new(Mutex::new(State {
            random: ChaCha8Rng::seed_from_u64(seed),
            weather,
            struck: BTreeMap::new(),
            today: BTreeMap::new(),
        })))
    }

    pub fn strikes(&self, fault: Fault) -> bool {
        let state = &mut *self.0.lock().unwrap();
        let (weather, today) = (state.weather, state.today.entry(fault).or_default());
        let chance = match fault {
            Fault::Lost | Fault::Repeated | Fault::Delayed => weather.messages,
            _ if *today >= MOST_STOPS => 0.,
            Fault::AnswerLost => weather.messages,
            Fault::StreamsLost => 0.3,
            Fault::Copied | Fault::Restored if *today > 0 || !weather.has_rivals => 0.,
            Fault::Copied | Fault::Restored => 0.5,
            Fault::Outage | Fault::Partition => weather.stops / 4.,
            _ => weather.stops,
        };
        let struck = state.random.random_bool(chance);
        if struck {
            *today += 1;
            *state.struck.entry(fault).or_default() += 1;
        }
        struck
    }

    pub fn begin_day(&self) {
        self.0.lock().unwrap().today.clear();
    }

    /// Lowers the heavy message losses of `Weather::hurried` to at most `MOST_LOST`.
    pub fn ease(&self) {
        let weather = &mut self.0.lock().unwrap().weather;
        weather.messages = weather.messages.min(MOST_LOST);
    }

    pub fn below(&self, end: u64) -> u64 {
        self.0.lock().unwrap().random.random_range(0..end)
    }

    pub fn pause(&self, longest_ms: u64) -> Duration {
        Duration::from_millis(1 + self.below(longest_ms))
    }

    pub fn struck(&self) -> BTreeMap<Fault, u32> {
        self.0.lock().unwrap().struck.clone()
    }

    pub fn store(&self, disk: Arc<MemoryDisk>) -> Store {
        Store::on(Arc::new(FaultyDisk(disk, self.clone())), "simulated")
    }
}

impl Disk for FaultyDisk {
    fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        self.0.range(from, to)
    }

    fn remove(&self, keys: Vec<std::ops::Range<String>>) -> Result<(), StoreError> {
        self.0.remove(keys)
    }

    fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        let fail_on = |fault| match self.1.strikes(fault) {
            false => Ok(()),
            true => Err(StoreError::Io {
                name: "simulated".into(),
                cause: io::ErrorKind::StorageFull.into(),
            }),
        };
        fail_on(Fault::DiskFull)?;
        self.0.commit(writes)?;
        fail_on(Fault::DiedAfterWrite)
    }
}
