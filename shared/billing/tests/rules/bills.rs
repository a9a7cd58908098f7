//! Bills with worked figures, and the effect of faulty or missing readings on them.

use wattcommons_billing::{LineKind, Readings, bills};
use wattcommons_model::{
    BillStatus, Billing, Charge, Money, Overflow, Penalty, PriceBasis, Quality, Wh,
};

use crate::cases::{Case, energies, hundred_slots, rate};

#[test]
fn the_inflated_claim_at_declared_prices() {
    let case = Case::inflated_claim();
    let day = case.bills();
    assert_eq!((day.status, day.cost.to_f64()), (BillStatus::Final, 1224.0));
    assert_eq!(
        case.lines(|bill| bill.amount(LineKind::Energy)),
        [480.0, 384.0, 480.0]
    );
    let b = &day.households["b"];
    let lines = [
        b.bill.amount(LineKind::Penalty),
        b.bill.amount(LineKind::Residual),
        b.bill.total(),
    ];
    assert_eq!(lines.map(Money::to_f64), [288.0, -116.571428, 555.428572]);
    assert_eq!(
        [b.imported, b.declared, b.deviation].map(Wh::kwh),
        [12.0, 18.0, 6.0]
    );
}

#[test]
fn the_inflated_claim_at_metered_prices() {
    let mut case = Case::inflated_claim();
    case.plan.terms.settlement.prices = PriceBasis::ExPost;
    case.plan.terms.settlement.penalty = Penalty::None;
    assert_eq!(case.lines(|bill| bill.total()), [456.0, 312.0, 456.0]);
    assert_eq!(case.lines(|bill| bill.amount(LineKind::Residual)), [0.0; 3]);
}

#[test]
fn each_penalty_rule_on_a_gap_of_six() {
    let rules = [
        (Penalty::Proportional(rate(0.5)), 72.0),
        (Penalty::Quadratic(rate(0.5)), 18.0),
        (Penalty::Absolute(rate(0.5)), 3.0),
        (Penalty::None, 0.0),
    ];
    for (rule, due) in rules {
        let mut case = Case::inflated_claim();
        case.plan.terms.settlement.penalty = rule;
        assert_eq!(
            case.lines(|bill| bill.amount(LineKind::Penalty)),
            [0.0, due, 0.0]
        );
    }
}

#[test]
fn with_no_readings_the_plan_is_billed() {
    let mut case = Case::inflated_claim();
    case.readings = Readings::default();
    case.read("stranger", 0, 5.0, Quality::Actual);
    case.declaration("b").baseline = energies(&[6.0, 6.0, 6.0]);
    let day = case.bills();
    assert_eq!(day.status, BillStatus::Planned);
    assert_eq!(case.lines(|bill| bill.total()), [480.0, 576.0, 480.0]);
    // The baseline bill of b is 6·2·19 + 6·2·19 + 6·2·10.
    assert_eq!(day.households["b"].baseline_bill.to_f64(), 576.0);
    // The baseline bill of a is 7·2·19 + 6·2·19 + 2·2·10.
    assert_eq!(day.households["a"].baseline_bill.to_f64(), 534.0);
    assert!(day.households["b"].missing.is_empty());
}

#[test]
fn proportional_bills_share_the_real_cost() {
    let mut case = Case::new(0, 2, 1.0, 0.0)
        .home("a", &[1.0, 1.0], &[6.0, -2.0])
        .home("b", &[3.0, 3.0], &[0.0, 2.0]);
    case.plan.terms.tariff.charge = Charge::Peak { per_kw: rate(4.0) };
    // The cost to share is 8: 6 kWh at a price of 1, and a peak of 0.5 kW at 4.
    for (billing, shares) in [(Billing::Ptc, [6.0, 2.0]), (Billing::PtcFixed, [2.0, 6.0])] {
        case.plan.terms.market.billing = billing;
        assert_eq!(case.lines(|bill| bill.amount(LineKind::Energy)), shares);
        assert_eq!(case.lines(|bill| bill.total()), shares);
    }
    assert_eq!(case.bills().households["a"].exported, Wh(2_000));
}

