//! What a table's values are: their direction, their commodity and their quality. Each refusal is tried
//! with the option that it names.

use wattcommons_formats::{Direction, Mapping, Purpose, parse_meters};

use crate::check::{meters, noted, reads, refused, zone};

/// 500 Wh of import with 100 of export, then 300 of export alone.
const NET: [&str; 1] = ["export 2025-01-15 12:00 CET 15m: 400 -300"];
const IMPORT: [&str; 1] = ["export 2025-01-15 12:00 CET 15m: 500 0"];
const EXPORT: [&str; 1] = ["export 2025-01-15 12:00 CET 15m: -100 -300"];

/// Two quarter-hours. `I` and `E` in `cells` stand for the import and the export.
fn columns(headings: &str, cells: &str) -> String {
    rows(headings, &[cells])
}

/// Works like [`columns`], with several rows for each time.
fn rows(headings: &str, kinds: &[&str]) -> String {
    let mut text = format!("time;{headings}\n");
    for cells in kinds {
        for (minute, import, export, net) in
            [("00", "0,5", "0,1", "0,4"), ("15", "0,0", "0,3", "-0,3")]
        {
            let cells = cells.split(';').map(|cell| match cell {
                "I" => import,
                "E" => export,
                "N" => net,
                _ => cell,
            });
            text += &format!(
                "2025-01-15 12:{minute};{}\n",
                cells.collect::<Vec<_>>().join(";")
            );
        }
    }
    text
}

#[test]
fn headings_give_the_directions() {
    for (headings, cells) in [
        ("Energia prelevata (kWh);Energia immessa (kWh)", "I;E"),
        ("Energy kWh;Returned energy kWh", "I;E"),
        ("Bezug kWh;Lieferung kWh", "I;E"),
        ("A+ [kWh];A- [kWh]", "I;E"),
        ("Achat (kWh);Vente (kWh)", "I;E"),
        ("Levering (kWh);Levering aan het net (kWh)", "I;E"),
        ("in (kWh);out (kWh)", "I;E"),
        ("Lieferung kWh;Rücklieferung kWh", "I;E"),
        ("Delivered kWh;Received kWh", "I;E"),
        ("1-0:1.29.0 kWh;1-0:2.29.0 kWh;1-0:5.29.0", "I;E;7,5"),
        ("Usage kWh;Production kWh;Net kWh", "I;E;N"),
        ("Forbruk kWh;Produksjon kWh", "I;E"),
        (
            "Hausverbrauch kWh;Netzbezug kWh;Netzeinspeisung kWh;PV-Erzeugung kWh",
            "9,1;I;E;8,2",
        ),
        (
            "Verbrauch Gesamt kWh;Verbrauch HT kWh;Verbrauch NT kWh;Einspeisung kWh",
            "I;I;0;E",
        ),
        (
            "afname dal kWh;afname piek kWh;injectie kWh;gas m3;buitentemperatuur",
            "I;;E;0,2;4,5",
        ),
        ("Consumption kWh;Net kWh;Export kWh", "I;N;E"),
    ] {
        let file = reads(columns(headings, cells), "", &NET);
        assert_eq!(file.direction("export"), Direction::Both, "{headings}");
    }
}

#[test]
fn a_file_of_one_direction_says_so() {
    for (table, expected, direction) in [
        (
            columns("Dach - Überschusseinspeisung [kWh]", "E"),
            EXPORT,
            Direction::Export,
        ),
        (
            columns("Einspeisung kWh;kW", "E;9"),
            EXPORT,
            Direction::Export,
        ),
        (columns("Tuotanto (kWh)", "E"), EXPORT, Direction::Export),
        (
            format!("Lastgang Einspeisung\n{}", columns("kWh", "E")),
            EXPORT,
            Direction::Export,
        ),
        (
            format!("OBIS;1-1:2.9.0\n{}", columns("kWh", "E")),
            EXPORT,
            Direction::Export,
        ),
        (columns("Verbruik kWh", "I"), IMPORT, Direction::Import),
        (
            format!("Data export for January\n{}", columns("kWh", "I")),
            IMPORT,
            Direction::Unstated,
        ),
    ] {
        assert_eq!(
            reads(&table, "", &expected).direction("export"),
            direction,
            "{table}"
        );
    }
}

#[test]
fn a_column_of_kinds_gives_each_rows_direction_and_unit() {
    for (headings, kinds) in [
        (
            "Soort;kWh",
            &["Elektriciteit;I", "Teruglevering;E", "Gas;2,5"][..],
        ),
        ("OBIS;kWh", &["1-1:1.9.0;I", "1-1:2.9.0;E", "7-0:3.1.0;4,2"]),
        (
            "OBIS;kWh",
            &[
                "1-1:1.9.0 G.01;I",
                "1-1:1.9.0 P.01;0,2",
                "1-1:2.9.0 G.03;0,3",
                "1-1:2.9.0 G.01;E",
            ],
        ),
        (
            "Serie;Value",
            &[
                "Active Import (kWh);I",
                "Active Export (kWh);E",
                "Reactive Import (kvarh);3,5",
            ],
        ),
        (
            "Målenavn;Volum;Enhet",
            &["Forbruk;I;kWh", "Produksjon;E;kWh"],
        ),
    ] {
        reads(rows(headings, kinds), "", &NET);
    }
}

