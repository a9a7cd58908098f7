//! The charge for energy. Its quantity is the net energy that is billed.

use wattcommons_language::{phrase, tr};
use wattcommons_model::{Billing, Mechanism, Money, Overflow, PriceBasis, Terms, Wh, shares};

use super::{Bill, Charges, LineRule};
use crate::DayPlan;
use crate::day_facts::{DayFacts, by_imports};
use crate::method::Method;

pub(super) const RULE: LineRule = LineRule {
    name: "energy",
    title: phrase("Energy"),
    is_due: true,
    charges,
    meaning: |how| Some(how.explain(meaning)),
};

fn charges(day: &DayFacts<'_>, _: &[Bill]) -> Result<Charges, Overflow> {
    if day.shared.is_some() {
        return Ok(Vec::new());
    }
    let DayFacts {
        plan,
        used,
        baselines,
        ..
    } = day;
    let amounts = match (&plan.cleared, plan.price_basis()) {
        (Some(cleared), _) => {
            let homes = plan.households.keys().zip(used);
            let lines = homes.map(|(id, used)| cleared.charge(&plan.terms.tariff, id, used));
            shares::round_together(&lines.collect::<Result<Vec<_>, _>>()?)?
        }
        (None, PriceBasis::ExAnte) => {
            energy_amounts(plan, used, baselines, &plan.day_ahead_total())?
        }
        (None, PriceBasis::ExPost) => energy_amounts(plan, used, baselines, &day.total)?,
    };
    let quantities = used.iter().map(|load| load.iter().copied().sum());
    Ok(quantities.zip(amounts).map(Some).collect())
}

/// Returns each home's energy line under the day's billing rule. `priced` is the total load that
/// sets per-time-slot prices.
fn energy_amounts(
    plan: &DayPlan,
    loads: &[&[Wh]],
    baselines: &[&[Wh]],
    priced: &[Wh],
) -> Result<Vec<Money>, Overflow> {
    let Terms { day, tariff, .. } = &plan.terms;
    let cost = || tariff.cost(day, &plan.total(loads))?.round();
    match plan.terms.market.billing {
        Billing::Pts => {
            let lines = loads.iter().map(|load| tariff.bill(load, priced));
            shares::round_together(&lines.collect::<Result<Vec<_>, _>>()?)
        }
        Billing::Ptc => Ok(by_imports(cost()?, loads)),
        Billing::PtcFixed => Ok(by_imports(cost()?, baselines)),
        Billing::Sharing => Ok(Vec::new()),
    }
}

fn meaning(method: Method) -> String {
    match (method.billing, method.rules.prices) {
        _ if method.priced_by == Some(Mechanism::ReverseStackelberg) => {
            tr!(
                "What your energy in each time slot adds to the supplier's bill, with the others at their targets."
            )
        }
        _ if method.is_one_shot() => {
            tr!(
                "Your energy in each time slot, at the market's price, or at the flat price if you opted out."
            )
        }
        _ if method.priced_by.is_some() => {
            tr!(
                "Your energy in each time slot, at the price that the market set for you the day before."
            )
        }
        (Billing::Pts, PriceBasis::ExAnte) => {
            tr!(
                "Your energy in each time slot, at the price set by what the community planned to use."
            )
        }
        (Billing::Pts, PriceBasis::ExPost) => {
            tr!(
                "Your energy in each time slot, at the price set by what the community really used."
            )
        }
        (Billing::Ptc, _) => tr!("Your share of the supplier's bill, by the energy that you took."),
        (Billing::PtcFixed, _) => {
            tr!(
                "Your share of the supplier's bill, by the energy that you forecast before any planning."
            )
        }
        (Billing::Sharing, _) => tr!("None, since you pay your own supplier."),
    }
}
