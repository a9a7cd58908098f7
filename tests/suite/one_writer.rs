//! Two operators of one community, on a real nats-server: only the lease's holder ever publishes.

use crate::books::{copy_folder, findings};
use crate::pilot::{founded, join, meter_file, publish_prices};
use crate::support::{Relay, Service, TOWN, eventually, http};

fn operator(lease: u32) -> String {
    format!(
        "operator {TOWN} --keys keys --opens 01:00 --closes 23:00 --patience 600 --lease {lease}"
    )
}

#[track_caller]
fn is_unbroken(settlement: &Service) {
    for name in ["settlement_breaches_total", "settlement_copy_blocked"] {
        assert_eq!(
            settlement.metric(name, ""),
            Some(0.),
            "{}",
            settlement.process.log()
        );
    }
}

#[test]
fn an_operator_that_was_cut_off_with_unpublished_records_never_publishes_them() {
    let mut pilot = founded();
    let _agent = join(&pilot, "a");
    let (relay, settlement) = (Relay::to(pilot.nats.ports[0]), pilot.settlement(""));
    let mut first = pilot.operator("");
    settlement.await_days(1);
    assert_eq!(first.process.terminate(), Some(0));

    // The first operator waits for the second day's prices, which come just after it is cut off.
    pilot.set_clock("2026-06-01T02:00:00Z", 120);
    let mut first = pilot.service_via(
        "operator",
        &operator(12),
        &format!("tls://127.0.0.1:{}", relay.port),
    );
    first.await_metric("operator_overdue_days", "", 1.);
    relay.cut();
    publish_prices(&pilot.scratch, 2);
    first.await_metric("operator_unpublished_records", "", 1.);

    let (scratch, manager) = (&pilot.scratch, settlement.as_manager());
    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {manager}")),
    );
    scratch.ok("journal restore export.jsonl --data second-data --service operator");
    let mut second = pilot.service("second", &operator(12));
    second.await_ready();
    relay.mend();
    assert_eq!(first.process.wait(), Some(1));
    assert!(
        first
            .process
            .log()
            .contains("another operator has taken over")
    );

    settlement.await_days(2);
    scratch.write("readings.csv", meter_file("2026-06-02", &["a"]));
    let day = scratch.json(&format!(
        "settle {manager} --date 2026-06-02 --readings readings.csv"
    ));
    assert_eq!(day["status"], "final");
    assert_eq!(
        findings(&scratch.json(&format!("audit {manager} --trust keys/public.json"))),
        ["note restored"]
    );

    // Even with the lease free, the first operator may not go on from its own records.
    assert_eq!(second.process.terminate(), Some(0));
    first.process.restart();
    assert_eq!(first.process.wait(), Some(1));
    assert!(first.process.log().contains("journal restore"));
    is_unbroken(&settlement);
}

#[test]
fn a_copy_of_the_folder_at_the_same_path_is_kept_out_with_an_alert() {
    let pilot = founded();
    let _agent = join(&pilot, "a");
    let (mut first, settlement) = (
        pilot.service("operator", &operator(3)),
        pilot.settlement(""),
    );
    settlement.await_days(1);
    let scratch = &pilot.scratch;
    std::fs::rename(scratch.path("operator-data"), scratch.path("original")).unwrap();
    copy_folder(scratch, "original", "operator-data");

    let mut second = pilot.service("operator", &operator(3));
    assert_eq!(second.process.wait(), Some(1));
    assert!(second.process.log().contains("another operator is running"));
    settlement.await_metric("settlement_rival_operators_total", "", 1.);
    assert!(!first.process.has_ended());
    first.await_ready();
}

#[test]
fn an_old_operator_does_not_take_the_lease_back_after_nats_has_lost_its_store() {
    let mut pilot = founded();
    let _agent = join(&pilot, "a");
    let (mut first, settlement) = (
        pilot.service("operator", &operator(5)),
        pilot.settlement(""),
    );
    settlement.await_days(1);
    first.process.signal("STOP");
    copy_folder(&pilot.scratch, "operator-data", "second-data");
    let mut second = pilot.service("second", &operator(5));
    second.await_ready();

    // The deposed operator is the first to find the lease gone.
    second.process.signal("STOP");
    pilot.nats.nodes[0].kill();
    pilot.scratch.remove("nats-0");
    pilot.nats.nodes[0].restart();
    first.process.signal("CONT");
    first.process.await_log("NATS has lost the lease");
    second.process.signal("CONT");
    assert_eq!(first.process.wait(), Some(1));
    second.process.await_log("NATS has lost the lease");
    eventually("the second is the operator again", || {
        http(second.port, "/readyz", None, None).filter(|it| it.0 == 200)
    });

    // With NATS's stream lost, it is settlement that tells an operator with an empty folder that it
    // is out of date.
    second.process.kill();
    pilot.nats.nodes[0].kill();
    pilot.scratch.remove("nats-0");
    pilot.nats.nodes[0].restart();
    drop(settlement);
    let settlement = pilot.settlement("");
    settlement.await_ready();
    let mut empty = pilot.service("empty", &operator(5));
    assert_eq!(empty.process.wait(), Some(1));
    assert!(empty.process.log().contains("journal restore"));
    is_unbroken(&settlement);
}
