//! Changes of comfort and of a car's needs, made at home.

use serde_json::{Value, json};

use super::browser::Browser;
use super::{RUN, Served, town};
use crate::pilot::{founded, join};
use crate::support::{DAY, each, eventually, http};

const SERVE: &str = "serve --data data --household a";

fn used_kwh(run: &Value, device: usize) -> f64 {
    let slots = each(&run["households"][1]["devices"][device]["kwh"]);
    slots.map(|kwh| kwh.as_f64().unwrap()).sum()
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_change_of_comfort_alters_the_next_plan_and_stays_at_home() {
    let (scratch, untouched) = (town(), town());
    let first = scratch.json(&format!("{RUN} {DAY}"));
    let (mut served, browser) = (Served::start(&scratch, SERVE), Browser::start(&scratch));
    browser.open(served.link("home"));
    let shown = |run| [0, 1].map(|device| format!("{:.1}", used_kwh(run, device)));
    assert_eq!(browser.texts(".kwh"), shown(&first));

    let save = |device: u8, fields: &[(&str, &str)]| {
        for (name, value) in fields {
            browser.fill(&format!("#needs-{device} [name$='/{name}']"), value);
        }
        browser.follow(&format!("#needs-{device} .save"));
        browser.text("#notice")
    };
    // A refused form keeps what was typed, so each step mends only the last one's fault.
    let window = [
        ("from.2", "18:00"),
        ("to.2", "25:00"),
        ("min_c.2", "210"),
        ("max_c.2", "20"),
    ];
    assert!(save(1, &window).contains("“25:00” is not a time of day"));
    assert!(save(1, &[("to.2", "22:00")]).contains("210 °C is not between"));
    assert!(save(1, &[("min_c.2", "26")]).contains("is above the highest"));
    assert!(save(1, &[("max_c.2", "28")]).contains("make the bands overlap"));
    assert!(save(1, &[("min_c.2", "21.375")]).starts_with("Saved"));
    assert!(save(2, &[("energy_kwh", "30")]).contains("with only 21.0 of 30.0 kWh"));
    assert_eq!(browser.texts(".badge.warn"), ["From the next plan"; 2]);
    assert_eq!(browser.texts(".kwh"), shown(&first));
    browser.inspect();
    assert_eq!(served.process.terminate(), Some(0));

    let before = &untouched.json(&format!("{RUN} {DAY} --days 2"))[1];
    let after = scratch.json(&format!("{RUN} 2026-06-02"));
    assert!(used_kwh(&after, 0) > used_kwh(before, 0));
    assert_eq!([used_kwh(before, 1), used_kwh(&after, 1)], [6.0, 21.0]);
    assert!(!scratch.ok("journal export --data data").contains("min_c"));

    let mut served = Served::start(&scratch, SERVE);
    browser.open(served.link("home"));
    assert_eq!(browser.texts(".kwh"), shown(&after));
    assert!(
        browser
            .text("#shortfalls")
            .contains("with only 21.0 of 30.0 kWh")
    );
    browser.inspect();
    browser.follow("#needs-2 .reset");
    assert_eq!(served.process.terminate(), Some(0));

    // The car is back at its file's needs, and a later edit of the file wins over the page.
    scratch.edit("town.toml", "min_c = 17", "min_c = 12");
    let third = scratch.json(&format!("{RUN} 2026-06-03"));
    assert_eq!(used_kwh(&third, 1), 6.0);
    assert!(used_kwh(&third, 0) < used_kwh(before, 0));
    let served = Served::start(&scratch, SERVE);
    browser.open(served.link("home"));
    assert!(browser.text("#needs-1").contains("no longer holds"));
    browser.open(&served.url("/home?household=neighbour"));
    assert_eq!(browser.text("h1"), "Not found");
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_change_of_comfort_keeps_the_days_of_each_window() {
    let scratch = town();
    let weekend = r#"{ days = ["sat", "sun"], months = [6], min_c = 20, max_c = 24 }"#;
    scratch.edit(
        "town.toml",
        "max_c = 24 }",
        &format!("max_c = 24 }}, {weekend}"),
    );
    let untouched = town();
    for scratch in [&scratch, &untouched] {
        scratch.json(&format!("{RUN} {DAY}"));
    }
    let (mut served, browser) = (Served::start(&scratch, SERVE), Browser::start(&scratch));
    browser.open(served.link("home"));
    let save = |name: &str, value: &str| {
        browser.fill(&format!("#needs-1 [name$='/{name}']"), value);
        browser.follow("#needs-1 .save");
        browser.text("#notice")
    };
    assert!(save("min_c.2", "22").starts_with("Saved"));
    assert_eq!(
        browser.texts("[name$='/dates.2'][value='sat sun 6']").len(),
        1
    );
    assert!(save("dates.2", "tuesday").contains("is neither a day"));
    assert!(save("dates.2", "holiday").contains("lists none"));
    assert!(save("dates.2", "wed").starts_with("Saved"));
    browser.inspect();
    assert_eq!(served.process.terminate(), Some(0));
    let [changed, usual] =
        [&scratch, &untouched].map(|it| it.json(&format!("{RUN} 2026-06-02 --days 2")));
    assert_eq!(used_kwh(&changed[0], 0), used_kwh(&usual[0], 0));
    assert!(used_kwh(&changed[1], 0) > used_kwh(&usual[1], 0));
}

#[test]
fn the_agents_api_takes_a_change_that_outlasts_a_crash() {
    let pilot = founded();
    let mut agent = join(&pilot, "a");
    let (port, token) = (agent.port, pilot.scratch.read("a/token"));
    let home = || {
        // The API takes twenty requests a second.
        std::thread::sleep(std::time::Duration::from_millis(50));
        let (_, body) = http(port, "/v1/home", Some(&token), None)?;
        serde_json::from_str::<Value>(&body).ok()
    };
    let change = |body: Value| {
        http(
            port,
            "/v1/home/needs",
            Some(&token),
            Some(body.to_string().as_bytes()),
        )
        .unwrap()
    };
    let charge =
        |kwh: f64| json!({ "charge": { "energy_kwh": kwh, "from": "18:00", "to": "23:00" } });
    assert_eq!(eventually("the agent answers", home)["day"], Value::Null);
    assert_eq!(change(json!({ "device": 1, "need": charge(9.0) })).0, 409);

    let _operator = pilot.operator("");
    let planned = eventually("the plan is final", || {
        home().filter(|it| it["day"]["status"] == "final")
    });
    super::api::conforms("/v1/home", "get", &planned);
    let refused = [
        (
            json!({ "device": 1, "need": charge(-1.0) }),
            "must be from 0",
        ),
        (json!({ "device": 2, "need": charge(9.0) }), "device 2"),
        (
            json!({ "device": 1, "need": { "comfort": [] } }),
            "a car takes `charge`",
        ),
        (json!({ "device": 1 }), "need"),
    ];
    for (body, words) in refused {
        let (status, message) = change(body);
        assert!(
            status == 422 && message.contains(words),
            "{status} {message}"
        );
    }
    let (_, kept) = change(json!({ "device": 1, "need": charge(9.0) }));
    super::api::conforms(
        "/v1/home/needs",
        "post",
        &serde_json::from_str(&kept).unwrap(),
    );
    agent.process.restart();
    let restarted = eventually("the agent is back", home);
    assert_eq!(restarted["needs"][0]["need"], charge(9.0));
    // The plan stays, and the departures tell what the new need makes of it.
    let [mut now, mut before] = [restarted, planned].map(|mut it| it["day"].take());
    let short = [&mut now, &mut before].map(|it| it["departures"].take()[0]["is_short"].take());
    assert_eq!((short, now), ([json!(true), json!(false)], before));

    let manager = pilot.scratch.read("keys/manager.token");
    for (route, body) in [
        ("/home", None),
        ("/v1/receipts", None),
        ("/v1/home", None),
        ("/v1/home/needs", Some(&b"{}"[..])),
    ] {
        for token in [None, Some(&*manager)] {
            assert_eq!(http(port, route, token, body).unwrap().0, 401, "{route}");
        }
    }
}
