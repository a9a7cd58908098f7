//! What a lie gains, on Marques' example of an inflated claim.

use wattcommons_billing::DayPlan;
use wattcommons_model::{Billing, Penalty};
use wattcommons_study::cheating::payoffs::{
    BillingRule, LiePayoff, Misreport, MisreportedSlots, TruthfulGames,
};

use crate::cases::{Case, energies, id, rate};

const USED: [f64; 3] = [3.0, 3.0, 6.0];
const INFLATED: Misreport = Misreport {
    factor: 2.0,
    slots: MisreportedSlots::Busiest,
};

/// Returns the plans of the truthful game, from Table 15 of Marques' thesis.
fn truthful() -> DayPlan {
    let case = Case::new(0, 3, 0.0, 2.0).home("a", &[6.0, 4.0, 5.0], &[]);
    let case = case.home("b", &USED, &[]);
    case.home("c", &[5.0, 7.0, 3.0], &[]).plan
}

fn payoffs(lying: Vec<DayPlan>) -> Vec<LiePayoff> {
    let (rules, games) = (BillingRule::all(&truthful()), vec![truthful(); lying.len()]);
    let control = TruthfulGames::new(id("b"), energies(&USED), rules, games).unwrap();
    control.compare(INFLATED, lying).unwrap()
}

fn unpenalised<'a>(payoffs: &'a [LiePayoff], prices: &str) -> &'a LiePayoff {
    let wanted = |it: &&LiePayoff| (it.rule.prices_name(), it.rule.rate()) == (prices, 0.0);
    payoffs.iter().find(wanted).unwrap()
}

#[test]
fn a_lie_scales_the_slots_that_it_names() {
    let used = energies(&[2.0, -1.0, 8.0, 4.0]);
    let declared = Misreport::all(&[0.5]).into_iter();
    let declared: Vec<_> = declared.map(|lie| lie.declare(&used)).collect();
    let expected = [
        [1.0, -0.5, 4.0, 2.0],
        [2.0, -1.0, 4.0, 4.0],
        [2.0, -0.5, 8.0, 4.0],
    ];
    assert_eq!(declared, expected.map(|kwh| energies(&kwh)));
}

#[test]
fn the_inflated_claim_pays_only_at_metered_prices_with_no_penalty() {
    let payoffs = payoffs(vec![Case::inflated_claim().plan]);
    let it = unpenalised(&payoffs, "ex-post");
    assert_eq!(
        (it.truthful_bill, it.gain, it.harm, it.gain_unanswered),
        (336.0, 24.0, 72.0, 0.0)
    );
    // The liar then pays an energy line of 384, less 12/42 of the 120 that was charged above the
    // cost.
    assert_eq!(unpenalised(&payoffs, "ex-ante").gain, -13.714286);
    assert_eq!(Vec::from_iter(payoffs.iter().filter(|it| it.pays)), [it]);
}

#[test]
fn a_gain_within_the_spread_over_orders_is_not_said_to_pay() {
    let mut unmoved = truthful();
    unmoved.households.get_mut("b").unwrap().load = INFLATED.declare(&energies(&USED));
    let payoffs = payoffs(vec![Case::inflated_claim().plan, unmoved]);
    let it = unpenalised(&payoffs, "ex-post");
    assert_eq!((it.gain, it.standard_error, it.pays), (12.0, 12.0, false));
}

#[test]
fn the_community_s_own_rule_is_among_those_compared() {
    let mut plan = truthful();
    plan.terms.settlement.penalty = Penalty::Absolute(rate(0.3));
    let rules = BillingRule::all(&plan);
    let rates: Vec<_> = rules.iter().map(|it| (it.rate(), it.in_force)).collect();
    assert_eq!(
        rates[..4],
        [(0.0, false), (2.0, false), (4.0, false), (0.3, true)]
    );
    assert_eq!(rules.iter().filter(|it| it.in_force).count(), 1);

    plan.terms.market.billing = Billing::Ptc;
    assert!(matches!(
        BillingRule::all(&plan)[..],
        [BillingRule { in_force: true, .. }]
    ));
}
