//! Replanning as the day unfolds.

use wattcommons_devices::control::Sensed;
use wattcommons_devices::{Battery, Control, Device, Ev, Home, Thermal};
use wattcommons_model::{Terms, Uncertainty, Wh};
use wattcommons_planner::one_shot::{Bidder, Commitment, OneShotContract, PaymentRule};
use wattcommons_planner::{
    Aim, Carry, DayInProgress, HomeObservation, HomePlanner, Plan, Replanned,
};

use crate::draw::{CONTINUOUS, DISCRETE, Draw, Form, seeds};
use crate::examples::{battery, car, day, heat_pump, heated_home, home, payment, terms};
use crate::rules;

/// A home that has made its declaration, with all that is needed to replan its day.
struct Declared {
    terms: Terms,
    home: Home,
    carry: Carry,
    contract: OneShotContract,
    household: HomePlanner,
    start: Commitment,
}

impl Declared {
    fn new(terms: Terms, home: Home, carry: Carry, rule: PaymentRule, rate: f64) -> Self {
        let household = HomePlanner::new(&terms, &home, &carry).unwrap();
        let contract = OneShotContract::new(&terms, &terms.tariff.price, payment(rule, rate));
        let start = Bidder::new(&household, &home).commit(&contract, &household.baseline());
        Self {
            terms,
            home,
            carry,
            contract,
            household,
            start,
        }
    }

    fn hourly(device: Device, rate: f64) -> Self {
        let terms = terms(&day(60), |slot| 0.2 - 0.001 * slot as f64);
        let home = Home {
            base: vec![Wh(1_000); 24],
            ..home(&terms.day, vec![device])
        };
        Self::new(terms, home, Carry::default(), PaymentRule::C5, rate)
    }

    fn replan(&self, plan: &Plan, slot: usize, base: Option<Wh>, sensed: Sensed) -> Replanned {
        let underway = DayInProgress {
            terms: &self.terms,
            home: &self.home,
            carry: &self.carry,
            aim: Aim::OneShot {
                contract: &self.contract,
                declared: &self.start.declared,
            },
            followed: &Replanned::new(&self.household, plan.clone()),
        };
        let devices = vec![sensed];
        let new = underway
            .replan(&HomeObservation {
                slot,
                base,
                devices,
            })
            .unwrap();
        for (new, old) in new.plan.devices.iter().zip(&plan.devices) {
            assert_eq!(new[..slot], old[..slot], "the past stays");
        }
        new
    }
}

#[test]
fn no_listed_plan_with_the_same_past_beats_the_replan() {
    let (mut tried, mut changed) = (0, 0);
    let kinds = DISCRETE.into_iter().chain(CONTINUOUS).cycle();
    let rules = [PaymentRule::Proportional, PaymentRule::C5, PaymentRule::C6]
        .into_iter()
        .cycle();
    for ((seed, kind), rule) in seeds(198).zip(kinds).zip(rules) {
        let mut draw = Draw::new(seed, if DISCRETE.contains(&kind) { 8 } else { 4 });
        let (terms, mut home) = (draw.terms(Form::Pts), draw.home(&[kind]));
        // With a single scenario and a flat forecast, the home can predict the later errors exactly
        // from the first.
        home.base.fill(Wh(2_000));
        home.uncertainty = Uncertainty {
            spread: 0.0,
            hours: 24.0,
            ..home.uncertainty
        };
        let rate = if rule == PaymentRule::Proportional {
            20.0
        } else {
            0.5
        };
        let it = Declared::new(terms, home, Carry::default(), rule, rate);
        let bidder = Bidder::new(&it.household, &it.home);
        let (error, memory) = (
            draw.between(-4e3, 9e3),
            (-it.terms.day.slot_hours() / 24.0).exp(),
        );
        let real = |slot| Wh(2_000 + (error * memory.powi(slot as i32)).round() as i64);
        let real: Vec<Wh> = (0..it.home.base.len()).map(real).collect();
        let cost = |plan: &Plan| {
            it.contract
                .cost(&bidder.load_on(&real, plan), &it.start.declared)
                + it.household.own_cost(plan).to_f64()
        };
        let (declared, old) = (&it.start.declared, &it.start.plan);
        let new = bidder.track(&it.contract, declared, old, 1, Some(real[0]));
        it.household.check(&new).unwrap();
        assert_eq!(new.devices[0][0], old.devices[0][0]);
        changed += usize::from(new != *old);
        for plan in rules::plans(&it.terms.day, &it.home) {
            if plan.devices[0][0] == old.devices[0][0] {
                let excess = cost(&new) - cost(&plan);
                assert!(excess < 0.02, "seed {seed}: {kind:?} {rule:?} {excess}");
                tried += 1;
            }
        }
    }
    assert!(tried > 1_000 && changed > 40, "{tried} {changed}");
}

