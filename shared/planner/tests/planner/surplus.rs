//! Loads that run only where energy is cheaper than the member's price.

use crate::written::{HOURLY, THURSDAY, Written};

const TARIFF: &str = "price = 0.3\nexport_price = 0.08";
const PANELS: &str = "{ kind = 'pv', generation_kw = [{ from = '10:00', to = '14:00', value = 1 }, { from = '11:00', to = '13:00', value = 2 }] }";

#[test]
fn a_load_runs_on_surplus_that_is_worth_less_than_its_price_and_never_falls_short() {
    for (keys, wanted) in [
        ("worth_per_kwh = 0.12", vec![(11, 2_000), (12, 2_000)]),
        ("worth_per_kwh = 0.05", vec![]),
        // Half from the roof and half from the grid costs 0.19.
        (
            "worth_per_kwh = 0.2, from = '12:00', to = '20:00'",
            vec![(12, 2_000), (13, 2_000)],
        ),
        ("worth_per_kwh = 0.12, max_kwh = 3", vec![(11, 2_000)]),
        ("worth_per_kwh = 0.12, days = ['fri']", vec![]),
        ("worth_per_kwh = 0.1, min_on_minutes = 180", vec![]),
        (
            "worth_per_kwh = 0.12, control = 'continuous'",
            vec![(10, 1_000), (11, 2_000), (12, 2_000), (13, 1_000)],
        ),
    ] {
        let home = format!("device = [{{ kind = 'surplus', power_kw = 2, {keys} }}, {PANELS}]");
        let day = Written::new(HOURLY, TARIFF, &home).first_day();
        assert_eq!((day.active(0), day.needs()), (wanted, vec![]), "{keys}");
    }
}

#[test]
fn a_load_that_could_never_run_is_refused() {
    for (keys, words) in [
        ("max_kwh = 4", "`worth_per_kwh` is missing"),
        (
            "worth_per_kwh = 0.1, max_kwh = 1",
            "the shortest run takes 2.000 kWh",
        ),
        (
            "worth_per_kwh = 0.1, control = 'continuous', min_on_minutes = 30",
            "needs `control",
        ),
    ] {
        let home = format!("device = [{{ kind = 'surplus', power_kw = 2, {keys} }}]");
        let message = Written::refusal(HOURLY, &home, THURSDAY);
        assert!(message.contains(words), "{message}");
    }
}
