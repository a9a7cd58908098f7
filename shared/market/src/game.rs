//! One day's market: declarations, the stages of its mechanism, probes, and the close.

mod bidding;
mod billed_prices;
mod certificate;
mod clearing;
mod feeder;
mod flattening;
mod fold;
mod holding;
mod one_shot;
mod rounds;
mod ruling;
mod sharing;
mod stages;

use std::collections::BTreeSet;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use wattcommons_model::{
    ClearedPrices, HouseholdId, Money, Objective, Overflow, Rate, RuleSet, Stayer, Terms, Wh,
};
use wattcommons_protocol::{
    Ask, BidShare, Closing, Fallback, Hash, Head, MarketEvent, MarketRecord, MarketStatus, Offer,
    Opening,
};

pub use bidding::PriceRound;
pub use certificate::Probe;
use sharing::SharingPlay;
pub use stages::Stage;

/// A home that misses its turn or answers malformedly this many times in a row is not asked again
/// that day.
const STRIKES: u32 = 3;
/// A home that had less time than this before the deadline counts as having had no chance to
/// declare.
pub const TIME_TO_DECLARE: SignedDuration = SignedDuration::from_mins(5);

#[derive(Clone)]
pub struct Game {
    opened: MarketRecord,
    opening: Opening,
    rule_set: RuleSet,
    fallbacks: Vec<Fallback>,
    /// The day's homes, in order of id.
    players: Vec<Player>,
    total: Vec<Wh>,
    baseline_total: Vec<Wh>,
    phase: GamePhase,
    queue: Queue,
    round: u32,
    /// The number of moves accepted in this round.
    movers: usize,
    /// A counter that rises whenever any home's best move may have changed. A home's answer that it
    /// has no move counts only within one epoch.
    epoch: u64,
    /// A hash of the plans at the end of each round, kept to detect a cycle. It is filled only
    /// under an export price, which alone allows cycles.
    visited: BTreeSet<Hash>,
    /// The least potential that a round has left under an export price, and that round's number.
    least_potential: Option<(Money, u32)>,
    cycled: bool,
    /// The index of the current stage in the mechanism's list of stages.
    stage: usize,
    /// Whether the current stage has started a round. In `Stage::Search` it instead says whether
    /// the search has ended.
    stage_has_run: bool,
    /// The number of rounds with tolls in the current stage.
    toll_rounds: u32,
    /// The least excess over the feeder's limit that a round with tolls has left, and that round's
    /// tolls.
    best_tolls: Option<(Wh, Vec<Rate>)>,
    /// The number of moves accepted in all rounds in which homes take turns.
    repairs: u32,
    trials: Vec<PriceRound>,
    /// The index of the home whose award was recorded last.
    awarded: Option<usize>,
    posted: Option<ClearedPrices>,
    probes: Vec<Probe>,
    sharing: SharingPlay,
}

#[derive(Clone, Debug)]
pub struct Player {
    pub id: HouseholdId,
    pub baseline: Vec<Wh>,
    pub standing: Offer,
    /// The home's best plan with no community, if it declared on a day of sharing.
    pub alone: Option<Offer>,
    /// How many times the home was put back on that plan, because it would have paid more than alone.
    pub holds: u32,
    /// How much more the home's bill may become in this round, if its move needs an allowance.
    allowance: Money,
    pub flexible: bool,
    /// Whether the home never declared, so that its load is the operator's forecast.
    pub silent: bool,
    /// Whether the operator recorded that it left the home no time to declare.
    unasked: bool,
    pub contradicted: bool,
    /// Whether the home withholds its responses to prices under this mechanism.
    pub withheld: bool,
    /// Whether the home can run a weighted blend of its bids.
    pub divisible: bool,
    /// The home's baseline and each other plan that it bid, with their digests. They are kept only
    /// if [`Game::keeps_bids`] says so.
    pub bids: Vec<(Hash, Offer)>,
    award: Vec<BidShare>,
    /// The home's first plan and hedge in a one-shot market, once it has taken the prices.
    stayer: Option<Stayer>,
    strikes: u32,
    /// The epoch in which the home last said that it has no move, and whether its planner proved
    /// that.
    last_stay: Option<(u64, bool)>,
}

/// What the operator does next.
pub enum OperatorStep {
    /// Ask the homes of [`Game::wave`], and put their answers to [`Game::rule`] in order.
    Ask,
    /// Record this event.
    Record(MarketEvent),
    /// Record prices of the operator's choice, or the end of the search.
    Search,
    /// Record the award of [`Game::next_awardee`].
    Award,
    /// The game has stopped. Start a probe if [`Game::may_probe`], or record [`Game::close`].
    Certify,
    Done,
}

#[derive(Clone)]
enum GamePhase {
    Declaring,
    Playing {
        softness: Option<Wh>,
        tolls: Option<Vec<Rate>>,
    },
    Quoting(Box<PriceRound>),
    Awarding,
    /// A round of prices is over, and the next step has not been recorded yet.
    Waiting,
    Probing {
        status: MarketStatus,
        prices: Vec<Rate>,
    },
    Closed {
        closing: Closing,
        at: Head,
    },
}

