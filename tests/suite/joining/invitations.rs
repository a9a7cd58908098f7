//! What an invitation opens, and what each kind of sign-in reaches.

use serde_json::{Value, json};

use super::Empty;
use crate::console::browser::agent;
use crate::support::{Scratch, TOWN, eventually, http};

const NOON: &str = "2026-05-31T12:00:00Z";

/// Opens a link as a browser would, and returns the status with the page, or with the cookies that came of it.
fn enter(link: &str) -> (u16, String) {
    let mut answer = agent().post(link).send_empty().unwrap();
    let cookies = answer.headers().get_all("set-cookie").iter();
    let cookies = Vec::from_iter(
        cookies.map(|it| it.to_str().unwrap().split(';').next().unwrap().to_owned()),
    );
    match answer.status().as_u16() {
        303 => (303, cookies.join("; ")),
        status => (status, answer.body_mut().read_to_string().unwrap()),
    }
}

#[track_caller]
fn is_refused(town: &Empty, link: &str, words: &str) {
    let (status, page) = enter(link);
    assert!(status == 410 && page.contains(words), "{status} {page}");
    let line = format!("home {link} --data refused --listen 127.0.0.1:0");
    town.pilot.scratch.fails(&line, 2, &[words]);
    assert!(!town.pilot.scratch.path("refused/joined.json").exists());
}

fn token_of(town: &Empty, name: &str) -> String {
    let path = town.pilot.scratch.path(&format!("{name}-data/joined.json"));
    let joined: Value = eventually("the home has joined", || {
        serde_json::from_slice(&std::fs::read(&path).ok()?).ok()
    });
    joined["welcome"]["token"].as_str().unwrap().into()
}

#[test]
fn an_invitation_works_once_and_not_when_it_is_revoked_or_expired() {
    let mut town = Empty::start(Scratch::new(), NOON, 1);
    let link = town.invite("a --new");
    // A mail program that opens the link does not use it up.
    assert_eq!(
        agent()
            .get(format!("{link}?utm_source=mail"))
            .call()
            .unwrap()
            .status(),
        200
    );
    let mut statuses = std::thread::scope(|scope| {
        let users = Vec::from_iter((0..6).map(|_| scope.spawn(|| enter(&link).0)));
        Vec::from_iter(users.into_iter().map(|it| it.join().unwrap()))
    });
    statuses.sort();
    assert_eq!(statuses, [303, 410, 410, 410, 410, 410]);
    is_refused(&town, &link, "has been used");

    let link = town.invite("a");
    let mut homes = ["x", "y"].map(|name| town.home(name, &link));
    let loser = eventually("one home is turned away", || {
        homes.iter_mut().position(|it| it.process.has_ended())
    });
    assert!(homes[loser].process.log().contains("has been used"));
    homes[1 - loser].await_ready();

    let (older, newer) = (town.invite("a"), town.invite("a"));
    is_refused(&town, &older, "a newer one has replaced it");
    let scratch = &town.pilot.scratch;
    scratch.ok(&format!(
        "invite a --revoke {}",
        town.settlement.as_manager()
    ));
    is_refused(&town, &newer, "has been revoked");
    scratch.fails(
        &format!("invite a --new {}", town.settlement.as_manager()),
        2,
        &["a is or was a member"],
    );

    let link = town.invite("a");
    let before = town.settlement.port.to_string();
    assert_eq!(town.settlement.process.terminate(), Some(0));
    town.pilot.set_clock("2026-06-14T12:30:00Z", 1);
    town.settlement = town.pilot.settlement(&format!("--community {TOWN}"));
    town.settlement.await_ready();
    is_refused(
        &town,
        &link.replacen(&before, &town.settlement.port.to_string(), 1),
        "has expired",
    );
}

#[test]
fn a_new_key_and_a_removal_reach_nats_with_no_restart() {
    let town = Empty::start(Scratch::new(), NOON, 1);
    let scratch = &town.pilot.scratch;
    let key = |name: &str| {
        token_of(&town, name);
        let joined: Value =
            serde_json::from_str(&scratch.read(&format!("{name}-data/joined.json"))).unwrap();
        joined["welcome"]["key"].as_str().unwrap().to_owned()
    };
    let admits = |key: &str| scratch.read("keys/nats-account.conf").contains(key);
    let old = town.home("old", &town.invite("a --new --first-day 2026-05-01"));
    old.await_ready();
    assert!(admits(&key("old")));
    let new = town.home("new", &town.invite("a"));
    new.await_ready();
    assert!(admits(&key("new")) && !admits(&key("old")));
    eventually("the old key is shut out", || {
        http(old.port, "/readyz", None, None).filter(|it| it.0 != 200)
    });
    assert_eq!(
        town.ask("/v1/member/home", &token_of(&town, "old"), None).0,
        401
    );

    // A member's own link signs another phone in, and cannot take the home over.
    let (_, own) = town.ask("/v1/member/link", &token_of(&town, "new"), Some(json!({})));
    let link = format!(
        "http://127.0.0.1:{}{}",
        town.settlement.port,
        own["link"].as_str().unwrap()
    );
    scratch.fails(
        &format!("home {link} --data thief --listen 127.0.0.1:0"),
        2,
        &["cannot connect a home"],
    );
    assert_eq!(enter(&link).0, 303);

    // A second community that names the same key does not take it, and harms nobody.
    scratch.write("other.toml", super::EMPTY.replace("Elm", "Oak"));
    scratch.ok("keys init other.toml --keys oak");
    scratch.ok(&format!("members add twin --key {} --keys oak", key("new")));
    scratch.copy("oak/public.json", "served/a-oak/public.json");
    eventually("the other community is served", || {
        admits("Oak").then_some(())
    });
    assert_eq!(
        scratch
            .read("keys/nats-account.conf")
            .matches(&format!("nkey: {}", key("new")))
            .count(),
        1
    );
    assert!(!admits("twin"));
    scratch.remove("served/a-oak");

    scratch.ok(&format!(
        "members move a --last-day 2026-05-30 --yes --reason Left {}",
        town.settlement.as_manager()
    ));
    eventually("the former member is shut out", || {
        (!admits(&key("new"))).then_some(())
    });
}

