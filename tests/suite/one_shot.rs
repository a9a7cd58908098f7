//! The one-shot market, from the file to the bills.

mod live;
mod study;

use serde_json::{Value, json};

use crate::console::Served;
use crate::support::{DAY, Nats, Scratch, column, each, followed, numbers};

const HEADER: &str = "name = \"Pair\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\n";
const RUN: &str = "run case.toml --date 2026-06-01 --data data";

/// The worked example of `docs/manager/markets/one-shot.md`: two slots, and two homes that know their loads.
fn pair(a: [u8; 2], b: [u8; 2]) -> Scratch {
    let home = |id, kwh| {
        format!(
            "[[household]]\nid = \"{id}\"\ndevice = [{{ kind = \"choice\", options_kwh = [{kwh:?}] }}]\n"
        )
    };
    let terms = r#"slot_minutes = 720
[tariff]
kind = "quadratic"
price = 0.1
slope = 0.01
[market]
mechanism = "one-shot"
[settlement]
penalty = { rule = "quadratic", rate = 0.05 }
"#;
    let scratch = Scratch::new();
    let text = [HEADER, terms, &home("a", a), &home("b", b)].concat();
    scratch.write("case.toml", text);
    scratch
}

#[test]
fn both_buses_give_the_same_bills_and_an_export_replays_them() {
    let scratch = Scratch::with_town(8, 2);
    let nats = Nats::open(&scratch);
    let file = scratch.town_under("one-shot", "max_probes = 3");
    let days = format!("--date {DAY} --days 2");
    let local = scratch.json(&format!("run {file} {days} --data local"));
    let url = nats.url();
    let served = scratch.json(&format!("run {file} {days} --data data --nats {url}"));
    assert_eq!(local, served);

    // Under the default rule a home declares a little off its plan, and its planned bill allows for that.
    scratch.write("readings.csv", followed(&local));
    let bills = scratch.json(&format!(
        "settle --data data {days} --readings readings.csv"
    ));
    assert!(column(&bills[0], "penalty").iter().any(|it| *it > 0.0));
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    scratch.ok("journal verify export.jsonl");
    for (run, bills) in each(&local).zip(each(&bills)) {
        assert_eq!(column(bills, "total"), column(run, "bill"));
        let sum: f64 = column(bills, "total").iter().sum();
        assert!((sum - bills["cost"].as_f64().unwrap()).abs() < 1e-7);
        let replay = format!("replay export.jsonl --date {}", run["date"]);
        assert_eq!(scratch.json(&replay), *bills);
    }
    let audit = scratch.json(&format!("audit --data data {days}"));
    assert_eq!(audit["findings"], json!([]));
}

#[test]
fn a_home_that_opts_out_pays_the_flat_price_and_nothing_else() {
    let scratch = pair([4, 2], [2, 12]);
    let run = scratch.json(RUN);
    assert_eq!(run["clearing"]["prices"], json!([0.16, 0.24]));
    let opt_outs = json!({ "homes": 1, "flat_price": 0.216, "share_residual": false });
    assert_eq!(run["clearing"]["opt_outs"], opt_outs);
    assert_eq!(run["households"][1]["opted_out"], true);

    let mut read = run.clone();
    read["households"][0]["load_kwh"] = json!([5, 2]);
    read["households"][1]["load_kwh"] = json!([2, 13]);
    scratch.write("readings.csv", followed(&read));
    let settle = format!("settle --data data --date {DAY} --readings readings.csv");
    let bills = scratch.json(&settle);
    assert_eq!(bills["cost"], 4.94);
    assert_eq!(column(&bills, "energy"), [1.28, 3.24]);
    assert_eq!(column(&bills, "penalty"), [0.05, 0.0]);
    assert_eq!(column(&bills, "residual"), [0.37, 0.0]);

    let statements = scratch.json("statement --data data --month 2026-06");
    let days: Vec<_> = each(&statements["households"])
        .map(|it| &it["opted_out_days"])
        .collect();
    assert_eq!(days, [&Value::Null, &json!([DAY])]);
    let text = scratch.ok("statement --data data --month 2026-06 --household b");
    assert!(text.contains("Opted out: 2026-06-01."), "{text}");
}

#[test]
fn when_too_few_stay_in_every_home_shares_the_residual() {
    // At prices of 0.14 and 0.26, and a flat 0.236, the home that stays has a fifth of the imports.
    let scratch = pair([2, 2], [2, 14]);
    let run = scratch.json(RUN);
    assert_eq!(run["clearing"]["opt_outs"]["share_residual"], true);
    assert_eq!(column(&run, "bill"), [0.8288, 3.8912]);
}

