//! The feeder's limit is met where a plan can meet it. Otherwise the excess is stated and proven.

use super::{Case, PRICED, assert_near, choice, run, total};
use crate::support::{DAY, Scratch, TOWN};

#[test]
fn the_game_leaves_an_overload_and_rests_within_the_limit() {
    for billing in ["pts", "ptc", "ptc-fixed"] {
        let case = Case::cars()
            .with("feeder_kw = 0.8")
            .with(&format!("billing = \"{billing}\""));
        let day = case.run("best-response");
        assert_eq!(day["baseline"]["peak_kw"], 3.0);
        assert_eq!(
            (&day["status"], &day["feeder"]["excess_kw"]),
            (&"equilibrium".into(), &0.0.into())
        );
        assert!(
            total(&day).iter().all(|kwh| *kwh <= 4.8),
            "{billing}: {day}"
        );
        assert_near(&[total(&day).iter().sum()], &[18.0], 1e-9);
    }
}

/// 18 kWh in 24 hours need 0.75 kW.
#[test]
fn a_limit_that_no_plan_can_meet_is_reported_with_the_least_excess() {
    let case = Case::cars().with("feeder_kw = 0.5").with("price_cap = 2");
    for mechanism in PRICED.into_iter().chain(["best-response"]) {
        let text = case.text(mechanism);
        let text = if mechanism == "best-response" {
            text.replace("price_cap = 2", "")
        } else {
            text
        };
        let (scratch, day) = run(&text);
        let [excess, proven] =
            ["excess_kw", "unavoidable_kw"].map(|key| day["feeder"][key].as_f64().unwrap());
        assert!(
            (0.24..=0.25).contains(&proven) && (0.25..0.27).contains(&excess),
            "{mechanism}: {}",
            day["feeder"]
        );
        let prices = day["clearing"]["prices"].as_array().into_iter().flatten();
        assert!(
            prices
                .map(|it| it.as_f64().unwrap())
                .all(|price| price <= 2.0)
        );
        let remarks = day["remarks"].to_string();
        assert!(
            mechanism != "auction" || remarks.contains("stands at `price_cap` in 4 of 4"),
            "{remarks}"
        );
        let shown = scratch.ok(&format!("run case.toml --date {DAY} --data data"));
        assert!(
            shown.contains("No plan can meet the feeder's limit of 0.5 kW"),
            "{shown}"
        );
    }
}

#[test]
fn the_limit_holds_for_exports_too() {
    let homes = |kwh: f64| {
        [
            choice(&[vec![-kwh, 0.0], vec![0.0, -kwh]]),
            choice(&[vec![-12.0, 0.0], vec![0.0, -12.0]]),
        ]
    };
    let case = |kwh| Case::new(&[0.9, 0.1], 0.001, homes(kwh)).with("feeder_kw = 1");
    assert_eq!(case(12.0).run("best-response")["feeder"]["excess_kw"], 0.0);
    // Blends could export 24 kWh in each slot, and that is all that prices can prove.
    let feeder = &case(36.0).run("best-response")["feeder"];
    assert_eq!(feeder["excess_kw"], 2.0);
    assert_near(&[feeder["unavoidable_kw"].as_f64().unwrap()], &[1.0], 0.1);
}

#[test]
fn real_devices_keep_a_limit_below_the_peak_that_they_would_choose() {
    let scratch = Scratch::with_town(12, 1);
    let line = format!("run {TOWN} --date {DAY} --data");
    let peak = scratch.json(&format!("{line} free"))["plan"]["peak_kw"]
        .as_f64()
        .unwrap();
    let limit = (0.85 * peak).round();
    scratch.edit(
        TOWN,
        "[market]\n",
        &format!("[market]\nfeeder_kw = {limit}\n"),
    );
    let day = scratch.json(&format!("{line} limited"));
    assert_eq!(day["status"], "equilibrium");
    assert!(
        day["plan"]["peak_kw"].as_f64().unwrap() <= limit,
        "{}",
        day["feeder"]
    );
}
