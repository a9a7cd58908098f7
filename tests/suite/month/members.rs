//! Moves and meter swaps that are recorded after their days were billed.

use serde_json::json;

use super::{INVOICE, NOON, YES, cents, dues, june, lane, settle, sums, verified};
use crate::console::Served;
use crate::support::{Scratch, each, followed, http};

const DAY: [i64; 5] = [150, -720, 450, -480, 600];

#[test]
fn a_swapped_meter_is_named_and_both_meters_count_on_the_day() {
    let scratch = lane();
    // The new meter has east's readings from noon on the second day.
    let mut readings = june(1..=3, &NOON);
    for at in ["02T12", "02T18", "03T00", "03T06", "03T12", "03T18"] {
        readings = readings.replace(&format!("{at}:00:00Z,east"), &format!("{at}:00:00Z,AT-77"));
    }
    scratch.write("swapped.csv", readings);
    let line = "settle --data data --community lane.toml --month 2026-06 --readings swapped.csv";
    scratch.fails(
        line,
        1,
        &[
            "east has no readings",
            "2026-06-02 to 2026-06-03: no member has the meter \"AT-77\"",
            "swap-meter",
        ],
    );
    assert_eq!(
        scratch.json("statement --data data")["households"][0]["status"],
        "provisional"
    );

    scratch.fails(
        &format!("members swap-meter east --on 2026-06-02 --new west {YES}"),
        2,
        &["dates overlap", "west"],
    );
    scratch.fails(
        &format!("members swap-meter east --on 2026-05-02 --new AT-77 {YES}"),
        2,
        &["no member on 2026-05-02"],
    );
    assert!(
        scratch
            .ok("members swap-meter east --on 2026-06-01 --new typo --data data")
            .contains("Nothing has changed yet")
    );
    let swap = scratch.json(&format!(
        "members swap-meter east --on 2026-06-02 --new AT-77 {YES}"
    ));
    assert_eq!(dues(&scratch), cents(DAY.map(|it| 3 * it)));
    assert_eq!(
        scratch.json("statement --data data")["households"][0]["status"],
        "final"
    );
    assert_eq!(verified(&scratch), ["redated"]);
    let audit = scratch.json("audit --data data --readings swapped.csv");
    assert_eq!(
        (&audit["readings_matched"], &audit["readings_unchecked"]),
        (&json!(60), &json!(0))
    );

    let undone = scratch.json(&format!("withdraw {} {YES}", swap["id"]));
    assert_eq!(dues(&scratch)["east"], DAY[0]);
    scratch.ok(&format!("withdraw {} {YES}", undone["id"]));
    // Neither the file as it was, nor one that lists both meters, undoes the swap.
    settle(&scratch, &june([4], &NOON).replace("east", "AT-77"), "");
    scratch.edit(
        "lane.toml",
        "id = \"east\"",
        "id = \"east\"\nmeters = [\"east\", \"AT-77\"]",
    );
    settle(&scratch, &june([5], &NOON).replace("east", "AT-77"), "");
    assert_eq!(dues(&scratch), cents(DAY.map(|it| 5 * it)));
}

