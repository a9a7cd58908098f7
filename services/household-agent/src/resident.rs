//! One home's side of the talk with the operator. The same question always gets the same answer.

mod day;

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::Date;
use serde::de::DeserializeOwned;
use tracing::{error, info};
use wattcommons_journal::{StoreError, Write};
use wattcommons_model::{Home, HouseholdId, Objective, Wh};
use wattcommons_planner::{Carry, Plan, Response};
use wattcommons_protocol::{
    Answer, Ask, Hash, MESSAGE_BYTES, MarketEvent, MarketRecord, Notice, Opening, Party, Reply,
    Report, Share, Signed, Signer, TradeNotice, TradeReply, VERSION,
};

use crate::Config;
use crate::memory::{Memory, Setup, Standing, opted_out_write, receipt_writes};
use crate::trading::Trader;
use day::Day;

pub struct Resident {
    id: HouseholdId,
    signer: Signer,
    /// Of the day that the home heard of last.
    latest: Option<Standing>,
    day: Option<Day>,
    last_reply: Option<Signed<Reply>>,
    /// So that a repeated question does not repeat the complaint.
    last_problem: String,
    trader: Trader,
}

/// The writes go to disk before the replies go out.
#[derive(Default)]
pub struct Outbox {
    pub writes: Vec<Write>,
    pub replies: Vec<Signed<Reply>>,
    pub bids: Vec<Signed<TradeReply>>,
}

impl Resident {
    pub fn wake(id: HouseholdId, signer: Signer, memory: &Memory) -> Result<Self> {
        Ok(Self {
            latest: memory.latest(&id)?,
            trader: Trader::wake(id.clone(), memory)?,
            id,
            signer,
            day: None,
            last_reply: None,
            last_problem: String::new(),
        })
    }

    /// Whether the home has declared for a day or bid in a trade, and not heard how it ended.
    pub fn is_waiting(&self) -> bool {
        self.unfinished().is_some() || self.trader.is_waiting()
    }

    /// Asks for the outcomes that the home waits for.
    pub fn hello(&self, config: &Config, outbox: &mut Outbox) {
        let hello = |date| self.sign(config, date, 0, Hash::default(), Answer::Hello);
        outbox.replies.extend(self.unfinished().map(hello));
        outbox.bids.extend(self.trader.hellos(config, &self.signer));
    }

