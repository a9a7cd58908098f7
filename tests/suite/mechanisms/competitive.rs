//! The auction and price iteration reach a competitive equilibrium, or say how far off they are.

use super::{Case, assert_near, choice, cost, numbers, total};
use crate::support::{column, each};

const BOTH: [&str; 2] = ["auction", "price-iteration"];

/// Worked by hand: `price + 2·slope·L` is the same in every slot that the feeder leaves free.
#[test]
fn divisible_homes_reach_the_worked_equilibrium_with_and_without_a_feeder() {
    let free = (Case::cars(), [8.25, 5.75, 3.25, 0.75], 0.43, 5.495);
    let limited = (
        Case::cars().with("feeder_kw = 1"),
        [6.0, 6.0, 4.25, 1.75],
        0.47,
        5.6375,
    );
    for (case, load, price, least) in [free, limited] {
        for mechanism in BOTH {
            let day = case.run(mechanism);
            assert_eq!(day["status"], "equilibrium", "{mechanism}: {day}");
            assert_near(&[cost(&day)], &[least], 0.003);
            assert_near(&total(&day), &load, 0.2);
            assert!(total(&day).iter().all(|kwh| *kwh <= 6.0) || price == 0.43);
            assert_near(&numbers(&day["clearing"]["prices"]), &[price; 4], 0.005);
            // Both homes pay the same price, and get the surplus back in proportion to their
            // energy.
            assert_near(
                &column(&day, "bill"),
                &[least * 2.0 / 3.0, least / 3.0],
                0.01,
            );
        }
    }
}

/// With no slope, only the feeder's scarcity can price the cheap slots.
#[test]
fn a_feeder_alone_sets_the_price_of_a_cheap_slot() {
    let case = Case {
        slope: 0.0,
        ..Case::cars().with("feeder_kw = 1.25")
    };
    for mechanism in BOTH {
        let day = case.run(mechanism);
        assert_near(&total(&day), &[7.5, 7.5, 3.0, 0.0], 0.03);
        assert_near(
            &numbers(&day["clearing"]["prices"]),
            &[0.3, 0.3, 0.3, 0.4],
            0.002,
        );
        assert_eq!(day["feeder"]["excess_kw"], 0.0);
    }
}

/// Two heaters weigh comfort against cost. The grid search that checks them uses only the thermal
/// equation.
#[test]
fn welfare_with_homes_own_costs_matches_a_grid_search() {
    let homes = [(8.0, 0.02), (10.0, 0.005)];
    let heater = |(resistance, weight): (f64, f64)| {
        format!(
            "{{ kind = \"thermal\", mode = \"heat\", control = \"continuous\", power_kw = 2, cop = 2, \
             resistance_c_per_kw = {resistance}, capacity_kwh_per_c = 6, initial_c = 20, setpoint_c = 21, \
             discomfort_per_c2_hour = {weight}, comfort = [{{ from = \"00:00\", to = \"24:00\", min_c = 5, max_c = 35 }}] }}"
        )
    };
    let discomfort = |(resistance, weight): (f64, f64), kwh: &[f64]| {
        let step = |celsius: &mut f64, kwh: &f64| {
            *celsius += 12.0 / 6.0 * (-*celsius / resistance + 2.0 * kwh / 12.0);
            Some(weight * 12.0 * (*celsius - 21.0).powi(2))
        };
        kwh.iter().scan(20.0, step).sum::<f64>()
    };
    for limit_kwh in [48.0, 18.0] {
        let case = Case::new(&[0.1, 0.25], 0.003, homes.map(heater));
        let case = case.with(&format!("feeder_kw = {}", limit_kwh / 12.0));
        let all_costs = |a: &[f64], b: &[f64]| {
            let total = [a[0] + b[0], a[1] + b[1]];
            let own = discomfort(homes[0], a) + discomfort(homes[1], b);
            (total[0].max(total[1]) <= limit_kwh + 1e-9).then(|| case.cost(&total) + own)
        };
        // Each pass searches a finer grid around the best point so far.
        let (mut best, mut least) = ([8.0; 4], f64::INFINITY);
        for step in [2.0, 0.5, 0.125, 0.03125] {
            let centre = best;
            for point in 0..13_u32.pow(4) {
                let along = |axis: usize| f64::from(point / 13_u32.pow(axis as u32) % 13) - 6.0;
                let kwh =
                    [0, 1, 2, 3].map(|axis| (centre[axis] + step * along(axis)).clamp(0.0, 24.0));
                if let Some(costs) = all_costs(&kwh[..2], &kwh[2..]).filter(|it| *it < least) {
                    (best, least) = (kwh, costs);
                }
            }
        }
        for mechanism in ["auction", "price-iteration", "reverse-stackelberg"] {
            let day = case.run(mechanism);
            let loads: Vec<_> = each(&day["households"])
                .map(|it| numbers(&it["load_kwh"]))
                .collect();
            let costs = all_costs(&loads[0], &loads[1]).expect("the limit holds");
            assert_near(&[costs], &[least], 0.003);
        }
    }
}

/// At any prices the three homes want the same slot, so no equilibrium exists. Blends of their
/// plans would cost 4.5.
#[test]
fn on_off_homes_that_would_herd_are_split_and_the_gap_is_reported() {
    let home = || choice(&[vec![1.0, 0.0], vec![0.0, 1.0]]);
    let case = Case::new(&[0.0, 0.0], 1.0, [home(), home(), home()]);
    for mechanism in BOTH {
        let day = case.run(mechanism);
        assert_eq!(
            (&day["status"], cost(&day)),
            (&"cleared".into(), 5.0),
            "{mechanism}"
        );
        let gap = day["clearing"]["gap"].as_f64().unwrap();
        assert!((0.5..0.6).contains(&gap), "{mechanism}: {gap}");
    }
}

/// The three homes all pick one slot at 3 a kWh in both slots, but the totals of 2 and 1 have
/// marginal prices of 4 and 2.
#[test]
fn a_billed_price_is_marginal_for_a_total_within_a_tenth_of_the_peak() {
    let home = || choice(&[vec![1.0, 0.0], vec![0.0, 1.0]]);
    let day = Case::new(&[0.0, 0.0], 1.0, [home(), home(), home()]).run("auction");
    let mut prices = numbers(&day["clearing"]["prices"]);
    prices.sort_by(f64::total_cmp);
    assert_near(&prices, &[2.4, 3.6], 0.003);
    assert!(day["max_gain"].is_null());
}
