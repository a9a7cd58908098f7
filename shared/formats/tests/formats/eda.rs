//! Austria's EDA community report.

use wattcommons_formats::{Direction, MeterFile};

use crate::check::{meters, noted, reads, refused, zone};
use crate::pack::xlsx;

/// A consumer, and a producer that takes part with half of its generation.
const REPORT: &str = "Energiedaten
MeteringpointID,AT1,MM,AT1,MM,AT1,MM,AT2,MM,AT2,MM,AT2,MM,TOTAL
Energy direction,CONSUMPTION,,CONSUMPTION,,CONSUMPTION,,GENERATION,,GENERATION,,GENERATION,,
Report Filter start,15.01.2025 00:00:00,,15.01.2025 00:00:00
Metercode,Gesamtverbrauch lt. Messung [KWH],,Anteil gemeinschaftliche Erzeugung [KWH],,Eigendeckung gemeinschaftliche Erzeugung [KWH],,Gesamte gemeinschaftliche Erzeugung [KWH],,Erzeugung lt. Messung entsprechend dem Teilnahmefaktor [KWH],,Restüberschuss bei EG [KWH],,Gesamtverbrauch lt. Messung [KWH]
Spaltensumme,0.9,L3,0.8,L3,0.6,L3,1.6,L1,0.8,L1,0.2,L1,0.9
15.01.2025 12:00:00,0.3,L1,0.5,L1,0.3,L1,1,L1,0.5,L1,0.2,L1,0.3
15.01.2025 12:15:00,0.4,L2,0.3,L2,0.3,L2,0.6,L1,0.3,L1,0,L1,0.4
15.01.2025 12:30:00,0.2,L3,0,L3,,,0,L1,0,L1,0,L3,0.2";
const READ: [&str; 2] = [
    "AT1 2025-01-15 12:00 CET 15m: 300 400 200~",
    "AT2 2025-01-15 12:00 CET 15m: -1000 -600 0",
];

fn allocation(file: &MeterFile, meter: &str) -> Vec<(i64, bool)> {
    file.allocations[meter]
        .iter()
        .map(|it| (it.energy.0, it.estimated))
        .collect()
}

#[test]
fn each_point_gives_its_reading_its_quality_and_its_allocation() {
    let cover = "Zeitraum von,15.01.2025\nZeitraum bis,15.01.2025";
    for file in [
        xlsx(&[("Übersicht", cover), ("Energiedaten", REPORT)]),
        REPORT.into(),
    ] {
        let file = reads(file, "", &READ);
        assert_eq!(
            ["AT1", "AT2"].map(|it| file.direction(it)),
            [Direction::Import, Direction::Export]
        );
        // An allocation that has not come is missing, and not zero.
        assert_eq!(allocation(&file, "AT1"), [(300, false), (300, false)]);
        assert_eq!(
            allocation(&file, "AT2"),
            [(-300, false), (-300, false), (0, true)]
        );
    }
}

#[test]
fn the_summary_can_be_checked_against_the_portal() {
    let lines = meters(REPORT, "").unwrap().summary(&zone()).lines(10);
    assert_eq!(
        lines,
        [
            "Read as EDA community report: 2 meters, 6 readings, -0.700 kWh net.",
            "Unit: kWh. Direction: import and export. Zone: Europe/Vienna.",
            "Span: 2025-01-15 12:00 to 2025-01-15 12:45, local time.",
            r#""AT1": 0.900 kWh import, 0.000 kWh export, 0.600 kWh received from the community; 1 of 3 readings estimated, nothing missing."#,
            r#""AT2": 0.000 kWh import, 1.600 kWh export, 0.600 kWh supplied to the community; 0 of 3 readings estimated, nothing missing."#,
        ]
    );
}

#[test]
fn faults_are_named() {
    let unknown = reads(
        REPORT.replace("Anteil gemein", "Neuer Anteil gemein"),
        "",
        &READ,
    );
    noted(&unknown.cautions, "that code is not known");
    let shares_alone = REPORT.replacen("Gesamtverbrauch", "Verbrauch lt. Messung entsprechend", 1);
    refused(
        meters(shares_alone, ""),
        5,
        "no column of its total",
        "whole report",
    );
    let headings = REPORT.lines().take(6).collect::<Vec<_>>().join("\n");
    refused(
        meters(headings, ""),
        5,
        "no rows of readings",
        "Export it again",
    );
}
