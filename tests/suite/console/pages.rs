//! The manager's and the member's pages, whose numbers must be the command line's.

use serde_json::Value;

use super::browser::Browser;
use super::{HOSTILE, Manager, Served, money, negotiated, town};
use crate::support::{DAY, Scratch, each};

/// WebDriver's codes for two keys.
const RIGHT: &str = "\u{e014}";
const END: &str = "\u{e010}";

fn column(list: &Value, key: &str) -> Vec<String> {
    each(list).map(|row| money(&row[key])).collect()
}

fn assert_accounts(browser: &Browser, homes: &Value) {
    for (at, key) in [(4, "energy"), (5, "penalty"), (6, "residual"), (7, "total")] {
        assert_eq!(
            browser.texts(&format!("#accounts td:nth-child({at})")),
            column(homes, key),
            "{key}"
        );
    }
    let ids: Vec<_> = each(homes)
        .map(|home| home["id"].as_str().unwrap())
        .collect();
    assert_eq!(browser.texts("#accounts tbody a"), ids);
    browser.inspect();
}

fn assert_lines(browser: &Browser, bill: &Value) {
    let lines = ["energy", "penalty", "residual", "total"].map(|key| money(&bill[key]));
    assert_eq!(browser.texts("#lines td"), lines);
    browser.inspect();
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn every_view_of_the_demo_shows_the_command_lines_numbers() {
    let scratch = Scratch::new();
    let served = Served::start(&scratch, "demo --tariff quadratic --serve --data data");
    let (demo, browser) = (&served.printed, Browser::start(&scratch));
    let day = &demo["days"][6];

    browser.open(served.link("manager"));
    assert_eq!(
        browser.script("return location.href"),
        served.url("/manager")
    );
    assert_eq!(browser.script("return document.cookie"), "");
    assert_eq!(browser.text("h1"), "Sunday 7 June 2026");
    for (id, key) in [("#cost", "plan"), ("#baseline", "baseline")] {
        assert_eq!(browser.text(id), money(&day["cost"][key]));
    }
    let bound = (day["cost"]["lower_bound"].as_f64().unwrap() * 100.).floor() / 100.;
    assert_eq!(browser.text("#bound"), money(&bound.into()));
    let peak: f64 = browser.text("#peak").parse().unwrap();
    assert!((peak - day["plan"]["peak_kw"].as_f64().unwrap()).abs() < 0.051);
    assert!(browser.texts(".wide text").contains(&"18:00".into()));
    assert_eq!(browser.text(".across"), "Local time, Europe/Madrid");
    browser.inspect();

    // The slider starts at the baseline, and ends at the plan.
    browser.open(&served.url("/manager/days/2026-06-07/journal"));
    assert_eq!(browser.text("#cost"), money(&day["cost"]["baseline"]));
    browser.press("#move", RIGHT);
    browser.await_text("#records [aria-current]", "Move 1");
    assert!(
        browser
            .text("#records [aria-current]")
            .contains(&browser.text("#mover"))
    );
    browser.inspect();
    browser.press("#move", END);
    let moves = browser.script("return document.getElementById('move').max");
    browser.await_text(
        "#records [aria-current]",
        &format!("Move {}", moves.as_str().unwrap()),
    );
    assert_eq!(browser.text("#cost"), money(&day["cost"]["plan"]));

    browser.follow(".top [href='/manager/days']");
    let plans: Vec<_> = each(&demo["days"])
        .map(|day| money(&day["cost"]["plan"]))
        .collect();
    assert!(
        browser
            .texts("#days td:nth-child(5)")
            .iter()
            .rev()
            .eq(&plans)
    );
    browser.inspect();

    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {}", served.as_manager())),
    );
    let bills = scratch.json(&format!("replay export.jsonl --date {DAY}"));
    browser.open(&served.url(&format!("/manager/days/{DAY}/bills")));
    assert_eq!(browser.text("#cost"), money(&bills["cost"]));
    assert_accounts(&browser, &bills["households"]);

    browser.follow(".top [href='/manager/statements']");
    assert_eq!(browser.text("#cost"), money(&demo["statements"]["cost"]));
    assert_accounts(&browser, &demo["statements"]["households"]);
    browser.follow("#accounts thead [href*=penalty]");
    assert_eq!(browser.text("#accounts tbody a"), demo["cheater"]);

    browser.open(&served.url("/manager/findings"));
    browser.await_text("#audited", "7");
    let explanations: Vec<_> = each(&demo["audit"]["findings"])
        .map(|it| it["explanation"].as_str().unwrap())
        .collect();
    assert_eq!(browser.texts("article .card > .heading + p"), explanations);
    assert!(
        browser
            .text("article h3")
            .ends_with(demo["cheater"].as_str().unwrap())
    );
    assert_eq!(
        browser.texts("article:first-of-type .legend li"),
        ["Declared", "Metered"]
    );
    browser.inspect();
    // The cheater declares 40% of its load.
    let token = scratch.read("data/keys/manager.token");
    let load = &served.get("/v1/findings", &token)["findings"]["rows"][0]["load"];
    let sum = |key| each(&load[key]).map(|kw| kw.as_f64().unwrap()).sum::<f64>();
    assert!((0.33..0.47).contains(&(sum("declared_kw") / sum("metered_kw"))));

    let own = |list: &Value| {
        each(list)
            .find(|it| it["id"] == demo["links"]["household"])
            .unwrap()
            .clone()
    };
    let statement = own(&demo["statements"]["households"]);
    browser.open(served.link("member"));
    assert_lines(&browser, &statement);
    let saving = statement["baseline"].as_f64().unwrap() - statement["total"].as_f64().unwrap();
    assert_eq!(browser.text("#saving"), money(&saving.abs().into()));
    browser.follow("#days tr:last-child a");
    assert_lines(&browser, &own(&bills["households"]));
    browser.click("#by-slot summary");
    let amounts = browser.texts("#slots td:last-child");
    let sum: f64 = amounts
        .iter()
        .map(|amount| amount.parse::<f64>().unwrap())
        .sum();
    assert!((sum - own(&bills["households"])["energy"].as_f64().unwrap()).abs() < 0.005);

    browser.open(served.link("home"));
    let devices = own(&day["households"])["devices"].as_array().unwrap().len();
    assert_eq!(browser.texts("[id^=device-]").len(), devices);
    browser.await_text("figure h3", "predicted temperature");
    browser.inspect();
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn the_views_of_sharing_show_the_command_lines_numbers() {
    let scratch = Scratch::new();
    let served = Served::start(&scratch, "demo --serve --data data");
    let (demo, browser) = (&served.printed, Browser::start(&scratch));
    browser.open(served.link("manager"));
    assert_eq!(
        browser.text("#cost"),
        money(&demo["days"][6]["cost"]["plan"])
    );
    browser.inspect();

    browser.follow(".top [href='/manager/statements']");
    let homes = &demo["statements"]["households"];
    for (at, key) in [(6, "due"), (7, "total"), (8, "alone"), (9, "saving")] {
        let shown = browser.texts(&format!("#accounts td:nth-child({at})"));
        assert_eq!(shown, column(homes, key), "{key}");
    }
    let sum = |key| each(homes).map(|it| it[key].as_f64().unwrap()).sum::<f64>();
    let covered = 100. * sum("shared_in_kwh") / sum("imported_kwh");
    assert_eq!(browser.text("#self-sufficiency"), format!("{covered:.0}"));
    browser.inspect();

    let own = each(homes)
        .find(|it| it["id"] == demo["links"]["household"])
        .unwrap();
    browser.open(served.link("member"));
    let lines = [
        "supplier",
        "feed_in",
        "shared_in",
        "shared_out",
        "grid_fee",
        "total",
    ];
    assert_eq!(
        browser.texts("#lines td"),
        lines.map(|key| money(&own[key]))
    );
    assert_eq!(browser.text("#saving"), money(&own["saving"]));
    browser.follow("#days tr:last-child a");
    browser.inspect();
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn the_manager_uploads_reviews_and_gives_out_a_token() {
    let scratch = town();
    let run = negotiated(&scratch);
    let manager = Manager::start(&scratch, "serve --data data");
    let (served, browser) = (&manager.served, &manager.browser);
    let bills_page = served.url(&format!("/manager/days/{DAY}/bills"));
    let replayed = || {
        scratch.write(
            "export.jsonl",
            scratch.ok(&format!("journal export {}", served.as_manager())),
        );
        scratch.json(&format!("replay export.jsonl --date {DAY}"))
    };
    assert_eq!(browser.text(".brand strong"), "Elm <b>Street</b>");
    browser.inspect();
    browser.open(&bills_page);
    assert_eq!(browser.text("#status"), "Planned");
    assert_eq!(
        browser.texts("#accounts td b"),
        column(&run["households"], "bill")
    );

    manager.upload(&["readings.csv"]);
    let understood = browser.text("#understood");
    assert!(understood.contains("Read as long table") && understood.contains("kWh import"));
    manager.confirm("");
    browser.fill(".replace [name=kwh]", "1.25");
    browser.follow(".replace button");
    manager.confirm("Read from the meter");
    assert!(browser.text("#held .item").contains("04:00"));
    browser.follow(".accept button");
    manager.confirm("It is true");
    assert_eq!(browser.text(".empty h2"), "Nothing is held");
    let (bills, planned) = (replayed(), &run["households"][1]["load_kwh"]);
    let rest = each(planned)
        .enumerate()
        .filter(|(slot, _)| ![3, 4].contains(slot));
    let due = rest.map(|(_, kwh)| kwh.as_f64().unwrap()).sum::<f64>() + 1.25 + 24_000.0;
    assert!((bills["households"][1]["imported_kwh"].as_f64().unwrap() - due).abs() < 1e-6);
    browser.open(&bills_page);
    let totals = browser.texts("#accounts td b");
    assert!(
        totals
            .iter()
            .map(|it| it.replace('\u{202f}', ""))
            .eq(column(&bills["households"], "total"))
    );

    // The hostile name stays text in a search, a link, a heading, a form and the journal.
    browser.fill("[name=find]", HOSTILE);
    browser.follow(".search button");
    assert_eq!(browser.texts("#accounts tbody a"), [HOSTILE]);
    browser.follow("#accounts tbody a");
    assert!(browser.text("h1").starts_with(HOSTILE));
    browser.inspect();
    browser.follow("main [href*=statements]");
    browser.follow("#issue");
    let (token, statement) = (
        browser.text(".secret"),
        browser.script("return location.href"),
    );
    browser.inspect();
    browser.open(&served.url(&format!("/manager/days/{DAY}/journal")));
    assert!(browser.texts("#records td").contains(&HOSTILE.into()));
    browser.click("#play");
    browser.await_text("#cost", &money(&run["cost"]["plan"]));
    browser.await_text("#play", "Play");
    browser.inspect();

    browser.sign_in(&served.url("/"), &token);
    assert_eq!(browser.text("h1"), format!("{HOSTILE}: June 2026"));
    browser.inspect();
    browser.open(statement.as_str().unwrap());
    browser.follow("#revoke");
    browser.open(&served.url("/member"));
    assert_eq!(browser.text("h1"), "Sign in");
    browser.open(&served.url("/manager/days"));
    browser.follow(".top button");
    assert_eq!(browser.text("h1"), "Sign in");
    browser.inspect();
}
