//! A closed day's loads, as its trades have amended them.

use std::collections::BTreeMap;

use wattcommons_model::{
    ClearedPrices, Deal, HouseholdId, Money, Rate, RuleSet, Terms, Wh, add_load,
};
use wattcommons_protocol::{Hash, Party};

use crate::Game;

/// The most that one deal may pay to or take from a home, so that the sum of a community's deals
/// cannot overflow.
const MOST_PAID: Money = Money(100_000_000_000_000);

#[derive(Clone, Debug)]
pub struct TradingPlan {
    pub terms: Terms,
    pub rule_set: RuleSet,
    pub total: Vec<Wh>,
    pub homes: BTreeMap<HouseholdId, HomePosition>,
    /// The slot and the shift of each home's latest change of plan during the day.
    pub updates: BTreeMap<HouseholdId, (usize, Vec<Wh>)>,
    cleared: Option<ClearedPrices>,
}

#[derive(Clone, Debug)]
pub struct HomePosition {
    pub load: Vec<Wh>,
    pub flexible: bool,
    /// Whether the home never declared, so that its load is the operator's forecast.
    pub silent: bool,
    /// The digest by which the home's agent finds the device plan behind this load.
    pub digest: Hash,
}

/// Returns the digest that identifies the plan with this load, which a home offers in a trade.
/// `opening` is the hash of the record that opened the trade.
pub fn amended_digest(opening: Hash, load: &[Wh]) -> Hash {
    Hash::of_numbers(&[opening.bytes()], load.iter().map(|energy| energy.0))
}

impl TradingPlan {
    pub fn of(game: &Game) -> Self {
        let homes = game.players().iter().map(|player| {
            let position = HomePosition {
                load: player.standing.load.clone(),
                flexible: player.flexible,
                silent: player.silent,
                digest: player.standing.digest(),
            };
            (player.id.clone(), position)
        });
        Self {
            terms: game.terms().clone(),
            rule_set: game.rule_set(),
            total: game.total().to_vec(),
            homes: homes.collect(),
            updates: BTreeMap::new(),
            cleared: game.cleared(),
        }
    }

    /// What a home pays for a kWh in each slot, where the day's mechanism has set prices.
    pub fn prices(&self, id: &HouseholdId) -> Option<Vec<Rate>> {
        let cleared = self.cleared.as_ref()?;
        Some(match cleared.one_shot() {
            Some(market) if !market.stayers.contains_key(id) => vec![market.flat; self.total.len()],
            _ => cleared.prices().to_vec(),
        })
    }

    /// The digest of a home's plan that now holds, if it declared one.
    pub fn standing(&self, party: &Party) -> Option<Hash> {
        let home = self.homes.get(party.home()?)?;
        (!home.silent).then_some(home.digest)
    }

    /// Whether settlement can pay the deal.
    pub(super) fn can_take(&self, id: &HouseholdId, deal: &Deal) -> bool {
        let home = self.homes.get(id).filter(|home| !home.silent);
        let mut promised = deal.promised.iter();
        home.is_some_and(|home| home.can_take(&deal.change))
            && promised.len() == self.total.len()
            && promised.all(|energy| energy.0 >= 0 && energy.within_limit())
            && [deal.payment, deal.fixed]
                .iter()
                .all(|amount| (-MOST_PAID..=MOST_PAID).contains(amount))
    }

    pub(super) fn amend(&mut self, opening: Hash, deals: &BTreeMap<HouseholdId, Deal>) {
        for (id, deal) in deals.iter().filter(|(_, deal)| deal.changes_load()) {
            if let Some(home) = self.homes.get_mut(id) {
                add_load(&mut home.load, &deal.change);
                add_load(&mut self.total, &deal.change);
                home.digest = amended_digest(opening, &home.load);
            }
        }
    }
}

impl HomePosition {
    /// Whether a change covers the day, and leaves the load within the limits.
    pub fn can_take(&self, change: &[Wh]) -> bool {
        let fits =
            |(load, change): (&Wh, &Wh)| change.within_limit() && (*load + *change).within_limit();
        change.len() == self.load.len() && self.load.iter().zip(change).all(fits)
    }
}
