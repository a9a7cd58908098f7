//! Calls among homes with several devices, against the least cost of moving any of them.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::support::{DAY, Scratch, each, numbers};

/// The window is the third of six slots, and the second slot may still change.
const ASK: &str = "--window 08:00-12:00 --reserve-price 1 --notice 240";

/// A device that takes `kwh` in one slot, from slot `first` to slot `last`.
#[derive(Clone, Copy)]
struct Device {
    is_car: bool,
    kwh: f64,
    first: usize,
    last: usize,
}

impl Device {
    fn table(&self) -> String {
        let kind = match self.is_car {
            true => format!("\"ev\", energy_kwh = {}", self.kwh),
            false => "\"appliance\", minutes = 240".into(),
        };
        let (kw, from, to) = (self.kwh / 4.0, 4 * self.first, 4 * self.last + 4);
        format!(
            "{{ kind = {kind}, power_kw = {kw}, from = \"{from:02}:00\", to = \"{to:02}:00\" }}"
        )
    }
}

/// Returns a folder in which the day of these homes is planned.
fn planned(prices: [f64; 6], homes: &[Vec<Device>]) -> Scratch {
    let window = |(slot, price): (usize, &f64)| {
        format!(
            "{{ from = \"{:02}:00\", to = \"{:02}:00\", value = {price} }}",
            4 * slot,
            4 * slot + 4
        )
    };
    let prices: Vec<_> = prices.iter().enumerate().map(window).collect();
    let homes = homes.iter().enumerate().map(|(home, devices)| {
        let devices: Vec<_> = devices.iter().map(Device::table).collect();
        format!(
            "[[household]]\nid = \"h{home}\"\ndevice = [{}]\n",
            devices.join(", ")
        )
    });
    let scratch = Scratch::new();
    scratch.write(
        "case.toml",
        format!(
            "name = \"Case\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = 240\n\
             [tariff]\nkind = \"quadratic\"\nslope = 0\nprice = [{}]\n{}",
            prices.join(", "),
            homes.collect::<String>()
        ),
    );
    scratch.ok(&format!("run case.toml --date {DAY} --data data"));
    scratch
}

/// What a call's changes cost at the tariff, with the reserve price on its shortfall.
fn cost(traded: &Value, prices: [f64; 6]) -> f64 {
    let changes = each(&traded["households"]).map(|home| numbers(&home["change_kwh"]));
    let slots = changes.flat_map(|change| change.into_iter().zip(prices));
    slots.map(|(kwh, price)| kwh * price).sum::<f64>() + traded["shortfall_kwh"].as_f64().unwrap()
}

/// The least cost of a call when each of `moves`, an energy with its cost, is made or not.
fn least(moves: &[(f64, f64)], need: f64) -> f64 {
    let cost = |chosen: usize| {
        let made = moves
            .iter()
            .enumerate()
            .filter(|(at, _)| chosen >> at & 1 == 1);
        let (kwh, cost) = made.fold((0.0, 0.0), |sum, (_, it)| (sum.0 + it.0, sum.1 + it.1));
        cost + f64::max(need - kwh, 0.0)
    };
    (0..1 << moves.len())
        .map(cost)
        .fold(f64::INFINITY, f64::min)
}

#[test]
fn an_appliance_moves_for_a_small_call_although_the_car_is_cheaper_for_each_kwh() {
    let prices = [0.1, 0.4, 0.1, 0.2, 0.2, 0.2];
    let car = Device {
        is_car: true,
        kwh: 4.0,
        first: 2,
        last: 3,
    };
    let appliance = Device {
        is_car: false,
        kwh: 0.5,
        first: 1,
        last: 2,
    };
    let scratch = planned(prices, &[vec![car, appliance], vec![car, appliance]]);
    let traded = scratch.json(&format!("call --data data {ASK} --reduce 0.3"));
    assert_eq!(
        (&traded["status"], &traded["energy_kwh"]),
        (&"cleared".into(), &0.5.into())
    );
    assert!((cost(&traded, prices) - 0.15).abs() < 1e-9, "{traded}");
    assert!(
        traded["caveat"]
            .as_str()
            .unwrap()
            .contains("at most 12 cuts")
    );
    let study = scratch.json(&format!(
        "study flexibility case.toml --date {DAY} {ASK} --reduce 0.3"
    ));
    assert_eq!(
        (&study["least_cost"], &study["unlisted_homes"]),
        (&0.15.into(), &0.into())
    );
}

#[test]
fn vcg_finds_the_least_cost_of_moving_any_devices() {
    let mut missed = Vec::new();
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut prices = [0.15, 0.2, 0.3, 0.4, 0.55, 0.7];
        prices.shuffle(&mut random);
        prices[2] = 0.1;
        let mut device = |is_car: bool| {
            let (first, last) = [(1, 2), (2, 3), (2, 4), (1, 3)][random.random_range(0..4)];
            let kwh = f64::from(random.random_range(if is_car { 4..13 } else { 1..5 })) / 2.0;
            Device {
                is_car,
                kwh,
                first,
                last,
            }
        };
        let homes: Vec<_> = (0..3)
            .map(|_| [true, false, false].map(&mut device).to_vec())
            .collect();
        let moves = homes.iter().flatten().map(|it| {
            let others = (it.first..=it.last).filter(|slot| *slot != 2);
            let price = others
                .map(|slot| prices[slot])
                .fold(f64::INFINITY, f64::min);
            (it.kwh, it.kwh * (price - prices[2]))
        });
        let need = f64::from(random.random_range(2..80)) / 10.0;
        let least = least(&moves.collect::<Vec<_>>(), need);
        let traded =
            planned(prices, &homes).json(&format!("call --data data {ASK} --reduce {need}"));
        let cost = cost(&traded, prices);
        missed.extend(((cost - least).abs() > 1e-5).then_some((seed, cost / least)));
    }
    assert!(missed.is_empty(), "{} of 40: {missed:.2?}", missed.len());
}

/// Six appliances give a home 63 cuts of different sizes, which no menu can hold.
#[test]
fn the_study_shows_what_the_menus_leave_out() {
    let sizes = [0.1, 0.2, 0.4, 0.8, 1.6, 3.2];
    let home = sizes.map(|kwh| Device {
        is_car: false,
        kwh,
        first: 2,
        last: 3,
    });
    let scratch = planned(
        [0.3, 0.3, 0.1, 0.3, 0.3, 0.3],
        &[home.to_vec(), home.to_vec()],
    );
    let figures = [9.9, 11.3, 12.1, 12.5].map(|need| {
        let study = scratch.json(&format!(
            "study flexibility case.toml --date {DAY} {ASK} --reduce {need} --liars 0"
        ));
        let number = |value: &Value| value.as_f64().unwrap();
        let (least, by_menus) = (
            number(&study["least_cost"]),
            number(&study["menus_least_cost"]),
        );
        assert!((least - 0.2 * need).abs() < 1e-5, "{least} for {need}");
        let vcg = each(&study["rules"])
            .find(|it| it["rule"] == "vcg")
            .unwrap();
        assert!((number(&vcg["efficiency"]) - least / number(&vcg["cost"])).abs() < 1e-9);
        by_menus - least
    });
    assert!(
        figures.iter().any(|left_out| *left_out > 0.01),
        "{figures:?}"
    );
}
