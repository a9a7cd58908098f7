//! The operator's search for prices that prove a high lower bound on the community's cost.
//!
//! Any prices give a bound: `Σ least + prices·fixed + least_net_cost`. Each report also shows one
//! load that its home can reach. The [`master`] problem mixes each home's known loads to lower the
//! cost, and the marginal prices of that mix are the next ones to try.

pub(crate) mod master;
mod overload;
pub(crate) mod pricing;

use wattcommons_model::{Money, ProbeReport, Rate, Terms, Wh, add_load};

use master::MasterProblem;
use overload::mirrored;
use pricing::SmoothedPrices;

/// The search ends once the bound is within this share of the plan's cost.
const CLOSE_ENOUGH: f64 = 2e-4;
/// The search ends once better prices could close no more than this share of the remaining gap.
const WORTH_A_PROBE: f64 = 0.1;

pub struct BoundSearch {
    terms: Terms,
    fixed: Vec<Wh>,
    /// The fee on each kWh that a home imports, under sharing. It is empty otherwise.
    fees: Vec<Rate>,
    /// The factor, 1 or −1, on all loads and prices. With −1 the search bounds exports instead of
    /// imports.
    sign: i64,
    plan_cost: f64,
    master: MasterProblem,
    pricing: SmoothedPrices,
    /// The probe that has given the highest bound so far.
    best: Option<ProbeBound>,
    next: Option<Vec<Rate>>,
}

#[derive(Clone, Copy)]
struct ProbeBound {
    bound: f64,
    /// The bound recomputed with the cost of each home's reported load in place of its reported
    /// least cost.
    value: f64,
}

impl BoundSearch {
    /// Starts a search. `fixed` is the summed load of the inflexible homes, and `standing` has each
    /// flexible home's load.
    pub fn new(terms: &Terms, fixed: &[Wh], standing: &[&[Wh]]) -> Self {
        let mut total = fixed.to_vec();
        standing.iter().for_each(|load| add_load(&mut total, load));
        let fees = terms
            .sharing()
            .map_or(Vec::new(), |it| it.rules.fee.clone());
        let terms = &Terms {
            tariff: terms.tariff.on_total(),
            ..terms.clone()
        };
        let standing = standing.iter().map(|load| (*load, fees_on(&fees, load)));
        let master = MasterProblem::new(&total, standing);
        let mut search = Self {
            terms: terms.clone(),
            fixed: fixed.to_vec(),
            sign: 1,
            plan_cost: terms
                .tariff
                .cost(&terms.day, &total)
                .map_or(f64::INFINITY, |cost| cost.to_f64() + master.own_costs()),
            master,
            fees,
            pricing: SmoothedPrices::new(terms, &total),
            best: None,
            next: None,
        };
        search.next = search.rates();
        search
    }

    /// Takes the homes' reports for some prices, and chooses the next prices. The reports are in
    /// the order of the `standing` loads that were given to `new`.
    pub fn take(&mut self, prices: &[Rate], reports: &[ProbeReport]) {
        let prices = &self.signed(prices)[..];
        let loads: Vec<Vec<Wh>> = reports
            .iter()
            .map(|it| mirrored(&it.load, self.sign))
            .collect();
        let floor = (prices.len() == self.fixed.len())
            .then(|| self.terms.tariff.least_net_cost(&self.terms.day, prices));
        let Some(floor) = floor.flatten() else {
            return;
        };
        let per_kwh: Vec<f64> = prices.iter().map(|price| price.to_f64()).collect();
        let worth = |load: &[Wh]| {
            per_kwh
                .iter()
                .zip(load)
                .map(|(price, energy)| price * energy.kwh())
                .sum::<f64>()
        };
        let shared = floor.to_f64() + worth(&self.fixed);
        let probe = ProbeBound {
            bound: shared
                + reports
                    .iter()
                    .map(|report| report.least.to_f64())
                    .sum::<f64>(),
            value: shared
                + loads
                    .iter()
                    .map(|load| worth(load) + fees_on(&self.fees, load).to_f64())
                    .sum::<f64>(),
        };
        let best = match self.best {
            Some(best) if best.bound >= probe.bound => best,
            _ => {
                self.pricing.centre_on(&per_kwh);
                probe
            }
        };
        self.best = Some(best);
        self.master.add(
            loads
                .iter()
                .map(|load| (&load[..], fees_on(&self.fees, load))),
        );
        self.next = self.choose_next_prices(best).filter(|next| next != prices);
    }

    /// Returns the prices to try next, or `None` when more probes cannot help much. The first
    /// prices are the marginal ones. [`wattcommons_model::Tariff::least_net_cost`] has a value for
    /// every price vector that is returned.
    ///
    /// The answer depends only on what [`Self::take`] was given.
    pub fn next_prices(&self) -> Option<Vec<Rate>> {
        self.next.as_deref().map(|prices| self.signed(prices))
    }

    fn signed(&self, prices: &[Rate]) -> Vec<Rate> {
        let prices = prices.iter();
        prices
            .map(|it| Rate(it.0.saturating_mul(self.sign)))
            .collect()
    }

    /// The highest bound that the reports so far give, in currency.
    pub fn bound(&self) -> Option<f64> {
        self.best.map(|best| best.bound)
    }

    fn choose_next_prices(&mut self, best: ProbeBound) -> Option<Vec<Rate>> {
        let gap = self.plan_cost - best.bound;
        if gap <= CLOSE_ENOUGH * self.plan_cost.abs() {
            return None;
        }
        let wanted = WORTH_A_PROBE * gap;
        self.master.solve(&mut self.pricing, wanted / 20.0);
        // The mix is a plan of the relaxed problem, so no bound can pass its cost.
        let attainable = self.pricing.cost(self.master.total()) + self.master.own_costs();
        if attainable - best.value <= wanted {
            return None;
        }
        self.rates()
    }

    fn rates(&mut self) -> Option<Vec<Rate>> {
        let rates = self.pricing.rates(&self.terms.tariff, self.master.total());
        self.terms
            .tariff
            .least_net_cost(&self.terms.day, &rates)
            .map(|_| rates)
    }
}

fn fees_on(fees: &[Rate], load: &[Wh]) -> Money {
    let slots = fees.iter().zip(load);
    let sum = slots.map(|(fee, energy)| fee.to_f64() * energy.kwh().max(0.0));
    Money::from_f64(sum.sum()).unwrap_or_default()
}
