//! The examples in the repository load, and say what they claim to.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use wattcommons_community::Community;
use wattcommons_devices::{Control, Device};

use crate::scratch::{DATE, id, june};

fn examples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples")
}

#[test]
fn every_textbook_game_loads_and_is_listed() {
    let readme = fs::read_to_string(examples().join("README.md")).unwrap();
    let mut games = 0;
    for entry in fs::read_dir(examples().join("textbook")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|it| it == "toml") {
            let community = Community::load(&path).unwrap();
            community.terms(DATE).unwrap();
            assert!(community.homes(DATE).unwrap().len() >= 2);
            assert!(readme.contains(path.file_name().unwrap().to_str().unwrap()));
            games += 1;
        }
    }
    assert_eq!(games, 5);
}

#[test]
fn the_street_shows_every_device_on_each_of_its_days() {
    let street = Community::load(&examples().join("street/community.toml")).unwrap();
    for (day, members) in [(1, 6), (2, 7), (3, 6)] {
        street.terms(june(day)).unwrap();
        let homes = street.homes(june(day)).unwrap();
        let devices = homes.iter().flat_map(|home| &home.devices);
        let kinds: BTreeSet<_> = devices.map(Device::kind).collect();
        assert_eq!((homes.len(), kinds.len()), (members, 6));
    }
}

#[test]
fn optional_device_keys_reach_the_model() {
    let street = Community::load(&examples().join("street/community.toml")).unwrap();
    let homes = ["no-1", "no-2", "no-3", "no-4"].map(|it| street.home(&id(it), DATE).unwrap());
    let devices: Vec<_> = homes.iter().flat_map(|home| &home.devices).collect();
    let [
        _,
        Device::Battery(battery),
        Device::Ev(overnight),
        Device::Thermal(compressor),
        Device::Appliance(dishwasher),
        Device::Thermal(tank),
        Device::Ev(charger),
        Device::Thermal(inverter),
        _,
    ] = devices[..]
    else {
        panic!("{devices:?}");
    };
    assert_eq!(homes[0].connection_kw, Some(9.2));
    assert_eq!((battery.min_kwh, battery.wear_per_kwh), (0.8, 0.02));
    assert!(overnight.window.wraps() && overnight.control == Control::OnOff);
    assert_eq!(
        (compressor.min_on_minutes, compressor.min_off_minutes),
        (30, 30)
    );
    assert_eq!(compressor.ambient_c[16 * 4], 33.0);
    assert_eq!(dishwasher.minutes, 70.0);
    assert_eq!(
        (tank.ambient_c[0], &tank.draw_kw[26..30]),
        (20.0, &[0.0, 5.0, 5.0, 0.0][..])
    );
    assert_eq!(
        [charger.control, inverter.control],
        [Control::Continuous; 2]
    );
    let discomfort = inverter.discomfort.as_ref().unwrap();
    assert_eq!(discomfort.setpoint_c, 23.0);
    assert_eq!(discomfort.per_c2_hour[71..73], [0.0, 0.03]);
}
