//! The operator's exchange of messages with homes: it sends questions, repeats them, and filters
//! the answers.

mod open_questions;
mod trades;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Context, Result};
use rayon::prelude::*;
use tokio::sync::Mutex;
use wattcommons_bus::{BusError, Bytes, Message, SharedBus, Subscription};
use wattcommons_market::{Game, Player, Roster, TIME_TO_DECLARE};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Answer, Ask, Head, MESSAGE_BYTES, MarketEvent, Notice, Party, Reply, Signed, Signer, Subjects,
    TradeReply,
};
use wattcommons_runtime::blocking;
use wattcommons_runtime::http::RateLimit;

use crate::OperatorConfig;
use crate::ledger::Ledger;
use crate::metrics::OperatorMetrics;
use crate::writer::LeaseStatus;
use open_questions::{OpenQuestions, SentQuestion};

/// A declaration is awaited for this many times the usual patience, because missing it costs a home
/// its whole day.
const DECLARATION_PATIENCE: u32 = 3;
/// Beyond one answer to each question, a home may send this many messages at once, and then one each `REFILL`.
const BURST: u32 = 20;
const REFILL: Duration = Duration::from_secs(1);
const BATCH: usize = 256;

pub struct PartyChannel {
    bus: SharedBus,
    tenure: LeaseStatus,
    community: String,
    subjects: Subjects,
    /// The subscriptions to the parties' answers. The lock is never taken, since only `&mut self`
    /// reaches them. It is there to make `PartyChannel` `Sync`, so that its other fields can be shared
    /// between cores.
    inbox: Mutex<AnswerSubscriptions>,
    /// Each party's rate limit, by the subject that it answers on. A message on any other subject
    /// is dropped.
    allowances: HashMap<String, RateLimit>,
    /// The value of `Ledger::enrolled_at` when `allowances` was last rebuilt.
    listed_at: Option<u64>,
    /// Each home's latest answer, kept to detect a different second answer to the same question.
    latest: HashMap<HouseholdId, Signed<Reply>>,
    gauges: OperatorMetrics,
}

struct AnswerSubscriptions {
    homes: Subscription,
    /// The subscription to suppliers' answers. Only a community with suppliers has one, so that no
    /// other needs the NATS permission.
    suppliers: Option<Subscription>,
}

#[derive(Default)]
pub struct WaveAnswers {
    pub answers: HashMap<HouseholdId, Signed<Reply>>,
    pub contradictions: BTreeMap<HouseholdId, MarketEvent>,
    /// Whether the wait ended before a silent home had had enough time to answer, counted from when
    /// the operator last regained its lease and connection.
    pub was_cut_short: bool,
}

enum Incoming {
    Day(Signed<Reply>),
    Trade(Signed<TradeReply>),
}

impl AnswerSubscriptions {
    /// Waits for the next messages from homes or suppliers. Cancelling the future loses no message.
    async fn next_batch(&mut self) -> Result<Vec<Message>, BusError> {
        let Some(suppliers) = &mut self.suppliers else {
            return self.homes.next_batch(BATCH).await;
        };
        tokio::select! {
            messages = self.homes.next_batch(BATCH) => messages,
            messages = suppliers.next_batch(BATCH) => messages,
        }
    }
}

impl PartyChannel {
    pub async fn connect(
        bus: SharedBus,
        config: &OperatorConfig,
        tenure: LeaseStatus,
        gauges: OperatorMetrics,
    ) -> Result<Self> {
        let subjects = Subjects::new(&config.community);
        let inbox = Mutex::new(AnswerSubscriptions {
            homes: bus.subscribe(subjects.from_home(None)).await?,
            suppliers: None,
        });
        let community = config.community.clone();
        Ok(Self {
            bus,
            tenure,
            community,
            subjects,
            inbox,
            allowances: HashMap::new(),
            listed_at: None,
            latest: HashMap::new(),
            gauges,
        })
    }

