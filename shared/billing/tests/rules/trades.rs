//! Deals: paid by the meter, free of penalty, and funded through the residual.

use proptest::prelude::*;
use wattcommons_billing::LineKind;
use wattcommons_billing::statement::{BillingPeriod, Cents};
use wattcommons_model::{Billing, Money};

use crate::cases::{Case, agree, seeded};

/// Returns a day with a price of 1 and a slope of 0.1, on which home a moves 2 kWh from the first
/// slot to the second for a payment of 3.
fn moved(metered: &[f64]) -> Case {
    let mut case = Case::new(0, 2, 1.0, 0.1)
        .home("a", &[4.0, 0.0], metered)
        .home("b", &[6.0, 6.0], &[6.0, 6.0]);
    agree(&mut case, "a", 1, &[-2.0, 2.0], (3.0, 0.0));
    case
}

#[test]
fn a_kept_deal_is_paid_in_full_at_day_ahead_prices_with_no_penalty() {
    let case = moved(&[2.0, 2.0]);
    // The prices are 2 and 1.6. The metered total is 8 and 8, which costs 28.8.
    assert_eq!(case.bills().cost.to_f64(), 28.8);
    assert_eq!(
        case.lines(|bill| bill.amount(LineKind::Energy)),
        [7.2, 21.6]
    );
    assert_eq!(
        case.lines(|bill| bill.amount(LineKind::Penalty)),
        [0.0, 0.0]
    );
    assert_eq!(
        case.lines(|bill| bill.amount(LineKind::Residual)),
        [0.75, 2.25]
    );
    assert_eq!(case.lines(|bill| bill.total()), [4.95, 23.85]);
    let trades = ["a", "b"].map(|home| case.bill(home).line(LineKind::Trades).map(|it| it.amount));
    assert_eq!(trades, [Some(Money(-3_000_000)), None]);
}

#[test]
fn only_metered_delivery_is_paid_and_no_more_than_was_promised() {
    for (used, paid) in [(0.0, 3.0), (3.0, 1.5), (4.0, 0.0), (5.0, 0.0)] {
        let bill = moved(&[used, 2.0]).bill("a");
        assert_eq!(
            bill.line(LineKind::Trades).unwrap().amount.to_f64(),
            -paid,
            "{used} kWh"
        );
        assert!(bill.amount(LineKind::Penalty) > Money(0));
    }
}

#[test]
fn two_deals_in_one_slot_never_pay_for_the_same_energy() {
    let mut case = moved(&[1.5, 2.0]);
    agree(&mut case, "a", 2, &[-1.0, 0.0], (10.0, -0.25));
    let deliveries = &case.bills().households["a"].deliveries;
    let figures: Vec<_> = deliveries
        .iter()
        .map(|it| (it.delivered.kwh(), it.earned.to_f64()))
        .collect();
    assert_eq!(figures, [(2.0, 3.0), (0.5, 4.75)]);
    case.plan.undo_trades_after(Some(1));
    assert_eq!(case.plan, moved(&[]).plan);
}

#[test]
fn a_deals_slots_make_up_for_each_other_but_not_with_a_later_deals_energy() {
    let mut case = Case::new(0, 2, 1.0, 0.1).home("a", &[4.0, 4.0], &[0.5, 3.5]);
    let delivered = |case: &Case| -> Vec<f64> {
        let deliveries = &case.bills().households["a"].deliveries;
        deliveries.iter().map(|it| it.delivered.kwh()).collect()
    };
    agree(&mut case, "a", 1, &[-2.0, -2.0], (1.0, 0.0));
    assert_eq!(delivered(&case), [4.0]);
    agree(&mut case, "a", 2, &[-1.0, 0.0], (1.0, 0.0));
    assert_eq!(delivered(&case), [3.0, 1.0]);
}

#[test]
fn shared_bills_fund_a_deal_by_their_own_shares() {
    for (billing, residuals) in [
        (Billing::Ptc, [0.428571, 2.571429]),
        (Billing::PtcFixed, [0.75, 2.25]),
    ] {
        let mut case = moved(&[2.0, 0.0]);
        case.plan.terms.market.billing = billing;
        assert_eq!(
            case.lines(|bill| bill.amount(LineKind::Residual)),
            residuals
        );
        let mut period = BillingPeriod::default();
        period.add(&case.plan.terms, &case.bills(), 1).unwrap();
        let statements = period.statements(|_| true);
        let [a, b] = [0, 1].map(|at| statements.households[at].to_string());
        assert!(a.contains("Trades        -3.00 EUR"), "{a}");
        assert!(b.contains("Residual") && !b.contains("Trades"), "{b}");
        let csv = statements.to_csv();
        let ends = [
            ",trades,promised_kwh,delivered_kwh",
            ",-3.00,2.000,2.000",
            ",0.00,0.000,0.000",
        ];
        assert!(
            csv.lines().zip(ends).all(|(line, end)| line.ends_with(end)),
            "{csv}"
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn bills_and_cents_add_up_whatever_the_deals(
        homes in prop::collection::vec((-3.0..9.0, -3.0..9.0, 0.0..4.0_f64, -2.0..2.0), 1..6),
        billing in prop::sample::select(vec![Billing::Pts, Billing::Ptc, Billing::PtcFixed]),
    ) {
        let mut case = Case::new(0, 2, 0.21, 0.013);
        case.plan.terms.market.billing = billing;
        for (at, (planned, used, cut, fixed)) in homes.into_iter().enumerate() {
            let name = at.to_string();
            case = case.home(&name, &[planned, 1.0], &[used, 1.5]);
            for trade in 1..=at as u32 % 3 {
                agree(&mut case, &name, trade, &[-cut, cut / 2.0], (cut / 3.0, fixed));
            }
        }
        let bills = case.bills();
        let totals = bills.households.values().map(|it| it.bill.total());
        prop_assert_eq!(totals.sum::<Money>(), bills.cost);
        let mut period = BillingPeriod::default();
        period.add(&case.plan.terms, &bills, 1).unwrap();
        let all = period.statements(|_| true);
        prop_assert_eq!(Cents(all.households.iter().map(|it| it.total.0).sum()), all.cost);
        for one in all.households {
            let trades = one.lines.amount(LineKind::Trades).0;
            prop_assert_eq!(one.trades_by_kind.iter().map(|it| it.amount.0).sum::<i128>(), trades);
            prop_assert_eq!(one.lines.amount(LineKind::Energy).0 + one.lines.amount(LineKind::Penalty).0 + one.lines.amount(LineKind::Residual).0 + trades, one.total.0);
        }
    }
}
