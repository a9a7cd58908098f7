//! Uploads that count, previews, withdrawals, repricing, and the close of a month.

use serde_json::json;

use super::{INVOICE, NOON, YES, cents, dues, june, lane, settle, verified};
use crate::console::Served;
use crate::stored::unpacked;
use crate::support::{Process, Scratch, column, each, followed, free_port, http};

const RIGHT: [i64; 5] = [150, -720, 450, -480, 600];
/// With 40 kWh in place of 80 for `west`.
const WRONG: [i64; 5] = [200, -720, 600, -480, 400];

fn wrong_file() -> String {
    june([1], &NOON).replace("west,80", "west,40")
}

#[test]
fn the_managers_latest_upload_counts_and_any_can_be_withdrawn() {
    let (scratch, right) = (lane(), june([1], &NOON));
    let [first, second, third] =
        [&right, &wrong_file(), &right].map(|it| settle(&scratch, it, "").unwrap());
    assert_eq!(dues(&scratch), cents(RIGHT));
    assert_eq!(settle(&scratch, &right, ""), None);
    assert_eq!(settle(&scratch, &wrong_file(), "--only-new"), None);

    // The later uploads stand whole without the first, though they changed one reading each.
    scratch.ok(&format!("withdraw {first} {YES}"));
    assert_eq!(dues(&scratch), cents(RIGHT));
    let undone = scratch.json(&format!("withdraw {third} {YES}"))["id"].clone();
    assert_eq!(dues(&scratch), cents(WRONG));
    assert_eq!(settle(&scratch, &right, "--only-new"), None);
    scratch.fails(
        &format!("withdraw {third} {YES}"),
        2,
        &[&format!("withdrawn by change {undone}")],
    );
    scratch.ok(&format!("withdraw {undone} {YES}"));
    assert_eq!(dues(&scratch), cents(RIGHT));
    scratch.ok(&format!("withdraw {third} {YES}"));
    let last = scratch.json(&format!("withdraw {second} {YES}"));
    assert_eq!(
        last["doubts"],
        json!(["No readings are left for 2026-06-01."])
    );
    assert_eq!(dues(&scratch), cents([0; 5]));
    assert!(verified(&scratch).iter().all(|kind| kind == "withdrawn"));
    for id in [0, second + 1, 9_999] {
        scratch.fails(&format!("withdraw {id} {YES}"), 2, &["there is no change"]);
    }
}

#[test]
fn a_preview_shows_each_bill_and_writes_nothing() {
    let scratch = lane();
    scratch.write("wrong.csv", wrong_file());
    let preview =
        "settle --data data --community lane.toml --date 2026-06-01 --readings wrong.csv --preview";
    assert_eq!(
        scratch.json(preview)["households"][4]["due"],
        json!([0., 3.99996])
    );
    assert!(!scratch.path("data").exists());

    let id = settle(&scratch, &june([1], &NOON), "").unwrap();
    let before = scratch.ok("journal export --data data");
    let shown = scratch.json(preview);
    let changed = Vec::from_iter(each(&shown["households"]).map(|it| json!([it["id"], it["due"]])));
    assert_eq!(
        json!(changed),
        json!([
            // Two thirds of 20 and of 40 kWh are shared out in whole watt-hours.
            ["east", [1.5, 2.00004]],
            ["north", [4.5, 6.]],
            ["west", [6., 3.99996]]
        ])
    );
    assert!(
        shown["doubts"][0]
            .as_str()
            .unwrap()
            .contains("fully measured are replaced (west; 2026-06-01)")
    );
    for line in [
        format!("withdraw {id}"),
        "reprice --month 2026-06 --fee 0".into(),
        "members move east --last-day 2026-06-01".into(),
    ] {
        assert!(
            scratch
                .ok(&format!("{line} --data data"))
                .contains("Nothing has changed yet")
        );
        scratch.fails(&format!("{line} --data data --yes"), 2, &["--reason"]);
    }
    assert_eq!(scratch.ok("journal export --data data"), before);
}

