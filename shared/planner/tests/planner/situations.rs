//! Things that happen to real homes, each with its right outcome.

use jiff::civil::date;
use wattcommons_devices::{Battery, Control, Device, Ev, Pv, Solver, Thermal, UnmetNeed};
use wattcommons_model::{Day, Wh};
use wattcommons_planner::{Plan, Response};

use crate::examples::{battery, car, day, heat_pump, home, terms, washer};
use crate::rules;
use crate::turn::Turn;

/// Plans a home that has only this device, and returns the device's plan and the needs that it
/// misses.
fn plan(day: &Day, device: Device, price: impl Fn(usize) -> f64) -> (Vec<Wh>, Vec<UnmetNeed>) {
    let turn = Turn::alone(terms(day, price), home(day, vec![device]));
    let mut plan = turn.settle();
    let needs = turn
        .household
        .shortfalls(&plan)
        .into_iter()
        .map(|shortfall| shortfall.need);
    (plan.devices.remove(0), needs.collect())
}

fn running(plan: &[Wh]) -> Vec<usize> {
    (0..plan.len()).filter(|slot| plan[*slot].0 > 0).collect()
}

fn falling(slot: usize) -> f64 {
    1.0 - slot as f64 / 100.0
}

#[test]
fn a_car_that_leaves_in_a_skipped_or_repeated_hour_charges_in_real_slots() {
    for (date, slots, charging) in [
        (date(2026, 3, 29), 92, [5, 6, 7]),
        (date(2025, 10, 26), 100, [9, 12, 13]),
    ] {
        let day = Day::new(date, "Europe/Vienna", 15).unwrap();
        let (plan, needs) = plan(&day, Device::Ev(car(3.0, "00:00", "02:30")), falling);
        assert_eq!(
            (plan.len(), running(&plan), needs),
            (slots, charging.into(), vec![])
        );
    }
}

#[test]
fn a_cold_house_heats_at_once_whatever_the_price() {
    let day = day(15);
    for control in [Control::OnOff, Control::Continuous] {
        let cold = Thermal {
            initial_c: 17.0,
            control,
            ..heat_pump(&day)
        };
        let flat_out = rules::temperatures(&day, &cold, &[Wh(500); 96]);
        let short = flat_out
            .iter()
            .take_while(|degrees| **degrees < 21.0)
            .count();
        let (plan, needs) = plan(&day, Device::Thermal(cold.clone()), falling);
        assert!(
            plan[..short].iter().all(|energy| energy.0 >= 499),
            "{plan:?}"
        );
        assert!(
            rules::temperatures(&day, &cold, &plan)[short..]
                .iter()
                .all(|degrees| *degrees >= 21.0)
        );
        let [
            UnmetNeed::Comfort {
                from,
                minutes,
                worst_c,
            },
        ] = needs[..]
        else {
            panic!("{needs:?}")
        };
        assert_eq!((from.minutes(), minutes), (0, 15 * short as u32));
        assert!((worst_c - (21.0 - flat_out[0])).abs() < 1e-3);
    }
}

#[test]
fn a_unit_too_weak_for_the_weather_runs_all_day_and_leaves_other_devices_free() {
    let day = day(15);
    let weak = Thermal {
        ambient_c: vec![-25.0; 96],
        ..heat_pump(&day)
    };
    let devices = vec![
        Device::Thermal(weak),
        Device::Ev(car(2.0, "00:00", "06:00")),
    ];
    let turn = Turn::alone(terms(&day, falling), home(&day, devices));
    let plan = turn.settle();
    assert_eq!(plan.devices[0], [Wh(500); 96]);
    assert_eq!(running(&plan.devices[1]), [22, 23]);
    let shortfalls = turn.household.shortfalls(&plan);
    assert_eq!(shortfalls.len(), 1);
    assert!(
        shortfalls[0]
            .to_string()
            .starts_with("device 1: the temperature is outside")
    );
}

