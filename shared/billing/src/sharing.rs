//! A day of energy sharing: who received and who supplied, by the key or by the grid operator's
//! report.

use wattcommons_model::sharing::{
    AllocationKey, PeakCharge, SharedBill, SharedDay, SharingTerms, peak_w,
};
use wattcommons_model::{Gross, HouseholdId, Money, Overflow, Rate, Wh};

use crate::metered::BilledEnergy;
use crate::{DayPlan, Readings};

/// A reported allocation may pass the meter by this much, since both are rounded to watt-hours.
const ROUNDING: Wh = Wh(2);

/// The community's sharing on one day. Each list has a value for each slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommunitySharing {
    pub key: AllocationKey,
    pub prices: Vec<Rate>,
    /// The sums of all members' imports and exports.
    pub metered: Vec<Gross>,
    /// The energy that members received from each other.
    pub shared: Vec<Wh>,
    pub peak: Option<DayPeak>,
}

/// One member's part in a day's sharing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberSharing {
    /// What the member received as `import`, and what it supplied as `export`.
    pub shared: Gross,
    /// The same for each slot.
    pub flows: Vec<Gross>,
    /// What the member's supplier would have billed with no community and no planning, under the same
    /// weather and habits.
    pub alone: Money,
    /// The slots whose allocation the grid operator has not reported, or has reported above the meter.
    /// `pro-rata` stands in for them.
    pub unallocated: Vec<usize>,
    pub peak: Option<DayPeak>,
}

/// A day's highest power, where the month's peak is charged for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DayPeak {
    pub charge: PeakCharge,
    pub watts: u64,
    /// The highest power that there would have been with no planning.
    pub unplanned_watts: u64,
}

/// A day's allocation and its bills. Each list has an entry for each home, in order of id.
pub(crate) struct SharedFacts<'a> {
    terms: SharingTerms<'a>,
    homes: Vec<&'a HouseholdId>,
    metered: Vec<Vec<Gross>>,
    day: SharedDay,
    unallocated: Vec<Vec<usize>>,
    pub bills: Vec<SharedBill>,
}

impl<'a> SharedFacts<'a> {
    /// Returns `None` for a day without sharing. With no `reports`, the key alone allocates.
    pub fn of(
        plan: &'a DayPlan,
        metered: &[BilledEnergy],
        reports: Option<&Readings>,
    ) -> Result<Option<Self>, Overflow> {
        let Some(terms) = plan.terms.sharing() else {
            return Ok(None);
        };
        let homes: Vec<&HouseholdId> = plan.households.keys().collect();
        let metered: Vec<Vec<Gross>> = metered.iter().map(BilledEnergy::gross).collect();
        let mut day = terms.allocate(&homes, &metered);
        let reports = reports.filter(|_| terms.rules.key == AllocationKey::Reported);
        let unallocated = (homes.iter().zip(&metered).zip(&mut day.flows))
            .map(|((id, metered), flows)| {
                reports.map_or(Vec::new(), |it| {
                    take_report(it.allocated(id), metered, flows)
                })
            })
            .collect();
        Ok(Some(Self {
            bills: terms.bills(&homes, &metered, &day)?,
            terms,
            homes,
            metered,
            day,
            unallocated,
        }))
    }

    /// Returns what all homes pay outside the community: to their suppliers and to the grid.
    pub fn cost(&self) -> Money {
        self.bills.iter().map(|it| it.total() - it.due()).sum()
    }

    pub fn awaits_report(&self) -> bool {
        self.unallocated.iter().any(|slots| !slots.is_empty())
    }

    /// Returns the community's and each member's figures. `unplanned` is the same day with no planning.
    pub fn summarise(&self, unplanned: &Self) -> (CommunitySharing, Vec<MemberSharing>) {
        let day = &self.terms.terms.day;
        let peak = |charge: Option<PeakCharge>, load: &dyn Fn(&Self) -> Vec<Wh>| {
            charge.map(|charge| DayPeak {
                charge,
                watts: peak_w(day, &load(self)),
                unplanned_watts: peak_w(day, &load(unplanned)),
            })
        };
        let net = |it: &Self| sums(&it.metered).into_iter().map(Gross::net).collect();
        let community = CommunitySharing {
            key: self.terms.rules.key,
            prices: self.day.prices.clone(),
            metered: sums(&self.metered),
            shared: sums(&self.day.flows).iter().map(|it| it.import).collect(),
            peak: peak(self.terms.rules.community_peak, &net),
        };
        let member = |(index, id): (usize, &&HouseholdId)| MemberSharing {
            shared: self.bills[index].shared,
            flows: self.day.flows[index].clone(),
            alone: unplanned.bills[index].unshared,
            unallocated: self.unallocated[index].clone(),
            peak: peak(self.terms.contract(id).peak, &|it| {
                it.metered[index].iter().map(|it| it.import).collect()
            }),
        };
        let members = self.homes.iter().enumerate().map(member).collect();
        (community, members)
    }
}

/// Replaces one home's predicted `flows` by the `reported` ones, and returns the slots that keep the
/// prediction. A slot in which the meter counts nothing needs no report.
fn take_report(reported: &[Option<Gross>], metered: &[Gross], flows: &mut [Gross]) -> Vec<usize> {
    let mut unallocated = Vec::new();
    for (slot, (metered, flow)) in metered.iter().zip(flows).enumerate() {
        let fits = |it: &Gross| {
            it.import <= metered.import + ROUNDING && it.export <= metered.export + ROUNDING
        };
        match reported.get(slot).copied().flatten() {
            Some(report) if fits(&report) => {
                flow.import = report.import.min(metered.import);
                flow.export = report.export.min(metered.export);
            }
            None if *metered == Gross::default() => {}
            _ => unallocated.push(slot),
        }
    }
    unallocated
}

fn sums(homes: &[Vec<Gross>]) -> Vec<Gross> {
    let mut sums = vec![Gross::default(); homes.first().map_or(0, Vec::len)];
    for home in homes {
        sums.iter_mut().zip(home).for_each(|(sum, it)| *sum += *it);
    }
    sums
}
