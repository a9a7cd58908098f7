//! The game of sharing: its promises on random communities, its flatness, and its limits.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::{FILE, assert_clean, assert_near, community, home, homes, number, run};
use crate::support::{DAY, Scratch, column, each, followed, numbers};

fn car(id: &str, kwh: u32, from: &str, to: &str) -> String {
    format!(
        "[[household]]\nid = {id:?}\ndevice = [{{ kind = \"ev\", power_kw = 4, energy_kwh = {kwh}, from = {from:?}, to = {to:?} }}]\n"
    )
}

/// Returns the rows of a home's load in each hour of the day.
fn hourly(date: &str, id: &str, kwh: impl Fn(u32) -> f64) -> String {
    (0..24)
        .map(|hour| format!("{date}T{hour:02}:00:00Z,{id},{:.3}\n", kwh(hour)))
        .collect()
}

/// Six homes whose cars each need two hours of the night, and a roof that shares with them at noon.
/// `cheap` is what the supplier takes off from 02:00 to 04:00.
fn night_owls(cheap: f64, rules: &str) -> Scratch {
    let ids = ["a", "b", "c", "d", "e", "f"];
    let cars: String = ids
        .iter()
        .zip(0..)
        .map(|(id, n)| car(id, 8, &format!("0{}:00", n % 3 * 2 % 4), "12:00"))
        .collect();
    let scratch = community(60, "loads = \"loads.csv\"", &format!("{rules}\n{cars}"));
    let price = format!(
        "price = {{ sum = [0.3, [{{ from = \"02:00\", to = \"04:00\", value = -{cheap} }}]] }}"
    );
    scratch.edit(FILE, "price = 0.30", &price);
    let at_noon = |kwh: f64| move |hour| if (13..15).contains(&hour) { kwh } else { 0. };
    let rows = ids
        .iter()
        .map(|id| hourly(DAY, id, at_noon(1.)))
        .collect::<String>()
        + &hourly(DAY, "roof", at_noon(-6.));
    scratch.write("loads.csv", format!("timestamp,household,kwh\n{rows}"));
    scratch
}

fn peak(day: &Value) -> f64 {
    number(&day["plan"]["peak_kw"])
}

#[test]
fn ties_go_to_the_flattest_plan() {
    let day = night_owls(0., "").json(&run());
    // The cars need twelve hours in all, and the night has twelve.
    assert_eq!(numbers(&day["plan"]["load_kwh"])[..12], [4.; 12]);
    assert_eq!(day["cost"]["plan"], 14.4);
}

#[test]
fn a_lower_peak_costs_no_more_than_the_setting_allows_and_is_not_billed() {
    let cheapest = night_owls(0.01, "").json(&run());
    assert_eq!(
        (peak(&cheapest), number(&cheapest["cost"]["plan"])),
        (24., 13.92)
    );
    assert!(cheapest["remarks"].to_string().contains("flatten_percent"));
    let mut highest = 24.;
    for percent in [1., 2.] {
        let day = night_owls(0.01, &format!("[sharing]\nflatten_percent = {percent}")).json(&run());
        let (cost, load) = (
            number(&day["cost"]["plan"]),
            numbers(&day["plan"]["load_kwh"]),
        );
        assert!(
            peak(&day) < highest && cost <= 13.92 * (1. + percent / 100.),
            "{day}"
        );
        assert_near(&[cost], &[14.4 - 0.01 * (load[2] + load[3])], 1e-6);
        highest = peak(&day);
    }
}

#[test]
fn a_charge_on_the_communitys_peak_is_planned_for_and_counts_the_months_earlier_days() {
    let rules = "[sharing]\nmonthly_peak = { per_kw = 5 }";
    let scratch = night_owls(0.01, rules);
    assert!(peak(&scratch.json(&run())) <= 8.);

    // After a day with a peak of 30 kW, a lower one saves nothing until the month is over.
    for (first, is_free) in [("2026-06-01", true), ("2026-05-31", false)] {
        let scratch = night_owls(0.01, rules);
        let next = first
            .parse::<jiff::civil::Date>()
            .unwrap()
            .tomorrow()
            .unwrap()
            .to_string();
        let day = scratch.read("loads.csv");
        let rows = day.split_once('\n').unwrap().1;
        let spike = rows
            .replace("T20:00:00Z,roof,0.000", "T20:00:00Z,roof,30")
            .replace(DAY, first);
        scratch.write("loads.csv", day.replace(DAY, &next) + &spike);
        let days = scratch.json(&format!("run {FILE} --date {first} --days 2 --data data"));
        assert_eq!(peak(&days[1]) == 24., is_free, "{first}");
    }
}

