//! Days that are run, billed and audited on a feed's values or on its fallback.

use serde_json::{Value, json};

use super::provider::{KEY, Provider, midnight, price};
use super::{AWATTAR, DAY, ENTSOE, Site, VIENNA};
use crate::pilot::join;
use crate::support::{Pilot, Scratch, TOWN, column, each, eventually, followed};

const HOME: &str = "[[household]]\nid = 'a'\ndevice = [{ kind = 'ev', power_kw = 3, energy_kwh = 6, from = '17:00', to = '24:00' }]\n";

#[test]
fn a_feed_is_a_part_of_a_sum_and_bills_with_no_market_or_network() {
    let (provider, scratch) = (Provider::start(), Scratch::new());
    let feed = format!(
        "{{ feed = 'awattar', area = 'AT', url = '{}', fallback = 0.1 }}",
        provider.url
    );
    scratch.write(TOWN, format!(
        "name = 'Pilot'\ntime_zone = '{VIENNA}'\ncurrency = 'EUR'\nslot_minutes = 60\n[tariff]\nkind = 'retail'\n\
         price = {{ sum = [{feed}, 0.15], times = 1.2 }}\nexport_price = {feed}\n[[household]]\nid = 'a'\n"
    ));
    let start = midnight(DAY.parse().unwrap(), VIENNA);
    provider.state().published_until = start + 86_400;
    let fetched = scratch.json(&format!("fetch {TOWN} --date {DAY} --days 2 --fallback"));
    assert_eq!(fetched[0]["series"], json!(["export_price", "price"]));
    assert_eq!(provider.take_requests().len(), 1);

    let bill = |date: &str| {
        let rows = (0..24).map(|hour| format!("{date}T{hour:02}:00:00+02:00,a,1\n"));
        scratch.write(
            "day.csv",
            format!("timestamp,household,kwh\n{}", rows.collect::<String>()),
        );
        let ran = scratch.run(&format!(
            "settle --data data --community {TOWN} --date {date} --readings day.csv --json"
        ));
        let day: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"));
        (column(&day, "total")[0], ran.out + &ran.err)
    };
    let spot: f64 = (0..24).map(|hour| price(start + 3_600 * hour) / 1e3).sum();
    let (amount, told) = bill(DAY);
    assert!(
        (amount - 1.2 * (spot + 24.0 * 0.15)).abs() < 1e-5,
        "{amount}"
    );
    assert!(!told.contains("fallback"), "{told}");
    let (amount, told) = bill("2025-06-03");
    assert!((amount - 1.2 * 24.0 * 0.25).abs() < 1e-5, "{amount}");
    assert!(
        told.contains("`price` uses the community file's fallback"),
        "{told}"
    );
    assert_eq!(provider.take_requests(), [""; 0]);
}

#[test]
fn run_the_report_and_the_audit_tell_of_a_fallback() {
    let site = Site::new(AWATTAR, "fallback = 'last-day'");
    let scratch = &site.scratch;
    scratch.write(TOWN, scratch.read(TOWN) + HOME);
    let run = format!("run {TOWN} --date {DAY} --data data");
    scratch.fails(
        &run,
        2,
        &[
            "line 7",
            "`price` has nothing from awattar-AT",
            "wattcommons fetch",
        ],
    );
    site.provider.state().published_until = midnight(DAY.parse().unwrap(), VIENNA);
    site.cause("--fallback");

    let told = "In 96 of the day's slots, `price` uses the values of 2025-06-01 in place of the feed awattar-AT (it has published no values for the day).";
    let day = scratch.json(&run);
    assert_eq!(day["warnings"], json!([told]));
    scratch.write("day.csv", followed(&day));
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings day.csv"
    ));
    scratch.ok(&format!("report --data data --date {DAY} --out day.html"));
    assert!(
        scratch
            .read("day.html")
            .contains("in place of the feed awattar-AT")
    );
    let audit = format!("audit --data data --prices {TOWN}");
    assert!(
        scratch
            .ok(&audit)
            .contains("stood in for feeds on 2025-06-02")
    );
    let audited = scratch.json(&audit);
    assert_eq!(audited["fallbacks"][0]["repeats"], "2025-06-01");
    assert_eq!(
        (&audited["prices_matched"], &audited["findings"]),
        (&json!(96), &json!([]))
    );

    // The real prices now differ from the journal's, and the finding says why.
    site.provider.state().published_until = i64::MAX;
    scratch.ok(&format!("fetch {TOWN} --date {DAY}"));
    let finding = &scratch.json(&audit)["findings"][0];
    assert!(
        finding["explanation"].as_str().unwrap().ends_with(told),
        "{finding}"
    );
}

#[test]
fn the_operator_waits_for_late_prices_and_then_closes_the_day_on_the_fallback() {
    let (provider, scratch) = (Provider::start(), Scratch::new());
    let url = &provider.url;
    scratch.write(
        TOWN,
        format!(
            "name = 'Pilot'\ntime_zone = 'UTC'\ncurrency = 'EUR'\nslot_minutes = 60\n\
         outdoor_c = {{ feed = 'open-meteo', latitude = 48.2, longitude = 16.4, url = '{url}' }}\n\
         [tariff]\nkind = 'quadratic'\nslope = 0.02\n\
         price = {{ {}, url = '{url}', wait_until = '14:00', fallback = 0.25 }}\n",
            ENTSOE.options
        ),
    );
    scratch.write("town/entsoe.key", KEY);
    provider.state().garbled = Some((">MWH<", ">KWH<"));
    let mut pilot = Pilot::new(scratch, 1);
    pilot.log_level = "trace";
    let mut operator = pilot.operator("");
    operator.await_metric("operator_late_feeds", "", 1.);
    operator.process.await_log("2026-06-01 waits until 14:00 for the feed entsoe-10YAT-APG------L: its reply makes no sense");
    assert_eq!(operator.metric("operator_overdue_days", ""), Some(0.));
    assert_eq!(operator.metric("market_open", ""), Some(0.));
    operator.process.terminate();

    pilot.log_level = "info";
    pilot.set_clock("2026-05-31T14:00:00Z", 1);
    let agent = join(&pilot, "a");
    agent.await_ready();
    let (settlement, operator) = (pilot.settlement(""), pilot.operator(""));
    settlement.await_days(1);
    assert_eq!(operator.await_metric("market_fallbacks", "", 1.), 1.);
    assert_eq!(operator.metric("operator_late_feeds", ""), Some(0.));
    let export = eventually("the day has closed", || {
        let export = pilot
            .scratch
            .ok(&format!("journal export {}", settlement.as_manager()));
        export.contains("\"closed\"").then_some(export)
    });
    let find = |name: &str| export.lines().find(|line| line.contains(name)).unwrap();
    assert!(find("\"fell-back\"").contains("makes no sense"));
    assert!(find("\"declared\"").contains("\"a\""));
    let opened = find("\"opened\"");
    assert!(
        opened.contains("\"version\":1") && opened.contains("\"weather\":[0,100,200,"),
        "{opened}"
    );
    assert!(!(export.clone() + &operator.process.log()).contains(KEY));
    pilot.scratch.write("export.jsonl", &export);
    let verified = pilot.scratch.json("journal verify export.jsonl");
    let series: Vec<_> = each(&verified["fallbacks"])
        .map(|it| &it["series"])
        .collect();
    assert_eq!(
        (&verified["valid"], series),
        (&json!(true), vec![&json!("price")])
    );
    // The weather was kept over the restart.
    let requests = provider.take_requests();
    assert_eq!(
        requests
            .iter()
            .filter(|it| it.starts_with("/v1/forecast"))
            .count(),
        1
    );
}
