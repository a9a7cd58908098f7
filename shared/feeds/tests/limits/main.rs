//! Limits, waits and fallbacks, on a simulated clock. `tests/suite/feeds.rs` has each feed's replies.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};

use jiff::{SignedDuration, Timestamp};
use serde_json::json;
use tempfile::TempDir;
use wattcommons_feeds::{
    Feed, FeedCache, FeedOptions, FeedUse, FeedWatch, Fetcher, KINDS, OptionValue, Patience, Reply,
    Transport,
};
use wattcommons_formats::Quantity;
use wattcommons_model::Day;

const PATIENT: Patience = Patience {
    tries: 3,
    longest_wait: SignedDuration::from_mins(11),
};

/// A network on which every address gives Energy-Charts' hourly prices. Each price in euros for a
/// MWh is its hour of the day in UTC.
#[derive(Clone)]
struct Network(Arc<Mutex<NetworkState>>);

struct NetworkState {
    now: Timestamp,
    published_until: Timestamp,
    /// The statuses and `Retry-After` headers of the next replies.
    refusals: VecDeque<(u16, Option<&'static str>)>,
    /// The UTC clock time of each request.
    asked: Vec<String>,
}

impl Network {
    fn new(now: &str, published_until: &str) -> Self {
        Self(Arc::new(Mutex::new(NetworkState {
            now: at(now),
            published_until: at(published_until),
            refusals: VecDeque::new(),
            asked: Vec::new(),
        })))
    }

    fn state(&self) -> MutexGuard<'_, NetworkState> {
        self.0.lock().unwrap()
    }
}

impl Transport for Network {
    fn get(&mut self, _: &str) -> Result<Reply, String> {
        let mut state = self.state();
        let clock = state.now.strftime("%H:%M:%S").to_string();
        state.asked.push(clock);
        let (status, retry_after) = state.refusals.pop_front().unwrap_or((200, None));
        let end = state.published_until.as_second();
        let times: Vec<_> = (end - 20 * 86_400..end).step_by(3_600).collect();
        let prices: Vec<_> = times.iter().map(|at| at / 3_600 % 24).collect();
        Ok(Reply {
            status,
            retry_after: retry_after.map(str::to_owned),
            body: json!({ "unix_seconds": times, "price": prices, "unit": "EUR/MWh" }).to_string(),
        })
    }

    fn now(&self) -> Timestamp {
        self.state().now
    }

    fn sleep_until(&mut self, instant: Timestamp) {
        self.state().now = instant;
    }
}

fn at(utc: &str) -> Timestamp {
    format!("{utc}Z").parse().unwrap()
}

fn day(date: &str, zone: &str) -> [Day; 1] {
    [Day::new(date.parse().unwrap(), zone, 60).unwrap()]
}

fn feed(name: &str) -> Feed {
    let options = FeedOptions {
        series: "price",
        quantity: Quantity::Price,
        values: BTreeMap::from([("area", OptionValue::Text("AT".into()))]),
        url: None,
        key_file: None,
    };
    Feed::new(KINDS.iter().find(|it| it.name == name).unwrap(), options).unwrap()
}

fn cache() -> (TempDir, FeedCache) {
    let folder = tempfile::tempdir().unwrap();
    let cache = FeedCache::new(folder.path().to_owned());
    (folder, cache)
}

/// Polls each minute, as an operator does, until no feed is awaited. Returns the time of that poll.
fn await_day(
    network: &Network,
    (feed, cache): (&Feed, &FeedCache),
    due: &[Day],
    each_minute: impl Fn(&mut NetworkState),
) -> Timestamp {
    let uses = [FeedUse {
        series: "price",
        place: String::new(),
        feed: feed.clone(),
        wait_until: Some("15:12".parse().unwrap()),
        repeats_last_day: true,
    }];
    let (mut watch, usual) = (FeedWatch::new(network.clone()), "17:00".parse().unwrap());
    while !watch.poll(&uses, due, usual, cache).unwrap().is_empty() {
        let mut state = network.state();
        state.now += SignedDuration::from_mins(1);
        each_minute(&mut state);
    }
    network.now()
}

#[test]
fn requests_keep_to_the_feeds_rate() {
    let (network, (_folder, cache)) = (
        Network::new("2026-06-09T10:00", "2026-06-09T22:00"),
        cache(),
    );
    let mut fetcher = Fetcher::new(network.clone(), PATIENT);
    for date in 1..=5 {
        let day = day(&format!("2026-06-0{date}"), "Europe/Vienna");
        let gaps = fetcher.fetch(&feed("energy-charts"), &day, &cache).unwrap();
        assert!(gaps.is_empty(), "{gaps:?}");
    }
    let asked = ["10:00:00", "10:00:00", "10:01:00", "10:01:00", "10:02:00"];
    assert_eq!(network.state().asked, asked);
}

