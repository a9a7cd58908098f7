//! `run` and `demo`, against worked values and against arithmetic done here.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{DAY, Scratch, TOWN, column, each, example};

#[test]
fn the_textbook_games_end_in_their_equilibria() {
    let cases: [(&str, &str, &[&[f64]]); 4] = [
        (
            "three-equilibria",
            "ptc",
            &[&[4., 8., 12.], &[4.5, 9., 13.5]],
        ),
        ("energy-variant", "pts", &[&[6., 14.], &[5., 18.]]),
        ("fairness", "pts", &[&[102., 110.], &[98., 114.]]),
        ("fairness", "ptc", &[&[106., 106.], &[118., 118.]]),
    ];
    let scratch = Scratch::new();
    for (name, billing, equilibria) in cases {
        let path = shlex::split(&example(&format!("textbook/{name}.toml"))).unwrap();
        let text = scratch.read(&path[0]);
        scratch.write(
            "game.toml",
            text.replace("\"pts\"", &format!("{billing:?}")),
        );
        // Each date has a playing order of its own.
        let line = format!("run game.toml --date {DAY} --days 6 --data {name}-{billing}");
        for day in each(&scratch.json(&line)) {
            let bills = column(day, "bill");
            assert_eq!(day["status"], "equilibrium");
            assert!(
                equilibria.contains(&&bills[..]),
                "{name} {billing}: {bills:?}"
            );
            let least: f64 = equilibria[0].iter().sum();
            assert!(day["cost"]["lower_bound"].as_f64().unwrap() <= least);
        }
    }
}

#[test]
fn a_generated_town_saves_money_and_its_bills_add_up() {
    let scratch = Scratch::with_town(20, 2);
    let days = scratch.json(&format!("run {TOWN} --date {DAY} --days 2 --data data"));
    assert_eq!(each(&days).count(), 2);
    for day in each(&days) {
        let cost = |key: &str| day["cost"][key].as_f64().unwrap();
        assert!(cost("lower_bound") <= cost("plan") && cost("plan") < cost("baseline"));
        assert!((column(day, "bill").iter().sum::<f64>() - cost("plan")).abs() < 1e-7);
        for (slot, total) in each(&day["plan"]["load_kwh"]).enumerate() {
            let loads = each(&day["households"]).map(|home| &home["load_kwh"][slot]);
            let sum: f64 = loads.map(|kwh| kwh.as_f64().unwrap()).sum();
            assert!((sum - total.as_f64().unwrap()).abs() < 1e-7);
        }
    }
}

#[test]
fn days_run_one_by_one_carry_the_same_state_as_days_run_together() {
    let (scratch, street) = (Scratch::new(), example("street/community.toml"));
    let together = scratch.json(&format!("run {street} --date {DAY} --days 3 --data a"));
    for (day, expected) in (1..).zip(each(&together)) {
        let alone = scratch.json(&format!("run {street} --date 2026-06-0{day} --data b"));
        assert_eq!(&alone, expected, "day {day}");
    }
    let fresh = scratch.json(&format!("run {street} --date 2026-06-02 --data c"));
    assert_ne!(fresh["households"], together[1]["households"]);
}

#[test]
fn members_take_part_on_their_own_days_only() {
    let (scratch, street) = (Scratch::new(), example("street/community.toml"));
    let days = scratch.json(&format!("run {street} --date {DAY} --days 3 --data data"));
    let has = |day: &Value, id: &str| each(&day["households"]).any(|home| home["id"] == id);
    let days_of = |id| each(&days).map(|day| has(day, id)).collect::<Vec<_>>();
    assert_eq!(days_of("no-5"), [false, true, true]);
    assert_eq!(days_of("no-7"), [true, true, false]);
}

#[test]
fn a_finished_day_is_left_as_it_is() {
    let scratch = Scratch::with_town(8, 1);
    let line = format!("run {TOWN} --date {DAY} --data data --json");
    let (first, export) = (scratch.ok(&line), scratch.ok("journal export --data data"));
    let again = scratch.fails(
        &format!("{line} --seed 9"),
        0,
        &["already finished", "another seed"],
    );
    assert_eq!(again.out, first);
    assert_eq!(scratch.ok("journal export --data data"), export);
}

