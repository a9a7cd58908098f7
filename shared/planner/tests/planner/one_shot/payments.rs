//! Each rule's best declaration, against a search over every watt-hour.

use wattcommons_planner::one_shot::{Payment, PaymentRule, SlotPrice};

use crate::draw::{Draw, seeds};
use crate::examples::payment;

/// The paper's example 2 has a price of 5, and declarations from 0 to 6 for a load of 3.
const SLOT: SlotPrice = SlotPrice {
    price: 5.0,
    slope: 0.5,
};
const LIMITS: (f64, f64) = (0.0, 6.0);

/// Returns one slot's cost by the formulas as the papers print them, independently of the planner.
fn cost(Payment { rule, rate: a }: Payment, slot: SlotPrice, e: f64, d: f64) -> f64 {
    let p = slot.price;
    match rule {
        PaymentRule::Proportional => p * e + a * slot.slope * e.abs().max(d.abs()) * (e - d).abs(),
        PaymentRule::C1 => p * e,
        PaymentRule::C2 => p * e + a * (e - d),
        PaymentRule::C3 => -p * (e - a * (d - e)),
        PaymentRule::C4 => p * d + a * (e - d).powi(2),
        PaymentRule::C5 => p * e + a * (e - d).powi(2),
        PaymentRule::C6 => p * e + a * (e - d).abs(),
    }
}

fn expected(payment: Payment, slot: SlotPrice, loads: &[f64], declared: f64) -> f64 {
    let costs = loads
        .iter()
        .map(|load| cost(payment, slot, *load, declared));
    costs.sum::<f64>() / loads.len() as f64
}

/// Tries every declaration of whole watt-hours, and returns the cheapest with its expected cost.
fn search(
    payment: Payment,
    slot: SlotPrice,
    loads: &[f64],
    (least, most): (f64, f64),
) -> (f64, f64) {
    let declarations = ((least * 1e3) as i64..=(most * 1e3) as i64).map(|wh| wh as f64 / 1e3);
    let costs = declarations.map(|it| (it, expected(payment, slot, loads, it)));
    costs.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
}

#[test]
fn a_home_that_knows_its_load_declares_as_the_table_says() {
    for rate in [0.1_f64, 1.0, 2.0, 10.0] {
        let rows = [
            (PaymentRule::Proportional, 3.0),
            (PaymentRule::C2, 6.0),
            (PaymentRule::C3, 0.0),
            (PaymentRule::C4, (3.0 - 5.0 / (2.0 * rate)).max(0.0)),
            (PaymentRule::C5, 3.0),
            (PaymentRule::C6, 3.0),
        ];
        for (rule, due) in rows {
            let payment = payment(rule, rate);
            let best = payment.best_declaration(SLOT, 3.0, &[0.0], LIMITS);
            assert_eq!(best, due, "{payment:?}");
            assert_eq!(search(payment, SLOT, &[3.0], LIMITS).0, due, "{payment:?}");
            assert_eq!(rule.invites_lying(), due != 3.0, "{payment:?}");
        }
    }
    for declared in [0.0, 3.0, 6.0] {
        assert_eq!(Payment::NONE.cost(SLOT, 3.0, declared), 15.0);
    }
}

#[test]
fn the_worked_value_of_c4() {
    let c4 = payment(PaymentRule::C4, 1.0);
    let best = c4.best_declaration(SLOT, 3.0, &[0.0], LIMITS);
    let (lying, honest) = (c4.cost(SLOT, 3.0, best), c4.cost(SLOT, 3.0, 3.0));
    assert_eq!((best, lying, honest), (0.5, 8.75, 15.0));
    assert_eq!(format!("{:.3}", honest / lying), "1.714");
}

#[test]
fn under_uncertainty_c5_asks_for_the_mean_and_c6_for_the_median() {
    let loads = [1.0, 1.0, 2.0, 5.0, 6.0];
    for (rule, due) in [(PaymentRule::C5, 3.0), (PaymentRule::C6, 2.0)] {
        let payment = payment(rule, 0.7);
        assert_eq!(payment.best_declaration(SLOT, 0.0, &loads, LIMITS), due);
        assert_eq!(search(payment, SLOT, &loads, LIMITS).0, due);
    }
}

#[test]
fn no_declaration_beats_the_best_whatever_the_signs() {
    for (seed, rule) in seeds(140).zip(PaymentRule::ALL.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 12);
        let mut errors = draw.series(-0.6, 0.9);
        errors.sort_by(f64::total_cmp);
        let (planned, limits) = (draw.between(-1.0, 1.0), (-2.0, 2.0));
        let loads: Vec<f64> = errors.iter().map(|error| planned + error).collect();
        let slot = SlotPrice {
            price: draw.pick(&[-0.2, 0.0, 0.3]),
            slope: draw.pick(&[0.0, 0.01, 1.0]),
        };
        let payment = payment(rule, draw.pick(&[0.0, 0.05, 2.0]));
        let best = payment.best_declaration(slot, planned, &errors, limits);
        let excess =
            expected(payment, slot, &loads, best) - search(payment, slot, &loads, limits).1;
        assert!(excess < 2e-5, "seed {seed}: {payment:?} loses {excess}");
        let own = payment.cost(slot, loads[0], best);
        assert!((own - cost(payment, slot, loads[0], best)).abs() < 1e-12);
    }
}
