//! The example through `run`, `settle`, `statement`, `replay` and `study`.

use serde_json::Value;

use super::{FILE, SUPPLIERS, example};
use crate::console::Served;
use crate::console::api::conforms;
use crate::privacy::unlisted_fields;
use crate::support::{DAY, Nats, each, followed, http};

fn run(options: &str) -> String {
    format!("run {FILE} --date {DAY} {options}")
}

/// The events of a journal that are at `path`.
fn events(export: &str, path: &str) -> Vec<Value> {
    let records = export
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    records
        .filter_map(|it| it.pointer(&format!("/body/event/{path}")).cloned())
        .collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

#[test]
fn the_tenders_prices_are_billed_shown_and_replayed_on_both_buses() {
    let scratch = example();
    let nats = Nats::open(&scratch);
    let days = scratch.json(&run("--days 2 --data data"));
    assert_eq!(
        days,
        scratch.json(&run(&format!(
            "--days 2 --data served --nats {}",
            nats.url()
        )))
    );
    let again = scratch.run(&run("--days 2 --data data --json"));
    assert_eq!(days, serde_json::from_str::<Value>(&again.out).unwrap());
    assert!(!again.err.contains("other terms"), "{}", again.err);

    let tender = &days[0]["tender"];
    assert_eq!(
        (&tender["status"], each(&tender["suppliers"]).count()),
        (&"cleared".into(), 3)
    );
    let slots = each(&tender["price"]).zip(each(&days[0]["plan"]["load_kwh"]));
    let cost: f64 = slots
        .map(|(price, kwh)| (number(price) + 0.004 * number(kwh)) * number(kwh))
        .sum();
    assert!((cost - number(&days[0]["cost"]["plan"])).abs() < 1e-5);
    let study = scratch.json(&format!("study suppliers {FILE} --date {DAY}"));
    let studied = each(&study["designs"][2]["rounds"]).last().unwrap();
    for (supplier, kwh) in each(&tender["suppliers"]).zip(each(&studied["sales_kwh"])) {
        assert!(
            (number(&supplier["kwh"]) - number(kwh)).abs() < 0.02,
            "{supplier} {kwh}"
        );
    }

    scratch.write("readings.csv", followed(&days));
    let settled = scratch.ok(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    let export = scratch.ok("journal export --data data");
    scratch.write("export.jsonl", &export);
    let verify = "journal verify export.jsonl --trust data/keys/public.json";
    assert_eq!(scratch.json(verify)["findings"], Value::Array(Vec::new()));
    let key = |id| format!("\"{id}\": {{");
    scratch.edit("data/keys/public.json", &key("mill-hydro"), &key("other"));
    assert_eq!(
        scratch.json(verify)["findings"][0]["kind"],
        "unlisted-supplier"
    );
    scratch.edit("data/keys/public.json", &key("other"), &key("mill-hydro"));
    assert_eq!(
        settled,
        scratch.ok(&format!("replay export.jsonl --date {DAY}"))
    );
    assert_eq!(
        scratch.json(&format!("audit --data data --date {DAY}"))["findings"],
        Value::Array(Vec::new())
    );

    // The second day's ramps start from the first day's awards.
    let before = &events(&export, "trade/opened/terms/tender/before")[1];
    let first = &events(
        &export,
        "trade/closed/figures/tender/result/awarded/suppliers",
    )[0];
    assert_eq!(before["town-works"], first["town-works"]["last"]);
    assert!(number(&before["town-works"]) > 0.0);
}

#[test]
fn suppliers_are_owed_their_share_of_the_meters_and_members_see_who_supplied() {
    let scratch = example();
    let mut day = scratch.json(&run("--data data"));
    // The community takes more than forecast in one slot, and exports in another.
    day["households"][1]["load_kwh"][19] = 4.5.into();
    day["households"][1]["load_kwh"][12] = (-5).into();
    scratch.write("readings.csv", followed(&day));
    let bills = scratch.json(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    let total = |slot: usize| -> f64 {
        each(&day["households"])
            .map(|it| number(&it["load_kwh"][slot]))
            .sum()
    };
    let sum = |key: &str| -> f64 { each(&bills["suppliers"]).map(|it| number(&it[key])).sum() };
    let slope: f64 = (0..24).map(|slot| 0.004 * total(slot).powi(2)).sum();
    assert!((sum("owed") + slope - number(&bills["cost"])).abs() < 2e-6);
    assert!((sum("kwh") - (0..24).map(total).sum::<f64>()).abs() < 1e-9);

    // The mill's part, from the operator's last prices and the paper's split of demand.
    let export = scratch.ok("journal export --data data");
    let prices = &events(&export, "trade/solved/tender/projected/prices")[0];
    let demand = &events(&export, "trade/opened/terms/tender/demand")[0];
    let owed = |slot: usize| {
        let prices: Vec<f64> = each(&prices[slot]).map(|it| number(it) / 1e12).collect();
        let (mean, forecast) = (
            prices.iter().sum::<f64>() / 3.0,
            number(&demand[slot]) / 1e3,
        );
        prices[0] * (6.0 / 0.12 * (mean - prices[0]) / forecast + 1.0 / 3.0) * total(slot)
    };
    let mill = &bills["suppliers"][0];
    assert!(
        ((0..24).map(owed).sum::<f64>() - number(&mill["owed"])).abs() < 0.002,
        "{mill}"
    );

    let price = format!("{:.4}", number(&mill["owed"]) / number(&mill["kwh"]));
    let statement = scratch.ok("statement --data data --household no-2");
    assert!(
        statement.contains("mill-hydro supplied") && statement.contains(&price),
        "{statement}"
    );
    let served = Served::start(&scratch, "serve --data data");
    let token = scratch.read("data/keys/manager.token");
    let member = scratch.ok(&format!("token issue no-2 {}", served.as_manager()));
    conforms(
        "/v1/member/statement",
        "get",
        &served.get("/v1/member/statement", &member),
    );
    let pages = [
        ("/member".to_owned(), &member, &price[..]),
        (format!("/member/days/{DAY}"), &member, "mill-hydro with"),
        (
            format!("/manager/days/{DAY}/trades"),
            &token,
            "mill-hydro with",
        ),
    ];
    for (route, token, words) in pages {
        let (status, page) = http(served.port, &route, Some(token), None).unwrap();
        assert!(
            status == 200 && page.contains(words),
            "{route}: {status} {page}"
        );
    }
}

#[test]
fn an_auction_opens_on_tendered_prices_that_fall_below_the_export_price() {
    let scratch = example();
    let market = "export_price = 0.14\n[market]\nmechanism = \"auction\"\n[tender]";
    scratch.edit(FILE, "[tender]", market);
    let day = scratch.json(&run("--data data"));
    assert!(number(&day["tender"]["price"][0]) < 0.14);
    let export = scratch.ok("journal export --data data");
    let tariff = &events(&export, "opened/terms/tariff")[0];
    assert_eq!(tariff["export_price"][0], tariff["price"][0]);
    assert_eq!(number(&tariff["export_price"][20]), 0.14e12);
}

#[test]
fn a_failed_tender_is_logged_and_leaves_the_files_own_tariff() {
    let plain = example();
    let text = plain.read(FILE);
    let (start, end) = (
        text.find("[tender]").unwrap(),
        text.find("[[household]]").unwrap(),
    );
    plain.edit(FILE, &text[start..end], "");
    let own = plain.json(&run("--data data"));
    assert_eq!(own.get("tender"), None);
    assert!(!plain.read("data/keys/public.json").contains("suppliers"));

    let cases = [
        (
            FILE,
            "alpha",
            "line_max_kw = 0.2\nalpha",
            "infeasible",
            "the max-line limit of",
        ),
        (
            FILE,
            "alpha",
            "max_price = 0.1\nalpha",
            "no-deal",
            "10.56 EUR, and `max_price` allows 6.77",
        ),
        (
            FILE,
            "suppliers = ",
            "# ",
            "too-few-bidders",
            "fewer than two suppliers",
        ),
        (
            SUPPLIERS,
            "discloses_costs = true",
            "",
            "too-few-bidders",
            "town-works withdrew",
        ),
    ];
    for (file, old, new, status, words) in cases {
        let scratch = example();
        scratch.edit(file, old, new);
        let ran = scratch.fails(&run("--data data --json"), 0, &[words, "own tariff stands"]);
        let day: Value = serde_json::from_str(&ran.out).unwrap();
        assert_eq!(
            (&day["tender"]["status"], &day["households"]),
            (&status.into(), &own["households"])
        );
    }
}

#[test]
fn a_study_that_runs_out_of_rounds_says_so() {
    let (scratch, line) = (example(), format!("study suppliers {FILE}"));
    let warning = "stopped at --rounds 1";
    assert!(scratch.ok(&format!("{line} --rounds 1")).contains(warning));
    scratch.fails(&format!("{line} --rounds 1 --csv"), 0, &[warning]);
    assert!(!scratch.ok(&line).contains("--rounds"));
}

#[test]
fn under_nash_no_cost_leaves_a_supplier() {
    let scratch = example();
    scratch.edit(
        FILE,
        "design = \"ameliorated\"\nleader = \"town-works\"\n",
        "",
    );
    scratch.edit(SUPPLIERS, "0.07", "0.071234");
    scratch.edit(SUPPLIERS, "0.015", "0.015678");
    assert_eq!(
        scratch.json(&run("--data data"))["tender"]["status"],
        "cleared"
    );
    let export = scratch.ok("journal export --data data");
    let entries = events(&export, "trade/answered/message/body/bid/tender/enter");
    assert!(entries.len() == 3 && entries.iter().all(|entry| entry["costs"].is_null()));
    // These fields may be public, in addition to those of any day. The suppliers' ids also appear
    // as keys.
    let known = "accept answered awarded before beta bid capacity costs deals demand design enter figures \
        homes initial last leader left line_max line_min max max_price min multipliers party payments \
        posted projected promised quote ramp_down ramp_up result revenue sets_tariff solved supplier \
        supplier-enrolled suppliers tender trade meters meters-listed mill-hydro spot-trader town-works";
    let mut found = unlisted_fields(export.lines());
    found.retain(|it| {
        it.parse::<u32>().is_err() && !known.split_whitespace().any(|known| known == it)
    });
    assert!(found.is_empty(), "{found:?}");
    assert!(!export.contains("71234000000") && !export.contains("15678000000"));
}

#[test]
fn a_design_can_beat_the_days_best_prices_in_one_slot_only_because_of_a_ramp() {
    let (scratch, line) = (example(), format!("study suppliers {FILE}"));
    let nash = |options: &str| {
        let study = scratch.json(&format!("{line} {options}"));
        number(&study["designs"][0]["rounds"][0]["price_of_anarchy"])
    };
    assert!(nash("--at 23:00") < 1.0 && nash("--rounds 1") > 1.0);
    let text = scratch.ok(&format!("{line} --at 23:00")).replace('\n', " ");
    assert!(text.contains("can be below 1"), "{text}");
    scratch.edit(SUPPLIERS, "ramp_up", "# ");
    scratch.edit(SUPPLIERS, "ramp_down", "# ");
    assert!(nash("--at 23:00") > 1.0);
}

#[test]
fn the_study_gives_the_worked_values_in_any_length_of_slot() {
    let scratch = example();
    let rows = (0..24).flat_map(|hour| {
        (1..=5).map(move |home| format!("{DAY}T{hour:02}:00:00Z,h{home},{home}\n"))
    });
    scratch.write(
        "loads.csv",
        "timestamp,household,kwh\n".to_owned() + &rows.collect::<String>(),
    );
    for (minutes, hours) in [(60, 1.0), (15, 0.25)] {
        scratch.write(
            "paper.toml",
            format!(
                "name = \"Paper\"\ntime_zone = \"UTC\"\ncurrency = \"USD\"\nslot_minutes = {minutes}\nloads = \"loads.csv\"\n\
                 tariff = {{ kind = \"quadratic\", price = 10, slope = 0 }}\ntender = {{ alpha = 30, beta = 5 }}\nsupplier = [\n\
                 {{ id = 1, cost_slope = 0.1, cost_per_kwh = 0.2 }},\n\
                 {{ id = 2, cost_slope = 0.2, cost_per_kwh = 0.5, cost_per_hour = 0.1 }},\n\
                 {{ id = 3, cost_slope = 0.05, cost_per_kwh = 0.1, cost_per_hour = 0.2 }}]\n"
            ),
        );
        let study = scratch.json("study suppliers paper.toml --at 06:00");
        for (design, profit) in each(&study["designs"]).zip([391.63875, 391.64389, 391.85400]) {
            let last = each(&design["rounds"]).last().unwrap();
            assert!(
                (number(&last["social_profit"]) / hours - profit).abs() < 1e-5,
                "{last}"
            );
            assert!((number(&last["price_of_anarchy"]) - 391.854 / profit).abs() < 1e-7);
        }
        assert!((number(&study["designs"][1]["prices"][0][0]) - 8.64631).abs() < 1e-5);
    }
    for table in ["rounds", "designs", "suppliers", "slots"] {
        assert!(
            scratch
                .ok(&format!("study suppliers {FILE} --csv --table {table}"))
                .starts_with("design,")
        );
    }
    scratch.edit(SUPPLIERS, "min_kw = 0.2", "min_kw = 3");
    let text = scratch.ok(&format!("study suppliers {FILE} --html study.html"));
    assert!(
        text.contains("cannot be met")
            && scratch
                .read("study.html")
                .contains("the min-generation limit of town-works")
    );
}

#[test]
fn bad_input_names_the_key_and_writes_nothing() {
    let cases = [
        (FILE, "beta = 0.12", "beta = 0", "`beta` must be above zero"),
        (FILE, "leader = \"town-works\"\n", "", "`leader` is missing"),
        (
            FILE,
            "\"ameliorated\"",
            "\"amelorated\"",
            "did you mean \"ameliorated\"",
        ),
        (FILE, "extra_kw = 0.5", "extra_kw = -1", "`extra_kw` is -1"),
        (FILE, "town-works", "town-work", "which is no supplier"),
        (FILE, "suppliers.toml", "nobody.toml", "does not exist"),
        (SUPPLIERS, "mill-hydro", "town-works", "is already used"),
        (
            SUPPLIERS,
            "min_kw = 0.2",
            "min_kw = 5",
            "`min_kw` is above `max_kw`",
        ),
        (
            SUPPLIERS,
            "cost_slope = 0.004",
            "cost_slope = -1",
            "`cost_slope` is -1",
        ),
        (
            SUPPLIERS,
            "initial_kw",
            "inital_kw",
            "did you mean `initial_kw`",
        ),
    ];
    for (file, old, new, words) in cases {
        let scratch = example();
        scratch.edit(file, old, new);
        scratch.fails(&run("--data data"), 2, &[words, ".toml"]);
        scratch.fails(&format!("study suppliers {FILE}"), 2, &[words]);
        assert!(!scratch.path("data").exists());
    }
    let scratch = example();
    scratch.fails(
        &format!("study suppliers {FILE} --at 06:10"),
        2,
        &["--at 06:10"],
    );
    scratch.fails(
        &format!("study suppliers {FILE} --leader x"),
        2,
        &["mill-hydro, spot-trader"],
    );
}

#[test]
fn nash_prices_that_a_limit_has_moved_come_with_each_suppliers_gain() {
    let scratch = example();
    scratch.edit(
        FILE,
        "design = \"ameliorated\"\nleader = \"town-works\"\n",
        "",
    );
    let day = scratch.json(&run("--data data"));
    let tender = &day["tender"];
    assert_eq!(tender["moved_by_limits"], true);
    // The run knows only the suppliers' quotes, and the study knows their costs.
    let study = scratch.json(&format!("study suppliers {FILE} --date {DAY}"));
    let studied = each(&study["designs"][0]["gains_by_moving"]).map(number);
    let gains: Vec<_> = each(&tender["suppliers"])
        .map(|it| number(&it["gain_by_moving"]))
        .collect();
    assert!(gains.iter().any(|gain| *gain > 0.001), "{gains:?}");
    for (gain, studied) in gains.iter().zip(studied) {
        assert!((gain - studied).abs() < 1e-5, "{gain}, not {studied}");
    }
    let text = scratch.ok(&run("--data data")).replace('\n', " ");
    assert!(text.contains("no equilibrium"), "{text}");
    // With loyal homes no supplier is priced down to zero sales, which is also a limit.
    scratch.edit(FILE, "beta = 0.12", "beta = 1.2");
    let free = scratch.json(&format!("study suppliers {FILE} --date {DAY} --no-limits"));
    assert!(each(&free["designs"][0]["gains_by_moving"]).all(|it| number(it) < 1e-9));
}
