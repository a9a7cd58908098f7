//! The results that follow from the bids: the prices that are posted or billed, and how near the
//! plans are to an equilibrium.

use std::cmp::Reverse;

use wattcommons_model::{ClearedPrices, Exact, Mechanism, Money, Overflow, Quote, Rate, Wh};
use wattcommons_protocol::{ClearingFigures, MarketStatus};

use super::bidding::cost_at;
use super::{Game, PriceRound, Stage};

impl Game {
    /// Returns the prices that are billed. `None` under `Mechanism::BestResponse`, and when the
    /// deadline came before any prices were set.
    pub fn cleared(&self) -> Option<ClearedPrices> {
        if let Some(market) = self.one_shot() {
            return Some(ClearedPrices::OneShot(market));
        }
        match &self.posted {
            Some(ClearedPrices::Functions { marginal, targets }) => {
                Some(self.recentred(marginal, targets))
            }
            Some(posted) => Some(posted.clone()),
            None => (self.clearing_trial())
                .map(|trial| ClearedPrices::Prices(self.clamp_to_final_total(&trial.quote.prices))),
        }
    }

    /// Returns how far the plans' costs, homes' own included, may be above the least that the
    /// feeder allows. `None` if no round gave a bound, or the feeder is overloaded.
    pub fn gap(&self) -> Option<Money> {
        let bound = self.best_bounded()?.bound?;
        let gap = self.all_costs(&self.total, self.own_costs());
        let gap = gap.and_then(|costs| costs.minus(bound)?.round()).ok()?;
        (!self.is_overloaded()).then_some(gap.max(Money(0)))
    }

    /// Returns the key by which a Stackelberg leader ranks its rounds of prices, lowest first: the
    /// energy past the feeder's limit, and then the community's and homes' own costs.
    pub fn excess_and_costs(&self, trial: &PriceRound) -> (Wh, Exact) {
        let excess = trial.total.iter().map(|total| self.terms().excess(*total));
        let costs = self.all_costs(&trial.total, trial.own_costs);
        (excess.sum(), costs.unwrap_or(Exact(i128::MAX)))
    }

    pub(super) fn clearing(&self) -> Option<ClearingFigures> {
        let withheld = self.withheld();
        (self.mechanism() != Mechanism::BestResponse).then(|| ClearingFigures {
            gap: self.gap().filter(|_| withheld == 0),
            repairs: self.repairs,
            withheld,
        })
    }

    pub(super) fn withheld(&self) -> u32 {
        let players = self.players.iter();
        players.map(|player| u32::from(player.withheld)).sum()
    }

    /// Returns the most that any home would gain by leaving its plan for its bid at the billed
    /// prices. `None` if homes did not bid at exactly those prices.
    pub(super) fn regret(&self) -> Option<Money> {
        let trial = self.clearing_trial()?;
        let is_billed = self.clamp_to_final_total(&trial.quote.prices) == trial.quote.prices;
        self.regret_at(trial).filter(|_| is_billed)
    }

    /// Whether the plans are a competitive equilibrium, to within epsilon for each home and for the
    /// supply.
    pub(super) fn is_efficient(&self) -> bool {
        let epsilon = self.terms().market.epsilon;
        let regret = self.best_bounded().and_then(|trial| self.regret_at(trial));
        self.is_optimal() && regret.is_some_and(|regret| regret <= epsilon)
    }

    pub(super) fn verdict(&self) -> MarketStatus {
        let is_equilibrium = match (&self.posted, self.trials.last()) {
            // Posted prices are an equilibrium if the leader (the operator) can do no better, and
            // each follower (a home) is at its best response.
            (Some(_), Some(posting)) => {
                self.is_optimal()
                    && self.withheld() == 0
                    && posting.proven
                    && posting.total == self.total
            }
            _ => self.is_efficient(),
        };
        if self.players.iter().any(|player| player.is_absent()) {
            MarketStatus::SilentHomes
        } else if is_equilibrium {
            MarketStatus::Equilibrium
        } else {
            MarketStatus::Cleared
        }
    }

