//! The community's marginal prices for a total load, smoothed so that they never jump.
//!
//! For a total `L`, the prices `λ` maximise `λ·L + least_net_cost(λ) − |λ − centre|² /
//! (2·stride)`. The last term keeps them near `centre`, the best prices so far. Energy is in kWh
//! here.

use wattcommons_model::{Charge, Rate, Tariff, Terms, Wh, limits};

pub struct SmoothedPrices {
    slots: Vec<SlotPricing>,
    /// Under a peak tariff, the charge for a kWh in the slot with the highest load. The prices
    /// spread this charge over the slots.
    peak: Option<f64>,
    /// How far a price moves from its centre for each kWh of demand beyond the supply.
    stride: f64,
    /// Under a peak tariff, the load above which a slot's price rises from the centre.
    level: f64,
    /// The feeder's limit in kWh and the cap on prices. They are set only when supply ends at that
    /// limit.
    feeder: Option<(f64, f64)>,
}

struct SlotPricing {
    buy: f64,
    sell: f64,
    slope: f64,
    centre: f64,
}

impl SmoothedPrices {
    /// Creates prices that are centred on the marginal prices at `total`, leaving out any peak
    /// charge.
    pub fn new(terms: &Terms, total: &[Wh]) -> Self {
        let tariff = &terms.tariff;
        let slot = |(slot, energy): (usize, &Wh)| {
            let slope = tariff.slope(slot).to_f64();
            SlotPricing {
                buy: tariff.price_at(slot, Wh(0)).to_f64(),
                sell: tariff.price_at(slot, Wh(-1)).to_f64(),
                slope,
                centre: tariff.price_at(slot, *energy).to_f64() + 2.0 * slope * energy.kwh(),
            }
        };
        let slots: Vec<SlotPricing> = total.iter().enumerate().map(slot).collect();
        let peak = match tariff.charge {
            Charge::Peak { per_kw } => Some(per_kw.to_f64() / terms.day.slot_hours()),
            Charge::Quadratic { .. } | Charge::Sharing(_) => None,
        };
        let prices = slots
            .iter()
            .map(|slot| slot.centre.abs() + (slot.buy - slot.sell).abs())
            .sum::<f64>()
            + peak.unwrap_or(0.0);
        let energy = total.iter().map(|energy| energy.kwh().abs()).sum::<f64>();
        let stride = if peak.is_some() { 1.0 } else { 5.0 } * prices.max(1e-9) / energy.max(1e-3);
        Self {
            slots,
            peak,
            stride,
            level: 0.0,
            feeder: None,
        }
    }

    /// Makes supply end at the feeder's limit, if there is one. Past the limit, a slot's price
    /// rises from its centre up to `cap`.
    pub fn within_feeder(self, terms: &Terms, cap: Rate) -> Self {
        let feeder = terms.feeder().map(|limit| (limit.kwh(), cap.to_f64()));
        Self { feeder, ..self }
    }

    pub fn set_stride(&mut self, stride: f64) {
        self.stride = stride;
    }

    pub fn centre(&self) -> Vec<f64> {
        self.slots.iter().map(|slot| slot.centre).collect()
    }

    pub fn prices(&self, total: &[f64]) -> Vec<f64> {
        let slots = total.iter().enumerate();
        slots.map(|(slot, load)| self.price(slot, *load)).collect()
    }

    /// Moves the centre to the prices at `total`. Returns the root mean square of demand less
    /// supply.
    pub fn recentre(&mut self, total: &[f64]) -> f64 {
        let prices = self.prices(total);
        let slots = prices.iter().zip(&self.slots);
        let squares: f64 = slots
            .map(|(price, slot)| (price - slot.centre).powi(2))
            .sum();
        self.centre_on(&prices);
        (squares / total.len() as f64).sqrt() / self.stride
    }

    /// Returns the value of the energy past the feeder's limit, at the prices for `total`.
    pub fn scarcity(&self, total: &[f64]) -> f64 {
        let limit = self.feeder.map_or(f64::INFINITY, |(limit, _)| limit);
        let slots = total.iter().zip(self.prices(total));
        slots
            .map(|(load, price)| (load.abs() - limit).max(0.0) * price.abs())
            .sum()
    }

