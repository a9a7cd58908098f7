//! What a home with its own key cannot do, against a real server and the generated permissions.

use std::time::Duration;

use async_nats::{Client, ConnectOptions, Event};
use futures_util::{FutureExt, StreamExt};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::timeout;
use wattcommons_protocol::{Answer, Hash, MESSAGE_VERSION, Reply, Signed, Signer};

use crate::pilot::{founded, join};
use crate::support::{DAY, Pilot, eventually, http};

const OWN_KEY: &str = "keys/households/m.nk";

/// A member that does not run the real agent.
struct Meddler {
    client: Client,
    refusals: UnboundedReceiver<String>,
}

impl Meddler {
    async fn connect(pilot: &Pilot) -> Self {
        let (refuse, refusals) = unbounded_channel();
        let options = login(pilot, pilot.scratch.read(OWN_KEY)).retry_on_initial_connect();
        let options = options.event_callback(move |event| {
            if let Event::ServerError(cause) = event {
                let _ = refuse.send(cause.to_string());
            }
            async {}
        });
        let client = options.connect(pilot.nats.url()).await.unwrap();
        client.flush().await.unwrap();
        Self { client, refusals }
    }

    async fn is_refused(&mut self, subject: &str) {
        loop {
            let refusal = timeout(Duration::from_secs(60), self.refusals.recv()).await;
            let refusal = refusal.expect(subject).unwrap().to_lowercase();
            if refusal.contains("permissions violation") {
                return assert!(refusal.contains(&subject.to_lowercase()), "{refusal}");
            }
        }
    }
}

