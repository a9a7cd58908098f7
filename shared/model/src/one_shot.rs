//! The one-shot market: its two price signals, and who carries its residual.

use crate::{Rate, Tariff, Wh, limits};

/// A flat price is whole millionths, so that a person can read it out.
const MILLIONTH: i128 = 1_000_000;

/// Whether the homes that stay in the market plan enough of the imports to carry the residual
/// alone: a quarter. Fewer would each carry many times their share.
pub fn is_quorum(staying: Wh, all: Wh) -> bool {
    staying.0 > 0 && staying.0 >= all.0 / 4
}

impl Tariff {
    /// Each slot's `price + slope · total`, within [`limits::RATE`].
    pub fn slot_prices(&self, total: &[Wh]) -> Vec<Rate> {
        let most = limits::RATE as i128 * MILLIONTH * MILLIONTH;
        let price = |(slot, total): (usize, &Wh)| {
            let rise = i128::from(self.slope(slot).0) * i128::from(total.0) / 1_000;
            let price = rise + i128::from(self.price_at(slot, *total).0);
            Rate(price.clamp(-most, most) as i64)
        };
        total.iter().enumerate().map(price).collect()
    }

    /// The mean of the slots' prices, by the energy that flows in each. For a community that only
    /// imports, it is the one price that covers the cost.
    pub fn mean_price(&self, total: &[Wh]) -> Rate {
        let idle = total.iter().all(|energy| energy.0 == 0);
        let flows = total
            .iter()
            .map(|it| i128::from(it.0).abs() + i128::from(idle));
        let prices = self.slot_prices(total).into_iter().zip(flows.clone());
        let worth: i128 = prices.map(|(price, flow)| i128::from(price.0) * flow).sum();
        let mean = worth / flows.sum::<i128>().max(1);
        Rate(((mean + MILLIONTH / 2).div_euclid(MILLIONTH) * MILLIONTH) as i64)
    }
}