    pub fn centre_on(&mut self, prices: &[f64]) {
        self.slots
            .iter_mut()
            .zip(prices)
            .for_each(|(slot, price)| slot.centre = *price);
    }

    /// The tariff's cost, unsmoothed.
    pub fn cost(&self, total: &[f64]) -> f64 {
        let energy = self.slots.iter().zip(total).map(|(slot, load)| {
            load * (slot.slope * load + if *load < 0.0 { slot.sell } else { slot.buy })
        });
        energy.sum::<f64>() + self.peak.unwrap_or(0.0) * total.iter().copied().fold(0.0, f64::max)
    }

    /// Returns a slot's price at a load. Under a peak tariff, this uses the `level` that
    /// [`Self::update_peak_level`] last found.
    pub fn price(&self, slot: usize, load: f64) -> f64 {
        let price = self.unlimited_price(slot, load);
        let Some((limit, cap)) = self.feeder else {
            return price;
        };
        let at = |supply: f64| self.slots[slot].centre + self.stride * (load - supply);
        price.max(at(limit).min(cap)).min(at(-limit).max(-cap))
    }

    fn unlimited_price(&self, slot: usize, load: f64) -> f64 {
        let SlotPricing {
            buy,
            sell,
            slope,
            centre,
        } = self.slots[slot];
        let free = centre + self.stride * load;
        let (high, low) = if self.peak.is_some() {
            (free - self.stride * self.level, sell)
        } else {
            let pull = 2.0 * slope / (2.0 * slope + self.stride);
            (buy + pull * (free - buy), sell + pull * (free - sell))
        };
        // At any price between the export price and the import price, the community's best load is
        // zero.
        let (bottom, top) = match self.peak {
            _ if sell <= buy => (sell, buy),
            Some(_) => (sell, sell),
            None => ((buy + sell) / 2.0, (buy + sell) / 2.0),
        };
        if high > top {
            high
        } else if low < bottom {
            low
        } else {
            free.clamp(bottom, top)
        }
    }

    /// Under a peak tariff, finds the `level` at which the slots' surcharges on the tariff's prices
    /// add up to the peak charge.
    pub fn update_peak_level(&mut self, total: &[f64]) {
        let Some(peak) = self.peak else {
            return;
        };
        let budget = peak
            - self
                .slots
                .iter()
                .map(|slot| (slot.sell - slot.buy).max(0.0))
                .sum::<f64>();
        let heights = || {
            self.slots
                .iter()
                .zip(total)
                .map(|(slot, load)| load + (slot.centre - slot.buy.max(slot.sell)) / self.stride)
        };
        // Newton's method on a convex, falling, piecewise-linear sum ends in a few steps.
        let mut level = self.level;
        for _ in 0..=total.len() {
            let (count, sum) = heights().fold((0.0, 0.0), |(count, sum), height| {
                if height > level {
                    (count + 1.0, sum + height)
                } else {
                    (count, sum)
                }
            });
            let (count, sum) = if count > 0.0 {
                (count, sum)
            } else {
                (1.0, heights().fold(f64::MIN, f64::max))
            };
            let next = ((sum - budget / self.stride) / count).max(0.0);
            if next == level {
                break;
            }
            level = next;
        }
        self.level = level;
    }

    /// Returns the prices at `total` as rates, rounded so that `Tariff::least_net_cost` has a value
    /// for them.
    pub fn rates(&mut self, tariff: &Tariff, total: &[f64]) -> Vec<Rate> {
        self.update_peak_level(total);
        let rate = |(slot, load): (usize, &f64)| {
            let (buy, sell) = (tariff.price_at(slot, Wh(0)), tariff.price_at(slot, Wh(-1)));
            let price = self.price(slot, *load).clamp(-limits::RATE, limits::RATE);
            let rate = Rate::from_f64(price).unwrap_or(buy);
            if self.peak.is_some() {
                // Each slot's share of the peak charge is rounded slightly down, so that the shares
                // never add up to more than the charge.
                let share = ((price - buy.to_f64()) * 1e12 * (1.0 - 1e-9)) as i64;
                rate.min(Rate(buy.0.saturating_add(share.max(0)))).max(sell)
            } else if tariff.slope(slot).0 == 0 {
                rate.min(buy).max(sell)
            } else {
                rate
            }
        };
        total.iter().enumerate().map(rate).collect()
    }
}
