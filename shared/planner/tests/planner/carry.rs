//! Days in a row: each starts where the last one ended.

use jiff::civil::date;
use wattcommons_devices::{Control, Device, Ev, Thermal, UnmetNeed};
use wattcommons_model::{Day, Wh};
use wattcommons_planner::Carry;

use crate::draw::{Draw, seeds};
use crate::examples::{battery, car, day, heat_pump, home, terms};
use crate::rules;
use crate::turn::Turn;

/// Plans one device for `count` days in a row, at random prices. The carried state goes through
/// JSON, as it does on an agent's disk.
fn days(first: &Day, count: u64, seed: u64, device: &Device) -> Vec<Vec<Wh>> {
    let (mut day, mut carry, mut draw) = (first.clone(), Carry::default(), Draw::new(seed, 1));
    let plan = |_| {
        let prices: Vec<f64> = (0..day.slots()).map(|_| draw.between(0.0, 0.4)).collect();
        let turn = Turn::after(
            terms(&day, |slot| prices[slot]),
            home(&day, vec![device.clone()]),
            &carry,
        );
        let mut plan = turn.settle();
        carry = serde_json::from_str(&serde_json::to_string(&turn.household.carry(&plan)).unwrap())
            .unwrap();
        day = day.next().unwrap();
        plan.devices.remove(0)
    };
    (0..count).map(plan).collect()
}

#[test]
fn a_car_plugged_in_from_18_to_7_is_full_each_morning() {
    // The second run of days holds a night that is an hour short.
    for first in [
        day(15),
        Day::new(date(2026, 3, 27), "Europe/Vienna", 15).unwrap(),
    ] {
        for (control, energy_kwh) in [
            (Control::OnOff, 20.0),
            (Control::OnOff, 47.0),
            (Control::Continuous, 33.3),
        ] {
            let plans = days(
                &first,
                4,
                1,
                &Device::Ev(Ev {
                    control,
                    ..car(energy_kwh, "18:00", "07:00")
                }),
            );
            for pair in plans.windows(2) {
                let (evening, morning) = (&pair[0][48..], &pair[1][..48]);
                let night: Wh = evening.iter().chain(morning).copied().sum();
                assert_eq!(night, Wh::from_kwh(energy_kwh).unwrap(), "{control:?}");
            }
        }
    }
}

#[test]
fn a_night_too_short_for_the_charge_is_reported_in_the_morning() {
    let (today, ev) = (day(15), vec![Device::Ev(car(12.0, "23:00", "01:00"))]);
    let first = Turn::alone(terms(&today, |_| 0.2), home(&today, ev.clone()));
    let carry = first.household.carry(&first.settle());
    let second = Turn::after(
        terms(&today.next().unwrap(), |_| 0.2),
        home(&today, ev),
        &carry,
    );
    let need = &second.household.shortfalls(&second.settle())[0].need;
    assert_eq!(
        *need,
        UnmetNeed::Charge {
            by: "01:00".parse().unwrap(),
            missing: Wh(4_000)
        }
    );
}

#[test]
fn temperatures_and_run_times_hold_across_midnight() {
    let day = day(15);
    let pump = Thermal {
        min_on_minutes: 60,
        min_off_minutes: 45,
        ..heat_pump(&day)
    };
    let joined = Thermal {
        ambient_c: vec![5.0; 288],
        draw_kw: vec![0.0; 288],
        ..pump.clone()
    };
    for seed in seeds(8) {
        let plan = days(&day, 3, seed, &Device::Thermal(pump.clone())).concat();
        assert!(rules::keeps_holds(&day, &pump, &plan), "seed {seed}");
        let strayed = rules::strayed(&day, &joined, &plan);
        assert!(strayed < 1e-6, "seed {seed}: {strayed} °C");
    }
}

#[test]
fn a_batterys_charge_carries_over() {
    let plans = days(&day(15), 3, 1, &Device::Battery(battery(0.5)));
    assert_eq!(plans[0][0], Wh(1_000));
    let stored = rules::stored_kwh(&battery(0.5), &plans.concat());
    assert!(
        stored[1..]
            .iter()
            .all(|stored| (1.996..10.004).contains(stored))
    );
}

#[test]
fn the_state_of_another_kind_of_device_is_ignored() {
    let day = day(15);
    let turn = |device, carry: &Carry| {
        Turn::after(terms(&day, |_| 0.2), home(&day, vec![device]), carry).household
    };
    let before = turn(Device::Battery(battery(9.0)), &Carry::default());
    let [fresh, changed] = [Carry::default(), before.carry(&before.baseline())]
        .map(|carry| turn(Device::Thermal(heat_pump(&day)), &carry).baseline());
    assert_eq!(fresh, changed);
}

#[test]
fn a_cars_baseline_holds_one_charge_however_much_last_night_put_off() {
    let (today, ev) = (day(15), vec![Device::Ev(car(20.0, "18:00", "07:00"))]);
    let first = Turn::alone(
        terms(&today, |slot| if slot < 28 { 0.1 } else { 0.4 }),
        home(&today, ev.clone()),
    );
    let put_off = first.settle();
    assert_eq!(put_off.devices[0][48..].iter().copied().sum::<Wh>(), Wh(0));
    for plan in [put_off, first.household.baseline()] {
        let second = Turn::after(
            terms(&today.next().unwrap(), |_| 0.2),
            home(&today, ev.clone()),
            &first.household.carry(&plan),
        );
        let baseline = second.household.baseline();
        assert_eq!(second.household.check(&baseline), Ok(()));
        assert_eq!(baseline.devices[0].iter().copied().sum::<Wh>(), Wh(20_000));
    }
}
