//! One server without containers: `setup`, its units, and `doctor`.

mod doctor;
mod units;

use std::os::unix::fs::PermissionsExt;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::{Process, Ran, Scratch, column, each, eventually, free_port};

const PRICES: &str = "--time-zone UTC --currency eur --price 0,30 --export-price 0.08 --fee 0.05";
const ELM: &str = "root/etc/wattcommons/communities/elm-s-street";

/// Sets a first community up, on a loopback address that no other test has, and returns that address.
fn set_up(scratch: &Scratch) -> String {
    let [high, low] = free_port().to_be_bytes();
    let address = format!("127.{high}.{low}.2");
    scratch.ok(&format!(
        "setup \"Elm's Street\" --prefix root --listen {address} --host {address} --public-url http://{address}:9471 {PRICES}"
    ));
    address
}

fn statuses(report: &Value) -> Vec<String> {
    each(&report["checks"])
        .map(|it| {
            format!(
                "{} {}",
                it["check"].as_str().unwrap(),
                it["status"].as_str().unwrap()
            )
        })
        .collect()
}

#[test]
fn a_server_goes_from_nothing_to_a_bill_and_a_broken_neighbour_does_not_stop_it() {
    let scratch = Scratch::new();
    let address = set_up(&scratch);
    let added = scratch.json(&format!(
        "setup Oak --prefix root --host oak.localhost {PRICES}"
    ));
    assert_eq!(
        added["systemd"]["restart"],
        json!([
            "wattcommons-operator@oak.service",
            "wattcommons-settlement@oak.service"
        ])
    );
    assert_eq!(
        added["systemd"]["reload"],
        json!(["wattcommons-nats.service", "caddy.service"])
    );
    let oak = ELM.replace("elm-s-street", "oak");
    scratch.edit(&format!("{oak}/service.env"), "https://", "http://");
    scratch.write(&format!("{oak}/community/community.toml"), "name = ");
    scratch.copy(
        &format!("{ELM}/keys/public.json"),
        "root/etc/wattcommons/given/accounts/oak/public.json",
    );

    let (settings, clock) = (
        format!("{ELM}/service.env"),
        format!("{},2026-05-31T14:00:00Z,60", Timestamp::now()),
    );
    scratch.write(
        &settings,
        scratch
            .read(&settings)
            .replace("--opens=15:00", "--opens=14:00")
            + &format!("WATTCOMMONS_CLOCK={clock}\n"),
    );
    scratch.fails(
        "setup --prefix root",
        1,
        &["oak was left as it was", "community.toml"],
    );
    let start = |unit: &str| units::start(&scratch, &format!("wattcommons-{unit}"));
    let _running = ["nats", "accounts", "settlement@elm-s-street"].map(start);
    assert_eq!(start("operator@oak").wait(), Some(2));

    let manager = format!("--url http://{address}:9471 --token-file {ELM}/keys/manager.token");
    eventually("settlement answers", || {
        (scratch.run(&format!("history {manager}")).code == Some(0)).then_some(())
    });
    let links = scratch.json(&format!("invite roof flat --new {manager}"));
    let line = format!(
        "home {} --data home --listen 127.0.0.1:{} --clock {clock}",
        links[0]["link"],
        free_port()
    );
    let home = Process::start(scratch.command(&line), scratch.path("home.log"));
    home.await_log("connected to NATS");
    let _operator = start("operator@elm-s-street");
    home.await_log("the plan is final");

    let kwh = |slot: usize, noon: f64| if slot == 48 { noon } else { 0. };
    let rows = (0..96).map(|it| {
        let time = format!("2026-06-01T{:02}:{:02}:00Z", it / 4, it % 4 * 15);
        format!(
            "{time},roof,0,{}\n{time},flat,{},0\n",
            kwh(it, 2.),
            kwh(it, 3.)
        )
    });
    scratch.write(
        "day.csv",
        format!(
            "timestamp,household,import_kwh,export_kwh\n{}",
            rows.collect::<String>()
        ),
    );
    let bills = eventually("the day is billed", || {
        let ran = scratch.run(&format!(
            "settle --date 2026-06-01 --readings day.csv {manager} --json"
        ));
        serde_json::from_str::<Value>(&ran.out).ok()
    });
    // Two kWh are shared, halfway between the 0.08 that the roof would get and the 0.25 that the flat saves.
    assert_eq!(column(&bills, "due"), [0.33, -0.33]);

    units::run(&scratch, "wattcommons-backup@elm-s-street", "ExecStart");
    let report: Value =
        serde_json::from_str(&scratch.run("doctor --prefix root --reserve 0 --json").out).unwrap();
    let found = statuses(&report[0]);
    let healthy = [
        "services ok",
        "services ok",
        "nats ok",
        "nats ok",
        "certificates ok",
        "certificates warning",
        "prices ok",
    ];
    assert!(
        found[1..8] == healthy && found[9] == "backup ok",
        "{report:#}"
    );
    assert!(
        statuses(&report[1]).contains(&"prices failed".into()),
        "{report:#}"
    );
    eventually("settlement knows of the backup", || {
        scratch
            .run(&format!("doctor --service http://{address}:9471"))
            .out
            .contains("ok       backup")
            .then_some(())
    });
}

