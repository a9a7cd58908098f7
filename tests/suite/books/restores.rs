//! Restores and forks: the journal records them, and the audit tells them from a rewrite.

use std::sync::Arc;

use serde_json::value::RawValue;
use settlement::{Follower, FollowerConfig, SettlementMetrics};
use wattcommons_books::{Books, CloseIndex};
use wattcommons_bus::{Bus, LocalBus};
use wattcommons_journal::Store;
use wattcommons_protocol::{
    Author, CopyMessage, Head, Keyring, MarketEvent, MarketRecord, Restore, Signer, Subjects,
};
use wattcommons_runtime::Metrics;

use super::{copy_folder, findings, flats, run, settle, verified};
use crate::support::{Scratch, each};

const EVIDENCE: &str = "--trust data/keys/public.json --receipts receipts.jsonl";
const METERS: [(&str, f64); 2] = [("a", 0.6), ("flat-12", 0.5)];

fn keep_receipts(scratch: &Scratch) {
    scratch.write("receipts.jsonl", scratch.ok("receipts --data data"));
}

fn key(scratch: &Scratch, name: &str) -> Signer {
    Signer::from_seed(&scratch.read(&format!("data/keys/{name}.nk"))).unwrap()
}

fn market_records(export: &str) -> Vec<MarketRecord> {
    export
        .lines()
        .filter_map(|line| MarketRecord::parse(line.as_bytes()).ok())
        .collect()
}

/// Returns a community whose two stores were lost after 2 June, and restored from the backup of 1
/// June.
fn restored() -> Scratch {
    let scratch = flats();
    run(&scratch, 1);
    settle(&scratch, 1, &METERS, "");
    scratch.write("backup.jsonl", scratch.ok("journal export --data data"));
    run(&scratch, 2);
    scratch.remove("data/operator");
    scratch.remove("data/settlement");
    scratch.ok("journal restore backup.jsonl --data data");
    run(&scratch, 2);
    scratch
}

#[test]
fn a_restore_is_recorded_and_the_audit_says_what_was_lost() {
    let scratch = restored();
    run(&scratch, 3);
    keep_receipts(&scratch);
    for audit in [
        verified(&scratch, EVIDENCE),
        scratch.json("audit --data data"),
    ] {
        assert_eq!(findings(&audit), ["note restored"; 2]);
        let told = &audit["findings"][0];
        assert_eq!(told["days"], serde_json::json!(["2026-06-02"]));
        assert!(
            told["explanation"]
                .to_string()
                .contains("Settlement countersigned")
        );
    }
    // A later run does not record the restores again.
    run(&scratch, 4);
    assert_eq!(findings(&verified(&scratch, "")), ["note restored"; 2]);
}

#[test]
fn a_rewrite_that_the_operator_passes_off_as_a_restore_is_proven() {
    let scratch = flats();
    run(&scratch, 1);
    let cut = market_records(&scratch.ok("journal export --data data")).len();
    run(&scratch, 2);
    keep_receipts(&scratch);
    let export = scratch.ok("journal export --data data");
    let mut market = market_records(&export);
    market.truncate(cut);
    let mut head = Head::of(&market[cut - 1]);
    let restore = MarketEvent::Restored(Restore {
        from: head,
        abandoned: None,
    });
    market.push(head.extend(
        market[cut - 1].at,
        None,
        restore,
        &key(&scratch, "operator"),
    ));

    let mut lines: Vec<String> = market
        .iter()
        .map(|it| String::from_utf8(it.to_bytes()).unwrap())
        .collect();
    lines.extend(
        export
            .lines()
            .filter(|it| it.contains("\"journal\":\"settlement\""))
            .map(str::to_owned),
    );
    let mut end: serde_json::Value = serde_json::from_str(export.lines().last().unwrap()).unwrap();
    end["end"]["market"] = serde_json::to_value(head).unwrap();
    scratch.write("forged.jsonl", format!("{}\n{end}\n", lines.join("\n")));
    let ran = scratch.fails(
        &format!("journal verify forged.jsonl {EVIDENCE}"),
        1,
        &["No restore that settlement countersigned"],
    );
    assert!(ran.out.contains("has not countersigned"), "{}", ran.out);
}

#[test]
fn an_honest_restore_excuses_no_later_rewrite() {
    let scratch = restored();
    run(&scratch, 3);
    // With both services' help, 4 June is played twice, and the first time is dropped.
    copy_folder(&scratch, "data", "again");
    run(&scratch, 4);
    keep_receipts(&scratch);
    scratch.ok("run flats.toml --data again --date 2026-06-04 --seed 7");
    scratch.write("forged.jsonl", scratch.ok("journal export --data again"));
    let ran = scratch.fails(
        &format!("journal verify forged.jsonl {EVIDENCE}"),
        1,
        &["another 2026-06-04", "2026-06-03 too"],
    );
    assert!(ran.out.contains("rewritten-history"), "{}", ran.out);
}