#[test]
fn a_doubt_is_refused_with_options_that_settle_it() {
    let both = |import, export| format!("value_column = '{import}'\nexport_column = '{export}'");
    for (table, line, problem, options, expected) in [
        (
            columns("Verbrauch kWh;Oddane kWh", "I;E"),
            1,
            "could be the other direction",
            both("2", "3"),
            NET,
        ),
        (
            columns("Lieferung kWh", "E"),
            1,
            "could be import or export",
            "export_column = '2'".into(),
            EXPORT,
        ),
        (
            columns("Import kWh;Solar kWh", "I;E"),
            1,
            "all that the panels made",
            "value_column = '2'".into(),
            IMPORT,
        ),
        (
            columns("Restnetzbezug kWh;Eigendeckung kWh", "I;0"),
            1,
            "only what is left",
            "value_column = '2+3'".into(),
            IMPORT,
        ),
        (
            columns("Usage kWh;Generation kWh;Net kWh", "I;E;7,5"),
            2,
            "is not the consumption less",
            both("2", "3"),
            NET,
        ),
        (
            rows("Code;kWh", &["BN01;I", "BN02;E"]),
            4,
            r#""Code" holds "BN01", "BN02""#,
            both("BN01", "BN02"),
            NET,
        ),
        (
            rows("Richtung;kWh", &["Bezug;I", "X;E"]),
            4,
            "neither import nor export",
            both("Bezug", "X"),
            NET,
        ),
        (
            format!("Einspeisung\n{}", columns("Verbrauch kWh", "E")),
            2,
            "says export",
            "export_column = '2'".into(),
            EXPORT,
        ),
    ] {
        refused(meters(&table, ""), line, problem, "--export-column");
        reads(&table, &options, &expected);
    }
}

#[test]
fn gas_is_never_electricity_and_no_option_is_offered() {
    for (table, line) in [
        (columns("Gasverbrauch (kWh)", "I"), Some(1)),
        (
            columns("Consommation (m3);Consommation (kWh)", "0,1;I"),
            Some(1),
        ),
        (rows("Volume;Unit", &["I;kWh", "0,1;m³"]), Some(4)),
        (rows("Type;kWh", &["Natural gas usage;I"]), Some(2)),
        (columns("kWh;Brennwert", "I;11,2"), None),
        (format!("Sparte;Erdgas\n{}", columns("kWh", "I")), None),
    ] {
        for options in ["", "unit = 'kWh'"] {
            let read = meters(&table, options);
            assert!(!format!("{read:?}").contains("--"), "{read:?}");
            refused(read, line, "gas", "Export the electricity");
        }
    }
    reads(
        format!(
            "Northern Gas Ltd\nAddress;4 Gas Street\n{}",
            columns("kWh", "I")
        ),
        "",
        &IMPORT,
    );
}

#[test]
fn ids_and_temperatures_are_never_households() {
    let numbered = columns("Anlage;Zählernummer;Wert kWh", "40001234;7700123;I");
    let file = reads(numbered, "", &["7700123 2025-01-15 12:00 CET 15m: 500 0"]);
    assert_eq!(file.other_id.as_deref(), Some("export"));
    refused(
        meters(columns("pobór;temperatura", "I;3,5"), ""),
        1,
        "does not give its unit",
        "--unit",
    );
    let unknown = columns("Numer;Pobór;Oddanie", "40001234;I;E");
    refused(
        meters(&unknown, ""),
        1,
        r#"any of "Pobór", "Oddanie""#,
        "--export-column",
    );
    reads(
        &unknown,
        "value_column = '3'\nexport_column = '4'\nunit = 'kWh'",
        &NET,
    );
    let homes = [
        "Gas Street 4 2025-01-15 12:00 CET 15m: 500 0",
        "Solar Court 2025-01-15 12:00 CET 15m: 100 300",
    ];
    reads(columns("Gas Street 4;Solar Court", "I;E"), "", &homes);
}

#[test]
fn two_unknown_columns_of_which_one_follows_the_sun_are_in_doubt() {
    let row = |hour: i32| {
        format!(
            "2025-06-15 {hour}:00,0.3,{}\n",
            (6 - (hour - 13).abs()).max(0)
        )
    };
    let table = format!(
        "time,Pobór,Oddanie\n{}",
        (0..24).map(row).collect::<String>()
    );
    refused(meters(&table, ""), None, "only by day", "--wide");
    assert_eq!(meters(&table, "wide = true").unwrap().meters.len(), 2);
}

