//! Energy sharing on retail contracts. Each home keeps its own supplier, and a legal key matches
//! some of the community's exports to its imports in each slot.
//!
//! In the formulas of these modules, a home pays its supplier `b` for a kWh and is paid `s`. A
//! shared kWh costs its buyer `p + f` and earns its seller `p`, where `f` goes to the grid.

mod balance;
mod bills;
mod objective;

pub use crate::contracts::{
    AllocationKey, Contract, MemberList, MemberTerms, OwnContract, PeakCharge, Sharing,
    SharingPrice, peak_w,
};
use crate::{Charge, HouseholdId, Rate, Tariff, Terms, Wh, limits};
pub use balance::LiveBalance;
pub use bills::{SharedBill, SharedDay};
pub use objective::{Allowance, Flattening, SharingObjective, Steering};

/// The market price goes from one retail price to the other while the community's power goes from
/// this much export to this much import for each home.
const BALANCE_W_PER_HOME: i64 = 100;

/// The terms of a day on which the community shares energy.
#[derive(Clone, Copy, Debug)]
pub struct SharingTerms<'a> {
    pub terms: &'a Terms,
    pub rules: &'a Sharing,
    pub common: Contract<'a>,
}

impl Terms {
    /// Returns the terms of sharing, or `None` if the day has no retail tariff.
    pub fn sharing(&self) -> Option<SharingTerms<'_>> {
        let Charge::Sharing(rules) = &self.tariff.charge else {
            return None;
        };
        let common = Contract {
            price: &self.tariff.price,
            export_price: self.tariff.export_price.as_deref()?,
            peak: rules.home_peak,
        };
        Some(SharingTerms {
            terms: self,
            rules,
            common,
        })
    }

    /// Returns the terms of single homes, if the day has a retail tariff.
    pub fn members_mut(&mut self) -> Option<&mut MemberList> {
        match &mut self.tariff.charge {
            Charge::Sharing(rules) => Some(&mut rules.members),
            _ => None,
        }
    }
}

impl Tariff {
    /// Returns a file's tariff with the homes that had no agent under the `recorded` one, so that the two can be
    /// compared. That is no price, and the operator also sets it for members who have yet to join.
    pub fn with_agents_of(mut self, recorded: &Self) -> Self {
        if let (Charge::Sharing(own), Charge::Sharing(recorded)) =
            (&mut self.charge, &recorded.charge)
        {
            let homes = &mut own.members.homes;
            homes.values_mut().for_each(|it| it.has_agent = true);
            homes.retain(|_, it| *it != MemberTerms::default());
            for (id, then) in &recorded.members.homes {
                homes.entry(id.clone()).or_default().has_agent = then.has_agent;
            }
        }
        self
    }
}

impl<'a> SharingTerms<'a> {
    pub fn member(&self, id: &HouseholdId) -> MemberTerms {
        let listed = self.rules.members.homes.get(id);
        listed.copied().unwrap_or_default()
    }

    pub fn own_contract(&self, id: &HouseholdId) -> Option<&'a OwnContract> {
        self.rules.members.contracts.get(self.member(id).contract?)
    }

    pub fn contract(&self, id: &HouseholdId) -> Contract<'a> {
        self.own_contract(id).map_or(self.common, OwnContract::view)
    }

    /// What the community gains by sharing a kWh on the common contract, `b − f − s`. Where that is
    /// negative, sharing loses money and the key still applies.
    pub fn gain(&self, slot: usize) -> Rate {
        let Contract {
            price,
            export_price,
            ..
        } = self.common;
        Rate(price[slot].0 - self.rules.fee[slot].0 - export_price[slot].0)
    }

    /// Whether the game's cost is convex and no key can do better, so that a bound on it holds for
    /// the real bills. That takes one pair of prices for all, and no loss from sharing.
    pub fn has_bound(&self) -> bool {
        let is_common = |own: &OwnContract| {
            own.price == self.common.price && own.export_price == self.common.export_price
        };
        (0..self.terms.day.slots()).all(|slot| self.gain(slot).0 >= 0)
            && self.rules.members.contracts.iter().all(is_common)
    }

    /// Returns the total load of `homes` within which the community counts as near its balance.
    pub fn balance_width(&self, homes: usize) -> Wh {
        let watts = BALANCE_W_PER_HOME * homes.min(limits::HOUSEHOLDS) as i64;
        Wh((watts * i64::from(self.terms.day.slot_minutes()) / 60).max(1))
    }

    /// Returns a slot's sharing price, when a community of `homes` has this net `total`.
    pub fn price(&self, slot: usize, total: Wh, homes: usize) -> Rate {
        let (floor, gain) = (self.common.export_price[slot].0, self.gain(slot).0);
        match &self.rules.price {
            SharingPrice::Mid => Rate(floor + gain / 2),
            SharingPrice::Market => {
                let width = self.balance_width(homes).0;
                let along = i128::from(total.0.clamp(-width, width) + width);
                Rate(floor + (i128::from(gain) * along / i128::from(2 * width)) as i64)
            }
            SharingPrice::Fixed(prices) => prices[slot],
        }
    }

    /// Returns the first slot in which sharing can cost a home on `contract` more than its supplier
    /// would, with the sharing price that does so.
    pub fn first_harm(&self, contract: Contract<'_>) -> Option<(usize, Rate)> {
        let extremes = [Wh(i64::MIN / 2), Wh(i64::MAX / 2)];
        (0..self.terms.day.slots()).find_map(|slot| {
            let highest = Rate(contract.price[slot].0 - self.rules.fee[slot].0);
            let prices = extremes.map(|total| self.price(slot, total, 1));
            let harms = |price: &Rate| *price < contract.export_price[slot] || *price > highest;
            Some((slot, prices.into_iter().find(harms)?))
        })
    }
}
