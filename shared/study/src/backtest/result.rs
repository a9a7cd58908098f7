//! What a back-test finds. Money is in the currency, and energy in kWh.

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_model::HouseholdId;
use wattcommons_model::sharing::AllocationKey;

/// The changes whose worth is estimated.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Variations {
    pub battery_kwh: f64,
    pub more_pv_percent: f64,
}

#[derive(Debug, Serialize)]
pub struct Backtest {
    pub community: String,
    pub date: Date,
    pub days: u16,
    pub currency: String,
    pub cost: BacktestCosts,
    /// The part of the saving with foresight that was realised, if there is such a saving.
    pub realised_share: Option<f64>,
    pub peak_kw: BothWays,
    /// The energy that all batteries delivered.
    pub delivered_kwh: BothWays,
    /// The energy that all other devices but the panels used.
    pub devices_kwh: BothWays,
    /// The mean absolute error of the community's total, as it was forecast the day before.
    pub forecast_error_kw: f64,
    pub variations: Variations,
    /// What each variation would have saved, with every plan as it was.
    pub battery_saving: f64,
    pub pv_saving: f64,
    pub keys: Vec<KeyVariation>,
    pub warnings: Vec<String>,
    pub daily: Vec<BacktestDay>,
    pub households: Vec<BacktestHome>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct BacktestCosts {
    /// With no community, and every device on its own controls.
    pub alone: f64,
    /// With sharing, and every device on its own controls.
    pub own_mode: f64,
    /// With sharing and planning.
    pub realised: f64,
    /// With batteries that know everything beforehand. Only the whole run has this figure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub foresight: Option<f64>,
}

/// One figure with the devices on their own controls, and with planning.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct BothWays {
    pub own_mode: f64,
    pub realised: f64,
}

#[derive(Debug, Serialize)]
pub struct KeyVariation {
    pub key: AllocationKey,
    pub cost: f64,
    /// The number of homes that would have paid more than alone.
    pub above_alone: usize,
}

#[derive(Debug, Serialize)]
pub struct BacktestDay {
    pub date: Date,
    pub cost: BacktestCosts,
    pub peak_kw: BothWays,
}

#[derive(Debug, Serialize)]
pub struct BacktestHome {
    pub id: HouseholdId,
    pub cost: BacktestCosts,
    /// The net energy in each slot of all days. It is zero while the home is no member.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meter_kwh: Option<Vec<f64>>,
    pub devices: Vec<DeviceSeries>,
}

#[derive(Debug, Serialize)]
pub struct DeviceSeries {
    pub kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kwh: Option<Vec<f64>>,
}
