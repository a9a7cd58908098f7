//! How fair a billing rule is, after Marques' sections 5.10, 6.2.1 and 6.3.4.

use rayon::prelude::*;
use wattcommons_model::{
    Billing, Money, Objective, Overflow, Rate, Wh, add_load, imported, subtract_load,
};
use wattcommons_planner::{Household, Plan};

use crate::descent::best_alone;
use crate::finite::share;
use crate::{Members, Outcome};

/// A home with at most so many plans has them all tried.
const FEW_PLANS: usize = 1_024;
/// Other homes plan against these multiples of what a kWh adds to their share.
const SURCHARGES: [f64; 3] = [0.5, 1.0, 2.0];

/// Equation 5.31: the summed distance between the homes' shares of what is borne and their shares
/// of the Shapley values. `None` if either adds up to nothing.
pub fn index(borne: &[f64], shapley: &[f64]) -> Option<f64> {
    let [all, fair] = [borne, shapley].map(|amounts| amounts.iter().sum::<f64>());
    let distance = |(own, value): (&f64, &f64)| (own / all - value / fair).abs();
    (all.abs().min(fair.abs()) >= 1e-6).then(|| borne.iter().zip(shapley).map(distance).sum())
}

/// For each home, its bill with shares fixed by the baseline over its bill with the plans' own
/// shares, less one. `None` for a home that the latter bills nothing.
pub fn equity_gaps(outcome: &Outcome) -> Result<Vec<Option<f64>>, Overflow> {
    let fixed = outcome.billed(Billing::PtcFixed).bills()?;
    let due = outcome.billed(Billing::Ptc).bills()?;
    let gap = |(fixed, due): (Money, Money)| {
        (due != Money(0)).then(|| (fixed - due).to_f64() / due.to_f64().abs())
    };
    Ok(fixed.into_iter().zip(due).map(gap).collect())
}

/// For each home, what it saves under PTC by another plan while the others keep theirs. It is
/// exact for a home with few plans. For another it is the best of its baseline and of plans that
/// use less, so the true gain may be larger. A gain within epsilon counts as none.
pub fn gains_by_leaving(members: &Members, rest: &Outcome) -> Result<Vec<Money>, Overflow> {
    let mut terms = members.shared_cost();
    terms.market.feeder_w = None;
    let loads: Vec<&[Wh]> = rest.plan.households.values().map(|it| &*it.load).collect();
    let imports: Vec<f64> = loads.iter().map(|load| imported(load).kwh()).collect();
    let total = rest.total();
    let cost = terms.tariff.cost(&terms.day, &total)?.to_f64();

    let gain = |(at, home): (usize, &Household)| {
        let mut others = total.clone();
        subtract_load(&mut others, loads[at]);
        let borne = |plan: &Plan| {
            let (load, mut total, mut imports) = (home.load(plan), others.clone(), imports.clone());
            add_load(&mut total, &load);
            imports[at] = imported(&load).kwh();
            let cost = terms.tariff.cost(&terms.day, &total)?.to_f64();
            Ok(cost * share(&imports, at) + home.own_cost(plan).to_f64())
        };
        // The bill is C·e/E, so it moves with C + μ·e, for μ = C·(E − e)/(E·e).
        let per_kwh = cost * (1.0 - share(&imports, at)) / imports[at].max(1e-3);
        let thrifty = |multiple: f64| {
            let mut terms = terms.clone();
            let tariff = &mut terms.tariff;
            for price in tariff
                .price
                .iter_mut()
                .chain(tariff.export_price.iter_mut().flatten())
            {
                *price = Rate::from_f64(price.to_f64() + multiple * per_kwh).unwrap_or(*price);
            }
            best_alone(&Objective::of(&terms), home, &others)
        };
        let plans = home.plans(FEW_PLANS).unwrap_or_else(|| {
            let plans = SURCHARGES.into_iter().map(thrifty);
            plans.chain([home.baseline()]).collect()
        });
        let least = plans.iter().try_fold(f64::INFINITY, |least, plan| {
            borne(plan).map(|it: f64| it.min(least))
        })?;
        let now = cost * share(&imports, at) + rest.own_costs[at].to_f64();
        let gain = Money::from_f64(now - least).ok_or(Overflow)?;
        Ok(if gain > terms.market.epsilon {
            gain
        } else {
            Money(0)
        })
    };
    members.homes.par_iter().enumerate().map(gain).collect()
}