    /// Sends this turn's question to each home of the wave, and collects the answers until all have
    /// answered, patience runs out, or the deadline comes.
    pub async fn ask(&mut self, ledger: &Ledger, config: &OperatorConfig) -> Result<WaveAnswers> {
        let game = ledger.game().context("no day is open")?;
        let questions = blocking(|| self.questions(game, ledger));
        let patience = config.patience
            * if game.is_declaring() {
                DECLARATION_PATIENCE
            } else {
                1
            };
        let deadline = game.opening().deadline;
        self.refresh_rate_limits(ledger).await?;
        let left = deadline.map(|deadline| config.clock.until(deadline));
        let (mut questions, mut heard) = (
            OpenQuestions::new(questions, patience, left),
            WaveAnswers::default(),
        );
        while let Some(replies) = self.listen(&mut questions, ledger).await? {
            for reply in replies {
                let Incoming::Day(reply) = reply else {
                    self.gauges.dropped("stale");
                    continue;
                };
                if (reply.date, reply.turn) == (game.date(), game.turn())
                    && questions.takes(&Party::Home(reply.household.clone()), reply.seen)
                {
                    self.latest.insert(reply.household.clone(), reply.clone());
                    heard.answers.insert(reply.household.clone(), reply);
                } else if let Some(event) = self.contradiction(&reply, game) {
                    heard.contradictions.insert(reply.household.clone(), event);
                } else {
                    self.gauges.dropped("stale");
                }
            }
        }
        let enough = config.clock.until(config.clock.now() + TIME_TO_DECLARE);
        heard.was_cut_short = questions.time_in_touch() < enough.min(patience);
        Ok(heard)
    }

    /// Tells every home the outcome of a closed day.
    pub async fn announce(&self, game: &Game, signer: &Signer) -> Result<()> {
        let outcomes: Vec<_> = blocking(|| {
            game.players()
                .par_iter()
                .filter(|player| !game.lacks_agent(player))
                .filter_map(|player| self.outcome(game, player, signer))
                .collect()
        });
        for (subject, payload) in outcomes {
            self.send(subject, payload).await?;
        }
        Ok(())
    }

    pub async fn serve(&mut self, ledger: &Ledger) -> anyhow::Error {
        if let Err(error) = self.refresh_rate_limits(ledger).await {
            return error;
        }
        loop {
            let served = match self.inbox.get_mut().next_batch().await {
                Ok(messages) => self.filter_answers(messages, ledger).await,
                Err(error) => Err(error.into()),
            };
            if let Err(error) = served {
                return error;
            }
        }
    }

    /// Whether a message that is sent now can reach anyone, which takes both the lease and a
    /// connection.
    fn is_in_touch(&self) -> bool {
        self.tenure.is_held() && self.bus.is_connected()
    }

    /// Publishes a message, or drops it if this process does not hold the lease. A dropped question
    /// is repeated, and a party asks for a dropped outcome.
    async fn send(&self, subject: String, payload: Bytes) -> Result<(), BusError> {
        match self.tenure.is_held() {
            true => self.bus.publish(subject, payload).await,
            false => Ok(()),
        }
    }

    fn questions(&self, game: &Game, ledger: &Ledger) -> BTreeMap<Party, SentQuestion> {
        let question = |player: &Player| {
            let mut ask = game.ask(player);
            if let Ask::Declare { yesterday, .. } | Ask::DeclareAlone { yesterday, .. } = &mut ask {
                *yesterday = ledger.plan_before(game.date(), &player.id);
            }
            let seen = ask.digest(game.opening_hash(), game.turn());
            (
                Party::Home(player.id.clone()),
                SentQuestion {
                    payload: self.notice(game, player, ask, ledger.head(), ledger.signer()),
                    seen,
                },
            )
        };
        game.wave()
            .filter(|player| !game.lacks_agent(player))
            .collect::<Vec<_>>()
            .into_par_iter()
            .map(question)
            .collect()
    }

    fn outcome(&self, game: &Game, player: &Player, signer: &Signer) -> Option<(String, Bytes)> {
        let (_, head) = game.closing()?;
        Some((
            self.subjects.to_home(Some(&player.id)),
            self.notice(game, player, game.ask(player), head, signer),
        ))
    }

    fn notice(&self, game: &Game, player: &Player, ask: Ask, head: Head, signer: &Signer) -> Bytes {
        let (community, household) = (self.community.clone(), player.id.clone());
        let notice = Notice {
            version: ask.version(),
            community,
            date: game.date(),
            household,
            head,
            opening: game.opening_hash(),
            turn: game.turn(),
            ask,
        };
        notice.signed(signer).to_bytes().into()
    }

