//! A home's several meters and files, from the upload to the bill and its audit.

use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::pilot::{founded, join, meter_file};
use crate::support::{DAY, Scratch, column};

/// A community with no market, whose one home pays 0.25 for each kWh net.
fn community(meters: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write(
        "c.toml",
        format!(
            "name = 'Lane'\ntime_zone = 'UTC'\ncurrency = 'EUR'\nslot_minutes = 60\n\
            [tariff]\nkind = 'quadratic'\nprice = 0.25\nslope = 0\n[[household]]\nid = 'anna'\n{meters}"
        ),
    );
    scratch
}

/// A day with the same cells in every hour.
fn hourly(headings: &str, cells: &str) -> String {
    let rows: String = (0..24)
        .map(|hour| format!("{DAY} {hour:02}:00,{cells}\n"))
        .collect();
    format!("time,{headings}\n{rows}")
}

fn settle(files: &str) -> String {
    format!("settle --data data --community c.toml --date {DAY} --readings {files}")
}

/// Settles the files, and returns the home's bill and the day's status.
fn billed(scratch: &Scratch, files: &str) -> (f64, String) {
    let day = scratch.json(&settle(files));
    (
        column(&day, "total")[0],
        day["status"].as_str().unwrap().to_owned(),
    )
}

#[test]
fn a_file_of_feed_in_leaves_the_consumption_as_it_is() {
    for heading in ["Verbrauch kWh", "kwh"] {
        for uploads in [
            &["in.csv", "out.csv"][..],
            &["out.csv", "in.csv"],
            &["in.csv out.csv"],
        ] {
            let scratch = community("meters = ['AT1']");
            scratch.write("in.csv", hourly(&format!("meter,{heading}"), "AT1,1.5"));
            scratch.write("out.csv", hourly("meter,Einspeisung kWh", "AT1,0.5"));
            let bills: Vec<_> = uploads
                .iter()
                .map(|files| billed(&scratch, files))
                .collect();
            assert_eq!(
                bills[bills.len() - 1],
                (6.0, "final".into()),
                "{heading}: {uploads:?}"
            );
            let audit = scratch.json(&format!(
                "audit --data data --date {DAY} --readings in.csv out.csv"
            ));
            assert_eq!(audit["findings"], Value::Array(vec![]), "{audit}");

            // A correction changes its own direction, and the old file undoes it only as a manager's upload.
            scratch.write("fixed.csv", hourly(&format!("meter,{heading}"), "AT1,2.5"));
            assert_eq!(billed(&scratch, "fixed.csv").0, 12.0);
            assert_eq!(billed(&scratch, "in.csv out.csv --only-new").0, 12.0);
            assert_eq!(billed(&scratch, "in.csv out.csv").0, 6.0);
        }
    }
}

#[test]
fn each_direction_keeps_its_own_quality() {
    let scratch = community("");
    scratch.write("in.csv", hourly("household,import_kwh", "anna,1.5"));
    scratch.write(
        "guess.csv",
        hourly("household,export_kwh,quality", "anna,1.0,L3"),
    );
    scratch.write(
        "out.csv",
        hourly("household,export_kwh,quality", "anna,0.5,L1"),
    );
    assert_eq!(billed(&scratch, "in.csv"), (9.0, "final".into()));
    assert_eq!(billed(&scratch, "guess.csv"), (3.0, "provisional".into()));
    assert_eq!(billed(&scratch, "out.csv"), (6.0, "final".into()));
    assert_eq!(billed(&scratch, "guess.csv"), (6.0, "final".into()));
    scratch.write(
        "both.csv",
        hourly("household,import_kwh,export_kwh", "anna,1.5,0.25"),
    );
    scratch.fails(&settle("both.csv out.csv"), 2, &["reads both"]);
}

