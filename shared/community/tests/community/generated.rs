//! Generated communities are repeatable, plausible and feasible.

use std::fs;
use std::path::Path;

use jiff::civil::date;
use sha2::{Digest, Sha256};
use wattcommons_community::Community;
use wattcommons_community::generate::{Devices, GenerateOptions, actual_load, write};
use wattcommons_devices::{Device, Mode, Thermal};
use wattcommons_model::{Charge, Day, Wh, add_load};

use crate::scratch::{DATE, Scratch, id, june, rows, rows_by_clock};

fn options(homes: usize, devices: Devices) -> GenerateOptions {
    GenerateOptions {
        date: DATE,
        days: 2,
        homes: Some(homes),
        seed: 1,
        loads: Vec::new(),
        mapping: Default::default(),
        time_zone: None,
        retail: false,
        devices,
    }
}

fn generate(folder: &Scratch, options: &GenerateOptions) -> Community {
    Community::load(&write(&folder.0.path().join("new"), options).unwrap().file).unwrap()
}

fn names(dir: &Path) -> Vec<String> {
    let entries = fs::read_dir(dir).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

fn digest(options: &GenerateOptions) -> String {
    let folder = Scratch::new();
    write(folder.0.path(), options).unwrap();
    let mut hash = Sha256::new();
    for name in names(folder.0.path()) {
        hash.update(fs::read(folder.0.path().join(name)).unwrap());
    }
    format!("{:.16x}", hash.finalize())
}

/// The digest pins the bytes across machines. It changes only when the generator is meant to.
#[test]
fn a_seed_gives_the_same_bytes() {
    let mixed = options(20, Devices::Mixed);
    assert_eq!(digest(&mixed), "9fdb23a0fdf9d69b");
    assert_ne!(
        digest(&mixed),
        digest(&GenerateOptions { seed: 2, ..mixed })
    );
}

#[test]
fn a_cooling_community_follows_the_thesis() {
    let folder = Scratch::new();
    let community = generate(&folder, &options(400, Devices::Cooling));
    let Charge::Quadratic { slope } = community.terms(DATE).unwrap().tariff.charge else {
        panic!("not quadratic");
    };
    assert_eq!(slope[0].to_f64(), 0.001625);

    let homes = community.homes(DATE).unwrap();
    let devices: Vec<_> = homes.iter().flat_map(|home| &home.devices).collect();
    assert_eq!((homes.len(), devices.len()), (400, 140));
    for device in devices {
        let Device::Thermal(unit) = device else {
            panic!("{device:?}");
        };
        let band = &unit.comfort[0];
        for (value, low, high) in [
            (unit.power_kw, 1.5, 3.5),
            (unit.cop, 3.0, 3.2),
            (unit.resistance_c_per_kw, 5.0, 8.0),
            (unit.capacity_kwh_per_c, 0.5, 4.2),
            (band.min_c, 18.0, 22.0),
            (band.max_c - band.min_c, 2.0, 4.0),
            (unit.initial_c, band.min_c, band.max_c),
        ] {
            assert!((low..=high).contains(&value), "{unit:?}");
        }
    }

    let mut total = vec![Wh(0); 96];
    homes.iter().for_each(|it| add_load(&mut total, &it.base));
    let daily_kwh = total.iter().copied().sum::<Wh>().kwh() / 400.0;
    assert!((7.0..12.0).contains(&daily_kwh), "{daily_kwh}");
    let [night, morning, forenoon, evening] = [3, 7, 10, 19].map(|hour| total[hour * 4]);
    assert!(night < forenoon && forenoon < morning && morning < evening);
    assert_ne!(community.homes(june(2)).unwrap()[0].base, homes[0].base);
}

/// Steps every on/off schedule through a day, keeping one schedule for each twentieth of a degree.
/// Returns the end temperature that is worst for the next day, if any schedule keeps within the
/// comfort bands.
fn laziest_end(unit: &Thermal, day: &Day, initial_c: f64) -> Option<f64> {
    let sign = if unit.mode == Mode::Heat { 1.0 } else { -1.0 };
    let mut reached = vec![initial_c];
    for slot in 0..day.slots() {
        let step = |room_c: f64, on: f64| {
            let kw = (unit.ambient_c[slot] - room_c) / unit.resistance_c_per_kw
                - unit.draw_kw[slot]
                + sign * unit.cop * unit.power_kw * on;
            room_c + day.slot_hours() / unit.capacity_kwh_per_c * kw
        };
        reached = Vec::from_iter(
            reached
                .iter()
                .flat_map(|it| [step(*it, 0.0), step(*it, 1.0)]),
        );
        for band in unit
            .comfort
            .iter()
            .filter(|it| it.window.holds(day.clock(slot)))
        {
            reached.retain(|room_c| (band.min_c..=band.max_c).contains(room_c));
        }
        reached.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
        reached.dedup_by_key(|room_c| (*room_c * 20.0) as i64);
    }
    reached.first().copied()
}

#[test]
fn every_comfort_band_can_be_held_day_after_day() {
    let spring = date(2026, 3, 28);
    for (devices, date, expected) in [
        (Devices::Cooling, spring, 350),
        (Devices::Mixed, date(2025, 10, 25), 110),
    ] {
        let folder = Scratch::new();
        let options = GenerateOptions {
            date,
            days: 3,
            time_zone: Some("Europe/Madrid".into()),
            ..options(
                if devices == Devices::Mixed {
                    200
                } else {
                    1_000
                },
                devices,
            )
        };
        let community = generate(&folder, &options);
        let mut day = community.day(date).unwrap();
        let mut carried: Vec<f64> = Vec::new();
        for _ in 0..options.days {
            community.terms(day.date()).unwrap();
            let homes = community.homes(day.date()).unwrap();
            let devices = homes.iter().flat_map(|home| &home.devices);
            let units = devices.filter_map(|device| match device {
                Device::Thermal(unit) => Some(unit),
                _ => None,
            });
            carried = Vec::from_iter(units.enumerate().map(|(index, unit)| {
                let initial_c = carried.get(index).copied().unwrap_or(unit.initial_c);
                laziest_end(unit, &day, initial_c).unwrap_or_else(|| panic!("{day:?} {unit:?}"))
            }));
            assert_eq!(carried.len(), expected);
            day = day.next().unwrap();
        }
    }
}

#[test]
fn even_one_mixed_home_has_everything() {
    let folder = Scratch::new();
    let community = generate(&folder, &options(1, Devices::Mixed));
    let home = community.home(&id("h001"), june(2)).unwrap();
    let kinds: Vec<_> = home.devices.iter().map(Device::kind).collect();
    assert_eq!(kinds, ["thermal", "ev", "appliance", "thermal", "battery"]);
    assert!(home.base[13 * 4] < Wh(0));
    let price = community.terms(june(2)).unwrap().tariff.price;
    assert!(price[13 * 4] < price[2 * 4] && price[2 * 4] < price[19 * 4]);
}

#[test]
fn a_meter_file_gives_its_homes_and_loads() {
    let home = [4.8; 4];
    let gap = [4.8, f64::NAN, 4.8, 4.8];
    let meters = [("=1+1", home), ("a\\b", home), ("gappy", gap), ("z", home)];
    let days = meters.map(|(meter, second)| [(1, meter, home), (2, meter, second)]);
    for (homes, expected) in [
        (None, &["=1+1", "a\\b", "z"][..]),
        (Some(2), &["=1+1", "a\\b"]),
    ] {
        let folder = Scratch::new().file("m.csv", rows(days.as_flattened()));
        let options = GenerateOptions {
            loads: vec![folder.0.path().join("m.csv")],
            homes,
            ..options(1, Devices::Mixed)
        };
        let community = generate(&folder, &options);
        let members = community.members().unwrap();
        assert_eq!(
            Vec::from_iter(members.iter().map(|it| it.id.as_str())),
            expected
        );
        for home in community.homes(june(2)).unwrap() {
            assert_eq!((home.base.len(), home.base[0]), (96, Wh(200)));
        }
        let text = fs::read_to_string(folder.0.path().join("new/community.toml")).unwrap();
        assert_eq!(text.contains("gappy"), homes.is_none(), "{text}");
    }
}

#[test]
fn the_zone_follows_the_offsets_of_a_meter_file() {
    for zone in ["Europe/Brussels", "America/Los_Angeles", "Asia/Kolkata"] {
        let day = Day::new(date(2025, 10, 26), zone, 15).unwrap();
        let folder = Scratch::new().file("m.csv", rows_by_clock(std::slice::from_ref(&day)));
        let options = GenerateOptions {
            date: day.date(),
            days: 1,
            loads: vec![folder.0.path().join("m.csv")],
            homes: None,
            ..options(1, Devices::Cooling)
        };
        assert_eq!(generate(&folder, &options).day(day.date()).unwrap(), day);
    }
}

#[test]
fn a_refusal_leaves_nothing_behind() {
    let days = [1, 2, 3, 7].map(|day| (day, "a", [1.0; 4]));
    let folder = Scratch::new().file("m.csv", rows(&days));
    let sound = options(1, Devices::Mixed);
    let measured = GenerateOptions {
        loads: vec![folder.0.path().join("m.csv")],
        ..sound.clone()
    };
    #[rustfmt::skip]
    let cases = [
        (GenerateOptions { date: june(3), ..measured.clone() }, "2026-06-03 to 2026-06-04 in UTC. It covers 2026-06-01 to 2026-06-03, 2026-06-07: choose"),
        (GenerateOptions { homes: Some(2), ..measured }, "only 1 of its homes"),
        (GenerateOptions { homes: Some(0), ..sound.clone() }, "the number of homes is 0"),
        (GenerateOptions { homes: Some(20_001), ..sound.clone() }, "must be from 1 to 20000"),
        (GenerateOptions { days: 0, ..sound.clone() }, "the number of days is 0"),
        (GenerateOptions { homes: Some(20_000), days: 6, ..sound.clone() }, "ask for fewer"),
        (GenerateOptions { time_zone: Some("Mars".into()), ..sound.clone() }, "\"Mars\", which is unknown"),
    ];
    for (options, expected) in cases {
        let error = write(&folder.0.path().join("new/inner"), &options).unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
        assert_eq!(names(folder.0.path()), ["m.csv"]);
    }
    for name in ["community.toml", "households.toml"] {
        let folder = Scratch::new().file(name, "mine");
        let error = write(folder.0.path(), &sound).unwrap_err();
        assert!(
            folder
                .message(error)
                .starts_with(&format!("{name}: already exists"))
        );
        assert_eq!(names(folder.0.path()), [name]);
        assert_eq!(fs::read(folder.0.path().join(name)).unwrap(), b"mine");
    }
}

#[test]
fn actual_load_is_unbiased_and_realistically_noisy() {
    const HOMES: usize = 4_000;
    let forecast = [Wh(100); 96];
    let actual = |home: usize, day| actual_load(&forecast, &id(&home.to_string()), june(day), 7);
    assert_eq!(actual(0, 1), actual(0, 1));
    assert!(actual(0, 1) != actual(1, 1) && actual(0, 1) != actual(0, 2));

    let (mut bias, mut day_square, mut slot_error) = (0.0, 0.0, 0.0);
    for load in (0..HOMES).map(|home| actual(home, 1)) {
        let errors = load.iter().map(|energy| energy.0 as f64 / 100.0 - 1.0);
        let day_error = errors.clone().sum::<f64>() / 96.0;
        bias += day_error / HOMES as f64;
        day_square += day_error * day_error / HOMES as f64;
        slot_error += errors.map(f64::abs).sum::<f64>() / 96.0 / HOMES as f64;
    }
    // The tolerance on the bias is three standard errors.
    assert!(bias.abs() < 0.005, "{bias}");
    assert!((0.09..0.11).contains(&day_square.sqrt()), "{day_square}");
    assert!((0.45..0.6).contains(&slot_error), "{slot_error}");

    let signs = actual_load(&[Wh(-500), Wh(0), Wh(500)], &id("a"), DATE, 7);
    assert_eq!(
        Vec::from_iter(signs.iter().map(|it| it.0.signum())),
        [-1, 0, 1]
    );
    assert!(actual_load(&[], &id("a"), DATE, 7).is_empty());
}
