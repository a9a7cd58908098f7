//! One home's side of trades. An answer is on disk before it is sent, and is then only repeated.

mod call;
mod discharge;
mod kinds;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use jiff::civil::Date;
use tracing::info;
use wattcommons_journal::Write;
use wattcommons_market::amended_digest;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Hash, Party, Signed, Signer, TradeAsk, TradeNotice, TradeQuestion, TradeReply,
};

use crate::AgentConfig;
use crate::memory::{AgentStore, Amendment, awaited_write, bid_write, plan_write, receipt_writes};
use crate::outbox::Outbox;
pub use call::Menu;

pub struct Trader {
    id: HouseholdId,
    /// For each date, the number of the trade in which the home has offered a plan and not yet
    /// heard the outcome.
    awaited: BTreeMap<Date, u32>,
    /// The plan that trades have left standing on each date. This field and `last_reply` may be
    /// ahead of the disk until the batch of notices is committed.
    amendments: BTreeMap<Date, Amendment>,
    last_reply: Option<Signed<TradeReply>>,
    /// The home's menu of cuts, which is kept until the call that it was worked out for is over.
    menu: Option<Menu>,
}

impl Trader {
    pub fn load(id: HouseholdId, memory: &AgentStore) -> Result<Self> {
        Ok(Self {
            awaited: memory.awaited(&id)?,
            amendments: BTreeMap::new(),
            last_reply: None,
            menu: None,
            id,
        })
    }

    pub fn is_waiting(&self) -> bool {
        !self.awaited.is_empty()
    }

    pub fn hellos(&self, config: &AgentConfig, signer: &Signer) -> Vec<Signed<TradeReply>> {
        let hello = |(date, trade): (&Date, &u32)| {
            let party = Party::Home(self.id.clone());
            TradeReply::hello(&config.community, party, *date, *trade)
        };
        let hellos = self.awaited.iter().map(hello);
        hellos.map(|hello| Signed::new(hello, signer)).collect()
    }

    pub fn hear(
        &mut self,
        notice: &Signed<TradeNotice>,
        (config, signer): (&AgentConfig, &Signer),
        memory: &AgentStore,
        outbox: &mut Outbox,
    ) -> Result<()> {
        let (date, writes) = (notice.date, &mut outbox.writes);
        let TradeAsk::Question { opened, question } = &notice.ask else {
            self.menu = None;
            writes.extend(receipt_writes(notice, &self.id, date, notice.head));
            if self
                .awaited
                .get(&date)
                .is_some_and(|it| *it <= notice.trade)
            {
                self.awaited.remove(&date);
                writes.push(awaited_write(&self.id, &self.awaited));
            }
            return self.follow(notice, memory, writes);
        };
        self.follow(notice, memory, writes)?;
        let seen = question.digest(opened.hash(), notice.turn, notice.standing);
        let last = self.last_reply.take().filter(|reply| reply.seen == seen);
        let reply =
            match last.map_or_else(|| memory.bid(&self.id, date, seen), |it| Ok(Some(it)))? {
                // The stored answer is signed again, because the home's key may have been replaced
                // since.
                Some(known) => Signed::new((*known).clone(), signer),
                None => self.answer(
                    notice,
                    (opened.hash(), question),
                    (config, signer),
                    memory,
                    writes,
                )?,
            };
        self.last_reply = Some(reply.clone());
        outbox.bids.push(reply);
        Ok(())
    }

    fn answer(
        &mut self,
        notice: &Signed<TradeNotice>,
        (opening, question): (Hash, &TradeQuestion),
        (config, signer): (&AgentConfig, &Signer),
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<Signed<TradeReply>> {
        let (id, date) = (&self.id, notice.date);
        let terms = notice.terms().context("the terms are for another trade")?;
        let standing = notice.standing.context("the notice names no plan")?;
        let day = memory.day_with(id, date, standing)?;
        let day = day.context("this agent's data folder holds no declaration for the day")?;
        ensure!(
            terms
                .window()
                .is_some_and(|window| !window.is_empty() && window.end <= day.terms.day.slots()),
            "the trade's window does not fit the day"
        );
        let (bid, plans) = kinds::answer(&day, config, terms, question, &mut self.menu)?;
        for plan in &plans {
            day.household.check(plan)?;
            let digest = amended_digest(opening, &day.household.load(plan));
            writes.push(plan_write(id, date, digest, plan));
        }
        if !plans.is_empty() {
            let awaited = self.awaited.entry(date).or_default();
            *awaited = notice.trade.max(*awaited);
            writes.push(awaited_write(id, &self.awaited));
            writes.extend(receipt_writes(notice, id, date, notice.head));
        }
        let reply = notice.reply(bid, signer);
        writes.push(bid_write(id, &reply));
        config.metrics.answers.with_label_values(&["bid"]).inc();
        Ok(reply)
    }

    /// Takes up the plan that the notice names, unless the home knows of a later one.
    fn follow(
        &mut self,
        notice: &TradeNotice,
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<()> {
        let (id, date, as_of) = (&self.id, notice.date, notice.head.number);
        let Some(plan) = notice.standing else {
            return Ok(());
        };
        let known = match self.amendments.get(&date) {
            Some(known) => Some(*known),
            None => memory.amendment(id, date)?,
        };
        if known.is_some_and(|known| known.plan == plan || known.as_of >= as_of) {
            return Ok(());
        }
        ensure!(
            memory.plan(id, date, plan)?.is_some(),
            "the operator names a plan that this home never offered"
        );
        if known.is_some() {
            info!(household = %id, %date, "a trade has amended the plan");
        }
        let amendment = Amendment { plan, as_of };
        writes.push(amendment.write(id, date));
        self.amendments.insert(date, amendment);
        Ok(())
    }
}
