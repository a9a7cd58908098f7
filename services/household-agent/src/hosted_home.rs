//! One home's side of the exchange with the operator. The same question always gets the same
//! answer.

mod answers;
mod day;
mod player;

use anyhow::Result;
use jiff::civil::Date;
use tracing::error;
use wattcommons_journal::StoreError;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Answer, Hash, MESSAGE_BYTES, MESSAGE_VERSION, Notice, Party, Reply, Signed, Signer,
    TradeNotice, Unreadable, Versioned,
};

use crate::AgentConfig;
use crate::memory::AgentStore;
use crate::outbox::Outbox;
use crate::trading::Trader;
use player::DayAheadPlayer;

pub struct HostedHome {
    id: HouseholdId,
    signer: Signer,
    player: DayAheadPlayer,
    trader: Trader,
    last_reply: Option<Signed<Reply>>,
    /// The last problem that was logged, so that a repeated question does not log it again.
    last_problem: String,
}

impl HostedHome {
    pub fn load(id: HouseholdId, signer: Signer, memory: &AgentStore) -> Result<Self> {
        Ok(Self {
            player: DayAheadPlayer::load(id.clone(), memory)?,
            trader: Trader::load(id.clone(), memory)?,
            id,
            signer,
            last_reply: None,
            last_problem: String::new(),
        })
    }

    /// Whether the home has declared for a day or bid in a trade, and not heard how it ended.
    pub fn is_waiting(&self) -> bool {
        self.player.unfinished().is_some() || self.trader.is_waiting()
    }

    /// Asks for the outcomes that the home waits for.
    pub fn hello(&self, config: &AgentConfig, outbox: &mut Outbox) {
        let hello = |date| self.sign(config, date, 0, Hash::default(), Answer::Hello);
        outbox.replies.extend(self.player.unfinished().map(hello));
        outbox.bids.extend(self.trader.hellos(config, &self.signer));
    }

    /// Handles one message from the operator. Only a failing disk is an error: a question that
    /// cannot be answered is logged and left.
    pub fn hear(
        &mut self,
        payload: &[u8],
        config: &AgentConfig,
        memory: &AgentStore,
        outbox: &mut Outbox,
    ) -> Result<()> {
        let Some(notice) = self.open(payload, config) else {
            if let Some(notice) = self.open_trade(payload, config) {
                let heard = self
                    .trader
                    .hear(&notice, (config, &self.signer), memory, outbox);
                return heard.or_else(|cause| self.leave(cause, notice.date, config));
            }
            config
                .metrics
                .unanswered
                .with_label_values(&["signature"])
                .inc();
            self.complain(match Signed::<Notice>::parse(payload) {
                Err(Unreadable::Version(unknown)) => format!("a notice {unknown}"),
                _ => "a notice is not signed by the operator in operator.pub, or is not for this home".into(),
            });
            return Ok(());
        };
        let seen = notice.ask.digest(notice.opening, notice.turn);
        if let Some(reply) = self.last_reply.as_ref().filter(|reply| reply.seen == seen) {
            outbox.replies.push(reply.clone());
            return Ok(());
        }
        match self
            .player
            .answer(&notice, config, memory, &mut outbox.writes)
        {
            Ok(None) => {}
            Ok(Some((kind, answer))) => {
                config.metrics.answers.with_label_values(&[kind]).inc();
                let reply = self.sign(config, notice.date, notice.turn, seen, answer);
                self.last_reply = Some(reply.clone());
                outbox.replies.push(reply);
            }
            Err(cause) => self.leave(cause, notice.date, config)?,
        }
        Ok(())
    }

    fn leave(&mut self, cause: anyhow::Error, date: Date, config: &AgentConfig) -> Result<()> {
        if cause.is::<StoreError>() {
            return Err(cause);
        }
        let unanswered = &config.metrics.unanswered;
        unanswered.with_label_values(&["problem"]).inc();
        self.complain(format!("cannot answer for {date}: {cause:#}"));
        Ok(())
    }

    fn open(&self, payload: &[u8], config: &AgentConfig) -> Option<Signed<Notice>> {
        from_operator(payload, config).filter(|it: &Signed<Notice>| {
            (&it.community, &it.household) == (&config.community, &self.id)
        })
    }

    fn open_trade(&self, payload: &[u8], config: &AgentConfig) -> Option<Signed<TradeNotice>> {
        let party = Party::Home(self.id.clone());
        from_operator(payload, config).filter(|it: &Signed<TradeNotice>| {
            (&it.community, &it.party) == (&config.community, &party)
        })
    }

    fn sign(
        &self,
        config: &AgentConfig,
        date: Date,
        turn: u32,
        seen: Hash,
        answer: Answer,
    ) -> Signed<Reply> {
        let reply = Reply {
            version: MESSAGE_VERSION,
            community: config.community.clone(),
            date,
            household: self.id.clone(),
            turn,
            seen,
            answer,
        };
        reply.signed(&self.signer)
    }

    fn complain(&mut self, problem: String) {
        if problem != self.last_problem {
            error!(household = %self.id, "{problem}");
            self.last_problem = problem;
        }
    }
}

pub(crate) fn from_operator<T: Versioned>(
    payload: &[u8],
    config: &AgentConfig,
) -> Option<Signed<T>> {
    let notice = (payload.len() <= MESSAGE_BYTES).then(|| Signed::<T>::parse(payload).ok())??;
    let mut keys = config.operator.all().rev().take(2);
    keys.any(|key| notice.is_by(key)).then_some(notice)
}