#[test]
fn each_service_gets_its_own_secrets_and_only_a_change_restarts_it() {
    let scratch = Scratch::new();
    set_up(&scratch);
    let secrets = |service: &str| {
        let names = std::fs::read_dir(scratch.path(&format!("{ELM}/given/{service}"))).unwrap();
        let mut names =
            Vec::from_iter(names.map(|it| it.unwrap().file_name().into_string().unwrap()));
        names.retain(|it| it.ends_with(".nk") || it.ends_with(".token"));
        names.sort();
        names.join(" ")
    };
    assert_eq!(secrets("operator"), "operator.nk trading.token");
    assert_eq!(
        secrets("settlement"),
        "manager.token metering.token nats.token settlement.nk"
    );
    for folder in ["communities", "given", "tls"] {
        let mode = scratch
            .path(&format!("root/etc/wattcommons/{folder}"))
            .metadata()
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o77, 0, "{folder}");
    }
    let restarts = || {
        scratch.json("setup --prefix root")["systemd"]["restart"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!(restarts(), 0);
    scratch.ok(&format!("members add no-4 --keys {ELM}/keys"));
    assert_eq!(restarts(), 0);
    assert!(
        scratch
            .read(&format!("{ELM}/given/operator/public.json"))
            .contains("no-4")
    );
    scratch.ok(&format!("keys replace operator --keys {ELM}/keys"));
    assert_eq!((restarts(), restarts()), (2, 0));

    // A community that was skipped in an upgrade gets the new program once it is mended.
    let file = format!("{ELM}/service.env");
    scratch.edit(&file, "HTTPS=own", "HTTPS=ours");
    scratch.write("root/usr/local/bin/wattcommons", "an older release");
    scratch.fails("setup --prefix root", 1, &["was left as it was"]);
    scratch.edit(&file, "HTTPS=ours", "HTTPS=own");
    assert_eq!((restarts(), restarts()), (2, 0));
}

#[test]
fn a_mistake_is_named_and_leaves_no_community_behind() {
    let scratch = Scratch::new();
    let address = set_up(&scratch);
    scratch.write("old-nats", "#!/bin/sh\necho nats-server: v2.9.10\n");
    std::fs::set_permissions(scratch.path("old-nats"), PermissionsExt::from_mode(0o755)).unwrap();
    let fed = crate::month::TERMS.replace(
        "price = 0.30",
        "price = { feed = 'awattar', area = 'AT', fallback = 0.3 }",
    );
    scratch.write(
        "fed/community.toml",
        fed.replace("members = \"members.csv\"", ""),
    );
    let oak = format!("Oak --host oak.localhost {PRICES}");
    for (line, words) in [
        (
            "Oak --host oak.localhost --time-zone UTC".to_owned(),
            "give --currency",
        ),
        (oak.replace("UTC", "Europe/Wien"), "Europe/Wien"),
        (oak.replace("0,30", "cheap"), "write a number"),
        (
            oak.replace("oak.localhost", "https://oak.localhost"),
            "no scheme",
        ),
        (
            oak.replace("oak.localhost", "'a { respond }'"),
            "not a host name",
        ),
        (oak.replace("Oak", "'!!'"), "a letter or a digit"),
        (oak.replace("Oak", "elm-s-street"), "is there already"),
        (
            format!("{oak} --public-url http://{address}:9471"),
            "a host name of their own",
        ),
        (
            format!("{oak} --nats-server old-nats"),
            "2.9.10, which is too old",
        ),
        (format!("{oak} --listen 0.0.0.0"), "must listen there"),
        (
            "--community fed --host fed.localhost".into(),
            "needs `feed_cache = ",
        ),
        (oak.replace("0,30", "30"), "write 0.3"),
        (oak.replace("0,30", "0.05"), "swapped"),
        (oak.replace("eur", "euro"), "three letters"),
        ("--price 0.4".into(), "for a new community"),
        ("--host elm.localhost".into(), "for a new community"),
    ] {
        scratch.fails(&format!("setup --prefix root {line}"), 2, &[words]);
    }
    assert_eq!(
        std::fs::read_dir(scratch.path("root/etc/wattcommons/communities"))
            .unwrap()
            .count(),
        1
    );
}

#[test]
fn a_wrong_setting_a_copied_folder_and_an_unpublished_key_are_named() {
    let scratch = Scratch::new();
    set_up(&scratch);
    let (file, doctor) = (format!("{ELM}/service.env"), || {
        scratch.run("doctor --prefix root --json").out
    });
    let right = scratch.read(&file);
    for (old, new, words) in [
        ("BACKUPS=30", "BACKUPS=0", "KEEP_BACKUPS must be"),
        ("opens=15:00", "opens=3pm", "3pm"),
        ("HTTPS=own", "HTTPS=Own", "caddy or own"),
    ] {
        scratch.write(&file, right.replace(old, new));
        scratch.fails("setup --prefix root", 1, &[words]);
        assert!(doctor().contains(words));
    }
    scratch.write(&file, right);
    scratch.write(&format!("{ELM}/keys/manager.token"), "a-new-and-long-token");
    assert!(doctor().contains("keys/manager.token has changed"));
    assert_eq!(
        Ran::of(scratch.program("cp", &format!("-r {ELM} {ELM}-old"))).code,
        Some(0)
    );
    scratch.fails("setup --prefix root", 1, &["-old is a copy"]);
    assert_eq!(
        scratch
            .read("root/etc/wattcommons/targets.json")
            .matches(":9471")
            .count(),
        1
    );
}

#[test]
fn books_that_a_community_has_already_are_not_left_behind() {
    let scratch = crate::month::lane();
    crate::month::settle(&scratch, &crate::month::june([1], &crate::month::NOON), "");
    scratch.ok("invoice lane.toml --data data --month 2026-06 --out june");
    scratch.copy("lane.toml", "community.toml");
    let elsewhere = Scratch::new();
    let line = format!(
        "setup --community . --host lane.localhost --prefix {}",
        elsewhere.root().display()
    );
    scratch.fails(&line, 2, &["--keys ./data/keys"]);
    scratch.ok(&format!("{line} --keys data/keys"));
    let own = "etc/wattcommons/communities/lane";
    assert_eq!(
        elsewhere.read(&format!("{own}/given/settlement/settlement.nk")),
        scratch.read("data/keys/settlement.nk")
    );
    let key = elsewhere.path(&format!("{own}/keys/settlement.nk"));
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o77, 0);
    let is_copied = |name| elsewhere.path(&format!("{own}/community/{name}")).exists();
    assert_eq!(
        ["members.csv", "data", "june"].map(is_copied),
        [true, false, false]
    );
}