    /// Only a failing disk is an error. A question that cannot be answered is logged and left.
    pub fn hear(
        &mut self,
        payload: &[u8],
        config: &Config,
        memory: &Memory,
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
            self.complain(
                "a notice is not signed by the operator in public.json, or is not for this home"
                    .into(),
            );
            return Ok(());
        };
        let seen = notice.ask.digest(notice.opening, notice.turn);
        if let Some(reply) = self.last_reply.as_ref().filter(|reply| reply.seen == seen) {
            outbox.replies.push(reply.clone());
            return Ok(());
        }
        match self.answer(&notice, config, memory, &mut outbox.writes) {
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

    fn leave(&mut self, cause: anyhow::Error, date: Date, config: &Config) -> Result<()> {
        if cause.is::<StoreError>() {
            return Err(cause);
        }
        let unanswered = &config.metrics.unanswered;
        unanswered.with_label_values(&["problem"]).inc();
        self.complain(format!("cannot answer for {date}: {cause:#}"));
        Ok(())
    }

    fn unfinished(&self) -> Option<Date> {
        self.latest
            .filter(|standing| !standing.closed)
            .map(|standing| standing.date)
    }

    fn open(&self, payload: &[u8], config: &Config) -> Option<Signed<Notice>> {
        from_operator(payload, config).filter(|it: &Signed<Notice>| {
            (it.version, &it.community, &it.household) == (VERSION, &config.community, &self.id)
        })
    }

    fn open_trade(&self, payload: &[u8], config: &Config) -> Option<Signed<TradeNotice>> {
        let party = Party::Home(self.id.clone());
        from_operator(payload, config).filter(|it: &Signed<TradeNotice>| {
            (it.version, &it.community, &it.party) == (VERSION, &config.community, &party)
        })
    }

    fn answer(
        &mut self,
        notice: &Signed<Notice>,
        config: &Config,
        memory: &Memory,
        writes: &mut Vec<Write>,
    ) -> Result<Option<(&'static str, Answer)>> {
        match &notice.ask {
            Ask::Declare { opened, yesterday } => {
                if !self.recall(notice, memory)? {
                    self.begin(notice, opened, *yesterday, config, memory, writes)?;
                }
                let day = self.day.as_mut().context("no day is in play")?;
                let (baseline, flexible) = (
                    day.offer(day.household.baseline(), &self.id, writes),
                    day.household.is_flexible(),
                );
                Ok(Some(("declare", Answer::Declare { baseline, flexible })))
            }
            Ask::Move {
                standing,
                total,
                softness,
                tolls,
            } => {
                let plan = self.stand_on(*standing, notice, memory)?;
                let day = self.day.as_mut().context("no day is in play")?;
                day.check_total(total)?;
                ensure!(
                    softness.is_none_or(|softness| softness > Wh(0)),
                    "the softness is not above zero"
                );
                let objective = Objective {
                    terms: &day.terms,
                    softness: *softness,
                    tolls: tolls.as_deref(),
                };
                let response = config.metrics.solve_seconds.observe_closure_duration(|| {
                    day.household
                        .respond(&objective, &plan, total, config.solver)
                });
                self.commit_to(response, *standing, notice, memory, writes)
                    .map(Some)
            }
            Ask::Quote { standing, quote } => {
                let plan = self.stand_on(*standing, notice, memory)?;
                let day = self.day.as_mut().context("no day is in play")?;
                ensure!(
                    quote.fits(day.terms.day.slots()),
                    "the prices do not fit the day"
                );
                if !quote.binding && !day.discloses {
                    return Ok(Some(("withhold", Answer::Withhold)));
                }
                let best = config.metrics.solve_seconds.observe_closure_duration(|| {
                    day.household.bid(&day.terms, quote, &plan, config.solver)
                });
                if quote.binding {
                    return self
                        .commit_to(best.against(&plan), *standing, notice, memory, writes)
                        .map(Some);
                }
                Ok(Some(("bid", Answer::Bid(day.bid(best, &self.id, writes)))))
            }
            Ask::Commit {
                standing,
                flat,
                prices,
            } => {
                let plan = self.stand_on(*standing, notice, memory)?;
                let day = self.day.as_mut().context("no day is in play")?;
                let timer = config.metrics.solve_seconds.start_timer();
                let answer = day.choose(plan, *flat, prices, writes)?;
                timer.observe_duration();
                writes.extend(receipt_writes(notice, &self.id, notice.date, notice.head));
                self.note(notice, Some(*standing), false, memory, writes)?;
                let kind = if answer == Answer::OptOut {
                    "opt-out"
                } else {
                    "join"
                };
                Ok(Some((kind, answer)))
            }
            Ask::Award { standing, shares } => {
                self.stand_on(*standing, notice, memory)?;
                let day = self.day.as_ref().context("no day is in play")?;
                let bid = |share: &Share| {
                    let plan = memory.plan(&self.id, notice.date, share.bid)?;
                    Ok((
                        plan.context("the operator awards a plan that this home never bid")?,
                        share.parts,
                    ))
                };
                let bids = shares.iter().map(bid).collect::<Result<Vec<_>>>()?;
                let plan = day.household.blend(&bids).context("the award is empty")?;
                self.commit_to(Response::Move(plan), *standing, notice, memory, writes)
                    .map(Some)
            }
            Ask::Probe {
                standing,
                prices,
                total,
            } => {
                let plan = self.stand_on(*standing, notice, memory)?;
                let day = self.day.as_ref().context("no day is in play")?;
                ensure!(
                    prices.len() == day.terms.day.slots(),
                    "the prices do not fit the day"
                );
                total.iter().try_for_each(|total| day.check_total(total))?;
                ensure!(day.discloses, "this home does not disclose its responses");
                let objective = Objective::of(&day.terms);
                let max_gain = total
                    .as_ref()
                    .and_then(|total| day.household.max_gain(&objective, &plan, total));
                let report = day.household.report(&plan, prices);
                Ok(Some((
                    "report",
                    Answer::Report(Report {
                        least: report.least,
                        load: report.load,
                        max_gain,
                    }),
                )))
            }
            Ask::Outcome {
                standing,
                opted_out,
                ..
            } => {
                writes.extend(opted_out.then(|| opted_out_write(&self.id, notice.date)));
                writes.extend(receipt_writes(notice, &self.id, notice.date, notice.head));
                if self.recall(notice, memory)?
                    && self.note(notice, *standing, true, memory, writes)?
                {
                    self.report_outcome(*standing, notice, config, memory)?;
                }
                self.day = None;
                Ok(None)
            }
        }
    }

    /// A move comes with a receipt, and with the plan on disk.
    fn commit_to(
        &mut self,
        response: Response,
        standing: Hash,
        notice: &Signed<Notice>,
        memory: &Memory,
        writes: &mut Vec<Write>,
    ) -> Result<(&'static str, Answer)> {
        let better = match response {
            Response::Stay { proven } => return Ok(("stay", Answer::Stay { proven })),
            Response::Move(better) => better,
        };
        let day = self.day.as_mut().context("no day is in play")?;
        let offer = day.offer(better, &self.id, writes);
        writes.extend(receipt_writes(notice, &self.id, notice.date, notice.head));
        self.note(notice, Some(standing), false, memory, writes)?;
        Ok(("move", Answer::Move(offer)))
    }

    /// Brings the notice's day into play, if the home has declared for it.
    fn recall(&mut self, notice: &Notice, memory: &Memory) -> Result<bool> {
        if self
            .day
            .as_ref()
            .is_some_and(|day| day.opening == notice.opening)
        {
            return Ok(true);
        }
        let setup = memory
            .setup(&self.id, notice.date)?
            .filter(|setup| setup.opening == notice.opening);
        let Some(setup) = setup else { return Ok(false) };
        self.day = Some(Day::new(setup)?);
        Ok(true)
    }

    fn begin(
        &mut self,
        notice: &Notice,
        opened: &MarketRecord,
        yesterday: Option<Hash>,
        config: &Config,
        memory: &Memory,
        writes: &mut Vec<Write>,
    ) -> Result<()> {
        let MarketEvent::Opened(opening) = &opened.event else {
            bail!("the notice holds no terms")
        };
        ensure!(
            opened.hash() == notice.opening && opening.terms.day.date() == notice.date,
            "the terms are for another day"
        );
        opening.terms.check().context("the operator's terms")?;
        let home = describe(&self.id, opening, config)?;
        let home = memory.as_changed(home, &opening.terms.day, writes)?;
        let eve = notice.date.yesterday()?;
        let mut carry = self.carry(eve, yesterday, memory, writes)?;
        memory.kept(&self.id)?.correct(&mut carry, eve, &home);
        let setup = Setup {
            opening: notice.opening,
            terms: opening.terms.clone(),
            home,
            carry,
        };
        let setup_writes = setup.writes();
        self.day = Some(Day::new(setup)?);
        let standing = Standing {
            date: notice.date,
            plan: None,
            as_of: notice.head.number,
            closed: false,
        };
        writes.extend(setup_writes.into_iter().chain([standing.write(&self.id)]));
        self.latest = Some(standing);
        Ok(())
    }

    /// The state at the end of the day before. The operator says which plan held, in case its outcome was lost.
    fn carry(
        &self,
        date: Date,
        plan: Option<Hash>,
        memory: &Memory,
        writes: &mut Vec<Write>,
    ) -> Result<Carry> {
        let Some(day) = plan
            .map(|digest| memory.day_with(&self.id, date, digest))
            .transpose()?
            .flatten()
        else {
            return Ok(Carry::default());
        };
        if let Some(standing) = self
            .latest
            .filter(|standing| standing.date == date && !standing.closed)
        {
            writes.push(
                Standing {
                    plan,
                    closed: true,
                    ..standing
                }
                .write(&self.id),
            );
        }
        Ok(day.household.carry(&day.plan))
    }

    fn stand_on(&mut self, digest: Hash, notice: &Notice, memory: &Memory) -> Result<Plan> {
        ensure!(
            self.recall(notice, memory)?,
            "this agent's data folder holds no declaration for the day"
        );
        let day = self.day.as_mut().context("no day is in play")?;
        let plan = match day.plans.iter().find(|(known, _)| *known == digest) {
            Some((_, plan)) => plan.clone(),
            None => memory
                .plan(&self.id, notice.date, digest)?
                .context("the operator names a plan that this home never offered")?,
        };
        // An offer that is not yet on disk stays at hand, in case a delayed question came between.
        let offer = day.plans.pop().filter(|(known, _)| *known != digest);
        day.plans = [(digest, plan.clone())].into_iter().chain(offer).collect();
        Ok(plan)
    }

    /// Records which plan stands, unless the notice is older than what the home knows.
    fn note(
        &mut self,
        notice: &Notice,
        plan: Option<Hash>,
        closed: bool,
        memory: &Memory,
        writes: &mut Vec<Write>,
    ) -> Result<bool> {
        let is_latest = self.latest.is_some_and(|latest| latest.date == notice.date);
        let known = if is_latest {
            self.latest
        } else {
            memory.standing(&self.id, notice.date)?
        };
        let standing = Standing {
            date: notice.date,
            plan,
            as_of: notice.head.number,
            closed,
        };
        if known.is_some_and(|known| {
            known == standing || (!closed && (known.closed || known.as_of > standing.as_of))
        }) {
            return Ok(false);
        }
        writes.push(standing.write(&self.id));
        if is_latest {
            self.latest = Some(standing);
        }
        Ok(true)
    }

    fn report_outcome(
        &mut self,
        standing: Option<Hash>,
        notice: &Notice,
        config: &Config,
        memory: &Memory,
    ) -> Result<()> {
        let digest = standing.context("the market closed without this home's declaration")?;
        let plan = self.stand_on(digest, notice, memory)?;
        info!(household = %self.id, date = %notice.date, "the plan is final");
        for shortfall in self
            .day
            .iter()
            .flat_map(|day| day.household.shortfalls(&plan))
        {
            config.metrics.shortfalls.inc();
            info!(household = %self.id, date = %notice.date, "shortfall: {shortfall}");
        }
        Ok(())
    }

    fn sign(
        &self,
        config: &Config,
        date: Date,
        turn: u32,
        seen: Hash,
        answer: Answer,
    ) -> Signed<Reply> {
        let reply = Reply {
            version: VERSION,
            community: config.community.clone(),
            date,
            household: self.id.clone(),
            turn,
            seen,
            answer,
        };
        Signed::new(reply, &self.signer)
    }

    fn complain(&mut self, problem: String) {
        if problem != self.last_problem {
            error!(household = %self.id, "{problem}");
            self.last_problem = problem;
        }
    }
}

fn from_operator<T: DeserializeOwned>(payload: &[u8], config: &Config) -> Option<Signed<T>> {
    let notice = (payload.len() <= MESSAGE_BYTES).then(|| Signed::<T>::parse(payload).ok())??;
    let mut keys = config.operator.all().rev().take(2);
    keys.any(|key| notice.is_by(key)).then_some(notice)
}

fn describe(id: &HouseholdId, opening: &Opening, config: &Config) -> Result<Home> {
    let (homes, day) = (&config.homes, &opening.terms.day);
    let Some(weather) = &opening.weather else {
        return homes.home(id, day);
    };
    let outdoor_c: Vec<f64> = weather.iter().map(|it| f64::from(*it) / 100.0).collect();
    homes.home_in_weather(id, day, &outdoor_c)
}