#[test]
fn the_penalty_is_on_the_gap_from_the_declaration_that_the_member_is_shown() {
    let scratch = pair([4, 2], [2, 12]);
    let rows = "2026-06-01T00:00:00Z,a,3\n2026-06-01T12:00:00Z,a,1\n";
    scratch.write("loads.csv", format!("timestamp,household,kwh\n{rows}"));
    scratch.edit("case.toml", "[tariff]", "loads = \"loads.csv\"\n[tariff]");
    scratch.edit("case.toml", "[settlement]", "flat_price = 1\n[settlement]");
    scratch.edit("case.toml", "\"quadratic\", rate", "\"absolute\", rate");
    let run = scratch.json(RUN);
    let home = &run["households"][0];
    // The home declares its median load, which lies under the forecast.
    let declared = numbers(&home["declared_kwh"]);
    let gaps = [7.0 - declared[0], 3.0 - declared[1]];
    assert!(gaps.iter().all(|gap| *gap > 0.01), "{declared:?}");

    scratch.write("readings.csv", followed(&run));
    let settle = format!("settle --data data --date {DAY} --readings readings.csv");
    let (penalty, gap) = (column(&scratch.json(&settle), "penalty"), gaps[0] + gaps[1]);
    assert!((penalty[0] - 0.05 * gap).abs() < 1e-6, "{penalty:?} {gap}");
    let statements = scratch.json("statement --data data --month 2026-06");
    assert!((column(&statements, "deviation_kwh")[0] - gap).abs() < 1e-9);

    let served = Served::start(&scratch, "serve --data data");
    let token = scratch.read("data/keys/manager.token");
    let shown = served.get(&format!("/v1/days/{DAY}/household?id=a"), token.trim());
    assert_eq!(shown["declared_kwh"], home["declared_kwh"]);
}

#[test]
fn every_kind_of_device_follows_the_prices_and_an_unmet_need_is_named() {
    let scratch = pair([0, 0], [0, 30]);
    let room = "kind = 'thermal', mode = 'heat', power_kw = 1, cop = 3, resistance_c_per_kw = 10, \
        capacity_kwh_per_c = 100, initial_c = 20, ambient_c = 0, \
        comfort = [{ from = '12:00', to = '24:00', min_c = 19.8, max_c = 25 }]";
    let all_day = "power_kw = 0.1, from = '00:00', to = '24:00'";
    let devices = [
        room.to_owned(),
        format!("{room}, control = 'continuous'"),
        format!("kind = 'ev', energy_kwh = 1, {all_day}"),
        format!("kind = 'appliance', minutes = 60, {all_day}"),
        "kind = 'battery', capacity_kwh = 1, power_kw = 1, efficiency = 1, initial_kwh = 0".into(),
        "kind = 'choice', options_kwh = [[0, 1], [1, 0]]".into(),
        "kind = 'pv', generation_kw = 0.01, curtailable = true".into(),
        format!("kind = 'ev', energy_kwh = 3, {all_day}"),
    ];
    let devices = format!("[{{ {} }}]", devices.join(" }, { "));
    let nothing = "[{ kind = \"choice\", options_kwh = [[0, 0]] }]";
    scratch.edit("case.toml", nothing, &devices);
    scratch.edit("case.toml", "price = 0.1", "price = [{ from = '00:00', to = '24:00', value = 0.1 }, { from = '12:00', to = '24:00', value = 1 }]");
    let run = scratch.json(RUN);
    let home = &run["households"][0];
    assert_eq!(home["opted_out"], false);
    let plans: Vec<_> = each(&home["devices"])
        .map(|it| numbers(&it["kwh"]))
        .collect();
    assert!(
        plans[..6].iter().all(|kwh| kwh[0] > 0.0 && kwh[1] <= 0.0),
        "{plans:?}"
    );
    assert_eq!(plans[6..], [[-0.12, -0.12], [1.2, 1.2]]);
    let shortfalls: Vec<_> = each(&home["shortfalls"]).map(Value::to_string).collect();
    assert!(
        shortfalls.len() == 1 && shortfalls[0].contains("0.600 kWh"),
        "{shortfalls:?}"
    );
}

#[test]
fn what_the_market_cannot_honour_is_refused_by_name() {
    let rule = "\"quadratic\", rate";
    let cases = [
        (rule, "\"C2\", rate", "as much as it can"),
        (rule, "\"C3\", rate", "declaring nothing"),
        (rule, "\"c4\", rate", "study penalties"),
        (
            "[settlement]",
            "feeder_kw = 9\n[settlement]",
            "`feeder_kw` cannot be held",
        ),
        (
            "[settlement]",
            "flat_price = -1\n[settlement]",
            "`flat_price`",
        ),
        (
            "\"one-shot\"",
            "\"auction\"\nflat_price = 1",
            "`flat_price`",
        ),
        (
            "[settlement]",
            "[settlement]\nprices = \"ex-post\"",
            "must be \"ex-ante\"",
        ),
    ];
    for (old, new, words) in cases {
        let scratch = pair([4, 2], [2, 12]);
        scratch.edit("case.toml", old, new);
        scratch.fails(RUN, 2, &["case.toml", words]);
    }
}
