//! Each feed against a local server, through `fetch` and the community file.

mod days;
pub mod provider;

use jiff::Timestamp;
use jiff::civil::Date;
use serde_json::Value;
use wattcommons_community::{Community, LiveInputs};
use wattcommons_model::Day;

use crate::support::{Ran, Scratch, TOWN};
use provider::{KEY, Provider, celsius, irradiance, midnight, price};

const VIENNA: &str = "Europe/Vienna";
const DAY: &str = "2025-06-02";

#[derive(Clone, Copy)]
struct FeedCase {
    options: &'static str,
    zone: &'static str,
    /// The community file's key that takes the feed.
    series: &'static str,
    /// The right value for the slot at a Unix time.
    value: fn(i64) -> f64,
    /// A text in the feed's replies, what it is garbled to, and words of the resulting complaint.
    garbled: [&'static str; 3],
}

const ENTSOE: FeedCase = FeedCase {
    options: "feed = 'entsoe', area = '10YAT-APG------L', key_file = 'entsoe.key'",
    zone: VIENNA,
    series: "price",
    value: |at| price(at) / 1e3,
    garbled: [">MWH<", ">KWH<", "EUR/kWh at"],
};
const ENERGY_CHARTS: FeedCase = FeedCase {
    options: "feed = 'energy-charts', area = 'AT'",
    garbled: ["\"price\":[", "\"price\":[1,", "prices"],
    ..ENTSOE
};
const AWATTAR: FeedCase = FeedCase {
    options: "feed = 'awattar', area = 'AT'",
    value: |at| price(at - at % 3_600) / 1e3,
    garbled: ["Eur/MWh", "CHF/MWh", "in CHF"],
    ..ENTSOE
};
const NORD_POOL: FeedCase = FeedCase {
    options: "feed = 'nord-pool', area = 'FI'",
    zone: "Europe/Helsinki",
    garbled: ["\"FI\":", "\"EE\":", "no prices for \"FI\""],
    ..ENTSOE
};
const OCTOPUS: FeedCase = FeedCase {
    options: "feed = 'octopus-agile', product = 'AGILE-24-10-01', region = 'C'",
    zone: "Europe/London",
    garbled: [
        ":30:00Z\",\"value_exc",
        ":45:00Z\",\"value_exc",
        "two values",
    ],
    ..ENTSOE
};
const TEMPERATURE: FeedCase = FeedCase {
    options: "feed = 'open-meteo', latitude = 48.2, longitude = 16.4",
    zone: VIENNA,
    series: "outdoor_c",
    // The hourly archive is interpolated, and so falls from 23 to 0 in each UTC day's last hour.
    value: |at| match celsius(at) {
        late if late > 23.0 => 23.0 * (24.0 - late),
        celsius => celsius,
    },
    garbled: ["°C", "°F", "its unit is \"°F\""],
};
const IRRADIANCE: FeedCase = FeedCase {
    options: "feed = 'open-meteo', latitude = 48.2, longitude = 16.4, variable = 'irradiance'",
    zone: VIENNA,
    series: "slope",
    value: |at| irradiance(at - at % 3_600),
    garbled: ["880.0", "8800.0", "8800 W/m²"],
};
const CASES: [FeedCase; 7] = [
    ENTSOE,
    ENERGY_CHARTS,
    AWATTAR,
    NORD_POOL,
    OCTOPUS,
    TEMPERATURE,
    IRRADIANCE,
];

/// A community with one feed, and the server that it is pointed at.
struct Site {
    case: FeedCase,
    provider: Provider,
    scratch: Scratch,
}

impl Site {
    fn new(case: FeedCase, more_options: &str) -> Self {
        let (provider, scratch) = (Provider::start(), Scratch::new());
        let feed = format!(
            "{{ {}, url = '{}', {more_options} }}",
            case.options, provider.url
        );
        let value = |key, usual| if key == case.series { &feed[..] } else { usual };
        let currency = if case.zone == OCTOPUS.zone {
            "GBP"
        } else {
            "EUR"
        };
        let file = format!(
            "name = 'Pilot'\ntime_zone = '{}'\ncurrency = '{currency}'\noutdoor_c = {}\n\
             [tariff]\nkind = 'quadratic'\nprice = {}\nslope = {}\n",
            case.zone,
            value("outdoor_c", "10"),
            value("price", "0.1"),
            value("slope", "0.01"),
        );
        scratch.write(TOWN, file);
        scratch.write("town/entsoe.key", format!("\u{feff}{KEY}\r\n"));
        Self {
            case,
            provider,
            scratch,
        }
    }

