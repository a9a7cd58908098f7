//! A tender: suppliers enter, quote until their prices are an equilibrium, and accept their awards.
//! Whenever one leaves, the rest start again. The operator finds the prices, and this module only
//! checks them.

mod award;
mod equilibrium;
mod gains;
mod proof;

use std::collections::BTreeMap;

use wattcommons_model::tender::{BrokenLimit, Limit, TenderTerms, column};
use wattcommons_model::{Invalid, Money, Rate};
use wattcommons_protocol::{
    Bid, LeaveReason, Party, Solution, SupplierId, TenderAwards, TenderBid, TenderEntry,
    TenderFigures, TenderQuestion, TenderResult, TenderSolution, TradeFigures, TradeQuestion,
    TradeStatus,
};

use super::{SolverTask, SupplierSales, TradeContext, TradeResult, TradeRules, TradeStep};
pub use award::tendered;

/// The most rounds of quotes in a search for Nash prices. Suppliers with quadratic costs need
/// three. A supplier whose quotes still move after this many is dismissed.
const NASH_ROUNDS: usize = 8;
/// Prices that differ by at most this count as equal. It is a millionth of the currency for each
/// kWh.
const PRICE_TOLERANCE: i128 = 1_000_000;

/// A table of prices: a row for each slot, and in it a price for each supplier that is still in the
/// tender.
type SupplierPrices = Vec<Vec<Rate>>;

#[derive(Clone)]
pub struct Tender {
    pub terms: TenderTerms,
    /// The entries of the suppliers that are still in the tender.
    pub entries: BTreeMap<SupplierId, TenderEntry>,
    /// The posted prices of each round since a supplier last left, each with the quotes that
    /// answered them.
    pub history: Vec<(SupplierPrices, SupplierPrices)>,
    left: BTreeMap<SupplierId, LeaveReason>,
    rounds: u32,
    /// Each supplier's offered or accepted prices and sales. It is empty unless the tender is to
    /// set the tariff.
    supplied: SupplierSales,
    /// The offered or accepted prices, if the limits have moved them.
    projected: Option<SupplierPrices>,
    stage: TenderStage,
}

#[derive(Clone)]
enum TenderStage {
    Inviting(Vec<SupplierId>),
    Entering,
    Posting,
    Quoting(SupplierPrices),
    /// These equilibrium prices break a limit, so the operator must find the nearest prices that do
    /// not.
    Projecting(SupplierPrices),
    Awarding(TenderAwards),
}

pub(super) fn start(terms: &TenderTerms, context: &TradeContext) -> Result<Tender, Invalid> {
    terms.check()?;
    if terms.day.date() != context.date {
        return Err(Invalid::new("date", "is not that of the tender's day"));
    } else if !context.earlier.is_empty() {
        return Err(Invalid::new("date", "has had its tender"));
    }
    Ok(Tender {
        terms: terms.clone(),
        entries: BTreeMap::new(),
        history: Vec::new(),
        left: BTreeMap::new(),
        rounds: 0,
        supplied: SupplierSales::new(),
        projected: None,
        stage: TenderStage::Inviting(context.roster.suppliers.keys().cloned().collect()),
    })
}

impl Tender {
    /// Returns the equilibrium prices, if it is the operator's turn to bring them within the
    /// limits.
    pub fn to_project(&self) -> Option<&SupplierPrices> {
        match &self.stage {
            TenderStage::Projecting(prices) => Some(prices),
            _ => None,
        }
    }

    pub fn leader(&self) -> Option<usize> {
        self.entries
            .keys()
            .position(|id| Some(id) == self.terms.leader.as_ref())
    }

    pub fn limits(&self) -> Vec<Limit> {
        self.terms
            .limits(self.entries.iter().map(|(id, entry)| (id, &entry.capacity)))
    }

    /// Checks whether the rules would accept this solution as the operator's turn, without changing
    /// the tender.
    pub fn check(&self, solution: &TenderSolution) -> Result<(), String> {
        self.clone().take(solution).map(drop)
    }

