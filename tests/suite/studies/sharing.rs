//! Every study on a retail tariff. The community's file explains its worked values.

use serde_json::{Value, json};

use super::{design, number};
use crate::support::{DAY, Scratch, column, each};

const LANE: &str = include_str!("../../../shared/study/tests/studies/sharing.toml");
const IN_FORCE: &str = "sharing pro-rata mid";

fn lane() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("lane.toml", LANE);
    scratch
}

fn payoff<'a>(study: &'a Value, household: &str, slots: &str) -> &'a Value {
    let mut payoffs = each(&study["payoffs"]);
    let found = payoffs.find(|it| it["household"] == household && it["slots"] == slots);
    found.unwrap_or_else(|| panic!("{household} {slots}: {study}"))
}

#[test]
fn each_way_to_share_gives_its_worked_bills() {
    let scratch = lane();
    let study = scratch.json("study compare lane.toml --html study.html");
    for (name, bills) in [
        ("alone, own controls", [1.2, -0.8, 0.9]),
        ("alone, best plan", [1.0, -0.8, 0.9]),
        ("sharing, own controls", [1.2, -0.96, 0.74]),
        (IN_FORCE, [0.88, -1.28, 0.74]),
        // With 2 kWh to spare, the market price is the export price.
        ("sharing pro-rata market", [0.56, -0.8, 0.58]),
        // The flat takes a third of the 8 kWh, which is 2.667.
        ("sharing static mid", [0.98664, -1.17336, 0.74]),
        ("sharing flanders-relative mid", [0.88, -1.28, 0.74]),
        ("central optimum", [0.88, -1.28, 0.74]),
    ] {
        let row = design(&study, name);
        assert_eq!(row["bills"], json!(bills), "{name}");
        assert!((number(row, "cost") - bills.iter().sum::<f64>()).abs() < 1e-9);
    }
    let (own, unplanned) = (
        design(&study, IN_FORCE),
        design(&study, "sharing, own controls"),
    );
    assert_eq!(number(own, "self_sufficiency"), 0.857143);
    assert_eq!(number(own, "peak_kw"), 0.167);
    assert!(own["in_force"] == true && own["above_alone"] == 0 && own["winners"] == 3);
    assert!(unplanned["worst_off"] == "flat" && unplanned["most_above_alone"] == 0.2);
    assert!(unplanned["price_of_anarchy"].is_null());
    assert_eq!(design(&study, "sharing static mid")["equal_shares"], true);
    let flattened = design(&study, "sharing pro-rata mid, flatten 1%");
    assert!(flattened["flatten_percent"] == 1.0 && flattened["in_force"] == false);
    assert!((0.3399..=0.34).contains(&number(&study["optimum"], "lower_bound")));
    for name in ["auction", "one-shot", "best-response pts"] {
        let reason = design(&study, name)["reason"].as_str().expect(name);
        assert!(reason.contains("each home has its own"), "{reason}");
    }
    assert!(
        scratch
            .read("study.html")
            .contains("every home an equal one")
    );
    let csv = scratch.ok("study compare lane.toml --csv");
    let header = csv.lines().next().unwrap();
    assert!(
        header.starts_with("design,cost,own_costs,peak_kw,"),
        "{csv}"
    );
    assert!(header.contains(",reason,self_sufficiency,above_alone,"));
}

#[test]
fn the_file_s_own_design_is_the_day_that_run_plays() {
    let scratch = Scratch::new();
    scratch.ok(&format!(
        "init town --date {DAY} --homes 6 --devices mixed --tariff retail"
    ));
    let file = format!("town/community.toml --date {DAY} --seed 5");
    let run = scratch.json(&format!("run {file} --data data"));
    let study = scratch.json(&format!("study compare {file} --time-limit 2"));
    let own = each(&study["designs"]).find(|it| it["in_force"] == true);
    let own = own.unwrap();
    assert_eq!(own["bills"], json!(column(&run, "bill")));
    assert_eq!(own["cost"], run["cost"]["plan"]);
    let unplanned = design(&study, "sharing, own controls");
    assert_eq!(unplanned["cost"], run["cost"]["baseline"]);
    for row in each(&study["designs"]).filter(|it| it["kind"] == "sharing") {
        assert_eq!(row["above_alone"], 0, "{row}");
        let proven = &study["optimum"]["solver_bound"];
        assert!(proven.as_f64() <= row["social_cost"].as_f64(), "{row}");
    }
}

#[test]
fn a_home_s_own_contract_is_billed_and_leaves_no_bound() {
    let scratch = lane();
    let contract = "[[contract]]\nhomes = [\"shop\"]\nprice = 0.4\nexport_price = 0.1\n";
    scratch.write("lane.toml", format!("{LANE}{contract}"));
    let study = scratch.json("study compare lane.toml");
    let bills = |name| &design(&study, name)["bills"];
    assert_eq!(*bills("alone, best plan"), json!([1.0, -0.8, 1.2]));
    assert_eq!(*bills(IN_FORCE), json!([0.88, -1.28, 0.84]));
    assert_eq!(study["optimum"]["stop"], "not-modelled");
    assert!(study["optimum"]["lower_bound"].is_null());
    let text = scratch.ok("study compare lane.toml");
    assert!(text.contains("needs one contract for all"), "{text}");
}

