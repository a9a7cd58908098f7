//! The operator's side of the talk with homes: ask, ask again, and sift the answers.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Context, Result};
use rayon::prelude::*;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};
use wattcommons_bus::{Bytes, Message, SharedBus, Subscription};
use wattcommons_market::{Game, Player, Roster};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Answer, Ask, Hash, Head, MESSAGE_BYTES, MarketEvent, Notice, Reply, Signed, Signer, Subjects,
    VERSION,
};
use wattcommons_runtime::blocking;
use wattcommons_runtime::http::Allowance;

use crate::Config;
use crate::ledger::Ledger;
use crate::metrics::Gauges;

const FIRST_RESEND: Duration = Duration::from_millis(400);
const LONGEST_RESEND: Duration = Duration::from_secs(5);
/// A missed declaration costs a home its whole day, so it gets this many times the patience.
const DECLARATION_PATIENCE: u32 = 3;
/// Beyond one answer to each question, a home may send this many messages at once, and then one each `REFILL`.
const BURST: u32 = 20;
const REFILL: Duration = Duration::from_secs(1);
const BATCH: usize = 256;

pub struct Homes {
    bus: SharedBus,
    community: String,
    subjects: Subjects,
    /// Only `&mut self` reaches it. The lock lets the other fields be shared between cores.
    inbox: Mutex<Subscription>,
    /// By subject. Only members have one.
    allowances: HashMap<String, Allowance>,
    /// The record at which the allowances were last matched to the members.
    listed_at: Option<Hash>,
    /// Each home's latest answer, to set beside a second one.
    latest: HashMap<HouseholdId, Signed<Reply>>,
    gauges: Gauges,
}

#[derive(Default)]
pub struct Heard {
    pub answers: HashMap<HouseholdId, Signed<Reply>>,
    pub contradictions: BTreeMap<HouseholdId, MarketEvent>,
}

struct Question {
    payload: Bytes,
    seen: Hash,
}

impl Homes {
    pub async fn connect(bus: SharedBus, config: &Config, gauges: Gauges) -> Result<Self> {
        let subjects = Subjects::new(&config.community);
        let inbox = Mutex::new(bus.subscribe(subjects.from_home(None)).await?);
        let community = config.community.clone();
        Ok(Self {
            bus,
            community,
            subjects,
            inbox,
            allowances: HashMap::new(),
            listed_at: None,
            latest: HashMap::new(),
            gauges,
        })
    }

    /// Puts this turn's question to its wave. It ends when all have answered, patience runs out, or the deadline comes.
    pub async fn ask(&mut self, ledger: &Ledger, config: &Config) -> Result<Heard> {
        let game = ledger.game().context("no day is open")?;
        let mut waiting = blocking(|| self.questions(game, ledger));
        let patience = config.patience
            * if game.is_declaring() {
                DECLARATION_PATIENCE
            } else {
                1
            };
        let first_pause = FIRST_RESEND.min(patience / 4);
        let start = Instant::now();
        let deadline = game
            .opening()
            .deadline
            .map(|deadline| start + config.clock.until(deadline));
        let (mut heard, mut give_up, mut resend, mut pause) =
            (Heard::default(), start + patience, start, first_pause);
        self.list_members(ledger);
        while !waiting.is_empty() {
            let now = Instant::now();
            if !self.bus.is_connected() {
                // Homes are not to blame for the operator's own outage.
                give_up = now + patience;
            }
            let end = deadline.map_or(give_up, |deadline| deadline.min(give_up));
            if now >= end {
                break;
            }
            if now >= resend {
                for (id, question) in &waiting {
                    self.allowances
                        .entry(self.subjects.from_home(Some(id)))
                        .or_default()
                        .refund(REFILL);
                    self.bus
                        .publish(self.subjects.to_home(Some(id)), question.payload.clone())
                        .await?;
                }
                resend = Instant::now() + pause;
                pause = (pause * 2).min(LONGEST_RESEND).min(patience / 4);
            }
            let messages = tokio::select! {
                biased;
                messages = self.inbox.get_mut().next_batch(BATCH) => messages?,
                () = sleep_until(resend.min(end)) => continue,
            };
            for reply in self.sift(messages, ledger).await? {
                if (reply.date, reply.turn) == (game.date(), game.turn())
                    && waiting
                        .get(&reply.household)
                        .is_some_and(|question| question.seen == reply.seen)
                {
                    waiting.remove(&reply.household);
                    self.latest.insert(reply.household.clone(), reply.clone());
                    heard.answers.insert(reply.household.clone(), reply);
                    (give_up, resend, pause) = (
                        Instant::now() + patience,
                        Instant::now() + first_pause,
                        first_pause,
                    );
                } else if let Some(event) = self.contradiction(&reply, game) {
                    heard.contradictions.insert(reply.household.clone(), event);
                } else {
                    self.gauges.dropped("stale");
                }
            }
        }
        Ok(heard)
    }

