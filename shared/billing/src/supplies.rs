//! What the community owes the suppliers of a tender. In each slot, a supplier's share of the
//! billed energy equals its awarded share of the forecast, and is paid at its own price.

use std::collections::BTreeMap;

use wattcommons_model::{Exact, HouseholdId, Money, Overflow, Rate, Wh, shares};

use crate::metered::BilledEnergy;
use crate::{DayPlan, Readings};

/// The energy that one supplier delivered on a day, and what it is owed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Supply {
    pub supplier: HouseholdId,
    pub energy: Wh,
    pub owed: Money,
}

/// Works out what each supplier is owed for a day. `awards` hold each supplier's price and sales
/// for each slot. The amounts add up to the part of the day's cost that is at tendered prices, so
/// suppliers buy back an export that the tariff values at those prices.
pub fn supplies(
    plan: &DayPlan,
    readings: &Readings,
    awards: &BTreeMap<HouseholdId, Vec<(Rate, Wh)>>,
) -> Result<Vec<Supply>, Overflow> {
    let metered = BilledEnergy::all(plan, readings)?;
    let total = plan.total(&metered.iter().map(|home| &*home.energy).collect::<Vec<_>>());
    let (mut energy, mut owed) = (vec![Wh(0); awards.len()], vec![Exact(0); awards.len()]);
    for (slot, total) in total.into_iter().enumerate() {
        let awarded = awards
            .values()
            .map(|slots| slots.get(slot).copied().unwrap_or_default());
        let sales: Vec<i64> = awarded.clone().map(|(_, sold)| sold.0).collect();
        let sum = i128::from(sales.iter().sum::<i64>());
        if sum == 0 || (total.0 < 0 && plan.terms.tariff.export_price.is_some()) {
            continue;
        }
        let parts = awarded.zip(shares::split(total.0, &sales));
        for (supplier, ((price, sold), part)) in parts.enumerate() {
            let whole = price.times(total)?.0.checked_mul(sold.0.into());
            owed[supplier] = owed[supplier].plus(Exact(whole.ok_or(Overflow)? / sum))?;
            energy[supplier] += Wh(part);
        }
    }
    let lines = awards
        .keys()
        .zip(energy)
        .zip(shares::round_together(&owed)?);
    Ok(lines
        .map(|((id, energy), owed)| Supply {
            supplier: id.clone(),
            energy,
            owed,
        })
        .collect())
}
