//! Runs trades: those that the manager asks for, and those that a trigger starts on the clock.

use std::time::Duration;

use anyhow::{Context, Result};
use jiff::{SignedDuration, Timestamp};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tracing::{error, info, warn};
use wattcommons_market::{ClosedTrade, Market, SolverTask};
use wattcommons_model::Invalid;
use wattcommons_protocol::{Solution, TradeEvent, TradeFigures, TradeRequest, TradeStatus};
use wattcommons_runtime::blocking;

use crate::trade_routes::QueuedTrade;
use crate::{Operator, solve_tender, tender};

/// The shortest and the longest pause between polls of the triggers. Within those, the pause is one
/// minute of the operator's clock, which runs faster in a rehearsal.
const POLL: (Duration, Duration) = (Duration::from_millis(10), Duration::from_secs(1));

/// Something that starts trades in a live operator without a request from the manager.
pub trait TradeTrigger: Send + Sync {
    /// Returns a trade that should start now, if there is one. It is polled between days and
    /// between a day's waves. `market` shows what has been traded already, also before a restart.
    /// An error that repeats is logged only once.
    fn due(&mut self, now: Timestamp, market: &Market) -> Result<Option<TradeRequest>>;
}

/// The sources of a live operator's trades: its triggers, and the manager's requests.
#[derive(Default)]
pub(crate) struct TradeSources {
    /// Each trigger with the last problem that was logged for it, which is empty if there was none.
    triggers: Vec<(Box<dyn TradeTrigger>, String)>,
    polled: Option<Instant>,
    pub orders: Option<mpsc::Receiver<QueuedTrade>>,
}

impl Operator {
    pub fn market(&self) -> &Market {
        self.ledger.market()
    }

    pub fn add_trigger(&mut self, trigger: Box<dyn TradeTrigger>) {
        self.trade_sources.triggers.push((trigger, String::new()));
    }

    /// Runs a trade to its close, and tells its parties. If the same trade was interrupted, it
    /// resumes. A request against the rules fails with [`Invalid`], and opens nothing.
    pub async fn trade(&mut self, request: TradeRequest) -> Result<ClosedTrade> {
        Ok(self.try_trade(request).await??)
    }

    /// Plays a trade that is open to its close, from wherever it stands.
    pub async fn finish_trade(&mut self) -> Result<Option<ClosedTrade>> {
        while let Some(trade) = self.market().open_trade() {
            let now = self.config.clock.now();
            let Some(closing) = trade.close(now) else {
                match trade.problem() {
                    Some(SolverTask::Tender(tender)) => {
                        let solution = Solution::Tender(blocking(|| solve_tender(tender)));
                        let date = trade.date();
                        self.ledger
                            .record_trade(date, TradeEvent::Solved(solution), now)?;
                    }
                    None => self.play_turn().await?,
                }
                continue;
            };
            let (date, asked) = (trade.date(), trade.asked().clone());
            let event = TradeEvent::Closed(Box::new(closing));
            self.ledger.record_trade(date, event, now)?;
            self.commit().await?;
            let traded = self.market().trades(date).last();
            let traded = traded.context("the trade did not close")?;
            let (trade, kind, closing) = (traded.number, traded.terms.kind(), &traded.closing);
            info!(%date, trade, kind, status = %closing.status, homes = closing.homes, kwh = %closing.promised, payments = %closing.payments, "the trade has closed");
            let is_unmet =
                matches!(&closing.figures, Some(TradeFigures::Call(it)) if it.shortfall.0 > 0);
            let is_usual = match closing.status {
                TradeStatus::Cleared | TradeStatus::NoDeal => true,
                // A discharge permission obliges nobody to sell, so buying less than there was room
                // for needs no warning.
                TradeStatus::Short => matches!(closing.figures, Some(TradeFigures::Discharge(_))),
                _ => false,
            };
            if is_unmet || !is_usual {
                let facts = closing.figures.iter().flat_map(TradeFigures::facts);
                let facts: Vec<_> = facts.map(|(name, it)| format!("{name}: {it}")).collect();
                warn!(%date, trade, kind, status = %closing.status, figures = facts.join("; "), "the trade fell short of its aim");
            }
            if let Some(first) = traded.silent.first() {
                warn!(%date, trade, parties = traded.silent.len(), %first, "some gave no usable answer in the trade");
            }
            if let Some(figures) = traded.tender() {
                tender::log(date, figures);
            }
            self.gauges.trades.count(traded);
            self.homes
                .announce_trade(date, traded, asked, &self.ledger)
                .await?;
            return Ok(Some(traded.clone()));
        }
        Ok(None)
    }

