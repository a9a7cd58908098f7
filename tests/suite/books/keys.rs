//! Keys that are replaced, as an auditor sees them who has only the first `public.json`.

use super::{findings, flats, run, settle, verified};
use crate::support::Scratch;

fn given() -> Scratch {
    let scratch = flats();
    run(&scratch, 1);
    scratch.copy("data/keys/public.json", "given.json");
    scratch
}

#[track_caller]
fn is_untrusted(scratch: &Scratch, trust: &str, party: &str) {
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    let words = format!("gives {party} the key");
    scratch.fails(
        &format!("journal verify export.jsonl --trust {trust}"),
        1,
        &[&words, "has not signed"],
    );
}

#[test]
fn each_new_key_that_the_old_one_signed_is_trusted() {
    let scratch = given();
    for day in 2..=3 {
        for line in [
            "keys replace operator",
            "keys replace settlement",
            "keys replace settlement",
            "members replace-key a",
        ] {
            scratch.ok(&format!("{line} --keys data/keys"));
        }
        let endorsed = scratch.ok("keys new flat-12 --replace --keys data/keys");
        scratch.ok(&format!(
            "members replace-key flat-12 --key {endorsed} --keys data/keys"
        ));
        run(&scratch, day);
        settle(&scratch, day, &[("a", 0.5), ("flat-12", 0.5)], "");
        assert_eq!(findings(&verified(&scratch, "--trust given.json")), [""; 0]);
    }
    assert!(
        scratch.read("given.json").contains("\"version\": 1")
            && scratch
                .read("data/keys/public.json")
                .contains("\"version\": 2")
    );
    scratch.edit("data/keys/public.json", "\"version\": 2", "\"version\": 3");
    scratch.fails(
        "members list --keys data/keys",
        2,
        &["version 3", "upgrade"],
    );
}

#[test]
fn a_homes_key_that_its_old_one_has_not_signed_stays_a_finding() {
    let scratch = given();
    scratch.ok("keys new a --keys elsewhere");
    let foreign = scratch.ok("keys new a --replace --keys elsewhere");
    scratch.fails(
        &format!("members replace-key a --key {foreign} --keys data/keys"),
        2,
        &["not signed by the present key"],
    );
    scratch.fails(
        "keys new b --replace --keys elsewhere",
        2,
        &["no key to replace"],
    );

    let bare = foreign.split_once(':').unwrap().0;
    let said = scratch.ok(&format!(
        "members replace-key a --key {bare} --keys data/keys"
    ));
    assert!(said.contains("has not signed"), "{said}");
    scratch.copy("elsewhere/households/a.nk", "data/keys/households/a.nk");
    run(&scratch, 2);
    is_untrusted(&scratch, "given.json", "a");
    verified(&scratch, "--trust data/keys/public.json");
}

#[test]
fn a_key_that_the_auditor_knows_to_be_retired_can_name_no_successor() {
    for service in ["operator", "settlement"] {
        let scratch = given();
        super::copy_folder(&scratch, "data/keys", "honest");
        scratch.ok(&format!("keys replace {service} --keys honest"));
        // A thief who has the old key uses it to endorse a new key of their own.
        scratch.ok(&format!("keys replace {service} --keys data/keys"));
        run(&scratch, 2);
        is_untrusted(&scratch, "honest/public.json", service);
    }
}
