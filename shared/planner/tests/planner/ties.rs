//! Among plans of equal cost, the one with the least throughput and the fewest switches.

use wattcommons_devices::{Battery, Device};
use wattcommons_model::Wh;

use crate::draw::{Draw, seeds};
use crate::examples::{battery, home, terms};
use crate::turn::Turn;
use crate::written::{Written, priced};

/// Three windows of one price. Only the second is long enough for two hours' charging.
const CHEAP: [(&str, &str, f64); 3] = [
    ("01:00", "01:30", 0.1),
    ("02:00", "05:00", 0.1),
    ("06:00", "06:30", 0.1),
];

#[test]
fn in_a_cheap_window_of_one_price_a_battery_charges_once_and_holds() {
    for (efficiency, cheap) in [
        (1.0, &CHEAP[1..2]),
        (0.95, &CHEAP[1..2]),
        (1.0, &CHEAP),
        (0.95, &CHEAP),
    ] {
        let home = format!("device = [{{ kind = 'battery', capacity_kwh = 10, power_kw = 4, efficiency = {efficiency}, initial_kwh = 0 }},
            {{ kind = 'appliance', power_kw = 3.8, minutes = 120, from = '18:00', to = '20:00' }}]");
        let day = Written::new("", &(priced(cheap) + "\nexport_price = 0.05"), &home).first_day();
        let signs: Vec<i64> = day.plan.devices[0].iter().map(|it| it.0.signum()).collect();
        let spells = signs.chunk_by(|a, b| a == b).map(|it| it[0]);
        assert_eq!(
            spells.filter(|it| *it != 0).collect::<Vec<_>>(),
            [1, -1],
            "{:?}",
            day.active(0)
        );
        let charged: i64 = day.active(0).iter().map(|it| it.1.max(0)).sum();
        assert!(
            (charged as f64 - 7_600.0 / efficiency / efficiency).abs() <= 2.0,
            "{charged}"
        );
    }
}

#[test]
fn a_car_and_a_heater_run_once_where_that_costs_no_more() {
    let car = "kind = 'ev', power_kw = 4, energy_kwh = 8, from = '00:00', to = '08:00'";
    let tank = "kind = 'thermal', mode = 'heat', power_kw = 1, cop = 1, resistance_c_per_kw = 1000, capacity_kwh_per_c = 0.2,
        initial_c = 41, ambient_c = 45, comfort = [{ from = '08:00', to = '09:00', min_c = 50.5, max_c = 60 }]";
    for device in [
        car.to_owned(),
        format!("{car}, control = 'continuous'"),
        format!("{car}, control = 'continuous', min_power_kw = 1.4"),
        tank.to_owned(),
    ] {
        let day =
            Written::new("", &priced(&CHEAP), &format!("device = [{{ {device} }}]")).first_day();
        let runs = day.runs(0);
        assert!(
            runs.len() == 1 && runs[0].start >= 8 && runs[0].end <= 20,
            "{device}: {runs:?}"
        );
    }
}

/// A trace of wear makes the least throughput the only best plan, and is too small to give up a gain.
#[test]
fn a_battery_has_the_least_throughput_of_its_cheapest_plans() {
    for seed in seeds(60) {
        let mut draw = Draw::new(seed, 24);
        let prices: Vec<f64> = (0..8)
            .flat_map(|_| [draw.pick(&[0.0, 0.1, 0.3]); 3])
            .collect();
        let (efficiency, initial_kwh) = (draw.pick(&[1.0, 0.9]), draw.between(2.0, 10.0));
        let [free, worn] = [0.0, 0.005].map(|wear_per_kwh| {
            let unit = Battery {
                efficiency,
                wear_per_kwh,
                ..battery(initial_kwh)
            };
            let turn = Turn::alone(
                terms(&draw.day, |slot| prices[slot]),
                home(&draw.day, vec![Device::Battery(unit)]),
            );
            turn.settle().devices[0]
                .iter()
                .map(|it| -Wh(0).min(*it).0)
                .sum::<i64>()
        });
        assert!((free - worn).abs() <= 24, "seed {seed}: {free} for {worn}");
    }
}

/// Plans a device through six hours at a price of −0.02, and returns its energy in those hours.
fn at_a_negative_price(device: &str) -> Vec<i64> {
    let tariff = priced(&[("10:00", "16:00", -0.02)]);
    let day = Written::new("", &tariff, &format!("device = [{{ {device} }}]")).first_day();
    day.plan.devices[0][40..64].iter().map(|it| it.0).collect()
}

#[test]
fn at_a_negative_price_a_battery_swings_a_few_times_and_with_wear_not_at_all() {
    let battery =
        "kind = 'battery', capacity_kwh = 10, power_kw = 5, efficiency = 0.95, initial_kwh = 5";
    for (wear, most) in [(0.0, 4), (0.003, 0)] {
        let mut energy = at_a_negative_price(&format!("{battery}, wear_per_kwh = {wear}"));
        energy.retain(|it| *it != 0);
        let reversals = energy.windows(2).filter(|it| it[0] * it[1] < 0).count();
        assert!(!energy.is_empty() && reversals <= most, "{energy:?}");
    }
}

#[test]
fn at_a_negative_price_a_car_starts_once() {
    let car = "kind = 'ev', power_kw = 11, energy_kwh = 22, from = '08:00', to = '18:00'";
    for control in [
        "'on-off'",
        "'continuous'",
        "'continuous', min_power_kw = 4.1",
    ] {
        let energy = at_a_negative_price(&format!("{car}, control = {control}"));
        let spells = energy.chunk_by(|a, b| (*a > 0) == (*b > 0));
        assert_eq!(spells.filter(|it| it[0] > 0).count(), 1, "{energy:?}");
        assert_eq!(energy.iter().sum::<i64>(), 22_000);
    }
}
