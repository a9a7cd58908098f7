//! The operator's exchange of messages in a trade, with homes and suppliers alike.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result};
use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_market::ClosedTrade;
use wattcommons_protocol::{MESSAGE_VERSION, Party, Signed, TradeAsk, TradeNotice, TradeReply};
use wattcommons_runtime::blocking;

use super::open_questions::{OpenQuestions, SentQuestion};
use super::{Incoming, PartyChannel};
use crate::OperatorConfig;
use crate::ledger::Ledger;

impl PartyChannel {
    /// Sends the questions of the open trade's turn, and collects the answers. A turn takes at most
    /// half of the time that is left, so that a silent party cannot make the trade lapse.
    pub async fn ask_in_trade(
        &mut self,
        ledger: &Ledger,
        config: &OperatorConfig,
    ) -> Result<HashMap<Party, Signed<TradeReply>>> {
        let trade = ledger.market().open_trade().context("no trade is open")?;
        if trade.unheard().any(|party| party.home().is_none()) {
            self.subscribe_to_suppliers().await?;
        }
        let place = (trade.date(), trade.opening().number, trade.turn());
        let question = |party: &Party| {
            let notice = self.trade_notice(place, party, trade.ask(party)?, ledger);
            let (payload, seen) = (notice.to_bytes().into(), notice.seen()?);
            Some((party.clone(), SentQuestion { payload, seen }))
        };
        let parties: Vec<_> = trade.unheard().collect();
        let questions = blocking(|| parties.into_par_iter().filter_map(question).collect());
        let left = trade.opening().deadline.map(|end| config.clock.until(end));
        self.refresh_rate_limits(ledger).await?;
        let mut questions =
            OpenQuestions::new(questions, config.patience, left.map(|left| left / 2));
        let mut answers = HashMap::new();
        while let Some(replies) = self.listen(&mut questions, ledger).await? {
            for reply in replies {
                match reply {
                    Incoming::Trade(reply)
                        if (reply.date, reply.trade, reply.turn) == place
                            && questions.takes(&reply.party, reply.seen) =>
                    {
                        answers.insert(reply.party.clone(), reply);
                    }
                    _ => self.gauges.dropped("stale"),
                }
            }
        }
        Ok(answers)
    }

    /// Tells a closed trade's outcome to the parties that it asked, and to any other home with a
    /// deal.
    pub async fn announce_trade(
        &self,
        date: Date,
        traded: &ClosedTrade,
        mut parties: BTreeSet<Party>,
        ledger: &Ledger,
    ) -> Result<()> {
        parties.extend(traded.deals.keys().cloned().map(Party::Home));
        let place = (date, traded.number, traded.turns);
        let notice = |party| self.trade_notice(place, party, traded.outcome(party), ledger);
        for notice in blocking(|| parties.par_iter().map(notice).collect::<Vec<_>>()) {
            self.tell(&notice).await?;
        }
        Ok(())
    }

    /// Answers a party that asks how a trade ended.
    pub(super) async fn recall_trade(&self, hello: &TradeReply, ledger: &Ledger) -> Result<()> {
        let (market, TradeReply { date, trade, .. }) = (ledger.market(), hello);
        let open = market.open_trade();
        if open.is_some_and(|open| (open.date(), open.opening().number) == (*date, *trade)) {
            return Ok(());
        }
        let traded = market.trades(*date).iter().find(|it| it.number == *trade);
        let (turn, ask) = traded.map_or((0, TradeAsk::Gone), |traded| {
            (traded.turns, traded.outcome(&hello.party))
        });
        let notice = self.trade_notice((*date, *trade, turn), &hello.party, ask, ledger);
        self.tell(&notice).await
    }

    async fn tell(&self, notice: &Signed<TradeNotice>) -> Result<()> {
        let subject = self.subjects.to_party(&notice.party);
        Ok(self.send(subject, notice.to_bytes().into()).await?)
    }

    fn trade_notice(
        &self,
        (date, trade, turn): (Date, u32, u32),
        party: &Party,
        ask: TradeAsk,
        ledger: &Ledger,
    ) -> Signed<TradeNotice> {
        let plan = ledger.market().plan(date);
        let notice = TradeNotice {
            version: MESSAGE_VERSION,
            community: self.community.clone(),
            date,
            party: party.clone(),
            head: ledger.head(),
            trade,
            turn,
            standing: plan.and_then(|plan| plan.standing(party)),
            ask,
        };
        Signed::new(notice, ledger.signer())
    }
}
