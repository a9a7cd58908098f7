//! The limits that keep one community's streams from harming another's, on real servers.

use async_nats::ConnectOptions;
use async_nats::jetstream::stream::Config;
use async_nats::jetstream::{self, Context};
use wattcommons_protocol::{Role, STREAM_BYTES, Subjects};

use crate::pilot::{founded, join};
use crate::support::{Pilot, Scratch, TOWN};

async fn as_operator(pilot: &Pilot, keys: &str, subjects: &Subjects) -> Context {
    let options = ConnectOptions::with_nkey(
        pilot
            .scratch
            .read(&format!("{keys}/operator.nk"))
            .trim()
            .into(),
    );
    let options = options
        .add_root_certificates(pilot.scratch.path("ca.pem"))
        .custom_inbox_prefix(subjects.inbox(Role::Operator));
    let url = format!("tls://127.0.0.1:{}", pilot.nats.ports[0]);
    jetstream::new(
        options
            .retry_on_initial_connect()
            .connect(url)
            .await
            .unwrap(),
    )
}

/// Repeats a request while a cluster reloads or elects a leader.
async fn retried<T, E: std::fmt::Debug>(request: impl AsyncFn() -> Result<T, E>) -> T {
    for _ in 0..300 {
        if let Ok(answer) = request().await {
            return answer;
        }
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    }
    request().await.unwrap()
}

fn journal(subjects: &Subjects, max_bytes: i64) -> Config {
    Config {
        name: subjects.journal_stream(),
        subjects: vec![subjects.journal()],
        max_bytes,
        ..Config::default()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_community_that_floods_its_stream_leaves_room_for_the_others() {
    let mut pilot = founded();
    let scratch = &pilot.scratch;
    for name in ["Flood", "Late"] {
        scratch.write(
            "other.toml",
            scratch
                .read(TOWN)
                .replace("Pilot", name)
                .replace("\"prices.csv\"", "0.1"),
        );
        scratch.ok(&format!("keys init other.toml --keys {name}"));
    }
    scratch.edit(
        "nats-0.conf",
        "include keys",
        "include Flood/nats-account.conf\ninclude Late/nats-account.conf\ninclude keys",
    );
    scratch.edit(
        "nats-0.conf",
        "sync_interval: always",
        "max_file_store: 140MB",
    );
    pilot.nats.nodes[0].restart();
    let (operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    operator.await_ready();

    let subjects = Subjects::new("Flood");
    let flood = as_operator(&pilot, "Flood", &subjects).await;
    assert!(
        flood
            .create_stream(journal(&subjects, STREAM_BYTES + 1))
            .await
            .is_err()
    );
    let mut stream = flood
        .create_stream(journal(&subjects, STREAM_BYTES))
        .await
        .unwrap();
    for _ in 0..200 {
        flood
            .publish(subjects.journal(), vec![b' '; 1_000_000].into())
            .await
            .unwrap()
            .await
            .unwrap();
    }
    assert!(stream.info().await.unwrap().state.bytes <= STREAM_BYTES as u64);

    // There is no room to reserve for a third, which is told so.
    let late = pilot.service("late", "operator other.toml --keys Late");
    late.process.await_log("insufficient storage");
    drop(operator);
    let _agent = join(&pilot, "a");
    let _operator = pilot.operator("");
    settlement.await_days(1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_of_the_first_release_gets_its_limit_and_the_replicas_that_are_asked_for() {
    let scratch = Scratch::with_town(2, 1);
    let mut pilot = Pilot::new(scratch, 3);
    let (scratch, account) = (&pilot.scratch, "keys/nats-account.conf");
    let (subjects, present) = (Subjects::new("My community"), scratch.read(account));
    let limits = present.lines().find(|it| it.contains("jetstream")).unwrap();
    scratch.write(account, present.replace(limits, "jetstream: enabled"));
    pilot.nats.reload();
    let context = as_operator(&pilot, "keys", &subjects).await;
    retried(async || context.create_stream(journal(&subjects, -1)).await).await;
    scratch.write(account, present);
    for node in &mut pilot.nats.nodes {
        node.restart();
    }
    let line = format!("operator {TOWN} --keys keys");
    for options in ["--replicas 3", ""] {
        let mut operator = pilot.service("operator", &format!("{line} {options}"));
        operator.await_ready();
        let context = as_operator(&pilot, "keys", &subjects).await;
        let config = retried(async || context.get_stream(subjects.journal_stream()).await)
            .await
            .cached_info()
            .config
            .clone();
        assert_eq!(
            (config.num_replicas, config.max_bytes),
            (3, STREAM_BYTES),
            "{}",
            operator.process.log()
        );
        assert_eq!(operator.process.terminate(), Some(0));
    }
}

#[test]
fn a_lost_connection_is_warned_of() {
    let mut pilot = founded();
    let settlement = pilot.settlement("");
    settlement.await_ready();
    pilot.nats.nodes[0].kill();
    settlement.process.await_log("WARN cannot reach NATS");
}
