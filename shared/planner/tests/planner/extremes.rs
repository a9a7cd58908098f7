//! Inputs at the edges of what the model takes. Each must end, with a sound plan and no panic.

use wattcommons_devices::{CarriedState, Device, Inverter, Solver, Thermal, underway};
use wattcommons_model::{Charge, Money, Wh, limits};
use wattcommons_planner::{Carry, HomePlanner, Response};

use crate::draw::{Draw, FORMS, Kind, RULED_CONTINUOUS, RULED_DISCRETE, seeds};
use crate::examples::{battery, day, heat_pump, home, terms};
use crate::turn::Turn;

/// Moves some of a device's keys to an end of their range.
fn stretch(draw: &mut Draw, device: &mut Device) {
    let mut push =
        |value: &mut f64, low: f64, high: f64| *value = draw.pick(&[*value, *value, low, high]);
    match device {
        Device::Thermal(thermal) => {
            push(&mut thermal.power_kw, 0.012, limits::DEVICE_KW);
            push(&mut thermal.cop, 0.01, 100.0);
            push(&mut thermal.resistance_c_per_kw, 0.3, 1e6);
            push(&mut thermal.capacity_kwh_per_c, 0.1, 1e6);
            push(&mut thermal.initial_c, -100.0, 1_000.0);
            let band = &mut thermal.comfort[0];
            push(&mut band.min_c, -100.0, 21.0);
            push(&mut band.max_c, 21.0, 1_000.0);
            for discomfort in thermal.discomfort.iter_mut() {
                push(&mut discomfort.per_c2_hour[3], 0.0, limits::RATE);
            }
        }
        Device::Ev(ev) => {
            push(&mut ev.power_kw, 0.012, limits::DEVICE_KW);
            push(&mut ev.energy_kwh, 0.0, limits::DEVICE_KWH);
        }
        Device::Appliance(appliance) => {
            push(&mut appliance.power_kw, 0.012, limits::DEVICE_KW);
            push(&mut appliance.minutes, 1.0, 1_440.0);
        }
        Device::Battery(battery) => {
            push(&mut battery.power_kw, 0.012, limits::DEVICE_KW);
            push(&mut battery.capacity_kwh, 0.001, limits::DEVICE_KWH);
            push(&mut battery.efficiency, 0.1, 1.0);
            for kwh in [&mut battery.initial_kwh, &mut battery.min_kwh] {
                push(kwh, 0.0, limits::DEVICE_KWH);
                *kwh = kwh.min(battery.capacity_kwh);
            }
        }
        Device::Pv(_) | Device::Choice(_) | Device::Surplus(_) => {}
    }
}

fn check_turn(turn: &Turn, case: &str) {
    let (household, mut plan) = (&turn.household, turn.household.baseline());
    assert_eq!(household.check(&plan), Ok(()), "{case}");
    if let Response::Move(moved) = turn.respond(&plan, Solver::Steps) {
        assert_eq!(household.check(&moved), Ok(()), "{case}");
        plan = moved;
    }
    let prices = &turn.terms.tariff.price;
    let slots = prices.iter().zip(household.load(&plan));
    let worth: i128 = slots
        .map(|(price, energy)| price.times(energy).unwrap().0)
        .sum();
    let least = household.report(&household.baseline(), prices).least;
    assert!(least.exact().0 <= worth, "{case}");
}

#[test]
fn devices_at_the_ends_of_their_ranges_get_sound_plans() {
    let mut taken = 0;
    for (seed, form) in seeds(120).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, if seed % 5 == 0 { 288 } else { 24 });
        let kind = draw.any_kind();
        let (mut terms, mut home) = (draw.terms(form), draw.home(&[kind]));
        stretch(&mut draw, &mut home.devices[0]);
        terms.market.epsilon = Money(draw.pick(&[1, 1_000, 1_000_000]));
        home.connection_kw = draw.pick(&[None, None, Some(0.001), Some(3.0)]);
        if home.check(&terms.day).is_ok() {
            taken += 1;
            check_turn(
                &Turn::alone(terms, home),
                &format!("{kind:?} {form:?} seed {seed}"),
            );
        }
    }
    assert!(taken > 80, "{taken}");
}

