//! Flexibility calls, from the command to the statement and the audit.

mod least_cost;
mod live;
mod study;

use serde_json::{Value, json};

use crate::support::{DAY, Nats, Scratch, column, each, followed};

const HEADER: &str =
    "name = \"Calls\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = 60\n";
const TARIFF: &str = r#"[tariff]
kind = "quadratic"
slope = 0
price = [
  { from = "00:00", to = "24:00", value = 0.1 },
  { from = "19:00", to = "20:00", value = 0.4 },
  { from = "20:00", to = "21:00", value = 0.3 },
  { from = "21:00", to = "22:00", value = 0.2 },
  { from = "22:00", to = "23:00", value = 0.1 },
]
"#;
/// Each car's id and the hour at which it leaves. Each charges 1 kWh at 18:00, and waiting for its
/// last hour would cost it 0.4, 0.3, 0.2 and 0.1 in turn.
const CARS: [(&str, u32); 4] = [("a", 20), ("b", 21), ("c", 22), ("d", 23)];
const ASK: &str = "--window 18:00-19:00 --reserve-price 1";
const RULES: [&str; 4] = [
    "supply-function",
    "vcg",
    "scalar-vcg",
    "expected-externality",
];

fn car((id, leaves): (&str, u32)) -> String {
    format!(
        "[[household]]\nid = {id:?}\ndevice = [{{ kind = \"ev\", power_kw = 1, energy_kwh = 1, from = \"18:00\", to = \"{leaves}:00\" }}]\n"
    )
}

fn street() -> Scratch {
    let scratch = Scratch::new();
    let cars = CARS.map(car).concat();
    scratch.write("street.toml", format!("{HEADER}{TARIFF}{cars}"));
    scratch
}

fn negotiate(scratch: &Scratch, data: &str) -> Value {
    scratch.json(&format!("run street.toml --date {DAY} --data {data}"))
}

/// The homes that cut, each with its payment.
fn sellers(traded: &Value) -> Vec<(&str, f64)> {
    let cuts = each(&traded["households"]).filter(|it| it["energy_kwh"] != 0.0);
    cuts.map(|it| (it["id"].as_str().unwrap(), it["payment"].as_f64().unwrap()))
        .collect()
}

