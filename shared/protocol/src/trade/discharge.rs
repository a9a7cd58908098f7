//! A discharge permission: one slot in which batteries may sell, and need not.

use serde::{Deserialize, Serialize};
use wattcommons_discharge::Contract;
use wattcommons_model::{Money, Rate, Wh};

/// The contract, and the figures on which its trigger fired.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Permission {
    pub contract: Contract,
    pub slot: usize,
    pub price: Rate,
    pub unforecast: Wh,
}

/// What one home needs to weigh a sale.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DischargeQuestion {
    /// The most that the operator can take.
    pub room: Wh,
    /// What the home has sold on the day's earlier permissions.
    pub sold: Wh,
    /// The most that it may add to each slot, to charge again.
    pub refill_room: Vec<Wh>,
    /// The community's load, which sets the prices.
    pub total: Vec<Wh>,
    /// What the home pays for a kWh in each slot, where the day's mechanism has set prices instead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prices: Option<Vec<Rate>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum DischargeBid {
    /// The change to the home's load: the sale, as a negative, and the charging that makes up for it.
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
    /// What was bought, at the real-time price, less the payoffs.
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
