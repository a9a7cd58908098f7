//! Long and wide tables, their units, and the mapping options.

use crate::check::{meters, noted, reads, refused};

/// Two quarter-hours of one meter, under any headings.
fn two_rows(headings: &str, first: &str, second: &str) -> String {
    format!("time,{headings}\n2025-01-15 00:00,{first}\n2025-01-15 00:15,{second}\n")
}

#[test]
fn long_and_wide_tables_agree() {
    let expected = [
        "a 2025-01-15 00:00 CET 15m: 100 200",
        "b 2025-01-15 00:00 CET 15m: -50 0",
    ];
    let long = "timestamp,household,kwh
        2025-01-15T00:15:00+01:00,b,0
        2025-01-14T23:00:00Z,a,0.1
        2025-01-15T00:00:00+01:00,b,-0.05
        2025-01-15T00:15:00+01:00,a,0.2";
    assert_eq!(reads(long, "", &expected).format, "long table");
    let wide = two_rows("a,b,Total", "0.1,-0.05,0.05", "0.2,0,0.2");
    assert_eq!(reads(wide, "", &expected).format, "wide table");
    let indented = two_rows("a,,b", "0.1,,-0.05", "0.2,,0").replace('\n', "\n,");
    reads(format!(",{indented}"), "", &expected);
    let with_units = two_rows("a (Wh),b [kW]", "100,-0.2", "200,0");
    reads(with_units, "", &expected);
}

#[test]
fn a_household_may_have_a_name_that_is_also_a_word() {
    let expected = [
        "Anna 2025-01-15 00:00 CET 15m: 100 200",
        "Max 2025-01-15 00:00 CET 15m: 300 400",
        "Per Berg 2025-01-15 00:00 CET 15m: 500 600",
    ];
    let table = two_rows("Anna,Max,Per Berg", "0.1,0.3,0.5", "0.2,0.4,0.6");
    reads(table, "", &expected);
}