#[test]
#[ignore = "needs systemd and caddy"]
fn systemd_and_caddy_accept_the_files() {
    let scratch = Scratch::new();
    scratch.write(
        "root/etc/caddy/Caddyfile",
        ":80 {\n\trespond \"the manager's own\"\n}",
    );
    for name in ["Elm", "Oak"] {
        scratch.ok(&format!(
            "setup {name} --prefix root --host {name}.localhost {PRICES}"
        ));
    }
    let units = scratch.json("setup --prefix root")["systemd"]["units"].clone();
    let paths = each(&units)
        .map(|it| it.as_str().unwrap())
        .chain(["wattcommons-backup@elm.service"]);
    let paths = Vec::from_iter(paths.map(|it| format!("root/etc/systemd/system/{it}")));
    let ran = Ran::of(scratch.program("systemd-analyze", &format!("verify {}", paths.join(" "))));
    assert_eq!(
        (ran.code, paths.len(), ran.out + &ran.err),
        (Some(0), 9, String::new())
    );

    let ran = Ran::of(scratch.program("caddy", "adapt --config root/etc/caddy/Caddyfile"));
    let words = [
        "the manager's own",
        "elm.localhost",
        "127.0.0.1:9471",
        "oak.localhost",
        "127.0.0.1:9481",
    ];
    assert!(
        ran.code == Some(0) && words.iter().all(|it| ran.out.contains(it)),
        "{ran:?}"
    );
}
