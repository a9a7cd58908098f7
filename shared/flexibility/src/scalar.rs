//! The rules under which a home bids one number: the slope `b` of a supply function `b · price`.
//!
//! A bid is the energy that the function gives at the `quote`, so that no slope is ever rounded.
//! Both rules share out the need alike, and differ in what they pay.

use wattcommons_model::{Exact, Money, Rate, Wh, shares};

use crate::{CallAward, CallNeed, floor, worth};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScalarClearing {
    /// The clearing price, which is `need / Σ b` but at most the reserve price.
    pub price: Rate,
    pub awards: Vec<CallAward>,
}

/// Clears a call by the supply-function rule, under which every kWh that is cut earns the clearing
/// price. Where capacity is scarce, `claims` has each home's planned energy, and every kWh of that
/// is charged the same price.
pub fn supply_function(need: CallNeed, quote: Rate, bids: &[Wh], claims: &[Wh]) -> ScalarClearing {
    clear(need, quote, bids, claims, |_, price, energy| {
        worth(price, energy)
    })
}

/// Clears a call by the Clarke pivot rule, taking a bid `b` to mean that a cut `a` costs `a² / 2b`.
pub fn vcg(need: CallNeed, quote: Rate, bids: &[Wh], claims: &[Wh]) -> ScalarClearing {
    let all: Wh = bids.iter().copied().sum();
    clear(need, quote, bids, claims, |bid, _, energy| {
        let cost = |cut: Wh| declared_cost(need.reserve, quote, all - bid, cut.max(Wh(0)));
        floor(Exact(cost(need.energy) - cost(need.energy - energy)))
    })
}

/// The price at which supply functions that give `supply` at the quote meet the need.
pub(crate) fn price(need: CallNeed, quote: Rate, supply: Wh) -> Rate {
    let price = (i128::from(quote.0) * i128::from(need.energy.0)).checked_div(supply.0.into());
    Rate(price.map_or(need.reserve.0, |price| {
        price.min(need.reserve.0.into()) as i64
    }))
}

/// Shares the cut among the homes in proportion to their bids. `value` takes a home's bid, the
/// clearing price and an energy, and gives the payment for cutting that energy or the charge for
/// claiming it.
fn clear(
    need: CallNeed,
    quote: Rate,
    bids: &[Wh],
    claims: &[Wh],
    value: impl Fn(Wh, Rate, Wh) -> Money,
) -> ScalarClearing {
    let supply: Wh = bids.iter().copied().sum();
    let price = price(need, quote, supply);
    let at_reserve = i128::from(supply.0) * i128::from(need.reserve.0) / i128::from(quote.0.max(1));
    let cut = at_reserve.min(need.energy.0.into()) as i64;
    let weights: Vec<i64> = bids.iter().map(|bid| bid.0).collect();
    let award = |(home, share): (usize, i64)| {
        let value = |energy| value(bids[home], price, energy);
        CallAward {
            energy: Wh(share),
            payment: value(Wh(share)),
            charge: claims.get(home).copied().map(value).unwrap_or_default(),
        }
    };
    let shares = shares::split(cut, &weights).into_iter().enumerate();
    ScalarClearing {
        price,
        awards: shares.map(award).collect(),
    }
}

/// Returns the cost that the bids imply for `cut`, in the units of [`Exact`]. It is the area under
/// the supply curve of homes that give `supply` at the quote. The curve is flat from where it
/// reaches the reserve price.
fn declared_cost(reserve: Rate, quote: Rate, supply: Wh, cut: Wh) -> i128 {
    let [reserve, quote] = [reserve, quote].map(|price| i128::from(price.0.max(1)));
    let [supply, cut] = [supply, cut].map(|energy| i128::from(energy.0));
    if quote * cut < reserve * supply {
        quote * cut / supply * cut * 500
    } else {
        reserve * (1_000 * cut - 500 * supply * reserve / quote)
    }
}
