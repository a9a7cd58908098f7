//! `study penalties`, against worked values and against the market itself.

use serde_json::Value;

use super::{HEADER, numbers};
use crate::support::{Scratch, column, each, example};

#[test]
fn a_load_of_three_at_a_price_of_five_gives_the_worked_values() {
    let scratch = Scratch::new();
    let case = r#"slot_minutes = 1440
tariff = { kind = "quadratic", price = 5, slope = 0 }
household = [{ id = "a", device = [{ kind = "choice", options_kwh = [[3], [6]] }] }]
"#;
    scratch.write("case.toml", [HEADER, case].concat());
    let study = scratch.json("study penalties case.toml --date 2026-06-01 --rates 1");
    let row = |rule: &str| each(&study["rules"]).find(|it| it["rule"] == rule).unwrap();
    let figure = |rule, key: &str| row(rule)[key].as_f64().unwrap();
    // Each case is the rule, the kWh declared for a load of 3, and the cost.
    for (rule, declared, cost) in [
        ("proportional", 3.0, 15.0),
        ("C1", 3.0, 15.0),
        ("C2", 6.0, 12.0),
        ("C4", 0.5, 8.75),
        ("C5", 3.0, 15.0),
        ("C6", 3.0, 15.0),
    ] {
        assert!(
            (3.0 * figure(rule, "declared_ratio") - declared).abs() < 1e-6,
            "{rule}"
        );
        assert_eq!(figure(rule, "cost"), cost, "{rule}");
        assert_eq!(row(rule)["study_only"], declared != 3.0, "{rule}");
    }
    assert_eq!(figure("C3", "declared_ratio"), 0.0);
    assert!((figure("C4", "price_of_deception") - 1.714).abs() < 5e-4);
    assert_eq!(figure("C4", "expected_balance"), -6.25);
}

#[test]
fn the_study_foresees_the_markets_prices_and_who_opts_out() {
    let (scratch, file) = (Scratch::new(), example("one-shot/community.toml"));
    let run = scratch.json(&format!("run {file} --date 2026-01-15 --data data"));
    let study = scratch.json(&format!(
        "study penalties {file} --rates 0.02 --replan-minutes 0"
    ));
    let prices = numbers(&study["prices"]).into_iter();
    let mut pairs = prices.zip(numbers(&run["clearing"]["prices"]));
    assert!(pairs.len() == 24 && pairs.all(|(a, b)| (a - b).abs() < 1e-6));
    let flags = |of: &Value, key: &str| -> Vec<bool> {
        each(&of["households"]).map(|it| it[key] == true).collect()
    };
    let out = flags(&run, "opted_out");
    assert_eq!(out, flags(&study, "opts_out"));
    assert!(out.contains(&true) && out.contains(&false));
    let costs = column(&study, "cost")
        .into_iter()
        .zip(column(&study, "opt_out_cost"));
    assert_eq!(
        out,
        costs
            .map(|(inside, outside)| inside > outside)
            .collect::<Vec<_>>()
    );
}
