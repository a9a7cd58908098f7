//! Rule set 2 corrects who pays for the operator's outage. Days of rule set 1 keep their bills.

use serde_json::Value;

use super::{findings, settle, verified};
use crate::pilot::{founded, join, meter_file};
use crate::stored::unpacked;
use crate::support::{Nats, Process, Scratch, column, eventually, free_port};

const METERS: [(&str, f64); 2] = [("a", 1.5), ("flat-12", 0.5)];

/// Starts the operator at 08:35 on a day that has had no market, with every agent online.
fn catch_up(scratch: &Scratch, day: u32) {
    let nats = Nats::open(scratch);
    let clock = format!("{},2026-06-{day:02}T08:35:00Z,1", jiff::Timestamp::now());
    let services = [("agent flats.toml", ""), ("settlement", ""), ("operator flats.toml", "--lease 1")].map(|(command, options)| {
        let (url, port) = (nats.url(), free_port());
        let line = format!("{command} --data data --keys data/keys --nats {url} --clock {clock} --listen 127.0.0.1:{port} {options}");
        let service = Process::start(scratch.command(&line), scratch.path(&format!("{port}.log")));
        service.await_log("connected to NATS");
        service
    });
    services[1].await_log("the day's market is copied");
}

#[test]
fn a_corrected_rule_governs_new_days_and_old_days_still_verify() {
    // In this archive the first release caught up on 2 June, and fined `a`.
    let scratch = unpacked("v1-outage.zip");
    let fined: Value = serde_json::from_str(&scratch.read("bills.json")).unwrap();
    assert!(column(&fined, "penalty") == [0.72, 0.]);

    catch_up(&scratch, 5);
    let spared = settle(&scratch, 5, &METERS, "");
    assert_eq!(
        (column(&spared, "penalty"), column(&spared, "total")),
        (vec![0.; 2], vec![4.32, 1.44])
    );
    assert_eq!(
        findings(&verified(&scratch, "--trust data/keys/public.json")),
        [""; 0]
    );
    let replayed = scratch.json("replay export.jsonl --date 2026-06-02");
    assert_eq!(column(&replayed, "total"), column(&fined, "total"));
    // A correction of the old day follows that day's rules too.
    assert!(column(&settle(&scratch, 2, &[("a", 1.4)], ""), "penalty")[0] > 0.);
    verified(&scratch, "");
    assert!(
        scratch
            .ok("statement --data data")
            .contains("No plan: 2026-06-05")
    );

    // A rule set that this release does not know is named as such, and not as a broken rule.
    scratch.edit("export.jsonl", "\"rule_set\":3", "\"rule_set\":4");
    scratch.fails("journal verify export.jsonl", 1, &["rule set 4", "upgrade"]);
}

#[test]
fn only_a_home_that_had_no_chance_to_declare_is_spared() {
    for operator_fails in [true, false] {
        let mut pilot = founded();
        let _a = join(&pilot, "a");
        drop(join(&pilot, "b"));
        let settlement = pilot.settlement("");
        let line =
            "operator town/community.toml --keys keys --opens 01:00 --closes 23:00 --patience";
        let mut operator = pilot.service(
            "operator",
            &format!("{line} {}", if operator_fails { 600 } else { 1 }),
        );
        if operator_fails {
            // The operator dies while it waits for `b`, and is back only after the deadline.
            operator.process.await_log("opening the market");
            let export = format!("journal export {}", settlement.as_manager());
            eventually("the opening is copied", || {
                pilot
                    .scratch
                    .run(&export)
                    .out
                    .contains("\"opened\"")
                    .then_some(())
            });
            operator.process.kill();
            pilot.set_clock("2026-05-31T23:30:00Z", 1);
            operator = pilot.operator("");
        }
        settlement.await_days(1);
        pilot
            .scratch
            .write("readings.csv", meter_file("2026-06-01", &["a", "b"]));
        let day = pilot.scratch.json(&format!(
            "settle {} --date 2026-06-01 --readings readings.csv",
            settlement.as_manager()
        ));
        assert_eq!(
            column(&day, "penalty")[1] == 0.,
            operator_fails,
            "{}",
            operator.process.log()
        );
    }
}
