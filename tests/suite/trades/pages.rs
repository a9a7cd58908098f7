//! Trades in the console and the report.

use super::{settle, traded};
use crate::console::Served;
use crate::console::api::conforms;
use crate::support::{DAY, each, eventually, http};

#[test]
fn the_manager_sees_every_deal_and_a_member_only_their_own() {
    let scratch = traded();
    let member = scratch.ok("token issue no-1 --data data");
    let served = Served::start(&scratch, "serve --data data");
    let manager = scratch.read("data/keys/manager.token");
    let get = |path: &str, token: &str| {
        let answer = served.get(&path.replace("{date}", DAY), token);
        conforms(path, "get", &answer);
        answer
    };
    let planned = get("/v1/days/{date}/trades", &manager);
    assert!(planned["trades"][0]["delivered_kwh"].is_null());
    let bills = scratch.json(&settle(&served.as_manager()));

    let day = get("/v1/days/{date}/trades", &manager);
    for line in each(&bills["households"]) {
        let deals = each(&day["deals"]["rows"]).filter(|deal| deal["id"] == line["id"]);
        let earned: f64 = deals.map(|deal| deal["earned"].as_f64().unwrap()).sum();
        assert!((earned + line["trades"].as_f64().unwrap_or(0.)).abs() < 1e-9);
    }
    let own = get("/v1/member/days/{date}", &member);
    assert_eq!(own["trades"], day["trades"]);
    let (promised, delivered) = (
        &own["deals"][0]["promised_kwh"],
        &own["deals"][0]["delivered_kwh"],
    );
    assert!((promised.as_f64().unwrap() - 2. * delivered.as_f64().unwrap()).abs() < 0.002);
    let statement = get("/v1/member/statement", &member);
    let printed = scratch.json(&format!("statement {}", served.as_manager()));
    assert_eq!(statement["statement"], printed["households"][0]);
    get("/v1/days/{date}/bills", &manager);

    let page = |path: &str, token: &str| {
        let route = path.replace("DAY", DAY);
        let asked = || http(served.port, &route, Some(token), None).filter(|it| it.0 != 202);
        let (status, page) = eventually(&route, asked);
        assert_eq!(status, 200, "{route}");
        page
    };
    for (path, words) in [
        ("/manager/days/DAY/trades", "1. Discharge, 19:00 to 19:15"),
        ("/manager/days/DAY/bills", "Trades</th>"),
        ("/manager/statements", "Trades</th>"),
    ] {
        assert!(page(path, &manager).contains(words), "{path}");
    }
    for (path, words) in [
        ("/member/days/DAY", "Selling from a battery"),
        ("/member", "Selling from a battery"),
    ] {
        let page = page(path, &member);
        assert!(page.contains(words) && !page.contains("no-2"), "{path}");
    }
    assert!(!own.to_string().contains("no-2"));

    scratch.ok(&format!(
        "report {} --totals-only --out day.html",
        served.as_manager()
    ));
    let report = scratch.read("day.html");
    assert!(report.contains("2. Call, 20:00 to 21:00") && !report.contains("no-1"));
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_members_deals_fit_a_phone_in_plain_words() {
    let scratch = traded();
    let served = Served::start(&scratch, "serve --data data --household no-1");
    let browser = crate::console::browser::Browser::start(&scratch);
    browser.open(served.link("member"));
    for language in ["de", "en"] {
        browser.speak(language);
        for path in ["/member".into(), format!("/member/days/{DAY}")] {
            browser.open(&served.url(&path));
            browser.inspect();
            let text = browser.text("main").to_lowercase();
            assert!(!text.contains("vcg") && text.contains("batter"), "{text}");
        }
    }
}
