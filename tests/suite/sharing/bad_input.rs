//! Terms of sharing that are refused or doubted, before anything is written.

use super::{FILE, RETAIL, at_noon, community, homes, run, settle};
use crate::support::DAY;

#[test]
fn wrong_terms_are_named_with_their_fix() {
    let cases: [(&str, &[&str]); 15] = [
        (
            "[sharing]\nkey = \"static\"\nshares = { flat-1 = 0.5, flat-2 = 0.4 }",
            &["line 12", "adds up to 0.9", "add 0.1"],
        ),
        (
            "[sharing]\nkey = \"static\"\nshares = { flat-1 = 50, flat-2 = 50 }",
            &["write 25% as 0.25"],
        ),
        (
            "[sharing]\nkey = \"static\"\nshares = { flat-1 = 0.5, flat2 = 0.5 }",
            &["\"flat2\"", "did you mean \"flat-2\""],
        ),
        (
            "[sharing]\nkey = \"flanders-optimal\"",
            &["`shares` is missing", "shares = {"],
        ),
        (
            "[sharing]\nshares = { flat-1 = 1 }",
            &["no meaning under the key \"pro-rata\""],
        ),
        ("[sharing]\nkey = \"dynamic\"", &["`key`", "pro-rata"]),
        ("[sharing]\nprice = \"middle\"", &["\"mid\", \"market\""]),
        ("[sharing]\nfee = -0.01", &["`fee`", "from 0"]),
        (
            "[sharing]\nfactors = { flat-1 = 0.5 }",
            &["whole percentage"],
        ),
        (
            "[sharing]\nno_agent = [\"cellar\"]",
            &["\"cellar\", which is no household"],
        ),
        (
            "[[contract]]\nhomes = [\"flat-1\", \"flat-1\"]\nprice = 1\nexport_price = 0",
            &["one contract"],
        ),
        ("slope = 0.01", &["`slope`", "flatten_percent"]),
        (
            "[market]\nmechanism = \"auction\"",
            &["cannot take a retail tariff", "best-response"],
        ),
        (
            "[market]\nbilling = \"pts\"",
            &["`billing`", "use \"sharing\""],
        ),
        (
            "[tender]\nbeta = 1",
            &["`tender`", "cannot take a retail tariff"],
        ),
    ];
    for (rules, words) in cases {
        let scratch = community(
            360,
            "",
            &format!("{rules}\n{}", homes(&["flat-1", "flat-2"])),
        );
        scratch.write("noon.csv", at_noon(DAY, &[("flat-1", 1., 0.)]));
        for command in [run(), settle("noon.csv")] {
            scratch.fails(&command, 2, &[&[FILE], words].concat());
            assert!(!scratch.path("data").exists(), "{rules}");
        }
    }
}

#[test]
fn sharing_needs_a_retail_tariff() {
    let scratch = community(
        360,
        "",
        &format!("[market]\nbilling = \"sharing\"\n{}", homes(&["a"])),
    );
    scratch.edit(
        FILE,
        RETAIL,
        "[tariff]\nkind = \"quadratic\"\nprice = 0.3\nslope = 0\n",
    );
    scratch.fails(&run(), 2, &["`billing`", "kind = \"retail\""]);
}

#[test]
fn a_price_outside_the_retail_prices_is_only_a_warning() {
    for (rules, words) in [
        (
            "[sharing]\nprice = 0.28\nfee = 0.05",
            "choose a price from 0.08 to 0.25",
        ),
        ("[sharing]\nprice = 0.05", "choose a price from 0.08 to 0.3"),
        ("[sharing]\nfee = 0.25", "no price helps"),
        (
            "[[contract]]\nhomes = [\"a\"]\nprice = 0.15\nexport_price = 0",
            "contract 1",
        ),
    ] {
        let scratch = community(360, "", &format!("{rules}\n{}", homes(&["a"])));
        scratch.fails(&run(), 0, &["can pay more than alone", words]);
    }
    let scratch = community(
        360,
        "",
        &format!("[sharing]\nprice = \"market\"\n{}", homes(&["a"])),
    );
    assert!(!scratch.fails(&run(), 0, &[]).err.contains("alone"));
}

#[test]
fn trades_say_that_they_cannot_take_the_tariff() {
    let scratch = community(360, "", &homes(&["a"]));
    scratch.ok(&run());
    let call =
        format!("call --data data --date {DAY} --window 12:00-18:00 --reduce 1 --reserve-price 1");
    scratch.fails(&call, 2, &["cannot take a retail tariff"]);
}

#[test]
fn rules_that_reward_a_lie_are_named_and_pts_with_two_prices_ends_promptly() {
    let scratch = crate::support::Scratch::with_town(17, 1);
    let (town, run) = (crate::support::TOWN, |data: &str| {
        format!("run town/community.toml --date {DAY} --data {data}")
    });
    let text = scratch.read(town);
    let slope = text.lines().find(|line| line.starts_with("slope")).unwrap();
    scratch.edit(town, slope, "slope = 0\nexport_price = 0.02");
    // With its panels three times as large, the town exports at noon.
    let rows = scratch.read("town/generation.csv");
    let tripled = rows.lines().skip(1).map(|row| {
        let (start, kwh) = row.rsplit_once(',').unwrap();
        format!("{start},{:.3}\n", 3. * kwh.parse::<f64>().unwrap())
    });
    scratch.write(
        "town/generation.csv",
        format!("timestamp,household,kwh\n{}", tripled.collect::<String>()),
    );
    let ran = scratch.fails(
        &run("two"),
        0,
        &["`export_price`", "declaring too little", "sharing"],
    );
    assert!(ran.out.contains("still going round"), "{}", ran.out);
    let day = scratch.json(&run("two"));
    assert!(
        day["status"] == "cycle" && day["rounds"].as_u64() < Some(30),
        "{}",
        day["rounds"]
    );

    scratch.write(
        town,
        text.replace("billing = \"pts\"", "billing = \"ptc-fixed\""),
    );
    scratch.fails(&run("fixed"), 0, &["ptc-fixed", "declares half"]);
}