#[test]
fn a_member_a_former_member_and_an_auditor_each_reach_only_what_is_theirs() {
    let town = Empty::start(Scratch::new(), "2026-06-03T12:00:00Z", 1);
    let (scratch, remote) = (&town.pilot.scratch, town.settlement.as_manager());
    scratch.write(
        "new.csv",
        "id;first_day;name\nflat-1;2026-06-01;First Tenant\nflat-2;2026-06-01;Next Door\n",
    );
    scratch.write("twice.csv", "id,meter\nflat-1,M1\nflat-1,M2\n");
    scratch.fails(
        &format!("invite --file twice.csv {remote}"),
        2,
        &["flat-1 is named twice"],
    );
    let links = scratch.json(&format!("invite --file new.csv {remote}"));
    let [former, neighbour] = [0, 1].map(|at| enter(links[at]["link"].as_str().unwrap()).1);
    scratch.ok(&format!(
        "members move flat-1 --last-day 2026-06-01 --first-day 2026-06-02 --yes --reason Moved {remote}"
    ));
    let tenant = enter(&town.invite("flat-1")).1;
    for date in ["2026-06-01", "2026-06-02"] {
        scratch.write(
            "day.csv",
            crate::pilot::meter_file(date, &["flat-1", "flat-2"]),
        );
        scratch.ok(&format!("settle --date {date} --readings day.csv {remote}"));
    }
    let page = |path: &str, cookie: &str| {
        eventually(path, || {
            let url = format!("http://127.0.0.1:{}{path}", town.settlement.port);
            let mut answer = agent().get(url).header("cookie", cookie).call().unwrap();
            Some((
                answer.status().as_u16(),
                answer.body_mut().read_to_string().unwrap(),
            ))
            .filter(|it| ![202, 429].contains(&it.0))
        })
    };
    for (cookie, days, other) in [
        (&former, [true, false], "flat-2"),
        (&tenant, [false, true], "flat-2"),
        (&neighbour, [true, true], "flat-1"),
    ] {
        let readings = page("/member/readings.csv", cookie).1;
        for (date, is_theirs) in ["2026-06-01", "2026-06-02"].into_iter().zip(days) {
            let (status, text) = page(&format!("/member/days/{date}"), cookie);
            assert_eq!(
                (status == 200, readings.contains(date)),
                (is_theirs, is_theirs),
                "{date} {readings}"
            );
            assert!(!text.contains(other));
        }
        for path in ["/member", "/member/statement.csv", "/member/readings.csv"] {
            let (status, text) = page(path, cookie);
            assert!(status == 200 && !text.contains(other), "{path}");
        }
        assert_eq!(
            page("/manager/members", &cookie.replace("member", "manager")).0,
            401
        );
    }

    let owner = scratch.read("keys/manager.token");
    let sign_in = |name: &str, role: Value| {
        town.ask(
            "/v1/staff",
            &owner,
            Some(json!({ "name": name, "role": role })),
        )
        .1["token"]
            .as_str()
            .map(String::from)
    };
    let [auditor, treasurer] = [("Audit", "auditor"), ("Treasurer", "manager")]
        .map(|(name, role)| sign_in(name, role.into()).unwrap());
    for route in [
        "/v1/statements",
        "/v1/days/2026-06-01/bills",
        "/v1/history",
        "/v1/findings",
    ] {
        let (status, body) = town.ask(route, &auditor, None);
        assert!(
            status == 200 && !body.to_string().contains("Next Door"),
            "{route}: {body}"
        );
        let has_file = |body: Value| body.to_string().contains("day.csv");
        if route == "/v1/history" {
            assert!(!has_file(body) && has_file(town.ask(route, &treasurer, None).1));
        }
    }
    for (path, method) in crate::console::api::described() {
        let is_private = [
            "/v1/backup",
            "/v1/members",
            "/v1/members/member",
            "/v1/staff",
            "/v1/documents.zip",
            "/v1/logins",
        ]
        .contains(&&*path);
        if (method == "post" || is_private) && !path.starts_with("/v1/home") {
            let body = (method == "post").then(|| json!({}));
            let status = town
                .ask(&crate::console::api::example(&path), &auditor, body)
                .0;
            assert!([401, 403].contains(&status), "{method} {path}: {status}");
        }
    }
    assert_eq!(town.ask("/v1/staff", &treasurer, None).0, 403);
    scratch.write("treasurer.token", &treasurer);
    scratch.ok(&format!(
        "invite flat-3 --new --by Someone {}",
        remote.replace("keys/manager", "treasurer")
    ));
    assert!(
        town.ask("/v1/history", &auditor, None).1[0]
            .to_string()
            .contains("Treasurer")
    );
    assert_eq!(sign_in("Audit", Value::Null), None);
    assert_eq!(town.ask("/v1/statements", &auditor, None).0, 401);
}