#[test]
fn a_home_keeps_its_own_peak_low_where_its_contract_charges_for_it() {
    let device = "[[household]]\nid = \"a\"\ndevice = [{ kind = \"ev\", control = \"continuous\", power_kw = 11, energy_kwh = 16, from = \"00:00\", to = \"08:00\" }]";
    for (charge, expected) in [
        ("", 8.),
        ("monthly_peak = { per_kw = 4, min_kw = 2.5 }", 2.5),
    ] {
        let scratch = community(60, "", &format!("{charge}\n{device}"));
        let price = "price = { sum = [0.3, [{ from = \"02:00\", to = \"04:00\", value = -0.1 }]] }";
        scratch.edit(FILE, "price = 0.30", price);
        assert_near(&[peak(&scratch.json(&run()))], &[expected], 0.1);
    }
}

#[test]
fn the_feeders_limit_holds_and_any_loss_that_it_causes_is_told() {
    let scratch = night_owls(0.01, "[market]\nfeeder_kw = 8");
    let day = scratch.json(&run());
    assert!(peak(&day) <= 8. && day["warnings"].is_null(), "{day}");
    assert_clean(&scratch);

    let day = night_owls(0.2, "[market]\nfeeder_kw = 8").json(&run());
    assert_eq!(peak(&day), 8.);
    assert!(
        day["warnings"]
            .to_string()
            .contains("feeder's limit, which comes first"),
        "{day}"
    );
}

#[test]
fn a_home_with_no_agent_is_forecast_from_its_own_readings() {
    let tables = format!(
        "[sharing]\nno_agent = [\"roof\"]\n{}{}",
        car("a", 8, "00:00", "24:00"),
        homes(&["roof"])
    );
    let scratch = community(60, "", &tables);
    let first = scratch.json(&run());
    assert!(
        first["warnings"]
            .to_string()
            .contains("counts 1 home as zero")
    );
    let sun = |hour| if (13..15).contains(&hour) { -4. } else { 0.1 };
    let rows = hourly(DAY, "roof", sun)
        + &hourly(DAY, "a", |hour| {
            number(&home(&first, "a")["load_kwh"][hour as usize])
        });
    scratch.write("day.csv", format!("timestamp,household,kwh\n{rows}"));
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings day.csv"
    ));

    let day = scratch.json(&format!("run {FILE} --date 2026-06-02 --data data"));
    assert_eq!(
        (&day["status"], &day["warnings"]),
        (&"equilibrium".into(), &Value::Null)
    );
    assert_eq!(
        numbers(&home(&day, "roof")["load_kwh"]),
        Vec::from_iter((0..24).map(sun))
    );
    assert_eq!(column(&day, "shared_in_kwh"), [8., 0.]);
    assert_clean(&scratch);
}

#[test]
fn no_home_is_sent_anothers_contract_or_share() {
    let tables = format!(
        "[sharing]\nkey = \"static\"\nshares = {{ a = 0.314159, b = 0.685841 }}\n\
         [[contract]]\nhomes = [\"b\"]\nprice = 0.271828\nexport_price = 0.08\n{}{}",
        car("a", 8, "00:00", "24:00"),
        car("b", 8, "00:00", "24:00")
    );
    let scratch = community(60, "", &tables);
    let day = scratch.json(&run());
    assert_eq!(column(&day, "alone"), [2.4, 2.174624]);
    assert!(day["cost"]["lower_bound"].is_null());
    // The record that opens the day is the one that every home is sent.
    let export = scratch.ok("journal export --data data");
    let opened = export
        .lines()
        .find(|line| line.contains("\"opened\""))
        .unwrap();
    assert!(export.contains("271828") && export.contains("314159"));
    assert!(!opened.contains("271828") && !opened.contains("314159"));
}

