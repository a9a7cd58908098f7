//! Statements: whole cents, each member's own days, and the three forms.

use proptest::prelude::*;
use wattcommons_billing::LineKind;
use wattcommons_billing::statement::{BillingPeriod, Cents, PeriodError, Statements};
use wattcommons_model::{BillStatus, Billing, Day, Quality};

use crate::cases::{Case, nth_day, seeded};
use crate::properties::community;

fn statements<'a>(days: impl IntoIterator<Item = (&'a Case, u32)>) -> Statements {
    let mut period = BillingPeriod::default();
    for (case, revision) in days {
        period
            .add(&case.plan.terms, &case.bills(), revision)
            .unwrap();
    }
    period.statements(|_| true)
}

fn equal_homes(day: usize, names: &[&str]) -> Case {
    let empty = Case::new(day, 1, 1.0 / 3.0, 0.0);
    names
        .iter()
        .fold(empty, |case, name| case.home(name, &[1.0], &[1.0]))
}

#[test]
fn one_among_three_whatever_the_order() {
    for names in [["a", "b", "c"], ["c", "a", "b"]] {
        for billing in [Billing::Pts, Billing::Ptc] {
            let mut case = equal_homes(0, &names);
            case.plan.terms.market.billing = billing;
            let homes = statements([(&case, 1)]).households;
            let totals: Vec<String> = homes
                .iter()
                .map(|s| format!("{} {}", s.id, s.total))
                .collect();
            assert_eq!(totals, ["a 0.34", "b 0.33", "c 0.33"]);
        }
    }
}

#[test]
fn members_are_billed_for_their_own_days() {
    let days = [
        equal_homes(0, &["leaves", "stays"]),
        equal_homes(1, &["stays"]),
        equal_homes(2, &["joins", "stays"]),
    ];
    let homes = statements(days.iter().zip([1; 3])).households;
    let spans: Vec<_> = homes.iter().map(|s| (s.from, s.days, s.total.0)).collect();
    assert_eq!(
        spans,
        [
            (nth_day(2), 1, 34),
            (nth_day(0), 1, 33),
            (nth_day(0), 3, 100)
        ]
    );
}

#[test]
fn a_refused_day_leaves_the_period_as_it_was() {
    let (first, mut second) = (equal_homes(0, &["a"]), equal_homes(1, &["a"]));
    second.plan.terms.currency = "CHF".into();
    let mut period = BillingPeriod::default();
    let mut add = |case: &Case| period.add(&case.plan.terms, &case.bills(), 1);
    add(&first).unwrap();
    assert!(matches!(
        add(&second),
        Err(PeriodError::MixedCurrency { .. })
    ));
    assert_eq!(add(&first), Err(PeriodError::RepeatedDay(nth_day(0))));
    assert_eq!(period.statements(|_| true), statements([(&first, 1)]));
}

#[test]
fn a_statement_explains_itself() {
    let first = Case::inflated_claim();
    let mut second = Case::new(1, 3, 0.0, 2.0).home("b", &[1.0; 3], &[1.0; 2]);
    second.read("b", 2, 1.0, Quality::Estimated);
    let all = statements([(&first, 2), (&second, 1)]);
    let b = &all.households[1];
    assert_eq!(b.status, BillStatus::Provisional);
    assert_eq!(all.households[0].status, BillStatus::Final);
    let text = b.to_string();
    let wanted = [
        "Statement for b: 2026-06-01 to 2026-06-02 (2 days, closed with gaps)",
        "Energy       390.00 EUR  Your energy in each time slot",
        "Penalty      288.00 EUR  For using more or less than planned",
        "Residual    -116.57 EUR  Your share",
        "Total        561.43 EUR",
        "Provisional: 2026-06-02. These days may still change: your meter has no usable measurement for 1 slot.",
        "Corrected: 2026-06-01.",
    ];
    for line in wanted {
        assert!(text.contains(line), "no {line:?} in\n{text}");
    }
    let json = serde_json::to_value(&all).unwrap();
    assert_eq!(
        (&json["cost"], &json["households"][1]["residual"]),
        (&1230.0.into(), &(-116.57).into())
    );
}

#[test]
fn ids_stay_text_in_a_spreadsheet() {
    let case = equal_homes(0, &["=1+1", "+1", "-1", "@a", "<b>", "a.b", "*", "x,\"y"]);
    let csv = statements([(&case, 1)]).to_csv();
    let mut table = csv::Reader::from_reader(csv.as_bytes());
    let ids: Vec<String> = table
        .records()
        .map(|row| row.unwrap()[0].to_owned())
        .collect();
    assert_eq!(
        ids,
        ["*", "'+1", "'-1", "<b>", "'=1+1", "'@a", "a.b", "x,\"y"]
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn cents_add_up_in_any_order(mut days in prop::collection::vec(community().prop_map(|(case, _)| case), 1..5)) {
        for (day, case) in days.iter_mut().enumerate() {
            case.plan.terms.day = Day::new(nth_day(day), "UTC", 360).unwrap();
        }
        let all = statements(days.iter().map(|case| (case, 1)));
        prop_assert_eq!(&all, &statements(days.iter().rev().map(|case| (case, 1))));

        let bills: Vec<_> = days.iter().map(Case::bills).collect();
        let off = |cents: Cents, exact: i64| (cents.0 * 10_000 - i128::from(exact)).abs();
        prop_assert!(off(all.cost, bills.iter().map(|day| day.cost.0).sum()) <= 5_000);
        prop_assert_eq!(all.households.iter().map(|s| s.total.0).sum::<i128>(), all.cost.0);
        for s in &all.households {
            prop_assert_eq!(s.lines.amount(LineKind::Energy).0 + s.lines.amount(LineKind::Penalty).0 + s.lines.amount(LineKind::Residual).0, s.total.0);
            let own = bills.iter().filter_map(|day| day.households.get(&s.id));
            prop_assert!(off(s.total, own.map(|home| home.bill.total().0).sum()) < 10_000);
        }
    }
}
