//! A day's figures for the whole community. They name no home, so every member may see them.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_billing::{Billed, DayBills};
use wattcommons_books::ClosedDay;
use wattcommons_forecast::ForecastError;
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{
    BillStatus, Billing, Charge, Day, HouseholdId, Money, PriceBasis, Terms, Wh, add_load, kwh,
};
use wattcommons_protocol::Closing;

use crate::MarketSummary;
use crate::play::NegotiationState;
use crate::sharing::{DaySharingView, per_kwh};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Totals")]
pub struct CommunityTotals {
    #[schemars(with = "DateText")]
    date: Date,
    currency: String,
    time_zone: String,
    slot_minutes: u32,
    /// Each slot's start, with the local offset.
    #[schemars(with = "Vec<TimeText>")]
    slots: Vec<String>,
    homes: usize,
    cost: CostView,
    baseline: LoadView,
    plan: LoadView,
    /// The load that is billed, or `None` before any readings. The plan stands in for a missing or
    /// held reading.
    metered: Option<LoadView>,
    /// How far the plans' sum was from the meters' in each slot, as a share of the metered energy. It counts
    /// only homes that declared, and their slots with readings.
    #[serde(skip_serializing_if = "Option::is_none")]
    plan_error: Option<f64>,
    prices: PricesView,
    /// The day's sharing, once its market has closed.
    #[serde(skip_serializing_if = "Option::is_none")]
    sharing: Option<DaySharingView>,
    /// The outcome of the mechanism and the feeder limit, once the market has closed.
    #[serde(flatten)]
    verdict: Option<MarketSummary>,
}

#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "Cost")]
pub struct CostView {
    pub baseline: f64,
    pub plan: f64,
    pub lower_bound: Option<f64>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Load")]
struct LoadView {
    load_kwh: Vec<f64>,
    peak_kw: f64,
}

/// The price of a kWh in each slot. `supplier` is the tariff's base price, and `baseline` and
/// `plan` add the tariff's slope times that total load.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Prices")]
struct PricesView {
    supplier: Vec<f64>,
    baseline: Vec<f64>,
    plan: Vec<f64>,
    peak_per_kw: Option<f64>,
    /// What the common contract pays for an export, on a retail tariff.
    #[serde(skip_serializing_if = "Option::is_none")]
    feed_in: Option<Vec<f64>>,
}

/// A closed day's summed loads.
pub struct SummedLoads {
    baseline: Vec<Wh>,
    plan: Vec<Wh>,
    metered: Vec<Wh>,
}

impl CommunityTotals {
    pub fn into_planned_prices(self) -> Vec<f64> {
        self.prices.plan
    }

    pub fn of_play(play: &NegotiationState) -> Self {
        let cost = CostView::new(play.baseline_cost, play.cost, play.lower_bound);
        Self::new(
            &play.opening.terms,
            play.homes,
            cost,
            &play.baseline,
            &play.total,
        )
    }

    pub fn of_closed_day(closed: &ClosedDay, bills: &DayBills, sums: &SummedLoads) -> Self {
        let (terms, closing) = (
            &closed.plan.terms,
            closed.market.as_ref().map(|it| it.closing),
        );
        // With no market, nothing was planned and nothing saved.
        let cost = closing.map_or(CostView::new(bills.cost, bills.cost, None), CostView::of);
        Self {
            metered: (bills.status != BillStatus::Planned)
                .then(|| LoadView::new(&terms.day, &sums.metered)),
            plan_error: plan_error(closed, bills, None),
            sharing: DaySharingView::of(bills),
            verdict: closing.map(|closing| MarketSummary::of(closed, closing)),
            ..Self::new(
                terms,
                bills.households.len(),
                cost,
                &sums.baseline,
                &sums.plan,
            )
        }
    }

    fn new(terms: &Terms, homes: usize, cost: CostView, baseline: &[Wh], plan: &[Wh]) -> Self {
        let day = &terms.day;
        Self {
            date: day.date(),
            currency: terms.currency.clone(),
            time_zone: day.time_zone().to_owned(),
            slot_minutes: day.slot_minutes(),
            slots: stamps(day),
            homes,
            cost,
            baseline: LoadView::new(day, baseline),
            plan: LoadView::new(day, plan),
            metered: None,
            plan_error: None,
            sharing: None,
            verdict: None,
            prices: PricesView {
                supplier: terms.tariff.price.iter().map(|it| it.to_f64()).collect(),
                baseline: prices(terms, baseline),
                plan: prices(terms, plan),
                feed_in: terms.sharing().map(|it| per_kwh(it.common.export_price)),
                peak_per_kw: match terms.tariff.charge {
                    Charge::Peak { per_kw } => Some(per_kw.to_f64()),
                    Charge::Quadratic { .. } | Charge::Sharing(_) => None,
                },
            },
        }
    }
}

impl CostView {
    pub fn of(closing: Closing) -> Self {
        Self::new(closing.baseline_cost, closing.cost, closing.lower_bound)
    }