/// Writes a community of a few homes, with devices, prices and terms drawn from the seed. Returns it
/// with its fee, and whether it has one contract and `pro-rata`.
fn random_community(seed: u64) -> (Scratch, f64, bool) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let ids: Vec<String> = (0..random.random_range(2..8))
        .map(|n| format!("h{n}"))
        .collect();
    let (mut tables, mut rows) = (String::new(), String::new());
    for id in &ids {
        let (from, kwh) = (random.random_range(0..20), random.random_range(2..9));
        let devices = [
            format!("{{ kind = \"ev\", power_kw = 3, energy_kwh = {kwh}, from = \"{from:02}:00\", to = \"{:02}:00\" }}", (from + 10) % 24),
            "{ kind = \"appliance\", power_kw = 1.2, minutes = 150, from = \"08:00\", to = \"22:00\" }".into(),
            format!("{{ kind = \"battery\", capacity_kwh = {kwh}, power_kw = 2, efficiency = 0.93, initial_kwh = 1, wear_per_kwh = 0.0{} }}", seed % 3),
        ];
        let devices: Vec<_> = devices
            .into_iter()
            .filter(|_| random.random_bool(0.5))
            .collect();
        tables += &format!(
            "[[household]]\nid = {id:?}\ndevice = [{}]\n",
            devices.join(", ")
        );
        let (base, panels) = (
            random.random_range(0.1..0.8),
            random.random_range(-3.0..5.0_f64).max(0.),
        );
        let load = |hour: u32| base - panels * (1. - (f64::from(hour) - 12.).abs() / 6.).max(0.);
        rows += &(hourly(DAY, id, load) + &hourly("2026-06-02", id, load));
    }
    let key = [
        "pro-rata",
        "static",
        "flanders-fixed",
        "pro-rata",
        "flanders-relative",
        "flanders-optimal",
    ][seed as usize % 6];
    let shares: Vec<_> = ids
        .iter()
        .map(|id| format!("{id} = {}", 1. / ids.len() as f64))
        .collect();
    let shares = if key == "pro-rata" {
        String::new()
    } else {
        format!("shares = {{ {} }}", shares.join(", "))
    };
    let (fee, has_own) = (f64::from(random.random_range(0..3)) * 0.025, seed % 5 == 4);
    let price = ["\"mid\"", "\"market\"", "0.08", "0.2"][random.random_range(0..4)];
    let own = "[[contract]]\nhomes = [\"h0\"]\nprice = 0.45\nexport_price = 0.02\n";
    let rules = format!(
        "[sharing]\nkey = {key:?}\nprice = {price}\nfee = {fee}\nflatten_percent = {}\n{shares}\n{}{tables}",
        seed % 4,
        if has_own { own } else { "" }
    );
    let scratch = community(60, "loads = \"loads.csv\"", &rules);
    scratch.edit(
        FILE,
        "price = 0.30",
        "price = { sum = [0.3, [{ from = \"17:00\", to = \"22:00\", value = 0.1 }]] }",
    );
    scratch.write("loads.csv", format!("timestamp,household,kwh\n{rows}"));
    (scratch, fee, key == "pro-rata" && !has_own)
}

#[test]
fn the_game_ends_dues_balance_and_nobody_plans_to_pay_more_than_alone() {
    let cases = std::env::var("CASES").map_or(30, |text| text.parse().unwrap());
    let mut held = 0;
    for seed in 0..cases {
        let (scratch, fee, is_plain) = random_community(seed);
        let days = scratch.json(&format!("{} --days 2", run()));
        for day in each(&days) {
            assert!(
                ["equilibrium", "unproven"].contains(&day["status"].as_str().unwrap()),
                "seed {seed}"
            );
            assert_near(&[column(day, "due").iter().sum()], &[0.], 1e-9);
            let cost = number(&day["cost"]["plan"]);
            assert_near(&[column(day, "bill").iter().sum()], &[cost], 1e-9);
            assert!(
                day["cost"]["lower_bound"]
                    .as_f64()
                    .is_none_or(|it| it <= cost + 1e-5),
                "seed {seed}"
            );
            let loads: Vec<_> = each(&day["households"])
                .map(|it| numbers(&it["load_kwh"]))
                .collect();
            for (home, load) in each(&day["households"]).zip(&loads) {
                let side =
                    |sign: f64| load.iter().map(|kwh| (sign * kwh).max(0.)).sum::<f64>() + 1e-9;
                assert!(
                    number(&home["bill"]) <= number(&home["alone"]),
                    "seed {seed}: {home}"
                );
                assert!(
                    number(&home["shared_in_kwh"]) <= side(1.)
                        && number(&home["shared_out_kwh"]) <= side(-1.)
                );
                held += usize::from(home["held"] == true);
            }
            let slot_cost = |hour: usize| {
                let buy = if (17..22).contains(&hour) { 0.4 } else { 0.3 };
                let total: f64 = loads.iter().map(|load| load[hour]).sum();
                let imports: f64 = loads.iter().map(|load| load[hour].max(0.)).sum();
                (buy - fee) * total.max(0.) + 0.08 * total.min(0.) + fee * imports
            };
            if is_plain {
                assert_near(&[(0..24).map(slot_cost).sum()], &[cost], 1e-4);
                assert!(day["cost"]["lower_bound"].is_number(), "seed {seed}");
            }
        }
        scratch.write("followed.csv", followed(&days));
        let billed = scratch.json(&format!(
            "settle --data data --date {DAY} --days 2 --readings followed.csv"
        ));
        assert_eq!(
            column(&billed[1], "total"),
            column(&days[1], "bill"),
            "seed {seed}"
        );
    }
    assert!(held > 0);
}
