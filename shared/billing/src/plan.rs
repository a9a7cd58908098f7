//! The plan that the market agreed for one day, as billing needs it.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wattcommons_model::{
    ClearedPrices, Deal, HouseholdId, MemberNumber, Money, OneShot, Overflow, PriceBasis, Terms,
    Wh, add_load,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DayPlan {
    pub terms: Terms,
    pub households: BTreeMap<HouseholdId, Declaration>,
    /// The mechanism's prices, if it set any.
    pub cleared: Option<ClearedPrices>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Declaration {
    /// The membership that held the home's id on the day.
    pub membership: MemberNumber,
    /// The load of the home's final plan, with the changes from its deals included.
    pub load: Vec<Wh>,
    /// The load with which the home would meet the same needs with no regard to price.
    pub baseline: Vec<Wh>,
    /// Whether the home never declared, so that `load` is the operator's forecast.
    pub silent: bool,
    /// Whether the home had no chance to declare. If so, it pays no penalty, and `load` only stands
    /// in for missing readings.
    pub unasked: bool,
    pub deals: Vec<Agreement>,
    /// The least bill that the home planned for with no community, on a day of sharing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alone: Option<Money>,
    /// Whether the home's plan was held back, because it would have paid more than alone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub held: bool,
    /// How far the devices shifted the load from their own controls, if the home planned again during
    /// the day and said so. It counts for the saving, and for no bill.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shift: Option<Vec<Wh>>,
}

impl Declaration {
    /// Returns the load to expect under the day-ahead forecast, with the devices as they were last planned.
    pub fn latest_load(&self) -> Cow<'_, [Wh]> {
        let Some(shift) = &self.shift else {
            return Cow::Borrowed(&self.load);
        };
        (self.baseline.iter().zip(shift))
            .map(|(usual, shift)| *usual + *shift)
            .collect()
    }

    /// Returns the declared load with as much of the later change as only moves energy within the day.
    /// A home cannot explain energy away by saying that it changed its plan.
    pub fn moved_load(&self) -> Vec<Wh> {
        let latest = self.latest_load();
        let changes = || {
            latest
                .iter()
                .zip(&self.load)
                .map(|(new, old)| i128::from(new.0 - old.0))
        };
        let [more, less] = [1, -1].map(|sign| changes().map(|it| (sign * it).max(0)).sum::<i128>());
        let moved =
            |change: i128| change * more.min(less) / if change > 0 { more } else { less.max(1) };
        let slots = self.load.iter().zip(changes());
        slots
            .map(|(load, change)| *load + Wh(moved(change) as i64))
            .collect()
    }
}

/// One home's deal in one of the day's trades.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agreement {
    pub trade: u32,
    pub kind: String,
    pub deal: Deal,
}

impl DayPlan {
    pub fn one_shot(&self) -> Option<&OneShot> {
        self.cleared.as_ref()?.one_shot()
    }

    /// Returns whether the declared or the metered total sets the prices. If no home had a chance
    /// to declare, there is no declared total, so the metered one is used.
    pub fn price_basis(&self) -> PriceBasis {
        match self.households.values().all(|home| home.unasked) {
            true => PriceBasis::ExPost,
            false => self.terms.settlement.prices,
        }
    }

    pub fn shares_residual(&self, id: &HouseholdId) -> bool {
        self.one_shot().is_none_or(|it| it.shares_residual(id))
    }

    /// Returns the load that a home's meter is compared with for the penalty. `None` for a home
    /// that is out of a one-shot market.
    pub fn declared(&self, id: &HouseholdId) -> Option<Vec<Wh>> {
        let mut declared = self.households.get(id)?.load.clone();
        if let Some(market) = self.one_shot() {
            add_load(&mut declared, &market.stayers.get(id)?.hedge);
        }
        Some(declared)
    }

    /// Checks that the terms are valid, and that every load fits the day and the limits. Sums of
    /// energy then cannot overflow, and no slot lacks a rate.
    pub fn check(&self) -> Result<(), Overflow> {
        let Terms { day, tariff, .. } = &self.terms;
        let fits = |load: &[Wh]| {
            load.len() == day.slots() && load.iter().all(|energy| energy.within_limit())
        };
        let sound = day.check().is_ok()
            && tariff.check(day).is_ok()
            && self.households.values().all(|home| {
                let mut deals = home.deals.iter().map(|agreed| &agreed.deal);
                fits(&home.load)
                    && fits(&home.baseline)
                    && home.shift.iter().all(|shift| fits(shift))
                    && deals.all(|deal| fits(&deal.change) && fits(&deal.promised))
            });
        sound.then_some(()).ok_or(Overflow)
    }

    /// Returns each home's load in the order of household ids, like every list of homes in this
    /// crate.
    pub fn loads(&self) -> Vec<&[Wh]> {
        self.households.values().map(|home| &*home.load).collect()
    }

    /// Returns the day as it would have been declared with no planning: each home's baseline, at the
    /// tariff's own prices and with no trades.
    pub(crate) fn unplanned(&self) -> Self {
        let home = |(id, home): (&HouseholdId, &Declaration)| {
            let home = Declaration {
                load: home.baseline.clone(),
                baseline: home.baseline.clone(),
                unasked: home.unasked || self.declared(id).is_none(),
                ..Declaration::default()
            };
            (id.clone(), home)
        };
        Self {
            terms: self.terms.clone(),
            households: self.households.iter().map(home).collect(),
            cleared: None,
        }
    }

    pub fn baselines(&self) -> Vec<&[Wh]> {
        let homes = self.households.values();
        homes.map(|home| &*home.baseline).collect()
    }

    pub fn total(&self, loads: &[&[Wh]]) -> Vec<Wh> {
        let mut total = vec![Wh(0); self.terms.day.slots()];
        loads.iter().for_each(|load| add_load(&mut total, load));
        total
    }
}
