//! Cars that leave within a slot, and chargers with a least power or a least run.

use wattcommons_devices::{Control, Device, Ev, UnmetNeed};
use wattcommons_model::Wh;

use crate::draw::{Draw, Form, seeds};
use crate::examples::{car, home};
use crate::turn::Turn;
use crate::written::{Played, THURSDAY, Written, priced};

fn plan(prices: &[(&str, &str, f64)], keys: &str) -> Played {
    Written::new(
        "",
        &priced(prices),
        &format!("device = [{{ kind = 'ev', {keys} }}]"),
    )
    .first_day()
}

#[test]
fn no_energy_is_counted_after_a_car_leaves_within_a_slot() {
    // The car has five minutes of the cheapest slot, in which 12 kW deliver 1 kWh.
    let cheap = [("04:00", "04:15", 0.2), ("04:15", "04:30", 0.1)];
    for (control, energy_kwh, wanted, missing) in [
        ("continuous", 3.5, vec![(16, 2_500), (17, 1_000)], 0),
        ("on-off", 3.5, vec![(16, 3_000), (17, 1_000)], 0),
        ("on-off", 4.5, vec![(15, 3_000), (16, 3_000)], 0),
        (
            "on-off",
            9.0,
            vec![(15, 3_000), (16, 3_000), (17, 1_000)],
            2_000,
        ),
        (
            "continuous",
            9.0,
            vec![(15, 3_000), (16, 3_000), (17, 1_000)],
            2_000,
        ),
    ] {
        let keys = format!(
            "control = '{control}', power_kw = 12, energy_kwh = {energy_kwh}, from = '03:45', to = '04:20'"
        );
        let day = plan(&cheap, &keys);
        let short = UnmetNeed::Charge {
            by: "04:20".parse().unwrap(),
            missing: Wh(missing),
        };
        let needs = Vec::from_iter((missing > 0).then_some(short));
        assert_eq!((day.active(0), day.needs()), (wanted, needs), "{keys}");
    }
}

#[test]
fn a_charger_works_from_its_least_power_or_not_at_all() {
    let charger =
        "control = 'continuous', power_kw = 11, min_power_kw = 4.1, from = '00:00', to = '06:00'";
    let cheap = [("02:00", "02:15", 0.1), ("04:00", "04:15", 0.2)];
    // Without the least power, the second slot would take 250 Wh.
    let day = plan(&cheap, &format!("{charger}, energy_kwh = 3"));
    assert_eq!(day.active(0), [(8, 1_975), (16, 1_025)]);
    let day = plan(&cheap, &format!("{charger}, energy_kwh = 0.4"));
    assert_eq!((day.active(0), day.needs()), (vec![(8, 1_025)], vec![]));
}

#[test]
fn a_cars_charging_does_not_stop_and_start() {
    let cheap = [
        ("01:00", "01:15", 0.1),
        ("01:30", "01:45", 0.1),
        ("04:00", "04:15", 0.1),
        ("04:45", "05:00", 0.2),
    ];
    let car = "power_kw = 4, energy_kwh = 3, from = '00:00', to = '06:00'";
    assert_eq!(plan(&cheap, car).runs(0), [4..5, 6..7, 16..17]);
    for minutes in [30, 1_440] {
        let day = plan(&cheap, &format!("{car}, min_on_minutes = {minutes}"));
        assert_eq!(day.active(0), [(4, 1_000), (5, 1_000), (6, 1_000)]);
    }
    let short = "power_kw = 4, energy_kwh = 3, from = '23:30', to = '00:15', min_on_minutes = 60";
    assert_eq!(
        plan(&cheap, short).needs(),
        [UnmetNeed::ShortRun { minutes: 15 }]
    );
}

#[test]
fn least_powers_and_runs_hold_night_after_night() {
    for seed in seeds(12) {
        let mut draw = Draw::new(seed, 96);
        let control = [Control::OnOff, Control::Continuous][seed as usize % 2];
        let ev = Ev {
            control,
            min_power_kw: if control == Control::OnOff { 0.0 } else { 1.6 },
            min_on_minutes: 60,
            ..car(draw.pick(&[5.0, 12.0, 33.0]), "18:00", "06:20")
        };
        let (mut carry, mut all) = (Default::default(), Vec::new());
        for _ in 0..4 {
            let home = home(&draw.day, vec![Device::Ev(ev.clone())]);
            let turn = Turn::after(draw.terms(Form::Pts), home, &carry);
            let plan = turn.settle();
            assert_eq!(turn.household.shortfalls(&plan), [], "{seed}");
            (draw.day, carry) = (draw.day.next().unwrap(), turn.household.carry(&plan));
            all.extend(plan.devices[0].iter().map(|it| it.0));
        }
        for night in all[48..336].chunks(96) {
            assert_eq!(
                night.iter().sum::<i64>() as f64,
                ev.energy_kwh * 1e3,
                "{seed}"
            );
            // The last slot, from 06:15, is a third as long.
            assert!(
                night[..73].iter().all(|it| *it == 0 || *it >= 400),
                "{seed}"
            );
            let mut spells = night[..73].chunk_by(|a, b| (*a > 0) == (*b > 0));
            assert!(
                spells.all(|it| it[0] == 0 || it.len() >= 4),
                "{seed}: {night:?}"
            );
        }
    }
}

#[test]
fn a_chargers_rules_that_cannot_hold_are_refused() {
    for (keys, words) in [
        (
            "min_power_kw = 2",
            "`min_power_kw` needs `control = \"continuous\"`",
        ),
        (
            "control = 'continuous', min_power_kw = 5",
            "is 5, but must be from 0 to 4",
        ),
        (
            "control = 'continuous', min_on_minutes = 30",
            "`min_on_minutes` needs a `min_power_kw`",
        ),
        ("min_on_minutes = 1441", "must be from 0 to 1440"),
    ] {
        let car = "kind = 'ev', power_kw = 4, energy_kwh = 8, from = '18:00', to = '06:00'";
        let message = Written::refusal("", &format!("device = [{{ {car}, {keys} }}]"), THURSDAY);
        assert!(message.contains(words), "{message}");
    }
}
