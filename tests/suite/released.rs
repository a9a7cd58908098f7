//! Replays the released agent's recorded messages in place of the agent itself. That agent refuses
//! any field that it does not know, so each notice must be exactly what it was sent then.
//! `scripts/check-released-agent` runs the real one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use market_operator::{Operator, OperatorConfig};
use serde_json::Value;
use wattcommons_bus::{Bus, LocalBus};
use wattcommons_community::Community;
use wattcommons_journal::Store;
use wattcommons_protocol::{
    Keyring, MarketStatus, Notice, Opening, PartyListing, Reply, Signed, Signer, Subjects,
};
use wattcommons_runtime::Metrics;

use crate::support::DAY;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// A notice's body, without the values that depend on keys and clocks.
fn timeless(notice: &[u8]) -> Value {
    let mut body = serde_json::from_slice::<Value>(notice).unwrap()["body"].take();
    let opened = ["body/number", "body/parent", "body/at", "signature"]
        .map(|it| format!("/ask/declare/opened/{it}"));
    for path in opened
        .iter()
        .map(String::as_str)
        .chain(["/head/number", "/head/hash", "/opening"])
    {
        body.pointer_mut(path).map(Value::take);
    }
    body
}

#[tokio::test(flavor = "multi_thread")]
async fn a_released_agent_negotiates_a_day_with_this_operator() {
    let recording = std::fs::read_to_string(format!("{FIXTURES}/released-agent.jsonl")).unwrap();
    let lines = || recording.lines().map(str::as_bytes);
    let replies: Vec<Signed<Reply>> = lines().filter_map(|it| Signed::parse(it).ok()).collect();
    // Each notice, with the answer that it got. That answer names the digest that this release computes.
    let script = lines().filter_map(|line| {
        let notice = Signed::<Notice>::parse(line).ok()?;
        let seen = notice.ask.digest(notice.opening, notice.turn);
        let reply = replies
            .iter()
            .find(|it| (it.seen, &it.household) == (seen, &notice.household));
        Some((timeless(line).to_string(), reply.cloned()))
    });
    let mut script: BTreeMap<String, Option<Signed<Reply>>> = script.collect();
    assert_eq!(script.values().flatten().count(), replies.len());

    let community = Community::load(format!("{FIXTURES}/released-agent.toml").as_ref()).unwrap();
    let (bus, subjects) = (
        Arc::new(LocalBus::default()),
        Subjects::new(community.name()),
    );
    let keys: BTreeMap<_, _> = replies
        .iter()
        .map(|it| (it.household.clone(), Signer::generate()))
        .collect();
    let members = keys.iter().map(|(id, it)| {
        (
            id.clone(),
            PartyListing::new(Keyring::new(it.public().clone()), Vec::new()),
        )
    });
    let config = OperatorConfig {
        community: community.name().to_owned(),
        signer: Signer::generate(),
        former_signer: None,
        settlement: Keyring::new(Signer::generate().public().clone()),
        store_id: "memory".into(),
        hosts_settlement: true,
        clock: Default::default(),
        patience: Duration::from_secs(60),
        lease: Duration::from_secs(10),
    };
    let metrics = Metrics::new(community.name());
    let mut operator = Operator::start(
        config,
        Store::memory(),
        bus.clone(),
        &metrics,
        Default::default(),
    )
    .await
    .unwrap();
    operator.enrol(&members.collect()).await.unwrap();
    let (date, mut asked) = (
        DAY.parse().unwrap(),
        bus.subscribe(subjects.to_home(None)).await.unwrap(),
    );
    let terms = community.terms(date).unwrap();
    operator
        .open(Opening {
            terms,
            seed: 0,
            deadline: None,
            weather: None,
            irradiance: None,
            month_peak_w: None,
        })
        .await
        .unwrap();

    let all = script.clone();
    let agent = async {
        while !script.is_empty() {
            let payload = asked.next().await.unwrap().payload;
            let (notice, shape) = (
                Signed::<Notice>::parse(&payload).unwrap(),
                timeless(&payload).to_string(),
            );
            script.remove(&shape);
            let Some(reply) = all
                .get(&shape)
                .unwrap_or_else(|| panic!("the released agent was never sent {shape}"))
            else {
                continue;
            };
            let mut body =
                serde_json::from_slice::<Value>(&reply.to_bytes()).unwrap()["body"].take();
            body["seen"] = notice
                .ask
                .digest(notice.opening, notice.turn)
                .to_string()
                .into();
            let answer = Signed::new(body, &keys[&notice.household]).to_bytes();
            bus.publish(subjects.from_home(Some(&notice.household)), answer.into())
                .await
                .unwrap();
        }
    };
    let (negotiated, ()) = tokio::join!(operator.negotiate(&|_, _| None), agent);
    negotiated.unwrap();
    let (closing, _) = operator.day(date).unwrap().unwrap().closing().unwrap();
    assert!(closing.status == MarketStatus::Equilibrium && closing.cost < closing.baseline_cost);
}