#[test]
fn a_battery_under_its_floor_starts_from_its_true_charge() {
    let (plan, needs) = plan(&day(15), Device::Battery(battery(0.5)), falling);
    let stored = rules::stored_kwh(&battery(0.5), &plan);
    assert_eq!(plan[0], Wh(1_000));
    assert!(stored[1..].iter().all(|stored| *stored > 1.998));
    assert_eq!(
        needs,
        [UnmetNeed::Reserve {
            minutes: 15,
            worst: Wh(600)
        }]
    );
}

#[test]
fn a_car_that_needs_20_kwh_in_ten_minutes_charges_what_fits() {
    for control in [Control::OnOff, Control::Continuous] {
        let ev = Ev {
            control,
            power_kw: 12.0,
            ..car(20.0, "08:00", "08:10")
        };
        let (plan, needs) = plan(&day(5), Device::Ev(ev), |_| 0.2);
        assert_eq!(running(&plan), [96, 97]);
        assert_eq!(
            needs,
            [UnmetNeed::Charge {
                by: "08:10".parse().unwrap(),
                missing: Wh(18_000)
            }]
        );
    }
}

#[test]
fn an_appliance_of_70_minutes_takes_five_slots_and_the_last_is_partial() {
    let washer = washer(70.0, "08:00", "12:00");
    let (plan, needs) = plan(&day(15), Device::Appliance(washer), falling);
    assert_eq!((running(&plan), needs), (vec![43, 44, 45, 46, 47], vec![]));
    assert_eq!(plan[43..48], [300, 300, 300, 300, 200].map(Wh));
}

#[test]
fn an_appliance_that_is_longer_than_its_window_still_runs_whole() {
    let washer = washer(90.0, "08:00", "09:00");
    let (plan, needs) = plan(&day(15), Device::Appliance(washer), falling);
    assert_eq!(running(&plan), [32, 33, 34, 35, 36, 37]);
    assert_eq!(needs, [UnmetNeed::Window { minutes: 30 }]);
}

#[test]
fn minimum_times_hold_when_prices_alternate() {
    let day = day(15);
    let held = Thermal {
        min_on_minutes: 45,
        min_off_minutes: 30,
        ..heat_pump(&day)
    };
    let price = |slot: usize| [0.0, 1.0][slot % 2];
    let [free, kept] = [heat_pump(&day), held.clone()]
        .map(|thermal| plan(&day, Device::Thermal(thermal), price).0);
    assert!(!rules::keeps_holds(&day, &held, &free));
    assert!(rules::allows(&day, &Device::Thermal(held), &kept, 0.0));
}

#[test]
fn at_zero_prices_nothing_moves() {
    let day = day(15);
    let devices = vec![
        Device::Thermal(heat_pump(&day)),
        Device::Battery(battery(5.0)),
        Device::Ev(car(8.0, "18:00", "07:00")),
    ];
    let turn = Turn::alone(terms(&day, |_| 0.0), home(&day, devices));
    let baseline = turn.household.baseline();
    assert!(turn.is_feasible(&baseline));
    assert_eq!(
        turn.respond(&baseline, Solver::Steps),
        Response::Stay { proven: true }
    );
}

#[test]
fn at_negative_prices_a_full_battery_wastes_energy_only_by_taking_turns() {
    let (day, full) = (day(15), Device::Battery(battery(10.0)));
    let (plan, _) = plan(&day, full.clone(), |_| -0.1);
    assert!(rules::allows(&day, &full, &plan, 1.0));
    // Each kWh charged comes back as 0.81 kWh. Charging and discharging at once would waste 18.24
    // kWh, but taking turns, with 53 slots of charging, wastes 10.07 kWh.
    let wasted = plan.iter().copied().sum::<Wh>().kwh();
    assert!((10.05..10.09).contains(&wasted), "{wasted}");
}