#[test]
fn the_seed_sets_the_playing_order_unless_it_is_fixed() {
    let scratch = Scratch::with_town(12, 1);
    let results = |name: &str| -> BTreeSet<String> {
        let line = |seed| format!("run {TOWN} --date {DAY} --seed {seed} --data {name}{seed}");
        (0..3)
            .map(|seed| scratch.json(&line(seed))["households"].to_string())
            .collect()
    };
    assert!(results("shuffled").len() > 1);
    scratch.edit(TOWN, "[market]\n", "[market]\norder = \"fixed\"\n");
    assert_eq!(results("fixed").len(), 1);
}

#[test]
fn a_game_that_is_cut_short_is_not_called_an_equilibrium() {
    let scratch = Scratch::with_town(12, 1);
    scratch.edit(TOWN, "[market]\n", "[market]\nmax_rounds = 1\n");
    let line = format!("run {TOWN} --date {DAY} --data data");
    assert!(scratch.ok(&line).contains("No equilibrium"));
    assert_eq!(scratch.json(&line)["status"], "round-limit");
}

#[test]
fn highs_reaches_the_same_cost_as_the_step_planner() {
    let scratch = Scratch::new();
    scratch.write(
        "one.toml",
        r#"name = "One"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
outdoor_c = 31
tariff = { kind = "quadratic", slope = 0.01, price = [{ from = "00:00", to = "24:00", value = 0.1 }, { from = "14:00", to = "21:00", value = 0.3 }] }
[[household]]
id = "a"
device = [{ kind = "thermal", mode = "cool", power_kw = 2, cop = 3, resistance_c_per_kw = 5, capacity_kwh_per_c = 4, initial_c = 23, comfort = [{ from = "00:00", to = "24:00", min_c = 20, max_c = 24 }] }]
"#,
    );
    let [steps, highs] = ["steps", "highs"].map(|solver| {
        let line = format!("run one.toml --date {DAY} --solver {solver} --data {solver}");
        scratch.json(&line)["cost"].clone()
    });
    let plan = |cost: &Value| cost["plan"].as_f64().unwrap();
    assert!(plan(&steps) < steps["baseline"].as_f64().unwrap());
    assert!((plan(&steps) - plan(&highs)).abs() <= 0.001);
}

#[test]
fn the_demo_catches_its_cheater_and_nobody_else() {
    let demo = Scratch::new().json("demo");
    let grave = each(&demo["audit"]["findings"]).filter(|finding| finding["level"] != "note");
    let grave: Vec<_> = grave
        .map(|it| (&it["household"], it["kind"].as_str()))
        .collect();
    assert_eq!(grave, [(&demo["cheater"], Some("under-declaration"))]);
}

/// In each of the four pairs of choices one home gains by changing, so no equilibrium exists.
#[test]
fn an_export_price_can_make_the_game_cycle_and_the_status_says_so() {
    let scratch = Scratch::new();
    scratch.write(
        "chase.toml",
        r#"name = "Chase"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 720
tariff = { kind = "quadratic", slope = 0.01, price = 0.3, export_price = 0.05 }
household = [
  { id = "a", device = [{ kind = "choice", options_kwh = [[-3, -1], [-2, -3]] }] },
  { id = "b", device = [{ kind = "choice", options_kwh = [[2, -1], [0, 2]] }] },
]
"#,
    );
    let day = scratch.json(&format!("run chase.toml --date {DAY} --data data"));
    assert_eq!(day["status"], "cycle");
    assert!(day["rounds"].as_u64().unwrap() <= 5);
    let bills = column(&day, "bill");
    let pairs = [[-0.15, 0.05], [-0.37, 0.62], [-0.63, 0.59], [-0.18, 0.08]];
    assert!(pairs.iter().any(|pair| *pair == bills[..]), "{bills:?}");
}