    fn new(baseline: Money, plan: Money, lower_bound: Option<Money>) -> Self {
        Self {
            baseline: baseline.to_f64(),
            plan: plan.to_f64(),
            lower_bound: lower_bound.map(Money::to_f64),
        }
    }
}

impl LoadView {
    fn new(day: &Day, load: &[Wh]) -> Self {
        Self {
            load_kwh: kwh(load),
            peak_kw: peak_kw(day, load),
        }
    }
}

impl SummedLoads {
    pub fn of(closed: &ClosedDay, bills: &DayBills) -> Self {
        let [mut baseline, mut metered] =
            [(); 2].map(|()| vec![Wh(0); closed.plan.terms.day.slots()]);
        for ((id, home), billed) in closed.plan.households.iter().zip(bills.households.values()) {
            add_load(&mut baseline, &home.baseline);
            let slots = usable_readings(closed, id, billed).zip(&home.load);
            for (sum, (read, planned)) in metered.iter_mut().zip(slots) {
                *sum += read.unwrap_or(*planned);
            }
        }
        let (baseline, plan) = match closed.market {
            Some(_) => (baseline, closed.plan.day_ahead_total()),
            None => (metered.clone(), metered.clone()),
        };
        Self {
            baseline,
            plan,
            metered,
        }
    }

    /// Returns the total load that sets each slot's price, or `None` unless bills are per time
    /// slot.
    pub fn priced(&self, terms: &Terms, bills: &DayBills) -> Option<&[Wh]> {
        (terms.market.billing == Billing::Pts).then_some(match bills.prices {
            PriceBasis::ExAnte => &self.plan,
            PriceBasis::ExPost => &self.metered,
        })
    }
}

/// How far the plans were from the readings, as a share of the energy, for one home or for the sum of all
/// that declared.
pub fn plan_error(closed: &ClosedDay, bills: &DayBills, only: Option<&HouseholdId>) -> Option<f64> {
    let mut sums = vec![(Wh(0), Wh(0)); closed.plan.terms.day.slots()];
    let homes = closed.plan.households.iter().zip(bills.households.values());
    for ((id, home), billed) in
        homes.filter(|((id, home), _)| !home.silent && only.is_none_or(|it| it == *id))
    {
        let slots = usable_readings(closed, id, billed).zip(&home.load);
        for (sum, (read, planned)) in sums.iter_mut().zip(slots) {
            *sum = read.map_or(*sum, |read| (sum.0 + *planned, sum.1 + read));
        }
    }
    ForecastError::of(sums)
        .share()
        .map(|share| (share * 1e4).round() / 1e4)
}

/// A home's reading in each slot, unless it is missing or held.
pub fn usable_readings(
    closed: &ClosedDay,
    id: &HouseholdId,
    billed: &Billed,
) -> impl Iterator<Item = Option<Wh>> {
    let readings = closed.readings.of(id).unwrap_or_default();
    (0..closed.plan.terms.day.slots()).map(move |slot| {
        let reading = readings.get(slot).copied().flatten()?;
        billed
            .held
            .binary_search(&slot)
            .is_err()
            .then_some(reading.energy)
    })
}

pub fn prices(terms: &Terms, total: &[Wh]) -> Vec<f64> {
    let price = |(slot, total): (usize, &Wh)| {
        let price = terms.tariff.price_at(slot, *total).to_f64()
            + terms.tariff.slope(slot).to_f64() * total.kwh();
        (price * 1e6).round() / 1e6
    };
    total.iter().enumerate().map(price).collect()
}

pub fn peak_kw(day: &Day, load: &[Wh]) -> f64 {
    let peak = load.iter().max().copied().unwrap_or_default();
    day.kw(peak)
}

fn stamps(day: &Day) -> Vec<String> {
    day.stamps()
}