#[test]
fn a_wide_table_says_which_columns_it_left_out() {
    let table = two_rows("a,Price,b", "0.1,0.3,fault", "0.2,0.3,fault");
    let file = reads(table, "", &["a 2025-01-15 00:00 CET 15m: 100 200"]);
    noted(&file.notes, r#"not read as households: "Price", "b""#);
}

#[test]
fn units_come_from_the_file_or_an_option() {
    for (headings, first, second, options) in [
        ("kWh", "0.5", "2", ""),
        ("Energy (Wh)", "500", "2000", ""),
        ("usage_mwh", "0.0005", "0.002", ""),
        ("import_k_wh", "0.5", "2", ""),
        ("Energy (kW·h)", "0.5", "2", ""),
        ("watt_hours", "500", "2000", ""),
        ("value,unit", "500,[Wh]", "2,kWh.", ""),
        ("power_w", "2000", "8000", ""),
        ("Load [kW]", "2", "8", ""),
        ("value,unit", "500,Wh", "2,kWh", ""),
        ("Load [kW],Energy [kWh]", "9,0.5", "9,2", ""),
        ("kWh,L1 max W,ct per kWh", "0.5,9,30", "2,9,30", ""),
        ("value", "500", "2000", "unit = 'Wh'"),
        ("kWh", "2000", "8000", "unit = 'W'"),
    ] {
        let expected = ["export 2025-01-15 00:00 CET 15m: 500 2000"];
        reads(two_rows(headings, first, second), options, &expected);
    }
}

#[test]
fn size_never_decides_the_unit() {
    let large = two_rows("kWh", "24000", "500");
    let expected = ["export 2025-01-15 00:00 CET 15m: 24000000 500000"];
    reads(large, "", &expected);
    let unsaid = meters(two_rows("value", "500", "2000"), "");
    refused(unsaid, 1, "does not give its unit", "--unit");
}

#[test]
fn export_is_subtracted_whatever_its_sign() {
    for (first, second) in [("0.5,0.1", "0,0.3"), ("0.5,-0.1", "0,-0.3")] {
        let table = two_rows("Import kWh,Export kWh", first, second);
        reads(table, "", &["export 2025-01-15 00:00 CET 15m: 400 -300"]);
    }
}

#[test]
fn an_export_channel_that_starts_a_month_late_joins_on_time() {
    let table = "timestamp,direction,kwh
        2025-01-15 12:00,import,0.1
        2025-01-15 12:15,import,0.2
        2025-02-15 12:00,import,0.3
        2025-02-15 12:15,import,0.4
        2025-02-15 12:00,export,1
        2025-02-15 12:15,export,2";
    let expected = [
        "export 2025-01-15 12:00 CET 15m: 100 200",
        "export 2025-02-15 12:00 CET 15m: -700 -1600",
    ];
    reads(table, "", &expected);
}

#[test]
fn an_empty_export_is_zero_but_one_that_drops_out_leaves_an_estimate() {
    let empty = two_rows("Import kWh,Export kWh", "0.5,0.1", "0.3,");
    reads(empty, "", &["export 2025-01-15 00:00 CET 15m: 400 300"]);
    let table = two_rows("Import kWh,Export kWh", "0.5,0.1", "0.3,n/a");
    let file = reads(table, "", &["export 2025-01-15 00:00 CET 15m: 400 300~"]);
    noted(&file.notes, "lacks one of its channels");
}

#[test]
fn a_gap_is_not_a_longer_interval_or_a_zero() {
    let table = "time,kwh
        2025-01-15 00:00,0.1
        2025-01-15 00:15,n/a
        2025-01-15 00:30,0.3
        2025-01-15 01:30,0.4";
    let expected = [
        "export 2025-01-15 00:00 CET 15m: 100",
        "export 2025-01-15 00:30 CET 15m: 300",
        "export 2025-01-15 01:30 CET 15m: 400",
    ];
    noted(&reads(table, "", &expected).notes, "missing (line 3)");
}

#[test]
fn a_meter_may_turn_from_hours_to_quarter_hours() {
    let hours = (0..8).map(|hour| format!("2025-01-15 {hour}:00,4\n"));
    let quarters = [0, 15, 30, 45].map(|minute| format!("2025-01-15 8:{minute:02},1\n"));
    let table = format!("time,kwh\n{}", hours.chain(quarters).collect::<String>());
    let expected = [
        "export 2025-01-15 00:00 CET 60m: 4000*8",
        "export 2025-01-15 08:00 CET 15m: 1000*4",
    ];
    reads(table, "", &expected);
}

#[test]
fn fractions_of_a_wh_are_carried_on() {
    let table = two_rows("Wh", "0.4", "0.4") + "2025-01-15 00:30,0.4\n2025-01-15 00:45,0.8";
    reads(table, "", &["export 2025-01-15 00:00 CET 15m: 0 1 0 1"]);
}

#[test]
fn options_pick_the_columns() {
    let table = "Jour,Moment,Logement,P1,P2,Retour
        2025-01-15,00:15,x,100,20,5
        2025-01-15,00:30,x,200,40,5";
    let by_heading = "date_column = 'Jour'\ntime_column = 'Moment'\nhousehold_column = 'Logement'
        value_column = 'P1 + P2'\nexport_column = 'retour'";
    let by_number = "date_column = '1'\ntime_column = '2'\nhousehold_column = '3'
        value_column = '4+5'\nexport_column = '6'";
    for columns in [by_heading, by_number] {
        let options = format!("{columns}\nunit = 'Wh'\nstamps = 'end'");
        reads(table, &options, &["x 2025-01-15 00:00 CET 15m: 115 235"]);
    }
}

#[test]
fn options_give_a_lone_reading_its_id_and_length() {
    let table = "time,kW\n2025-01-15 00:00,2";
    refused(meters(table, ""), 2, "too few rows", "--interval-minutes");
    let options = "meter_id = 'flat-3'\ninterval_minutes = 30";
    reads(table, options, &["flat-3 2025-01-15 00:00 CET 30m: 1000"]);
}

#[test]
fn a_status_column_marks_estimates() {
    for (heading, actual, estimate) in [
        ("kwh,quality", "0.1,actual", "0.2,estimated"),
        ("kwh,estimated", "0.1,false", "0.2,true"),
    ] {
        let expected = ["export 2025-01-15 00:00 CET 15m: 100 200~"];
        reads(two_rows(heading, actual, estimate), "", &expected);
    }
}
