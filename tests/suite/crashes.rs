//! Real processes that are killed, or run out of disk, and still end with the undisturbed bills.

use std::fs;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::support::{
    DAY, Pilot, Process, Ran, Scratch, Service, TOWN, each, eventually, followed,
};

const KILLS: usize = 24;

/// A town whose game takes hundreds of turns, and what it gives when nothing goes wrong.
struct Trial {
    scratch: Scratch,
    day: Value,
    bills: String,
}

struct Deployed {
    /// The operator, settlement and two agents.
    services: [Service; 4],
    pilot: Pilot,
    bills: String,
}

impl Trial {
    fn new() -> Self {
        let scratch = Scratch::with_town(40, 1);
        scratch.edit(TOWN, "[market]\n", "[market]\nwave = 1\n");
        let day = scratch.json(&format!("run {TOWN} --date {DAY} --data calm"));
        scratch.write("readings.csv", followed(&day).replace(",0.1", ",0.2"));
        let bills = scratch.ok(&settle("--data calm"));
        Self {
            scratch,
            day,
            bills,
        }
    }

    fn deploy(self, nodes: usize) -> Deployed {
        let ids = each(&self.day["households"]).map(|home| home["id"].as_str().unwrap());
        let ids: Vec<&str> = ids.collect();
        let pilot = Pilot::new(self.scratch, nodes);
        pilot.enrol(&ids.join(" "));
        let agent = |name, ids: &[&str]| {
            let homes = ids.join(" --household ");
            pilot.service(
                name,
                &format!("agent {TOWN} --keys keys --household {homes}"),
            )
        };
        let services = [
            pilot.operator(""),
            pilot.settlement(""),
            agent("east", &ids[..20]),
            agent("west", &ids[20..]),
        ];
        Deployed {
            services,
            pilot,
            bills: self.bills,
        }
    }
}

impl Deployed {
    /// Waits for `records` more journal records, and meanwhile restarts any service that gives up,
    /// as Kubernetes would.
    fn advance(&mut self, from: f64, records: f64) -> f64 {
        eventually("the market moves on", || {
            self.revive();
            let written = self.services[0].metric("operator_journal_records", "");
            written.filter(|written| *written >= from + records)
        })
    }

    fn revive(&mut self) {
        for service in &mut self.services {
            if service.process.has_ended() {
                // Status 1 is an error that the service has reported. A panic or a signal is a bug.
                assert_eq!(service.process.wait(), Some(1), "{}", service.process.log());
                service.process.restart();
            }
        }
    }

    fn await_close(&mut self) {
        eventually("the day closes", || {
            self.revive();
            self.services[1]
                .metric("settlement_days", "")
                .filter(|days| *days == 1.)
        });
    }

    fn ends_as_if_nothing_had_happened(mut self) {
        let (scratch, manager) = (&self.pilot.scratch, self.services[1].as_manager());
        assert_eq!(scratch.ok(&settle(&manager)), self.bills);
        self.services
            .iter_mut()
            .for_each(|service| service.process.kill());
        for agent in ["east", "west"] {
            let receipts = scratch.ok(&format!("receipts --data {agent}-data"));
            scratch.write(&format!("{agent}.jsonl"), receipts);
        }
        let export = scratch.ok("journal export --data settlement-data");
        let original = scratch.ok("journal export --data operator-data");
        assert!(export.starts_with(original.rsplit_once("{\"end\"").unwrap().0));
        scratch.write("export.jsonl", export);
        let evidence = "--trust keys/public.json --receipts east.jsonl west.jsonl";
        let verdict = scratch.json(&format!("journal verify export.jsonl {evidence}"));
        assert!(verdict["receipts_matched"].as_u64().unwrap() >= 40);
        assert_eq!(
            scratch.ok(&format!("replay export.jsonl --date {DAY}")),
            self.bills
        );
    }
}

fn settle(source: &str) -> String {
    format!("settle {source} --date {DAY} --readings readings.csv")
}

#[test]
fn random_kills_of_every_process_change_no_bill() {
    let (mut town, mut random) = (Trial::new().deploy(1), ChaCha8Rng::seed_from_u64(7));
    let mut written = 0.;
    for kill in 0..KILLS {
        written = town.advance(written, random.random_range(1..6).into());
        // The first five kills take each process in turn, so that each is killed at least once.
        match if kill < 5 {
            kill
        } else {
            random.random_range(0..5)
        } {
            4 => town.pilot.nats.nodes[0].restart(),
            victim => town.services[victim].process.restart(),
        }
    }
    town.await_close();
    let upload = settle(&town.services[1].as_manager());
    for pause in [5, 20, 60] {
        let scratch = &town.pilot.scratch;
        let mut uploading = Process::start(scratch.command(&upload), scratch.path("upload.log"));
        std::thread::sleep(std::time::Duration::from_millis(pause));
        town.services[1].process.restart();
        uploading.wait();
        town.services[1].await_days(1);
    }
    town.ends_as_if_nothing_had_happened();
}

#[test]
fn the_market_goes_on_while_each_node_of_a_cluster_is_dead_in_turn() {
    let (mut town, mut written) = (Trial::new().deploy(3), 0.);
    written = town.advance(written, 90.);
    for node in 0..2 {
        town.pilot.nats.nodes[node].kill();
        written = town.advance(written, 20.);
        town.pilot.nats.nodes[node].restart();
    }
    town.pilot.nats.nodes[2].kill();
    town.await_close();
    town.ends_as_if_nothing_had_happened();
}

#[test]
fn an_interrupted_run_resumes() {
    let Trial { scratch, day, .. } = Trial::new();
    let line = format!("run {TOWN} --date {DAY} --data data --json");
    for (life, signal) in ["KILL", "INT"].into_iter().enumerate() {
        let mut command = scratch.command(&line);
        command.env("RUST_LOG", "market_operator=debug");
        let mut run = Process::start(command, scratch.path(&format!("{life}.log")));
        run.await_log(&format!("round={}", life + 1));
        run.signal(signal);
        assert_ne!(run.wait(), Some(0));
    }
    let resumed = scratch.fails(&line, 0, &["resumes"]);
    assert_eq!(serde_json::from_str::<Value>(&resumed.out).unwrap(), day);
}

/// A limit on the size of files stands in for a full disk: the same writes fail.
#[test]
fn a_full_disk_stops_the_run_with_a_reason_and_loses_nothing() {
    let Trial { scratch, day, .. } = Trial::new();
    let line = format!("run {TOWN} --date {DAY} --data data");
    let whole = fs::metadata(scratch.path("calm/operator/db"))
        .unwrap()
        .len();
    for part in [8, 4, 2] {
        let limit = format!(
            "trap '' XFSZ; ulimit -f {}; exec \"$0\" {line}",
            whole / part / 512
        );
        let mut command = scratch.program("sh", "-c");
        command.args([&limit, env!("CARGO_BIN_EXE_wattcommons")]);
        let ran = Ran::of(command);
        assert_eq!(ran.code, Some(1), "{}", ran.err);
        assert!(ran.err.contains("free space"), "{}", ran.err);
    }
    assert_eq!(scratch.json(&line), day);
}

#[test]
#[should_panic(expected = "panicked at")]
fn a_service_that_panics_fails_its_test_and_is_not_started_again() {
    let scratch = Scratch::new();
    let command = scratch.program(
        "sh",
        "-c 'echo thread main panicked at lib.rs >&2; exit 101'",
    );
    let mut process = Process::start(command, scratch.path("log"));
    process.wait();
    process.restart();
}
