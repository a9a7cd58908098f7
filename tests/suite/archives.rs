//! Closed months that leave the live store, and an operator that leaves old days to settlement.

use std::fs;

use crate::month::{INVOICE, YES, lane};
use crate::support::{Pilot, Scratch, TOWN, followed};

const ARCHIVE: &str = "data/archive/2026-06.jsonl.gz";
const JUNE: &str = "archive --month 2026-06";

/// Twenty more homes make a day long enough to have records between its first and last blocks.
fn billed_until(last_days: usize) -> Scratch {
    let scratch = lane();
    let home = |id: &str, size: usize| {
        format!(
            "[[household]]\nid = \"{id}\"\ndevice = [{{ kind = \"choice\", options_kwh = [[{size}, 1, 0, 2], [0, 1, {size}, 2]] }}]\n"
        )
    };
    let mut file = scratch.read("lane.toml").replace("[[household]]\nid = \"mill\"\n", "[[household]]\nid = \"mill\"\ndevice = [{ kind = \"choice\", options_kwh = [[1, 0, -40, 1]] }]\n");
    let mut members = scratch.read("members.csv");
    for size in 1..=20 {
        file += &home(&format!("h{size}"), size);
        members += &format!("h{size},Home {size},\"2 Lane, 1010 Town, AT\",,,,\n");
    }
    scratch.write("lane.toml", file);
    scratch.write("members.csv", members);
    negotiate(&scratch, "2026-06-27", 4 + last_days);
    scratch
}

fn negotiate(scratch: &Scratch, first: &str, days: usize) {
    let days = format!("--date {first} --days {days} --data data");
    scratch.write(
        "readings.csv",
        followed(&scratch.json(&format!("run lane.toml {days}"))),
    );
    scratch.ok(&format!("settle {days} --readings readings.csv"));
}

#[test]
fn an_archived_month_verifies_alone_and_its_bills_and_documents_stay() {
    let scratch = billed_until(27);
    scratch.fails(
        &format!("{JUNE} --data data --yes"),
        2,
        &["June 2026 is not closed"],
    );
    scratch.ok(&format!("{INVOICE} --month 2026-06 --out june"));
    scratch.fails(&format!("{JUNE} --data data --yes"), 2, &["28"]);
    scratch.fails(
        &format!("{JUNE} --data data --undo"),
        2,
        &["no record of June 2026 is archived"],
    );
    negotiate(&scratch, "2026-07-28", 1);
    let (export, statement) = (
        || scratch.ok("journal export --data data"),
        "statement --month 2026-06 --json",
    );
    let (whole, bills) = (export(), scratch.ok(&format!("{statement} --data data")));

    let preview = scratch.json(&format!("{JUNE} --data data"));
    assert!(
        preview["records"].as_u64() > Some(100) && !scratch.path(ARCHIVE).exists(),
        "{preview}"
    );
    scratch.remove("data/index");
    for _ in 0..2 {
        assert_eq!(
            scratch.json(&format!("{JUNE} --data data --yes"))["records"],
            preview["records"]
        );
    }
    assert_eq!(export(), whole);
    scratch.write("whole.jsonl", &whole);
    assert_eq!(
        scratch.ok("journal export --data data --fill-from whole.jsonl"),
        whole
    );
    let verdict = scratch.ok(&format!(
        "journal verify {ARCHIVE} --trust data/keys/public.json"
    ));
    assert!(
        verdict.starts_with("The archive of 2026-06-01 to 2026-06-30 verifies"),
        "{verdict}"
    );
    assert_eq!(
        scratch.ok(&format!("{statement} --export {ARCHIVE}")),
        bills
    );
    scratch.fails(
        &format!("journal restore {ARCHIVE} --data other"),
        2,
        &["the archive of one month"],
    );
    scratch.ok("backup --data data --out backup.zip");
    scratch.ok("journal restore backup.zip --data restored");
    assert_eq!(scratch.ok("journal export --data restored"), whole);

    // With the file gone, bills, documents, corrections and new days go on, and what needs it says so.
    fs::rename(scratch.path(ARCHIVE), scratch.path("shelf.gz")).unwrap();
    assert_eq!(scratch.ok(&format!("{statement} --data data")), bills);
    scratch.ok("documents save --data data --out again");
    let pdf = |folder: &str| fs::read(scratch.path(&format!("{folder}/2026-0001.pdf"))).unwrap();
    assert_eq!(pdf("again"), pdf("june"));
    negotiate(&scratch, "2026-07-29", 1);
    scratch.edit("lane.toml", "price = 0.12", "price = 0.13");
    scratch.ok(&format!(
        "reprice --community lane.toml --month 2026-06 {YES}"
    ));
    assert_ne!(scratch.ok(&format!("{statement} --data data")), bills);
    for line in [
        "journal export --data data",
        "backup --data data --out next.zip",
        "archive --month 2026-06 --data data --yes",
        "audit --data data --month 2026-06",
    ] {
        scratch.fails(line, 1, &[ARCHIVE, "Put your copy of it back"]);
    }

    let mut changed = fs::read(scratch.path("shelf.gz")).unwrap();
    let middle = changed.len() / 3;
    changed[middle] ^= 1;
    scratch.write(ARCHIVE, changed);
    assert_ne!(
        scratch.run(&format!("journal verify {ARCHIVE}")).code,
        Some(0)
    );
    scratch.fails(
        &format!("{JUNE} --data data --undo --yes"),
        1,
        &["it has been changed"],
    );

    scratch.copy("shelf.gz", ARCHIVE);
    let whole = export();
    scratch.ok(&format!("{JUNE} --data data --undo --yes"));
    scratch.remove("data/archive");
    assert_eq!(export(), whole);
}

