//! Devices whose hours differ from day to day, or run over midnight.

use wattcommons_devices::{Device, UnmetNeed};
use wattcommons_model::Wh;

use crate::draw::{Draw, seeds};
use crate::examples::{home, terms, washer};
use crate::turn::Turn;
use crate::written::{HOURLY, Played, THURSDAY, Written};

fn hours(day: &Played) -> Vec<usize> {
    day.active(0).iter().map(|(slot, _)| *slot).collect()
}

#[test]
fn a_car_has_its_own_hours_and_energy_on_each_day() {
    // The price falls all night, so the car charges just before it leaves.
    let price = "price = [{ from = '00:00', to = '24:00', value = 0.1 }, { from = '12:00', to = '24:00', value = 0.3 },
        { from = '00:00', to = '04:00', value = 0.1 }, { from = '00:00', to = '07:00', value = 0.01 }]";
    let car = "[[household.device]]
        kind = 'ev'
        power_kw = 4
        energy_kwh = 8
        from = '18:00'
        to = '06:00'
        days = ['mon', 'tue', 'wed', 'thu']
        exceptions = [
            { days = ['fri'], from = '22:00', to = '10:00', energy_kwh = 12 },
            { days = ['holiday'], from = '13:00', to = '14:00', energy_kwh = 4 },
        ]";
    let top = format!("{HOURLY}\nholidays = [2026-01-20]");
    let days = Written::new(&top, price, car).play(THURSDAY, 8);
    let wanted: [&[usize]; 8] = [
        &[4, 5],
        &[4, 5],
        &[7, 8, 9],
        &[],
        &[],
        &[4, 5, 13],
        &[],
        &[4, 5],
    ];
    assert_eq!(days.iter().map(hours).collect::<Vec<_>>(), wanted);
    assert!(days.iter().all(|day| day.needs().is_empty()));
}

#[test]
fn a_stay_that_opens_before_the_last_has_ended_waits_for_it() {
    let car = "device = [{ kind = 'ev', power_kw = 1, energy_kwh = 4, from = '08:00', to = '12:00',
        exceptions = [{ days = ['thu'], from = '23:00', to = '10:00', energy_kwh = 11 }] }]";
    let days = Written::new(HOURLY, "price = 0.2", car).play(THURSDAY, 2);
    assert_eq!((hours(&days[0]), days[1].total(0)), (vec![23], 12_000));
    let (by, missing) = ("12:00".parse().unwrap(), Wh(2_000));
    assert_eq!(days[1].needs(), [UnmetNeed::Charge { by, missing }]);
}

#[test]
fn comfort_bands_hold_on_their_own_days_and_months() {
    let heater =
        "device = [{ kind = 'thermal', mode = 'heat', power_kw = 3, cop = 3, ambient_c = 5,
        resistance_c_per_kw = 6, capacity_kwh_per_c = 4, initial_c = 18, comfort = [
        { days = ['fri'], from = '22:00', to = '02:00', min_c = 21, max_c = 25 },
        { months = [6], min_c = 23, max_c = 25 }] }]";
    let days = Written::new(HOURLY, "price = 0.2", heater).play(THURSDAY, 4);
    let degrees: Vec<f64> = days.iter().flat_map(|day| day.states(0)).collect();
    assert!(degrees[46..50].iter().all(|it| *it >= 21.0), "{degrees:?}");
    assert_eq!((days[0].total(0), days[3].total(0)), (0, 0));
    assert!(hours(&days[2]).iter().all(|hour| *hour < 2));
}

#[test]
fn a_dishwasher_runs_over_midnight_only_if_that_is_cheapest() {
    let washer = "device = [{ kind = 'appliance', power_kw = 1, minutes = 170, from = '23:00', to = '06:00' }]";
    let play = |cheap: &str| {
        let price = format!("price = {{ sum = [0.3, [{{ {cheap}, value = -0.2 }}]] }}");
        Written::new(HOURLY, &price, washer).play(THURSDAY, 4)
    };
    let days = play("from = '23:00', to = '02:00'");
    for day in &days[2..] {
        assert_eq!(day.active(0), [(0, 1_000), (1, 833), (23, 1_000)]);
        assert_eq!(day.needs(), []);
    }
    for day in play("from = '03:00', to = '06:00'") {
        assert_eq!(hours(&day), [3, 4, 5]);
    }
}