#[test]
fn wear_keeps_a_battery_from_a_small_spread() {
    let price = |slot: usize| if slot < 48 { 0.2 } else { 0.3 };
    let worn = Battery {
        wear_per_kwh: 0.06,
        ..battery(2.0)
    };
    let [eager, idle] =
        [battery(2.0), worn].map(|battery| plan(&day(15), Device::Battery(battery), price).0);
    assert!(rules::stored_kwh(&battery(2.0), &eager)[47] > 9.99);
    assert_eq!(idle, [Wh(0); 96]);
}

#[test]
fn a_battery_keeps_charged_what_it_may_sell() {
    let selling = Battery {
        sell_kwh: 2.7,
        ..battery(2.0)
    };
    let price = |slot: usize| if (40..80).contains(&slot) { 0.5 } else { 0.1 };
    let (plan, needs) = plan(&day(15), Device::Battery(selling.clone()), price);
    // The battery starts without its stock for sale, which is not a shortfall. Once charged, it
    // stays 3 kWh above its floor, which delivers 2.7 kWh at 90% efficiency.
    let stored = rules::stored_kwh(&selling, &plan);
    let least = stored[8..].iter().copied().fold(f64::MAX, f64::min);
    assert!((least - selling.min_kwh - 3.0).abs() < 0.002, "{least}");
    assert_eq!(needs, []);
}

#[test]
fn pv_is_curtailed_only_where_it_is_allowed_and_pays() {
    let price = |slot: usize| [0.1, -0.1, 0.0, 0.2][slot];
    for (curtailable, second) in [(false, -900), (true, 0)] {
        let pv = Pv {
            generation: vec![Wh(900); 4],
            curtailable,
        };
        let (plan, _) = plan(&day(360), Device::Pv(pv), price);
        assert_eq!(plan, [-900, second, -900, -900].map(Wh));
    }
}

#[test]
fn a_batterys_baseline_stores_the_homes_own_surplus() {
    let day = day(360);
    let pv = Pv {
        generation: [0, 3_000, 0, 0].map(Wh).into(),
        curtailable: false,
    };
    let mut home = home(&day, vec![Device::Battery(battery(2.0)), Device::Pv(pv)]);
    home.base = vec![Wh(1_000); 4];
    let baseline = Turn::alone(terms(&day, |_| 0.2), home).household.baseline();
    assert_eq!(baseline.devices[0][..3], [0, 2_000, -1_000].map(Wh));
    assert!((-620..=-619).contains(&baseline.devices[0][3].0));
}

#[test]
fn two_cars_take_turns_under_a_connection_limit() {
    let day = day(15);
    let mut home = home(
        &day,
        vec![
            Device::Ev(car(4.0, "00:00", "04:00")),
            Device::Ev(car(4.0, "00:00", "01:00")),
        ],
    );
    home.connection_kw = Some(5.0);
    let turn = Turn::alone(terms(&day, |slot| slot as f64), home);
    let plan = turn.settle();
    assert_eq!(
        [running(&plan.devices[0]), running(&plan.devices[1])],
        [[4, 5, 6, 7], [0, 1, 2, 3]]
    );
}

#[test]
fn a_plan_that_breaks_a_limit_is_named_and_proves_nothing() {
    let day = day(15);
    let turn = Turn::alone(
        terms(&day, falling),
        home(&day, vec![Device::Thermal(heat_pump(&day))]),
    );
    for (energy, words) in [
        (vec![Wh(0); 96], "leaves its comfort band"),
        (vec![Wh(250); 96], "neither on nor off"),
        (vec![Wh(i64::MIN); 96], "past its power"),
        (vec![Wh(0); 95], "96 slots"),
    ] {
        let (plan, total) = (
            Plan {
                devices: vec![energy],
            },
            [Wh(0); 96],
        );
        let (household, objective) = (&turn.household, turn.objective());
        assert!(
            household
                .check(&plan)
                .unwrap_err()
                .to_string()
                .contains(words),
            "{words}"
        );
        assert_eq!(
            household.respond(&objective, &plan, &total, Solver::Steps),
            Response::Stay { proven: false }
        );
        assert_eq!(household.max_gain(&objective, &plan, &total), None);
    }
}