#[test]
fn with_no_imports_shares_are_equal() {
    let mut case =
        Case::new(0, 1, 1.0, 0.0)
            .home("a", &[-1.0], &[-1.0])
            .home("b", &[-3.0], &[-3.0]);
    case.plan.terms.market.billing = Billing::Ptc;
    assert_eq!(case.lines(|bill| bill.total()), [-2.0, -2.0]);
}

#[test]
fn a_silent_home_pays_as_if_it_had_declared_the_forecast() {
    let mut case = Case::inflated_claim();
    case.declaration("b").silent = true;
    assert_eq!(case.bills(), Case::inflated_claim().bills());
}

#[test]
fn missing_and_estimated_slots_are_provisional_and_unpenalised() {
    let mut case = Case::new(0, 3, 1.0, 1.0).home("a", &[1.0, 2.0, 3.0], &[1.0]);
    case.read("a", 1, 5.0, Quality::Estimated);
    let day = case.bills();
    let a = &day.households["a"];
    assert_eq!(
        (day.status, a.imported, a.bill.amount(LineKind::Penalty)),
        (BillStatus::Provisional, Wh(9_000), Money(0))
    );
    assert_eq!((&*a.estimated, &*a.missing), (&[1][..], &[2][..]));

    case.read("a", 2, 3.0, Quality::Actual);
    assert_eq!(case.bills().status, BillStatus::Provisional);
    case.read("a", 1, 5.0, Quality::Actual);
    assert_eq!(
        (
            case.bills().status,
            case.bill("a").amount(LineKind::Penalty).to_f64()
        ),
        (BillStatus::Final, 30.0)
    );
}

#[test]
fn only_implausible_readings_are_held() {
    let cases = [
        (
            "a register's whole count",
            0.2,
            24_000.0,
            Quality::Actual,
            true,
        ),
        (
            "an absurd estimate",
            0.2,
            24_000.0,
            Quality::Estimated,
            true,
        ),
        ("past every limit", 0.2, 9e11, Quality::Actual, true),
        ("100 kW in a house", 0.2, 25.0, Quality::Actual, true),
        ("100 kW out of a house", 0.2, -25.0, Quality::Actual, true),
        (
            "an undeclared 22 kW charger",
            0.2,
            5.7,
            Quality::Actual,
            false,
        ),
        (
            "a large building's busy slot",
            40.0,
            110.0,
            Quality::Actual,
            false,
        ),
        (
            "confirmed by the manager",
            0.2,
            24_000.0,
            Quality::Accepted,
            false,
        ),
    ];
    for (name, usual, spike, quality, held) in cases {
        let quiet = Case::new(0, 96, 0.2, 0.001)
            .home("a", &[usual; 96], &[usual; 96])
            .home("b", &[0.3; 96], &[0.4; 96]);
        let mut case = quiet.clone();
        case.read("a", 40, spike, quality);
        let day = case.bills();
        assert_eq!(day.households["a"].held == [40], held, "{name}");
        assert_eq!(day.status == BillStatus::Provisional, held, "{name}");
        assert_eq!(case.bill("b") == quiet.bill("b"), held, "{name}");
    }
}

#[test]
fn a_day_in_the_wrong_unit_is_held_whole() {
    let mut watt_hours = [200.0; 96];
    watt_hours[..10].fill(12.0);
    let day = Case::new(0, 96, 0.2, 0.001)
        .home("a", &[0.2; 96], &watt_hours)
        .bills();
    assert_eq!(day.households["a"].held.len(), 96);
}

#[test]
fn a_day_of_a_hundred_slots_is_billed_on_all_of_them() {
    assert_eq!(hundred_slots().lines(|bill| bill.total()), [100.0]);
}

#[test]
fn what_cannot_be_computed_is_an_error() {
    let huge = Case::new(0, 1, 1e6, 1e6).home("a", &[1e5], &[]);
    let short = Case::new(0, 2, 1.0, 1.0).home("a", &[1.0], &[]);
    let mut unpriced = Case::inflated_claim();
    unpriced.plan.terms.tariff.price.pop();
    let mut accepted = Case::inflated_claim();
    accepted.read("a", 0, 9e11, Quality::Accepted);
    for case in [huge, short, unpriced, accepted] {
        assert_eq!(bills(&case.plan, &case.readings), Err(Overflow));
    }
}