    /// Tells every home the outcome of a closed day.
    pub async fn announce(&self, game: &Game, signer: &Signer) -> Result<()> {
        let outcomes: Vec<_> = blocking(|| {
            game.players()
                .par_iter()
                .filter_map(|player| self.outcome(game, player, signer))
                .collect()
        });
        for (subject, payload) in outcomes {
            self.bus.publish(subject, payload).await?;
        }
        Ok(())
    }

    pub async fn serve(&mut self, ledger: &Ledger) -> anyhow::Error {
        self.list_members(ledger);
        loop {
            let served = match self.inbox.get_mut().next_batch(BATCH).await {
                Ok(messages) => self.sift(messages, ledger).await,
                Err(error) => Err(error.into()),
            };
            if let Err(error) = served {
                return error;
            }
        }
    }

    fn questions(&self, game: &Game, ledger: &Ledger) -> BTreeMap<HouseholdId, Question> {
        let question = |player: &Player| {
            let mut ask = game.ask(player);
            if let Ask::Declare { yesterday, .. } = &mut ask {
                let before = ledger.yesterday().and_then(|game| game.player(&player.id));
                *yesterday = before
                    .filter(|player| !player.silent)
                    .map(|player| player.standing.digest());
            }
            let seen = ask.digest(game.opening_hash(), game.turn());
            (
                player.id.clone(),
                Question {
                    payload: self.notice(game, player, ask, ledger.head(), ledger.signer()),
                    seen,
                },
            )
        };
        game.wave()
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
            version: VERSION,
            community,
            date: game.date(),
            household,
            head,
            opening: game.opening_hash(),
            turn: game.turn(),
            ask,
        };
        Signed::new(notice, signer).to_bytes().into()
    }

    /// Keeps the answers that members have signed, and answers those who ask for an outcome.
    async fn sift(
        &mut self,
        mut messages: Vec<Message>,
        ledger: &Ledger,
    ) -> Result<Vec<Signed<Reply>>> {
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
        let (hellos, answers): (Vec<_>, Vec<_>) = replies
            .into_iter()
            .partition(|reply| reply.answer == Answer::Hello);
        for hello in hellos {
            let game = ledger
                .game()
                .into_iter()
                .chain(ledger.yesterday())
                .find(|game| game.date() == hello.date);
            if let Some((subject, payload)) = game.and_then(|game| {
                self.outcome(game, game.player(&hello.household)?, ledger.signer())
            }) {
                self.bus.publish(subject, payload).await?;
            }
        }
        Ok(answers)
    }

    fn open(&self, message: &Message, roster: &Roster) -> Option<Signed<Reply>> {
        let Ok(reply) = Signed::<Reply>::parse(&message.payload) else {
            self.gauges.dropped("unreadable");
            return None;
        };
        let addressed = reply.version == VERSION
            && reply.community == self.community
            && message.subject == self.subjects.from_home(Some(&reply.household));
        if !(addressed && roster.signed(&reply)) {
            self.gauges.dropped("signature");
            return None;
        }
        Some(reply)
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

    fn list_members(&mut self, ledger: &Ledger) {
        // Members change only between days.
        let state = ledger
            .game()
            .filter(|game| game.closing().is_none())
            .map_or(ledger.head().hash, Game::opening_hash);
        if self.listed_at.replace(state) != Some(state) {
            let members = ledger
                .roster()
                .into_iter()
                .flat_map(|roster| roster.members.keys());
            self.allowances = members
                .map(|id| (self.subjects.from_home(Some(id)), Allowance::default()))
                .collect();
        }
    }
}