#[test]
fn a_refusal_is_waited_out_unless_it_is_too_long() {
    let cases = [
        ((429, Some("90")), Some("10:01:30")),
        (
            (429, Some("Tue, 09 Jun 2026 10:07:00 GMT")),
            Some("10:07:00"),
        ),
        ((429, None), Some("10:01:00")),
        ((503, None), Some("10:00:01")),
        ((429, Some("3600")), None),
    ];
    for (refusal, again) in cases {
        let (network, (_folder, cache)) = (
            Network::new("2026-06-09T10:00", "2026-06-09T22:00"),
            cache(),
        );
        network.state().refusals.push_back(refusal);
        let mut fetcher = Fetcher::new(network.clone(), PATIENT);
        let mut fetch = || fetcher.fetch(&feed("energy-charts"), &day("2026-06-01", "UTC"), &cache);
        assert_eq!(fetch().unwrap().is_empty(), again.is_some());
        if again.is_none() {
            let cause = fetch().unwrap()[0].cause.to_string();
            assert_eq!(
                cause,
                "it takes no more requests until 2026-06-09T11:00:00Z"
            );
        }
        assert_eq!(network.state().asked.get(1).map(String::as_str), again);
    }
}

#[test]
fn prices_that_come_before_the_deadline_are_used() {
    let (network, (_folder, cache)) = (
        Network::new("2026-06-01T13:00", "2026-06-01T22:00"),
        cache(),
    );
    let (feed, due) = (feed("energy-charts"), day("2026-06-02", "Europe/Vienna"));
    // They come after the last regular try, so only the try at the deadline finds them.
    let opened = await_day(&network, (&feed, &cache), &due, |state| {
        if state.now == at("2026-06-01T13:11") {
            state.published_until = at("2026-06-02T22:00");
        }
    });
    assert_eq!(opened, at("2026-06-01T13:12"));
    assert_eq!(
        network.state().asked,
        ["13:00:00", "13:05:00", "13:10:00", "13:12:00"]
    );
    assert!(
        cache
            .day(&feed, &due[0])
            .unwrap()
            .unwrap()
            .shortage
            .is_none()
    );
}

#[test]
fn a_feed_with_a_daily_limit_is_tried_less_often() {
    let (network, (_folder, cache)) = (
        Network::new("2026-06-01T12:40", "2026-06-01T22:00"),
        cache(),
    );
    network.state().refusals = vec![(503, None); 9].into();
    await_day(
        &network,
        (&feed("awattar"), &cache),
        &day("2026-06-02", "Europe/Vienna"),
        |_| {},
    );
    assert_eq!(
        network.state().asked,
        ["12:40:00", "12:55:00", "13:10:00", "13:12:00"]
    );
}

#[test]
fn the_last_day_is_repeated_by_the_clock_across_a_clock_change() {
    // Each case has the day, the end of the prices, and the UTC hours whose prices it starts with.
    let cases = [
        ("2026-03-29", "2026-03-28T23:00", [23, 0, 2, 3, 4]),
        ("2026-03-30", "2026-03-29T22:00", [23, 0, 0, 1, 2]),
        ("2026-10-25", "2026-10-24T22:00", [22, 23, 0, 0, 1]),
    ];
    for (date, published_until, hours) in cases {
        let (network, (_folder, cache)) = (Network::new(published_until, published_until), cache());
        let (feed, due) = (feed("energy-charts"), day(date, "Europe/Vienna"));
        await_day(&network, (&feed, &cache), &due, |_| {});
        let shortage = cache
            .day(&feed, &due[0])
            .unwrap()
            .unwrap()
            .shortage
            .unwrap();
        let (repeated, values) = shortage.last_day.unwrap();
        assert_eq!(repeated, due[0].date().yesterday().unwrap());
        assert_eq!(values.len(), due[0].slots());
        assert_eq!(values[..5], hours.map(|it| f64::from(it) / 1e3), "{date}");
        assert!(!shortage.is_routine);
    }
}

#[test]
fn the_hour_that_belongs_to_the_next_auction_is_not_awaited() {
    let (network, (_folder, cache)) = (
        Network::new("2026-06-01T13:00", "2026-06-02T22:00"),
        cache(),
    );
    let (feed, due) = (feed("energy-charts"), day("2026-06-02", "Europe/Lisbon"));
    assert_eq!(
        await_day(&network, (&feed, &cache), &due, |_| {}),
        at("2026-06-01T13:00")
    );
    let cached = cache.day(&feed, &due[0]).unwrap().unwrap();
    assert_eq!(cached.values[22..], [Some(0.021), None]);
    let shortage = cached.shortage.unwrap();
    assert_eq!(
        shortage.cause,
        "its prices from 23:00 belong to the next day's auction"
    );
    assert!(shortage.is_routine && shortage.last_day.is_some());
}
