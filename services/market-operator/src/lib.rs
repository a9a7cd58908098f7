//! The market operator: runs each day's game, and is the only writer of the market journal.
//! It appends, syncs to disk, and only then asks or publishes.

mod certifier;
mod clearer;
mod discharge;
mod forecasts;
mod handover;
mod homes;
mod ledger;
mod live;
mod members;
mod metrics;
mod schedule;
mod tender;
mod trade_routes;
mod trading;
mod writer;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use jiff::civil::Date;
use tokio::sync::watch;
use tracing::{debug, info, warn};
use wattcommons_bus::SharedBus;
use wattcommons_journal::Store;
use wattcommons_market::{Game, OperatorStep, misaligned_neighbour, span, tendered};
use wattcommons_model::{Day, HouseholdId, Invalid, Money, Terms, Wh};
use wattcommons_protocol::{Fallback, Keyring, MarketEvent, Opening, PartyListing, Signer};
use wattcommons_runtime::http::Readiness;
use wattcommons_runtime::{Metrics, WallClock, blocking};

use certifier::Certifier;
use clearer::Clearer;
pub use discharge::{DischargeFeed, SlotDecision};
use homes::PartyChannel;
use ledger::Ledger;
use live::{LiveDays, LiveHub};
use members::MemberFeed;
use metrics::OperatorMetrics;
pub use schedule::{AwaitedFeed, DayInputs, Schedule, require_price_cap};
pub use tender::solve_tender;
pub use trade_routes::TradeInbox;
use trading::TradeSources;
pub use trading::TradeTrigger;
use writer::JournalWriter;
pub use writer::NotOperator;

pub struct OperatorConfig {
    pub community: String,
    pub signer: Signer,
    /// The operator's key before the last replacement, which signs the record that announces the
    /// new key.
    pub former_signer: Option<Signer>,
    pub settlement: Keyring,
    /// An id of the very store that this process has locked, which no copy of the store shares. A
    /// lease that was taken on the same store can be taken over at once, as after a crash.
    pub store_id: String,
    /// Whether settlement runs in this process, which has then already checked the journal against
    /// settlement's copy.
    pub hosts_settlement: bool,
    pub clock: WallClock,
    /// How long the operator waits with no new answer before the remaining parties have missed
    /// their turn.
    pub patience: Duration,
    pub lease: Duration,
}

pub struct Operator {
    config: OperatorConfig,
    ledger: Ledger,
    homes: PartyChannel,
    writer: JournalWriter,
    members: MemberFeed,
    gauges: OperatorMetrics,
    progress: watch::Sender<NegotiationProgress>,
    trade_sources: TradeSources,
    trading_days: watch::Sender<Vec<Terms>>,
    /// The task that follows days of sharing, which only a live operator has.
    live: Option<LiveDays>,
    retention: Option<handover::Retention>,
    bus: SharedBus,
}

/// Where the negotiation stands, for a person who is waiting.
#[derive(Clone, Copy, Debug, Default)]
pub struct NegotiationProgress {
    pub date: Option<Date>,
    pub round: u32,
    pub movers: usize,
    pub probes: usize,
    pub cost: Money,
    pub lower_bound: Option<Money>,
}

/// A function that gives the load that stands in for a home that does not declare on a date.
pub type Forecast<'a> = &'a (dyn Fn(&HouseholdId, Date) -> Option<Vec<Wh>> + Sync);

impl Operator {
    /// Recovers from the journal and takes the lease. It fails if another operator is running, or
    /// has published records that this journal lacks.
    pub async fn start(
        config: OperatorConfig,
        store: Store,
        bus: SharedBus,
        metrics: &Metrics,
        readiness: Readiness,
    ) -> Result<Self> {
        let gauges = OperatorMetrics::new(metrics);
        let ledger = blocking(|| Ledger::recover(store, &config, gauges.clone()))?;
        let journal = ledger.journal().clone();
        let writer =
            JournalWriter::start(bus.clone(), journal, &config, &gauges, readiness).await?;
        let homes =
            PartyChannel::connect(bus.clone(), &config, writer.tenure(), gauges.clone()).await?;
        let mut operator = Self {
            config,
            ledger,
            homes,
            writer,
            members: MemberFeed::default(),
            gauges,
            progress: watch::Sender::default(),
            trade_sources: TradeSources::default(),
            trading_days: watch::Sender::default(),
            live: None,
            retention: None,
            bus,
        };
        operator.ledger.show();
        operator
            .ledger
            .record_restore(operator.config.clock.now())?;
        operator.ledger.found(&operator.config)?;
        operator.commit().await?;
        Ok(operator)
    }

