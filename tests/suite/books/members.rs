//! Tokens, keys, readings and bills belong to a membership, and not to a household id.

use serde_json::{Value, json};

use super::{findings, flats, hourly, run, settle, verified};
use crate::console::Served;
use crate::pilot::{founded, join, meter_file, publish_prices};
use crate::support::{Scratch, column, each, eventually, http};

fn holders(statements: &Value) -> Vec<Value> {
    let holder = |it: &Value| json!([it["id"], it["membership"], it["days"], it["imported_kwh"]]);
    each(&statements["households"]).map(holder).collect()
}

/// Returns a community in which `flat-12` has been billed for two days, and that member's token.
fn first_occupant() -> (Scratch, String) {
    let scratch = flats();
    for day in 1..=2 {
        run(&scratch, day);
        settle(&scratch, day, &[("a", 0.5), ("flat-12", 1.)], "");
    }
    scratch.copy("data/keys/public.json", "given.json");
    let token = scratch.ok("token issue flat-12 --data data");
    (scratch, token)
}

#[test]
fn the_next_occupant_of_a_flat_shares_nothing_with_the_one_before() {
    let hand_overs: [fn(&Scratch); 2] = [
        |scratch| {
            scratch.ok("members remove flat-12 --keys data/keys");
            assert!(
                scratch
                    .ok("members add flat-12 --keys data/keys")
                    .contains("new membership")
            );
        },
        |scratch| {
            scratch.edit(
                "flats.toml",
                "id = \"flat-12\"",
                "id = \"flat-12\"\njoins = 2026-06-03",
            )
        },
    ];
    for hand_over in hand_overs {
        let (scratch, former) = first_occupant();
        let key = scratch.read("data/keys/households/flat-12.nk");
        hand_over(&scratch);
        run(&scratch, 3);
        settle(&scratch, 3, &[("a", 0.5), ("flat-12", 0.25)], "");
        assert_ne!(scratch.read("data/keys/households/flat-12.nk"), key);
        // A late correction is billed to the member who lived there on that day.
        settle(&scratch, 2, &[("flat-12", 2.)], "");

        let statements = scratch.json("statement --data data");
        let expected = [
            json!(["a", 1, 3, 36.]),
            json!(["flat-12", 1, 2, 72.]),
            json!(["flat-12", 2, 1, 6.]),
        ];
        assert_eq!(holders(&statements), expected);
        let own = scratch.json("statement --data data --household flat-12 --membership 2");
        assert_eq!(holders(&own), expected[2..]);
        let nobody = "statement --data data --household flat-12 --membership 3";
        scratch.fails(nobody, 2, &["not a member under membership 3"]);
        assert_eq!(
            findings(&verified(&scratch, "--trust given.json")),
            ["note unlisted-home"]
        );
        assert_eq!(scratch.json("statement --export export.jsonl"), statements);

        let token = scratch.ok("token issue flat-12 --data data");
        let served = Served::start(&scratch, "serve --data data");
        let status =
            |route: &str, token: &str| http(served.port, route, Some(token), None).unwrap().0;
        assert_eq!(status("/v1/member/days/2026-06-02", &former), 200);
        assert_eq!(status("/v1/member/days/2026-06-03", &former), 404);
        assert_eq!(status("/v1/member/days/2026-06-02", &token), 404);
        assert_eq!(status("/v1/member/days/2026-06-03", &token), 200);
        let page = served.get("/v1/member/statement", &token);
        assert_eq!(
            (&page["statement"], each(&page["days"]).count()),
            (&own["households"][0], 1)
        );
    }
}

#[test]
fn a_member_who_was_removed_by_mistake_can_return() {
    let (scratch, token) = first_occupant();
    let key = scratch.json("members list --keys data/keys")["households"]["flat-12"]["keys"]["key"]
        .clone();
    scratch.ok("members remove flat-12 --keys data/keys");
    scratch.fails(
        &format!("members add flat-12 --key {key} --keys data/keys"),
        2,
        &["--returning"],
    );
    scratch.fails(
        "members add flat-13 --returning --keys data/keys",
        2,
        &["never been a member"],
    );
    scratch.ok("members add flat-12 --returning --keys data/keys");
    run(&scratch, 3);
    assert_eq!(
        column(&scratch.json("statement --data data"), "days"),
        [3., 3.]
    );
    let served = Served::start(&scratch, "serve --data data");
    assert_eq!(
        served.get("/v1/member/statement", &token)["statement"]["days"],
        3
    );
}

#[test]
fn days_that_are_run_out_of_order_end_no_membership() {
    let scratch = flats();
    scratch.edit(
        "flats.toml",
        "id = \"flat-12\"",
        "id = \"flat-12\"\njoins = 2026-06-03",
    );
    for day in [4, 1, 3, 5] {
        run(&scratch, day);
    }
    let statements = scratch.json("statement --data data");
    assert_eq!(
        (
            column(&statements, "membership"),
            column(&statements, "days")
        ),
        (vec![1., 1.], vec![4., 3.])
    );
}

