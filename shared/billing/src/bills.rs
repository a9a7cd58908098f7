//! One day's bills. They add up to the community's cost to the millionth.

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_model::{
    BillStatus, HouseholdId, Mechanism, MemberNumber, Money, Overflow, PriceBasis, Wh,
};

use crate::day_facts::DayFacts;
use crate::lines::charge_all;
use crate::metered::{BilledEnergy, EnergySource};
use crate::{Bill, CommunitySharing, DayPlan, Delivery, MemberSharing, Readings};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DayBills {
    pub date: Date,
    pub status: BillStatus,
    /// The mechanism whose prices are billed, if it set any.
    pub priced_by: Option<Mechanism>,
    pub prices: PriceBasis,
    /// The community's cost: the tariff applied to the total of the billed energy. Under sharing it is
    /// what all members pay their suppliers and the grid.
    pub cost: Money,
    pub sharing: Option<CommunitySharing>,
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
    /// How much less energy the plan takes than the baseline.
    pub spared: Wh,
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
    /// What the home would have paid had nobody planned, under the same rules, weather and habits.
    pub baseline_bill: Money,
    pub sharing: Option<MemberSharing>,
    pub deliveries: Vec<Delivery>,
}

impl Billed {
    /// Returns the bill that the saving is measured against: the home alone on a day of sharing, and
    /// the same community with no planning on any other.
    pub fn compared_bill(&self) -> Money {
        self.sharing
            .as_ref()
            .map_or(self.baseline_bill, |it| it.alone)
    }

    pub fn saving(&self) -> Money {
        self.compared_bill() - self.bill.total()
    }
}

impl DayBills {
    /// Returns what all homes together pay less than they would have otherwise.
    pub fn saving(&self) -> Money {
        self.households.values().map(Billed::saving).sum()
    }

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
    let mut day = DayFacts::new(plan, &metered, Some(readings))?;
    let (status, cost, mut bills) = (day.status, day.cost, charge_all(&day)?);
    let (baseline_bills, sharing) = without_planning(&day, &bills)?;
    let (sharing, members) = sharing.unzip();
    let mut members = members.into_iter().flatten();
    let homes = plan.households.iter().zip(&metered);
    let households = homes.enumerate().map(|(index, ((id, home), metered))| {
        let slots = |source| match status {
            BillStatus::Planned => Vec::new(),
            _ => metered.slots(source).collect(),
        };
        let gross = metered.gross();
        let billed = Billed {
            membership: home.membership,
            bill: std::mem::take(&mut bills[index]),
            imported: gross.iter().map(|it| it.import).sum(),
            exported: gross.iter().map(|it| it.export).sum(),
            declared: home.load.iter().copied().sum(),
            spared: (home.baseline.iter().zip(&home.load))
                .map(|(baseline, plan)| *baseline - *plan)
                .sum(),
            deviation: day.deviations[index],
            unasked: home.unasked && sharing.is_none(),
            opted_out: plan.declared(id).is_none(),
            missing: slots(EnergySource::Missing),
            estimated: slots(EnergySource::Estimated),
            held: slots(EnergySource::Held),
            baseline_bill: baseline_bills[index],
            sharing: members.next(),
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
        sharing,
    })
}

type SharingSummary = (CommunitySharing, Vec<MemberSharing>);

/// Bills the same day as it would have gone with no planning, and returns each home's total. On a day
/// of sharing it also returns the figures that compare the two.
fn without_planning(
    day: &DayFacts<'_>,
    bills: &[Bill],
) -> Result<(Vec<Money>, Option<SharingSummary>), Overflow> {
    let summary = |unplanned: &DayFacts<'_>| {
        let both = day.shared.as_ref().zip(unplanned.shared.as_ref());
        both.map(|(shared, unplanned)| shared.summarise(unplanned))
    };
    let mut homes = day.plan.households.values();
    if day.plan.cleared.is_none() && homes.all(|it| it.load == it.baseline && it.deals.is_empty()) {
        return Ok((bills.iter().map(Bill::total).collect(), summary(day)));
    }
    let homes = day.metered.iter().zip(day.plan.households.values());
    let metered: Vec<_> = homes
        .map(|(metered, home)| metered.unplanned(home))
        .collect();
    let plan = day.plan.unplanned();
    let unplanned = DayFacts::new(&plan, &metered, None)?;
    let totals = charge_all(&unplanned)?.iter().map(Bill::total).collect();
    Ok((totals, summary(&unplanned)))
}
