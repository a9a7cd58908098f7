//! Energy and money as integers, so that every machine computes the same record.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub, SubAssign};

use serde::{Deserialize, Serialize};

/// Energy in watt-hours. A positive value is an import, and a negative one an export.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Wh(pub i64);

/// An amount of money, in millionths of the currency.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Money(pub i64);

/// A price, slope or peak charge, in 10⁻¹² of the currency for each kWh, kWh² or kW.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Rate(pub i64);

/// An unrounded amount of money, in 10⁻¹⁸ of the currency. A rate times watt-hours is exact in this
/// unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Exact(pub i128);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an amount is too large to compute: check the units of the tariff and the loads")]
pub struct Overflow;

impl Wh {
    /// Rounds kWh to the nearest watt-hour. Returns `None` for NaN, and for more than any meter
    /// could count.
    pub fn from_kwh(kwh: f64) -> Option<Self> {
        (kwh.abs() < 1e12).then(|| Self((kwh * 1e3).round() as i64))
    }

    pub fn kwh(self) -> f64 {
        self.0 as f64 / 1e3
    }

    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }
}

impl Money {
    /// Rounds an amount to the nearest millionth. Returns `None` for NaN, and for a trillion or
    /// more.
    pub fn from_f64(amount: f64) -> Option<Self> {
        (amount.abs() < 1e12).then(|| Self((amount * 1e6).round() as i64))
    }

    pub fn to_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn exact(self) -> Exact {
        Exact(i128::from(self.0) * Exact::PER_MONEY)
    }
}

impl Rate {
    pub const ONE: Self = Self(1_000_000_000_000);

    pub fn to_f64(self) -> f64 {
        self.0 as f64 / 1e12
    }

    /// Returns the cost of `energy`, taking this rate as a price for each kWh.
    pub fn times(self, energy: Wh) -> Result<Exact, Overflow> {
        self.times_both(energy, Wh(1_000))
    }

    /// Returns this rate times the product of two energies, taking the rate as a cost for each
    /// kWh².
    pub fn times_both(self, a: Wh, b: Wh) -> Result<Exact, Overflow> {
        let product = i128::from(a.0) * i128::from(b.0);
        product
            .checked_mul(self.0.into())
            .map(Exact)
            .ok_or(Overflow)
    }
}

impl Exact {
    pub const PER_MONEY: i128 = 1_000_000_000_000;

    pub fn plus(self, other: Self) -> Result<Self, Overflow> {
        self.0.checked_add(other.0).map(Self).ok_or(Overflow)
    }

    pub fn minus(self, other: Self) -> Result<Self, Overflow> {
        self.0.checked_sub(other.0).map(Self).ok_or(Overflow)
    }

    pub fn sum(terms: impl IntoIterator<Item = Result<Self, Overflow>>) -> Result<Self, Overflow> {
        terms
            .into_iter()
            .try_fold(Self(0), |sum, term| sum.plus(term?))
    }

    /// Rounds to the nearest millionth. A half is rounded up.
    pub fn round(self) -> Result<Money, Overflow> {
        self.plus(Self(Self::PER_MONEY / 2))?.floor()
    }

    /// Rounds down to a millionth. A trillion or more is an `Overflow`, which leaves room to add
    /// several amounts without checks.
    pub fn floor(self) -> Result<Money, Overflow> {
        let millionths = i64::try_from(self.0.div_euclid(Self::PER_MONEY)).map_err(|_| Overflow)?;
        (millionths.unsigned_abs() < 10_u64.pow(18))
            .then_some(Money(millionths))
            .ok_or(Overflow)
    }

    pub fn to_f64(self) -> f64 {
        self.0 as f64 / 1e18
    }
}

/// Adds `load` into `total`, slot by slot.
pub fn add_load(total: &mut [Wh], load: &[Wh]) {
    total
        .iter_mut()
        .zip(load)
        .for_each(|(sum, energy)| *sum += *energy);
}

pub fn subtract_load(total: &mut [Wh], load: &[Wh]) {
    total
        .iter_mut()
        .zip(load)
        .for_each(|(sum, energy)| *sum -= *energy);
}

/// Converts each slot's energy to kWh.
pub fn kwh(load: &[Wh]) -> Vec<f64> {
    load.iter().map(|energy| energy.kwh()).collect()
}

/// Sums a load's energy over the slots in which it imports.
pub fn imported(load: &[Wh]) -> Wh {
    load.iter().map(|energy| Wh(energy.0.max(0))).sum()
}

/// Returns a load's peak divided by its mean, or `None` unless the load imports on balance.
pub fn peak_to_average(load: &[Wh]) -> Option<f64> {
    let (sum, peak): (Wh, _) = (load.iter().copied().sum(), load.iter().max()?);
    (sum.0 > 0).then(|| peak.kwh() * load.len() as f64 / sum.kwh())
}

macro_rules! quantity {
    ($name:ident, $decimals:literal) => {
        impl Add for $name {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }

        impl Sub for $name {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }

        impl Neg for $name {
            type Output = Self;
            fn neg(self) -> Self {
                Self(-self.0)
            }
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                self.0 += other.0;
            }
        }

        impl SubAssign for $name {
            fn sub_assign(&mut self, other: Self) {
                self.0 -= other.0;
            }
        }

        impl Sum for $name {
            fn sum<I: Iterator<Item = Self>>(items: I) -> Self {
                items.fold(Self(0), Add::add)
            }
        }

        /// Writes the quantity in kWh or in currency, with every decimal.
        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                let (size, unit) = (self.0.unsigned_abs(), 10_u64.pow($decimals));
                let digits = format!("{}.{:0width$}", size / unit, size % unit, width = $decimals);
                out.pad_integral(self.0 >= 0, "", &digits)
            }
        }
    };
}

quantity!(Wh, 3);
quantity!(Money, 6);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_print_every_decimal() {
        assert_eq!(Wh(-5).to_string(), "-0.005");
        assert_eq!(Money(1_250_000).to_string(), "1.250000");
    }

    #[test]
    fn numbers_that_are_not_amounts_are_refused() {
        for bad in [f64::NAN, f64::INFINITY, 1e13] {
            assert_eq!(
                (Wh::from_kwh(bad), Money::from_f64(bad), Rate::from_f64(bad)),
                (None, None, None)
            );
        }
    }

    #[test]
    fn overflow_is_an_error() {
        assert_eq!(
            Rate(i64::MAX).times_both(Wh(i64::MAX), Wh(4_000)),
            Err(Overflow)
        );
        assert_eq!(Exact(i128::MAX).round(), Err(Overflow));
    }
}
