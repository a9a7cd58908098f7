//! The figures of sharing for the whole community, for one day or for several. They name no home.

use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_billing::{DayBills, SharingTotals};
use wattcommons_model::sharing::AllocationKey;
use wattcommons_model::{Rate, kwh};

/// One day's sharing. It follows the meters, and the plans where there is no reading yet.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "DaySharing")]
pub struct DaySharingView {
    key: AllocationKey,
    /// What a buyer pays a seller for a shared kWh in each slot.
    price: Vec<f64>,
    /// The sum of the members' imports in each slot.
    imports_kwh: Vec<f64>,
    exports_kwh: Vec<f64>,
    /// What the members received from each other in each slot.
    flow_kwh: Vec<f64>,
    #[serde(flatten)]
    totals: SharingSummary,
}

#[derive(Serialize, JsonSchema)]
pub struct SharingSummary {
    shared_kwh: f64,
    /// The share of the members' imports that came from other members.
    self_sufficiency: Option<f64>,
    /// The share of the members' exports that went to other members.
    self_consumption: Option<f64>,
    /// The mean price of a shared kWh.
    mean_price: Option<f64>,
    /// The number of homes that supplied more than they received.
    givers: usize,
    takers: usize,
}

impl DaySharingView {
    pub fn of(bills: &DayBills) -> Option<Self> {
        let sharing = bills.sharing.as_ref()?;
        Some(Self {
            key: sharing.key,
            price: per_kwh(&sharing.prices),
            imports_kwh: sharing.metered.iter().map(|it| it.import.kwh()).collect(),
            exports_kwh: sharing.metered.iter().map(|it| it.export.kwh()).collect(),
            flow_kwh: kwh(&sharing.shared),
            totals: SharingSummary::of(&SharingTotals::of(bills))?,
        })
    }
}

impl SharingSummary {
    /// Returns `None` if no day had sharing.
    pub fn of(totals: &SharingTotals) -> Option<Self> {
        let (givers, takers) = totals.givers_and_takers();
        (!totals.is_empty()).then(|| Self {
            shared_kwh: totals.shared.kwh(),
            self_sufficiency: totals.self_sufficiency(),
            self_consumption: totals.self_consumption(),
            mean_price: totals.mean_price(),
            givers,
            takers,
        })
    }
}

pub fn per_kwh(prices: &[Rate]) -> Vec<f64> {
    let rounded = |price: &Rate| (price.to_f64() * 1e6).round() / 1e6;
    prices.iter().map(rounded).collect()
}