    /// Runs the trades that are due now.
    pub(crate) async fn run_due_trades(&mut self) -> Result<()> {
        self.finish_trade().await?;
        self.record_updates().await?;
        // Only one of the manager's requests is taken each time, so that a stream of them cannot
        // hold up a day's market.
        if let Some(Ok(order)) = self
            .trade_sources
            .orders
            .as_mut()
            .map(mpsc::Receiver::try_recv)
        {
            self.run_queued_trade(order).await?;
        }
        let pause = self.poll_pause();
        if self
            .trade_sources
            .polled
            .is_some_and(|at| at.elapsed() < pause)
        {
            return Ok(());
        }
        self.trade_sources.polled = Some(Instant::now());
        for index in 0..self.trade_sources.triggers.len() {
            let (now, trigger) = (
                self.config.clock.now(),
                &mut self.trade_sources.triggers[index].0,
            );
            let problem = match blocking(|| trigger.due(now, self.ledger.market())) {
                Ok(None) => None,
                Ok(Some(request)) => self.try_trade(request).await?.err().map(Into::into),
                Err(cause) => Some(cause),
            };
            let problem = problem.map_or_else(String::new, |cause| format!("{cause:#}"));
            let complaint = &mut self.trade_sources.triggers[index].1;
            if !problem.is_empty() && problem != *complaint {
                error!("cannot start a trade: {problem}");
            }
            *complaint = problem;
        }
        Ok(())
    }

    /// Waits for `time`, and meanwhile answers homes and runs the trades that fall due.
    pub(crate) async fn run_trades_for(&mut self, time: Duration) -> Result<()> {
        let end = Instant::now() + time;
        while Instant::now() < end {
            self.run_due_trades().await?;
            let wake = match self.trade_sources.triggers[..] {
                [] => end,
                _ => end.min(Instant::now() + self.poll_pause()),
            };
            let mut orders = self.trade_sources.orders.take();
            let woken = tokio::select! {
                biased;
                error = self.idle() => Err(error),
                Some(order) = async { orders.as_mut()?.recv().await } => Ok(Some(order)),
                () = sleep_until(wake) => Ok(None),
            };
            self.trade_sources.orders = orders;
            if let Some(order) = woken? {
                self.run_queued_trade(order).await?;
            }
        }
        Ok(())
    }

    /// Runs the trade that the manager asked for, and sends back its result. The trade must close
    /// before the first slot that it may change, because no home can change a plan that is past.
    async fn run_queued_trade(&mut self, order: QueuedTrade) -> Result<()> {
        let QueuedTrade {
            mut request,
            answer,
        } = order;
        if answer.is_closed() {
            return Ok(());
        }
        let day = self.market().plan(request.date).map(|plan| &plan.terms.day);
        if let Some((day, first)) = day.zip(request.terms.first_slot()) {
            let start = day.slot_start(first.min(day.slots()));
            if self.config.clock.now() >= start {
                let problem =
                    format!("changes plans from {start}, which has passed: choose a later one");
                let _ = answer.send(Err(Invalid::new("window", problem)));
                return Ok(());
            }
            request.deadline = Some(request.deadline.map_or(start, |end| end.min(start)));
        }
        let _ = answer.send(self.try_trade(request).await?);
        Ok(())
    }

    async fn try_trade(&mut self, request: TradeRequest) -> Result<Result<ClosedTrade, Invalid>> {
        let resumes = self.market().open_trade().is_some_and(|open| {
            (open.date(), &open.opening().terms) == (request.date, &request.terms)
        });
        if let Some(traded) = self.finish_trade().await?.filter(|_| resumes) {
            return Ok(Ok(traded));
        }
        let (date, now) = (request.date, self.config.clock.now());
        let opening = match blocking(|| self.market().trade_opening(request, now)) {
            Ok(opening) => opening,
            Err(invalid) => return Ok(Err(invalid)),
        };
        info!(%date, trade = opening.number, kind = opening.terms.kind(), "opening a trade");
        let event = TradeEvent::Opened(Box::new(opening));
        blocking(|| self.ledger.record_trade(date, event, now))?;
        let traded = self.finish_trade().await?;
        traded.map(Ok).context("the trade did not open")
    }

    async fn play_turn(&mut self) -> Result<()> {
        self.commit().await?;
        let mut answers = tokio::select! {
            biased;
            error = self.writer.failed() => return Err(error),
            answers = self.homes.ask_in_trade(&self.ledger, &self.config) => answers?,
        };
        let now = self.config.clock.now();
        blocking(|| {
            let trade = self.market().open_trade().context("no trade is open")?;
            let (date, parties): (_, Vec<_>) = (trade.date(), trade.unheard().cloned().collect());
            for party in parties {
                let trade = self.market().open_trade();
                let ruling = trade.and_then(|trade| trade.rule(answers.remove(&party)));
                let ruling = ruling.context("the turn ended early")?;
                self.ledger.record_trade(date, ruling, now)?;
            }
            Ok(())
        })
    }

    fn poll_pause(&self) -> Duration {
        let clock = self.config.clock;
        let minute = clock.until(clock.now() + SignedDuration::from_mins(1));
        minute.clamp(POLL.0, POLL.1)
    }
}
