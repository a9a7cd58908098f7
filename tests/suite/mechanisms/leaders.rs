//! Stackelberg prices and reverse Stackelberg pricing functions, and homes' consent to them.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{CONSENT, Case, assert_near, car, choice, cost, numbers, run, total};
use crate::support::{DAY, Scratch, column, each};

/// Three homes with three plans each, over three slots.
fn drawn(seed: u64) -> (Case, Vec<Vec<Vec<f64>>>) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut plan = |mostly: usize| -> Vec<f64> {
        let kwh = |slot| random.random_range(if slot == mostly { 1_500..3_000 } else { 0..800 });
        (0..3).map(kwh).map(|wh: i32| f64::from(wh) / 1e3).collect()
    };
    let homes: Vec<Vec<_>> = (0..3).map(|_| (0..3).map(&mut plan).collect()).collect();
    let case = Case::new(&[0.1, 0.3, 0.2], 0.1, homes.iter().map(|it| choice(it)));
    (case, homes)
}

fn responses(homes: &[Vec<Vec<f64>>], prices: &[f64]) -> Vec<f64> {
    let bill = |plan: &Vec<f64>| {
        plan.iter()
            .zip(prices)
            .map(|(kwh, price)| kwh * price)
            .sum::<f64>()
    };
    let best = homes.iter().map(|plans| {
        plans
            .iter()
            .min_by(|a, b| bill(a).total_cmp(&bill(b)))
            .unwrap()
    });
    best.fold(vec![0.0; 3], |sum, plan| {
        (0..3).map(|slot| sum[slot] + plan[slot]).collect()
    })
}

#[test]
fn the_leader_does_as_well_as_a_grid_search() {
    for seed in 0..6 {
        let (case, homes) = drawn(seed);
        let grid = (0..20_u32.pow(3)).map(|point| {
            let prices = [1, 20, 400].map(|unit| f64::from(point / unit % 20 + 1) / 20.0);
            case.cost(&responses(&homes, &prices))
        });
        let least = grid.fold(f64::INFINITY, f64::min);
        let day = case.run("stackelberg");
        assert!(
            cost(&day) <= least + 1e-6,
            "seed {seed}: {} over {least}",
            cost(&day)
        );
        let posted = numbers(&day["clearing"]["prices"]);
        assert_near(&total(&day), &responses(&homes, &posted), 1e-9);
    }
}

#[test]
fn the_leader_finds_a_response_that_lies_far_from_the_marginal_prices() {
    let homes = [
        [[3.0, 1.0, 2.0], [4.0, 0.0, 2.0]],
        [[1.0, 1.0, 4.0], [0.0, 4.0, 2.0]],
    ];
    let homes = homes.map(|plans| choice(&plans.map(Vec::from)));
    let day = Case::new(&[0.1, 0.3, 0.2], 0.05, homes)
        .with("price_cap = 2")
        .run("stackelberg");
    assert_eq!((cost(&day), total(&day)), (4.8, vec![4.0; 3]));
    let posted = numbers(&day["clearing"]["prices"]);
    assert!(
        posted.iter().all(|price| (0.3..0.9).contains(price)),
        "{posted:?}"
    );
}

/// Each plan puts 6 kWh into three slots at random, so many are no home's choice at any prices. The
/// grid has steps of 0.1 up to the cap, and skips the prices at which a home has no single best plan.
#[test]
fn the_leader_matches_a_grid_search_on_any_small_case() {
    let (mut missed, mut rounds) = (Vec::new(), 0);
    for seed in 0..100 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut plan = |_| {
            let first = random.random_range(0..=4);
            let second = random.random_range(0..=6 - first);
            [first, second, 6 - first - second].map(f64::from).to_vec()
        };
        let (homes, plans) = (2 + seed % 3, 2 + seed / 3 % 3);
        let homes: Vec<Vec<_>> = (0..homes)
            .map(|_| (0..plans).map(&mut plan).collect())
            .collect();
        let case = Case::new(&[0.1, 0.3, 0.2], 0.05, homes.iter().map(|it| choice(it)));
        let reversed: Vec<Vec<_>> = homes
            .iter()
            .map(|it| it.iter().rev().cloned().collect())
            .collect();
        // A common rise changes no choice, so one of the prices can be zero.
        let grid =
            (0..21_u32.pow(3)).map(|point| [1, 21, 441].map(|unit| f64::from(point / unit % 21)));
        let grid = grid
            .filter(|prices| prices.contains(&0.0))
            .filter_map(|prices| {
                let total = responses(&homes, &prices);
                (total == responses(&reversed, &prices)).then(|| case.cost(&total))
            });
        let least = grid.fold(f64::INFINITY, f64::min);
        let day = case.with("price_cap = 2").run("stackelberg");
        rounds += day["rounds"].as_u64().unwrap();
        missed.extend((cost(&day) > least + 1e-6).then_some((seed, cost(&day) / least)));
    }
    println!("{rounds} rounds in all");
    assert!(missed.is_empty(), "{} of 100: {missed:.3?}", missed.len());
}