#[test]
fn an_archive_with_a_record_taken_out_does_not_verify() {
    let scratch = billed_until(28);
    scratch.ok(&format!("close --month 2026-06 {YES}"));
    scratch.ok(&format!("{JUNE} --data data --yes"));
    let text = crate::support::Ran::of(scratch.program("gzip", &format!("-dc {ARCHIVE}"))).out;
    let mut lines: Vec<&str> = text.lines().collect();
    scratch.write("plain.jsonl", lines.join("\n"));
    scratch.ok("journal verify plain.jsonl");
    let at = lines
        .iter()
        .position(|it| it.contains("\"date\":\"2026-06-28\""))
        .unwrap();
    lines.remove(at + 9);
    scratch.write("cut.jsonl", lines.join("\n"));
    let ran = scratch.fails("journal verify cut.jsonl", 1, &[]);
    assert!(
        ran.out.contains("reused-message") && !ran.out.contains("lacks"),
        "{ran:?}"
    );
    lines.retain(|it| !it.contains("\"date\":\"2026-06-28\""));
    scratch.write("cut.jsonl", lines.join("\n"));
    scratch.fails("journal verify cut.jsonl", 1, &["lacks 2026-06-28"]);
}

#[test]
fn live_services_give_up_old_records_and_still_restart_and_export() {
    let scratch = Scratch::new();
    scratch.write(
        TOWN,
        crate::month::TERMS.replace("members = \"members.csv\"", ""),
    );
    let mut pilot = Pilot::new(scratch, 1);
    pilot.enrol(&Vec::from_iter((0..60).map(|it| format!("h{it}"))).join(" "));
    pilot.scratch.edit(
        TOWN,
        "fee = 0.05",
        &format!(
            "fee = 0.05\nno_agent = {:?}",
            Vec::from_iter((0..60).map(|it| format!("h{it}")))
        ),
    );
    // The second start catches up on 31 days.
    for (shown, days) in [("2026-06-29T12:00:00Z", 1), ("2026-07-30T12:00:00Z", 28)] {
        pilot.set_clock(shown, 600);
        let (mut operator, settlement) = (pilot.operator("--keep-days 7"), pilot.settlement(""));
        settlement.await_days(days);
        if days > 1 {
            operator
                .process
                .await_log("old records are left to settlement");
            let (scratch, manager) = (&pilot.scratch, settlement.as_manager());
            scratch.ok(&format!(
                "close --month 2026-06 --with-gaps --yes {manager}"
            ));
            assert!(scratch.json(&format!("{JUNE} --yes {manager}"))["records"].as_u64() > Some(0));
            scratch.ok(&format!("backup --out backup.zip {manager}"));
            scratch.fails(
                &format!("archive --month 2026-05 {manager}"),
                2,
                &["is not closed"],
            );
            operator.process.restart();
            operator.await_ready();
        }
        assert_eq!(operator.process.terminate(), Some(0));
    }
    pilot.scratch.fails(
        "journal export --data operator-data",
        1,
        &["left market record", "to settlement"],
    );

    let scratch = &pilot.scratch;
    scratch.write(
        "own.jsonl",
        scratch.ok("journal export --data operator-data --fill-from backup.zip"),
    );
    scratch.ok("journal verify own.jsonl --trust keys/public.json");
    let own = scratch.read("own.jsonl");
    scratch.write("old.jsonl", Vec::from_iter(own.lines().take(20)).join("\n"));
    for wrong in ["old.jsonl", "settlement-data/archive/2026-06.jsonl.gz"] {
        let line = format!("journal export --data operator-data --fill-from {wrong}");
        scratch.fails(&line, 1, &["does not fit this journal"]);
    }

    // An empty settlement cannot be filled from such an operator, which says so and goes on.
    pilot.scratch.remove("settlement-data");
    pilot.nats.nodes[0].kill();
    pilot.scratch.remove("nats-0");
    pilot.nats.nodes[0].restart();
    let (mut operator, _settlement) = (pilot.operator("--lease 1"), pilot.settlement(""));
    operator.process.await_log("restore it from a later backup");
    assert!(!operator.process.has_ended());
}
