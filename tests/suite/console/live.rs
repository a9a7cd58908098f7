//! A negotiation while it goes on.

use jiff::Timestamp;
use serde_json::Value;
use wattcommons_journal::{Journal, Store};
use wattcommons_protocol::{MarketEvent, MarketRecord, Signer};

use super::browser::Browser;
use super::{Served, money, negotiated, town};
use crate::pilot::{founded, join};
use crate::support::{DAY, Scratch, eventually, http};

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn the_page_follows_a_negotiation_without_being_reloaded() {
    let mut pilot = founded();
    let [a, mut b] = ["a", "b"].map(|id| join(&pilot, id));
    let (mut settlement, browser) = (pilot.settlement(""), Browser::start(&pilot.scratch));
    [&a, &b, &settlement].iter().for_each(|it| it.await_ready());
    let url = |port: u16, path: &str| format!("http://127.0.0.1:{port}{path}");
    browser.sign_in(&url(a.port, "/"), &pilot.scratch.read("a/token"));
    assert_eq!(browser.text(".empty h2"), "No plan yet");
    browser.sign_in(
        &url(settlement.port, "/manager"),
        &pilot.scratch.read("keys/manager.token"),
    );
    for page in ["/days", "/statements", "/readings", "/findings", ""] {
        browser.open(&url(settlement.port, &format!("/manager{page}")));
        assert_eq!(browser.texts(".empty").len(), 1, "{page}");
        browser.inspect();
    }

    browser.script("window.same = true");
    b.process.signal("STOP");
    let mut operator = pilot.operator("");
    browser.await_text("#awaited li", "b");
    assert_eq!(browser.text("#status"), "Live");
    assert!(
        browser
            .text("#phase")
            .ends_with("closes by 23:00 on 31 May.")
    );
    browser.inspect();
    b.process.signal("CONT");
    browser.await_text("#status", "Equilibrium");
    let export = pilot
        .scratch
        .ok(&format!("journal export {}", settlement.as_manager()));
    pilot.scratch.write("export.jsonl", export);
    let replayed = pilot
        .scratch
        .json(&format!("replay export.jsonl --date {DAY}"));
    assert_eq!(browser.text("#cost"), money(&replayed["cost"]));

    // On the next day one home never answers.
    b.process.kill();
    assert_eq!(operator.process.terminate(), Some(0));
    let prices = pilot.scratch.read("town/prices.csv");
    pilot
        .scratch
        .write("town/prices.csv", prices.replace("06-01", "06-02"));
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let line = "operator town/community.toml --keys keys --opens 01:00 --closes 23:00 --patience 2";
    let _operator = pilot.service("operator", line);
    browser.await_text("#silent li", "b");
    browser.await_text("#status", "Silent homes");
    assert_eq!(browser.script("return window.same"), true);

    settlement.process.kill();
    browser.await_text("#stale:not([hidden])", "no longer current");
    browser.open(&url(a.port, &format!("/home?date={DAY}")));
    assert_eq!(browser.text(".kwh"), "6.0");
}

/// Gives the folder `part` the journal up to the first move, and returns it with the day's closing.
fn copy_to_first_move(scratch: &Scratch) -> (Journal<MarketEvent>, MarketEvent) {
    let open = |folder| Journal::new(Store::open(&scratch.path(folder)).unwrap());
    let (whole, part) = (open("data/settlement"), open("part/settlement"));
    let batches = whole.read(&[None, DAY.parse().ok()]).unwrap();
    let records: Vec<MarketRecord> = batches.flat_map(Result::unwrap).collect();
    let is_move = |record: &MarketRecord| matches!(record.event, MarketEvent::Moved { .. });
    let moved = records.iter().position(is_move).unwrap();
    part.append(&records[..=moved]).unwrap();
    (part, records.last().unwrap().event.clone())
}

#[test]
fn a_day_that_breaks_a_rule_is_flagged_and_shows_no_figures() {
    let scratch = town();
    negotiated(&scratch);
    let (part, closing) = copy_to_first_move(&scratch);
    let operator = Signer::from_seed(scratch.read("data/keys/operator.nk").trim()).unwrap();
    let mut head = part.head().unwrap();
    let early = head.extend(Timestamp::now(), DAY.parse().ok(), closing, &operator);
    part.append(&[early]).unwrap();
    drop(part);
    let served = Served::start(&scratch, "serve --data part --keys data/keys");
    let token = scratch.read("data/keys/manager.token");
    let page = |route: &str| {
        eventually(route, || {
            http(served.port, route, Some(&token), None).filter(|it| it.0 != 202)
        })
    };
    eventually("the audit finds it", || {
        (served.get("/v1/findings", &token)["proofs"] == 1).then_some(())
    });
    assert!(
        page("/manager/findings")
            .1
            .contains("closes the day before the game has stopped")
    );
    assert!(page("/manager/days").1.contains("Breaks a rule"));
    for route in [
        "/manager",
        "/manager/days/2026-06-01/bills",
        "/manager/statements",
    ] {
        let (status, text) = page(route);
        assert!(
            status == 409 && text.contains("cannot be shown or billed"),
            "{route}"
        );
    }
}

#[test]
fn an_open_day_shows_the_moves_so_far_and_has_no_bills() {
    let scratch = town();
    let run = negotiated(&scratch);
    copy_to_first_move(&scratch);
    let token = scratch.read("data/keys/manager.token");
    let whole = Served::start(&scratch, "serve --data data");
    let first = &whole.get(&format!("/v1/days/{DAY}/journal?move=1"), &token)["at"];
    let part = Served::start(&scratch, "serve --data part --keys data/keys");
    let day = part.get(&format!("/v1/days/{DAY}"), &token);
    super::api::conforms("/v1/days/{date}", "get", &day);
    assert_eq!(
        (&day["phase"], &day["moves"]),
        (&"playing".into(), &1.into())
    );
    assert_eq!(day["cost"]["baseline"], run["cost"]["baseline"]);
    assert_eq!(
        (&day["cost"]["plan"], &day["cost"]["lower_bound"]),
        (&first["cost"], &Value::Null)
    );
    assert!(first["cost"].as_f64() < run["cost"]["baseline"].as_f64());
    assert_eq!(day["moving"]["ids"][0], first["last"]["household"]);

    let ask = |route: &str| http(part.port, route, Some(&token), None).unwrap();
    assert_eq!(ask(&format!("/v1/days/{DAY}/bills")).0, 409);
    for (route, words) in [("/manager", "Still moving"), ("/manager/days", "Open")] {
        let (_, page) = eventually(route, || Some(ask(route)).filter(|it| it.0 != 202));
        assert!(page.contains(words), "{page}");
    }
}
