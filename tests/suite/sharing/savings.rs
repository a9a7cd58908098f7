//! A saving is a difference under the same weather and habits.

use serde_json::Value;

use super::{assert_near, number};
use crate::support::{DAY, Scratch, TOWN, column, each, numbers};

/// Plans a town's day and settles it with `extra` kWh more than planned in every slot. Returns the
/// plan and the statements.
fn overused(tariff: &str, extra: f64) -> (Scratch, Value, Value) {
    let scratch = Scratch::new();
    scratch.ok(&format!(
        "init town --date {DAY} --homes 12 --devices mixed --tariff {tariff}"
    ));
    let plan = scratch.json(&format!("run {TOWN} --date {DAY} --data data"));
    let rows = each(&plan["households"]).flat_map(|home| {
        let slots = each(&plan["slots"]).zip(numbers(&home["load_kwh"]));
        slots.map(|(at, kwh)| format!("{at},{},{:.3}\n", home["id"], kwh + extra))
    });
    scratch.write(
        "more.csv",
        format!("timestamp,household,kwh\n{}", rows.collect::<String>()),
    );
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings more.csv"
    ));
    let statements = scratch.json("statement --data data");
    (scratch, plan, statements)
}

#[test]
fn using_more_than_planned_is_no_loss() {
    let (scratch, plan, statements) = overused("quadratic", 0.15);
    let planned = number(&plan["cost"]["baseline"]) - number(&plan["cost"]["plan"]);
    let saved = number(&statements["saving"]);
    assert!(number(&statements["cost"]) > number(&plan["cost"]["baseline"]));
    assert_near(&[saved], &[planned], 0.2 * planned);
    scratch.ok("report --data data --out report.html");
    let report = scratch.read("report.html");
    assert!(report.contains(&format!("{saved:.2}")) && report.contains("planned saving"));
}

#[test]
fn alone_is_the_metered_load_without_what_planning_moved() {
    let (_, plan, exact) = overused("retail", 0.);
    assert_near(
        &column(&exact, "alone"),
        &column(&plan, "alone_unplanned"),
        0.005,
    );
    assert_near(&column(&exact, "total"), &column(&plan, "bill"), 0.02);

    let (scratch, _, more) = overused("retail", 0.15);
    let planned = number(&exact["saving"]);
    assert!(
        planned > 0. && number(&more["saving"]) > 0.5 * planned,
        "{more}"
    );
    // A home that never exports would have bought the extra energy from its supplier.
    let prices = scratch.read("town/prices.csv");
    let spot = prices
        .lines()
        .skip(1)
        .map(|row| row.split_once(',').unwrap().1.parse::<f64>().unwrap());
    let extra: f64 = spot.map(|spot| (spot + 0.15) * 1.2 * 4. * 0.15).sum();
    let homes = each(&exact["households"]).zip(each(&more["households"]));
    let users: Vec<_> = homes.filter(|(it, _)| it["exported_kwh"] == 0.).collect();
    assert!(users.len() > 5);
    for (before, after) in users {
        assert_near(
            &[number(&after["alone"]) - number(&before["alone"])],
            &[extra],
            0.011,
        );
    }
}

#[test]
fn the_demo_compares_with_each_home_alone() {
    let scratch = Scratch::new();
    let text = scratch.ok("demo --data demo");
    let statements = scratch.json("statement --data demo");
    let alone: f64 = column(&statements, "alone").iter().sum();
    let headline = text.split("\n\n").next().unwrap().replace('\n', " ");
    assert!(
        headline.contains(&format!("would have paid {alone:.2} EUR")),
        "{headline}"
    );
    assert!(number(&statements["cost"]) < 0.95 * alone);
    let findings = scratch.json("audit --data demo");
    let grave: Vec<_> = each(&findings["findings"])
        .filter(|it| it["level"] != "note")
        .collect();
    assert!(
        grave.len() == 1
            && text.contains(&format!(
                "{} was told",
                grave[0]["household"].as_str().unwrap()
            ))
    );
}

#[test]
fn a_charge_that_is_only_put_off_is_named_beside_the_saving() {
    let car = "[[household]]\nid = \"a\"\ndevice = [{ kind = \"ev\", power_kw = 7, energy_kwh = 14, from = \"18:00\", to = \"07:00\" }]";
    let scratch = super::community(60, "", car);
    let cheap = "[{ days = [\"mon\"], from = \"18:00\", to = \"24:00\", value = -0.01 }, { days = [\"tue\"], from = \"00:00\", to = \"07:00\", value = -0.01 }]";
    scratch.edit(
        super::FILE,
        "price = 0.30",
        &format!("price = {{ sum = [0.3, {cheap}] }}"),
    );
    scratch.ok(&format!("{} --days 2", super::run()));
    assert_eq!(
        column(&scratch.json("statement --data data"), "spared_kwh"),
        [14.]
    );
    assert!(
        scratch
            .ok("statement --data data")
            .contains("took 14.000 kWh less")
    );
}