    fn fetch(&self, date: &str, options: &str) -> Ran {
        (self.scratch).run(&format!("fetch {TOWN} --date {date} {options}"))
    }

    /// Returns why `fetch` cannot get [`DAY`].
    #[track_caller]
    fn cause(&self, options: &str) -> String {
        let ran = self.fetch(DAY, &format!("--json {options}"));
        let status = i32::from(options.is_empty());
        assert_eq!(ran.code, Some(status), "{}: {ran:?}", self.case.options);
        let feeds: Value = serde_json::from_str(&ran.out).unwrap();
        feeds[0]["missing"][0]["cause"].as_str().unwrap().to_owned()
    }

    /// Returns the series as the community file now gives it.
    fn values(&self, date: Date) -> (Day, Vec<f64>) {
        let community = Community::load(&self.scratch.path(TOWN)).unwrap();
        let terms = community.terms(date).unwrap();
        let rates = match (self.case.series, terms.tariff.charge) {
            ("outdoor_c", _) => return (terms.day, community.outdoor_c(date).unwrap().unwrap()),
            ("slope", wattcommons_model::Charge::Quadratic { slope }) => slope,
            _ => terms.tariff.price,
        };
        (terms.day, rates.iter().map(|it| it.to_f64()).collect())
    }

    /// Checks each slot against `wanted`, which takes its Unix time. Returns the number of slots.
    #[track_caller]
    fn check(&self, date: &str, wanted: impl Fn(i64) -> f64) -> usize {
        let (day, values) = self.values(date.parse().unwrap());
        for (slot, value) in values.iter().enumerate() {
            let (wanted, at) = (wanted(day.slot_start(slot).as_second()), day.stamp(slot));
            let options = self.case.options;
            assert!(
                (value - wanted).abs() < 1e-9,
                "{options}: {value} at {at}, not {wanted}"
            );
        }
        values.len()
    }
}

fn sites() -> impl Iterator<Item = Site> {
    CASES.into_iter().map(|it| Site::new(it, "fallback = 0.25"))
}

#[test]
fn each_feed_fills_every_slot_across_both_clock_changes_and_is_asked_once() {
    for site in sites() {
        for (date, slots) in [(DAY, 96), ("2025-03-30", 92), ("2025-10-26", 100)] {
            let ran = site.fetch(date, "");
            assert!(
                ran.out.contains("1 day fetched, 0 already there"),
                "{ran:?}"
            );
            assert_eq!(site.check(date, site.case.value), slots);
        }
        site.provider.take_requests();
        assert!(
            site.fetch(DAY, "")
                .out
                .contains("0 days fetched, 1 already there")
        );
        assert_eq!(site.provider.take_requests(), [""; 0]);
    }
}

#[test]
fn a_long_span_follows_each_feeds_pages() {
    // ENTSO-E's 50 days fill a page exactly, so only an empty page shows the end.
    let spans = [
        (ENTSOE, 70, 2),
        (ENTSOE, 50, 2),
        (ENERGY_CHARTS, 70, 1),
        (AWATTAR, 100, 2),
        (OCTOPUS, 33, 38 + 3),
        (NORD_POOL, 3, 6),
        (TEMPERATURE, 70, 3),
    ];
    for (case, days, requests) in spans {
        let site = Site::new(case, "fallback = 0.25");
        let ran = site.fetch("2025-03-01", &format!("--days {days}"));
        assert_eq!(ran.code, Some(0), "{ran:?}");
        assert_eq!(
            site.provider.take_requests().len(),
            requests,
            "{}",
            case.options
        );
        for date in jiff::civil::date(2025, 3, 1)
            .series(jiff::Span::new().days(1))
            .take(days)
        {
            site.check(&date.to_string(), case.value);
        }
    }
}

#[test]
fn a_forecast_has_quarter_hours_whose_radiation_is_stamped_at_their_end() {
    let site = Site::new(IRRADIANCE, "wait_until = '16:00'");
    let today = Day::zone_named(VIENNA)
        .unwrap()
        .to_datetime(Timestamp::now());
    let tomorrow = today.date().tomorrow().unwrap().to_string();
    let ran = site.fetch(&tomorrow, "");
    assert!(ran.out.contains("Open-Meteo.com, CC BY 4.0"), "{ran:?}");
    assert!(
        site.provider.take_requests()[0].starts_with("/v1/forecast?latitude=48.2&longitude=16.4&")
    );
    site.check(&tomorrow, irradiance);
    assert!(
        site.fetch("2999-01-01", "")
            .out
            .contains("later than tomorrow")
    );
    assert_eq!(site.provider.take_requests(), [""; 0]);
}

#[test]
fn a_busy_feed_is_asked_again() {
    for site in sites() {
        site.provider.script(1, 429, "Too many requests");
        assert_eq!(site.fetch(DAY, "").code, Some(0));
        let requests = site.provider.take_requests();
        assert_eq!(requests[0], requests[1]);
        site.check(DAY, site.case.value);
    }
}

#[test]
fn errors_empty_replies_and_nonsense_name_their_cause_and_leave_no_values() {
    for site in sites() {
        let expect = |words: &str| {
            let cause = site.cause("");
            assert!(cause.contains(words), "{}: {cause}", site.case.options);
        };
        let replies = [
            (403, "<html>Forbidden</html>", "status 403"),
            (400, "{\"error\":true,\"reason\":\"Bad zone\"}", "Bad zone"),
            (302, "", "a redirect"),
            (200, "", "published no values"),
            (200, "<html>Maintenance</html>", "makes no sense"),
            (200, "{\"data\": [{\"start_ti", "makes no sense"),
        ];
        for (status, body, words) in replies {
            site.provider.script(1, status, body);
            expect(words);
        }
        site.provider.state().published_until = 0;
        expect("published no values");
        let [old, new, words] = site.case.garbled;
        site.provider.state().published_until = i64::MAX;
        site.provider.state().garbled = Some((old, new));
        expect(words);
        let community = Community::load(&site.scratch.path(TOWN)).unwrap();
        let date = DAY.parse().unwrap();
        let error = community
            .terms(date)
            .and(community.outdoor_c(date))
            .unwrap_err();
        assert!(
            error
                .to_string()
                .contains("`wattcommons fetch FILE --date 2025-06-02`")
        );

        assert!(site.cause("--fallback").contains("makes no sense"));
        site.check(DAY, |_| 0.25);
    }
}

#[test]
fn a_feed_that_is_down_is_given_up_for_the_whole_span() {
    let site = Site::new(NORD_POOL, "fallback = 0.25");
    site.provider.script(99, 503, "Down");
    let ran = site.fetch(DAY, "--days 20");
    assert!(
        ran.out
            .contains("2025-06-02 to 2025-06-21: it answered with status 503"),
        "{ran:?}"
    );
    assert_eq!(
        (ran.code, site.provider.take_requests().len()),
        (Some(1), 3)
    );
}

#[test]
fn nord_pools_preliminary_prices_are_awaited() {
    let site = Site::new(NORD_POOL, "fallback = 0.25");
    site.provider.state().garbled = Some(("Final", "Preliminary"));
    assert_eq!(site.cause(""), "its prices are not marked as final");
}

#[test]
fn only_the_missing_slots_repeat_the_last_day_until_a_later_fetch_has_them() {
    let site = Site::new(OCTOPUS, "fallback = 'last-day'");
    let noon = midnight(DAY.parse().unwrap(), OCTOPUS.zone) + 12 * 3_600;
    site.provider.state().published_until = noon;
    assert!(
        site.cause("--fallback")
            .contains("no value for 48 of 96 slots, first at 2025-06-02T12:00")
    );
    site.check(DAY, |at| {
        price(if at < noon { at } else { at - 86_400 }) / 1e3
    });
    site.provider.state().published_until = i64::MAX;
    assert_eq!(site.fetch(DAY, "").code, Some(0));
    site.check(DAY, OCTOPUS.value);

    site.provider.state().published_until = 0;
    let ran = site.fetch("2025-07-01", "--fallback");
    assert!(
        ran.code == Some(1) && ran.err.contains("no whole day"),
        "{ran:?}"
    );
}

#[test]
fn the_key_is_in_no_log_output_or_cached_file() {
    let site = Site::new(ENTSOE, "fallback = 0.25");
    let wrong = "a-wrong-secret-key";
    site.scratch.write("town/entsoe.key", wrong);
    let mut command = site
        .scratch
        .command(&format!("fetch {TOWN} --date {DAY} --fallback"));
    command.env("RUST_LOG", "trace");
    let Ran { out, err, .. } = Ran::of(command);
    assert!(site.provider.take_requests()[0].ends_with(wrong));
    assert!(out.contains("status 401") && out.contains("[key]"), "{out}");
    let cached = site
        .scratch
        .read(&format!("town/feeds/entsoe-10YAT-APG------L/{DAY}.json"));
    for text in [out, err, cached] {
        assert!(!text.contains("secret"), "{text}");
    }
    site.scratch.edit(TOWN, "entsoe.key", KEY);
    let words = ["community.toml, line 7", "`key_file`", "check the path"];
    let ran = site
        .scratch
        .fails(&format!("fetch {TOWN} --date {DAY}"), 2, &words);
    assert!(!ran.err.contains(KEY));
}

#[test]
fn a_mistake_in_a_feeds_table_names_its_key_and_the_fix() {
    let mistakes = [
        (AWATTAR, "'awattar'", "'awatar'", "did you mean \"awattar\""),
        (
            AWATTAR,
            "'AT'",
            "'CH'",
            "`area` must be one of \"AT\", \"DE\"",
        ),
        (AWATTAR, "area", "areas", "did you mean `area`"),
        (
            AWATTAR,
            "fallback = 0.25",
            "wait_until = '16:00'",
            "`fallback` is missing",
        ),
        (AWATTAR, "0.25", "'yesterday'", "must be \"last-day\""),
        (
            AWATTAR,
            "0.25",
            "{ feed = 'awattar', area = 'DE', fallback = 0 }",
            "cannot be another feed",
        ),
        (
            AWATTAR,
            "'EUR'",
            "'CHF'",
            "is in EUR, but `currency` is \"CHF\"",
        ),
        (AWATTAR, "http://", "ftp://", "`url` must be like"),
        (ENTSOE, "10YAT-APG------L", "AT", "EIC code"),
        (
            ENTSOE,
            ", key_file = 'entsoe.key'",
            "",
            "`key_file` is missing",
        ),
        (ENERGY_CHARTS, "'AT'", "'../AT'", "`area` must be a code"),
        (
            TEMPERATURE,
            "48.2",
            "148.2",
            "`latitude` must be a number of degrees",
        ),
        (
            TEMPERATURE,
            "48.2",
            "48.2, variable = 'irradiance'",
            "which `outdoor_c` does not take",
        ),
    ];
    for (case, old, new, words) in mistakes {
        let site = Site::new(case, "fallback = 0.25");
        site.scratch.edit(TOWN, old, new);
        let error = Community::load(&site.scratch.path(TOWN))
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("community.toml, line") && error.contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_damaged_or_unwritable_cache_is_named() {
    let site = Site::new(AWATTAR, "fallback = 0.25");
    let (file, line) = (
        format!("town/feeds/awattar-AT/{DAY}.json"),
        format!("fetch {TOWN} --date {DAY}"),
    );
    site.scratch.ok(&line);
    site.scratch.write(&file, &site.scratch.read(&file)[..200]);
    site.scratch.fails(&line, 2, &[&file, "delete it"]);
    site.scratch
        .edit(TOWN, "[tariff]", "feed_cache = 'entsoe.key'\n[tariff]");
    site.scratch.fails(&line, 2, &["`feed_cache`"]);
}

#[test]
fn an_agent_takes_the_operators_weather_and_its_own_file_may_name_no_feed() {
    let scratch = Scratch::with_town(4, 1);
    let file = scratch.read(TOWN);
    let weather = file.lines().find(|it| it.starts_with("outdoor_c")).unwrap();
    let before = Community::load(&scratch.path(TOWN)).unwrap();
    let feed = format!("{{ {}, url = 'http://127.0.0.1:0' }}", TEMPERATURE.options);
    scratch.edit(TOWN, weather, &format!("outdoor_c = {feed}"));
    let date = crate::support::DAY.parse().unwrap();
    let community = Community::load(&scratch.path(TOWN)).unwrap();
    assert!(community.homes(date).is_err());
    let announced = before.outdoor_c(date).unwrap();
    let known = LiveInputs {
        outdoor_c: announced.as_deref(),
        ..Default::default()
    };
    for home in before.homes(date).unwrap() {
        assert_eq!(community.home_knowing(&home.id, date, known).unwrap(), home);
    }

    let device = format!(
        "[[household]]\nid = 'z'\ndevice = [{{ kind = 'thermal', ambient_c = {feed}, mode = 'heat', power_kw = 2, cop = 3, \
         resistance_c_per_kw = 6, capacity_kwh_per_c = 3, initial_c = 20, \
         comfort = [{{ from = '00:00', to = '24:00', min_c = 19, max_c = 24 }}] }}]"
    );
    scratch.write("town/households.toml", device);
    let error = Community::load(&scratch.path(TOWN))
        .unwrap()
        .members()
        .unwrap_err();
    assert!(
        error.to_string().contains("only the community file"),
        "{error}"
    );
}
