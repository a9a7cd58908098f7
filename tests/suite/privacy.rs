//! No device parameter, temperature or comfort window reaches the bus or a journal.

use std::collections::BTreeSet;

use futures_util::StreamExt;
use serde_json::Value;

use crate::support::{DAY, Nats, Scratch, followed};

/// A community file in which each private number has digits that appear nowhere else, so that a
/// leak can be searched for.
const HOMES: &str = r#"name = "Private"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
outdoor_c = 31.90817
tariff = { kind = "quadratic", slope = 0.05, price = 0.2 }
discharge = { price = 0.9, load_kw = 30, theta = 0.5, permissions_per_hour = 1, to = "09:00" }

[[household]]
id = "a"
connection_kw = 14.50311
[[household.device]]
kind = "thermal"
mode = "cool"
power_kw = 2.10973
cop = 3.14159
resistance_c_per_kw = 5.27183
capacity_kwh_per_c = 4.16181
initial_c = 23.14142
comfort = [{ from = "06:17", to = "22:43", min_c = 19.17321, max_c = 24.22361 }]
[[household.device]]
kind = "battery"
capacity_kwh = 8.26458
power_kw = 3.28284
efficiency = 0.93162
initial_kwh = 2.33166
min_kwh = 0.83464
sell_kwh = 1.24495

[[household]]
id = "b"
[[household.device]]
kind = "ev"
power_kw = 7.36056
energy_kwh = 14.37417
from = "01:19"
to = "15:47"
"#;

/// Every field that may be public. A new one must be added here, by someone who has thought about it.
const PUBLIC: &str = "rule_set rules-adopted unasked takeover writer published ask-copy copy nonce \
    changed action by days first uploaded signing members memberships membership keys read upload meter meters import export lines kind quantity amount \
    answer ask at baseline baseline_cost billing bills body charge closed closing community \
    cost currency date day deadline declare declared end energy enrolled epsilon estimated accepted event \
    flexible forecast founded hash head household journal key least load lower_bound market max_gain \
    max_probes max_rounds mechanism message metered move moved number opened opening operator order outcome \
    own_cost parent penalty price prices probe probe-started proportional proven quadratic reason records \
    refused report reported residual revision round round-started rounds seed seen settled settlement \
    signature slope slot_minutes slots softness sources standing start status stay stayed terms tariff \
    time_zone total turn version warm_up wave yesterday fetch offsets a b \
    award awarded bid binding clearing divisible excess feeder_w gap offer overload parts quote quoted \
    repairs shares slopes tolls unavoidable withheld";
const PUBLIC_IN_TRADES: &str = "answered bid change deal deals figures fixed home homes party payment payments \
    promised question trade trades last_trade \
    contract discharge expected from offer offered offers declined refill_room room saving scale selection \
    slot sold theta to trigger unforecast window";

fn fields(value: &Value, found: &mut BTreeSet<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| fields(item, found)),
        Value::Object(entries) => {
            found.extend(entries.keys().cloned());
            entries.values().for_each(|item| fields(item, found));
        }
        Value::Number(number) => assert!(!number.is_f64(), "{number} is not whole"),
        _ => {}
    }
}

/// The fields of these JSON texts that are not in [`PUBLIC`].
pub fn unlisted_fields<'a>(texts: impl Iterator<Item = &'a str>) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    texts.for_each(|text| fields(&serde_json::from_str(text).unwrap(), &mut found));
    let lists = [PUBLIC, PUBLIC_IN_TRADES].join(" ");
    found.retain(|field| !lists.split_whitespace().any(|known| known == field));
    found
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listener_on_every_subject_learns_only_loads() {
    let scratch = Scratch::new();
    let nats = Nats::open(&scratch);
    let listener = async_nats::connect(nats.url()).await.unwrap();
    let mut heard = listener.subscribe("wattcommons.>").await.unwrap();
    listener.flush().await.unwrap();

    scratch.write("homes.toml", HOMES);
    let run = |days: &str| {
        scratch.json(&format!(
            "run homes.toml {days} --data data --nats {}",
            nats.url()
        ))
    };
    scratch.write(
        "readings.csv",
        followed(&run(&format!("--date {DAY} --days 2"))),
    );
    let line = format!("discharge homes.toml --data data --nats {}", nats.url());
    assert_eq!(scratch.json(&line)["households"][0]["id"], "a");
    let consent = "[[household]]\ndisclose = [\"stackelberg\", \"reverse-stackelberg\"]";
    for (day, mechanism) in (3..).zip(crate::mechanisms::PRICED) {
        let market = format!(
            "[market]\nmechanism = \"{mechanism}\"\nfeeder_kw = 1\nmax_rounds = 8\nmax_probes = 2\n"
        );
        scratch.write(
            "homes.toml",
            HOMES.replace("[[household]]", consent) + &market,
        );
        run(&format!("--date 2026-06-0{day}"));
    }
    scratch.ok(&format!(
        "settle --data data --date {DAY} --days 2 --readings readings.csv"
    ));
    listener
        .publish("wattcommons.end", "".into())
        .await
        .unwrap();

    let export = scratch.ok("journal export --data data");
    let mut public: Vec<String> = export.lines().map(str::to_owned).collect();
    let mut from_homes = 0;
    while let message = heard.next().await.unwrap()
        && &*message.subject != "wattcommons.end"
    {
        from_homes += usize::from(message.subject.ends_with(".answer"));
        // The other subjects carry JetStream's own replies and the lease.
        if !message.subject.contains(".inbox.") && !message.subject.ends_with(".lease") {
            public.push(String::from_utf8(message.payload.to_vec()).unwrap());
        }
    }
    assert!(from_homes >= 12, "{from_homes}");

    assert_eq!(
        unlisted_fields(public.iter().map(String::as_str)),
        BTreeSet::new()
    );

    let words = HOMES.split([' ', ',', '\n']);
    let numbers = words.filter(|word| {
        word.split_once('.')
            .is_some_and(|(_, rest)| rest.len() == 5)
    });
    let others = [
        "thermal", "cool", "battery", "ev", "06:17", "22:43", "01:19", "15:47",
    ];
    let secrets: BTreeSet<&str> = numbers.chain(others).collect();
    assert_eq!(secrets.len(), 25);
    for text in &public {
        let mut values = text.split(['"', ',', '[', ']', '{', '}']);
        let shown = values.find(|value| secrets.contains(value.trim_start_matches(':')));
        assert_eq!(shown, None, "{text}");
    }
}
