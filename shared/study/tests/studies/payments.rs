//! The findings of Parrado-Duque and others, on two homes like theirs with their prices and rates.

use std::sync::LazyLock;

use wattcommons_model::Charge;
use wattcommons_planner::one_shot::PaymentRule;
use wattcommons_study::penalties::payments::{
    PaymentOutcome, PaymentStudyResults, PaymentStudySetup, study,
};

use crate::examples::{day, heated_home, payment, rate, terms};

const RATES: [f64; 3] = [0.05, 0.1, 1.0];

static FOUND: LazyLock<PaymentStudyResults> = LazyLock::new(|| {
    let mut terms = terms(&day(60), |_| 0.0);
    terms.tariff.charge = Charge::Quadratic {
        slope: vec![rate(0.008); 24],
    };
    terms.market.flat_price = Some(rate(0.073));
    let homes = [("a", 0.05), ("b", 0.02)].map(|(id, weight)| heated_home(&terms.day, id, weight));
    let payments = PaymentRule::ALL.map(|rule| RATES.map(|rate| payment(rule, rate)));
    let setting = PaymentStudySetup {
        terms: &terms,
        homes: &homes,
        payments: payments.as_flattened(),
        in_force: payments[0][0],
        seed: 0,
        replan_slots: 1,
    };
    study(&setting, |_| ()).unwrap()
});

/// One figure of a rule at each of the rates.
fn by_rate<T>(rule: PaymentRule, figure: impl Fn(&PaymentOutcome) -> T) -> Vec<T> {
    let rows = FOUND.rules.iter().filter(|it| it.payment.rule == rule);
    rows.map(figure).collect()
}

fn rises(values: &[f64]) -> bool {
    values.len() == RATES.len() && values.is_sorted_by(|a, b| a < b)
}

#[test]
fn linear_penalties_pay_homes_to_lie_and_more_so_at_higher_rates() {
    for rule in [PaymentRule::C2, PaymentRule::C3] {
        let profits = by_rate(rule, |it| -it.cost);
        assert!(rises(&profits) && profits[2] > 0.0, "{rule:?} {profits:?}");
        assert!(by_rate(rule, |it| it.price_of_anarchy)[2] < Some(0.0));
    }
    assert!(by_rate(PaymentRule::C2, |it| it.declared_ratio > Some(2.0)) == [true; 3]);
    assert_eq!(
        by_rate(PaymentRule::C3, |it| it.declared_ratio),
        [Some(0.0); 3]
    );
}

#[test]
fn under_c4_lying_fades_only_as_the_rate_grows() {
    let deception = by_rate(PaymentRule::C4, |it| -it.price_of_deception.unwrap());
    assert!(rises(&deception), "{deception:?}");
    assert!(
        deception[0] < -1.05 && (-1.01..-1.0).contains(&deception[2]),
        "{deception:?}"
    );
    let declared = by_rate(PaymentRule::C4, |it| it.declared_ratio.unwrap());
    assert!(rises(&declared) && declared[2] < 1.0, "{declared:?}");
}

#[test]
fn under_c5_lying_gains_nothing_at_any_rate() {
    assert_eq!(
        by_rate(PaymentRule::C5, |it| it.declared_ratio),
        [Some(1.0); 3]
    );
    let deception = by_rate(PaymentRule::C5, |it| {
        format!("{:.9}", it.price_of_deception.unwrap())
    });
    assert_eq!(deception, ["1.000000000"; 3]);
}

#[test]
fn under_c5_the_price_of_anarchy_is_above_one_and_lower_with_the_markets_prices() {
    let anarchy = by_rate(PaymentRule::C5, |it| it.price_of_anarchy.unwrap());
    assert!(rises(&anarchy) && anarchy[0] > 1.0, "{anarchy:?}");
    assert_eq!(
        by_rate(PaymentRule::C5, |it| it.cost < it.flat_cost),
        [true; 3]
    );
    // In the welfare ratio, which leaves payments out, no rule does better than the optimum.
    assert!(FOUND.rules.iter().all(|it| it.welfare_ratio > Some(1.0)));
}

#[test]
fn a_high_rate_drives_homes_out() {
    let staying = by_rate(PaymentRule::C5, |it| it.rational_ex_ante);
    assert_eq!((staying[0], staying[2]), (2, 0));
}

#[test]
fn the_budget_has_a_surplus_at_the_flat_price_and_needs_a_high_rate_for_one_in_the_market() {
    assert_eq!(
        by_rate(PaymentRule::C5, |it| it.flat_balance > 0.0),
        [true; 3]
    );
    assert!(by_rate(PaymentRule::C1, |it| it.expected_balance)[0] < 0.0);
    let balance = by_rate(PaymentRule::C5, |it| it.balance);
    assert!(rises(&balance) && balance[2] > 0.0, "{balance:?}");
}

#[test]
fn replanning_lowers_the_penalties() {
    let lower = by_rate(PaymentRule::C5, |it| it.penalties < it.penalties_unplanned);
    assert_eq!(lower, [true; 3]);
}
