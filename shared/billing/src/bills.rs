//! One day's bills. They add up to the community's cost to the millionth.

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_model::{
    BillStatus, HouseholdId, Mechanism, MemberNumber, Money, Overflow, PriceBasis, Wh, imported,
};

use crate::day_facts::DayFacts;
use crate::lines::{charge_all, energy_amounts};
use crate::metered::{BilledEnergy, EnergySource};
use crate::{Bill, DayPlan, Delivery, Readings};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DayBills {
    pub date: Date,
    pub status: BillStatus,
    /// The mechanism whose prices are billed, if it set any.
    pub priced_by: Option<Mechanism>,
    pub prices: PriceBasis,
    /// The community's cost: the tariff applied to the total of the billed energy.
    pub cost: Money,
    pub households: BTreeMap<HouseholdId, Billed>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Billed {
    pub membership: MemberNumber,
    pub bill: Bill,
    pub imported: Wh,
    /// The energy that the home exported, as a number of zero or more.
    pub exported: Wh,
    /// The plan's imports less its exports.
    pub declared: Wh,
    /// How far the meter was from the declaration: `Σ |metered − declared|` over the measured
    /// slots.
    pub deviation: Wh,
    /// Whether the home was out of the day's one-shot market, and so pays the flat price.
    pub opted_out: bool,
    /// Whether the home had no chance to declare, and so pays no penalty.
    pub unasked: bool,
    /// Slots with no reading. Empty on a planned day, when none is due yet.
    pub missing: Vec<usize>,
    /// Slots that the meter company estimated.
    pub estimated: Vec<usize>,
    /// Slots whose reading is implausible and waits for review.
    pub held: Vec<usize>,
    /// What the home would have paid had everyone followed the baseline.
    pub baseline_bill: Money,
    pub deliveries: Vec<Delivery>,
}

impl DayBills {
    /// Whether any home has a deal from a trade, in which case all homes share in paying for it.
    pub fn has_deals(&self) -> bool {
        self.households.values().any(|it| !it.deliveries.is_empty())
    }
}

/// Computes a day's bills from its plan and readings. Readings of homes outside the plan are
/// ignored.
///
/// The computation fails on amounts past the model's limits, and on a plan whose loads or rates do
/// not fit its day.
pub fn bills(plan: &DayPlan, readings: &Readings) -> Result<DayBills, Overflow> {
    let metered = BilledEnergy::all(plan, readings)?;
    let mut day = DayFacts::new(plan, &metered)?;
    let (status, cost, mut bills) = (day.status, day.cost, charge_all(&day)?);
    let baseline_total = plan.total(&day.baselines);
    let baseline_bills = energy_amounts(plan, &day.baselines, &day.baselines, &baseline_total)?;
    let homes = plan.households.iter().zip(&metered);
    let households = homes.enumerate().map(|(index, ((id, home), metered))| {
        let slots = |source| match status {
            BillStatus::Planned => Vec::new(),
            _ => metered.slots(source).collect(),
        };
        let billed = Billed {
            membership: home.membership,
            bill: std::mem::take(&mut bills[index]),
            imported: imported(&metered.energy),
            exported: metered.energy.iter().map(|e| -*e.min(&Wh(0))).sum(),
            declared: home.load.iter().copied().sum(),
            deviation: day.deviations[index],
            unasked: home.unasked,
            opted_out: plan.declared(id).is_none(),
            missing: slots(EnergySource::Missing),
            estimated: slots(EnergySource::Estimated),
            held: slots(EnergySource::Held),
            baseline_bill: baseline_bills[index],
            deliveries: std::mem::take(&mut day.deliveries[index]),
        };
        (id.clone(), billed)
    });
    Ok(DayBills {
        priced_by: plan.cleared.as_ref().map(|_| plan.terms.market.mechanism),
        prices: plan.price_basis(),
        date: plan.terms.day.date(),
        status,
        cost,
        households: households.collect(),
    })
}