/// The run's plans, with the trade's changes in them.
fn amend(run: &mut Value, traded: &Value) {
    for home in run["households"].as_array_mut().unwrap() {
        let deal = each(&traded["households"]).find(|it| it["id"] == home["id"]);
        let change = deal.into_iter().flat_map(|it| each(&it["change_kwh"]));
        for (slot, change) in change.enumerate() {
            let kwh = &mut home["load_kwh"][slot];
            *kwh = json!(((kwh.as_f64().unwrap() + change.as_f64().unwrap()) * 1e3).round() / 1e3);
        }
    }
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn each_rule_clears_alike_on_both_buses_and_verifies() {
    for rule in RULES {
        let scratch = street();
        let nats = Nats::open(&scratch);
        let buses = [
            ("local", String::new()),
            ("bus", format!("--nats {}", nats.url())),
        ];
        let [local, bus] = buses.map(|(data, bus)| {
            negotiate(&scratch, data);
            scratch.json(&format!(
                "call --data {data} {bus} {ASK} --reduce 2 --rule {rule}"
            ))
        });
        assert_eq!(local["status"], "cleared");
        assert_eq!(local, bus);
        assert_eq!(
            sellers(&local).iter().map(|it| it.0).collect::<String>(),
            "cd"
        );
        scratch.write("export.jsonl", scratch.ok("journal export --data bus"));
        scratch.ok("journal verify export.jsonl");
    }
}

#[test]
fn settlement_pays_for_what_the_meter_shows() {
    let scratch = street();
    let mut run = negotiate(&scratch, "data");
    let traded = scratch.json(&format!("call --data data {ASK} --reduce 2"));
    // Each seller is paid 0.3, because without it `b` would have had to wait at that cost.
    assert_eq!(sellers(&traded), [("c", 0.3), ("d", 0.3)]);
    amend(&mut run, &traded);
    // c charges a quarter of its kWh in the window after all.
    let load = &mut run["households"][2]["load_kwh"];
    (load[18], load[21]) = (json!(0.25), json!(0.75));
    scratch.write("readings.csv", followed(&run));
    let settled = scratch.json(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    let trades = each(&settled["households"]).map(|home| home["trades"].as_f64());
    assert_eq!(
        trades.collect::<Vec<_>>(),
        [None, None, Some(-0.225), Some(-0.3)]
    );
    assert_eq!(column(&settled, "energy"), [0.1, 0.1, 0.25, 0.2]);
    assert_eq!(column(&settled, "residual"), [0.13125; 4]);

    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    assert_eq!(
        scratch.json(&format!("replay export.jsonl --date {DAY}")),
        settled
    );
    let statements = scratch.json(&format!("statement --data data --date {DAY}"));
    let line = &statements["households"][2]["trades_by_kind"][0];
    assert_eq!(
        (&line["kind"], &line["delivered_kwh"]),
        (&json!("call"), &json!(0.75))
    );
}

#[test]
fn capacity_is_charged_to_the_homes_that_keep_it() {
    let scratch = street();
    negotiate(&scratch, "data");
    let traded = scratch.json(&format!("call --data data {ASK} --capacity 3"));
    assert_eq!(column(&traded, "net"), [-0.1, -0.1, -0.1, 0.0]);
    let expected = json!({
        "community": "Calls", "date": DAY, "currency": "EUR", "window": ["2026-06-01T18:00:00+00:00"],
        "reserve_price": 1.0, "need_kwh": 1.0, "energy_kwh": 1.0, "payments": -0.3,
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&traded[key], value, "{key}");
    }
    negotiate(&scratch, "text");
    let text = squeezed(&scratch.ok(&format!("call --data text {ASK} --capacity 3")));
    for part in [
        "Calls, 2026-06-01: a call from 18:00 to 19:00, in EUR",
        "Charged to homes 0.3000",
        "d 1.000 0.2000 -0.2000 0.0000 Total 1.000 0.2000 -0.5000 -0.3000",
    ] {
        assert!(text.contains(part), "{text}");
    }
    let statement = scratch.ok("statement --data data --household a");
    assert!(statement.contains("you sold nothing"), "{statement}");
    let again = scratch.ok(&format!("call --data data {ASK} --capacity 3"));
    assert!(
        again.contains("no-deal") && again.contains("the plan fits"),
        "{again}"
    );
}

/// The market's prices are 0.26 at 18:00 and 0.30 later, though a move lowers the community's cost.
#[test]
fn a_seller_is_paid_what_the_mechanisms_prices_add_to_its_bill() {
    let market = r#"[tariff]
kind = "quadratic"
slope = 0.04
price = [{ from = "00:00", to = "24:00", value = 0.1 }, { from = "19:00", to = "24:00", value = 0.2 }]
[market]
mechanism = "one-shot"
flat_price = 1
"#;
    let (scratch, cars) = (Scratch::new(), CARS.map(car).concat());
    scratch.write("street.toml", format!("{HEADER}{market}{cars}"));
    negotiate(&scratch, "data");
    let traded = scratch.json(&format!("call --data data {ASK} --reduce 2"));
    assert_eq!(sellers(&traded), [("c", 0.04), ("d", 0.04)]);
    let statements = scratch.json("statement --data data");
    assert_eq!(column(&statements, "energy"), [0.26, 0.26, 0.3, 0.3]);
    let study = scratch.json(&format!("study flexibility street.toml {ASK} --reduce 2"));
    assert_eq!(study["least_cost"], 0.08);
}

/// Home e must charge in the dearest hour, so it takes the flat price.
#[test]
fn a_home_that_opted_out_funds_trades_too() {
    let market = r#"[tariff]
kind = "quadratic"
slope = 0
price = [
  { from = "00:00", to = "24:00", value = 0.1 },
  { from = "03:00", to = "04:00", value = 0.8 },
  { from = "19:00", to = "24:00", value = 0.1 },
]
[market]
mechanism = "one-shot"
flat_price = 0.5
[[household]]
id = "e"
device = [{ kind = "ev", power_kw = 1, energy_kwh = 1, from = "03:00", to = "04:00" }]
"#;
    let (scratch, cars) = (Scratch::new(), CARS.map(car).concat());
    scratch.write("street.toml", format!("{HEADER}{market}{cars}"));
    assert_eq!(
        negotiate(&scratch, "data")["households"][4]["opted_out"],
        true
    );
    let residuals = || column(&scratch.json("statement --data data"), "residual");
    // The four that stay make up the 0.4 that e's flat price does not cover.
    assert_eq!(residuals(), [0.1, 0.1, 0.1, 0.1, 0.0]);
    let traded = scratch.json(&format!("call --data data {ASK} --reduce 2"));
    assert_eq!(traded["payments"], 0.2);
    assert_eq!(residuals(), [0.14, 0.14, 0.14, 0.14, 0.04]);
    // Two kWh at 0.1, two at 0.2 and one at 0.9.
    let total: f64 = column(&scratch.json("statement --data data"), "total")
        .iter()
        .sum();
    assert!((total - 1.5).abs() < 1e-9, "{total}");
    let text = squeezed(&scratch.ok("statement --data data --household e"));
    assert!(text.contains("shares only in the trades"), "{text}");
}

#[test]
fn a_call_that_fails_says_how() {
    let scratch = street();
    negotiate(&scratch, "data");
    let call = |options: &str| scratch.run(&format!("call --data data {options}"));
    let few = call(&format!("{ASK} --reduce 1 --least-bidders 5"));
    assert!(few.out.contains("too-few-bidders") && few.err.contains("too-few-bidders"));
    assert!(few.out.contains("--least-bidders"), "{few:?}");
    // A cut of 0.05 kWh is worth less than moving any car would cost.
    let dear = call(&format!("{ASK} --reduce 0.05"));
    assert!(dear.err.contains("status=no-deal"), "{dear:?}");
    assert!(dear.out.contains("--reserve-price"), "{dear:?}");
    // Only `c` and `d` can cut at a reserve price of 0.25.
    let short = call("--window 18:00-19:00 --reserve-price 0.25 --reduce 3.5");
    let text = squeezed(&short.out);
    assert!(
        text.contains("Short by 1.500 kWh") && text.contains("--notice"),
        "{text}"
    );
    assert!(
        short.err.contains("short") && short.code == Some(0),
        "{short:?}"
    );
}

#[test]
fn a_later_call_never_undoes_an_earlier_cut() {
    let scratch = street();
    negotiate(&scratch, "data");
    scratch.ok(&format!("call --data data {ASK} --reduce 1"));
    let later = scratch.json(
        "call --data data --window 22:00-23:00 --notice 300 --reserve-price 1 --reduce 1 --least-bidders 1",
    );
    assert_eq!(later["households"][0]["id"], "d");
    let change = &later["households"][0]["change_kwh"];
    assert_eq!([18, 21, 22].map(|slot| &change[slot]), [0.0, 1.0, -1.0]);
}

/// The window holds only the tail of each machine's cycle, but to clear the window the machine
/// would have to move the whole cycle.
#[test]
fn a_home_offers_no_cut_whose_rebound_would_be_refused() {
    for (minutes, bidders) in [(90, 1), (65, 0)] {
        let scratch = Scratch::new();
        let home = format!(
            "[[household]]\nid = \"a\"\ndevice = [{{ kind = \"appliance\", power_kw = 1, minutes = {minutes}, from = \"17:00\", to = \"21:00\" }}]\n"
        );
        scratch.write("street.toml", format!("{HEADER}{TARIFF}{home}"));
        negotiate(&scratch, "data");
        let traded = scratch.json(
            "call --data data --window 18:00-19:00 --notice 60 --reserve-price 50 --reduce 0.1 --least-bidders 1",
        );
        let counts = ["bidders", "withdrawn"].map(|key| &traded[key]);
        assert_eq!(counts, [bidders, 0], "{traded}");
    }
}

#[test]
fn bad_calls_are_refused_and_leave_no_record() {
    let scratch = street();
    negotiate(&scratch, "data");
    let before = scratch.ok("journal export --data data");
    let cases: [(&str, &[&str]); 11] = [
        (
            &format!("{ASK} --reduce 1 --date 2026-06-02"),
            &["not been negotiated", "`wattcommons run`"],
        ),
        (
            &format!("{ASK} --reduce 1 --date 2026-05-31"),
            &["not been negotiated"],
        ),
        (ASK, &["--reduce", "--capacity"]),
        (
            &format!("{ASK} --reduce 1 --capacity 1"),
            &["cannot be used"],
        ),
        (&format!("{ASK} --reduce NaN"), &["from 0.001"]),
        (&format!("{ASK} --reduce 1 --rule dutch"), &["scalar-vcg"]),
        (
            &format!("{ASK} --reduce 1 --expected-cost 0.1"),
            &["leave it out"],
        ),
        (
            &format!("{ASK} --reduce 1 --rule expected-externality --expected-cost 2"),
            &["--expected-cost must be"],
        ),
        (
            "--window 18:30-19:00 --reserve-price 1 --reduce 1",
            &["60 minutes"],
        ),
        (
            "--window 23:00-01:00 --reserve-price 1 --reduce 1",
            &["two calls"],
        ),
        (
            "--window 18:00-19:00 --reserve-price 1e6 --reduce 1e6",
            &["--reserve-price", "billion"],
        ),
    ];
    for (options, words) in cases {
        scratch.fails(&format!("call --data data {options}"), 2, words);
    }
    assert_eq!(scratch.ok("journal export --data data"), before);
}

/// On called days `e` plans a car that it does not have, and is paid to move it.
#[test]
fn the_audit_finds_a_car_that_exists_only_on_called_days() {
    let scratch = street();
    let honest = scratch.read("street.toml");
    for day in 1..=11 {
        let called = day % 2 == 0;
        let liar = match called {
            true => car(("e", 23)),
            false => "[[household]]\nid = \"e\"\n".into(),
        };
        scratch.write("street.toml", format!("{honest}{liar}"));
        let when = format!("--date 2026-06-{day:02} --data data");
        let mut run = scratch.json(&format!("run street.toml {when}"));
        if called {
            amend(
                &mut run,
                &scratch.json(&format!("call {when} {ASK} --reduce 3")),
            );
        }
        // The meter of `e` shows a load in the morning, and no car.
        run["households"][4]["load_kwh"] = json!([[0.5; 12], [0.0; 12]].concat());
        scratch.write("readings.csv", followed(&run));
        scratch.ok(&format!("settle {when} --readings readings.csv"));
    }
    let audit = scratch.json(&format!("audit --data data --date {DAY} --days 11"));
    let found: Vec<_> = each(&audit["findings"])
        .filter(|it| it["kind"] == "inflated-plan")
        .collect();
    assert_eq!(found.len(), 1, "{audit}");
    assert_eq!(
        (&found[0]["household"], &found[0]["level"]),
        (&json!("e"), &json!("suspicion"))
    );
    // The gain is five sales, each at the 0.3 that `b` would have asked.
    assert_eq!(found[0]["gain"], 1.5);
}