#[test]
fn generation_is_left_out_of_a_load_and_is_positive_on_its_own() {
    let first = |table: &str, purpose| {
        let mapping = Mapping {
            purpose,
            ..Mapping::default()
        };
        parse_meters("a.csv", table.as_bytes(), &zone(), &mapping)
            .unwrap()
            .meters["a"][0]
            .energy
            .0
    };
    let table = columns("consumption_kwh;generation_kwh", "I;E");
    assert_eq!(
        [Purpose::Metering, Purpose::Load, Purpose::Generation].map(|it| first(&table, it)),
        [400, 500, 100]
    );
    assert_eq!(
        first(&columns("Einspeiser kWh", "E"), Purpose::Generation),
        100
    );
}

#[test]
fn only_a_flag_that_is_known_to_mean_measured_counts_so() {
    let flagged = |heading: &str, first: &str, second: &str| {
        format!("time;kWh;{heading}\n2025-01-15 12:00;0,1;{first}\n2025-01-15 12:15;0,2;{second}")
    };
    let expected = ["export 2025-01-15 12:00 CET 15m: 100 200~"];
    for (heading, first, second) in [
        ("Qualität", "L1", "L3"),
        ("Qualität", "L2", "nicht gültig"),
        ("Estado", "Real", "Estimada"),
        ("Kvalitet", "Målt", "Beregnet"),
        ("Herkunft", "VAL", "EST"),
        ("Nature", "Réelle", "Reconstituée"),
        ("Notes", "on holiday", "* This value was estimated"),
        ("Status", "OK", "Q7"),
    ] {
        reads(flagged(heading, first, second), "", &expected);
    }
    let unknown = flagged("Status", "OK", "Q7");
    noted(
        &meters(&unknown, "").unwrap().cautions,
        r#"not known count as estimates: "Q7""#,
    );
    reads(
        &unknown,
        "measured_flags = 'Q7'",
        &["export 2025-01-15 12:00 CET 15m: 100 200"],
    );
    let zero = flagged("Laatu", "OK", "Puuttuu").replace("0,2", "0");
    assert_eq!(meters(zero, "").unwrap().meters["export"].len(), 1);
}

#[test]
fn a_flag_belongs_to_the_column_that_it_follows() {
    reads(
        columns(
            "Verbrauch kWh;Qualität;Restnetzbezug kWh;Qualität",
            "I;L1;0,1;L3",
        ),
        "",
        &IMPORT,
    );
}

#[test]
fn one_homes_name_does_not_make_the_others_vanish() {
    let street = columns("Ström;Berg;Dal", "I;I;I");
    assert_eq!(meters(street, "").unwrap().meters.len(), 3);
    let table = columns("Import Lane 2;Berg;Lund", "I;I;I");
    refused(meters(&table, ""), 1, "could be households", "--wide");
    assert_eq!(meters(&table, "wide = true").unwrap().meters.len(), 3);
}

#[test]
fn a_column_of_currencies_or_tariffs_leaves_no_row_out() {
    let table = columns(
        "consumption;consumptionUnit;cost;currency;Product type",
        "I;kWh;0,2;NOK;Fixed price",
    );
    reads(table, "", &IMPORT);
    reads(
        rows("Type;kWh", &["Electricity;I", "Cost;0,2"]),
        "",
        &IMPORT,
    );
}

#[test]
fn a_title_that_merely_mentions_export_turns_nothing_round() {
    let titled = |title: &str| format!("{title}\n{}", columns("kWh", "I"));
    for title in [
        "Exported 2025-02-01",
        "Meter export",
        "Einspeisung: nein",
        "Verbrauch und Einspeisung",
        "Feed-in tariff B",
        "Total export;0",
    ] {
        reads(titled(title), "", &IMPORT);
    }
    for title in ["Export", "Environment;Production"] {
        refused(
            meters(titled(title), ""),
            2,
            "could be import or export",
            "--value-column",
        );
        reads(titled(title), "value_column = 'kWh'", &IMPORT);
    }
    reads(columns("Verbrauch/Einspeisung kWh", "N"), "", &NET);
}

#[test]
fn consumption_beside_both_generation_and_export_is_in_doubt() {
    let table = columns("Consumption kWh;Production kWh;Export kWh", "I;E;0");
    refused(meters(&table, ""), 1, "include a part of", "as the export");
    reads(&table, "value_column = '2'\nexport_column = '3'", &NET);
}

#[test]
fn two_unknown_kinds_of_energy_are_no_households() {
    refused(
        meters(
            columns("Energia pobrana (kWh);Energia oddana (kWh)", "I;E"),
            "",
        ),
        1,
        "could hold the readings",
        "--export-column",
    );
}

#[test]
fn a_code_or_an_entitys_name_gives_the_direction() {
    reads(rows("Type;kWh", &["E17;I", "E18;E"]), "", &NET);
    let history = "entity_id,state,last_changed\nsensor.grid_export,7,2025-01-15T00:00Z\nsensor.grid_export,7.5,2025-01-15T01:00Z";
    reads(
        history,
        "",
        &["sensor.grid_export 2025-01-15 01:00 CET 60m: -500"],
    );
}
