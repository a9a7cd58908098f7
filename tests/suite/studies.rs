//! `study compare`, `fairness` and `equilibria`, against `run` and the textbook's values.

mod sharing;

use serde_json::{Value, json};

use crate::support::{DAY, Scratch, column, each, example};

fn number(row: &Value, key: &str) -> f64 {
    row[key].as_f64().unwrap_or_else(|| panic!("{key}: {row}"))
}

fn design<'a>(study: &'a Value, name: &str) -> &'a Value {
    let mut designs = each(&study["designs"]);
    designs.find(|it| it["name"] == name).expect(name)
}

/// Returns a scratch folder with a textbook example as `game.toml`.
fn textbook(name: &str) -> Scratch {
    let (scratch, root) = (Scratch::new(), env!("CARGO_MANIFEST_DIR"));
    scratch.copy(
        &format!("{root}/examples/textbook/{name}.toml"),
        "game.toml",
    );
    scratch
}

/// Eight homes, some with an air conditioner.
fn town() -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(&format!("init town --date {DAY} --homes 8 --seed 3"));
    scratch
}

#[test]
fn the_comparison_holds_every_design_between_the_baseline_and_the_optimum() {
    let scratch = textbook("fairness");
    let ran = scratch.run("study compare game.toml --json --html study.html");
    assert!(ran.err.contains("1 of "), "{}", ran.err);
    let study: Value = serde_json::from_str(&ran.out).unwrap();
    let optimum = &study["optimum"];
    assert_eq!(optimum["stop"], "solved");
    assert_eq!(optimum["started_from"], "best-response pts");
    assert_eq!(optimum["social_cost"], 212.0);
    assert!(number(optimum, "gap") < 2e-4, "{optimum}");

    // The baseline's loads are 11, 11, 3 and 3, billed 138 and 122.
    let (baseline, central) = (
        design(&study, "baseline"),
        design(&study, "central optimum"),
    );
    assert_eq!(baseline["bills"], json!([138.0, 122.0]));
    assert_eq!(number(baseline, "peak_to_average"), 11.0 / 7.0);
    assert_eq!(number(baseline, "price_of_anarchy"), 260.0 / 212.0);
    assert!(central["winners"] == 2 && central["losers"] == 0);
    for mechanism in wattcommons_model::Mechanism::ALL {
        assert!(each(&study["designs"]).any(|it| it["mechanism"] == mechanism.name()));
    }
    for row in each(&study["designs"]).filter(|it| it["reason"].is_null()) {
        let bills: f64 = each(&row["bills"]).filter_map(Value::as_f64).sum();
        assert!((bills - number(row, "cost")).abs() < 1e-6, "{row}");
        assert!(number(row, "price_of_anarchy") >= 1.0, "{row}");
        assert_eq!(row["energy_kwh"], 28.0);
        assert_eq!(row["messages"].is_u64(), row["kind"] == "market", "{row}");
    }
    assert_eq!(scratch.read("study.html").matches("<figure").count(), 4);
}

#[test]
fn a_compared_game_is_the_one_that_run_plays() {
    let town = town();
    let run = town.json(&format!(
        "run town/community.toml --date {DAY} --data data --seed 5"
    ));
    let others = "--without auction,price-iteration,stackelberg,reverse-stackelberg,one-shot";
    let line = format!("study compare town/community.toml --seed 5 --time-limit 0 {others}");
    let study = town.json(&line);
    let game = design(&study, "best-response pts");
    assert_eq!(game["cost"], run["cost"]["plan"]);
    assert_eq!(game["bills"], json!(column(&run, "bill")));
    let journal = town.ok("journal export --data data");
    let answers = ["declared", "moved", "stayed", "refused"];
    let answers = answers.map(|kind| journal.matches(&format!("\"event\":{{\"{kind}\"")).count());
    assert_eq!(game["messages"], 2 * answers.iter().sum::<usize>());
    assert_eq!(study["optimum"]["stop"], "time-limit");
    let (bound, least) = (
        &study["optimum"]["lower_bound"],
        design(&study, "central optimum"),
    );
    assert!(bound.as_f64() >= run["cost"]["lower_bound"].as_f64());
    assert!(number(least, "social_cost") <= number(game, "social_cost"));

    let ran = town.run(&format!("{line} --csv --table homes"));
    assert!(!ran.err.contains("WARN"), "{}", ran.err);
    let csv = ran.out;
    let first = format!("best-response pts,h001,{},", game["bills"][0]);
    assert!(csv.contains(&first), "{csv}");
}

#[test]
fn a_design_that_cannot_run_is_a_row_with_its_reason() {
    let scratch = textbook("three-equilibria");
    let file = scratch.read("game.toml");
    let tariff = &file[file.find("kind = \"quadratic\"").unwrap()..file.find("[market]").unwrap()];
    scratch.edit(
        "game.toml",
        tariff,
        "kind = \"peak\"\nprice = 0\npeak_per_kw = 12\n",
    );
    let study = scratch.json("study compare game.toml");
    assert_eq!(design(&study, "central optimum")["cost"], 3.0);
    let text = scratch.ok("study compare game.toml");
    for name in ["best-response pts", "auction", "one-shot"] {
        let (row, reason) = (design(&study, name), "needs a quadratic tariff");
        assert!(row["reason"] == reason && row["cost"].is_null(), "{row}");
        let shown = |line: &str| line.contains(name) && line.ends_with(reason);
        assert!(text.lines().any(shown), "{text}");
    }
}

