//! One home's part in a trade. Every kind of trade is reduced to this form for settlement to pay.

use serde::{Deserialize, Serialize};

use crate::{Exact, Money, Overflow, Wh};

/// What one home agreed to deliver in a trade, and what it is paid. `change` and `promised` each
/// have a value for every slot of the day.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Deal {
    /// The home's load after the deal less its load before. It includes the delivery and any
    /// rebound, which is load that moves to other slots.
    pub change: Vec<Wh>,
    /// The reduction that is paid for in each slot, measured from the load before the deal. It is
    /// never negative.
    pub promised: Vec<Wh>,
    /// The payment to the home for delivering all that it promised. A partial delivery earns a
    /// proportional share.
    pub payment: Money,
    /// A payment to the home that does not depend on its meter. It is negative if the home pays.
    pub fixed: Money,
}

impl Deal {
    pub fn promised_energy(&self) -> Wh {
        self.promised.iter().copied().sum()
    }

    pub fn changes_load(&self) -> bool {
        self.change.iter().any(|energy| *energy != Wh(0))
    }

    /// Returns what the home is paid for delivering this energy, including `fixed`. A deal that
    /// promises no energy earns its whole payment.
    pub fn earned(&self, delivered: Wh) -> Result<Money, Overflow> {
        let payment = i128::from(self.payment.0);
        let share = match self.promised_energy() {
            Wh(0) => payment,
            Wh(promised) => payment * i128::from(delivered.0) / i128::from(promised),
        };
        let share = share.checked_mul(Exact::PER_MONEY).ok_or(Overflow)?;
        Exact(share).plus(self.fixed.exact())?.floor()
    }
}
