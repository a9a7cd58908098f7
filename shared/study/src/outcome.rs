//! A day's bills, costs and loads if every home follows its plan.

use serde::Serialize;
use wattcommons_billing::{DayPlan, Readings, bills};
use wattcommons_model::{Billing, Money, Overflow, Wh, imported, peak_to_average};

#[derive(Clone)]
pub struct PlannedOutcome {
    pub plan: DayPlan,
    /// Each home's wear and discomfort.
    pub own_costs: Vec<Money>,
    /// Whether the homes of a retail tariff share nothing, so that each pays only its supplier.
    pub is_alone: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Measures {
    /// What the tariff charges for the community's load. On a retail tariff it is what all homes pay
    /// their suppliers and the grid.
    pub cost: f64,
    pub own_costs: f64,
    /// The sum of `cost` and `own_costs`.
    pub social_cost: f64,
    pub peak_kw: f64,
    pub peak_to_average: Option<f64>,
    /// What the community takes from the grid, less what it feeds in.
    pub energy_kwh: f64,
    pub imported_kwh: f64,
    /// The most by which a slot passes the feeder limit, if there is one.
    pub feeder_excess_kw: Option<f64>,
    pub load_kw: Vec<f64>,
}

impl PlannedOutcome {
    /// The same plans under another billing rule.
    pub fn billed(&self, billing: Billing) -> Self {
        let mut other = self.clone();
        other.plan.terms.market.billing = billing;
        other
    }

    pub fn total(&self) -> Vec<Wh> {
        let loads = self.plan.households.values().map(|home| &home.load[..]);
        self.plan.total(&loads.collect::<Vec<_>>())
    }

    pub fn bills(&self) -> Result<Vec<Money>, Overflow> {
        if let Some(sharing) = self.plan.terms.sharing().filter(|_| self.is_alone) {
            let homes = self.plan.households.iter();
            return homes
                .map(|(id, home)| sharing.contract(id).bill(&home.load)?.round())
                .collect();
        }
        let homes = bills(&self.plan, &Readings::default())?.households;
        Ok(homes.values().map(|home| home.bill.total()).collect())
    }

    /// Returns what each home bears, which is its bill plus its own costs.
    pub fn borne(&self) -> Result<Vec<Money>, Overflow> {
        let each = self.bills()?.into_iter().zip(&self.own_costs);
        Ok(each.map(|(bill, own)| bill + *own).collect())
    }

    /// Returns how much more the homes import than in the baseline, as a share of the baseline's
    /// imports.
    pub fn import_change(&self) -> Option<f64> {
        let homes = || self.plan.households.values();
        let before: Wh = homes().map(|home| imported(&home.baseline)).sum();
        let after: Wh = homes().map(|home| imported(&home.load)).sum();
        (before > Wh(0)).then(|| (after - before).kwh() / before.kwh())
    }

    pub fn measures(&self) -> Result<Measures, Overflow> {
        let (terms, total) = (&self.plan.terms, self.total());
        let kw = |energy| terms.day.kw(energy);
        let cost = match terms.sharing() {
            Some(_) => self.bills()?.into_iter().sum(),
            None => terms.tariff.cost(&terms.day, &total)?.round()?,
        };
        let own: Money = self.own_costs.iter().copied().sum();
        Ok(Measures {
            cost: cost.to_f64(),
            own_costs: own.to_f64(),
            social_cost: (cost + own).to_f64(),
            peak_kw: kw(total.iter().copied().max().unwrap_or_default()),
            peak_to_average: peak_to_average(&total),
            energy_kwh: total.iter().copied().sum::<Wh>().kwh(),
            imported_kwh: imported(&total).kwh(),
            feeder_excess_kw: terms.feeder().map(|_| kw(terms.worst_excess(&total))),
            load_kw: total.iter().copied().map(kw).collect(),
        })
    }
}

impl Measures {
    pub fn keeps_feeder(&self) -> bool {
        self.feeder_excess_kw.is_none_or(|kw| kw == 0.0)
    }
}

/// Returns the price of anarchy, which is a social cost divided by the least possible one. Returns
/// `None` unless the least is above zero, because the ratio would mean nothing.
pub fn price_of_anarchy(cost: f64, least: Option<f64>) -> Option<f64> {
    least.filter(|least| *least > 0.0).map(|least| cost / least)
}
