//! Documents, their numbers, their payments, and the refusals before any number is used.

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};
use wattcommons_protocol::{Head, SettlementRecord, Signer};

use super::{IBAN, INVOICE, NOON, YES, cents, june, lane, settle, sums, verified};
use crate::console::Served;
use crate::support::{Process, Scratch, each};

fn shown(issued: &Value) -> Value {
    let rows = each(&issued["documents"]).map(|it| {
        json!([
            it["number"],
            it["kind"],
            it["household"],
            it["net"],
            it["vat"],
            it["gross"]
        ])
    });
    rows.collect()
}

fn files(scratch: &Scratch, folder: &str) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(scratch.path(folder))
        .unwrap()
        .map(Result::unwrap);
    let mut files: Vec<_> = entries
        .map(|it| {
            (
                it.file_name().into_string().unwrap(),
                fs::read(it.path()).unwrap(),
            )
        })
        .collect();
    files.sort();
    files
}

#[test]
fn a_correction_goes_on_new_documents_and_the_issued_ones_stand() {
    let (scratch, line) = (lane(), format!("{INVOICE} --date 2026-06-01 --out out"));
    settle(&scratch, &june([1], &NOON), "");
    let preview = scratch.json(&format!("{line} --preview"));
    assert!(!scratch.path("out").exists());
    let first = scratch.json(&line);
    assert_eq!(shown(&preview), shown(&first));
    assert_eq!(
        shown(&first),
        json!([
            ["2026-0001", "invoice", "east", 1.5, 0.3, 1.8],
            ["2026-0002", "self-billing", "mill", -7.2, 0., -7.2],
            ["2026-0003", "invoice", "north", 4.5, 0.9, 5.4],
            ["2026-0004", "self-billing", "shed", -4.8, 0., -4.8],
            ["2026-0005", "invoice", "west", 6., 1.2, 7.2],
        ])
    );
    assert_eq!(
        json!([
            first["documents"][0]["file"],
            first["direct_debit"],
            first["credit_transfer"]
        ]),
        json!(["out/2026-0001.pdf", "out/debit.xml", "out/transfer.xml"])
    );
    assert!(
        scratch.read("out/debit.xml").contains("<CtrlSum>14.40<")
            && scratch.read("out/transfer.xml").contains("<CtrlSum>12.00<")
    );
    let (issued, export) = (
        files(&scratch, "out"),
        scratch.ok("journal export --data data"),
    );
    let again = scratch.json(&format!("{INVOICE} --month 2026-06 --out out"));
    assert_eq!(
        (&again["documents"], &again["direct_debit"]),
        (&json!([]), &json!(null))
    );
    assert_eq!(scratch.ok("journal export --data data"), export);

    // The rate of VAT changes meanwhile, and corrections keep the first one.
    settle(&scratch, &june([1], &[("west", 40.)]), "");
    scratch.edit("lane.toml", "vat_percent = 20", "vat_percent = 10");
    assert_eq!(verified(&scratch), ["uninvoiced-correction"]);
    let second = scratch.json(&line);
    assert_eq!(
        shown(&second),
        json!([
            ["2026-0006", "invoice", "east", 0.5, 0.1, 0.6],
            ["2026-0007", "invoice", "north", 1.5, 0.3, 1.8],
            ["2026-0008", "credit-note", "west", -2., -0.4, -2.4],
        ])
    );
    assert_eq!(
        (&second["documents"][2]["amends"], &second["direct_debit"]),
        (&json!(["2026-0005"]), &json!("out/debit-2026-0006.xml"))
    );
    assert!(issued.iter().all(|it| files(&scratch, "out").contains(it)));
    assert_eq!(
        sums(
            &scratch.json("documents list --data data")["documents"],
            "household",
            "gross"
        ),
        cents([240, -720, 720, -480, 480])
    );
    assert_eq!(verified(&scratch), [""; 0]);
    scratch.ok("documents save --run 1 --data data --out copy");
    assert_eq!(files(&scratch, "copy"), issued);
}

