//! The operator on the in-process bus, with the test in the homes' place.

#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../../shared/market/tests/market/script.rs"]
mod script;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use market_operator::{NotOperator, Operator, OperatorConfig, require_price_cap};
use wattcommons_bus::{LocalBus, SharedBus, Subscription};
use wattcommons_journal::{Journal, Store};
use wattcommons_model::{Mechanism, Money, Rate};
use wattcommons_protocol::{
    Answer, Ask, Keyring, MESSAGE_VERSION, MarketEvent, MarketStatus, Notice, PartyListing, Reply,
    Signed, Subjects,
};
use wattcommons_runtime::http::Readiness;
use wattcommons_runtime::{Metrics, WallClock};

use script::{DATE, Script, TOWN, id, offer, opening};

struct Town {
    keys: Script,
    bus: SharedBus,
    store: Store,
    questions: Subscription,
}

impl Town {
    async fn new() -> Self {
        let bus: SharedBus = Arc::new(LocalBus::default());
        let questions = bus
            .subscribe(Subjects::new(TOWN).to_home(None))
            .await
            .unwrap();
        Self {
            keys: Script::opened(),
            store: Store::memory(),
            questions,
            bus,
        }
    }

    async fn start(&self, store: &Store, store_id: &str) -> Result<Operator> {
        let config = OperatorConfig {
            community: TOWN.into(),
            signer: self.keys.operator.clone(),
            former_signer: None,
            settlement: Keyring::new(self.keys.settlement.public().clone()),
            store_id: store_id.into(),
            hosts_settlement: true,
            clock: WallClock::default(),
            patience: Duration::from_secs(30),
            lease: Duration::from_secs(10),
        };
        Operator::start(
            config,
            store.clone(),
            self.bus.clone(),
            &Metrics::new(TOWN),
            Readiness::default(),
        )
        .await
    }

    async fn open(&self) -> Operator {
        let mut operator = self.start(&self.store, "first").await.unwrap();
        let homes = self.keys.homes.iter();
        let members: BTreeMap<_, _> = homes
            .map(|(id, it)| {
                (
                    id.clone(),
                    PartyListing::new(Keyring::new(it.public().clone()), Vec::new()),
                )
            })
            .collect();
        operator.enrol(&members).await.unwrap();
        operator.open(opening()).await.unwrap();
        operator
    }

    /// Plays home a, which declares the first slot and moves to the second when it is asked. Home b
    /// never answers. It returns at the first question for which `stop` holds.
    async fn answer_until(&mut self, stop: fn(&Ask) -> bool) {
        loop {
            let notice =
                Signed::<Notice>::parse(&self.questions.next().await.unwrap().payload).unwrap();
            let journal = Journal::<MarketEvent>::new(self.store.clone());
            assert!(
                journal.holds(notice.head).unwrap(),
                "a record was told before it was stored"
            );
            let answer = match &notice.ask {
                ask if stop(ask) => return,
                _ if notice.household != id("a") => continue,
                Ask::Declare { .. } => Answer::Declare {
                    baseline: offer([2, 0]),
                    flexible: true,
                },
                Ask::Move { standing, .. } if *standing == offer([2, 0]).digest() => {
                    Answer::Move(offer([0, 2]))
                }
                _ => Answer::Stay { proven: true },
            };
            let reply = self.keys.signed(Reply {
                version: MESSAGE_VERSION,
                community: TOWN.into(),
                date: DATE,
                household: id("a"),
                turn: notice.turn,
                seen: notice.ask.digest(notice.opening, notice.turn),
                answer,
            });
            let subject = Subjects::new(TOWN).from_home(Some(&id("a")));
            self.bus
                .publish(subject, reply.to_bytes().into())
                .await
                .unwrap();
        }
    }

    async fn play(&mut self, operator: &mut Operator, stop: fn(&Ask) -> bool) {
        tokio::select! {
            played = operator.negotiate(&|_, _| Some(offer([3, 0]).load)) => played.unwrap(),
            () = self.answer_until(stop) => {}
        }
    }
}

/// With b's forecast of 3 kWh in the first slot, the baseline costs 5 + 5² and the plan 12 + 6.
fn assert_worked_close(operator: &Operator) {
    let game = operator.day(DATE).unwrap().unwrap();
    let (closing, _) = game.closing().unwrap();
    assert_eq!(
        (closing.status, closing.baseline_cost, closing.cost),
        (
            MarketStatus::SilentHomes,
            Money(30_000_000),
            Money(18_000_000)
        )
    );
    assert!(game.player(&id("b")).unwrap().silent);
}

#[tokio::test(start_paused = true)]
async fn a_forecast_stands_in_for_a_silent_home() {
    let mut town = Town::new().await;
    let mut operator = town.open().await;
    town.play(&mut operator, |_| false).await;
    assert_worked_close(&operator);
}

#[tokio::test(start_paused = true)]
async fn an_operator_that_dies_in_a_round_resumes_the_day() {
    let mut town = Town::new().await;
    let mut operator = town.open().await;
    town.play(&mut operator, |ask| matches!(ask, Ask::Move { .. }))
        .await;
    drop(operator);
    let mut operator = town.start(&town.store, "first").await.unwrap();
    assert_eq!(operator.unfinished().map(|game| game.round()), Some(1));
    town.play(&mut operator, |_| false).await;
    assert_worked_close(&operator);
}

#[tokio::test(start_paused = true)]
async fn a_second_operator_is_kept_out() {
    let town = Town::new().await;
    let _first = town.open().await;
    let refusal = town.start(&Store::memory(), "second").await.err().unwrap();
    assert_eq!(
        refusal.downcast_ref(),
        Some(&NotOperator::KeptOut(TOWN.into()))
    );
}

#[test]
fn a_live_market_with_prices_needs_a_cap() {
    let mut terms = opening().terms;
    require_price_cap(&terms).unwrap();
    terms.market.mechanism = Mechanism::Auction;
    assert!(
        require_price_cap(&terms)
            .unwrap_err()
            .to_string()
            .contains("needs `price_cap`")
    );
    terms.market.price_cap = Rate::from_f64(5.0);
    require_price_cap(&terms).unwrap();
}