#[test]
fn devices_with_further_rules_get_sound_plans_at_the_ends_of_their_ranges() {
    let kinds = [&RULED_DISCRETE[..], &RULED_CONTINUOUS, &[Kind::Charger]].concat();
    let mut taken = 0;
    for (seed, kind) in seeds(108).zip(kinds.into_iter().cycle()) {
        let mut draw = Draw::new(seed, if seed % 5 == 0 { 96 } else { 24 });
        let form = draw.pick(&FORMS);
        let (terms, mut home) = (draw.terms(form), draw.home(&[kind, Kind::Pv]));
        stretch(&mut draw, &mut home.devices[0]);
        match &mut home.devices[0] {
            Device::Ev(ev) if kind == Kind::Charger => {
                ev.min_power_kw = ev.power_kw * draw.pick(&[1e-9, 0.4, 1.0]);
                ev.min_on_minutes = draw.pick(&[0, 120, 1_440]);
            }
            Device::Battery(unit) => {
                let power_kw = draw.pick(&[0.012, 1.0, limits::DEVICE_KW]);
                unit.inverter = Some(Inverter {
                    power_kw,
                    solar: Vec::new(),
                });
            }
            _ => {}
        }
        home.share_inverters(&terms.day);
        home.export_kw = draw.pick(&[None, Some(0.0), Some(1e6)]);
        if home.check(&terms.day).is_ok() {
            taken += 1;
            let (turn, case) = (
                Turn::alone(terms, home),
                format!("{kind:?} {form:?} seed {seed}"),
            );
            check_turn(&turn, &case);
            check_resumed(&turn, &case);
        }
    }
    assert!(taken > 70, "{taken}");
}

/// Resumes the first device at noon, from its baseline.
fn check_resumed(turn: &Turn, case: &str) {
    let (plan, noon) = (
        turn.household.baseline().devices.remove(0),
        turn.terms.day.slots() / 2,
    );
    let (device, whole) = (
        turn.home.devices[0].planning(),
        turn.household.devices[0].as_ref(),
    );
    let resumed = underway(
        &turn.terms,
        device,
        whole,
        (CarriedState::Fresh, &plan),
        noon,
        wattcommons_devices::control::Sensed::OnPlan,
    );
    assert_eq!(
        resumed.check(&resumed.baseline(&turn.home.base)),
        Ok(()),
        "{case}"
    );
}

/// Prices that rise as fast as the house leaks make running in any slot worth the same. With the
/// finest epsilon, the solver can then prune nothing, and reaches its work limit.
#[test]
fn a_problem_past_the_work_limit_is_not_called_proven() {
    let mut draw = Draw::new(1, 288);
    let noise = draw.series(1_000.0, 1_000.001);
    let mut terms = terms(&draw.day, |slot| {
        noise[slot] * (1.0 - 1.0 / 288_f64).powi(-(slot as i32))
    });
    terms.market.epsilon = Money(1);
    terms.tariff.charge = Charge::Quadratic {
        slope: draw.rates(0.0, 1e-3),
    };
    let pump = Thermal {
        min_on_minutes: 10,
        ..heat_pump(&draw.day)
    };
    let turn = Turn::alone(terms, home(&draw.day, vec![Device::Thermal(pump)]));
    let (plans, proven) = turn.moves(Solver::Steps);
    assert!(plans.iter().all(|plan| turn.is_feasible(plan)));
    assert!(!proven);
}

#[test]
fn what_is_past_a_limit_is_refused_by_its_key() {
    let day = day(15);
    let pump = |change: fn(&mut Thermal)| {
        let mut pump = heat_pump(&day);
        change(&mut pump);
        vec![Device::Thermal(pump)]
    };
    for (devices, key) in [
        (
            vec![Device::Battery(battery(5.0)); limits::DEVICES_PER_HOME + 1],
            "device",
        ),
        (pump(|pump| pump.min_on_minutes = 241), "min_on_minutes"),
        (pump(|pump| pump.power_kw = f64::NAN), "power_kw"),
        (
            pump(|pump| pump.capacity_kwh_per_c = 0.04),
            "capacity_kwh_per_c",
        ),
        (pump(|pump| pump.ambient_c.truncate(92)), "ambient_c"),
    ] {
        let household = HomePlanner::new(
            &terms(&day, |_| 0.2),
            &home(&day, devices),
            &Carry::default(),
        );
        assert_eq!(household.err().map(|fault| fault.key), Some(key));
    }
}

#[test]
fn a_total_that_no_community_could_have_proves_nothing() {
    let day = day(15);
    let turn = Turn::alone(
        terms(&day, |_| 0.2),
        home(&day, vec![Device::Battery(battery(5.0))]),
    );
    for total in [vec![Wh(i64::MAX); 96], vec![Wh(0); 4]] {
        let response = turn.household.respond(
            &turn.objective(),
            &turn.household.baseline(),
            &total,
            Solver::Steps,
        );
        assert_eq!(response, Response::Stay { proven: false });
    }
}
