//! `study backtest`, against worked values and against arithmetic done here.

use serde_json::{Value, json};

use crate::support::{Scratch, TOWN, each, numbers};

const STUDY: &str = "study backtest c.toml --date 2026-06-10";
const FILE: &str = r#"name = "Lane"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
loads = "loads.csv"
generation = "pv.csv"
tariff = { kind = "retail", price = 0.3, export_price = 0.08 }
sharing = { price = "market" }

[[household]]
id = "store"
device = [{ kind = "battery", capacity_kwh = 6, power_kw = 2, efficiency = 1, initial_kwh = 0 }]
"#;

/// The roof makes `sun(day)` kWh in each of the four hours from 10:00, and the flat uses 1 kWh in each of
/// the six from 18:00. The home with the battery uses nothing.
fn lane(sun: impl Fn(u32) -> f64) -> Scratch {
    let scratch = Scratch::new();
    let file = |homes: &[&str], kwh: &dyn Fn(&str, u32, u32) -> f64| {
        let hours = (1..=14).flat_map(|day| (0..24).map(move |hour| (day, hour)));
        let rows = hours.flat_map(|(day, hour)| {
            let row = move |id: &&str| {
                format!(
                    "2026-06-{day:02}T{hour:02}:00:00Z,{id},{}\n",
                    kwh(id, day, hour)
                )
            };
            homes.iter().map(row)
        });
        format!("timestamp,household,kwh\n{}", rows.collect::<String>())
    };
    scratch.write("c.toml", FILE);
    scratch.write(
        "loads.csv",
        file(&["flat", "roof", "store"], &|id, _, hour| {
            f64::from(id == "flat" && hour >= 18)
        }),
    );
    scratch.write(
        "pv.csv",
        file(&["roof"], &|_, day, hour| {
            sun(day) * f64::from((10..14).contains(&hour))
        }),
    );
    scratch
}

fn cost(study: &Value, key: &str) -> f64 {
    study["cost"][key].as_f64().unwrap()
}

#[test]
fn a_battery_carries_a_neighbours_sun_into_the_evening_whatever_the_forecast() {
    let sun = |day: u32| [1., 0.25, 1.5][day as usize % 3];
    let scratch = lane(sun);
    let study = scratch.json(&format!("{STUDY} --days 3 --series"));
    // The three days make 11 kWh and use 18. On its own controls the battery never runs.
    for (key, expected) in [("alone", 4.52), ("own_mode", 4.52), ("foresight", 2.1)] {
        assert!(
            (cost(&study, key) - expected).abs() < 1e-3,
            "{key}: {}",
            study["cost"]
        );
    }
    let share = study["realised_share"].as_f64().unwrap();
    assert!((0.85..=1.).contains(&share), "{}", study["cost"]);

    let meters: Vec<_> = each(&study["households"])
        .map(|it| numbers(&it["meter_kwh"]))
        .collect();
    let totals = (0..72).map(|hour| meters.iter().map(|it| it[hour]).sum::<f64>());
    let billed: f64 = totals
        .map(|kwh| kwh * if kwh > 0. { 0.3 } else { 0.08 })
        .sum();
    assert!((billed - cost(&study, "realised")).abs() < 1e-4);
    let mut stored = 0.;
    for kwh in numbers(&study["households"][2]["devices"][0]["kwh"]) {
        stored += kwh;
        assert!(
            kwh.abs() <= 2. && (-0.01..6.01).contains(&stored),
            "{stored}"
        );
    }
    // The battery's owner gains, and so does everyone else.
    assert!(each(&study["households"]).all(|it| cost(it, "realised") <= cost(it, "alone")));

    let text = scratch.ok(&format!("{STUDY} --days 3 --html page.html"));
    assert!(
        text.contains("With sharing and planning") && text.contains("flanders-optimal"),
        "{text}"
    );
    assert!(scratch.read("page.html").contains("Saving against alone"));
    let csv = scratch.ok(&format!("{STUDY} --days 3 --csv --table days"));
    assert_eq!(csv.lines().count(), 4);
}

/// Returns the energy in each slot of the devices of the home `store`.
fn devices_of_store(study: &Value) -> Vec<Vec<f64>> {
    let devices = each(&study["households"][2]["devices"]);
    devices.map(|it| numbers(&it["kwh"])).collect()
}

fn with_devices(scratch: &Scratch, devices: &str) {
    let file = FILE.split("device =").next().unwrap();
    scratch.write("c.toml", format!("{file}device = [{devices}]"));
}

#[test]
fn a_charger_takes_sun_that_no_forecast_saw_within_the_slot() {
    // The car is planned on 2 kW of sun in four hours, and then on the grid. The roof gives 3 kW.
    let scratch = lane(|day| if day == 10 { 3. } else { 2. });
    with_devices(
        &scratch,
        r#"{ kind = "ev", control = "continuous", power_kw = 7, energy_kwh = 14, from = "10:00", to = "17:00" }"#,
    );
    let study = scratch.json(&format!("{STUDY} --series"));
    let car = &devices_of_store(&study)[0];
    assert!(car[10..14].iter().all(|kwh| *kwh >= 2.85), "{car:?}");
    assert!((car.iter().sum::<f64>() - 14.).abs() < 0.25, "{car:?}");
}

