//! The facts of one day from which every line of its bills is computed.

use wattcommons_model::{BillStatus, HouseholdId, Money, Overflow, Wh, imported, shares};

use crate::metered::{BilledEnergy, EnergySource};
use crate::sharing::SharedFacts;
use crate::{DayPlan, Declaration, Delivery, Readings};

/// A day's plan beside its readings. Each list has an entry for each home, in order of id.
pub(crate) struct DayFacts<'a> {
    pub plan: &'a DayPlan,
    pub metered: &'a [BilledEnergy],
    pub status: BillStatus,
    /// The energy that each home is billed for, in each slot.
    pub used: Vec<&'a [Wh]>,
    pub baselines: Vec<&'a [Wh]>,
    /// How far each meter was from its declaration, summed over the measured slots.
    pub deviations: Vec<Wh>,
    pub deliveries: Vec<Vec<Delivery>>,
    /// The community's billed energy in each slot.
    pub total: Vec<Wh>,
    /// The community's cost, to which all lines of all bills add up.
    pub cost: Money,
    pub shared: Option<SharedFacts<'a>>,
}

impl<'a> DayFacts<'a> {
    /// `reports` holds the grid operator's allocation. Without it, the key alone allocates.
    pub fn new(
        plan: &'a DayPlan,
        metered: &'a [BilledEnergy],
        reports: Option<&Readings>,
    ) -> Result<Self, Overflow> {
        let homes = || plan.households.iter().zip(metered);
        let deliveries = homes().map(|((_, home), metered)| home.deliveries(&metered.energy));
        let used: Vec<&[Wh]> = metered.iter().map(|home| &*home.energy).collect();
        let (terms, total) = (&plan.terms, plan.total(&used));
        let status = status(metered);
        let reports = reports.filter(|_| status != BillStatus::Planned);
        let shared = SharedFacts::of(plan, metered, reports)?;
        Ok(Self {
            status: match shared.as_ref().is_some_and(SharedFacts::awaits_report) {
                true => BillStatus::Provisional,
                false => status,
            },
            baselines: baselines(plan, metered),
            deviations: homes()
                .map(|((id, _), metered)| deviation(plan, id, metered))
                .collect(),
            deliveries: deliveries.collect::<Result<_, _>>()?,
            cost: match &shared {
                Some(shared) => shared.cost(),
                None => terms.tariff.cost(&terms.day, &total)?.round()?,
            },
            shared,
            plan,
            metered,
            used,
            total,
        })
    }
}

/// Splits an amount among loads, in proportion to the energy that each imports.
pub(crate) fn by_imports(amount: Money, loads: &[&[Wh]]) -> Vec<Money> {
    let weights: Vec<i64> = loads.iter().map(|load| imported(load).0).collect();
    let shares = shares::split(amount.0, &weights);
    shares.into_iter().map(Money).collect()
}

fn deviation(plan: &DayPlan, id: &HouseholdId, metered: &BilledEnergy) -> Wh {
    let (home, declared) = (&plan.households[id], plan.declared(id));
    let held_to = declared.as_ref().unwrap_or(&home.load);
    let slots = metered
        .slots(EnergySource::Measured)
        .filter(|_| !home.unasked);
    slots
        .map(|slot| (metered.energy[slot] - held_to[slot]).abs())
        .sum()
}

/// Returns each home's baseline. A home that had no chance to declare one gets its billed energy
/// instead.
fn baselines<'a>(plan: &'a DayPlan, metered: &'a [BilledEnergy]) -> Vec<&'a [Wh]> {
    let homes = plan.households.values().zip(metered);
    let baseline = |(home, metered): (&'a Declaration, &'a BilledEnergy)| match home.unasked {
        true => &*metered.energy,
        false => &*home.baseline,
    };
    homes.map(baseline).collect()
}

fn status(metered: &[BilledEnergy]) -> BillStatus {
    let all = |source| {
        let mut sources = metered.iter().flat_map(|home| &home.sources);
        sources.all(|other| *other == source)
    };
    if all(EnergySource::Missing) {
        BillStatus::Planned
    } else if all(EnergySource::Measured) {
        BillStatus::Final
    } else {
        BillStatus::Provisional
    }
}
