//! Each of `doctor`'s checks, on a set-up that is broken in its way.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use jiff::{Timestamp, ToSpan};
use rcgen::{CertificateParams, KeyPair, date_time_ymd};
use serde_json::Value;

use crate::feeds::provider::Provider;
use crate::month::{NOON, june, lane, settle};
use crate::pilot::founded;
use crate::support::{Process, Ran, Scratch, TOWN, each, free_port};

/// Runs `doctor`, and checks that it has this finding, with a fix and the exit status that go with it.
#[track_caller]
fn finds(scratch: &Scratch, options: &str, finding: &str, words: &str) {
    let mut command = scratch.command(&format!("doctor {options} --json"));
    command.env("PATH", scratch.path("bin"));
    let ran = Ran::of(command);
    let report: Value = serde_json::from_str(&ran.out).expect(&ran.err);
    let is_meant = |it: &&Value| {
        format!("{} {}", it["check"], it["status"]).replace('"', "") == finding
            && it["found"].as_str().unwrap().contains(words)
    };
    let check = each(&report[0]["checks"])
        .find(is_meant)
        .unwrap_or_else(|| panic!("{finding} {words}: {report:#}"));
    assert_eq!(
        check["fix"].is_string(),
        finding.ends_with("failed") || finding.ends_with("warning")
    );
    assert!(!finding.ends_with("failed") || ran.code == Some(1));
}

/// Serves one fixed text to everyone, and returns its port.
fn saying(text: String, waits: bool) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let _ = waits.then(|| stream.read(&mut [0; 4096]));
            let _ = stream.write_all(text.as_bytes());
        }
    });
    port
}

fn nats(scratch: &Scratch, settings: &str) -> (Process, String) {
    let port = free_port();
    scratch.write(
        "nats.conf",
        format!("listen: \"127.0.0.1:{port}\"\n{settings}"),
    );
    let server = Process::start(
        scratch.program("nats-server", "-c nats.conf"),
        scratch.path(&format!("{port}.log")),
    );
    server.await_log("Server is ready");
    (server, format!("127.0.0.1:{port}"))
}

#[test]
fn a_clock_that_drifts_or_is_not_synchronised_fails() {
    let scratch = Scratch::new();
    finds(&scratch, "--data .", "clock skipped", "timedatectl");
    for (answer, finding) in [("yes", "clock ok"), ("no", "clock failed")] {
        scratch.write("bin/timedatectl", format!("#!/bin/sh\necho {answer}\n"));
        std::fs::set_permissions(
            scratch.path("bin/timedatectl"),
            PermissionsExt::from_mode(0o755),
        )
        .unwrap();
        finds(&scratch, "--data .", finding, "time server");
    }
    let date = (Timestamp::now() + 1.hour()).strftime("%a, %d %b %Y %H:%M:%S GMT");
    let port = saying(
        format!("HTTP/1.1 200 OK\r\ndate: {date}\r\ncontent-length: 0\r\n\r\n"),
        true,
    );
    finds(
        &scratch,
        &format!("--service http://127.0.0.1:{port}"),
        "clock failed",
        "differ by 3",
    );
}

#[test]
fn a_server_that_is_old_small_open_or_away_fails() {
    let scratch = Scratch::new();
    let old = saying(
        "INFO {\"version\":\"2.9.10\",\"max_payload\":1048576}\r\n".into(),
        false,
    );
    finds(
        &scratch,
        &format!("--nats 127.0.0.1:{old}"),
        "nats failed",
        "2.9.10, which is too old",
    );
    finds(
        &scratch,
        &format!("--nats 127.0.0.1:{}", free_port()),
        "nats failed",
        "cannot be reached",
    );
    let (_server, address) = nats(&scratch, "max_payload: 64KB");
    for words in ["without JetStream", "only 65536 bytes", "lets anyone in"] {
        finds(&scratch, &format!("--nats {address}"), "nats failed", words);
    }
    finds(
        &scratch,
        &format!("--nats {address}"),
        "certificates failed",
        "does not ask for TLS",
    );
}

#[test]
fn a_refused_key_a_missing_stream_and_a_stopped_service_fail() {
    let mut pilot = founded();
    let (scratch, nats) = (
        &pilot.scratch,
        format!("--nats {} --ca-file ca.pem", pilot.nats.url()),
    );
    finds(
        scratch,
        &format!("{nats} --keys keys"),
        "nats failed",
        "stream does not exist",
    );
    scratch.ok(&format!("keys init {TOWN} --keys other"));
    finds(
        scratch,
        &format!("{nats} --keys other"),
        "nats failed",
        "cannot log in",
    );
    let mut settlement = pilot.settlement("");
    let service = format!("--service http://127.0.0.1:{}", settlement.port);
    settlement.await_ready();
    finds(scratch, &service, "services ok", "Settlement");
    finds(scratch, &service, "backup failed", "knows of no backup");
    pilot.nats.nodes[0].kill();
    crate::support::eventually("it is not ready", || {
        settlement.metric("ready", "").filter(|it| *it == 0.)
    });
    finds(scratch, &service, "services failed", "cannot use NATS");
    settlement.process.kill();
    finds(scratch, &service, "services failed", "does not answer");
}

