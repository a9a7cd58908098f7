//! Signing in and out, notices, and the console behind a proxy that ends TLS.

use serde_json::json;

use super::browser::Browser;
use super::{HOSTILE, Manager, Served, negotiated, town};
use crate::support::{DAY, Process, eventually, free_port};

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_revoked_token_ends_every_session_and_a_notice_waits_for_its_own_page() {
    let scratch = town();
    let run = negotiated(&scratch);
    let manager = Manager::start(&scratch, "serve --data data --household a");
    let (served, browser) = (&manager.served, &manager.browser);
    browser.open(served.link("member"));
    assert_eq!(browser.text("h1"), "a: June 2026");

    // The Market tab refreshes itself while a form in another tab is under way.
    manager.open("/statements/household?id=a");
    let raced = "const form = document.querySelector('#issue').form;
        return fetch(form.action, { method: 'POST', body: new URLSearchParams(new FormData(form)), redirect: 'manual' })
            .then(() => fetch('/manager')).then(page => page.text())";
    assert!(
        !browser
            .script(raced)
            .as_str()
            .unwrap()
            .contains("Give this token")
    );
    manager.open("/statements/household?id=a");
    assert_eq!(browser.text("#notice strong"), "Give this token to a");
    browser.follow("#revoke");
    browser.open(&served.url("/member"));
    assert_eq!(browser.text("h1"), "Sign in");

    manager.open("/statements/household?id=nobody");
    assert_eq!(browser.text(".empty h2"), "There is no such member");
    assert!(browser.texts("#issue").is_empty());

    browser.follow(".top button");
    let asked = served.url(&format!("/manager/days/{DAY}/journal?home=a"));
    browser.sign_in(&asked, "wrong");
    browser.fill(
        "[name=token]",
        scratch.read("data/keys/manager.token").trim(),
    );
    browser.follow(".door button");
    assert_eq!(browser.url(), asked);
    let homes = browser.texts("#records td:nth-child(4)");
    assert!(
        !homes.is_empty() && homes.iter().all(|it| it == "a"),
        "{homes:?}"
    );
    browser.fill("[name=home]", HOSTILE);
    browser.follow(".search button");
    assert_eq!(browser.text("#records td:nth-child(4)"), HOSTILE);
    browser.inspect();

    manager.open(&format!("/days/{DAY}"));
    let below = run["cost"]["lower_bound"].as_f64().unwrap()
        - browser.text("#bound").parse::<f64>().unwrap();
    assert!((0.0..0.01).contains(&below), "{below}");
}

#[test]
#[ignore = "needs caddy, chromium and chromium-driver"]
fn the_console_works_behind_the_deployments_tls_proxy() {
    let scratch = town();
    negotiated(&scratch);
    let (served, port) = (Served::start(&scratch, "serve --data data"), free_port());
    let pair = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    scratch.write("cert.pem", pair.cert.pem());
    scratch.write("key.pem", pair.signing_key.serialize_pem());
    scratch.write("Caddyfile", include_str!("../../../deploy/caddy/Caddyfile"));
    scratch.edit(
        "Caddyfile",
        "admin off",
        "admin off\n\tauto_https off\n\tdefault_bind 127.0.0.1",
    );
    let upstream = format!("127.0.0.1:{}\n\ttls cert.pem key.pem", served.port);
    scratch.edit("Caddyfile", "settlement:9471", &upstream);
    let (origin, mut command) = (
        format!("https://localhost:{port}"),
        scratch.program("caddy", "run"),
    );
    command.env("WATTCOMMONS_HOST", &origin);
    command.envs(["XDG_DATA_HOME", "XDG_CONFIG_HOME"].map(|it| (it, scratch.root())));
    let _proxy = Process::start(command, scratch.path("caddy.log"));
    eventually("the proxy listens", || {
        std::net::TcpStream::connect(("127.0.0.1", port)).ok()
    });

    let browser = Browser::start(&scratch);
    let readings = format!("{origin}/manager/readings");
    browser.sign_in(&readings, &scratch.read("data/keys/manager.token"));
    assert_eq!(browser.cookies()[0]["secure"], json!(true));
    let manager = Manager {
        scratch: &scratch,
        served,
        browser,
        origin,
    };
    manager.upload(&["readings.csv"]);
    manager.confirm("");
    assert_eq!(manager.browser.url(), readings);
    assert_eq!(manager.browser.texts("#held .item").len(), 2);
    manager.browser.inspect();
    assert_eq!(
        manager
            .browser
            .script("return fetch('/metrics').then(it => it.status)"),
        404
    );
    manager.browser.follow(".top button");
    assert_eq!(manager.browser.text("h1"), "Sign in");
}
