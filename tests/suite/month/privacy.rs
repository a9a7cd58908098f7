//! Members' details stay out of the journal, are in the backup, and can be erased.

use std::fs;
use std::path::Path;

use serde_json::json;

use super::{IBAN, INVOICE, NOON, YES, june, lane, settle};

const OWN_IBAN: &str = "AT483200000012345864";

fn holds(path: &Path, text: &str) -> bool {
    match fs::read_dir(path) {
        Ok(mut entries) => entries.any(|it| holds(&it.unwrap().path(), text)),
        Err(_) => fs::read(path)
            .unwrap()
            .windows(text.len())
            .any(|it| it == text.as_bytes()),
    }
}

#[test]
fn details_are_in_the_backup_and_in_no_journal_and_can_be_erased() {
    let scratch = lane();
    settle(&scratch, &june([1], &NOON), "");
    let details = format!(
        "members details east 'name=Secret Name' 'address=9 Hidden Way' iban={OWN_IBAN} mandate=M-9"
    );
    scratch.fails(
        &format!("{details} {YES}"),
        2,
        &["`mandate_date` is missing"],
    );
    scratch.ok(&format!("{details} mandate_date=2026-05-01 {YES}"));
    let issued = scratch.json(&format!("{INVOICE} --month 2026-06 --out out"));
    assert!(
        issued["notes"]
            .to_string()
            .contains("entered for east count")
    );
    assert!(scratch.read("out/debit.xml").contains(OWN_IBAN));
    let export = scratch.ok("journal export --data data");
    for text in [
        "Secret Name",
        "Hidden Way",
        OWN_IBAN,
        IBAN,
        "M-9",
        "example.org",
        "The west",
    ] {
        assert!(!export.contains(text), "{text}");
    }

    scratch.ok("backup --data data --out backup.zip");
    scratch.fails("backup --data data --out backup.zip", 2, &["exists"]);
    scratch.ok("journal verify backup.zip --trust data/keys/public.json");
    assert_eq!(
        scratch.json("journal restore backup.zip --data restored")["private_files"],
        8
    );
    scratch.ok("documents save --data restored --keys data/keys --out again");
    for name in ["2026-0001.pdf", "debit.xml", "documents-2026-0001.csv"] {
        assert_eq!(
            fs::read(scratch.path(&format!("again/{name}"))).unwrap(),
            fs::read(scratch.path(&format!("out/{name}"))).unwrap()
        );
    }
    let bytes = fs::read(scratch.path("backup.zip")).unwrap();
    scratch.write("cut.zip", &bytes[..bytes.len() / 2]);
    scratch.fails(
        "journal restore cut.zip --data none",
        2,
        &["not a whole backup"],
    );

    scratch.fails(
        &format!("members erase east {YES}"),
        2,
        &["2026-0001 of east is still open"],
    );
    scratch.ok("documents mark paid 2026-0001 --data data --yes");
    scratch.ok(&format!("members erase east {YES}"));
    assert!(!holds(&scratch.path("data"), "Hidden Way") && holds(&scratch.path("data"), OWN_IBAN));
    assert!(
        !scratch
            .ok("documents csv --data data")
            .contains("Secret Name")
    );
    scratch.ok(&format!("members erase east --with-documents {YES}"));
    assert!(
        !holds(&scratch.path("data"), OWN_IBAN)
            && !holds(&scratch.path("data"), "east@example.org")
    );
    assert_eq!(
        scratch.json("backup --data data --out later.zip")["absent"],
        json!(["2026-0001"])
    );
    scratch.ok("documents save --data data --out rest");
    assert!(
        scratch.path("rest/2026-0002.pdf").exists()
            && scratch.read("rest/absent-1.txt").contains("2026-0001.pdf")
    );
    // The row that the members' file still has does not bring the member back.
    settle(&scratch, &june([2], &NOON), "");
    scratch.fails(
        &format!("{INVOICE} --month 2026-06 --out out"),
        2,
        &["details of east were erased"],
    );
}