#[test]
fn a_change_is_refused_if_the_books_have_moved_since_its_preview() {
    let scratch = lane();
    settle(&scratch, &june([1], &NOON), "");
    let (served, token) = (
        Served::start(&scratch, "serve --data data"),
        scratch.read("data/keys/manager.token"),
    );
    let post = |body: &serde_json::Value| {
        http(
            served.port,
            "/v1/changes",
            Some(&token),
            Some(body.to_string().as_bytes()),
        )
        .unwrap()
    };
    let mut request = json!({ "change": { "reprice": { "from": "2026-06-01", "to": "2026-06-30", "sharing_price": 0.1 } }, "reason": "a test", "preview": true });
    let shown: serde_json::Value = serde_json::from_str(&post(&request).1).unwrap();
    (request["preview"], request["previewed"]) = (false.into(), shown["digest"].clone());
    scratch.write("wrong.csv", wrong_file());
    scratch.ok(&format!(
        "settle {} --date 2026-06-01 --readings wrong.csv",
        served.as_manager()
    ));
    let (status, why) = post(&request);
    assert!(
        status == 422 && why.contains("changed since the preview"),
        "{why}"
    );
    scratch.ok(&format!(
        "withdraw {} {} --yes --reason again",
        scratch.json(&format!("history {}", served.as_manager()))[0]["id"],
        served.as_manager()
    ));
    assert_eq!(post(&request).0, 200);
}

#[test]
fn a_repricing_is_a_revision_that_members_and_auditors_see() {
    let scratch = lane();
    settle(&scratch, &june(1..=2, &NOON), "");
    scratch.edit("lane.toml", "price = 0.12", "price = 0.10");
    let change = scratch.json("reprice --data data --community lane.toml --date 2026-06-02 --yes --by treasurer --reason 'The board set 0.10'");
    assert_eq!(dues(&scratch), cents([275, -1320, 825, -880, 1100]));
    scratch.fails(
        &format!("reprice --community lane.toml --date 2026-06-02 {YES}"),
        2,
        &["have these prices already"],
    );
    scratch.fails(
        &format!("reprice --month 2026-07 --fee 0 {YES}"),
        2,
        &["no day in that period"],
    );
    scratch.fails(
        &format!("reprice --month 2026-06 --fee -1 {YES}"),
        2,
        &["`fee` must be zero or more"],
    );
    scratch.fails(
        &format!("reprice --month 2026-06 {YES}"),
        2,
        &["add --community"],
    );
    assert!(
        scratch
            .ok("reprice --data data --month 2026-06 --sharing-price 12")
            .contains("It may be in cents")
    );

    let history = scratch.json("history --data data --month 2026-06 --household east");
    let row = &history[0];
    assert_eq!(
        (&row["id"], &row["by"], &row["reason"]),
        (
            &change["id"],
            &json!("treasurer"),
            &json!("The board set 0.10")
        )
    );
    // East buys 7.5 kWh at 0.30, and 12.5 kWh at the sharing price and the fee.
    assert_eq!(row["amount"], json!([4.375, 4.125]));
    assert_eq!(verified(&scratch), ["repriced"]);
    assert_eq!(
        column(
            &scratch.json("replay export.jsonl --date 2026-06-02"),
            "due"
        ),
        [1.25, -6., 3.75, -4., 5.]
    );
    let token = scratch.ok("token issue east --data data");
    let mut served = Served::start(&scratch, "serve --data data");
    assert_eq!(
        served.get("/v1/member/statement", &token)["corrections"][0]["causes"],
        json!([
            "The sharing price: a mean of 0.1000 in place of 0.1200.",
            "The manager's reason: The board set 0.10"
        ])
    );
    served.process.terminate();
    scratch.ok(&format!("withdraw {} {YES}", change["id"]));
    assert_eq!(dues(&scratch), cents(RIGHT.map(|it| 2 * it)));
}

