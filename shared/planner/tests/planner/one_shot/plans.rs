//! A home's scenarios, and its plan and declaration over them.

use wattcommons_devices::Home;
use wattcommons_model::{Uncertainty, Wh};
use wattcommons_planner::one_shot::{Bidder, OneShotContract, PaymentRule};
use wattcommons_planner::{Carry, HomePlanner};

use crate::draw::{CONTINUOUS, DISCRETE, Draw, Form, seeds};
use crate::examples::{day, heated_home, payment, rate, terms};
use crate::rules;

fn moments(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|it| (it - mean).powi(2)).sum();
    (mean, (squares / values.len() as f64).sqrt())
}

#[test]
fn scenarios_are_seeded_and_have_the_stated_mean_spread_and_memory() {
    let terms = terms(&day(60), |_| 0.1);
    let usual = heated_home(&terms.day, "a", 0.01);
    let household = HomePlanner::new(&terms, &usual, &Carry::default()).unwrap();
    let with = |uncertainty| {
        let home = Home {
            uncertainty,
            ..usual.clone()
        };
        Bidder::new(&household, &home)
    };
    let loads = |uncertainty| with(uncertainty).base_loads(3);
    let plain = Uncertainty::default();
    assert_eq!(loads(plain).len(), 100);
    assert_eq!(loads(plain), loads(plain));
    assert_ne!(loads(plain), loads(Uncertainty { seed: 1, ..plain }));
    assert_eq!(
        loads(Uncertainty {
            spread: 0.0,
            ..plain
        }),
        [1.0]
    );
    let (mean, spread) = moments(&loads(Uncertainty {
        scenarios: 1_000,
        ..plain
    }));
    assert!(
        (mean - 1.0).abs() < 1e-12 && (spread - 0.5).abs() < 0.05,
        "{mean} {spread}"
    );

    for (hours, due) in [(0.0, 0.0), (1.0, 0.37), (6.0, 0.85)] {
        let bidder = with(Uncertainty { hours, ..plain });
        let days: Vec<Vec<Wh>> = (0..2_000).map(|seed| bidder.draw(seed)).collect();
        let logs =
            |slot: usize| -> Vec<f64> { days.iter().map(|it| it[slot].kwh().ln()).collect() };
        let ((mean, spread), pairs) = (moments(&logs(3)), logs(3).into_iter().zip(logs(4)));
        let product: f64 = pairs.map(|(a, b)| (a - mean) * (b - mean)).sum();
        let correlation = product / 2_000.0 / spread.powi(2);
        assert!((correlation - due).abs() < 0.06, "{hours}: {correlation}");
    }
}

#[test]
fn a_home_declares_the_mean_or_the_median_of_its_scenarios() {
    let terms = terms(&day(60), |slot| 0.1 + 0.01 * slot as f64);
    let home = heated_home(&terms.day, "a", 0.01);
    let household = HomePlanner::new(&terms, &home, &Carry::default()).unwrap();
    let bidder = Bidder::new(&household, &home);
    let commit = |rule| {
        let contract = OneShotContract::new(&terms, &terms.tariff.price, payment(rule, 0.1));
        bidder.commit(&contract, &household.baseline())
    };
    let (quadratic, absolute) = (commit(PaymentRule::C5), commit(PaymentRule::C6));
    assert_eq!(quadratic.declared, household.load(&quadratic.plan));
    for slot in 0..24 {
        let base = absolute.declared[slot] - absolute.plan.devices[0][slot];
        let loads = bidder.base_loads(slot);
        assert!((base.kwh() - (loads[49] + loads[50]) / 2.0).abs() < 1e-3);
        assert!(base < home.base[slot], "the errors lean upwards");
    }
}

#[test]
fn no_listed_plan_beats_the_commitment() {
    let mut tried = 0;
    let kinds = DISCRETE.into_iter().chain(CONTINUOUS).cycle();
    for ((seed, kind), rule) in seeds(154)
        .zip(kinds)
        .zip(PaymentRule::ALL.into_iter().cycle())
    {
        let mut draw = Draw::new(seed, if DISCRETE.contains(&kind) { 8 } else { 3 });
        let (terms, mut home) = (draw.terms(Form::Pts), draw.home(&[kind]));
        home.uncertainty.scenarios = 12;
        let household = HomePlanner::new(&terms, &home, &Carry::default()).unwrap();
        let bidder = Bidder::new(&household, &home);
        let payment = payment(rule, draw.pick(&[0.02, 2.0]));
        let contract = OneShotContract::new(&terms, &terms.tariff.price, payment);
        let best = bidder.commit(&contract, &household.baseline());
        household.check(&best.plan).unwrap();
        for plan in rules::plans(&terms.day, &home) {
            let excess = best.expected_cost - bidder.declare(&contract, plan).expected_cost;
            let allowed = if DISCRETE.contains(&kind) { 1e-3 } else { 5e-3 };
            assert!(
                excess < allowed,
                "seed {seed}: {kind:?} {payment:?} {excess}"
            );
            tried += 1;
        }
    }
    assert!(tried > 2_000, "{tried}");
}

#[test]
fn a_home_opts_out_when_the_penalty_outweighs_the_better_prices() {
    let terms = terms(&day(60), |_| 0.19);
    let home = heated_home(&terms.day, "a", 0.01);
    let household = HomePlanner::new(&terms, &home, &Carry::default()).unwrap();
    let bidder = Bidder::new(&household, &home);
    let commit = |contract: OneShotContract| bidder.commit(&contract, &household.baseline());
    let market = |rate| {
        commit(OneShotContract::new(
            &terms,
            &terms.tariff.price,
            payment(PaymentRule::C5, rate),
        ))
    };
    let flat = |price| commit(OneShotContract::flat(&terms, rate(price)));

    // The expected penalty is the rate times the variance of the base load.
    let variance: f64 = (0..24)
        .map(|slot| moments(&bidder.base_loads(slot)).1.powi(2))
        .sum();
    let penalty = market(1.0).expected_cost - market(0.0).expected_cost;
    assert!((penalty - variance).abs() < 1e-3, "{penalty} {variance}");
    let saving = flat(0.2).expected_cost - market(0.0).expected_cost;
    assert!(market(0.9 * saving / variance).is_as_good_as(&flat(0.2)));
    assert!(!market(1.1 * saving / variance).is_as_good_as(&flat(0.2)));
    assert!(market(0.0).is_as_good_as(&flat(0.19)), "a tie stays in");
}