/// Returns two sides of a fork: the folder `data` has one 2 June, and `other` has a different 2
/// June and a 3 June.
fn forked() -> Scratch {
    let scratch = flats();
    run(&scratch, 1);
    settle(&scratch, 1, &METERS, "");
    copy_folder(&scratch, "data", "other");
    run(&scratch, 2);
    scratch.ok("run flats.toml --data other --date 2026-06-02 --days 2 --seed 7");
    scratch.remove("other/settlement");
    scratch.write("operator.jsonl", scratch.ok("journal export --data other"));
    scratch
}

#[test]
fn a_fork_is_ended_with_either_side_and_the_other_is_kept() {
    for (kept, dropped, days) in [("operator", "settlement", 3), ("settlement", "operator", 2)] {
        let scratch = forked();
        scratch.write("settlement.jsonl", scratch.ok("journal export --data data"));
        let both = ["data", "other"].map(|it| scratch.ok(&format!("receipts --data {it}")));
        scratch.write("receipts.jsonl", both.concat());
        scratch.remove("data/operator");
        scratch.remove("data/settlement");
        let restored = scratch.json(&format!(
            "journal restore {kept}.jsonl --fork {dropped}.jsonl --data data"
        ));
        let evidence = restored["abandoned"]["kept_in"].as_str().unwrap();
        assert_eq!(
            scratch.read(evidence),
            scratch.read(&format!("{dropped}.jsonl"))
        );

        run(&scratch, 4);
        assert_eq!(settle(&scratch, 2, &METERS, "")["status"], "final");
        let verdict = verified(&scratch, EVIDENCE);
        assert_eq!(
            (findings(&verdict), each(&verdict["closed_days"]).count()),
            (vec!["note restored".to_owned(); 2], days + 1)
        );
        let hash = restored["abandoned"]["head"]["hash"].as_str().unwrap();
        assert!(
            verdict["findings"][0]["explanation"]
                .to_string()
                .contains(hash)
        );
        assert_eq!(
            scratch.json("replay export.jsonl --date 2026-06-01")["status"],
            "final"
        );
    }
}

#[test]
fn no_side_that_has_bills_is_given_up_and_only_a_fork_is_ended() {
    let scratch = forked();
    scratch.write("shorter.jsonl", scratch.ok("journal export --data data"));
    settle(&scratch, 2, &METERS, "");
    run(&scratch, 3);
    scratch.write("settlement.jsonl", scratch.ok("journal export --data data"));
    scratch.fails(
        "journal restore operator.jsonl --fork settlement.jsonl --data new",
        2,
        &["bills rest on"],
    );
    scratch.fails(
        "journal restore shorter.jsonl --fork settlement.jsonl --data new",
        2,
        &["do not part ways"],
    );
    assert!(!scratch.path("new").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn settlement_reports_each_record_that_it_cannot_take() {
    let scratch = forked();
    let forked = market_records(&scratch.read("operator.jsonl"));
    let copied = market_records(&scratch.ok("journal export --data data")).len();
    let line = |record: &MarketRecord| String::from_utf8(record.to_bytes()).unwrap();
    let (mut head, next) = (Head::of(&forked[copied - 1]), &forked[copied]);
    let cases = [
        (
            "unreadable",
            line(next).replacen("\"version\":1", "\"version\":9", 1),
        ),
        (
            "unsigned",
            line(&head.extend(next.at, next.date, next.event.clone(), &Signer::generate())),
        ),
        ("fork", line(next)),
    ];
    let (bus, metrics) = (Arc::new(LocalBus::default()), Metrics::new("Flats"));
    let following = FollowerConfig {
        author: Author {
            community: "Flats".into(),
            signer: key(&scratch, "settlement"),
            endorsements: Vec::new(),
        },
        operator: Keyring::new(key(&scratch, "operator").public().clone()),
        members: None,
        clock: Default::default(),
    };
    let books = Books::new(
        Store::open(&scratch.path("data/settlement")).unwrap(),
        CloseIndex::NONE,
    );
    let follower = Follower::start(
        following,
        books.clone(),
        bus.clone(),
        SettlementMetrics::new(&metrics),
    );
    tokio::spawn(follower.await.unwrap().run());
    for (cause, line) in cases {
        let is_raised = || {
            metrics
                .text()
                .lines()
                .any(|it| it.contains("copy_blocked") && it.contains(cause) && it.ends_with(" 1"))
        };
        assert!(!is_raised(), "{cause}");
        let message = CopyMessage::Records(vec![RawValue::from_string(line).unwrap()]);
        bus.publish(
            Subjects::new("Flats").to_settlement(),
            message.to_bytes().into(),
        )
        .await
        .unwrap();
        tokio::task::block_in_place(|| {
            crate::support::eventually(cause, || is_raised().then_some(()))
        });
    }
    assert_eq!(books.market.head().unwrap().number as usize, copied);
}
