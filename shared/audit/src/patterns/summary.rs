//! Reduces one day to what the audit needs of each home: its hourly energies, and how its bill
//! would differ had it been truthful.

use std::iter::Sum;

use wattcommons_billing::{
    BilledEnergy, DayPlan, Declaration, EnergySource, Readings, slot_penalty,
};
use wattcommons_model::{Billing, Exact, HouseholdId, Overflow, PriceBasis, Terms, Wh, imported};

pub(super) const HOURS: usize = 24;

#[derive(Clone, Debug, Default)]
pub(super) struct HomeDaySummary {
    /// The sums for each hour of the local clock.
    pub hours: [GapTotals; HOURS],
    /// The sums over the quarter of the day's slots with the highest prices. `cheapest` covers the
    /// quarter with the lowest.
    pub dearest: GapTotals,
    pub cheapest: GapTotals,
    /// The home's baseline compared with its meter. It is present only under `ptc-fixed`.
    pub baseline: Option<GapTotals>,
    /// The home's first declaration compared with its meter, if it stayed in a one-shot market. The
    /// first tally is of net energy, and the second counts imports and exports both as positive.
    pub first: Option<[GapTotals; 2]>,
    /// The effect on the bills of the home's leaving its plan. It is present only under `ptc`.
    pub departure: Option<Departure>,
    pub per_time_slot: bool,
    pub silent: bool,
    /// Whether the home declared its own plan, and every slot was measured.
    pub is_whole: bool,
    pub held_slots: usize,
}

/// Sums over some of a home's measured slots. `gain` and `penalty` compare the real bill with the
/// bill for a declaration equal to the meter, with every other home's plan unchanged.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct GapTotals {
    pub declared_kwh: f32,
    pub metered_kwh: f32,
    /// The mean of the declared and the metered energy, counting exports as positive.
    pub size_kwh: f32,
    /// What the home saved, after its penalty and its share of the residual.
    pub gain: f32,
    pub penalty: f32,
    /// The declared less the metered energy, at the slot's price without its sign.
    pub gap_worth: f32,
}

/// The difference between the day's real bills and the bills had this one home kept to its plan.
#[derive(Clone, Copy, Debug)]
pub(super) struct Departure {
    pub gain: f32,
    pub harm: f32,
    pub own_bill: f32,
}

/// One summary for each home of the plan, in order.
pub(super) fn summarise(
    plan: &DayPlan,
    readings: &Readings,
) -> Result<Vec<HomeDaySummary>, Overflow> {
    let metered = BilledEnergy::all(plan, readings)?;
    let community = CommunityDay::new(plan, &metered)?;
    let homes = plan.households.iter().zip(&metered);
    homes
        .map(|((id, home), metered)| community.home_day(id, home, metered))
        .collect()
}

impl GapTotals {
    pub fn gap_kwh(&self) -> f64 {
        f64::from(self.declared_kwh) - f64::from(self.metered_kwh)
    }

    pub fn exports(&self) -> bool {
        self.declared_kwh < 0.0 || self.metered_kwh < 0.0
    }

    fn add(&mut self, other: Self, part: f32) {
        self.declared_kwh += part * other.declared_kwh;
        self.metered_kwh += part * other.metered_kwh;
        self.size_kwh += part * other.size_kwh;
        self.gain += part * other.gain;
        self.penalty += part * other.penalty;
        self.gap_worth += part * other.gap_worth;
    }
}

impl Sum for GapTotals {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut sum = Self::default();
        tallies.for_each(|tally| sum.add(tally, 1.0));
        sum
    }
}

struct CommunityDay<'a> {
    plan: &'a DayPlan,
    terms: &'a Terms,
    homes: usize,
    declared: Vec<Wh>,
    metered: Vec<Wh>,
    /// The energy imported by the homes that share the residual.
    imported: Wh,
    /// The metered total of the homes that stayed in a one-shot market.
    stayed: Vec<Wh>,
    baseline_imported: Wh,
    cost: f64,
    /// For each slot, the clock hours that it covers and the fraction of the slot in each.
    hours: Vec<Vec<(usize, f32)>>,
    /// For each slot, its place among the day's prices, from zero for the cheapest.
    price_rank: Vec<usize>,
    /// For each slot, what a kWh is worth: its price, or the day's mean cost if that is more.
    worth: Vec<f32>,
}

