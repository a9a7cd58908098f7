//! A battery from day to day, and the limits that tie it to the rest of its home.

use wattcommons_devices::{Battery, Device, Home};
use wattcommons_model::Wh;
use wattcommons_planner::Carry;

use crate::draw::{Draw, Form, Kind, seeds};
use crate::examples::{battery, day, home, terms};
use crate::turn::Turn;

/// Returns a battery of 10 kWh that loses nothing, and has a floor of 2 kWh.
fn lossless(initial_kwh: f64) -> Battery {
    Battery {
        efficiency: 1.0,
        ..battery(initial_kwh)
    }
}

/// Returns a home with this battery, and this load in its four slots.
fn home_with(battery: Battery, base: [i64; 4]) -> Home {
    Home {
        base: base.map(Wh).into(),
        ..home(&day(360), vec![Device::Battery(battery)])
    }
}

fn holding(home: &Home, stored_kwh: f64) -> Carry {
    let mut carry = Carry::default();
    carry.start_at(0, &home.devices[0], stored_kwh);
    carry
}

#[test]
fn a_battery_that_is_full_at_midnight_works_on_the_next_day() {
    let (day, home) = (day(360), home_with(lossless(3.0), [0; 4]));
    let first = Turn::alone(
        terms(&day, |slot| [0.0, 0.0, 0.0, -0.1][slot]),
        home.clone(),
    );
    let filled = first.settle();
    assert_eq!(
        first.household.states(&filled)[0].as_ref().unwrap()[3],
        10.0
    );
    let prices = terms(&day.next().unwrap(), |slot| [0.3, 0.3, 0.3, 0.4][slot]);
    let second = Turn::after(prices, home, &first.household.carry(&filled));
    assert_eq!(second.settle().devices[0], [0, 0, 0, -7_000].map(Wh));
}

#[test]
fn a_baseline_spends_what_was_carried_in_or_will_be_refilled() {
    for (carried_kwh, base, wanted) in [
        (9.0, [3_000; 4], [-3_000, -1_000, 0, 0]),
        (5.0, [4_000, -2_000, 1_000, 0], [-2_000, 2_000, 0, 0]),
        (
            5.0,
            [4_000, -9_000, 1_000, 9_000],
            [-3_000, 8_000, -1_000, -4_000],
        ),
        (3.0, [1_000; 4], [0, 0, 0, 2_000]),
    ] {
        let home = home_with(lossless(5.0), base);
        let carry = holding(&home, carried_kwh);
        let turn = Turn::after(terms(&day(360), |_| 0.2), home, &carry);
        assert_eq!(turn.household.baseline().devices[0], wanted.map(Wh));
    }
}

#[test]
fn a_baseline_is_valid_whatever_was_carried_in() {
    for seed in seeds(300) {
        let mut draw = Draw::new(seed, [4, 24, 96][seed as usize % 3]);
        let mut home = draw.home(&[Kind::Battery]);
        home.base = draw.load(-1.0, 2.0);
        let carry = holding(&home, draw.between(0.0, 14.0));
        let household = Turn::after(draw.terms(Form::Pts), home, &carry).household;
        assert_eq!(household.check(&household.baseline()), Ok(()), "{seed}");
    }
}

#[test]
fn on_its_own_controls_a_battery_keeps_a_charge_of_its_own_from_day_to_day() {
    let (mut day, mut carry) = (day(360), Carry::default());
    for (base, usual) in [
        ([4_000, 0, -9_000, 1_000], [1_000, 0, -1_000, 0]),
        ([3_000; 4], [0, 0, 2_000, 3_000]),
        ([3_000; 4], [3_000; 4]),
    ] {
        let turn = Turn::after(terms(&day, |_| 0.2), home_with(lossless(5.0), base), &carry);
        assert_eq!(turn.household.usual_load(), usual.map(Wh));
        let stored = serde_json::to_string(&turn.household.carry(&turn.settle())).unwrap();
        carry = serde_json::from_str(&stored).unwrap();
        // A sensor corrects the planned charge alone.
        carry.start_at(0, &turn.home.devices[0], 6.0);
        day = day.next().unwrap();
    }
}

#[test]
fn a_stored_state_with_one_charge_starts_the_own_controls_from_it() {
    let stored = r#"{"devices":[{"kind":"battery","stored_kwh":7.0}]}"#;
    let turn = Turn::after(
        terms(&day(360), |_| 0.2),
        home_with(lossless(5.0), [3_000; 4]),
        &serde_json::from_str(stored).unwrap(),
    );
    assert_eq!(
        turn.household.usual_load(),
        [0, 1_000, 3_000, 3_000].map(Wh)
    );
}