#[test]
fn replanning_lowers_the_real_cost_and_keeps_comfort() {
    for (rule, rate) in [(PaymentRule::C5, 1.0), (PaymentRule::C6, 0.2)] {
        let terms = terms(&day(30), |slot| 0.1 + 0.001 * slot as f64);
        let home = heated_home(&terms.day, "a", 0.01);
        let it = Declared::new(terms, home, Carry::default(), rule, rate);
        let bidder = Bidder::new(&it.household, &it.home);
        let (mut kept, mut replanned) = (0.0, 0.0);
        for seed in 0..4 {
            let real = bidder.draw(seed);
            let followed = (1..48).fold(it.start.plan.clone(), |plan, slot| {
                it.replan(&plan, slot, Some(real[slot - 1]), Sensed::OnPlan)
                    .plan
            });
            assert_eq!(it.household.shortfalls(&followed), []);
            let cost = |plan: &Plan| {
                it.contract
                    .cost(&bidder.load_on(&real, plan), &it.start.declared)
                    + it.household.own_cost(plan).to_f64()
            };
            kept += cost(&it.start.plan);
            replanned += cost(&followed);
        }
        assert!(
            replanned < kept - 0.5,
            "{rule:?}: {replanned} against {kept}"
        );
    }
}

#[test]
fn a_battery_makes_up_for_a_load_that_runs_high() {
    let it = Declared::hourly(Device::Battery(battery(6.0)), 5.0);
    let new = it
        .replan(&it.start.plan, 10, Some(Wh(3_000)), Sensed::OnPlan)
        .plan;
    // Of an error of 2 kWh, 1/e is expected to last into the next hour.
    let change = new.devices[0][10] - it.start.plan.devices[0][10];
    assert!((-800..-550).contains(&change.0), "{change}");
    it.household.check(&new).unwrap();

    let held = it.replan(&it.start.plan, 10, Some(Wh(3_000)), Sensed::Unsteered);
    assert_eq!(held.plan, it.start.plan);
    assert_eq!(held.states, it.household.states(&held.plan));
}

#[test]
fn a_room_that_is_colder_than_planned_gets_the_heat_that_it_lacks() {
    for control in [Control::OnOff, Control::Continuous] {
        let heater = Thermal {
            control,
            ..heat_pump(&day(60))
        };
        let it = Declared::hourly(Device::Thermal(heater), 5.0);
        for measured in [20.5, 16.0] {
            let new = it.replan(&it.start.plan, 12, None, Sensed::At(measured));
            let mut degrees = measured;
            for (slot, energy) in new.plan.devices[0].iter().enumerate().skip(12) {
                degrees += ((5.0 - degrees) / 6.0 + 3.0 * energy.kwh()) / 4.0;
                assert!((degrees - new.states[0].as_ref().unwrap()[slot]).abs() < 1e-9);
                // Until the room is back in its band, the heater runs at full power.
                assert!(
                    degrees > 20.999 || energy.0 >= 1_999,
                    "{control:?} {measured} {slot}"
                );
            }
            assert!((20.999..24.001).contains(&degrees));
        }
    }
}

