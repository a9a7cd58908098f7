//! Registers that count up: HomeWizard, Home Assistant and any table read as cumulative.

use crate::check::{meters, noted, reads, refused};

const CUMULATIVE: &str = "cumulative = true";

/// A reading in kWh for each quarter-hour from midnight.
fn register(counts: &str) -> String {
    let row = |(at, count)| format!("2025-01-15 {}:{:02},{count}\n", at / 4, at % 4 * 15);
    let rows: String = counts.split(' ').enumerate().map(row).collect();
    format!("time,kwh\n{rows}")
}

#[test]
fn homewizard_nets_four_registers() {
    let table = "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W
        2025-01-15 06:45,100.000,200.000,30.000,40.000,900
        2025-01-15 07:00,100.250,200.000,30.050,40.000,800
        2025-01-15 07:15,100.250,200.100,30.050,40.400,700";
    for table in [table, &table.replace("max W", "max W\n,kWh,kWh,kWh,kWh,W")] {
        let file = reads(table, "", &["export 2025-01-15 06:45 CET 15m: 200 -300"]);
        assert_eq!(file.format, "HomeWizard");
    }
}

#[test]
fn home_assistants_entities_are_meters_until_options_join_them() {
    let table = "entity_id,state,last_changed
        sensor.in,10,2025-01-15T00:00:00.000Z
        sensor.in,unavailable,2025-01-15T00:20:07.000Z
        sensor.in,10.8,2025-01-15T00:30:00.000Z
        sensor.out,5,2025-01-15T00:00:00.000Z
        sensor.out,5.2,2025-01-15T00:30:00.000Z";
    let apart = [
        "sensor.in 2025-01-15 01:00 CET 15m: 400 400",
        "sensor.out 2025-01-15 01:00 CET 30m: 200",
    ];
    let file = reads(table, "", &apart);
    assert_eq!(file.format, "Home Assistant");
    let options = "value_column = 'sensor.in'\nexport_column = 'sensor.out'\nmeter_id = 'a'";
    reads(table, options, &["a 2025-01-15 01:00 CET 15m: 300 300"]);
    let misspelt = meters(table, "value_column = 'sensor.inn'");
    refused(misspelt, None, r#"no rows of "sensor.inn""#, "entity_id");
}

#[test]
fn a_dropout_or_a_spike_adds_no_energy() {
    for (counts, energies) in [
        ("300 0 300.2", "100~ 100~"),
        ("300 300.1 0 300.3 300.4", "100 100~ 100~ 100"),
        ("300 300.1 0 0 300.4 300.5", "100 100~*3 100"),
        ("300 300.1 99999 300.3 300.4", "100 100~ 100~ 100"),
        ("300 300.1 302 300.3 300.4", "100 100~ 100~ 100"),
    ] {
        let expected = format!("export 2025-01-15 00:00 CET 15m: {energies}");
        let file = reads(register(counts), CUMULATIVE, &[&expected]);
        noted(&file.notes, "dropout or spike was bridged");
    }
}

#[test]
fn a_dropout_at_either_end_adds_no_energy() {
    for (counts, expected) in [
        ("0 300 300.2", "export 2025-01-15 00:15 CET 15m: 200"),
        ("300 300.2 0", "export 2025-01-15 00:00 CET 15m: 200"),
    ] {
        reads(register(counts), CUMULATIVE, &[expected]);
    }
}

#[test]
fn a_swapped_meter_leaves_one_interval_missing() {
    for counts in ["300 300.1 0 0.2 0.5", "300 300.1 7000 7000.2 7000.5"] {
        let expected = [
            "export 2025-01-15 00:00 CET 15m: 100",
            "export 2025-01-15 00:30 CET 15m: 200 300",
        ];
        let file = reads(register(counts), CUMULATIVE, &expected);
        noted(&file.notes, "just before is missing (line 4)");
    }
}

#[test]
fn uneven_readings_are_spread_over_quarter_hours() {
    let table = "time,Zählerstand (Wh)
        2025-01-15 00:00,1000
        2025-01-15 00:18,1180
        2025-01-15 00:30,1420";
    reads(table, "", &["export 2025-01-15 00:00 CET 15m: 150 270"]);
}

#[test]
fn a_register_is_not_taken_for_energy_unless_an_option_says_so() {
    let counts: Vec<_> = (300..313).map(|kwh| kwh.to_string()).collect();
    let table = register(&counts.join(" "));
    refused(meters(&table, ""), 2, "only ever rises", "--cumulative");
    reads(
        &table,
        CUMULATIVE,
        &["export 2025-01-15 00:00 CET 15m: 1000*12"],
    );
    let energies = meters(&table, "stamps = 'start'").unwrap();
    assert_eq!(energies.meters["export"][12].energy.0, 312_000);
}

#[test]
fn what_does_not_count_up_is_refused() {
    let energies = meters(register("5 2 6 1 7 3 8 2 9 4"), CUMULATIVE);
    refused(energies, 3, "not a register", "energy for each interval");
    let power = meters(register("1 2"), "cumulative = true\nunit = 'kW'");
    refused(power, 2, "cannot count in kW", "--unit");
}

#[test]
fn a_short_or_coarse_register_is_refused_too() {
    for counts in ["5120.3 5120.4 5120.6", "9041 9041 9041 9041 9042 9042"] {
        refused(
            meters(register(counts), ""),
            2,
            "only ever rises",
            "--cumulative",
        );
    }
}

#[test]
fn a_registers_obis_code_is_a_register_only_if_its_values_are() {
    let coded = |counts| register(counts).replace("kwh", "1.8.0 (kWh)");
    for counts in ["5120.3 5120.6 5120.7 5120.9", "0.3 0.1 0.2"] {
        reads(
            coded(counts),
            "",
            &["export 2025-01-15 00:00 CET 15m: 300 100 200"],
        );
    }
}

#[test]
fn home_assistants_unit_is_assumed_aloud_and_asked_for_where_no_home_uses_that_much() {
    let history = |entity: &str, counts: [&str; 3]| {
        let rows = counts
            .iter()
            .enumerate()
            .map(|(hour, count)| format!("{entity},{count},2025-01-15T0{hour}:00:00Z\n"));
        format!("entity_id,state,last_changed\n{}", rows.collect::<String>())
    };
    let expected = ["sensor.grid 2025-01-15 01:00 CET 60m: 450 300"];
    let file = reads(history("sensor.grid", ["7", "7.45", "7.75"]), "", &expected);
    noted(&file.cautions, "kWh was assumed");
    let in_wh = history("sensor.grid", ["7000", "7450", "7750"]);
    refused(meters(&in_wh, ""), 3, "rises by 450 in an hour", "--unit");
    reads(&in_wh, "unit = 'Wh'", &expected);
    refused(
        meters(history("sensor.gas_meter", ["7", "8", "9"]), ""),
        2,
        "gas",
        "Export the electricity",
    );
}
