//! Scheduled backups.

use std::fs;

use crate::month::{NOON, june, lane, settle};

#[test]
fn a_schedule_keeps_the_newest_and_never_trades_a_full_backup_for_an_empty_one() {
    let scratch = lane();
    let names = || {
        let entries = fs::read_dir(scratch.path("kept")).unwrap();
        std::collections::BTreeSet::from_iter(
            entries.map(|it| it.unwrap().file_name().into_string().unwrap()),
        )
    };
    settle(&scratch, &june([1, 2], &NOON), "");
    scratch.write("kept/notes.zip", "not a backup");
    for day in 1..=3 {
        scratch.ok(&format!(
            "backup --data data --out kept/backup-2026-06-0{day}-010000.zip"
        ));
    }
    let newest = scratch.json("backup --data data --into kept --keep 2")["file"].clone();
    let newest = newest.as_str().unwrap();
    assert_eq!(
        names(),
        ["backup-2026-06-03-010000.zip", &newest[5..], "notes.zip"]
            .map(String::from)
            .into()
    );

    fs::remove_file(scratch.path(newest)).unwrap();
    scratch.ok("invoice lane.toml --data data --month 2026-06 --out june");
    scratch.ok("backup --data data --out kept/backup-2026-07-01-010000.zip");
    scratch.remove("data/private");
    let lacking = scratch.json("backup --data data --into kept --keep 1")["file"].clone();
    assert!(
        names().contains("backup-2026-07-01-010000.zip")
            && !names().contains("backup-2026-06-03-010000.zip")
    );
    assert!(
        scratch
            .fails("doctor --backups kept --json", 1, &[])
            .out
            .contains("PDFs that nobody erased")
    );

    fs::remove_file(scratch.path(lacking.as_str().unwrap())).unwrap();
    scratch.remove("data");
    settle(&scratch, &june([1], &NOON), "");
    let ran = scratch.run("backup --data data --into kept --keep 1");
    assert!(
        ran.code == Some(0) && ran.err.contains("Was a store lost?"),
        "{ran:?}"
    );
    assert!(names().contains("backup-2026-07-01-010000.zip"));

    // A backup that cannot be read is not taken for an empty one.
    scratch.write(
        "kept/backup-2026-07-01-010000.zip",
        b"PK\x03\x04 and no more",
    );
    fs::remove_file(scratch.path("kept").join(names().iter().nth(1).unwrap())).unwrap();
    let ran = scratch.run("backup --data data --into kept --keep 1");
    assert!(ran.err.contains("cannot be compared"), "{ran:?}");
    assert!(names().contains("backup-2026-07-01-010000.zip"));
    scratch.fails("backup --data data --into kept --keep 0", 2, &["--keep"]);
    scratch.fails("backup --data data --into nowhere", 2, &["nowhere"]);
}