    fn take(&mut self, solution: &TenderSolution) -> Result<TradeStep, String> {
        match (solution, &self.stage) {
            (TenderSolution::Unsolved, _) => Ok(self.close(TenderResult::Unsolved)),
            (TenderSolution::Posted { prices }, TenderStage::Posting) => {
                self.check_shape(prices)?;
                let rivals = self.check_posted(prices).ok_or_else(|| {
                    format!(
                        "posts prices that are not those of the {} design",
                        self.terms.design
                    )
                })?;
                (self.stage, self.rounds) = (TenderStage::Quoting(prices.clone()), self.rounds + 1);
                let (suppliers, leader) = (self.entries.len() as u32, self.leader());
                Ok(self.ask(|at| {
                    let rivals = column(&rivals, at);
                    (Some(at) != leader).then_some(TenderQuestion::Quote { suppliers, rivals })
                }))
            }
            (
                TenderSolution::Projected {
                    prices,
                    multipliers,
                },
                TenderStage::Projecting(from),
            ) => {
                self.check_shape(prices)?;
                self.check_projection(from, prices, multipliers)?;
                Ok(self.award(prices, true))
            }
            (
                TenderSolution::Impossible {
                    nearest,
                    multipliers,
                },
                TenderStage::Projecting(_),
            ) => {
                self.check_impossible(nearest, multipliers)?;
                let ids: Vec<_> = self.entries.keys().cloned().collect();
                let unmet = BrokenLimit::find(&self.limits(), nearest, &ids, &self.terms.day);
                Ok(self.close(TenderResult::Unmet(unmet)))
            }
            _ => Err("is not the step of the tender that is due".into()),
        }
    }

    fn check_shape(&self, prices: &SupplierPrices) -> Result<(), String> {
        let count = self.entries.len();
        let whole = prices.iter().all(|row| row.len() == count)
            && (0..count).all(|at| self.terms.are_prices(&column(prices, at)));
        whole
            .then_some(())
            .ok_or_else(|| "lacks a price for each supplier and slot".into())
    }

    /// Starts the rounds of quotes afresh with the suppliers that remain, or closes the tender if
    /// too few remain or the leader is missing.
    fn begin(&mut self) -> TradeStep {
        self.history.clear();
        self.supplied.clear();
        self.projected = None;
        if self.entries.len() < 2 {
            self.close(TenderResult::TooFewSuppliers)
        } else if self.terms.design.has_leader() && self.leader().is_none() {
            self.close(TenderResult::NoLeader)
        } else {
            self.solve(TenderStage::Posting)
        }
    }

    fn hear_quotes(
        &mut self,
        posted: SupplierPrices,
        bids: &BTreeMap<SupplierId, TenderBid>,
    ) -> TradeStep {
        let (mut quoted, mut moving) = (posted.clone(), Vec::new());
        for (at, id) in self.entries.keys().enumerate() {
            let Some(TenderBid::Quote(quotes)) = bids.get(id) else {
                continue;
            };
            let apart = |(row, quote): (&Vec<Rate>, &Rate)| {
                i128::from(row[at].0 - quote.0).abs() > PRICE_TOLERANCE
            };
            moving.extend(posted.iter().zip(quotes).any(apart).then(|| id.clone()));
            quoted
                .iter_mut()
                .zip(quotes)
                .for_each(|(row, quote)| row[at] = *quote);
        }
        self.history.push((posted.clone(), quoted));
        if moving.is_empty() && self.keeps_limits(&self.terms.sales(&posted)) {
            return self.award(&posted, false);
        } else if moving.is_empty() {
            return self.solve(TenderStage::Projecting(posted));
        }
        // Only a design with no leader gets more rounds. With a leader, the prices follow from
        // disclosed costs, so a true quote must confirm them the first time.
        if !self.terms.design.has_leader() && self.history.len() < NASH_ROUNDS {
            return self.solve(TenderStage::Posting);
        }
        moving
            .into_iter()
            .for_each(|id| self.dismiss(id, LeaveReason::Unsettled));
        self.begin()
    }

