//! `study discharge`.

use super::{day, lane, number, statuses};
use crate::support::{DAY, TOWN, each};

#[test]
fn the_study_counts_the_permissions_that_the_market_grants() {
    let scratch = lane();
    let (_, granted) = day(&scratch, "--data data");
    let study = scratch.json(&format!("study discharge {TOWN} --date {DAY} --days 1"));
    assert_eq!(
        (
            number(&study["slots"]),
            number(&study["slots_lacking_data"])
        ),
        (60.0, 3.0)
    );
    let agents: Vec<_> = each(&study["agents"])
        .map(|it| number(&it["kwh"]))
        .collect();
    assert_eq!(agents, [4.0, 2.0, 2.5]);
    assert_eq!(each(&study["pairs"]).count(), 9);
    for pair in each(&study["pairs"]) {
        let sum = |key| {
            each(&pair["agents"])
                .map(|it| number(&it[key]))
                .sum::<f64>()
        };
        assert!((sum("payoff") - number(&pair["payoffs"])).abs() < 1e-6);
        // Three agents' amounts and their total are each rounded to a millionth.
        assert!((sum("expected_payoff") - number(&pair["expected_payoffs"])).abs() < 2.1e-6);
        assert!(number(&pair["energy_kwh"]) <= 8.5);
        assert!(pair["selection"] == "anyone" || number(&pair["saving"]) >= 0.0);
        if pair["trigger"] == "load-and-price" {
            let fired = number(&pair["triggered_per_hour"]) * 15.0;
            assert_eq!(fired.round() as usize, statuses(&granted).len());
        }
    }
}

#[test]
fn the_study_prints_each_table_and_refuses_bad_input() {
    let scratch = lane();
    let line = format!("study discharge {TOWN}");
    for (table, rows) in [("pairs", 9), ("rates", 1), ("agents", 2), ("months", 9)] {
        let csv = scratch.ok(&format!("{line} --agents 5,10 --csv --table {table}"));
        assert_eq!(csv.lines().count(), 1 + rows, "{csv}");
    }
    assert!(
        scratch
            .ok(&format!("{line} --html study.html"))
            .contains("π2 C")
    );
    assert!(scratch.read("study.html").contains("no-3"));

    scratch.fails(
        &format!("{line} --date 2026-06-04"),
        2,
        &["2026-06-01 to 2026-06-03"],
    );
    scratch.fails(&format!("{line} --out-of-sample"), 2, &["two months"]);
    scratch.fails(&format!("{line} --agents 0"), 2, &["0.001"]);
    scratch.fails(
        &format!("{line} --agents {}", ["1"; 51].join(",")),
        2,
        &["50 agents"],
    );
    scratch.edit(TOWN, "households = ", "# ");
    scratch.fails(&line, 2, &["`sell_kwh`", "--agents"]);
    scratch.edit(TOWN, "forecast_kw = ", "# ");
    scratch.fails(&line, 2, &["`forecast_kw` is missing"]);
}
