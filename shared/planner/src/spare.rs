//! What a home's batteries can sell on top of their plan. Each sale is made up for by charging later
//! that day, so the day ends as planned, and tomorrow's plan still holds.

use std::collections::BTreeMap;

use wattcommons_devices::{Battery, Device, Home, whole_wh};
use wattcommons_model::Wh;

use crate::{HomePlanner, Plan};

/// A slot in which the home may sell, with the room and the prices for charging again afterwards.
pub struct SaleOpportunity<'a> {
    pub slot: usize,
    /// The most that the home may add to each slot. Only slots after the sale count.
    pub refill_room: &'a [Wh],
    /// What one more kWh costs the home in each slot.
    pub prices: &'a [f64],
    /// The kWh with which each battery will end the day according to its sensor, keyed by the
    /// device's position.
    pub closings: &'a BTreeMap<usize, f64>,
}

pub struct SpareCharge<'a> {
    household: &'a HomePlanner,
    plan: &'a Plan,
    chance: SaleOpportunity<'a>,
    load: Vec<Wh>,
    sellers: Vec<SellingBattery<'a>>,
}

/// A battery that has opted in to selling, by a `sell_kwh` above zero.
struct SellingBattery<'a> {
    position: usize,
    battery: &'a Battery,
    /// The stored watt-hours that the rest of the battery's plan never needs.
    idle: f64,
}

/// The charging with which a battery would make up for a sale.
struct Refill {
    /// The slots in which the battery charges again, cheapest first, each with the unrounded
    /// watt-hours that it adds at the meter.
    slots: Vec<(usize, f64)>,
    stored: f64,
}

impl<'a> SpareCharge<'a> {
    /// Works out what each battery can spare. `plan` must pass the household's check, and the lists
    /// in `chance` must have a value for each slot.
    pub fn new(
        home: &'a Home,
        household: &'a HomePlanner,
        plan: &'a Plan,
        chance: SaleOpportunity<'a>,
    ) -> Self {
        let devices = home.devices.iter().zip(household.states(plan)).enumerate();
        let sellers = devices.filter_map(|(position, (device, stored))| {
            let (Device::Battery(battery), Some(stored)) = (device, stored) else {
                return None;
            };
            let least = stored[chance.slot..].iter().copied().reduce(f64::min)?;
            let closing = chance.closings.get(&position).zip(stored.last());
            let behind = closing.map_or(0.0, |(measured, planned)| (planned - measured).max(0.0));
            (battery.sell_kwh > 0.0).then(|| SellingBattery {
                position,
                battery,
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

    /// Returns the energy that the batteries could still sell, over any number of slots, and charge
    /// again afterwards.
    pub fn stock(&self) -> Wh {
        Wh(self
            .sellers
            .iter()
            .map(|it| self.stock_given(it, &self.load))
            .sum())
    }

    /// Returns the most that the batteries' power and the home's connection allow to be sold in one
    /// slot.
    pub fn most(&self, slot: usize) -> Wh {
        let power =
            |it: &SellingBattery| self.plan.devices[it.position][slot].0 - self.range(it, slot).0;
        let mut bound = self.household.couplings.home_only.iter();
        let least = match bound.any(|at| self.plan.devices[*at][slot].0 < 0) {
            true => 0,
            false => self.household.connection_range(slot).0,
        };
        let export = self.load[slot].0 - least;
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

    /// Returns the plan amended to sell as much of `energy` as the batteries can, which may be
    /// nothing.
    pub fn sell(&self, energy: Wh) -> Plan {
        let (slot, mut plan) = (self.chance.slot, self.plan.clone());
        let mut left = energy.min(self.most(slot)).0;
        for seller in &self.sellers {
            let (load, before) = (
                self.household.load(&plan),
                plan.devices[seller.position][slot].0,
            );
            let sale = left
                .min(before - self.range(seller, slot).0)
                .min(self.stock_given(seller, &load));
            let taken = seller.gain(before as f64) - seller.gain((before - sale) as f64);
            let refill = self.refill(seller, &load, taken);
            // Rounding the charging to whole watt-hours misses the planned charge a little, and may
            // pass a limit. So try rounding up, and then down.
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

    /// The least and the most that a battery can take in a slot.
    fn range(&self, seller: &SellingBattery, slot: usize) -> (i64, i64) {
        self.household.devices[seller.position].range(slot)
    }

    fn stock_given(&self, seller: &SellingBattery, load: &[Wh]) -> i64 {
        let stored = self.refill(seller, load, seller.idle).stored;
        (stored * seller.battery.efficiency + 1e-6) as i64
    }

    /// Plans charging in the cheapest later slots, to store as much of `wanted` as fits. `load`
    /// includes the charging that other batteries have added.
    fn refill(&self, seller: &SellingBattery, load: &[Wh], wanted: f64) -> Refill {
        let SaleOpportunity {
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
                .min(self.household.connection_range(slot).1);
            let room = (highest - load[slot].0).min(self.range(seller, slot).1 - planned) as f64;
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

impl SellingBattery<'_> {
    fn gain(&self, metered: f64) -> f64 {
        self.battery.gain(metered)
    }

    /// The inverse of [`Self::gain`].
    fn metered(&self, gain: f64) -> f64 {
        -self.battery.gain(-gain)
    }
}
