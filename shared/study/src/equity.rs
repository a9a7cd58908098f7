//! How fair a billing rule is, after Marques' sections 5.10, 6.2.1 and 6.3.4.

use rayon::prelude::*;
use wattcommons_model::{
    Billing, Money, Objective, Overflow, Rate, Wh, add_load, imported, subtract_load,
};
use wattcommons_planner::{HomePlanner, Plan};

use crate::descent::best_alone;
use crate::finite::share;
use crate::{PlannedOutcome, StudiedHomes};

/// If a home has at most this many plans, all of them are tried.
const FEW_PLANS: usize = 1_024;
/// A home with too many plans to list is planned with surcharges instead. Each is one of these
/// multiples of what a kWh adds to the home's share.
const SURCHARGES: [f64; 3] = [0.5, 1.0, 2.0];

/// Returns the fairness index of equation 5.31: the summed distance between each home's share of
/// the costs `borne` and its share of the Shapley values. Returns `None` if either list adds up to
/// zero.
pub fn index(borne: &[f64], shapley: &[f64]) -> Option<f64> {
    let [all, fair] = [borne, shapley].map(|amounts| amounts.iter().sum::<f64>());
    let distance = |(own, value): (&f64, &f64)| (own / all - value / fair).abs();
    (all.abs().min(fair.abs()) >= 1e-6).then(|| borne.iter().zip(shapley).map(distance).sum())
}

/// Returns each home's equity gap: how far its bill under `Billing::PtcFixed` is above its bill
/// under `Billing::Ptc`, as a share of the latter. The gap is `None` for a home whose `Ptc` bill is
/// zero.
pub fn equity_gaps(outcome: &PlannedOutcome) -> Result<Vec<Option<f64>>, Overflow> {
    let fixed = outcome.billed(Billing::PtcFixed).bills()?;
    let due = outcome.billed(Billing::Ptc).bills()?;
    let gap = |(fixed, due): (Money, Money)| {
        (due != Money(0)).then(|| (fixed - due).to_f64() / due.to_f64().abs())
    };
    Ok(fixed.into_iter().zip(due).map(gap).collect())
}

/// Returns what each home could save under `Billing::Ptc` by changing its plan while the others
/// keep theirs. The saving is exact for a home with few plans. For any other home, only its
/// baseline and some plans that use less are tried, so the true saving may be larger. A saving
/// within epsilon counts as none.
pub fn gains_by_leaving(
    members: &StudiedHomes,
    rest: &PlannedOutcome,
) -> Result<Vec<Money>, Overflow> {
    let mut terms = members.shared_cost();
    terms.market.feeder_w = None;
    let loads: Vec<&[Wh]> = rest.plan.households.values().map(|it| &*it.load).collect();
    let imports: Vec<f64> = loads.iter().map(|load| imported(load).kwh()).collect();
    let total = rest.total();
    let cost = terms.tariff.cost(&terms.day, &total)?.to_f64();

    let gain = |(at, home): (usize, &HomePlanner)| {
        let mut others = total.clone();
        subtract_load(&mut others, loads[at]);
        let borne = |plan: &Plan| {
            let (load, mut total, mut imports) = (home.load(plan), others.clone(), imports.clone());
            add_load(&mut total, &load);
            imports[at] = imported(&load).kwh();
            let cost = terms.tariff.cost(&terms.day, &total)?.to_f64();
            Ok(cost * share(&imports, at) + home.own_cost(plan).to_f64())
        };
        // With the community's cost C, its imports E and the home's imports e, the bill is C·e/E.
        // So the bill moves with C + μ·e, for μ = C·(E − e)/(E·e).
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
