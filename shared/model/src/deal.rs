//! One home's part in a trade, in the one form that settlement pays.

use serde::{Deserialize, Serialize};

use crate::{Exact, Money, Overflow, Wh};

/// Both loads cover the whole day.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Deal {
    /// The amended load less the one that stood: the delivery, and any rebound.
    pub change: Vec<Wh>,
    /// The reduction that is paid for, against the load that stood. Zero or more.
    pub promised: Vec<Wh>,
    /// To the home, for all that it promised. Less delivery earns its share of this.
    pub payment: Money,
    /// To the home, whatever its meter says. A home that pays has a negative one.
    pub fixed: Money,
}

impl Deal {
    pub fn promised_energy(&self) -> Wh {
        self.promised.iter().copied().sum()
    }

    pub fn changes_load(&self) -> bool {
        self.change.iter().any(|energy| *energy != Wh(0))
    }

    /// What the home is paid for a delivery. With nothing promised, nothing can be lacking.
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
