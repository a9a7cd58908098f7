//! Settlement on the in-process bus, with the test in the operator's and the meter company's place.

#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../../shared/market/tests/market/script.rs"]
mod script;

use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::http::Request;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use settlement::{ApiTokens, Follower, FollowerConfig, SettlementMetrics, SettlementService};
use tower::ServiceExt;
use wattcommons_books::{Books, CloseIndex};
use wattcommons_bus::{LocalBus, SharedBus, Subscription};
use wattcommons_journal::Store;
use wattcommons_protocol::{
    Author, CopyMessage, Head, Keyring, MarketEvent, MarketRecord, Subjects,
};
use wattcommons_runtime::http::Token;
use wattcommons_runtime::{Metrics, WallClock};

use script::{DATE, NOW, Script, TOWN, id};

struct Copy {
    bus: SharedBus,
    requests: Subscription,
    metrics: Metrics,
}

fn author(script: &Script) -> Author {
    Author {
        community: TOWN.into(),
        signer: script.settlement.clone(),
        endorsements: Vec::new(),
    }
}

fn books() -> Books {
    Books::new(Store::memory(), CloseIndex::NONE)
}

impl Copy {
    async fn start(script: &Script) -> Self {
        let (bus, metrics): (SharedBus, _) = (Arc::new(LocalBus::default()), Metrics::new(TOWN));
        let config = FollowerConfig {
            author: author(script),
            operator: Keyring::new(script.operator.public().clone()),
            members: None,
            clock: WallClock::default(),
        };
        let follower = Follower::start(
            config,
            books(),
            bus.clone(),
            SettlementMetrics::new(&metrics),
        );
        tokio::spawn(follower.await.unwrap().run());
        let requests = bus
            .subscribe(Subjects::new(TOWN).to_operator())
            .await
            .unwrap();
        Self {
            bus,
            requests,
            metrics,
        }
    }

    async fn tell(&self, message: CopyMessage) {
        let subject = Subjects::new(TOWN).to_settlement();
        self.bus
            .publish(subject, message.to_bytes().into())
            .await
            .unwrap();
    }

    async fn hear(&mut self) -> CopyMessage {
        CopyMessage::parse(&self.requests.next().await.unwrap().payload).unwrap()
    }

    /// Sends records, and returns the head of the copy once settlement has dealt with them.
    async fn offer(&mut self, records: &[MarketRecord]) -> Head {
        let raw = |record: &MarketRecord| {
            serde_json::from_slice::<Box<RawValue>>(&record.to_bytes()).unwrap()
        };
        self.tell(CopyMessage::Records(records.iter().map(raw).collect()))
            .await;
        self.tell(CopyMessage::AskCopy { nonce: "n".into() }).await;
        loop {
            if let CopyMessage::Copy { head, .. } = self.hear().await {
                return head;
            }
        }
    }

    fn is_blocked_by(&self, cause: &str) -> bool {
        let (text, label) = (self.metrics.text(), format!("cause=\"{cause}\""));
        text.lines()
            .any(|line| line.contains(&label) && line.ends_with(" 1"))
    }
}

#[tokio::test(start_paused = true)]
async fn a_gap_is_fetched_and_repeated_records_are_taken_once() {
    let script = Script::closed();
    let (mut copy, records) = (Copy::start(&script).await, &script.records);
    assert_eq!(copy.offer(&records[..3]).await.number, 3);
    assert_eq!(copy.offer(&records[5..]).await.number, 3);
    copy.tell(CopyMessage::Head(script.head.number)).await;
    assert!(matches!(copy.hear().await, CopyMessage::Fetch(4)));
    assert_eq!(copy.offer(records).await, script.head);
}

#[tokio::test(start_paused = true)]
async fn a_stranger_or_a_second_history_is_refused_with_an_alert() {
    let script = Script::closed();
    let mut copy = Copy::start(&script).await;
    assert_eq!(copy.offer(&Script::closed().records).await, Head::default());
    assert!(copy.is_blocked_by("unsigned"));
    assert_eq!(copy.offer(&script.records).await, script.head);
    assert!(!copy.is_blocked_by("unsigned"));

    let removed = MarketEvent::Removed { household: id("b") };
    let other = Head::of(&script.records[2]).extend(NOW, None, removed, &script.operator);
    assert_eq!(copy.offer(&[other]).await, script.head);
    assert!(copy.is_blocked_by("fork"));
}

#[tokio::test]
async fn the_meter_company_sends_readings_and_only_the_manager_sees_bills() {
    let (script, books) = (Script::closed(), books());
    books.market.append(&script.records).unwrap();
    let metrics = SettlementMetrics::new(&Metrics::new(TOWN));
    let treasury = wattcommons_treasury::Treasury::new(books, author(&script), "unused".into());
    let service = SettlementService::new(treasury, WallClock::default(), metrics);
    let routes = service.routes(ApiTokens {
        nats: None,
        manager: Token::new("manager"),
        metering: Token::new("metering"),
    });
    let rows = [
        ("00", "a", 0),
        ("12", "a", 2),
        ("00", "b", 2),
        ("12", "b", 0),
    ];
    let rows = rows.map(|(hour, home, kwh)| format!("{DATE}T{hour}:00:00Z,{home},{kwh}\n"));
    let readings = format!("timestamp,household,kwh\n{}", rows.concat());
    let post = async |path: &str, token: &str, body: &str| {
        let request = Request::post(path).header("authorization", format!("Bearer {token}"));
        let request = request.body(Body::from(body.to_owned())).unwrap();
        let (parts, body) = routes.clone().oneshot(request).await.unwrap().into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        (
            parts.status.as_u16(),
            serde_json::from_slice::<Value>(&body).unwrap_or_default(),
        )
    };
    assert_eq!(post("/v1/settle", "metering", &readings).await.0, 401);
    assert_eq!(
        post("/v1/readings?accept=true", "metering", &readings)
            .await
            .0,
        403
    );
    assert_eq!(
        post("/v1/readings", "metering", "no meter file").await.0,
        422
    );
    let taken = json!({ "dates": [DATE], "changed": 1, "notes": [] });
    assert_eq!(
        post("/v1/readings", "metering", &readings).await,
        (200, taken)
    );

    // Each home has a slot to itself, and pays 2 + 2² for it.
    let (_, settled) = post("/v1/settle", "manager", &readings).await;
    let day = &settled["days"][0];
    assert_eq!(
        (&settled["changed"], &day["status"]),
        (&json!(0), &json!("final"))
    );
    assert_eq!(
        [0, 1].map(|home| day["households"][home]["total"].as_f64()),
        [Some(6.0); 2]
    );
}
