//! A community file that is probably not what was meant gets a warning, and one that cannot be computed
//! is refused before anything is written.

use crate::support::{DAY, Scratch, example};

const RUN: &str = "run c.toml --date 2026-06-01 --data data";

fn community(tariff: &str, kwh: u32, device: &str) -> Scratch {
    let scratch = Scratch::new();
    let rows: String = (0..24)
        .map(|hour| format!("{DAY} {hour:02}:00,a,{kwh}\n"))
        .collect();
    scratch.write("loads.csv", format!("timestamp,household,kwh\n{rows}"));
    scratch.write(
        "c.toml",
        format!(
            "name = 'Lane'\ntime_zone = 'Europe/Vienna'\ncurrency = 'EUR'\nslot_minutes = 60\nloads = 'loads.csv'\n\
            [tariff]\nkind = 'quadratic'\n{tariff}\n[[household]]\nid = 'a'\ndevice = [{device}]"
        ),
    );
    scratch
}

#[test]
fn likely_slips_are_warned_of_and_still_run() {
    let windows = |second| {
        format!(
            "slope = 0\nprice = [{{ from = '07:00', to = '22:00', value = 0.3 }}, {{ {second}, value = 0.2 }}]"
        )
    };
    let appliance = |kw| {
        format!(
            "{{ kind = 'appliance', power_kw = {kw}, minutes = 60, from = '08:00', to = '12:00' }}"
        )
    };
    let (sound, washer) = (windows("from = '22:00', to = '07:00'"), appliance(2));
    for (tariff, device, warning) in [
        (
            &*windows("from = '22:01', to = '06:59'"),
            &*washer,
            r#"line 9: [tariff]: `price` has no window for the slot at 22:00, so it is zero there. A window ends just before its `to`, so let the next one start at "22:00""#,
        ),
        (
            &windows("from = '22:00', to = '24:00'"),
            &washer,
            "no window for the slot at 00:00, nor for 6 more",
        ),
        (
            "slope = 0\nprice = 12",
            &washer,
            "If that is in cents, write 0.12",
        ),
        (
            &sound,
            &appliance(800),
            "`power_kw` is 800 kW, which is far more than a home has. If that is in W, write 0.8",
        ),
    ] {
        let ran = community(tariff, 1, device).run(RUN);
        assert!(
            ran.out.contains("Equilibrium") && ran.err.matches(warning).count() == 1,
            "{}",
            ran.err
        );
    }
    assert_eq!(community(&sound, 1, &washer).run(RUN).err, "");
}

#[test]
fn sums_that_overflow_are_refused_before_anything_is_written() {
    let car = "{ kind = 'ev', power_kw = 50, energy_kwh = 100, from = '00:00', to = '24:00' }";
    for (tariff, device, words) in [
        ("price = 0.2\nslope = 1000", "", "too large to compute"),
        ("price = 0.2\nslope = 0", car, "with its devices"),
    ] {
        let scratch = community(tariff, 99_999, device);
        scratch.fails(RUN, 2, &["household \"a\"", words]);
        assert!(!scratch.path("data").exists());
    }
}

#[test]
fn price_files_between_utc_midnights_are_joined_and_one_per_mwh_is_refused() {
    let scratch = community("price = 'prices'\nslope = 0", 1, "");
    for (date, price) in [("2026-05-31", 100), (DAY, 200)] {
        let rows: String = (0..24)
            .map(|hour| format!("{date}T{hour:02}:00Z,{price}\n"))
            .collect();
        scratch.write(&format!("prices/{date}.csv"), format!("time,price\n{rows}"));
    }
    scratch.fails(RUN, 2, &["gives no unit", "probably EUR/MWh"]);
    scratch.edit(
        "c.toml",
        "'prices'",
        "{ file = 'prices', unit = 'EUR/MWh' }",
    );
    // Two hours at 0.10 and 22 at 0.20.
    assert_eq!(scratch.json(RUN)["households"][0]["bill"], 4.6);
}

#[test]
fn ordinary_communities_get_no_warning() {
    let scratch = Scratch::new();
    scratch.ok(&format!(
        "init town --date {DAY} --homes 30 --devices mixed"
    ));
    for (file, data) in [
        ("town/community.toml".into(), "a"),
        (example("street/community.toml"), "b"),
    ] {
        assert_eq!(
            scratch
                .run(&format!("run {file} --date {DAY} --data {data}"))
                .err,
            ""
        );
    }
}
