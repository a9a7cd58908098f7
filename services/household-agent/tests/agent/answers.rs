//! What a home tells the operator.

use std::sync::Arc;

use anyhow::Result;
use household_agent::{Agent, AgentConfig, AgentMetrics, AgentStore, Homes};
use tokio::task::JoinHandle;
use wattcommons_bus::{LocalBus, SharedBus, Subscription};
use wattcommons_devices::{Choice, Device, Home, Solver};
use wattcommons_journal::Store;
use wattcommons_model::{Day, HouseholdId, Wh};
use wattcommons_protocol::{
    Answer, Keyring, MESSAGE_VERSION, Notice, Reply, Signed, Signer, Subjects,
};
use wattcommons_runtime::Metrics;

use crate::script::{DATE, Script, TOWN, id, offer};

/// A home that needs 2 kWh in either slot, and takes the first unless it is asked.
struct EitherSlot;

struct Hosted {
    script: Script,
    bus: SharedBus,
    store: Store,
    replies: Subscription,
}

impl Homes for EitherSlot {
    fn home(&self, id: &HouseholdId, _: &Day) -> Result<Home> {
        let options = vec![offer([2, 0]).load, offer([0, 2]).load];
        Ok(Home {
            id: id.clone(),
            base: vec![Wh(0); 2],
            devices: vec![Device::Choice(Choice { options })],
            connection_kw: None,
            export_kw: None,
            uncertainty: Default::default(),
            discloses: Vec::new(),
            labels: Vec::new(),
        })
    }
}

impl Hosted {
    async fn new() -> Self {
        let bus: SharedBus = Arc::new(LocalBus::default());
        let replies = bus
            .subscribe(Subjects::new(TOWN).from_home(None))
            .await
            .unwrap();
        Self {
            script: Script::opened(),
            store: Store::memory(),
            replies,
            bus,
        }
    }

    async fn start(&self) -> JoinHandle<Result<()>> {
        let config = AgentConfig {
            community: TOWN.into(),
            operator: Keyring::new(self.script.operator.public().clone()),
            solver: Solver::default(),
            homes: Arc::new(EitherSlot),
            metrics: AgentMetrics::new(&Metrics::new(TOWN)),
        };
        let agent = Agent::start(
            config,
            self.script.homes.clone(),
            self.store.clone(),
            self.bus.clone(),
        );
        tokio::spawn(agent.await.unwrap().run())
    }

    /// Sends the question that is due under this signature, and returns the next reply.
    async fn ask(&mut self, signer: &Signer) -> Signed<Reply> {
        let (
            ask,
            Reply {
                household, turn, ..
            },
        ) = self.script.question(Answer::Hello);
        let subject = Subjects::new(TOWN).to_home(Some(&household));
        let notice = Notice {
            version: MESSAGE_VERSION,
            community: TOWN.into(),
            date: DATE,
            household,
            head: self.script.head,
            opening: self.script.game().opening_hash(),
            turn,
            ask,
        };
        self.bus
            .publish(subject, Signed::new(notice, signer).to_bytes().into())
            .await
            .unwrap();
        Signed::parse(&self.replies.next().await.unwrap().payload).unwrap()
    }

    /// Has both homes declare, and starts the first round.
    async fn declare(&mut self) {
        for _ in 0..2 {
            let reply = self.ask(&self.script.operator.clone()).await;
            assert_eq!(
                reply.answer,
                Answer::Declare {
                    baseline: offer([2, 0]),
                    flexible: true
                }
            );
            self.script.rule(Some(reply.answer.clone()));
        }
        self.script.start_round();
    }
}

#[tokio::test(start_paused = true)]
async fn a_move_is_stored_before_it_is_offered_and_outlasts_a_restart() {
    let mut hosted = Hosted::new().await;
    let (agent, operator) = (hosted.start().await, hosted.script.operator.clone());
    hosted.declare().await;
    let reply = hosted.ask(&operator).await;
    assert_eq!(reply.answer, Answer::Move(offer([0, 2])));
    assert!(reply.is_by(hosted.script.homes[&id("a")].public()));
    let stored =
        AgentStore::new(hosted.store.clone()).day_with(&id("a"), DATE, offer([0, 2]).digest());
    assert_eq!(stored.unwrap().unwrap().plan.devices, [offer([0, 2]).load]);

    agent.abort();
    agent.await.unwrap_err();
    hosted.start().await;
    assert_eq!(hosted.ask(&operator).await.to_bytes(), reply.to_bytes());
}

#[tokio::test(start_paused = true)]
async fn a_question_from_a_stranger_gets_no_answer() {
    let mut hosted = Hosted::new().await;
    hosted.start().await;
    hosted.declare().await;
    // The next that the agent says is its own question about the day, after a quiet second.
    assert_eq!(hosted.ask(&Signer::generate()).await.answer, Answer::Hello);
}
