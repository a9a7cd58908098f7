//! A supplier's service, with the test in the operator's place.

#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../../shared/market/tests/market/bench.rs"]
mod bench;

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use supplier::{AwardFolder, SupplierConfig, SupplierMetrics, SupplierService};
use tokio::time::{sleep, timeout};
use wattcommons_bus::{LocalBus, SharedBus};
use wattcommons_model::tender::TenderDesign;
use wattcommons_protocol::{
    Bid, Keyring, Signed, Signer, Subjects, TenderBid, TradeNotice, TradeReply,
};
use wattcommons_runtime::Metrics;

use bench::Bench;

#[tokio::test(flavor = "multi_thread")]
async fn a_supplier_heeds_only_the_operator_and_asks_for_an_outcome_that_it_missed() {
    let (folder, mut bench) = (tempfile::tempdir().unwrap(), Bench::new(TenderDesign::Nash));
    let traded = bench.play().unwrap();
    let (own, award) = (bench.suppliers[2].clone(), bench.notices.pop().unwrap());
    let (bus, subjects): (SharedBus, _) = (Arc::new(LocalBus::default()), Subjects::new("c"));
    let mut answers = bus.subscribe(subjects.from_supplier(None)).await.unwrap();
    let start = async || {
        let own = own.clone();
        let config = SupplierConfig {
            community: "c".into(),
            id: own.id.clone(),
            signer: Signer::generate(),
            operator: Keyring::new(bench.operator.public().clone()),
            describe: Arc::new(move |_, _| Ok(own.clone())),
            awards: Some(AwardFolder::open(folder.path()).unwrap()),
            metrics: SupplierMetrics::new(&Metrics::new("c")),
        };
        SupplierService::start(config, bus.clone()).await.unwrap()
    };
    let send = async |notice: &TradeNotice, signer: &Signer| {
        let payload = Signed::new(notice.clone(), signer).to_bytes().into();
        bus.publish(subjects.to_party(&award.party), payload)
            .await
            .unwrap();
    };
    let mut hear =
        async || Signed::<TradeReply>::parse(&answers.next().await.unwrap().payload).unwrap();

    let service = tokio::spawn(start().await.run());
    // The first notice is not signed by the operator, and the second is meant for a rival supplier.
    send(&bench.notices[2], &Signer::generate()).await;
    send(&bench.notices[0], &bench.operator).await;
    send(&award, &bench.operator).await;
    assert_eq!(hear().await.bid, Some(Bid::Tender(TenderBid::Accept)));
    service.abort();
    service.await.unwrap_err();

    let _service = tokio::spawn(start().await.run());
    let hello = hear().await;
    assert_eq!((&hello.bid, hello.trade), (&None, 1));
    let file = folder.path().join("2026-06-01.csv");
    assert!(!file.exists());
    let outcome = TradeNotice {
        ask: traded.outcome(&award.party),
        ..award.clone()
    };
    send(&outcome, &bench.operator).await;
    let closed = async {
        while file.with_extension("offer").exists() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(Duration::from_secs(60), closed).await.unwrap();
    let table = fs::read_to_string(file).unwrap();
    assert_eq!(table.lines().count(), 25);
    assert!(
        table.contains("\n2026-06-01T00:00:00+00:00,5.307,8.5909"),
        "{table}"
    );
}
