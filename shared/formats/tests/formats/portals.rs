//! The tables of utilities' portals, in their layouts but with made-up figures.

use crate::check::{meters, reads, refused};

#[test]
fn green_button_csv_has_inclusive_ends_and_the_month_first() {
    let table = "Name,A. Member,,,,,\nAccount Number,770011,,,,,\n,,,,,,
        TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST
        Electric usage,3/4/25,23:30,23:44,0.61,0,$0.20
        Electric usage,3/4/25,23:45,23:59,0.1,0.35,$0.03";
    let file = reads(table, "", &["770011 2025-03-04 23:30 CET 15m: 610 -250"]);
    assert_eq!(file.format, "Green Button CSV");
}

fn cnmc(date: &str, hours: u32) -> String {
    let rows = (1..=hours).map(|hour| format!("ES01;{date};{hour};1,500;R\n"));
    let rows: String = rows.collect();
    format!("CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion\n{rows}")
}

#[test]
fn cnmc_counts_the_hours_of_each_day_from_one() {
    for (date, hours, expected) in [
        ("03/02/2025", 24, "ES01 2025-02-03 00:00 CET 60m: 1500*24"),
        ("30/03/2025", 23, "ES01 2025-03-30 00:00 CET 60m: 1500*23"),
        ("26/10/2025", 25, "ES01 2025-10-26 00:00 CEST 60m: 1500*25"),
    ] {
        assert_eq!(reads(cnmc(date, hours), "", &[expected]).format, "CNMC");
        let too_long = meters(cnmc(date, hours + 1), "");
        refused(too_long, hours + 2, "there is no hour", "time zone");
    }
}

#[test]
fn cnmc_gives_export_and_estimates() {
    let table = "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO
        ES01;03/02/2025;13;0,100;0,900;0,400;R
        ES01;03/02/2025;14;0,200;0,000;0,300;E";
    reads(table, "", &["ES01 2025-02-03 12:00 CET 60m: -800 200~"]);
}

#[test]
fn enedis_gives_mean_watts_at_each_intervals_end() {
    for (trade, expected) in [
        ("Consommation", "0123 2025-01-15 00:00 CET 30m: 300 450"),
        ("Production", "0123 2025-01-15 00:00 CET 30m: -300 -450"),
    ] {
        let table = format!(
            "Identifiant PRM;Date de debut;Grandeur metier;Unite
            0123;15/01/2025;{trade};W
            Horodate;Valeur
            2025-01-15T00:30:00+01:00;600
            2025-01-15T01:00:00+01:00;900"
        );
        assert_eq!(reads(table, "", &[expected]).format, "Enedis");
    }
}

#[test]
fn fluvius_joins_its_registers_in_either_language() {
    let english = r#"From (date);From (time);Until (date);Until (time);EAN code;Register;Volume;Unit;Validation status
        03/02/2025;06:45:00;03/02/2025;07:00:00;="5414";Offtake Night;1,250;kWh;Read
        03/02/2025;06:45:00;03/02/2025;07:00:00;="5414";Injection Night;;kWh;No consumption
        03/02/2025;07:00:00;03/02/2025;07:15:00;="5414";Offtake Day;1,100;kWh;Estimated
        03/02/2025;07:00:00;03/02/2025;07:15:00;="5414";Injection Day;1,400;kWh;Read"#;
    let dutch = r#"Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid;Validatiestatus
        03-02-2025;06:45:00;03-02-2025;07:00:00;="5414";Afname Nacht;1,250;kWh;Gevalideerd
        03-02-2025;06:45:00;03-02-2025;07:00:00;="5414";Injectie Nacht;;kWh;Geen verbruik
        03-02-2025;07:00:00;03-02-2025;07:15:00;="5414";Afname Dag;1,100;kWh;Geschat
        03-02-2025;07:00:00;03-02-2025;07:15:00;="5414";Injectie Dag;1,400;kWh;Gevalideerd"#;
    for table in [english, dutch] {
        let file = reads(table, "", &["5414 2025-02-03 06:45 CET 15m: 1250 -300~"]);
        assert_eq!(file.format, "Fluvius");
    }
}

#[test]
fn austrian_portals_need_no_options() {
    let ends = "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;
        03.02.2025 23:45;0,120;;
        04.02.2025 00:00;0,340;;";
    let both = "Datum;Zeit von;Zeit bis;Wohnung - Verbrauch [kWh]
        03.02.2025;23:30:00;23:45:00;0,120
        03.02.2025;23:45:00;00:00:00;0,340";
    for table in [ends, both] {
        reads(table, "", &["export 2025-02-03 23:30 CET 15m: 120 340"]);
    }
    for (direction, expected) in [
        ("Netzbezug", "AT07 2025-02-03 23:30 CET 15m: 120 340"),
        ("Einspeisung", "AT07 2025-02-03 23:30 CET 15m: -120 -340"),
    ] {
        let starts = format!(
            "ZP-Nummer;AT07\nBeginn;01.02.2025\nEnde;28.02.2025\nEnergierichtung;{direction}\n
            Datum;Zeit;kWh;Status
            03.02.2025;23:30:00;0,120;gemessen
            03.02.2025;23:45:00;0,340;gemessen"
        );
        reads(starts, "", &[expected]);
    }
}