#[test]
fn a_day_with_a_market_and_bills_of_format_1_can_be_repriced_and_withdrawn() {
    let scratch = unpacked("v1.zip");
    let cost = || {
        scratch.json("statement --data data")["cost"]
            .as_f64()
            .unwrap()
    };
    let (before, history) = (cost(), scratch.json("history --data data --month 2026-06"));
    let repriced = scratch.json(&format!("reprice --month 2026-06 --price 1 {YES}"));
    assert!(cost() > before + 10.);
    scratch.ok(&format!("withdraw {} {YES}", repriced["id"]));
    assert_eq!(cost(), before);
    // The first day was billed, and then corrected.
    let first_day = || {
        verified(&scratch);
        scratch.json("replay export.jsonl --date 2026-06-01")["cost"].clone()
    };
    assert_eq!(first_day(), history[1]["amount"][1]);
    scratch.ok(&format!("withdraw {} {YES}", history[1]["id"]));
    assert_eq!(first_day(), history[2]["amount"][1]);
    assert_ne!(history[1]["amount"][1], history[2]["amount"][1]);
    assert!(
        verified(&scratch)
            .iter()
            .all(|it| ["repriced", "withdrawn"].contains(&&**it))
    );
}

#[test]
fn a_month_is_final_only_once_it_is_closed() {
    let scratch = lane();
    let readings = june(1..=30, &NOON).replace("2026-06-12T06:00:00Z,east,0,0\n", "");
    settle(&scratch, &readings, "");
    let gaps = scratch.json("gaps --data data");
    assert_eq!(
        gaps,
        json!([{ "date": "2026-06-12", "household": "east", "kind": "missing", "slots": 1 }])
    );
    let gap = "east has 1 slot missing on 2026-06-12";
    scratch.fails(
        "close --data data --month 2026-06 --yes",
        2,
        &[gap, "--with-gaps"],
    );
    scratch.fails(
        &format!("{INVOICE} --month 2026-06 --out out"),
        2,
        &[gap, "--with-gaps"],
    );
    scratch.fails("close --data data --month 2999-01 --yes", 2, &["not over"]);
    scratch.fails(
        "close --data data --month 2026-05 --yes",
        2,
        &["no day in May 2026"],
    );

    settle(&scratch, &june([12], &NOON), "");
    let is_closed = || {
        each(&scratch.json("statement --data data")["households"]).all(|it| it["closed"] == true)
    };
    assert!(
        !is_closed()
            && scratch
                .ok("statement --data data")
                .contains("month still open")
    );
    let close = scratch.json("close --data data --month 2026-06 --yes");
    assert!(
        is_closed()
            && scratch
                .ok("statement --data data")
                .contains("(30 days, final)")
    );
    scratch.fails(
        "close --data data --month 2026-06 --yes",
        2,
        &["closed already"],
    );
    scratch.ok(&format!("withdraw {} {YES}", close["id"]));
    assert!(!is_closed());
    let close = scratch.json("close --data data --month 2026-06 --yes");
    scratch.ok(&format!("{INVOICE} --quarter 2026-Q2 --out out"));
    scratch.fails(
        &format!("withdraw {} {YES}", close["id"]),
        2,
        &["has been invoiced"],
    );
}

#[test]
fn the_watched_folder_does_not_bring_back_what_was_corrected_or_withdrawn() {
    let scratch = Scratch::with_town(3, 1);
    let readings =
        followed(&scratch.json("run town/community.toml --date 2026-06-01 --data settlement"));
    std::fs::rename(scratch.path("settlement/keys"), scratch.path("keys")).unwrap();
    let port = free_port();
    let line = format!(
        "settlement --data settlement --keys keys --inbox inbox --nats nats://127.0.0.1:{} --listen 127.0.0.1:{port}",
        free_port()
    );
    scratch.write("inbox/a.csv", &readings);
    let service = Process::start(scratch.command(&line), scratch.path("log"));
    service.await_log("billed");
    let manager = format!("--url http://127.0.0.1:{port} --token-file keys/manager.token");
    let history = || scratch.json(&format!("history {manager}"));
    assert_eq!(history()[0]["by"], "the watched folder");
    scratch.ok(&format!(
        "withdraw {} {manager} --yes --reason wrong",
        history()[0]["id"]
    ));
    scratch.write("inbox/b.csv", readings + "\n");
    service.await_log("which were ignored");
    assert_eq!(each(&history()).count(), 2);
    assert_eq!(
        scratch.json(&format!("gaps {manager}"))[0]["kind"],
        "unread"
    );
}