fn login(pilot: &Pilot, seed: String) -> ConnectOptions {
    ConnectOptions::with_nkey(seed.trim().to_owned())
        .add_root_certificates(pilot.scratch.path("ca.pem"))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_home_cannot_listen_to_or_speak_for_anyone_else() {
    let pilot = founded();
    pilot.enrol("m");
    let mut meddler = Meddler::connect(&pilot).await;
    let mut overheard = Vec::new();
    for subject in [
        "home.a.ask",
        "home.a.answer",
        "home.*.ask",
        "home.a.readings.*",
        "home.m.readings.*",
        "journal",
        "inbox.>",
        ">",
    ] {
        let subject = format!("wattcommons.Pilot.{subject}");
        overheard.push(meddler.client.subscribe(subject.clone()).await.unwrap());
        meddler.is_refused(&subject).await;
    }
    let market = [
        "home.a.answer",
        "home.a.ask",
        "home.a.history",
        "journal",
        "lease",
        "copy.settlement",
        "copy.operator",
    ];
    let streams = ["MSG.GET", "DELETE", "PURGE"];
    let market = market.map(|subject| format!("wattcommons.Pilot.{subject}"));
    let streams =
        streams.map(|action| format!("$JS.API.STREAM.{action}.wattcommons-journal-Pilot"));
    for subject in market.into_iter().chain(streams) {
        meddler
            .client
            .publish(subject.clone(), "{}".into())
            .await
            .unwrap();
        meddler.is_refused(&subject).await;
    }

    let mut own = meddler
        .client
        .subscribe("wattcommons.Pilot.home.m.ask")
        .await
        .unwrap();
    let (agent, operator) = (join(&pilot, "a"), pilot.operator(""));
    own.next().await.unwrap();
    agent.await_metric("agent_answers_total", "declare", 1.);
    for subscriber in &mut overheard {
        assert!(subscriber.next().now_or_never().flatten().is_none());
    }

    // On its own subject the meddler gets past NATS, and the operator drops any message that is not
    // the meddler's own.
    let say = async |payload: Vec<u8>| {
        let subject = "wattcommons.Pilot.home.m.answer";
        meddler
            .client
            .publish(subject, payload.into())
            .await
            .unwrap();
        meddler.client.flush().await.unwrap();
    };
    let as_another = Reply {
        version: MESSAGE_VERSION,
        community: "Pilot".into(),
        date: DAY.parse().unwrap(),
        household: "a".parse().unwrap(),
        turn: 0,
        seen: Hash::default(),
        answer: Answer::Stay { proven: true },
    };
    let key = Signer::from_seed(&pilot.scratch.read(OWN_KEY)).unwrap();
    let cases = [
        ("signature", Signed::new(as_another, &key).to_bytes(), 1),
        ("size", vec![b' '; 100_000], 1),
        ("unreadable", b"nonsense".to_vec(), 1),
        ("rate", b"nonsense".to_vec(), 200),
    ];
    for (reason, payload, times) in cases {
        for _ in 0..times {
            say(payload.clone()).await;
        }
        operator.await_metric("operator_dropped_messages_total", reason, 1.);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_members_key_logs_in_and_only_over_tls() {
    let pilot = founded();
    pilot.enrol("m");
    drop(Meddler::connect(&pilot).await);
    let (url, seed) = (pilot.nats.url(), pilot.scratch.read(OWN_KEY));
    let refused = async |options: ConnectOptions| options.connect(&url).await.is_err();
    assert!(!refused(login(&pilot, seed.clone())).await);
    assert!(refused(login(&pilot, Signer::generate().seed())).await);
    assert!(
        refused(ConnectOptions::new().add_root_certificates(pilot.scratch.path("ca.pem"))).await
    );
    assert!(refused(ConnectOptions::with_nkey(seed.trim().to_owned())).await);

    pilot.scratch.ok("members remove m --keys keys");
    pilot.nats.reload();
    let reloads = || {
        pilot.nats.nodes[0]
            .log()
            .matches("Reloaded server configuration")
            .count()
    };
    eventually("the server reloads", || (reloads() >= 2).then_some(()));
    assert!(refused(login(&pilot, seed)).await);
}

#[test]
fn member_data_needs_the_right_token_and_no_secret_reaches_a_log() {
    let mut pilot = founded();
    pilot.log_level = "trace";
    let (agent, operator, settlement) =
        (join(&pilot, "a"), pilot.operator(""), pilot.settlement(""));
    settlement.await_days(1);
    let [manager, metering, home] =
        ["keys/manager.token", "keys/metering.token", "a/token"].map(|it| pilot.scratch.read(it));
    let readings =
        Some(&b"timestamp,household,kwh\n2026-06-01T00:00:00Z,a,1\n2026-06-01T01:00:00Z,a,1\n"[..]);
    let routes = [
        (settlement.port, "/v1/export", None, vec![&manager]),
        (settlement.port, "/v1/settle", readings, vec![&manager]),
        (
            settlement.port,
            "/v1/readings",
            readings,
            vec![&manager, &metering],
        ),
        (agent.port, "/v1/receipts", None, vec![&home]),
    ];
    for (port, route, body, allowed) in routes {
        assert_eq!(http(port, route, None, body).unwrap().0, 401, "{route}");
        for token in [&manager, &metering, &home] {
            let due = if allowed.contains(&token) { 200 } else { 401 };
            assert_eq!(
                http(port, route, Some(token), body).unwrap().0,
                due,
                "{route}"
            );
        }
    }
    let upload = |route, body| {
        http(settlement.port, route, Some(&metering), body)
            .unwrap()
            .0
    };
    assert_eq!(upload("/v1/readings?accept=true", readings), 403);
    let huge = vec![b'0'; 65 << 20];
    assert_eq!(upload("/v1/readings", Some(&huge)), 413);
    assert!((0..2_000).any(|_| upload("/v1/readings?accept=true", Some(b"")) == 429));

    let keys = [
        "keys/operator.nk",
        "keys/settlement.nk",
        "a/keys/households/a.nk",
    ];
    let secrets = keys.map(|it| pilot.scratch.read(it));
    for service in [&agent, &operator, &settlement] {
        let (log, metrics) = (
            service.process.log(),
            http(service.port, "/metrics", None, None),
        );
        for secret in secrets.iter().chain([&manager, &metering, &home]) {
            assert!(log.contains("listening") && !log.contains(secret.trim()));
        }
        assert!(
            !metrics.unwrap().1.contains("\"a\""),
            "a metric names a home"
        );
    }
}