#[test]
fn a_later_correction_joins_the_next_periods_invoice() {
    let scratch = lane();
    settle(&scratch, &june(1..=2, &NOON), "");
    scratch.ok(&format!("{INVOICE} --date 2026-06-01 --out first"));
    settle(&scratch, &june([1], &[("west", 40.)]), "");
    let next = scratch.json(&format!("{INVOICE} --year 2026 --out next"));
    assert_eq!(
        sums(&next["documents"], "household", "net"),
        cents([200, -720, 600, -480, 400])
    );
    assert_eq!(
        json!([next["documents"][4]["kind"], next["documents"][4]["amends"]]),
        json!(["invoice", ["2026-0005"]])
    );

    // While a day has lost its readings, its corrections wait, and nobody is paid back in error.
    let history = scratch.json("history --data data --date 2026-06-02");
    scratch.ok(&format!(
        "withdraw {} {YES}",
        each(&history).last().unwrap()["id"]
    ));
    let waiting = scratch.json(&format!("{INVOICE} --year 2026 --out next"));
    assert_eq!(waiting["documents"], json!([]));
    assert!(
        waiting["doubts"][0].as_str().unwrap().contains("wait"),
        "{waiting}"
    );
}

#[test]
fn fees_vat_by_member_and_a_member_who_both_buys_and_sells() {
    let scratch = lane();
    let fees = "net_payments = true\nprefix = \"LE-\"\n[[invoicing.fee]]\nname = \"Membership\"\nper_month = 3\n[[invoicing.fee]]\nname = \"Meter\"\nper_month = 1.5\nhomes = [\"east\"]";
    scratch.edit("lane.toml", "# more", fees);
    let rows = [
        "id;name;address;iban;mandate;mandate date;VAT id;vat_percent;invoice_vat_percent;phone"
            .to_owned(),
        "east;East;2 Lane;;;;;;10".to_owned(),
        format!("mill;Mill;3 Lane;{IBAN};;;ATU1;13 %;"),
        format!("north;North;4 Lane;{IBAN};M-3;01.05.2026;;;"),
        format!("shed;Shed;5 Lane;{IBAN};;;ATU2;reverse charge;"),
        "west;West;6 Lane".to_owned(),
    ];
    scratch.write("members.csv", rows.join("\r\n"));
    settle(&scratch, &june(1..=10, &NOON), "");
    let issued = scratch.json(&format!("{INVOICE} --month 2026-06 --out out"));
    // Ten of thirty days are 0.333 months, so the fees come to 1.00 and 0.50.
    assert_eq!(
        shown(&issued),
        json!([
            ["LE-2026-0001", "invoice", "east", 16.5, 1.65, 18.15],
            ["LE-2026-0002", "invoice", "mill", 1., 0.2, 1.2],
            ["LE-2026-0003", "self-billing", "mill", -72., -9.36, -81.36],
            ["LE-2026-0004", "invoice", "north", 46., 9.2, 55.2],
            ["LE-2026-0005", "invoice", "shed", 1., 0.2, 1.2],
            ["LE-2026-0006", "self-billing", "shed", -48., 0., -48.],
            ["LE-2026-0007", "invoice", "west", 61., 12.2, 73.2],
        ])
    );
    assert_eq!(issued["documents"][0]["payment"], "member-transfer");
    assert!(
        issued["notes"].to_string().contains("not used: phone")
            && issued["notes"]
                .to_string()
                .contains("2026-06-11 to 2026-06-30")
    );
    let transfers = scratch.read("out/transfer.xml");
    assert!(
        transfers.contains(">80.16<")
            && transfers.contains(">46.80<")
            && transfers.contains("<NbOfTxs>2<"),
        "{transfers}"
    );

    scratch.ok("documents mark returned LE-2026-0004 --data data --yes");
    let marked = scratch.json(
        "documents mark paid transfer-LE-2026-0001.xml debit-LE-2026-0001.xml --data data --yes",
    );
    let open = || {
        let list = scratch.json("documents list --open --data data");
        (
            Vec::from_iter(each(&list["documents"]).map(|it| it["state"].clone())),
            list["owed"].clone(),
        )
    };
    assert_eq!(
        open(),
        (
            vec![json!("open"), json!("returned"), json!("open")],
            json!(146.55)
        )
    );
    scratch.ok(&format!("withdraw {} {YES}", marked["id"]));
    assert_eq!(open().0.len(), 7);
    assert_eq!(
        each(&scratch.json("documents mark paid LE-2026-0003 --data data --yes")["documents"])
            .count(),
        2
    );
    scratch.fails(
        "documents mark paid 17 --data data --yes",
        2,
        &["no document or bank file \"17\""],
    );
    let table = scratch.ok("documents csv --data data --month 2026-06");
    assert!(table.contains(",mill,1,Mill,seller,2026-06-01,2026-06-10,EUR,-72.00,13,-9.36,-81.36,,credit-transfer,LE-2026-0002,"), "{table}");
}

