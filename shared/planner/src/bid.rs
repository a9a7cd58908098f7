//! Finds a home's best plan at quoted prices, which is its bid, and blends several of its bids into
//! one plan.

use wattcommons_devices::costs::SlotCosts;
use wattcommons_devices::solve::SolveTask;
use wattcommons_devices::{DeviceModel, Solver};
use wattcommons_model::{
    Billing, Charge, MarketTerms, Mechanism, Money, Objective, Quote, Rate, SettlementRules,
    Tariff, Terms, Wh,
};

use crate::{BestPlan, HomePlanner, Plan};

/// A bid is solved with epsilon divided by this number, so that bids are accurate enough to prove
/// an equilibrium.
const BID_PARTS: i64 = 10;
/// The solver's tolerance, in Wh², when it minimises a plan's squared distance from a blend.
const BLEND_TOLERANCE: f64 = 1.0;

impl HomePlanner {
    /// Whether every weighted mean of the home's plans is also a valid plan, apart from rounding.
    pub fn is_divisible(&self) -> bool {
        self.divisible
    }

    /// The home's best plan at a quote.
    pub fn bid(&self, terms: &Terms, quote: &Quote, standing: &Plan, solver: Solver) -> BestPlan {
        let load = self.load(standing);
        let Some(tariff) = tariff_of(quote, &load) else {
            return BestPlan::unproven(standing);
        };
        let market = &terms.market;
        let epsilon = match market.mechanism {
            // A binding quote sets the home's target. That target need only be best for the
            // community to within epsilon, so it stands until a change gains more.
            Mechanism::ReverseStackelberg if quote.binding => market.epsilon,
            // Price iteration's damped steps gain very little, and a divisible home must still take
            // each of them.
            _ if self.divisible && !quote.slopes.is_empty() => Money(0),
            _ => Money((market.epsilon.0 / BID_PARTS).max(1)),
        };
        // Treat the home as a community of one on the quote's tariff. That community's cost is then
        // what the quote charges the home.
        let alone = Terms {
            day: terms.day.clone(),
            currency: terms.currency.clone(),
            tariff,
            market: MarketTerms {
                billing: Billing::Ptc,
                epsilon,
                ..MarketTerms::default()
            },
            settlement: SettlementRules::default(),
        };
        self.best(&Objective::of(&alone), standing, &load, solver)
    }

    /// Returns the valid plan that is nearest to a weighted mean of `plans`. If none is found,
    /// returns the plan with the greatest weight.
    pub fn blend(&self, plans: &[(Plan, u32)]) -> Option<Plan> {
        let (heaviest, _) = plans.iter().max_by_key(|(_, parts)| *parts)?;
        if plans.len() == 1 || plans.iter().any(|(plan, _)| self.check(plan).is_err()) {
            return Some(heaviest.clone());
        }
        let whole: f64 = plans.iter().map(|(_, parts)| f64::from(*parts)).sum();
        let device = |(index, device): (usize, &dyn DeviceModel)| {
            let mean = |slot: usize| {
                let parts = plans
                    .iter()
                    .map(|(plan, parts)| f64::from(*parts) * plan.devices[index][slot].0 as f64);
                parts.sum::<f64>() / whole.max(1.0)
            };
            let mean: Vec<f64> = (0..self.day.slots()).map(mean).collect();
            nearest(device, &mean).unwrap_or_else(|| heaviest.devices[index].clone())
        };
        let devices = self.devices.iter().map(Box::as_ref).enumerate();
        let blend = Plan {
            devices: devices.map(device).collect(),
        };
        Some(
            self.check(&blend)
                .map_or_else(|_| heaviest.clone(), |()| blend),
        )
    }
}

/// Expresses a quote as a tariff whose cost is `price·l + slope·(l − standing)²`, less a constant.
fn tariff_of(quote: &Quote, standing: &[Wh]) -> Option<Tariff> {
    if !quote.fits(standing.len()) {
        return None;
    }
    let mut slope = quote.slopes.clone();
    slope.resize(standing.len(), Rate(0));
    let price = |slot: usize| {
        let tilt = i128::from(slope[slot].0) * i128::from(standing[slot].0) / 500;
        let price = i64::try_from(i128::from(quote.prices[slot].0) - tilt);
        price.ok().map(Rate)
    };
    Some(Tariff {
        price: (0..standing.len()).map(price).collect::<Option<_>>()?,
        export_price: None,
        charge: Charge::Quadratic { slope },
    })
}

fn nearest(device: &dyn DeviceModel, mean: &[f64]) -> Option<Vec<Wh>> {
    let rounded: Vec<Wh> = mean.iter().map(|it| Wh(it.round() as i64)).collect();
    if device.check(&rounded).is_ok() {
        return Some(rounded);
    }
    let costs = SlotCosts::near(mean);
    let solved = device.solve(&SolveTask::unpriced(&costs, BLEND_TOLERANCE));
    solved.plan.filter(|plan| device.check(plan).is_ok())
}
