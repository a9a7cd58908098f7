//! What the community pays its supplier for a day's total load, or what each home pays its own.

use serde::{Deserialize, Serialize};

use crate::contracts::{Sharing, check_rates};
use crate::{Day, Exact, Invalid, Overflow, Rate, Wh};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tariff {
    /// The price of a kWh in each slot.
    pub price: Vec<Rate>,
    /// The price that replaces `price` in the slots where the community exports.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub export_price: Option<Vec<Rate>>,
    pub charge: Charge,
}

/// The part of the tariff that makes one home's cost depend on the other homes' loads.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Charge {
    /// A charge of `Σ slope·L²`, where `L` is the community's load in a slot.
    Quadratic { slope: Vec<Rate> },
    /// A charge on the day's highest power, `per_kw · max(0, max L/δ)`, where `δ` is a slot's
    /// length in hours.
    Peak { per_kw: Rate },
    /// Each home pays the prices on its own meter, and the homes share energy. The cost then
    /// depends on each home's load, so it comes from [`crate::Terms::sharing`] and not from the
    /// total.
    Sharing(Box<Sharing>),
}

impl Tariff {
    pub fn check(&self, day: &Day) -> Result<(), Invalid> {
        let fits = |key, rates: &[Rate]| {
            Invalid::unless(rates.len() == day.slots(), key, || {
                "needs a value for each slot".into()
            })
        };
        let positive = |key, rates: &[Rate]| {
            Invalid::unless(rates.iter().all(|rate| rate.0 >= 0), key, || {
                "must be zero or more".into()
            })
        };
        fits("price", &self.price)?;
        self.export_price
            .as_deref()
            .map_or(Ok(()), |rates| fits("export_price", rates))?;
        match &self.charge {
            Charge::Quadratic { slope } => {
                fits("slope", slope).and_then(|()| positive("slope", slope))
            }
            Charge::Peak { per_kw } => positive("peak_per_kw", &[*per_kw]),
            Charge::Sharing(sharing) => {
                check_rates("price", &self.price, day)?;
                let exports = self.export_price.as_deref().unwrap_or_default();
                check_rates("export_price", exports, day)?;
                sharing.check(day)
            }
        }
    }

    /// Returns a slot's price without the slope's part. It is the export price, if there is one,
    /// when the community's `total` is negative.
    pub fn price_at(&self, slot: usize, total: Wh) -> Rate {
        match &self.export_price {
            Some(export) if total.0 < 0 => export[slot],
            _ => self.price[slot],
        }
    }

    /// Returns a slot's slope, which is zero unless the tariff is quadratic.
    pub fn slope(&self, slot: usize) -> Rate {
        match &self.charge {
            Charge::Quadratic { slope } => slope[slot],
            Charge::Peak { .. } | Charge::Sharing(_) => Rate(0),
        }
    }

    /// Returns one slot of a per-time-slot bill, `own · (slope·total + price)`.
    pub fn slot_bill(&self, slot: usize, own: Wh, total: Wh) -> Result<Exact, Overflow> {
        self.slope(slot)
            .times_both(own, total)?
            .plus(self.price_at(slot, total).times(own)?)
    }

    /// A home's per-time-slot bill.
    pub fn bill(&self, own: &[Wh], total: &[Wh]) -> Result<Exact, Overflow> {
        Exact::sum(
            own.iter()
                .zip(total)
                .enumerate()
                .map(|(slot, (own, total))| self.slot_bill(slot, *own, *total)),
        )
    }

    /// Returns the charge for a peak of this much energy in one slot. The charge is zero under a
    /// quadratic tariff.
    pub fn peak_charge(&self, day: &Day, peak: Wh) -> Result<Exact, Overflow> {
        let Charge::Peak { per_kw } = self.charge else {
            return Ok(Exact(0));
        };
        Ok(Exact(
            per_kw.times_both(peak.max(Wh(0)), Wh(60_000))?.0 / i128::from(day.slot_minutes()),
        ))
    }

    /// Returns what the community pays for its total load, including any peak charge.
    pub fn cost(&self, day: &Day, total: &[Wh]) -> Result<Exact, Overflow> {
        let peak = total.iter().copied().max().unwrap_or_default();
        self.bill(total, total)?.plus(self.peak_charge(day, peak)?)
    }