#[test]
fn wrong_details_are_all_named_before_any_number_is_used() {
    let (scratch, line) = (lane(), format!("{INVOICE} --month 2026-06 --out out"));
    settle(&scratch, &june([1], &NOON), "");
    let (members, community) = (scratch.read("members.csv"), scratch.read("lane.toml"));
    scratch.edit("members.csv", IBAN, "DE89370400440532013001");
    scratch.edit("members.csv", "M-north,2026-05-01", "M-north,");
    scratch.edit("members.csv", "shed,\"2 Lane, 1010 Town, AT\"", "shed,");
    scratch.edit("members.csv", "west,The west", "wets,The west");
    scratch.edit(
        "members.csv",
        "mill@example.org",
        "\"a@example.org, b@example.org\"",
    );
    let words = [
        "line 2, east: `iban` is not a valid",
        "line 3, mill: `email`",
        "line 4, north: `mandate_date` is missing",
        "line 5, shed: `address` is missing",
        "west has no name",
    ];
    assert!(!scratch.fails(&line, 2, &words).err.contains("0532013001"));
    for (text, words) in [
        (
            members.replace("\"2 Lane, 1010 Town, AT\"", "2 Lane, 1010 Town, AT"),
            "line 2: the row has 9 cells",
        ),
        (members.replace("north,", "east,"), "east is also on line 2"),
        (members.replace("address", "street"), "no column `address`"),
        (
            members.replace("2026-05-01", "2999-05-01"),
            "lies in the future",
        ),
        (
            members.replace("2026-05-01", "05/01/2026"),
            "must be a date",
        ),
    ] {
        scratch.write("members.csv", text);
        scratch.fails(&line, 2, &[words]);
    }
    scratch.write("members.csv", members);
    for (old, new, words) in [
        ("3201", "3202", "`iban` is not a valid IBAN"),
        ("DE98ZZZ", "DE97ZZZ", "`creditor_id` is not a valid"),
        (
            "vat_percent = 20",
            "vat_percent = 0.2",
            "a percentage such as 20",
        ),
        ("vat_id = \"ATU12345675\"", "", "vat_id"),
        (
            "# more",
            "[[invoicing.fee]]\nname = \"A\"\nper_month = 1\nhomes = [\"eats\"]",
            "never been a member",
        ),
    ] {
        scratch.write("lane.toml", community.replace(old, new));
        scratch.fails(&line, 2, &[words]);
    }
    scratch.write("lane.toml", community);
    scratch.fails(
        &format!("{INVOICE} --month 2026-07 --out out"),
        2,
        &["no day in 2026-07-01"],
    );
    scratch.fails(
        &format!("{INVOICE} --month 2026-06 --out lane.toml/out"),
        2,
        &["Nothing was issued"],
    );
    assert!(!scratch.path("out").exists());
    assert_eq!(scratch.json(&line)["documents"][0]["number"], "2026-0001");
}

