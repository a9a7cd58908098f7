//! What a home's batteries can sell on top of their plan. Each sale is made up for by charging later
//! that day, so the day ends as planned, and tomorrow's plan still holds.

use std::collections::BTreeMap;

use wattcommons_model::device::{Battery, Device};
use wattcommons_model::{Home, Wh};

use crate::device::whole_wh;
use crate::{Household, Plan};

/// A chance to sell.
pub struct Opportunity<'a> {
    pub slot: usize,
    /// The most that the home may add to each slot. Only slots after the sale count.
    pub refill_room: &'a [Wh],
    /// What one more kWh costs the home in each slot.
    pub prices: &'a [f64],
    /// The kWh with which sensors say that batteries will end the day, by position.
    pub closings: &'a BTreeMap<usize, f64>,
}

pub struct Spare<'a> {
    household: &'a Household,
    plan: &'a Plan,
    chance: Opportunity<'a>,
    load: Vec<Wh>,
    sellers: Vec<Seller<'a>>,
}

/// A battery that has opted in.
struct Seller<'a> {
    position: usize,
    battery: &'a Battery,
    /// At the meter, in one slot.
    power: i64,
    /// The stored Wh that the rest of its plan never needs.
    idle: f64,
}

/// Where a battery would charge again, cheapest first.
struct Refill {
    /// Each with the Wh that it adds at the meter, before rounding.
    slots: Vec<(usize, f64)>,
    stored: f64,
}

impl<'a> Spare<'a> {
    /// `plan` passes the household's check, and the opportunity has a value for each slot.
    pub fn new(
        home: &'a Home,
        household: &'a Household,
        plan: &'a Plan,
        chance: Opportunity<'a>,
    ) -> Self {
        let devices = home.devices.iter().zip(household.states(plan)).enumerate();
        let sellers = devices.filter_map(|(position, (device, stored))| {
            let (Device::Battery(battery), Some(stored)) = (device, stored) else {
                return None;
            };
            let least = stored[chance.slot..].iter().copied().reduce(f64::min)?;
            let closing = chance.closings.get(&position).zip(stored.last());
            let behind = closing.map_or(0.0, |(measured, planned)| (planned - measured).max(0.0));
            (battery.sell_kwh > 0.0).then(|| Seller {
                position,
                battery,
                power: whole_wh(battery.power_kw * household.day.slot_hours()),
                idle: (least - behind - battery.min_kwh).max(0.0) * 1e3,
            })
        });
        Self {
            sellers: sellers.collect(),
            load: household.load(plan),
            household,
            plan,
            chance,
        }
    }

    /// What the member allows the batteries to sell in a whole day.
    pub fn allowance(&self) -> Wh {
        let each = self.sellers.iter();
        Wh(each.map(|it| whole_wh(it.battery.sell_kwh)).sum())
    }

    /// What they could still sell, in any number of slots, and charge again.
    pub fn stock(&self) -> Wh {
        Wh(self
            .sellers
            .iter()
            .map(|it| self.stock_given(it, &self.load))
            .sum())
    }

    /// What their power and the home's connection leave for one slot.
    pub fn most(&self, slot: usize) -> Wh {
        let power = |it: &Seller| it.power + self.plan.devices[it.position][slot].0;
        let export = self.load[slot].0 - self.household.room(slot).0;
        Wh(self.sellers.iter().map(power).sum::<i64>().min(export))
    }

    /// The most that a kWh of the stock costs in wear and in charging again.
    pub fn cost_per_kwh(&self) -> f64 {
        let costs = self.sellers.iter().filter_map(|seller| {
            let refill = self.refill(seller, &self.load, seller.idle);
            let (dearest, _) = refill.slots.last()?;
            let Battery {
                efficiency,
                wear_per_kwh,
                ..
            } = seller.battery;
            Some(wear_per_kwh + self.chance.prices[*dearest] / efficiency.powi(2))
        });
        costs.reduce(f64::max).unwrap_or(0.0)
    }

    /// The plan with as much of this sale as the batteries can make, which may be none.
    pub fn sell(&self, energy: Wh) -> Plan {
        let (slot, mut plan) = (self.chance.slot, self.plan.clone());
        let mut left = energy.min(self.most(slot)).0;
        for seller in &self.sellers {
            let (load, before) = (
                self.household.load(&plan),
                plan.devices[seller.position][slot].0,
            );
            let sale = left
                .min(seller.power + before)
                .min(self.stock_given(seller, &load));
            let taken = seller.gain(before as f64) - seller.gain((before - sale) as f64);
            let refill = self.refill(seller, &load, taken);
            // Whole watt-hours miss the planned charge a little, and one side may be past a limit.
            let mut amended = [f64::ceil, f64::floor].into_iter().map(|round| {
                let mut amended = plan.clone();
                let energy = &mut amended.devices[seller.position];
                energy[slot].0 -= sale;
                for (slot, added) in &refill.slots {
                    energy[*slot].0 += round(*added) as i64;
                }
                amended
            });
            let sound = amended.find(|it| sale > 0 && self.household.check(it).is_ok());
            if let Some(amended) = sound {
                (plan, left) = (amended, left - sale);
            }
        }
        plan
    }

    fn stock_given(&self, seller: &Seller, load: &[Wh]) -> i64 {
        let stored = self.refill(seller, load, seller.idle).stored;
        (stored * seller.battery.efficiency + 1e-6) as i64
    }

    /// Stores as much of `wanted` as it can. `load` includes what other batteries have added.
    fn refill(&self, seller: &Seller, load: &[Wh], wanted: f64) -> Refill {
        let Opportunity {
            prices,
            refill_room,
            ..
        } = self.chance;
        let mut later: Vec<_> = (self.chance.slot + 1..load.len()).collect();
        later.sort_by(|a, b| prices[*a].total_cmp(&prices[*b]));
        let (mut slots, mut stored) = (Vec::new(), 0.0);
        for slot in later {
            let planned = self.plan.devices[seller.position][slot].0;
            let highest = (self.load[slot] + refill_room[slot])
                .0
                .min(self.household.room(slot).1);
            let room = (highest - load[slot].0).min(seller.power - planned) as f64;
            let (planned, gain) = (planned as f64, seller.gain(planned as f64));
            let added = (seller.metered(gain + wanted - stored) - planned).min(room);
            if added > 1e-6 {
                stored += seller.gain(planned + added) - gain;
                slots.push((slot, added));
            }
        }
        Refill { slots, stored }
    }
}

impl Seller<'_> {
    fn gain(&self, metered: f64) -> f64 {
        self.battery.gain(metered)
    }

    /// The inverse of [`Self::gain`].
    fn metered(&self, gain: f64) -> f64 {
        -self.battery.gain(-gain)
    }
}
