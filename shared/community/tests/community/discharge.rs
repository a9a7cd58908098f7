//! The `[discharge]` table, and what it reads from real-time files.

use wattcommons_model::Wh;

use crate::scratch::{DATE, HEAD, Scratch, june};

const TABLE: &str = "[discharge]\nprice = \"price.csv\"\nload_kw = \"load\"\n";

fn feed() -> Scratch {
    let price = "timestamp,eur_per_mwh\n2026-06-01T05:45:00Z,100\n2026-06-01T06:05:00Z,900\n\
        2026-06-01T11:44:00Z,200\n2026-06-01T18:00:00Z,-300\n";
    Scratch::new()
        .file("price.csv", price)
        .file("load/1.csv", "timestamp,w\n2026-06-01T05:55:00Z,1500\n")
        .file("load/2.csv", "timestamp,kw\n2026-06-01T12:00:00Z,1\n")
}

/// Each slot's price, unforecast Wh and lacking keys, when 1, 2, 3 and 4 kW are planned.
fn seen(keys: &str) -> Vec<(Option<f64>, Option<i64>, String)> {
    let scratch = feed();
    let community = scratch.load(&format!("{TABLE}{keys}"));
    let (day, planned) = (
        community.day(DATE).unwrap(),
        [6_000, 12_000, 18_000, 24_000].map(Wh),
    );
    let slots = (1..4).map(|slot| {
        let it = community
            .discharge()
            .unwrap()
            .sighting(&day, slot, &planned)
            .unwrap();
        let (price, unforecast) = (it.signal.price, it.signal.unforecast);
        (
            price.map(|it| it.to_f64()),
            unforecast.map(|it| it.0),
            it.lacking.join(" "),
        )
    });
    slots.collect()
}

#[test]
fn a_slot_sees_the_latest_figures_that_are_neither_stale_nor_ahead_of_it() {
    // The load of 05:55 is compared with the plan for 05:55, not with that for 06:00.
    let expected = [
        (Some(0.1), Some(3_000), "".into()),
        (None, Some(-12_000), "price".into()),
        (Some(-0.3), None, "load_kw".into()),
    ];
    assert_eq!(seen(""), expected);
    assert_eq!(seen("stale_minutes = 16")[1].0, Some(0.2));
    assert_eq!(seen("stale_minutes = 0")[0].2, "price load_kw");
    assert_eq!(seen("forecast_kw = 0.5")[1].1, Some(3_000));
    assert_eq!(seen("forecast_kw = \"load/2.csv\"")[0].2, "forecast_kw");
}

#[test]
fn a_back_test_covers_the_dates_that_all_files_reach() {
    let rows =
        |first, last| format!("timestamp,kw\n2026-{first}T00:00:00Z,1\n2026-{last}T00:00:00Z,1\n");
    let scratch = feed()
        .file("wide.csv", rows("05-01", "07-01"))
        .file("late.csv", rows("06-02", "06-03"));
    let recorded = |file: &str| {
        let community = scratch.load(&format!("{TABLE}forecast_kw = {file:?}"));
        community.discharge().unwrap().recorded()
    };
    assert_eq!(recorded("wide.csv"), Ok((june(1), june(1))));
    let message = scratch.message(recorded("late.csv").unwrap_err());
    assert!(
        message.contains("line 8: [discharge]: `forecast_kw` runs from 2026-06-02"),
        "{message}"
    );
}

#[test]
fn a_bad_contract_names_its_key() {
    let sound = "theta = 0.2\npermissions_per_hour = 0.1\nto = \"18:00\"\n";
    let cases = [
        ("theta = 0.2\n", "", "`theta` is missing"),
        ("theta = 0.2", "theta = 2e6", "`theta` is 2000000 at"),
        (
            "theta = 0.2",
            "theta = -0.2",
            "`theta` is -0.2, but must be zero or more",
        ),
        (
            "theta",
            "trigger = \"price\"\ntheta",
            "`threshold` is missing",
        ),
        (
            "theta",
            "trigger = \"lode\"\ntheta",
            "did you mean \"load\"?",
        ),
        ("theta", "scale = 0\ntheta", "`scale` must be from 0.001"),
        ("0.1", "-1", "`permissions_per_hour` is -1"),
        ("0.1", "1e30", "`permissions_per_hour` must be at most"),
        (
            "18:00",
            "24:00",
            "line 10: [discharge]: `to` must be after `from` and no later than 18:00",
        ),
    ];
    let scratch = feed();
    let contract = |keys: &str| {
        let community = scratch.try_load(format!("{HEAD}{TABLE}{keys}"))?;
        community.discharge()?.contract(&community.day(DATE)?)
    };
    assert_eq!(contract(sound).unwrap().expected, 100);
    for (old, new, words) in cases {
        let message = scratch.message(contract(&sound.replace(old, new)).unwrap_err());
        assert!(message.contains(words), "{message}");
    }
}
