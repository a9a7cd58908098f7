//! How a flexibility call is bid on and cleared. The arithmetic is exact, since every replay of the
//! journal repeats it.
//!
//! The rules are those of Li, Lian, Conejo and Zhang, *Transactive Energy System: Market-Based
//! Coordination of Distributed Energy Resources*. `docs/developer/papers/flexibility.md` describes them.

pub mod bidder;
mod call;
mod cover;
pub mod menus;
mod quotes;
pub mod request;
pub mod scalar;
pub mod trial;

use wattcommons_model::{Exact, Money, Rate, Wh};

pub use call::{Call, CallOutcome, CallParticipant, CallShare, MOST_REBOUND, PlanBeforeCall, Turn};

/// The most steps of a menu.
pub const MOST_STEPS: usize = 12;

/// The cut that a call buys, and its reserve price. Whatever is left uncut costs the community the
/// reserve price, as if one more seller offered any amount at that price. So no bidder is
/// indispensable, and none earns more than the reserve price.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallNeed {
    pub energy: Wh,
    pub reserve: Rate,
}

/// One home's result under a rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallAward {
    pub energy: Wh,
    /// The payment to the home for making the cut.
    pub payment: Money,
    /// The charge to the home for the scarce capacity that its plan took before the cut.
    pub charge: Money,
}

/// Returns the value of `energy` at `price`, rounded down. The result saturates on overflow, but
/// [`Call::new`] keeps every amount far below that.
fn worth(price: Rate, energy: Wh) -> Money {
    floor(price.times(energy).unwrap_or(Exact(i128::MAX)))
}

fn floor(amount: Exact) -> Money {
    amount.floor().unwrap_or(Money(1 << 60))
}