#[test]
fn a_meter_that_is_listed_late_needs_no_new_upload() {
    let scratch = flats();
    run(&scratch, 1);
    let unlisted = settle(&scratch, 1, &[("a", 0.5), ("AT0012", 1.)], "");
    assert_eq!(unlisted["status"], "provisional");
    scratch.edit(
        "flats.toml",
        "id = \"flat-12\"",
        "id = \"flat-12\"\nmeters = [\"AT0012\"]",
    );
    scratch.write("loads.csv", hourly(1..=9, &[("a", 0.5), ("AT0012", 0.5)]));
    scratch.fails(
        "run flats.toml --data data --date 2026-06-02",
        0,
        &["2026-06-01 has been billed anew"],
    );
    verified(&scratch, "");
    let day = scratch.json("replay export.jsonl --date 2026-06-01");
    assert_eq!(
        (&day["status"], &day["revision"]),
        (&"final".into(), &2.into())
    );
    assert_eq!(column(&day, "imported_kwh"), [12., 24.]);

    // After a swap, each day goes by its own meter, though the file has both throughout.
    scratch.edit("flats.toml", "AT0012", "AT0099");
    scratch.write("loads.csv", hourly(1..=9, &[("a", 0.5), ("AT0099", 0.5)]));
    run(&scratch, 3);
    let both = [("a", 0.5), ("AT0012", 1.), ("AT0099", 2.)];
    assert_eq!(
        [2, 3].map(|day| column(&settle(&scratch, day, &both, ""), "imported_kwh")[1]),
        [24., 48.]
    );
    verified(&scratch, "");
}

#[test]
fn a_live_operator_asks_only_those_whom_settlement_has_recorded() {
    let mut pilot = founded();
    let _a = join(&pilot, "a");
    pilot.set_clock("2026-05-31T12:00:00Z", 600);
    let mut settlement = pilot.settlement("");
    settlement.await_ready();
    let operator = pilot.operator("");
    settlement.await_days(1);

    // While settlement is away, a change in the manager's list waits.
    settlement.process.kill();
    let _b = join(&pilot, "b");
    operator
        .process
        .await_log("do not count yet: the present members stand: settlement does not answer");
    settlement.process.restart();
    let scratch = &pilot.scratch;
    let export = format!("journal export {}", settlement.as_manager());
    let export = eventually("b is enrolled", || {
        Some(scratch.run(&export).out).filter(|it| it.contains("\"enrolled\":{\"household\":\"b\""))
    });
    let records = export
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let recorded: Vec<Value> = records
        .map(|it| it["body"]["event"]["members"]["memberships"][0].clone())
        .filter(Value::is_object)
        .collect();
    let dated: Vec<_> = recorded
        .iter()
        .map(|it| json!([it["household"], it["from"]]))
        .collect();
    assert_eq!(
        dated,
        [json!(["a", "2026-06-01"]), json!(["b", "2026-06-02"])]
    );

    publish_prices(scratch, 2);
    drop(operator);
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let _operator = pilot.operator("");
    settlement.await_days(2);
    pilot
        .scratch
        .write("second.csv", meter_file("2026-06-02", &["a", "b"]));
    let line = format!(
        "settle {} --date 2026-06-02 --readings second.csv",
        settlement.as_manager()
    );
    assert_eq!(pilot.scratch.json(&line)["status"], "final");
}

#[test]
fn an_id_that_changed_hands_under_the_first_release_has_two_memberships() {
    // In this archive, `flat-12` left after 2 June, and was enrolled again for 4 June under its old
    // key.
    let scratch = crate::stored::unpacked("v1-outage.zip");
    let before = scratch.json("statement --data data");
    assert_eq!(
        holders(&before)[1..],
        [json!(["flat-12", 1, 2, 24.]), json!(["flat-12", 2, 1, 12.])]
    );
    assert_eq!(scratch.json("statement --export export.jsonl"), before);
    // Settlement records the same memberships with its first write.
    settle(&scratch, 4, &[("a", 0.5), ("flat-12", 0.5)], "");
    run(&scratch, 5);
    assert_eq!(
        column(&scratch.json("statement --data data"), "days"),
        [5., 2., 2.]
    );
    verified(&scratch, "--trust data/keys/public.json");
    let served = Served::start(&scratch, "serve --data data");
    let former = scratch.read("former.token");
    let own = &served.get("/v1/member/statement", &former)["statement"];
    assert_eq!((&own["membership"], &own["days"]), (&json!(1), &json!(2)));
}