#[test]
fn a_move_that_is_reported_after_the_invoice_bills_each_person_for_their_own_days() {
    let scratch = lane();
    settle(&scratch, &june(1..=5, &NOON), "");
    let first = scratch.json(&format!("{INVOICE} --month 2026-06 --out out"));
    let token = scratch.ok("token issue west --data data");
    for (dates, words) in [
        (
            "--last-day 2026-06-03 --first-day 2026-06-03",
            "dates overlap",
        ),
        ("--first-day 2026-06-04", "has no last day"),
        ("--last-day 2026-05-03", "cannot end before"),
    ] {
        scratch.fails(&format!("members move west {dates} {YES}"), 2, &[words]);
    }
    let moved = scratch.json(&format!(
        "members move west --last-day 2026-06-02 --first-day 2026-06-04 {YES}"
    ));
    // On the empty day, the other two take their 80 kWh from the 100 that are fed in.
    let mut expected = cents([
        4 * 150 + 240,
        -4 * 720 - 576,
        4 * 450 + 720,
        -4 * 480 - 384,
        2 * 600,
    ]);
    expected.insert("west#2".into(), 2 * 600);
    assert_eq!(dues(&scratch), expected);

    let again = format!("{INVOICE} --month 2026-06 --out out");
    scratch.fails(
        &again,
        2,
        &["line 6: west has changed hands", "no number was used"],
    );
    scratch.edit("members.csv", "mandate_date\n", "mandate_date,membership\n");
    scratch.edit(
        "members.csv",
        "M-west,2026-05-01\n",
        "M-west,2026-05-01,1\nwest,The next,2 Lane,,,,,2\n",
    );
    let second = scratch.json(&again);
    let of_west = each(&second["documents"]).filter(|it| it["household"] == "west");
    let of_west = Vec::from_iter(
        of_west.map(|it| json!([it["membership"], it["kind"], it["net"], it["payment"]])),
    );
    assert_eq!(
        json!(of_west),
        json!([
            [1, "credit-note", -18., "credit-transfer"],
            [2, "invoice", 12., "member-transfer"]
        ])
    );
    assert_eq!(
        sums(
            &scratch.json("documents list --data data")["documents"],
            "household",
            "net"
        ),
        expected
    );
    assert_eq!(verified(&scratch), ["redated"]);

    // The former member still sees their own days and documents, and nothing of the next one's.
    let next = scratch.ok("token issue west --data data");
    let mut served = Served::start(&scratch, "serve --data data");
    assert_eq!(
        served.get("/v1/member/statement", &token)["statement"]["to"],
        "2026-06-02"
    );
    assert_eq!(
        served.get("/v1/member/statement", &next)["statement"]["from"],
        "2026-06-04"
    );
    assert_eq!(served.get("/v1/member/documents", &token)["count"], 2);
    let own = format!(
        "/v1/member/documents/{}.pdf",
        first["documents"][4]["number"].as_str().unwrap()
    );
    for route in [
        &own,
        "/v1/member/days/2026-06-02",
        "/v1/member/documents/debit-2026-0001.xml",
    ] {
        assert_eq!(
            http(served.port, route, Some(&next), None).unwrap().0,
            404,
            "{route}"
        );
    }
    assert_eq!(
        http(
            served.port,
            "/v1/member/days/2026-06-04",
            Some(&token),
            None
        )
        .unwrap()
        .0,
        404
    );
    served.process.terminate();

    // A move that is withdrawn leaves the newcomer with a credit note, and its number is not used again.
    scratch.ok(&format!("withdraw {} {YES}", moved["id"]));
    scratch.ok(&again);
    let mut expected = cents(DAY.map(|it| 5 * it));
    assert_eq!(dues(&scratch), expected);
    expected.insert("west#2".into(), 0);
    assert_eq!(
        sums(
            &scratch.json("documents list --data data")["documents"],
            "household",
            "net"
        ),
        expected
    );
    scratch.ok(&format!(
        "members move west --last-day 2026-06-04 --first-day 2026-06-05 {YES}"
    ));
    assert_eq!(dues(&scratch)["west#3"], 600);
}

#[test]
fn a_file_that_still_lists_a_member_who_moved_out_is_refused() {
    let scratch = lane();
    settle(&scratch, &june(1..=2, &NOON), "");
    scratch.ok(&format!("members move west --last-day 2026-06-01 {YES}"));
    scratch.write("later.csv", june([3], &NOON[..4]));
    let later = "settle --data data --community lane.toml --date 2026-06-03 --readings later.csv";
    scratch.fails(later, 2, &["west moved out", "`leaves` to 2026-06-01"]);
    scratch.edit(
        "lane.toml",
        "id = \"west\"",
        "id = \"west\"\nleaves = 2026-06-01",
    );
    scratch.ok(later);
    assert_eq!(dues(&scratch)["west"], 600);
}

#[test]
fn on_days_with_a_market_a_newcomer_is_held_to_no_plan_and_gets_a_new_key() {
    let scratch = Scratch::with_town(3, 4);
    let run = scratch.json("run town/community.toml --date 2026-06-01 --days 3 --data data");
    let (id, mut read) = (run[0]["households"][0]["id"].as_str().unwrap(), run.clone());
    read[2]["households"][0]["load_kwh"][40] = 3.into();
    scratch.write("readings.csv", followed(&read));
    let bills =
        scratch.json("settle --data data --date 2026-06-01 --days 3 --readings readings.csv");
    assert!(bills[2]["households"][0]["penalty"].as_f64().unwrap() > 0.);
    let key =
        || scratch.json("members list --keys data/keys")["households"][id]["keys"]["key"].clone();
    let former = key();
    scratch.ok(&format!(
        "members move {id} --last-day 2026-06-01 --first-day 2026-06-03 {YES}"
    ));

    let next = scratch.json("run town/community.toml --date 2026-06-04 --data data");
    assert!(key() != former && next["households"][0]["silent"] == false);
    assert_eq!(verified(&scratch), ["redated"]);
    let replayed = scratch.json("replay export.jsonl --date 2026-06-01 --days 4");
    let holders = each(&replayed).map(|day| {
        each(&day["households"])
            .find(|it| it["id"] == id)
            .map(|it| it["membership"].clone())
    });
    assert_eq!(json!(Vec::from_iter(holders)), json!([1, null, 2, 2]));
    assert_eq!(replayed[2]["households"][0]["penalty"], 0.);
    assert_eq!(replayed[0], bills[0]);
}
