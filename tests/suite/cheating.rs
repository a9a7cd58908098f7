//! `study cheating`: which lies pay under which rule, with the other homes responding.

use serde_json::Value;

use crate::support::{DAY, Scratch, each, example};

const STUDY: &str = "study cheating town/community.toml";

/// Twelve homes, of which four have an air conditioner.
fn town() -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(&format!("init town --date {DAY} --homes 12 --seed 3"));
    scratch
}

fn number(payoff: &Value, key: &str) -> f64 {
    payoff[key].as_f64().expect("a number")
}

#[test]
fn lies_pay_without_a_penalty_and_not_under_the_default_rule() {
    let study = town().json(STUDY);
    assert_eq!(study["date"], DAY);
    assert_eq!(study["games"], 131);
    assert_eq!(study["unproven_games"], 0);
    let under = |prices: &str, penalty: &str| -> Vec<&Value> {
        let payoffs = each(&study["payoffs"]);
        let payoffs = payoffs.filter(|it| it["prices"] == prices && it["penalty"] == penalty);
        payoffs.collect()
    };
    let unpenalised = |prices, factor: f64, slots: &str| {
        let mut lies = under(prices, "none").into_iter();
        let lie = lies.find(|it| it["factor"] == factor && it["slots"] == slots);
        lie.expect("the lie was tried")
    };

    let default = under("ex-ante", "proportional");
    assert_eq!(default.len(), 12);
    for lie in default {
        assert!(lie["in_force"] == true && lie["pays"] == false, "{lie}");
        assert!(number(lie, "gain_unanswered") < 0.0, "{lie}");
        // A few watt-hours cost next to nothing, and among so few homes they can tip the game
        // into another equilibrium. Every larger lie loses outright.
        let most = match lie["slots"].as_str() {
            Some("quietest") => 0.002 * number(lie, "truthful_bill"),
            _ => 0.0,
        };
        assert!(number(lie, "gain") < most, "{lie}");
    }

    for slots in ["all", "busiest"] {
        // As the thesis found, under ex-post prices inflating pays only because the others move
        // away, and they pay more.
        let inflated = unpenalised("ex-post", 2.0, slots);
        assert_eq!(inflated["pays"], true, "{inflated}");
        assert_eq!(number(inflated, "gain_unanswered"), 0.0);
        assert!(number(inflated, "harm") > 0.0, "{inflated}");
        // The thesis's remedy, ex-ante prices, stops inflating from paying but rewards
        // understating.
        assert!(number(unpenalised("ex-ante", 2.0, slots), "gain") < 0.0);
        let understated = unpenalised("ex-ante", 0.5, slots);
        assert_eq!(understated["pays"], true, "{understated}");
    }
}

#[test]
fn the_table_and_the_csv_give_the_figures_of_the_json() {
    let (town, line) = (town(), format!("{STUDY} --orders 2 --factors 0.5"));
    let (study, text) = (town.json(&line), town.run(&line));
    assert!(text.err.contains("Games 8 to 9 of 9"), "{}", text.err);
    assert!(text.out.contains("no lie is shown to pay"), "{}", text.out);
    let csv = town.ok(&format!("{line} --csv"));
    assert_eq!(csv.lines().count(), 1 + 3 * 8);
    let column = csv.split(',').position(|name| name == "gain").unwrap();
    for (payoff, row) in each(&study["payoffs"]).zip(csv.lines().skip(1)) {
        let gain = number(payoff, "gain");
        assert_eq!(row.split(',').nth(column).unwrap().parse(), Ok(gain));
        assert!(text.out.contains(&format!("{gain:+.4} ±")), "{gain}");
    }
}

#[test]
fn a_low_baseline_pays_where_it_fixes_the_shares() {
    let town = town();
    town.edit(
        "town/community.toml",
        "billing = \"pts\"",
        "billing = \"ptc-fixed\"",
    );
    let liars = "--household h002 --household h001";
    let study = town.json(&format!("{STUDY} --orders 2 --factors 0.5 {liars}"));
    let whole = each(&study["payoffs"]).filter(|it| it["slots"] == "all");
    let whole: Vec<_> = whole.collect();
    assert_eq!(whole.len(), 2);
    for (lie, liar) in whole.into_iter().zip(["h001", "h002"]) {
        assert!(lie["household"] == liar && lie["billing"] == "ptc-fixed");
        let saved = number(lie, "gain") / number(lie, "truthful_bill");
        assert!((0.4..0.5).contains(&saved), "{lie}");
    }
}

#[test]
fn a_liar_s_id_stays_text_in_a_spreadsheet_and_on_the_page() {
    let scratch = Scratch::new();
    let file = std::fs::read_to_string(example("textbook/fairness.toml")).unwrap();
    scratch.write("odd.toml", file.replace("\"a\"", "\"=1+<b>\""));
    let options = "--household =1+<b> --orders 2 --factors 2 --csv --html study.html";
    let csv = scratch.ok(&format!("study cheating odd.toml {options}"));
    let header = "household,factor,slots,billing,prices,penalty,rate,in_force,truthful_bill,gain,standard_error,pays,harm,gain_unanswered";
    let start = format!("{header}\n'=1+<b>,2,all,pts,ex-ante,none,0,false,");
    assert!(csv.starts_with(&start), "{csv}");
    let html = scratch.read("study.html");
    assert!(html.contains("=1+&lt;b&gt;") && !html.contains("<b>"));
    assert_eq!(html.matches("<figure").count(), 2);
}

#[test]
fn bad_arguments_name_the_fix() {
    let one_shot = crate::support::example("one-shot/community.toml");
    Scratch::new().fails(
        &format!("study cheating {one_shot}"),
        2,
        &["study penalties"],
    );
    let study = format!("study cheating {}", example("street/community.toml"));
    for (options, words) in [
        ("--household no-9", "\"no-9\" is not a member on 2026-06-01"),
        ("--factors 2,nan", "from 0 to 100"),
        ("--csv --table homes", "name one of payoffs"),
        ("--html nowhere/a.html", "its folder does not exist"),
        ("--orders 1", "2..=1000"),
        ("--date 2026-07-01", "does not cover 2026-07-01"),
    ] {
        Scratch::new().fails(&format!("{study} {options}"), 2, &[words]);
    }
}