    pub fn progress(&self) -> watch::Receiver<NegotiationProgress> {
        self.progress.subscribe()
    }

    /// The day that was opened and not closed, if there is one.
    pub fn unfinished(&self) -> Option<&Game> {
        self.ledger.game().filter(|game| game.closing().is_none())
    }

    /// The game of a day that was opened.
    pub fn day(&self, date: Date) -> Result<Option<Cow<'_, Game>>> {
        Ok(self.ledger.day(date)?.transpose()?)
    }

    pub fn has_opened(&self, date: Date) -> bool {
        self.ledger.dates().contains_key(&date)
    }

    /// The number of the last record on disk.
    pub fn records(&self) -> u64 {
        self.ledger.head().number
    }

    /// Records whatever has changed in the services' keys. It fails while a day's market is open.
    pub async fn record_service_keys(&mut self) -> Result<()> {
        if let Some(game) = self.unfinished() {
            bail!(
                "{} is not finished, and must be before the next day starts",
                game.date()
            );
        }
        self.finish_trade().await?;
        self.ledger.record_service_keys(&self.config)?;
        self.commit().await
    }

    /// Records the changes that make `members` the enrolled homes. It fails while a day's market is
    /// open.
    pub async fn enrol(&mut self, members: &BTreeMap<HouseholdId, PartyListing>) -> Result<()> {
        self.record_service_keys().await?;
        blocking(|| self.ledger.enrol(members, self.config.clock.now()))?;
        self.commit().await
    }

    /// Refuses a day that would overlap its neighbour in the journal, or leave a gap.
    pub fn check_fit(&self, day: &Day) -> Result<(), Invalid> {
        let span_of = |date| match &self.ledger.journal().first_of(date).ok()??.event {
            MarketEvent::Opened(opening) => Some(span(&opening.terms.day)),
            _ => None,
        };
        misaligned_neighbour(day, span_of).map_or(Ok(()), |other| {
            let problem = format!(
                "gives {} another midnight than the journal has for {other}, so some hours would be billed twice or not at all: put the zone back, or use another data folder",
                day.date()
            );
            Err(Invalid::new("time_zone", problem))
        })
    }

    /// Opens a day for the enrolled homes, at the prices of its tender if it had one. Call
    /// [`Self::check_fit`] first.
    pub async fn open(&mut self, opening: Opening) -> Result<()> {
        self.open_with(opening, Vec::new()).await
    }

    /// Works like [`Self::open`], and records the fallbacks that stand in for feeds in the same
    /// commit.
    pub async fn open_with(
        &mut self,
        mut opening: Opening,
        fallbacks: Vec<Fallback>,
    ) -> Result<()> {
        let date = opening.terms.day.date();
        self.finish_trade().await?;
        opening.terms = tendered(opening.terms, self.market().trades(date))?;
        info!(%date, "opening the market");
        blocking(|| self.ledger.open(opening, self.config.clock.now()))?;
        for fallback in fallbacks {
            let event = MarketEvent::FellBack(Box::new(fallback.tidied()));
            self.ledger.record(event, self.config.clock.now())?;
        }
        self.commit().await
    }

    /// Plays the open day to its close, from wherever it stands, and tells each home the outcome.
    pub async fn negotiate(&mut self, forecast: Forecast<'_>) -> Result<()> {
        let (mut clearer, mut certifier) = (Clearer::default(), Certifier::default());
        loop {
            let now = self.config.clock.now();
            let game = self.ledger.game().context("no day is open")?;
            match game.step(now) {
                OperatorStep::Ask => self.play_wave(forecast).await?,
                OperatorStep::Record(event) => {
                    debug!(date = %game.date(), round = game.round(), movers = game.movers(), "a round has ended");
                    self.ledger.record(event, now)?;
                }
                OperatorStep::Search => {
                    let event = blocking(|| clearer.search(game));
                    self.ledger.record(event, now)?;
                }
                OperatorStep::Award => {
                    let event = blocking(|| clearer.award(game))?;
                    self.ledger.record(event, now)?;
                }
                OperatorStep::Certify => {
                    let event = match game
                        .may_probe(now)
                        .then(|| blocking(|| certifier.next_prices(game)))
                        .flatten()
                    {
                        Some(prices) => MarketEvent::ProbeStarted { prices },
                        None => MarketEvent::Closed(
                            game.close(now)
                                .context("the day's cost is too large to compute")?,
                        ),
                    };
                    self.ledger.record(event, now)?;
                }
                OperatorStep::Done => break,
            }
        }
        self.commit().await?;
        self.writer.hurry();
        let game = self.ledger.game().context("no day is open")?;
        if let Some((closing, _)) = game.closing() {
            info!(date = %game.date(), status = %closing.status, rounds = closing.rounds, cost = %closing.cost, "the market has closed");
            if let Some(overload) = closing.overload {
                warn!(date = %game.date(), excess_kwh = %overload.excess, unavoidable_kwh = %overload.unavoidable, "the plans pass the feeder's limit in their worst slot");
            }
        }
        self.homes.announce(game, self.ledger.signer()).await
    }

    /// Starts telling homes how each day of sharing is going, and taking their changes of plan.
    pub fn follow_days(&mut self) {
        self.live = Some(LiveDays::start(LiveHub {
            community: self.config.community.clone(),
            bus: self.bus.clone(),
            clock: self.config.clock,
            tenure: self.writer.tenure(),
            gauges: self.gauges.clone(),
        }));
        self.show_live_days();
    }

    /// Answers homes that ask for an outcome, for as long as the future is awaited. It returns only
    /// on an error.
    pub async fn idle(&mut self) -> anyhow::Error {
        tokio::select! {
            biased;
            error = self.writer.failed() => error,
            error = self.homes.serve(&self.ledger) => error,
        }
    }

    /// Publishes the remaining records, and releases the lease.
    pub async fn stop(self) {
        self.writer.stop().await;
    }

    fn show_live_days(&mut self) {
        if let Some(live) = &mut self.live {
            live.show(
                self.ledger.market(),
                self.ledger.enrolled_at(),
                self.ledger.signer(),
            );
        }
    }

    /// Records the changes of plan that have arrived. A home repeats its latest, so one that the rules do
    /// not take is no fault.
    async fn record_updates(&mut self) -> Result<()> {
        let Some(live) = &mut self.live else {
            return Ok(());
        };
        if let Some(ended) = live.task.try_join_next() {
            ended??;
        }
        let (ledger, now) = (&mut self.ledger, self.config.clock.now());
        let mut updates = std::iter::from_fn(|| live.updates.try_recv().ok());
        blocking(|| updates.try_for_each(|update| ledger.record_update(update, now)))?;
        self.commit().await
    }

    async fn play_wave(&mut self, forecast: Forecast<'_>) -> Result<()> {
        // One sync stores both the last wave's rulings and the record of any new round or probe,
        // before the next homes are asked.
        self.commit().await?;
        self.run_due_trades().await?;
        let timer = self.gauges.wave_seconds.start_timer();
        let mut heard = tokio::select! {
            biased;
            error = self.writer.failed() => return Err(error),
            heard = self.homes.ask(&self.ledger, &self.config) => heard?,
        };
        timer.observe_duration();
        let mut from_readings = self.forecasts(&heard, forecast).await?;
        let now = self.config.clock.now();
        blocking(|| {
            let game = self.ledger.game().context("no day is open")?;
            let (date, wave) = (
                game.date(),
                game.wave()
                    .map(|player| player.id.clone())
                    .collect::<Vec<_>>(),
            );
            for id in wave {
                let ruling = self.ledger.game().and_then(|game| {
                    game.rule(
                        heard.answers.remove(&id),
                        || from_readings.remove(&id).or_else(|| forecast(&id, date)),
                        heard.was_cut_short,
                    )
                });
                self.ledger
                    .record(ruling.context("the wave ended early")?, now)?;
            }
            heard
                .contradictions
                .into_values()
                .try_for_each(|event| self.ledger.record(event, now))
        })
    }

    /// Syncs the pending records to disk, and hands them to the publisher. After an error the
    /// operator must restart from its journal.
    async fn commit(&mut self) -> Result<()> {
        if !self.ledger.has_pending() {
            return Ok(());
        }
        self.writer.held().await?;
        blocking(|| self.ledger.commit())?;
        self.writer.publish_to(self.ledger.head().number);
        self.show_trading_days();
        self.show_live_days();
        if let Some(game) = self.ledger.game() {
            self.progress.send_replace(NegotiationProgress {
                date: Some(game.date()),
                round: game.round(),
                movers: game.movers(),
                probes: game.probes().len(),
                cost: game.cost().unwrap_or_default(),
                lower_bound: game.lower_bound(),
            });
        }
        Ok(())
    }
}
