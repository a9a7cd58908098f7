//! What holds for every community: bills add up, and the truth is the best declaration.

use proptest::prelude::*;
use wattcommons_billing::{LineKind, Readings};
use wattcommons_model::{Billing, Charge, Money, Penalty, PriceBasis, Rate, Wh};

use crate::cases::{Case, energies, rate, seeded};

const SLOTS: usize = 4;

/// Generates a community with any rules and tariff, whose homes import, export or cancel out,
/// together with the total load to bill.
pub fn community() -> impl Strategy<Value = (Case, Vec<Wh>)> {
    let load = || prop::collection::vec((-9_000..9_000).prop_map(|wh| f64::from(wh) / 1e3), SLOTS);
    let rates =
        |least: i64| prop::collection::vec((least..1_000_000_000_000).prop_map(Rate), SLOTS);
    let homes = prop::collection::vec((load(), load(), 0..=SLOTS), 1..8);
    let tariff = (
        rates(-1_000_000_000_000),
        prop::option::of(rates(0)),
        rates(0),
    );
    (homes, tariff, 0..5_usize, 0..4_usize, any::<(bool, bool)>()).prop_map(
        |(homes, (price, export_price, slope), billing, penalty, (ex_post, cancels))| {
            let (mut case, mut total) = (Case::new(0, SLOTS, 0.0, 0.0), vec![0.0; SLOTS]);
            for (index, (declared, metered, read)) in homes.into_iter().enumerate() {
                case = case.home(&format!("h{index}"), &declared, &metered[..read]);
                let billed = metered[..read].iter().chain(&declared[read..]);
                total
                    .iter_mut()
                    .zip(billed)
                    .for_each(|(sum, kwh)| *sum += kwh);
            }
            if cancels {
                let opposite: Vec<f64> = total.iter().map(|kwh| -kwh).collect();
                (case, total) = (case.home("z", &[0.0; SLOTS], &opposite), vec![0.0; SLOTS]);
            }
            let (terms, alpha) = (&mut case.plan.terms, slope[0]);
            (terms.tariff.price, terms.tariff.export_price) = (price, export_price);
            terms.market.billing = [Billing::Pts, Billing::Ptc, Billing::PtcFixed][billing % 3];
            terms.tariff.charge = match billing {
                4 => Charge::Peak { per_kw: alpha },
                _ => Charge::Quadratic { slope },
            };
            let rules = [
                Penalty::Proportional(alpha),
                Penalty::Quadratic(alpha),
                Penalty::Absolute(alpha),
                Penalty::None,
            ];
            terms.settlement.penalty = rules[penalty];
            if ex_post {
                terms.settlement.prices = PriceBasis::ExPost;
            }
            (case, energies(&total))
        },
    )
}

/// Returns the declaration, in steps of 0.1 kWh, with the least sum of energy and penalty lines
/// over these metered `outcomes`.
fn best_declaration(rule: Penalty, prices: PriceBasis, outcomes: &[f64]) -> f64 {
    let charged = |declared: f64| -> Money {
        let charge = |used: &f64| {
            let mut case = Case::new(0, 1, 5.0, 0.1)
                .home("a", &[declared], &[*used])
                .home("rest", &[50.0], &[50.0]);
            case.plan.terms.settlement = wattcommons_model::SettlementRules {
                prices,
                penalty: rule,
            };
            let bill = case.bill("a");
            bill.amount(LineKind::Energy) + bill.amount(LineKind::Penalty)
        };
        outcomes.iter().map(charge).sum()
    };
    let grid = (0..=100).map(|tenths| f64::from(tenths) / 10.0);
    grid.min_by_key(|declared| charged(*declared)).unwrap()
}

#[test]
fn under_uncertainty_the_best_declaration_is_the_mean_or_the_median() {
    let best = |rule| best_declaration(rule, PriceBasis::ExPost, &[1.0, 2.0, 9.0]);
    assert_eq!(best(Penalty::Quadratic(rate(1.0))), 4.0);
    assert_eq!(best(Penalty::Absolute(rate(1.0))), 2.0);
}

#[test]
fn declared_prices_reward_declaring_too_little_unless_the_penalty_is_proportional() {
    let best = |rule| best_declaration(rule, PriceBasis::ExAnte, &[6.0]);
    assert_eq!(best(Penalty::None), 0.0);
    // The best declaration is e − slope·e/(2α), for the metered energy e and the penalty rate α.
    assert_eq!(best(Penalty::Quadratic(rate(1.0))), 5.7);
    assert_eq!(best(Penalty::default()), 6.0);
}

/// Shows a known limit of sharing the residual by the whole day's imports.
#[test]
fn a_small_claim_in_an_idle_slot_comes_back_in_the_residual() {
    let total = |claim| {
        let case = Case::new(0, 2, 0.2, 0.001).home("a", &[claim, 10.0], &[0.0, 10.0]);
        case.home("rest", &[40.0, 0.0], &[40.0, 0.0])
            .bill("a")
            .total()
    };
    // The greatest gain is slope·(s·L)² / (8·(1 − s)) at a claim of s·L / (4·(1 − s)), with the
    // home's share s = 0.2 and the slot's total L = 40.
    assert_eq!(total(0.0) - total(2.5), Money(10_000));
    assert!(total(2.4) > total(2.5) && total(2.6) > total(2.5));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn bills_add_up_to_the_cost((case, total) in community()) {
        let (day, terms) = (case.bills(), &case.plan.terms);
        prop_assert_eq!(day.cost, terms.tariff.cost(&terms.day, &total).unwrap().round().unwrap());
        prop_assert_eq!(day.households.values().map(|home| home.bill.total()).sum::<Money>(), day.cost);
        for bill in day.households.values().map(|home| &home.bill) {
            prop_assert_eq!(bill.amount(LineKind::Energy) + bill.amount(LineKind::Penalty) + bill.amount(LineKind::Residual), bill.total());
            prop_assert!(bill.amount(LineKind::Penalty) >= Money(0));
        }
    }

    #[test]
    fn following_the_plan_costs_what_was_planned((mut case, _) in community()) {
        case.readings = Readings::default();
        let planned = case.lines(|bill| bill.total());
        prop_assert_eq!(&planned, &case.lines(|bill| bill.amount(LineKind::Energy)));
        for (id, home) in case.plan.households.clone() {
            let kwh: Vec<f64> = home.load.iter().map(|energy| energy.kwh()).collect();
            case = case.home(id.as_str(), &kwh, &kwh);
        }
        prop_assert_eq!(planned, case.lines(|bill| bill.total()));
    }

    #[test]
    fn at_a_fixed_price_each_rule_s_best_declaration_is_the_truth(tenths in 0..=100, alpha in 0.1..5.0) {
        let used = f64::from(tenths) / 10.0;
        for rule in [Penalty::Proportional, Penalty::Quadratic, Penalty::Absolute] {
            prop_assert_eq!(best_declaration(rule(rate(alpha)), PriceBasis::ExPost, &[used]), used);
        }
    }

    #[test]
    fn under_the_default_rule_no_lie_lowers_energy_plus_penalty(used in -9.0..9.0, lie in -20.0..20.0, rest in -50.0..50.0) {
        let charged = |declared| {
            let bill = Case::new(0, 1, 0.2, 0.01).home("a", &[declared], &[used]).home("rest", &[rest], &[rest]).bill("a");
            bill.amount(LineKind::Energy) + bill.amount(LineKind::Penalty)
        };
        prop_assert!(charged(lie) >= charged(used));
    }
}
