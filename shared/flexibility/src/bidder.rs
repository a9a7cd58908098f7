//! A home's side of a call: the truthful answer to each question, from its menu.

use wattcommons_model::Wh;
use wattcommons_protocol::{CallAsk, CallBid, CallStep};

use crate::cover::best;
use crate::worth;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BidderAnswer {
    Bid(CallBid),
    /// The home commits to the plan behind the step at this position in its menu.
    Take(usize),
}

/// Returns a home's truthful answer to a question. `menu` must be in rising order of energy. The
/// home takes a quoted price as given, and does not try to move it.
pub fn answer(menu: &[CallStep], need: Wh, ask: CallAsk) -> BidderAnswer {
    let earned = |price, step: &CallStep| worth(price, step.energy.min(need));
    match ask {
        CallAsk::Menu => BidderAnswer::Bid(CallBid::Menu(menu.to_vec())),
        CallAsk::Quote(price) => {
            let step = best(menu, |step| -earned(price, step));
            BidderAnswer::Bid(CallBid::Supply(step.energy.min(need)))
        }
        CallAsk::Award { energy, price } => menu
            .iter()
            .position(|step| step.energy >= energy && step.cost <= earned(price, step))
            .map_or(BidderAnswer::Bid(CallBid::Withdraw), BidderAnswer::Take),
    }
}
