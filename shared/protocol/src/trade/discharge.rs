//! The terms, messages and figures of a discharge permission, which lets homes sell from their
//! batteries in one slot but obliges none to.

use serde::{Deserialize, Serialize};
use wattcommons_model::discharge::DischargeContract;
use wattcommons_model::{Money, Rate, Wh};

/// The terms of a discharge trade: the contract, the slot, and the real-time figures that met the
/// contract's trigger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Permission {
    pub contract: DischargeContract,
    pub slot: usize,
    pub price: Rate,
    pub unforecast: Wh,
}

/// The figures that one home needs to decide whether to sell from its battery.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DischargeQuestion {
    /// The most energy that the operator can buy in the slot, from all homes together.
    pub room: Wh,
    /// What the home has sold on the day's earlier permissions.
    pub sold: Wh,
    /// The most load that the home may add in each slot to charge its battery again.
    pub refill_room: Vec<Wh>,
    /// The community's planned load, which sets the prices.
    pub total: Vec<Wh>,
    /// What the home pays for a kWh in each slot, if the day's mechanism has set prices. They then
    /// apply instead of the prices that follow from `total`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prices: Option<Vec<Rate>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum DischargeBid {
    /// Offers a sale as a change to the home's load: negative in the slot of the sale, and positive
    /// where the battery charges again.
    Offer {
        change: Vec<Wh>,
    },
    Decline,
    /// The home has nothing more to sell that day, and is not asked again.
    Retire,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DischargeFigures {
    pub price: Rate,
    pub unforecast: Wh,
    pub offers: u32,
    pub offered: Wh,
    pub declined: u32,
    /// The worth of the bought energy at the real-time price, less what the homes are paid for it.
    pub saving: Money,
}

impl DischargeFigures {
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let (offers, offered) = (self.offers, self.offered);
        vec![
            (
                "Real-time price",
                format!("{:.4} a kWh", self.price.to_f64()),
            ),
            ("Load above forecast", format!("{} kWh", self.unforecast)),
            ("Offers", format!("{offers}, for {offered} kWh")),
            ("Declined", self.declined.to_string()),
            (
                "Saving at that price",
                format!("{:.4}", self.saving.to_f64()),
            ),
        ]
    }
}