#[test]
fn hours_at_a_negative_price_neither_cycle_a_battery_nor_restart_a_car() {
    let scratch = lane(|_| 0.);
    with_devices(
        &scratch,
        r#"{ kind = "battery", capacity_kwh = 10, power_kw = 5, efficiency = 0.95, initial_kwh = 5 },
        { kind = "ev", control = "continuous", power_kw = 11, min_power_kw = 4.1, energy_kwh = 22, from = "08:00", to = "18:00" }"#,
    );
    let noon = r#"[{ from = "10:00", to = "16:00", value = -0.02 }, { from = "16:00", to = "10:00", value = "#;
    let prices = format!("price = {noon}0.3 }}], export_price = {noon}0.05 }}]");
    scratch.edit("c.toml", "price = 0.3, export_price = 0.08", &prices);
    scratch.edit("c.toml", "slot_minutes = 60", "slot_minutes = 15");
    let devices = devices_of_store(&scratch.json(&format!("{STUDY} --series")));
    let [battery, car] = [0, 1].map(|at| &devices[at][40..64]);
    assert!(battery.iter().all(|kwh| *kwh >= 0.), "{battery:?}");
    let runs = car.chunk_by(|a, b| (*a > 0.) == (*b > 0.));
    assert_eq!(runs.filter(|it| it[0] > 0.).count(), 1, "{car:?}");
    assert!((car.iter().sum::<f64>() - 22.).abs() < 0.4, "{car:?}");
}

#[test]
fn a_charge_that_is_put_off_past_the_last_day_is_not_counted_as_saved() {
    let scratch = lane(|_| 0.);
    with_devices(
        &scratch,
        r#"{ kind = "ev", power_kw = 5, energy_kwh = 10, from = "18:00", to = "07:00" }"#,
    );
    let cheap_night = r#"price = [{ from = "00:00", to = "06:00", value = 0.2 }, { from = "06:00", to = "24:00", value = 0.3 }]"#;
    scratch.edit("c.toml", "price = 0.3", cheap_night);
    // Three days hold two whole nights, and each moves 10 kWh to a price that is 0.10 lower.
    let study = scratch.json(&format!("{STUDY} --days 3"));
    assert!(
        (cost(&study, "own_mode") - cost(&study, "realised") - 2.).abs() < 1e-3,
        "{study}"
    );
    assert_eq!(
        study["devices_kwh"],
        json!({ "own_mode": 20., "realised": 20. })
    );
}

#[test]
fn the_worth_of_another_battery_and_of_more_sun_are_worked_values() {
    let scratch = lane(|_| 1.);
    scratch.write("c.toml", FILE.split("[[household]]").next().unwrap());
    let study = scratch.json(&format!("{STUDY} --battery-kwh 10 --more-pv-percent 50"));
    // Of 4 kWh that it stores, 4 × 0.95² come back. The 2 kWh of more sun are exported.
    assert!((study["battery_saving"].as_f64().unwrap() - (3.61 * 0.3 - 4. * 0.08)).abs() < 1e-3);
    assert_eq!(
        (&study["pv_saving"], &study["realised_share"]),
        (&0.16.into(), &Value::Null)
    );
}

#[test]
fn changing_a_later_reading_changes_no_earlier_action() {
    let scratch = Scratch::new();
    scratch.ok("init town --date 2026-10-16 --days 11 --homes 8 --devices mixed --tariff retail --time-zone Europe/Vienna");
    let actions = || -> Vec<Vec<f64>> {
        let study = scratch.json(&format!(
            "study backtest {TOWN} --date 2026-10-24 --days 3 --series"
        ));
        let devices = each(&study["households"]).flat_map(|it| each(&it["devices"]));
        devices.map(|it| numbers(&it["kwh"])).collect()
    };
    let before = actions();
    assert!(before.len() > 5 && before.iter().all(|it| it.len() == 96 + 100 + 96));
    // From 15:00 on the day on which the clocks go back, everything is different.
    for file in ["town/loads.csv", "town/generation.csv"] {
        let text = scratch.read(file);
        let changed = text.lines().map(|row| match row.rsplit_once(',') {
            Some((start, kwh)) if ("2026-10-25T15".."3").contains(&row) => {
                format!("{start},{:.3}\n", 0.3 * kwh.parse::<f64>().unwrap())
            }
            _ => format!("{row}\n"),
        });
        scratch.write(file, changed.collect::<String>());
    }
    let (after, first) = (actions(), 96 + 4 * 16);
    assert!(
        before
            .iter()
            .zip(&after)
            .all(|(a, b)| a[..first] == b[..first])
    );
    assert_ne!(before, after);
}

#[test]
fn a_short_history_a_gap_and_a_new_member_are_named_and_the_days_still_close() {
    let scratch = lane(|_| 1.);
    scratch.edit("loads.csv", "2026-06-03T19:00:00Z,flat,1\n", "");
    scratch.edit(
        "c.toml",
        "id = \"store\"",
        "id = \"store\"\njoins = 2026-06-02",
    );
    let study = scratch.json("study backtest c.toml --date 2026-06-01 --days 4 --series");
    let warnings = study["warnings"].to_string();
    assert!(
        warnings.contains("flat has no earlier readings") && warnings.contains("gaps in 1 of"),
        "{warnings}"
    );
    assert!(each(&study["households"]).all(|it| numbers(&it["meter_kwh"]).len() == 96));
    assert!(cost(&study, "realised") < cost(&study, "alone"));
}

#[test]
fn what_cannot_be_back_tested_is_refused_before_any_day_is_played() {
    let scratch = lane(|_| 1.);
    scratch.fails(
        &format!("{STUDY} --days 6"),
        2,
        &["has no values on 2026-06-15"],
    );
    for (old, new, words) in [
        ("loads =", "history =", "what each home really used"),
        (
            "price = \"market\"",
            "no_agent = [\"store\"]",
            "only an agent can plan",
        ),
        (
            "kind = \"retail\", price = 0.3, export_price = 0.08 }\nsharing = { price = \"market\" }",
            "kind = \"quadratic\", price = 0.3, slope = 0 }",
            "no retail tariff",
        ),
    ] {
        scratch.write("c.toml", FILE.replace(old, new));
        scratch.fails(STUDY, 2, &[words]);
    }
}
