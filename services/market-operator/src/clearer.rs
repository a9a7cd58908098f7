//! Chooses the prices and awards of a mechanism's search. The choice depends only on the journal,
//! so a restart makes the same one.

use anyhow::{Context, Result};
use wattcommons_market::{Game, Player};
use wattcommons_model::{Mechanism, Money, Quote};
use wattcommons_protocol::{BidShare, MarketEvent};
use wattcommons_search::clearing::{Auction, LeaderSearch, PriceIteration, QuoteRound};

#[derive(Default)]
pub struct Clearer {
    search: Option<MechanismSearch>,
    /// The positions of the flexible homes among the players.
    bidders: Vec<usize>,
    taken: usize,
    /// For each bidder, its winning bids and their parts.
    awards: Option<Vec<Vec<(usize, u32)>>>,
}

enum MechanismSearch {
    Auction(Box<Auction>),
    Iteration(Box<PriceIteration>),
    Leader(Box<LeaderSearch>),
}

impl Clearer {
    pub fn search(&mut self, game: &Game) -> MarketEvent {
        let quote: Option<Quote> = match self.catch_up(game) {
            MechanismSearch::Auction(auction) => auction.next(),
            MechanismSearch::Iteration(iteration) => iteration.next(),
            MechanismSearch::Leader(leader) => leader.next(),
        };
        let round = game.round() + 1;
        quote.map_or(MarketEvent::SearchEnded, |quote| MarketEvent::Quoted {
            round,
            quote,
        })
    }

    pub fn award(&mut self, game: &Game) -> Result<MarketEvent> {
        if self.awards.is_none() {
            let bidders = || game.players().iter().filter(|player| player.flexible);
            let divisible: Vec<bool> = bidders().map(|player| player.divisible).collect();
            let absent: Vec<bool> = bidders().map(Player::is_absent).collect();
            if let MechanismSearch::Auction(auction) = self.catch_up(game) {
                self.awards = Some(auction.award(&divisible, &absent));
            }
        }
        let index = game.next_awardee().context("no award is due")?;
        let (player, bidder) = (&game.players()[index], self.bidders.binary_search(&index));
        let won = self.awards.as_ref().zip(bidder.ok());
        let won = won.map(|(awards, bidder)| &awards[bidder]);
        let share = |&(bid, parts): &(usize, u32)| BidShare {
            bid: player.bids[bid].0,
            parts,
        };
        Ok(MarketEvent::Awarded {
            household: player.id.clone(),
            shares: won.context("no bid has won")?.iter().map(share).collect(),
        })
    }

    fn catch_up(&mut self, game: &Game) -> &mut MechanismSearch {
        let players = game.players();
        let search = self.search.get_or_insert_with(|| {
            self.bidders = (0..players.len())
                .filter(|it| players[*it].flexible)
                .collect();
            MechanismSearch::new(game, &self.bidders)
        });
        let fixed = players.iter().filter(|player| !player.flexible);
        let fixed_own_costs: Money = fixed.map(|player| player.standing.own_cost).sum();
        for trial in &game.trials()[self.taken..] {
            let round = QuoteRound {
                quote: &trial.quote,
                total: &trial.total,
                costs: game.excess_and_costs(trial).1.to_f64(),
                fixed_own_costs: fixed_own_costs.to_f64(),
                movers: trial.movers,
                bound: trial.bound.map(|bound| bound.to_f64()),
                divisible: trial.divisible,
            };
            let new_bids = trial.new_bids.iter().map(|&(index, bid)| {
                let bidder = self.bidders.partition_point(|other| *other < index);
                (bidder, &players[index].bids[bid].1)
            });
            match search {
                MechanismSearch::Auction(auction) => {
                    new_bids.for_each(|(bidder, it)| auction.add(bidder, &it.load, it.own_cost));
                    auction.take(&round);
                }
                MechanismSearch::Iteration(iteration) => iteration.take(&round),
                MechanismSearch::Leader(leader) => {
                    new_bids.for_each(|(bidder, it)| leader.add(bidder, &it.load, it.own_cost));
                    leader.take(&round);
                }
            }
        }
        self.taken = game.trials().len();
        search
    }
}

impl MechanismSearch {
    fn new(game: &Game, bidders: &[usize]) -> Self {
        let (terms, baseline) = (game.terms(), game.baseline_total());
        // No plan changes during a search, so the standing plans are still the baselines.
        let offers = bidders.iter().map(|it| &game.players()[*it].standing);
        let offers: Vec<_> = offers.map(|it| (&it.load[..], it.own_cost)).collect();
        match terms.market.mechanism {
            Mechanism::PriceIteration => Self::Iteration(Box::new(PriceIteration::new(
                terms,
                baseline,
                bidders.len(),
            ))),
            Mechanism::Stackelberg => Self::Leader(Box::new(LeaderSearch::new(
                terms,
                baseline,
                game.keeps_bids().then_some(&offers),
                game.opening().seed,
            ))),
            _ => Self::Auction(Box::new(Auction::new(terms, baseline, &offers))),
        }
    }
}