#[test]
fn a_certificate_that_has_ended_ends_soon_or_is_anothers_is_found() {
    let scratch = Scratch::new();
    let serve = |days: i64| {
        let (key, mut parameters) = (
            KeyPair::generate().unwrap(),
            CertificateParams::new(["127.0.0.1".into()]).unwrap(),
        );
        let end = jiff::tz::TimeZone::UTC
            .to_datetime(Timestamp::now() + (24 * days).hours())
            .date();
        parameters.not_after = date_time_ymd(end.year().into(), end.month() as u8, end.day() as u8);
        scratch.write("server.pem", parameters.self_signed(&key).unwrap().pem());
        scratch.write("server.key", key.serialize_pem());
        (
            nats(
                &scratch,
                "tls { cert_file: server.pem, key_file: server.key }",
            ),
            end,
        )
    };
    for (days, finding) in [(-2, "certificates failed"), (20, "certificates warning")] {
        let ((_server, address), end) = serve(days);
        finds(
            &scratch,
            &format!("--nats {address} --ca-file server.pem"),
            finding,
            &format!("only until {end}"),
        );
    }
    let ((_server, address), _) = serve(40);
    let nats = format!("--nats {address} --ca-file server.pem");
    finds(&scratch, &nats, "certificates ok", "over 30 more days");
    finds(
        &scratch,
        &format!("{nats} --public-nats tls://elm.example.org:4222"),
        "certificates failed",
        "not made out to elm.example.org",
    );
    finds(
        &scratch,
        &format!("--nats {address}"),
        "certificates failed",
        "not from a trusted authority",
    );
    finds(
        &scratch,
        &format!("--public-url https://{address}"),
        "certificates failed",
        "The pages' certificate",
    );
}

#[test]
fn a_feed_that_fails_and_a_price_file_that_ends_are_found() {
    let (scratch, provider) = (lane(), Provider::start());
    let feed = format!(
        "price = {{ feed = 'awattar', area = 'AT', url = '{}', fallback = 0.3 }}",
        provider.url
    );
    scratch.write(
        "fed.toml",
        scratch.read("lane.toml").replace("price = 0.30", &feed),
    );
    finds(&scratch, "fed.toml", "prices ok", "gave today's values");
    provider.script(9, 503, "");
    finds(&scratch, "fed.toml", "prices failed", "503");
    assert!(!scratch.path("feeds").exists());

    scratch.edit("lane.toml", "price = 0.30", "price = 'prices.csv'");
    let midnight = Timestamp::now().as_second() / 86_400 * 86_400;
    for (hours, finding, words) in [
        (72, "prices warning", "has no terms yet"),
        (0, "prices failed", "Today has no terms"),
    ] {
        let rows = (-48..hours).map(|it| {
            format!(
                "{},0.3\n",
                Timestamp::from_second(midnight + it * 3600).unwrap()
            )
        });
        scratch.write(
            "prices.csv",
            format!("timestamp,price_per_kwh\n{}", rows.collect::<String>()),
        );
        finds(&scratch, "lane.toml", finding, words);
    }
}

#[test]
fn a_full_disk_and_a_backup_that_is_missing_old_or_damaged_fail() {
    let scratch = lane();
    finds(
        &scratch,
        "--data . --reserve 4000000",
        "disk failed",
        "GB free",
    );
    finds(
        &scratch,
        "--data nowhere",
        "disk failed",
        "cannot be looked at",
    );
    settle(&scratch, &june([1], &NOON), "");
    scratch.write("kept/.keep", "");
    finds(
        &scratch,
        "--backups kept",
        "backup failed",
        "holds no backup",
    );
    scratch.ok("backup --data data --out kept/backup-2020-06-02-010000.zip");
    finds(
        &scratch,
        "--backups kept",
        "backup failed",
        "The last is from 2020-06-02",
    );
    let newest = scratch.json("backup --data data --into kept")["file"].clone();
    finds(
        &scratch,
        "--backups kept",
        "backup ok",
        "It verifies, with 1 day",
    );
    let mut bytes = std::fs::read(scratch.path(newest.as_str().unwrap())).unwrap();
    bytes[200] ^= 1;
    scratch.write(newest.as_str().unwrap(), bytes);
    finds(
        &scratch,
        "--backups kept",
        "backup failed",
        "does not verify",
    );
    scratch.fails("doctor --prefix .", 2, &["holds no community"]);
}