#[test]
fn an_appliance_runs_once_and_unbroken_in_each_night() {
    for seed in seeds(40) {
        let mut draw = Draw::new(seed, 24);
        let (minutes, to) = (draw.pick(&[60, 150, 240]), draw.pick(&[2, 6]));
        let unit = washer(minutes.into(), "22:00", &format!("0{to}:00"));
        let (mut day, mut carry, mut all) = (draw.day.clone(), Default::default(), Vec::new());
        for _ in 0..5 {
            let prices = draw.series(-0.1, 0.4);
            let home = home(&day, vec![Device::Appliance(unit.clone())]);
            let turn = Turn::after(terms(&day, |slot| prices[slot]), home, &carry);
            let (plan, household) = (turn.settle(), &turn.household);
            let cost = |plan| turn.value(plan) + household.own_cost(plan).to_f64();
            let listed = household.plans(100).unwrap();
            assert!(
                listed.iter().all(|it| cost(&plan) <= cost(it) + 1.1e-3),
                "{seed}"
            );
            assert_eq!(household.shortfalls(&plan), [], "{seed}");
            (day, carry) = (day.next().unwrap(), household.carry(&plan));
            all.extend(plan.devices[0].iter().map(|it| it.0));
        }
        for night in all[12..108].chunks(24) {
            let runs = night.chunk_by(|a, b| (*a > 0) == (*b > 0));
            assert_eq!(runs.filter(|run| run[0] > 0).count(), 1, "{seed}: {all:?}");
            assert_eq!(
                night[10..12 + to].iter().sum::<i64>(),
                20 * i64::from(minutes)
            );
        }
    }
}

#[test]
fn an_appliance_rests_on_days_that_are_not_its_own() {
    let washer =
        "device = [{ kind = 'appliance', power_kw = 1, minutes = 60, from = '09:00', to = '10:00',
        days = ['thu'], exceptions = [{ days = ['sat'], from = '15:00', to = '16:00' }] }]";
    let days = Written::new(HOURLY, "price = 0.2", washer).play(THURSDAY, 3);
    assert_eq!(
        days.iter().map(hours).collect::<Vec<_>>(),
        [vec![9], vec![], vec![15]]
    );
}

#[test]
fn bad_dates_are_refused_with_their_fix() {
    for (top, keys, words) in [
        ("", "days = ['monday']", "did you mean \"mon\"?"),
        (
            "",
            "days = []",
            "`days` is an empty list, but must be a list of days",
        ),
        (
            "",
            "months = [0]",
            "`months` is 0, but must be a month's number from 1 to 12",
        ),
        (
            "",
            "days = ['holiday']",
            "but the file lists none: add a line",
        ),
        (
            "holidays = ['25-12']",
            "days = ['mon']",
            "a month and a day in quotes",
        ),
        (
            "",
            "exceptions = [{ energy_kwh = 3 }]",
            "give it `days` or `months`",
        ),
        (
            "",
            "exceptions = [{ months = [1], from = '09:00' }]",
            "`to` is missing",
        ),
        (
            "",
            "exceptions = [{ months = [1], energy_kwh = -1 }]",
            "is -1, but must be from 0",
        ),
        (
            "",
            "exceptions = [{ months = [1, 2] }, { months = [2], days = ['sat'] }]",
            "move it up",
        ),
    ] {
        let car = "kind = 'ev', power_kw = 4, energy_kwh = 8, from = '18:00', to = '06:00'";
        let message = Written::refusal(top, &format!("device = [{{ {car}, {keys} }}]"), THURSDAY);
        assert!(message.contains(words), "{message}");
    }
    let heater =
        "device = [{ kind = 'thermal', mode = 'heat', power_kw = 3, cop = 3, ambient_c = 5,
        resistance_c_per_kw = 6, capacity_kwh_per_c = 4, initial_c = 18, comfort = [
        { days = ['fri'], from = '22:00', to = '02:00', min_c = 21, max_c = 25 },
        { days = ['sat'], min_c = 15, max_c = 18 }] }]";
    let message = Written::refusal("", heater, THURSDAY);
    assert!(
        message.contains("at 00:00 on Saturday 17 January"),
        "{message}"
    );
}