    /// Returns the answers that are signed by their party and within its limits on rate and size. A
    /// party's request for an outcome is answered here, and not returned.
    async fn filter_answers(
        &mut self,
        mut messages: Vec<Message>,
        ledger: &Ledger,
    ) -> Result<Vec<Incoming>> {
        let roster = ledger.roster().context("the community is not founded")?;
        messages.retain(|message| {
            let refusal = match self
                .allowances
                .get_mut(&message.subject)
                .map(|allowance| allowance.spend(BURST, REFILL))
            {
                None => Some("stranger"),
                Some(false) => Some("rate"),
                Some(true) => (message.payload.len() > MESSAGE_BYTES).then_some("size"),
            };
            refusal
                .inspect(|reason| self.gauges.dropped(reason))
                .is_none()
        });
        let replies: Vec<_> = blocking(|| {
            messages
                .par_iter()
                .filter_map(|message| self.open(message, roster))
                .collect()
        });
        let mut answers = Vec::new();
        for reply in replies {
            let hello = match reply {
                Incoming::Day(hello) if hello.answer == Answer::Hello => hello,
                Incoming::Trade(hello) if hello.bid.is_none() => {
                    self.recall_trade(&hello, ledger).await?;
                    continue;
                }
                answer => {
                    answers.push(answer);
                    continue;
                }
            };
            let game = ledger
                .game()
                .into_iter()
                .chain(ledger.yesterday())
                .find(|game| game.date() == hello.date);
            if let Some((subject, payload)) = game.and_then(|game| {
                self.outcome(game, game.player(&hello.household)?, ledger.signer())
            }) {
                self.send(subject, payload).await?;
            }
        }
        Ok(answers)
    }

    fn open(&self, message: &Message, roster: &Roster) -> Option<Incoming> {
        let payload = &message.payload;
        let reply = Signed::parse(payload).map(Incoming::Day);
        let Ok(reply) = reply.or_else(|_| Signed::parse(payload).map(Incoming::Trade)) else {
            self.gauges.dropped("unreadable");
            return None;
        };
        let addressed = |community: &str, party: &Party| {
            community == self.community && message.subject == self.subjects.from_party(party)
        };
        let genuine = match &reply {
            Incoming::Day(it) => {
                addressed(&it.community, &Party::Home(it.household.clone())) && roster.signed(it)
            }
            Incoming::Trade(it) => {
                addressed(&it.community, &it.party) && roster.signed_in_trade(it)
            }
        };
        if !genuine {
            self.gauges.dropped("signature");
        }
        genuine.then_some(reply)
    }

    fn contradiction(&self, second: &Signed<Reply>, game: &Game) -> Option<MarketEvent> {
        let first = self.latest.get(&second.household)?;
        let question = |reply: &Reply| (reply.date, reply.turn, reply.seen);
        let is_new = first.date == game.date() && !game.player(&second.household)?.contradicted;
        (is_new && question(first) == question(second) && first.answer != second.answer).then(
            || MarketEvent::Contradicted {
                first: first.clone(),
                second: second.clone(),
            },
        )
    }

    /// Subscribes to suppliers' answers, in place of any earlier subscription. If NATS has not yet
    /// reloaded the permissions that came with the first supplier, it denies a subscription for
    /// good and no error shows here, so each turn of a tender subscribes again.
    async fn subscribe_to_suppliers(&mut self) -> Result<()> {
        let subject = self.subjects.from_supplier(None);
        self.inbox.get_mut().suppliers = Some(self.bus.subscribe(subject).await?);
        Ok(())
    }

    /// Rebuilds the rate limits if the roster has changed, and subscribes to suppliers once there
    /// are any. The future is safe to cancel.
    async fn refresh_rate_limits(&mut self, ledger: &Ledger) -> Result<()> {
        let state = Some(ledger.enrolled_at());
        let Some(roster) = ledger.roster().filter(|_| self.listed_at != state) else {
            return Ok(());
        };
        if self.inbox.get_mut().suppliers.is_none() && !roster.suppliers.is_empty() {
            self.subscribe_to_suppliers().await?;
        }
        let subjects = roster
            .parties()
            .map(|party| self.subjects.from_party(&party));
        self.allowances = subjects.map(|it| (it, RateLimit::default())).collect();
        self.listed_at = state;
        Ok(())
    }
}