    fn dismiss(&mut self, id: SupplierId, why: LeaveReason) {
        self.entries.remove(&id);
        self.left.insert(id, why);
    }

    fn ask(&self, question: impl Fn(usize) -> Option<TenderQuestion>) -> TradeStep {
        let ask = |(at, id): (usize, &SupplierId)| {
            Some((
                Party::Supplier(id.clone()),
                TradeQuestion::Tender(question(at)?),
            ))
        };
        TradeStep::Ask(self.entries.keys().enumerate().filter_map(ask).collect())
    }

    fn solve(&mut self, stage: TenderStage) -> TradeStep {
        self.stage = stage;
        TradeStep::Solve(SolverTask::Tender(Box::new(self.clone())))
    }

    fn close(&self, result: TenderResult) -> TradeStep {
        TradeStep::Close(TradeResult {
            status: match result {
                TenderResult::Awarded(_) => TradeStatus::Cleared,
                TenderResult::TooFewSuppliers | TenderResult::NoLeader => {
                    TradeStatus::TooFewBidders
                }
                TenderResult::Unmet(_) => TradeStatus::Infeasible,
                TenderResult::TooDear { .. }
                | TenderResult::OutOfBounds { .. }
                | TenderResult::Unsolved => TradeStatus::NoDeal,
            },
            deals: BTreeMap::new(),
            figures: TradeFigures::Tender(TenderFigures {
                design: self.terms.design,
                currency: self.terms.currency.clone(),
                rounds: self.rounds,
                left: self.left.clone(),
                result,
            }),
        })
    }
}

impl TradeRules for Tender {
    fn next(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> TradeStep {
        let (mut bids, had_left) = (BTreeMap::new(), self.left.len());
        for (party, bid) in answers {
            let Party::Supplier(id) = party else { continue };
            match bid {
                Some(Bid::Tender(TenderBid::Withdraw)) => self.dismiss(id, LeaveReason::Withdrew),
                Some(Bid::Tender(TenderBid::Enter(entry))) => drop(self.entries.insert(id, entry)),
                Some(Bid::Tender(bid)) => drop(bids.insert(id, bid)),
                _ => self.dismiss(id, LeaveReason::Silent),
            }
        }
        match std::mem::replace(&mut self.stage, TenderStage::Entering) {
            TenderStage::Inviting(invited) => {
                let enter = |id| {
                    (
                        Party::Supplier(id),
                        TradeQuestion::Tender(TenderQuestion::Enter),
                    )
                };
                TradeStep::Ask(invited.into_iter().map(enter).collect())
            }
            TenderStage::Quoting(posted) if self.left.len() == had_left => {
                self.hear_quotes(posted, &bids)
            }
            TenderStage::Awarding(awards) if self.left.len() == had_left => {
                self.close(TenderResult::Awarded(awards))
            }
            _ => self.begin(),
        }
    }

    fn accepts(&self, _: &Party, question: &TradeQuestion, bid: &Bid) -> bool {
        let terms = &self.terms;
        let (TradeQuestion::Tender(question), Bid::Tender(bid)) = (question, bid) else {
            return false;
        };
        match (question, bid) {
            (TenderQuestion::Enter, TenderBid::Enter(TenderEntry { capacity, costs })) => {
                capacity.fits(terms.day.slots())
                    && costs.is_some() == terms.design.has_leader()
                    && costs.iter().all(|costs| costs.fits(terms))
            }
            (TenderQuestion::Quote { .. }, TenderBid::Quote(prices)) => terms.are_prices(prices),
            (TenderQuestion::Award { .. }, TenderBid::Accept) | (_, TenderBid::Withdraw) => true,
            _ => false,
        }
    }

    fn supplied(&self) -> SupplierSales {
        self.supplied.clone()
    }

    fn gains_by_moving(&self) -> BTreeMap<SupplierId, Money> {
        let gains = self.projected.as_ref().map(|prices| self.gains_at(prices));
        gains.unwrap_or_default()
    }

    fn solved(&mut self, Solution::Tender(solution): &Solution) -> Result<TradeStep, String> {
        self.take(solution)
    }
}