    /// Returns the part of the community's cost that depends on its total load alone. Under sharing
    /// that is `(b − f)·L⁺ − s·L⁻`, which leaves out the fee `f` on each home's imports.
    pub fn on_total(&self) -> Self {
        let Charge::Sharing(sharing) = &self.charge else {
            return self.clone();
        };
        let prices = self.price.iter().zip(&sharing.fee);
        Self {
            price: prices.map(|(price, fee)| Rate(price.0 - fee.0)).collect(),
            export_price: self.export_price.clone(),
            charge: Charge::Quadratic {
                slope: vec![Rate(0); self.price.len()],
            },
        }
    }

    /// Returns the least of `cost(L) − prices·L` over every total `L`, rounded down. This is the
    /// community's term in the certificate's lower bound. Returns `None` when that expression has
    /// no minimum at these prices.
    pub fn least_net_cost(&self, day: &Day, prices: &[Rate]) -> Option<Exact> {
        let gaps = |slot: usize| {
            let gap = |total| i128::from(prices[slot].0) - i128::from(self.price_at(slot, total).0);
            (gap(Wh(0)).max(0), (-gap(Wh(-1))).max(0))
        };
        let slots = 0..prices.len();
        match &self.charge {
            Charge::Quadratic { slope } => slots.into_iter().try_fold(Exact(0), |sum, slot| {
                let (above, below) = gaps(slot);
                let square = above.max(below).checked_pow(2)?.checked_mul(250_000)?;
                let least = if square == 0 {
                    0
                } else {
                    (-square).checked_div_euclid(slope[slot].0.into())?
                };
                sum.plus(Exact(least)).ok()
            }),
            Charge::Peak { per_kw } => {
                let (above, below) = slots
                    .map(gaps)
                    .fold((0, 0), |sums, gaps| (sums.0 + gaps.0, sums.1 + gaps.1));
                (below == 0 && above * i128::from(day.slot_minutes()) <= i128::from(per_kw.0) * 60)
                    .then_some(Exact(0))
            }
            Charge::Sharing(_) => self.on_total().least_net_cost(day, prices),
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::Money;

    fn rates(values: [f64; 2]) -> Vec<Rate> {
        values.map(|value| Rate::from_f64(value).unwrap()).to_vec()
    }

    fn cost(charge: Charge, total: [i64; 2]) -> Money {
        let tariff = Tariff {
            price: rates([0.2, 0.3]),
            export_price: Some(rates([0.1, 0.1])),
            charge,
        };
        let day = Day::new(date(2026, 6, 1), "UTC", 720).unwrap();
        tariff.cost(&day, &total.map(Wh)).unwrap().round().unwrap()
    }

    #[test]
    fn the_least_net_cost_is_the_brute_force_minimum() {
        let day = Day::new(date(2026, 6, 1), "UTC", 720).unwrap();
        let quadratic = Charge::Quadratic {
            slope: rates([0.05, 0.1]),
        };
        let peak = Charge::Peak {
            per_kw: Rate::from_f64(6.0).unwrap(),
        };
        let cases = [
            (&quadratic, [0.5, -0.3], true),
            (&peak, [0.5, 0.5], true),
            (&peak, [0.6, 0.5], false),
            (&peak, [0.05, 0.3], false),
        ];
        for (charge, prices, has_floor) in cases {
            let tariff = Tariff {
                price: rates([0.2, 0.3]),
                export_price: Some(rates([0.1, 0.1])),
                charge: charge.clone(),
            };
            let prices = rates(prices);
            let totals =
                (-9..=9).flat_map(|a| (-9..=9).map(move |b| [Wh(a * 1_000), Wh(b * 1_000)]));
            let net = |total: [Wh; 2]| {
                tariff.cost(&day, &total).unwrap().0
                    - (0..2)
                        .map(|slot| prices[slot].times(total[slot]).unwrap().0)
                        .sum::<i128>()
            };
            assert_eq!(
                tariff.least_net_cost(&day, &prices),
                has_floor.then(|| Exact(totals.map(net).min().unwrap()))
            );
        }
    }

    #[test]
    fn worked_costs() {
        // The expected cost is 1·9 + 0.2·3 + 2·4 − 0.1·2.
        assert_eq!(
            cost(
                Charge::Quadratic {
                    slope: rates([1.0, 2.0])
                },
                [3_000, -2_000]
            ),
            Money(17_400_000)
        );
        // The first expected cost is 0.2·24 + 0.3·6 + 5·(24 kWh / 12 h).
        let peak = Charge::Peak {
            per_kw: Rate::from_f64(5.0).unwrap(),
        };
        assert_eq!(cost(peak.clone(), [24_000, 6_000]), Money(16_600_000));
        assert_eq!(cost(peak, [-1_000, -1_000]), Money(-200_000));
    }
}