impl<'a> CommunityDay<'a> {
    fn new(plan: &'a DayPlan, homes: &[BilledEnergy]) -> Result<Self, Overflow> {
        let terms = &plan.terms;
        let used: Vec<&[Wh]> = homes.iter().map(|home| &*home.energy).collect();
        let (declared, metered) = (plan.day_ahead_total(), plan.total(&used));
        let imports = |loads: &[&[Wh]]| loads.iter().map(|load| imported(load)).sum();
        let slots = 0..terms.day.slots();
        let those = |wanted: &dyn Fn(&HouseholdId) -> bool| -> Vec<&[Wh]> {
            let homes = plan.households.keys().zip(&used);
            homes.filter(|it| wanted(it.0)).map(|it| *it.1).collect()
        };
        let stays = |id: &_| {
            plan.one_shot()
                .is_some_and(|it| it.stayers.contains_key(id))
        };
        let cost = terms.tariff.cost(&terms.day, &metered)?.to_f64();
        // A peak charge is in no slot's price, so a kWh is valued at no less than the day's mean
        // cost.
        let mean = cost / imported(&metered).kwh().max(1.0);
        let worth = |slot| {
            Ok(unit_price(terms, slot, declared[slot])?
                .to_f64()
                .abs()
                .max(mean) as f32)
        };
        Ok(Self {
            worth: slots.clone().map(worth).collect::<Result<_, Overflow>>()?,
            plan,
            terms,
            stayed: plan.total(&those(&stays)),
            homes: homes.len(),
            imported: imports(&those(&|id| plan.shares_residual(id))),
            baseline_imported: imports(&plan.baselines()),
            cost,
            hours: slots.map(|slot| hours_of(terms, slot)).collect(),
            price_rank: price_ranks(terms, &declared)?,
            declared,
            metered,
        })
    }

    fn home_day(
        &self,
        id: &HouseholdId,
        home: &Declaration,
        metered: &BilledEnergy,
    ) -> Result<HomeDaySummary, Overflow> {
        let billing = self.terms.market.billing;
        let mut day = HomeDaySummary {
            per_time_slot: billing == Billing::Pts,
            silent: home.silent && !home.unasked,
            is_whole: !home.silent
                && metered.slots(EnergySource::Measured).count() == home.load.len(),
            held_slots: metered.slots(EnergySource::Held).count(),
            ..HomeDaySummary::default()
        };
        // A forecast that the operator made is no evidence about the home.
        if home.silent {
            return Ok(day);
        }
        let share = self.share(imported(&metered.energy), self.imported);
        let slots = self.price_rank.len();
        // An honest change of plan during the day is no evidence either.
        let planned = home.moved_load();
        let held_to = match home.shift {
            Some(_) => Some(planned.clone()),
            None => self.plan.declared(id),
        };
        for slot in metered.slots(EnergySource::Measured) {
            let used = metered.energy[slot];
            let held_to = held_to.as_ref().map_or(used, |declared| declared[slot]);
            let tally = self.slot_tally(slot, (planned[slot], held_to), used, share)?;
            for (hour, part) in &self.hours[slot] {
                day.hours[*hour].add(tally, *part);
            }
            if self.price_rank[slot] < slots / 4 {
                day.cheapest.add(tally, 1.0);
            } else if self.price_rank[slot] >= slots - slots / 4 {
                day.dearest.add(tally, 1.0);
            }
        }
        let stayer = self.plan.one_shot().and_then(|it| it.stayers.get(id));
        day.first = stayer.map(|stayer| self.first(&stayer.first, metered, share));
        match billing {
            Billing::Pts | Billing::Sharing => {}
            Billing::Ptc => day.departure = Some(self.departure(home, metered)?),
            Billing::PtcFixed => day.baseline = Some(self.baseline(home, metered)),
        }
        Ok(day)
    }

    /// Compares one slot's declaration with the meter. A true declaration would change the slot's
    /// price by `Δπ` and cancel the penalty `P`. With the home's metered energy `e`, the metered
    /// total `L` and the home's share `s` of the residual, the lie gained
    /// `(e − s·L)·Δπ − (1 − s)·P`.
    fn slot_tally(
        &self,
        slot: usize,
        (declared, held_to): (Wh, Wh),
        used: Wh,
        share: f64,
    ) -> Result<GapTotals, Overflow> {
        let terms = self.terms;
        let priced_by_plan = terms.market.billing == Billing::Pts
            && terms.settlement.prices == PriceBasis::ExAnte
            && self.plan.cleared.is_none();
        let mut gain = 0.0;
        if priced_by_plan {
            let total = self.declared[slot];
            let truthful = unit_price(terms, slot, total - declared + used)?;
            let rise = truthful.minus(unit_price(terms, slot, total)?)?.to_f64();
            gain = (used.kwh() - share * self.metered[slot].kwh()) * rise;
        }
        let penalty = slot_penalty(terms, slot, used, held_to)?.to_f64();
        Ok(GapTotals {
            gain: (gain - (1.0 - share) * penalty) as f32,
            penalty: penalty as f32,
            ..self.energies(slot, declared, used)
        })
    }

