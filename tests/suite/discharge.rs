//! Nonbinding discharge on `examples/discharge`, from the day-ahead plan to the bills.

mod live;
mod rules;
mod study;

use serde_json::{Value, json};

use crate::support::{DAY, Nats, Scratch, TOWN, column, each, followed};

/// Returns a scratch folder with the example copied into `town/`.
fn lane() -> Scratch {
    let scratch = Scratch::new();
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/discharge");
    for file in [
        "community.toml",
        "households.toml",
        "loads.csv",
        "realtime.csv",
    ] {
        scratch.copy(&format!("{folder}/{file}"), &format!("town/{file}"));
    }
    scratch
}

/// What `run` and then `discharge` print.
fn day(scratch: &Scratch, options: &str) -> (Value, Value) {
    let options = format!("{TOWN} --date {DAY} {options}");
    (
        scratch.json(&format!("run {options}")),
        scratch.json(&format!("discharge {options}")),
    )
}

/// The result of `run`, with the changes of every sale in the journal.
fn amended(scratch: &Scratch, run: &Value) -> Value {
    let (market, mut run) = (rules::fold(scratch, |_| false), run.clone());
    let plan = market.plan(DAY.parse().unwrap()).unwrap();
    for (home, position) in run["households"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .zip(plan.homes.values())
    {
        home["load_kwh"] = position
            .load
            .iter()
            .map(|energy| json!(energy.kwh()))
            .collect();
    }
    run
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn statuses(granted: &Value) -> Vec<&str> {
    let statuses = each(&granted["permissions"]).map(|it| it["status"].as_str().unwrap());
    statuses.collect()
}

#[test]
fn sales_are_paid_as_metered_and_bring_no_penalty() {
    let scratch = lane();
    let (run, granted) = day(&scratch, "--data data");
    let sellers: Vec<_> = each(&granted["households"]).map(|it| &it["id"]).collect();
    assert_eq!(sellers, ["no-1", "no-2", "no-3"]);
    for status in ["cleared", "short", "no-deal"] {
        assert!(statuses(&granted).contains(&status), "{status}");
    }
    for permission in each(&granted["permissions"]) {
        let theta = if permission["slot"].as_str().unwrap()[11..] < *"18" {
            0.14
        } else {
            0.22
        };
        assert!(number(&permission["price"]) >= theta);
        assert!(number(&permission["energy_kwh"]) <= number(&permission["unforecast_kwh"]));
        for sale in each(&permission["sales"]) {
            let payoff = (theta * number(&sale["energy_kwh"])).ln_1p();
            assert!((payoff - number(&sale["payment"])).abs() < 1e-6, "{sale}");
        }
    }
    let gaps: Vec<_> = each(&granted["gaps"])
        .map(|it| &it["slot"].as_str().unwrap()[11..16])
        .collect();
    assert_eq!(gaps, ["11:15", "11:30", "11:45"]);

    let settle = |readings: &Value| {
        scratch.write("readings.csv", followed(readings));
        let bills = scratch.json(&format!(
            "settle --data data --date {DAY} --readings readings.csv"
        ));
        let total: f64 = column(&bills, "total").iter().sum();
        assert!((total - number(&bills["cost"])).abs() < 1e-9);
        scratch.write("export.jsonl", scratch.ok("journal export --data data"));
        assert_eq!(
            scratch.json(&format!("replay export.jsonl --date {DAY}")),
            bills
        );
        let paid = each(&bills["households"]).map(|it| -it["trades"].as_f64().unwrap_or(0.0));
        (paid.collect::<Vec<_>>(), column(&bills, "penalty"))
    };
    let (paid, penalties) = settle(&amended(&scratch, &run));
    assert_eq!(paid, [column(&granted, "payment"), vec![0.0; 2]].concat());
    assert_eq!(penalties, [0.0; 5]);
    assert!(
        scratch
            .ok("statement --data data --household no-1")
            .to_lowercase()
            .contains("discharge")
    );
    assert_eq!(scratch.json("audit --data data")["findings"], json!([]));

    // Homes that keep to their day-ahead plans have not delivered.
    let (paid, penalties) = settle(&run);
    assert_eq!(paid, [0.0; 5]);
    assert!(penalties[..3].iter().all(|it| *it > 0.0) && penalties[3..] == [0.0; 2]);
}

#[test]
fn both_buses_agree_and_a_day_can_be_taken_in_parts() {
    let scratch = lane();
    let nats = Nats::open(&scratch);
    let (_, whole) = day(&scratch, &format!("--data served --nats {}", nats.url()));

    scratch.ok(&format!("run {TOWN} --date {DAY} --data data"));
    let line = format!("discharge {TOWN} --data data");
    let morning = scratch.json(&format!("{line} --until 09:00"));
    assert_eq!(statuses(&morning), statuses(&whole)[..4]);
    // The day keeps its contract.
    scratch.edit(TOWN, "value = 0.08", "value = 0.5");
    let rest = scratch.json(&line);
    assert_eq!(rest, whole);
    let export = scratch.ok("journal export --data data");
    let again = scratch.run(&line);
    assert!(again.err.contains("up to 21:30 already") && again.err.contains("has changed"));
    assert_eq!(scratch.ok("journal export --data data"), export);
}

#[test]
fn a_battery_sells_no_more_than_it_may_and_is_ready_again_the_next_day() {
    let scratch = lane();
    // Every slot brings a permission that pays well, for more than the batteries have.
    scratch.edit(
        TOWN,
        r#"{ file = "realtime.csv", value_column = "eur_per_mwh" }"#,
        "5",
    );
    scratch.edit(
        TOWN,
        r#"{ file = "realtime.csv", value_column = "load_kw" }"#,
        "500",
    );
    scratch.edit(TOWN, "value = 0.14", "value = 2");
    scratch.edit(TOWN, "slot_minutes = 15", "slot_minutes = 60");
    for date in [DAY, "2026-06-02"] {
        scratch.ok(&format!("run {TOWN} --date {date} --data data"));
        let granted = scratch.json(&format!("discharge {TOWN} --data data"));
        assert_eq!(statuses(&granted).len(), 15);
        assert!(!statuses(&granted).contains(&"cleared"));
        for (sold, allowed) in column(&granted, "energy_kwh")
            .into_iter()
            .zip([4.0, 2.0, 2.5])
        {
            assert!(sold <= allowed && sold > 0.97 * allowed, "{date}: {sold}");
        }
    }
}

#[test]
fn with_no_battery_opted_in_each_home_is_asked_once() {
    let scratch = lane();
    let homes = scratch.read("town/households.toml");
    scratch.write(
        "town/households.toml",
        homes.replace("sell_kwh", "# sell_kwh"),
    );
    let (_, granted) = day(&scratch, "--data data");
    assert_eq!(statuses(&granted), ["too-few-bidders"; 10]);
    let export = scratch.ok("journal export --data data");
    assert_eq!(export.matches("\"answered\"").count(), 4);
}

#[test]
fn charging_again_keeps_within_the_feeder_and_under_the_peak() {
    let highest = |run: &Value| {
        let slot = |slot| {
            each(&run["households"])
                .map(|it| number(&it["load_kwh"][slot]))
                .sum()
        };
        (0..96).map(slot).fold(0.0, f64::max)
    };
    let peak = [
        ("\"quadratic\"", "\"peak\""),
        (
            "slope = 0.01",
            "peak_per_kw = 0.01\n[market]\nbilling = \"ptc\"",
        ),
    ];
    let feeder = [("slope = 0.01", "slope = 0.01\n[market]\nfeeder_kw = 6")];
    for (edits, limit) in [(&peak[..], None), (&feeder[..], Some(1.5))] {
        let scratch = lane();
        scratch.edit(TOWN, "value = 0.14", "value = 0.5");
        scratch.edit(TOWN, "\"load-and-price\"", "\"load\"");
        scratch.edit(TOWN, "\"save-together\"", "\"anyone\"");
        edits
            .iter()
            .for_each(|(old, new)| scratch.edit(TOWN, old, new));
        let (run, granted) = day(&scratch, "--data data");
        // With no limit, they sell all 8.5 kWh.
        assert!((0.001..4.0).contains(&number(&granted["energy_kwh"])));
        assert!(highest(&amended(&scratch, &run)) <= limit.unwrap_or(highest(&run)) + 1e-9);
    }
}

#[test]
fn offers_that_leave_room_are_no_cause_for_a_warning() {
    let scratch = lane();
    scratch.ok(&format!("run {TOWN} --date {DAY} --data data"));
    let ran = scratch.run(&format!("discharge {TOWN} --data data --until 08:15"));
    assert!(ran.out.contains("08:00  short"), "{}", ran.out);
    assert!(!ran.err.contains("WARN"), "{}", ran.err);
}

#[test]
fn an_operator_does_not_start_on_a_contract_that_no_day_could_have() {
    for (old, new, words) in [
        ("to = \"22:00\"  ", "to = \"24:00\"  ", "can charge again"),
        ("hour = 0.8", "hour = 4.5", "must be at most 4"),
    ] {
        let scratch = lane();
        scratch.edit(TOWN, old, new);
        let nats = Nats::open(&scratch);
        let line = format!(
            "operator {TOWN} --keys keys --data data --nats {}",
            nats.url()
        );
        scratch.fails(&line, 2, &[words]);
    }
}

#[test]
fn bad_input_is_refused_before_any_permission() {
    let scratch = lane();
    let line = format!("discharge {TOWN} --data data");
    scratch.fails(&line, 2, &["data"]);
    assert!(!scratch.path("data").exists());
    scratch.ok(&format!("run {TOWN} --date {DAY} --data data"));
    let export = scratch.ok("journal export --data data");
    scratch.fails(
        &format!("{line} --date 2026-06-02"),
        2,
        &["choose 2026-06-01"],
    );
    let cases = [
        (TOWN, "Battery Lane", "Elsewhere", "holds \"Battery Lane\""),
        (
            TOWN,
            "permissions_per_hour",
            "# ",
            "`permissions_per_hour` is missing",
        ),
        (
            TOWN,
            "to = \"22:00\"  ",
            "to = \"24:00\"  ",
            "can charge again",
        ),
        (
            "town/realtime.csv",
            "01T21:00:00+02:00,",
            "01T21:00:00+02:00,999999999",
            "check its unit",
        ),
    ];
    for (file, old, new, words) in cases {
        let before = scratch.read(file);
        scratch.edit(file, old, new);
        scratch.fails(&line, 2, &[words]);
        scratch.write(file, before);
    }
    assert_eq!(scratch.ok("journal export --data data"), export);
}

#[test]
fn under_every_mechanism_a_sale_pays_more_than_it_adds_to_the_energy_line() {
    let priced = crate::mechanisms::PRICED.map(|it| (it, "max_rounds = 12"));
    for (mechanism, terms) in priced.into_iter().chain([("one-shot", "flat_price = 0")]) {
        let scratch = lane();
        let market =
            format!("[market]\nmechanism = \"{mechanism}\"\nmax_probes = 0\n{terms}\n[discharge]");
        scratch.edit(TOWN, "\n[discharge]", &format!("\n{market}"));
        let consent = "disclose = [\"stackelberg\", \"reverse-stackelberg\"]\nid = \"no-1\"";
        scratch.edit("town/households.toml", "id = \"no-1\"", consent);
        let bills = || {
            scratch.write("export.jsonl", scratch.ok("journal export --data data"));
            scratch.json(&format!("replay export.jsonl --date {DAY}"))
        };
        scratch.ok(&format!("run {TOWN} --date {DAY} --data data"));
        let before = column(&bills(), "energy");
        let granted = scratch.json(&format!("discharge {TOWN} --data data"));
        assert!(number(&granted["energy_kwh"]) > 0.0, "{mechanism}");
        for (after, before) in each(&bills()["households"]).zip(before) {
            let net = number(&after["energy"]) + after["trades"].as_f64().unwrap_or(0.0);
            // Lines are rounded together, so one may move by a millionth.
            assert!(net < before + 1.5e-6, "{mechanism}: {after} from {before}");
        }
    }
}