#[test]
fn a_crash_while_issuing_loses_no_number_and_uses_none_twice() {
    let scratch = lane();
    settle(&scratch, &june(1..=12, &NOON), "");
    for day in 1..=12 {
        let line = format!("{INVOICE} --date 2026-06-{day:02} --out out");
        let count = || {
            fs::read_dir(scratch.path("data/private")).map_or(0, Iterator::count)
                + fs::read_dir(scratch.path("out")).map_or(0, Iterator::count)
        };
        // Each run is killed once it has written a few more files than the one before.
        let (before, mut process) = (
            count(),
            Process::start(scratch.command(&line), scratch.path("log")),
        );
        while count() < before + day + day / 4 && !process.has_ended() {
            std::thread::sleep(Duration::from_micros(100));
        }
        process.kill();
        scratch.ok(&line);
    }
    let list = scratch.json("documents list --data data");
    let numbers = Vec::from_iter(
        each(&list["documents"]).map(|it| format!("{}.pdf", it["number"].as_str().unwrap())),
    );
    assert_eq!(
        numbers,
        Vec::from_iter((1..=60).map(|it| format!("2026-{it:04}.pdf")))
    );
    let written = files(&scratch, "out");
    assert_eq!(
        Vec::from_iter(
            written
                .iter()
                .map(|it| it.0.clone())
                .filter(|it| it.ends_with(".pdf"))
        ),
        numbers
    );
    assert_eq!(
        written.iter().filter(|it| it.0.ends_with(".xml")).count(),
        24
    );
    // Nothing is left of a run that never reached the journal.
    assert_eq!(files(&scratch, "data/private").len(), 60 + 24 + 2);
    assert_eq!(verified(&scratch), [""; 0]);
}

#[test]
fn a_live_service_issues_the_same_documents() {
    let scratch = lane();
    settle(&scratch, &june([1], &NOON), "");
    let local = scratch.json(&format!("{INVOICE} --month 2026-06 --preview"));
    let mut served = Served::start(&scratch, "serve --data data");
    scratch.fails(
        &format!("invoice {} --month 2026-06 --out out", served.as_manager()),
        2,
        &["started without one"],
    );
    served.process.terminate();
    let served = Served::start(&scratch, "serve --data data --community lane.toml");
    let issued = scratch.json(&format!(
        "invoice {} --month 2026-06 --out out",
        served.as_manager()
    ));
    assert_eq!(shown(&issued), shown(&local));
    assert!(
        fs::read(scratch.path("out/2026-0005.pdf"))
            .unwrap()
            .starts_with(b"%PDF")
    );
    assert_eq!(
        scratch.json(&format!("backup {} --out backup.zip", served.as_manager()))["documents"],
        5
    );
}

/// Settlement itself signs these, so only the figures can expose them.
#[test]
fn the_audit_proves_a_document_that_the_bills_do_not_give() {
    let scratch = lane();
    settle(&scratch, &june([1], &NOON), "");
    scratch.ok(&format!("{INVOICE} --month 2026-06 --out out"));
    let (export, signer) = (
        scratch.ok("journal export --data data"),
        Signer::from_seed(scratch.read("data/keys/settlement.nk").trim()).unwrap(),
    );
    for (edits, words) in [
        (
            &[("2026-0003", "2026-0009")][..],
            "the next number is 2026-0003",
        ),
        (&[("\"vat\":300000", "\"vat\":310000")], "do not add up"),
        (
            &[
                ("\"quantity\":12500,\"unit\"", "\"quantity\":25000,\"unit\""),
                ("1500000", "3000000"),
                ("\"vat\":300000", "\"vat\":600000"),
            ],
            "east was invoiced 3.00",
        ),
    ] {
        let (mut head, mut forged) = (Head::default(), String::new());
        for line in export.lines().filter(|it| !it.starts_with("{\"end\"")) {
            let edit = |line: String, (old, new): &(&str, &str)| {
                if line.contains("\"documents\":[{") {
                    line.replace(old, new)
                } else {
                    line
                }
            };
            let record =
                SettlementRecord::parse(edits.iter().fold(line.to_owned(), edit).as_bytes())
                    .unwrap();
            let signed = head.extend(record.at, record.date, record.event.clone(), &signer);
            forged += &format!("{}\n", String::from_utf8(signed.to_bytes()).unwrap());
        }
        scratch.write(
            "forged.jsonl",
            format!(
                "{forged}{}\n",
                json!({ "end": { "market": Head::default(), "settlement": head } })
            ),
        );
        scratch.fails("journal verify forged.jsonl", 1, &[words]);
    }
}