    /// Compares a home's first declaration in a one-shot market with its meter, as net and as gross
    /// energy. The gain comes from the price that every home in the market pays, which a true
    /// declaration would have changed.
    fn first(&self, first: &[Wh], metered: &BilledEnergy, share: f64) -> [GapTotals; 2] {
        let [mut net, mut gross] = [GapTotals::default(); 2];
        for slot in metered.slots(EnergySource::Measured) {
            let (declared, used) = (first[slot], metered.energy[slot]);
            let rise = self.terms.tariff.slope(slot).to_f64() * (used - declared).kwh();
            let gain = ((used.kwh() - share * self.stayed[slot].kwh()) * rise) as f32;
            let tally = |declared, used| GapTotals {
                gain,
                ..self.energies(slot, declared, used)
            };
            net.add(tally(declared, used), 1.0);
            gross.add(tally(declared.abs(), used.abs()), 1.0);
        }
        [net, gross]
    }

    fn departure(&self, home: &Declaration, metered: &BilledEnergy) -> Result<Departure, Overflow> {
        let (mut load, mut total) = (metered.energy.clone(), self.metered.clone());
        for slot in metered.slots(EnergySource::Measured) {
            total[slot] += home.load[slot] - load[slot];
            load[slot] = home.load[slot];
        }
        let kept_cost = self.terms.tariff.cost(&self.terms.day, &total)?.to_f64();
        let (used, planned) = (imported(&metered.energy), imported(&load));
        let bill = self.cost * self.share(used, self.imported);
        let kept_bill = kept_cost * self.share(planned, self.imported - used + planned);
        Ok(Departure {
            gain: (kept_bill - bill) as f32,
            harm: ((self.cost - bill) - (kept_cost - kept_bill)) as f32,
            own_bill: (bill.abs() + kept_bill.abs()) as f32 / 2.0,
        })
    }

    /// Compares a home's baseline with its meter. The gap is taken in net energy, which moving a
    /// load or cycling a battery hardly changes.
    fn baseline(&self, home: &Declaration, metered: &BilledEnergy) -> GapTotals {
        let mut truthful = home.baseline.clone();
        let (mut tally, day_ahead) = (GapTotals::default(), home.day_ahead());
        for slot in metered.slots(EnergySource::Measured) {
            // The changes that trades made are taken out of the meter, because no baseline could
            // foresee them.
            truthful[slot] = metered.energy[slot] - (home.load[slot] - day_ahead[slot]);
            tally.add(
                self.energies(slot, home.baseline[slot], truthful[slot]),
                1.0,
            );
        }
        let (all, own, due) = (
            self.baseline_imported,
            imported(&home.baseline),
            imported(&truthful),
        );
        let gain = self.cost * (self.share(due, all - own + due) - self.share(own, all));
        GapTotals {
            gain: gain as f32,
            ..tally
        }
    }

    fn energies(&self, slot: usize, declared: Wh, metered: Wh) -> GapTotals {
        GapTotals {
            declared_kwh: declared.kwh() as f32,
            metered_kwh: metered.kwh() as f32,
            size_kwh: (declared.abs() + metered.abs()).kwh() as f32 / 2.0,
            gap_worth: (declared - metered).kwh() as f32 * self.worth[slot],
            ..GapTotals::default()
        }
    }

    fn share(&self, own: Wh, all: Wh) -> f64 {
        if all > Wh(0) {
            own.kwh() / all.kwh()
        } else {
            1.0 / self.homes as f64
        }
    }
}

fn unit_price(terms: &Terms, slot: usize, total: Wh) -> Result<Exact, Overflow> {
    terms.tariff.slot_bill(slot, Wh(1_000), total)
}

/// Returns each slot's rank by price, from zero for the cheapest. At equal prices the busier slot
/// ranks as the dearer, as it is under a peak charge.
fn price_ranks(terms: &Terms, total: &[Wh]) -> Result<Vec<usize>, Overflow> {
    let key = |slot: usize| Ok((unit_price(terms, slot, total[slot])?, total[slot], slot));
    let mut keys = (0..total.len()).map(key).collect::<Result<Vec<_>, _>>()?;
    keys.sort_unstable();
    let mut ranks = vec![0; total.len()];
    for (rank, (.., slot)) in keys.into_iter().enumerate() {
        ranks[slot] = rank;
    }
    Ok(ranks)
}

pub(super) fn hours_of(terms: &Terms, slot: usize) -> Vec<(usize, f32)> {
    let start = usize::from(terms.day.clock(slot).minutes());
    let minutes = terms.day.slot_minutes() as usize;
    let end = start + minutes;
    let part = |hour: usize| {
        let inside = end.min(60 * (hour + 1)) - start.max(60 * hour);
        (hour % HOURS, inside as f32 / minutes as f32)
    };
    (start / 60..end.div_ceil(60)).map(part).collect()
}