/// The survey's Theorem 1. The team's price is the average price, and the function rises from it by the slope.
#[test]
fn one_follower_is_led_to_the_team_optimum_and_pays_just_its_cost() {
    let case = Case::new(&[0.1, 0.2, 0.3, 0.4], 0.02, [car(18.0, 24)]);
    let (scratch, day) = run(&case.text("reverse-stackelberg"));
    assert_eq!(day["status"], "equilibrium");
    assert_near(&total(&day), &[8.25, 5.75, 3.25, 0.75], 0.2);
    assert_near(&[cost(&day)], &[5.495], 0.001);

    // Any other load costs the home what it costs the community, so the target is its best.
    let metered = [9.0, 2.0, 3.0, 4.0];
    let rows = each(&day["slots"])
        .zip(metered)
        .map(|(slot, kwh)| format!("{slot},h0,{kwh}\n"));
    scratch.write(
        "meter.csv",
        format!("timestamp,household,kwh\n{}", rows.collect::<String>()),
    );
    let bills = scratch.json(&format!(
        "settle --data data --date {DAY} --readings meter.csv"
    ));
    assert_near(&column(&bills, "energy"), &[case.cost(&metered)], 1e-6);
}

/// No plain prices can make identical homes choose different slots.
#[test]
fn pricing_functions_reach_an_optimum_that_plain_prices_cannot() {
    let home = || choice(&[vec![1.0, 0.0], vec![0.0, 1.0]]);
    let case = Case::new(&[0.0, 0.0], 1.0, [home(), home()]);
    assert_eq!(cost(&case.run("stackelberg")), 4.0);
    let day = case.run("reverse-stackelberg");
    assert_eq!(
        (total(&day), &day["status"]),
        (vec![1.0, 1.0], &"equilibrium".into())
    );
}

#[test]
fn a_home_that_has_not_opted_in_discloses_no_response() {
    for mechanism in ["stackelberg", "reverse-stackelberg"] {
        let text = Case::cars().text(mechanism);
        let (scratch, day) = run(&text.replacen(CONSENT, "", 1));
        assert_eq!(day["clearing"]["withheld"], 1);
        assert!(day["clearing"]["gap"].is_null() && day["cost"]["lower_bound"].is_null());
        let export = scratch.ok("journal export --data data");
        let records = export
            .lines()
            .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let answers: Vec<_> = records
            .filter_map(|record| {
                Some(
                    record["body"]["event"].as_object()?.values().next()?["message"]["body"]
                        .clone(),
                )
            })
            .filter(|message| message["household"] == "h0")
            .map(|message| message["answer"].clone())
            .collect();
        // The home's three answers are its baseline, its refusal to disclose, and its response to
        // the binding prices.
        assert_eq!(answers.len(), 3, "{answers:?}");
        assert_eq!(answers[1], "withhold");

        let scratch = Scratch::new();
        scratch.write("case.toml", text.replace(CONSENT, ""));
        let line = format!("run case.toml --date {DAY} --data data");
        scratch.fails(&line, 2, &["no home has agreed", "disclose = ["]);
        assert!(!scratch.path("data").exists());
    }
}

/// The liar's baseline is a large load that it drops at the posted prices.
#[test]
fn a_false_baseline_takes_nothing_from_the_neighbours() {
    let bills = |first: f64| {
        let honest = || choice(&[vec![1.0, 1.0], vec![2.0, 0.0]]);
        let liar = choice(&[vec![first, 1.0], vec![1.0, 1.0]]);
        let text = Case::new(&[0.1, 0.1], 0.004, [liar, honest(), honest()]);
        let text = text.text("reverse-stackelberg").replacen(CONSENT, "", 1);
        column(&run(&text).1, "bill")
    };
    assert_near(&bills(900.0), &bills(1.0), 0.002);
}