/// The homes to ask in the current round or probe, in order, and the wave that is being asked.
#[derive(Clone)]
struct Queue {
    order: Vec<usize>,
    next: usize,
    wave_size: usize,
    wave_end: usize,
    /// The community's total load as this wave's homes were told it.
    wave_total: Vec<Wh>,
    turn: u32,
}

impl Game {
    pub fn date(&self) -> Date {
        self.terms().day.date()
    }

    pub fn terms(&self) -> &Terms {
        &self.opening.terms
    }

    pub fn opening(&self) -> &Opening {
        &self.opening
    }

    /// The fallbacks that stand in for feeds on this day.
    pub fn fallbacks(&self) -> &[Fallback] {
        &self.fallbacks
    }

    pub fn rule_set(&self) -> RuleSet {
        self.rule_set
    }

    /// Returns the silent homes that had no chance to declare, if the day's rule set spares such
    /// homes the penalty. A home had no chance if the operator recorded so, if the deadline came
    /// less than `TIME_TO_DECLARE` after the opening, or if no home at all declared. Under sharing no
    /// home has to declare.
    pub fn unasked(&self) -> impl Iterator<Item = &Player> {
        let time = |deadline: Timestamp| deadline.duration_since(self.opened.at);
        let is_rushed = self
            .opening
            .deadline
            .is_some_and(|it| time(it) < TIME_TO_DECLARE);
        let shares = self.terms().sharing().is_some();
        let for_all = is_rushed || shares || self.players.iter().all(|player| player.silent);
        let spares = self.rule_set.excuses_unasked_homes();
        (self.players.iter()).filter(move |it| spares && it.silent && (for_all || it.unasked))
    }

    /// The hash of the record that opened the day.
    pub fn opening_hash(&self) -> Hash {
        self.opened.hash()
    }

    pub fn players(&self) -> &[Player] {
        &self.players
    }

    pub fn player(&self, id: &HouseholdId) -> Option<&Player> {
        self.index(id).map(|index| &self.players[index])
    }

    pub fn total(&self) -> &[Wh] {
        &self.total
    }

    pub fn baseline_total(&self) -> &[Wh] {
        &self.baseline_total
    }

    pub fn round(&self) -> u32 {
        self.round
    }

    /// Returns the number of moves accepted so far in this round.
    pub fn movers(&self) -> usize {
        self.movers
    }

    pub fn turn(&self) -> u32 {
        self.queue.turn
    }

    /// Whether the terms say that the home has no agent, so that it is neither asked nor awaited.
    pub fn lacks_agent(&self, player: &Player) -> bool {
        let sharing = self.terms().sharing();
        sharing.is_some_and(|it| !it.member(&player.id).has_agent)
    }

    pub fn is_declaring(&self) -> bool {
        matches!(self.phase, GamePhase::Declaring) && self.queue.current().is_some()
    }

    /// Returns the closing figures and the head of the record that holds them, once the day is
    /// closed.
    pub fn closing(&self) -> Option<(Closing, Head)> {
        match self.phase {
            GamePhase::Closed { closing, at } => Some((closing, at)),
            _ => None,
        }
    }

    /// Returns the community's cost under the standing plans. While a day of sharing is open, this
    /// is the cost that its game minimises, which takes no allocation to work out.
    pub fn cost(&self) -> Result<Money, Overflow> {
        match (self.closing(), self.terms().sharing()) {
            (Some((closing, _)), _) => Ok(closing.cost),
            (None, Some(sharing)) => self.shared_cost(sharing)?.round(),
            (None, None) => self.cost_of(&self.total),
        }
    }

    pub fn baseline_cost(&self) -> Result<Money, Overflow> {
        match self.terms().sharing() {
            Some(sharing) => self.shared_baseline_cost(sharing),
            None => self.cost_of(&self.baseline_total),
        }
    }

    /// Returns the game's potential, with homes' own costs included. Each move that is accepted in
    /// a round of turns lowers it.
    pub fn potential(&self) -> Result<Money, Overflow> {
        if let Some(sharing) = self.terms().sharing() {
            return self.shared_cost(sharing)?.plus(self.own_costs())?.round();
        }
        let loads = self.players.iter().map(|player| &player.standing.load[..]);
        let mut own_costs = self
            .players
            .iter()
            .map(|player| player.standing.own_cost.exact());
        own_costs
            .try_fold(
                self.objective().potential(loads, &self.total)?,
                |sum, cost| sum.plus(cost),
            )?
            .round()
    }

    pub fn step(&self, now: Timestamp) -> OperatorStep {
        if self.closing().is_some() {
            OperatorStep::Done
        } else if self.is_declaring() || (self.queue.current().is_some() && !self.is_late(now)) {
            OperatorStep::Ask
        } else if self.status(now).is_some() {
            OperatorStep::Certify
        } else if let Some(held) = self.holds_due(now) {
            OperatorStep::Record(held)
        } else {
            self.due()
        }
    }

