//! A member with a phone: what they type, and what they can trace.

use super::browser::Browser;
use super::{Served, negotiated, town};
use crate::pilot::{founded, join, meter_file};
use crate::support::{DAY, Pilot, Scratch, Service};

const ROOM: &str = r#"{ kind = "thermal", mode = "heat", power_kw = 2, cop = 3, resistance_c_per_kw = 6, capacity_kwh_per_c = 4, ambient_c = 5, initial_c = 19, comfort = [{ from = "00:00", to = "24:00", min_c = 17, max_c = 24 }] }"#;

/// A live community whose first day is planned. The home `a` has a room ahead of its car.
fn planned() -> (Pilot, [Service; 3], Browser) {
    let pilot = founded();
    let mut agent = join(&pilot, "a");
    pilot
        .scratch
        .edit("a/home.toml", "device = [", &format!("device = [{ROOM}, "));
    agent.process.restart();
    let services = [agent, pilot.operator(""), pilot.settlement("")];
    services[2].await_days(1);
    let browser = Browser::start(&pilot.scratch);
    (pilot, services, browser)
}

fn inspect_in_both_languages(browser: &Browser, urls: &[String]) {
    for (language, sign_out) in [("de", "Abmelden"), ("en", "Sign out")] {
        browser.speak(language);
        for url in urls {
            browser.open(url);
            assert!(
                browser.text("body").contains(sign_out) && browser.texts(".empty h1").is_empty(),
                "{url}: {}",
                browser.text("body")
            );
            browser.script("document.querySelectorAll('details').forEach(it => it.open = true)");
            browser.inspect();
        }
    }
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn what_is_typed_is_understood_and_never_lost() {
    let (pilot, mut services, browser) = planned();
    let (scratch, url) = (
        &pilot.scratch,
        format!("http://127.0.0.1:{}/home", services[0].port),
    );
    browser.sign_in(&format!("{url}?utm_source=mail"), &scratch.read("a/token"));
    browser.await_text("main", "Final plan");
    let field = |name: &str| format!("[name='{name}']");
    let value = |browser: &Browser, name: &str| {
        browser.script(&format!(
            "return document.querySelector({:?}).value",
            field(name)
        ))
    };
    let save = |browser: &Browser, fields: &[(&str, &str)]| {
        fields
            .iter()
            .for_each(|(name, text)| browser.fill(&field(name), text));
        browser.follow("#needs-2 .save");
        browser.text("#notice")
    };
    let other_tab = Browser::start(scratch);
    other_tab.sign_in(&url, &scratch.read("a/token"));

    // A refusal marks its own field, with an empty row above it, and keeps both cards.
    let typed = [
        ("ev-1/energy_kwh", "7,5"),
        ("ev-1/from", "17.30"),
        ("thermal-1/from.2", "6"),
        ("thermal-1/to.2", "8.00"),
        ("thermal-1/min_c.2", "20"),
        ("thermal-1/max_c.2", "70"),
    ];
    assert!(
        save(&browser, &typed).contains("Window 2"),
        "{}",
        browser.text("#notice")
    );
    assert_eq!(
        browser
            .texts("[aria-invalid][name^='thermal-1/'][name$='.2']")
            .len(),
        1
    );
    assert_eq!(
        browser.script("return document.activeElement.hasAttribute('aria-invalid') && scrollY > 0"),
        true
    );
    assert_eq!(value(&browser, "ev-1/energy_kwh"), "7,5");
    assert!(save(&browser, &[("thermal-1/max_c.2", "22,5")]).starts_with("Saved"));
    let saved = ["ev-1/energy_kwh", "ev-1/from", "thermal-1/max_c.2"].map(|it| value(&browser, it));
    assert_eq!(saved, ["7.5", "17:30", "22.5"]);

    // The other tab still shows the old values, and erases nothing.
    assert!(save(&other_tab, &[("ev-1/energy_kwh", "9")]).contains("changed in another tab"));
    assert!(save(&other_tab, &[]).starts_with("Saved"));
    assert_eq!(value(&other_tab, "thermal-1/max_c.2"), "22.5");
    drop(other_tab);

    // Each departure is told by itself, and a short one is not "All met".
    browser.open(&url);
    let notice = save(
        &browser,
        &[
            ("ev-1/from", "21:00"),
            ("ev-1/to", "3:00"),
            ("ev-1/energy_kwh", "30"),
        ],
    );
    assert!(notice.contains("cannot deliver more than 18"), "{notice}");
    assert!(!browser.text("main").contains("All met") && browser.text("main").contains("at 03:00"));
    assert!(
        save(&browser, &[("ev-1/energy_kwh", "500")])
            .contains("of 500.0 kWh, because the charger cannot")
    );
    inspect_in_both_languages(&browser, std::slice::from_ref(&url));

    // A device that is added ahead of the car leaves the car's hours alone. The restart also ends the session.
    let tank = ROOM.replace("kind", "id = \"tank\", name = \"Hot water\", kind");
    scratch.edit("a/home.toml", "device = [", &format!("device = [{tank}, "));
    services[0].process.restart();
    services[0].await_ready();
    browser.follow(".save");
    assert!(
        browser
            .text("main")
            .contains("You were signed out, so nothing was changed")
    );
    browser.sign_in(&url, &scratch.read("a/token"));
    assert_eq!(value(&browser, "ev-1/from"), "21:00");
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_correction_can_be_traced_and_each_page_fits_in_both_languages() {
    let (pilot, mut services, browser) = planned();
    let (scratch, remote) = (&pilot.scratch, services[2].as_manager());
    let member = format!("http://127.0.0.1:{}/member", services[2].port);
    browser.open(
        scratch.json(&format!("invite a {remote}"))[0]["link"]
            .as_str()
            .unwrap(),
    );
    browser.inspect();
    browser.follow("#enter");
    browser.open(&format!("{member}/days/{DAY}"));
    assert!(browser.text("main").contains("Planned from the grid"));
    browser.open(&format!("{member}/tomorrow"));
    assert!(browser.text("main").contains("Cheapest"));

    let readings = meter_file(DAY, &["a"]);
    for text in [
        readings.clone(),
        readings.replace("T18:00:00Z,a,0.5", "T18:00:00Z,a,2.5"),
    ] {
        scratch.write("day.csv", text);
        scratch.ok(&format!("settle --date {DAY} --readings day.csv {remote}"));
    }
    browser.open(&format!("{member}/days/{DAY}"));
    let corrections = browser.text("#corrections");
    assert!(
        corrections.contains("changed on") && corrections.contains("at 18:00 from 0.500"),
        "{corrections}"
    );
    let pages = ["", "/tomorrow", "/documents", "/home", "/days/2026-06-01"];
    inspect_in_both_languages(&browser, &pages.map(|it| format!("{member}{it}")));

    // The member stays signed in over a restart, and an older tab can still sign out.
    services[2].process.restart();
    services[2].await_ready();
    browser.follow("[action$='/sign-out'] button");
    assert_eq!(browser.texts("[name=token]").len(), 1);
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_penalty_is_the_sum_of_the_slots_that_are_shown() {
    let scratch = town();
    scratch.edit(
        "town.toml",
        "[tariff]",
        "[settlement]\npenalty = { rule = \"proportional\", rate = 2 }\n[tariff]",
    );
    negotiated(&scratch);
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    let (served, browser) = (
        Served::start(&scratch, "serve --data data --household neighbour"),
        Browser::start(&scratch),
    );
    browser.open(served.link("member"));
    let url = served.url(&format!("/member/days/{DAY}"));
    browser.open(&url);
    let (heading, rows) = (
        browser.text("#penalty summary"),
        browser.texts("#penalty tbody tr"),
    );
    let amount = rows[0].split_whitespace().last().unwrap();
    assert!(
        rows.len() == 1
            && rows[0].starts_with("18:00")
            && amount != "0.00"
            && heading.contains(&amount[..4]),
        "{heading} {rows:?}"
    );
    inspect_in_both_languages(&browser, &[url]);
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn the_repeated_hour_of_autumn_has_a_label() {
    let scratch = Scratch::new();
    scratch.ok("init town --date 2026-10-25 --days 1 --homes 2 --time-zone Europe/Vienna");
    let run = scratch.json("run town/community.toml --data data --date 2026-10-25");
    let line = format!(
        "serve --data data --household {}",
        run["households"][0]["id"]
    );
    let (served, browser) = (Served::start(&scratch, &line), Browser::start(&scratch));
    browser.open(served.link("member"));
    browser.open(&served.url("/member/days/2026-10-25"));
    browser.click("#by-slot summary");
    let table = browser.text("#by-slot");
    assert!(
        table.contains("02:00 summer time") && table.contains("02:00 winter time"),
        "{table}"
    );
}