#[test]
fn a_battery_that_is_emptier_than_planned_still_ends_where_it_began() {
    let unit = Battery {
        power_kw: 1.0,
        ..battery(6.0)
    };
    let it = Declared::hourly(Device::Battery(unit), 5.0);
    // From 22:00 the battery cannot recover its 6 kWh, because two hours store only 1.8 kWh.
    for (slot, closing) in [(12, 6.0), (22, 2.8)] {
        let new = it.replan(&it.start.plan, slot, None, Sensed::At(1.0));
        let stored = new.states[0].as_ref().unwrap()[23];
        assert!((stored - closing).abs() < 2e-3, "{slot}: {stored}");
    }
}

#[test]
fn a_car_leaves_tomorrow_what_was_planned_for_it() {
    let first = Declared::hourly(Device::Ev(car(12.0, "18:00", "07:00")), 5.0);
    let carry = first.household.carry(&first.start.plan);
    let terms = terms(&day(60), |slot| if slot < 18 { 0.3 } else { 0.1 });
    let it = Declared::new(terms, first.home, carry, PaymentRule::C5, 5.0);
    // With so high a base load in every hour, the home would gain by putting off the evening's
    // charge, if that were allowed.
    let followed = (18..24).fold(it.start.plan.clone(), |plan, slot| {
        it.replan(&plan, slot, Some(Wh(20_000)), Sensed::OnPlan)
            .plan
    });
    assert!(followed.devices[0][18..].iter().any(|energy| energy.0 > 0));
    assert_eq!(
        it.household.carry(&followed),
        it.household.carry(&it.start.plan)
    );
}

#[test]
fn a_car_is_planned_for_what_it_lacks_and_a_late_one_does_not_wait() {
    let cars = [
        (Control::OnOff, 0.0),
        (Control::Continuous, 0.0),
        (Control::Continuous, 2.0),
    ];
    for (control, min_power_kw) in cars {
        let ev = Ev {
            control,
            power_kw: 4.0,
            min_power_kw,
            ..car(8.0, "00:00", "10:00")
        };
        // Prices fall through the day, and leaving the declaration costs nothing.
        let it = Declared::hourly(Device::Ev(ev), 0.0);
        let rest = |slot: usize, sensed| -> Vec<f64> {
            let new = it.replan(&it.start.plan, slot, None, sensed);
            Vec::from_iter(new.plan.devices[0][slot..10].iter().map(|it| it.kwh()))
        };
        assert_eq!(rest(5, Sensed::At(8.0)), [0., 0., 0., 4., 4.]);
        assert_eq!(rest(5, Sensed::At(8.05)), [0., 0., 0., 4., 4.]);
        assert_eq!(rest(5, Sensed::At(12.0)), [0., 0., 4., 4., 4.]);
        assert_eq!(rest(5, Sensed::At(4.0)), [0., 0., 0., 0., 4.]);
        assert_eq!(rest(5, Sensed::At(0.0)), [0.; 5]);
        assert_eq!(rest(5, Sensed::Late(8.0)), [4., 4., 0., 0., 0.]);
        assert_eq!(rest(8, Sensed::At(30.0)), [4., 4.]);
    }
}

#[test]
fn a_car_that_stays_over_midnight_leaves_tomorrow_no_more_than_it_can_take() {
    let ev = Ev {
        control: Control::Continuous,
        power_kw: 4.0,
        ..car(8.0, "18:00", "02:00")
    };
    let it = Declared::hourly(Device::Ev(ev), 0.0);
    let mut plan = it.start.plan.clone();
    plan.devices[0][18..].copy_from_slice(&[0, 0, 0, 0, 0, 3_000].map(Wh));
    for (lacking_kwh, tonight_kwh) in [(8.0, 3.0), (1.0, 1.0), (14.0, 6.0)] {
        let new = it.replan(&plan, 20, None, Sensed::At(lacking_kwh));
        let tonight: Wh = new.plan.devices[0][20..].iter().copied().sum();
        assert_eq!(tonight.kwh(), tonight_kwh);
    }
}