#[test]
fn a_portals_file_goes_by_its_number_or_else_by_its_name() {
    for (meters, name) in [
        ("meters = ['10001234567']", "download.csv"),
        ("", "anna.csv"),
    ] {
        let scratch = community(meters);
        scratch.write(name, hourly("MPRN,Usage kWh", "10001234567,1.0"));
        assert_eq!(billed(&scratch, name), (6.0, "final".into()));
    }
}

#[test]
fn the_grid_operators_allocation_is_kept_with_the_readings() {
    let scratch = community("meters = ['AT1']");
    let rows = hourly("", "1.0,L1,0.4,L1");
    scratch.write(
        "report.csv",
        format!(
            "MeteringpointID,AT1,MM,AT1,MM\nMetercode,Gesamtverbrauch lt. Messung [KWH],,Eigendeckung gemeinschaftliche Erzeugung [KWH],\n{}",
            rows.split_once('\n').unwrap().1
        ),
    );
    let ran = scratch.run(&settle("report.csv"));
    assert!(
        ran.err
            .contains("24.000 kWh import, 0.000 kWh export, 9.600 kWh received"),
        "{}",
        ran.err
    );
    assert_eq!(billed(&scratch, "report.csv"), (6.0, "final".into()));
    let export = scratch.ok("journal export --data data");
    assert_eq!(
        export
            .matches(r#""meter":"AT1","channel":"allocation","import":[400,400,"#)
            .count(),
        1
    );
}

#[test]
fn init_takes_a_folder_and_says_what_it_made_up() {
    let scratch = Scratch::new();
    scratch.write("portal/a-in.csv", hourly("meter,Bezug kWh", "a,1.5"));
    scratch.write("portal/a-out.csv", hourly("meter,Einspeisung kWh", "a,0.5"));
    scratch.write("portal/b.csv", hourly("kwh", "2"));
    let bare = scratch.json(&format!(
        "init bare --date {DAY} --loads portal --devices none"
    ));
    assert_eq!(
        (&bare["homes"], bare["made_up_devices"].to_string()),
        (&2.into(), "{}".into())
    );
    let day = scratch.json(&format!(
        "run bare/community.toml --date {DAY} --data bare/data"
    ));
    assert_eq!(day["baseline"]["load_kwh"][0], 0.75);
    let said = scratch.ok(&format!(
        "init --date {DAY} --loads portal/a-in.csv portal/b.csv cool"
    ));
    assert!(
        said.contains("made up") && said.contains("1 thermal"),
        "{said}"
    );
}

#[test]
fn the_watched_folder_takes_files_that_come_apart_and_waits_for_half_a_row() {
    let mut pilot = founded();
    let agent = join(&pilot, "a");
    agent.await_ready();
    pilot.set_clock("2026-05-31T12:00:00Z", 4320);
    let scratch = &pilot.scratch;
    scratch.write("inbox/.keep", "");
    let (_operator, settlement) = (pilot.operator(""), pilot.settlement("--inbox inbox"));
    settlement.await_days(1);
    let imports = meter_file(DAY, &["a"]).replace("kwh", "import_kwh");
    scratch.write("inbox/in.csv", &imports[..imports.len() - 3]);
    sleep(Duration::from_secs(6));
    assert_eq!(
        settlement
            .metric("settlement_intakes_total", "taken")
            .unwrap_or(0.),
        0.
    );
    scratch.write("inbox/in.csv", &imports);
    settlement.await_metric("settlement_intakes_total", "taken", 1.);
    scratch.write(
        "inbox/out.csv",
        imports.replace("import", "export").replace("0.5", "0.2"),
    );
    settlement.await_metric("settlement_intakes_total", "taken", 2.);

    assert_eq!(
        settlement
            .metric("settlement_intakes_total", "refused")
            .unwrap_or(0.),
        0.
    );
    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {}", settlement.as_manager())),
    );
    let day = scratch.json(&format!("replay export.jsonl --date {DAY}"));
    assert_eq!(column(&day, "imported_kwh"), [7.2]);
}