#[test]
fn the_optimum_keeps_a_feeder_limit_or_proves_that_nothing_can() {
    let scratch = textbook("three-equilibria");
    // A feeder of 0.25 kW allows 3 kWh in each half of the day.
    scratch.edit("game.toml", "[market]", "[market]\nfeeder_kw = 0.25");
    let study = scratch.json("study compare game.toml");
    assert_eq!(design(&study, "central optimum")["cost"], 27.0);
    let baseline = design(&study, "baseline");
    assert!(baseline["feeder_excess_kw"] == 0.25 && baseline["price_of_anarchy"].is_null());

    assert_eq!(
        design(&study, "one-shot")["reason"],
        "cannot hold a feeder limit"
    );

    scratch.edit("game.toml", "0.25", "0.2");
    let study = scratch.json("study compare game.toml");
    assert_eq!(study["optimum"]["stop"], "infeasible");
    assert_eq!(
        design(&study, "central optimum")["reason"],
        "no plans keep the feeder limit"
    );
}

#[test]
fn the_textbook_s_equilibria_are_listed_under_either_rule() {
    let scratch = textbook("fairness");
    let bills =
        |study: &Value| Vec::from_iter(each(&study["equilibria"]).map(|it| it["bills"].clone()));
    let pts = scratch.json("study equilibria game.toml");
    assert!(pts["profiles"] == 9 && pts["count"] == 2 && pts["least_cost"] == 212.0);
    assert!(bills(&pts).contains(&json!([98.0, 114.0])));
    let ptc = scratch.json("study equilibria game.toml --billing ptc");
    assert_eq!(bills(&ptc)[2], json!([118.0, 118.0]));
    assert_eq!(ptc["equilibria"][2]["price_of_anarchy"], 236.0 / 212.0);

    // Whatever the playing order, the market ends in one of the listed equilibria.
    let played = scratch.json("study equilibria game.toml --orders 6 --html study.html");
    assert!(bills(&played).iter().all(|it| bills(&pts).contains(it)));
    assert_eq!(bills(&played).len(), 6);
    let csv = scratch.ok("study equilibria game.toml --billing ptc --csv");
    assert!(csv.ends_with(",236,,118,118\n"), "{csv}");
}

#[test]
fn a_large_game_is_played_in_the_orders_of_run_s_seeds() {
    let town = town();
    let study = town.json("study equilibria town/community.toml --orders 3 --seed 4");
    let run = town.json(&format!(
        "run town/community.toml --date {DAY} --data data --seed 6"
    ));
    let last = &study["equilibria"][2];
    assert!(last["cost"] == run["cost"]["plan"] && last["rounds"] == run["rounds"]);
    assert!(number(&study, "least_cost") <= number(&study["social_cost"], "least"));
}

#[test]
fn the_textbook_s_bills_are_set_beside_its_shapley_values() {
    let study = textbook("fairness").json("study fairness game.toml --html study.html");
    let group = &study["groups"][0];
    assert_eq!(column(group, "shapley"), [102.0, 110.0]);
    assert_eq!(column(group, "most_error"), [0.0, 0.0]);
    let percent = |rule: &str| format!("{:.2}", 100.0 * number(&group[rule], "fairness_index"));
    let due = if column(group, "pts") == [102.0, 110.0] {
        "0.00"
    } else {
        "3.77"
    };
    assert_eq!([percent("pts"), percent("ptc")], [due, "3.77"]);
}

#[test]
fn groups_are_studied_as_communities_of_their_own() {
    let town = town();
    let line = "study fairness town/community.toml --group flexible,random --size 4";
    let (exact, sampled) = (town.json(line), town.json(&format!("{line} --samples 12")));
    for (exact, sampled) in each(&exact["groups"]).zip(each(&sampled["groups"])) {
        assert!(exact["shapley"]["coalitions"] == 15 && sampled["shapley"]["samples"] == 12);
        let sum = |key| column(exact, key).iter().sum::<f64>();
        assert!((sum("shapley") - number(&exact["shapley"], "cost")).abs() < 1e-6);
        assert!((sum("pts") - number(&exact["pts"], "social_cost")).abs() < 1e-6);
        for (exact, sampled) in each(&exact["households"]).zip(each(&sampled["households"])) {
            let error = number(exact, "most_error") + 4.0 * number(sampled, "standard_error");
            let miss = number(exact, "shapley") - number(sampled, "shapley");
            assert!(miss.abs() <= error + 1e-6, "{exact} {sampled}");
        }
    }
    let chosen = "study fairness town/community.toml --household h002 --household h001 --csv";
    let csv = town.ok(chosen);
    assert!(
        csv.lines().count() == 3 && csv.contains("\nchosen,h001,"),
        "{csv}"
    );
}

#[test]
fn bad_arguments_name_the_fix() {
    let file = example("street/community.toml");
    for (study, words) in [
        ("compare --without barter", "name one of best-response, "),
        ("compare --csv --table bills", "designs, homes, load"),
        ("fairness --household no-9", "\"no-9\" is not a member"),
        ("fairness --size 4", "--group"),
        ("fairness --samples 1", "4..=10000"),
        ("equilibria --billing flat", "pts, ptc, ptc-fixed"),
    ] {
        Scratch::new().fails(&format!("study {study} {file}"), 2, &[words]);
    }
}