    /// The homes that are asked at once, in the order in which their answers count.
    pub fn wave(&self) -> impl Iterator<Item = &Player> {
        self.queue.order[self.queue.next..self.queue.wave_end]
            .iter()
            .map(|&index| &self.players[index])
    }

    /// Returns this turn's question to a home, or the day's outcome once the day is closed.
    pub fn ask(&self, player: &Player) -> Ask {
        let standing = player.standing.digest();
        if let Some(ask) = self.sharing_question(player, standing) {
            return ask;
        }
        match &self.phase {
            GamePhase::Declaring => Ask::Declare {
                opened: self.opened.clone(),
                yesterday: None,
            },
            GamePhase::Playing { .. } | GamePhase::Waiting => Ask::Move {
                standing,
                total: self.queue.wave_total.clone(),
                softness: self.softness(),
                tolls: self.tolls().map(<[Rate]>::to_vec),
            },
            GamePhase::Quoting(trial) if self.stage() == Some(Stage::Commit) => Ask::Commit {
                standing,
                flat: self.flat_price(),
                prices: trial.quote.prices.clone(),
            },
            GamePhase::Quoting(trial) => Ask::Quote {
                standing,
                quote: trial.quote.clone(),
            },
            GamePhase::Awarding => Ask::Award {
                standing,
                shares: player.award.clone(),
            },
            GamePhase::Probing { prices, .. } => Ask::Probe {
                standing,
                prices: prices.clone(),
                total: (self.probes.len() == 1 && self.has_stage(Stage::Play))
                    .then(|| self.total.clone()),
            },
            GamePhase::Closed { closing, .. } => Ask::Outcome {
                standing: (!player.silent).then_some(standing),
                total: self.total.clone(),
                closing: *closing,
                opted_out: self.is_opted_out(player),
            },
        }
    }

    /// Returns the closing figures to record, if the day may close now.
    pub fn close(&self, now: Timestamp) -> Option<Closing> {
        Some(Closing {
            status: self.status(now)?,
            rounds: self.round,
            baseline_cost: self.baseline_cost().ok()?,
            cost: match self.terms().sharing() {
                Some(_) => self.planned_bills().ok()?.iter().map(|it| it.total()).sum(),
                None => self.cost().ok()?,
            },
            lower_bound: self.lower_bound(),
            max_gain: if self.has_stage(Stage::Play) {
                self.max_gain()
            } else {
                self.regret()
            },
            clearing: self.clearing(),
            overload: self.overload(),
        })
    }

    /// Returns the reason why the day's market has stopped, or `None` while it goes on.
    fn status(&self, now: Timestamp) -> Option<MarketStatus> {
        match self.phase {
            GamePhase::Probing { status, .. } => Some(status),
            GamePhase::Closed { closing, .. } => Some(closing.status),
            _ => self.stop(now),
        }
    }

    fn is_late(&self, now: Timestamp) -> bool {
        self.opening
            .deadline
            .is_some_and(|deadline| now >= deadline)
    }

    fn index(&self, id: &HouseholdId) -> Option<usize> {
        self.players
            .binary_search_by(|player| player.id.cmp(id))
            .ok()
    }

    fn cost_of(&self, total: &[Wh]) -> Result<Money, Overflow> {
        self.terms().tariff.cost(&self.terms().day, total)?.round()
    }

    fn softness(&self) -> Option<Wh> {
        match self.phase {
            GamePhase::Playing { softness, .. } => softness,
            _ => None,
        }
    }

    fn objective(&self) -> Objective<'_> {
        Objective {
            terms: self.terms(),
            softness: self.softness(),
            tolls: self.tolls(),
        }
    }

    /// The indices of the homes that are still asked, in order of id.
    fn active(&self) -> impl Iterator<Item = usize> {
        (0..self.players.len()).filter(|&index| self.asks(&self.players[index]))
    }
}

impl Player {
    /// Whether the home has devices to plan, and still answers.
    pub fn is_active(&self) -> bool {
        self.flexible && !self.is_absent()
    }

    /// Whether the home never declared, or has stopped answering.
    pub fn is_absent(&self) -> bool {
        self.silent || self.strikes >= STRIKES
    }
}

impl Queue {
    fn current(&self) -> Option<usize> {
        self.order.get(self.next).copied()
    }

    fn restart(&mut self, order: Vec<usize>, wave_size: usize, total: &[Wh]) {
        (self.order, self.next, self.wave_size) = (order, 0, wave_size);
        self.begin_wave(total);
    }

    fn begin_wave(&mut self, total: &[Wh]) {
        self.turn += 1;
        self.wave_end = self.order.len().min(self.next + self.wave_size);
        self.wave_total = total.to_vec();
    }
}
