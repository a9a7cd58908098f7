//! `study flexibility`.

use super::{ASK, negotiate, street};
use crate::support::{DAY, each, example};

#[test]
fn the_study_gives_what_a_real_call_does() {
    let scratch = street();
    let study = scratch.json(&format!(
        "study flexibility street.toml --date {DAY} {ASK} --reduce 2"
    ));
    assert_eq!(
        (&study["least_cost"], &study["offered_kwh"]),
        (&0.3.into(), &4.0.into())
    );
    for row in each(&study["rules"]) {
        let rule = row["rule"].as_str().unwrap();
        negotiate(&scratch, rule);
        let traded = scratch.json(&format!(
            "call --data {rule} {ASK} --reduce 2 --rule {rule}"
        ));
        let balance = 0.0 - traded["payments"].as_f64().unwrap();
        assert_eq!(
            (&row["balance"], &row["turns"]),
            (&balance.into(), &traded["turns"])
        );
        assert_eq!(row["efficiency"], 1.0);
        // Only the rule with a balanced budget leaves losers, because some home pays for the
        // others' cuts.
        let is_balanced = rule == "expected-externality";
        assert_eq!(
            (balance == 0.0, row["losers"] != 0),
            (is_balanced, is_balanced)
        );
        let lie = row["best_lie"].as_f64().unwrap();
        assert!(rule != "vcg" || lie == 0.0);
        assert!(rule != "supply-function" || lie > 0.04, "{lie}");
    }
}

#[test]
fn it_runs_on_every_kind_of_device_in_every_format() {
    let scratch = street();
    let line = format!(
        "study flexibility {} --liars 1",
        example("street/community.toml")
    );
    let csv = scratch.ok(&format!("{line} --csv --table sizes --html study.html"));
    assert_eq!(csv.lines().count(), 1 + 4 * 5, "{csv}");
    // Only one home can cut in the street's busiest hour, so the study takes another.
    assert!(!scratch.read("study.html").contains("too-few-bidders"));
    assert!(scratch.read("study.html").contains("<svg"));
    let idle = format!("study flexibility street.toml --date {DAY} --window 03:00-04:00");
    let text = scratch.ok(&idle);
    assert!(
        text.contains("--notice") && !text.contains("0.001") && !text.contains("vcg"),
        "{text}"
    );
    assert_eq!(scratch.ok(&format!("{idle} --csv")).lines().count(), 1);
    let asked = scratch.ok(&format!("{idle} --reduce 1"));
    assert!(asked.contains("too-few-bidders"), "{asked}");
}