    /// Returns the binding quote that the operator posts. Under `stackelberg` it has the prices of
    /// the best round of the search. Under `reverse-stackelberg` it has the marginal prices of the
    /// awarded plans.
    pub(super) fn posting(&self) -> Quote {
        let slots = 0..self.total.len();
        let (prices, slopes) = if self.has_stage(Stage::Award) {
            let slopes = slots.clone().map(|slot| self.terms().tariff.slope(slot));
            let prices = slots.map(|slot| self.reverse_leader_price(slot));
            (self.capped(prices), slopes.collect())
        } else {
            let best = self
                .trials
                .iter()
                .min_by_key(|trial| self.excess_and_costs(trial));
            let best = best.map(|trial| trial.quote.prices.clone());
            let prices = best.unwrap_or_else(|| self.capped_marginals(&self.total));
            (prices, Vec::new())
        };
        Quote {
            prices,
            slopes,
            binding: true,
        }
    }

    pub(super) fn pricing_of(&self, posting: &Quote) -> ClearedPrices {
        if posting.slopes.is_empty() {
            return ClearedPrices::Prices(posting.prices.clone());
        }
        self.functions(posting.prices.clone())
    }

    pub(super) fn capped_marginals(&self, total: &[Wh]) -> Vec<Rate> {
        self.capped(self.terms().marginals(total).into_iter())
    }

    /// Returns the sum of the homes' own costs. Each is bounded when it is accepted, so the sum
    /// cannot overflow.
    pub(super) fn own_costs(&self) -> Exact {
        let players = self.players.iter();
        Exact(players.map(|it| it.standing.own_cost.exact().0).sum())
    }

    pub(super) fn capped(&self, prices: impl Iterator<Item = Rate>) -> Vec<Rate> {
        let cap = self.terms().price_cap(&self.baseline_total).0;
        prices.map(|price| Rate(price.0.clamp(-cap, cap))).collect()
    }

    /// Returns the price to post for a slot under `reverse-stackelberg`, which is normally its
    /// marginal cost. Where supply is at the feeder's limit, or between import and export, cost
    /// sets no price, so the price of the best-bounded round of bids is used.
    fn reverse_leader_price(&self, slot: usize) -> Rate {
        let terms = self.terms();
        let marginal = |total| terms.marginal(slot, total);
        let by_bids = self.best_bounded().map(|trial| trial.quote.prices[slot]);
        let by_bids = by_bids.filter(|price| {
            let scarce = |limit: Wh| *price > marginal(limit) || *price < marginal(-limit);
            let tariff = |side| terms.tariff.price_at(slot, Wh(side));
            terms.feeder().is_some_and(scarce) || (tariff(-1) < *price && *price < tariff(0))
        });
        by_bids.unwrap_or(marginal(self.total[slot]))
    }

    fn is_optimal(&self) -> bool {
        let parties = self.players.iter().filter(|it| it.flexible).count() as i64 + 1;
        let allowed = self.terms().market.epsilon.0.saturating_mul(parties);
        self.best_bounded().is_some_and(|trial| trial.proven)
            && self.gap().is_some_and(|gap| gap.0 <= allowed)
    }

    /// Returns the round of prices with the highest lower bound. The higher a round's bound, the
    /// less homes and the supply together could gain by leaving the plans at its prices.
    pub(super) fn best_bounded(&self) -> Option<&PriceRound> {
        let bounded = self.trials.iter().filter(|trial| trial.bound.is_some());
        bounded.min_by_key(|trial| Reverse(trial.bound))
    }

    fn clearing_trial(&self) -> Option<&PriceRound> {
        let is_checked = self.has_stage(Stage::Check) && !self.is_declaring();
        (is_checked && self.stage().is_none()).then(|| self.best_bounded())?
    }

    fn regret_at(&self, trial: &PriceRound) -> Option<Money> {
        let mut bidders = self.players.iter().zip(&trial.least);
        bidders.try_fold(Money(0), |most, (player, least)| {
            let Some(least) = least else {
                return Some(most);
            };
            let standing = cost_at(&trial.quote, &player.standing);
            let regret = standing.and_then(|cost| cost.minus(*least)?.round());
            Some(most.max(regret.ok()?))
        })
    }

    fn all_costs(&self, total: &[Wh], own_costs: Exact) -> Result<Exact, Overflow> {
        let terms = self.terms();
        terms.tariff.cost(&terms.day, total)?.plus(own_costs)
    }
}