#[test]
fn a_home_without_an_agent_is_studied_at_its_forecast_and_cannot_lie() {
    let scratch = lane();
    scratch.edit(
        "lane.toml",
        "fee = 0.04",
        "fee = 0.04\nno_agent = [\"shop\"]",
    );
    scratch.fails("study compare lane.toml", 2, &["no_agent", "devices"]);

    let device = "device = [{ kind = \"choice\", options_kwh = [[0, 2, 1, 0]] }]";
    scratch.edit("lane.toml", device, "");
    let slots = "slot_minutes = 360";
    scratch.edit(
        "lane.toml",
        slots,
        &format!("{slots}\nloads = \"loads.csv\""),
    );
    let mut loads = "timestamp,household,kwh\n".to_owned();
    for home in [("flat", [0; 4]), ("roof", [0; 4]), ("shop", [0, 2, 1, 0])] {
        for (hour, kwh) in [0, 6, 12, 18].into_iter().zip(home.1) {
            loads += &format!("{DAY}T{hour:02}:00:00Z,{},{kwh}\n", home.0);
        }
    }
    scratch.write("loads.csv", loads);
    let study = scratch.json("study compare lane.toml");
    assert_eq!(
        design(&study, IN_FORCE)["bills"],
        json!([0.88, -1.28, 0.74])
    );
    let line = "study cheating lane.toml --household shop";
    scratch.fails(line, 2, &["no_agent", "name a home with an agent"]);
}

/// With 3 kWh from the roof, the flat stays in the first slot. A claim of 6 draws it over, so the roof
/// shares 1 kWh more. The flat then gets 2 kWh and pays 1.04 for 1.00, and the shop 0.82 for 0.74.
#[test]
fn a_false_export_pays_by_drawing_a_neighbour_over() {
    let scratch = lane();
    scratch.edit("lane.toml", "-8", "-3");
    let line = "study cheating lane.toml --factors 2 --orders 2";
    let study = scratch.json(line);
    let lie = payoff(&study, "roof", "exporting");
    let figures = ["truthful_bill", "gain", "harm", "most_above_alone"].map(|it| number(lie, it));
    assert_eq!(figures, [-0.46, 0.08, 0.12, 0.04]);
    assert!(lie["pays"] == true && lie["gain_unanswered"] == 0.0);
    assert_eq!(payoff(&study, "flat", "importing")["gain"], 0.0);

    let text = scratch.ok(line).replace('\n', " ");
    for words in [
        "0.0800 EUR, when roof declares ×2 in exporting slots",
        "up to 0.04 EUR more than alone, against 0.00 with the truth",
        "does not try homes that lie together",
    ] {
        assert!(text.contains(words), "{words}: {text}");
    }
}

/// Held in the first slot, the flat pays 1.00 for 0.88, and the roof shares 4 kWh less.
#[test]
fn a_home_that_keeps_its_plan_alone_gives_up_what_sharing_saves_it() {
    let scratch = lane();
    let ran = scratch.run("study cheating lane.toml --factors 2 --orders 2 --json");
    let study: Value = serde_json::from_str(&ran.out).unwrap();
    let held: Vec<_> = each(&study["payoffs"])
        .filter(|it| it["held"] == true)
        .collect();
    assert!(held.len() == 1 && held[0]["household"] == "flat", "{study}");
    let figures = ["truthful_bill", "gain", "harm"].map(|it| number(held[0], it));
    assert_eq!(figures, [0.88, -0.12, 0.32]);
    let last = format!("to {0} of {0}:", study["games"]);
    assert!(ran.err.contains(&last), "{}", ran.err);
}

#[test]
fn the_studies_of_one_supply_refuse_a_retail_tariff() {
    let scratch = lane();
    for (study, cause) in [
        ("equilibria", "one supplier's bill"),
        ("equilibria --billing pts", "one supplier's bill"),
        ("fairness", "one supplier's bill"),
        ("penalties", "one-shot market"),
        ("flexibility", "a call"),
        ("suppliers", "a tender"),
        ("discharge --agents 5", "a discharge"),
    ] {
        let line = format!("study {study} lane.toml --html study.html");
        let ran = scratch.fails(&line, 2, &["retail tariff", cause, "study compare"]);
        assert!(ran.out.is_empty() && !scratch.path("study.html").exists());
    }
}

#[test]
fn a_trade_on_a_day_of_sharing_is_refused_and_leaves_no_record() {
    let scratch = Scratch::new();
    for name in [
        "community.toml",
        "households.toml",
        "loads.csv",
        "realtime.csv",
    ] {
        let root = env!("CARGO_MANIFEST_DIR");
        scratch.copy(&format!("{root}/examples/discharge/{name}"), name);
    }
    scratch.edit("community.toml", "\"quadratic\"", "\"retail\"");
    scratch.edit("community.toml", "slope = 0.01", "export_price = 0.05");
    scratch.ok(&format!("run community.toml --date {DAY} --data data"));
    let journal = scratch.ok("journal export --data data");
    for line in [
        "call --data data --window 14:00-15:00 --reduce 1 --reserve-price 0.5",
        "discharge community.toml --data data",
    ] {
        scratch.fails(line, 2, &["cannot take a retail tariff"]);
        assert_eq!(scratch.ok("journal export --data data"), journal);
    }
}
