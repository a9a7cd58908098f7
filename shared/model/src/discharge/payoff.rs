//! What a sale of `a` kWh earns: `R(θ, a) = s · ln(1 + θa/s)`. It is computed in integers, so every
//! machine gets the same result.

use crate::{Exact, Invalid, Money, Overflow, Rate, Wh};

/// The number of binary places in the fixed-point logarithm and in its argument.
const PLACES: u32 = 62;
/// `ln 2` in fixed point, with `PLACES` binary places.
const LN_2: u128 = 0x2C5C_85FD_F473_DE6A;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Payoff {
    pub theta: Rate,
    /// The `s` of the payoff's formula. When `θa` reaches it, a sale's last watt-hour earns half of
    /// what its first does. The paper uses one dollar.
    pub scale: Money,
}

impl Payoff {
    pub const DEFAULT_SCALE: Money = Money(1_000_000);

    /// Returns the payoff for selling `energy`. It is rounded down to a millionth, so it is always
    /// less than `θa`, or zero.
    pub fn on(self, energy: Wh) -> Result<Money, Overflow> {
        let (Exact(worth), Exact(scale)) = (self.theta.times(energy)?, self.scale.exact());
        if worth <= 0 || scale <= 0 {
            return Ok(Money(0));
        }
        let sum = worth.checked_add(scale).ok_or(Overflow)?;
        let log = log2_of_ratio(sum.unsigned_abs(), scale.unsigned_abs());
        // The whole part of the logarithm is below 2⁷, so dropping four binary places keeps the
        // product within 128 bits.
        let ln = ((log >> 4) * LN_2) >> (PLACES - 4);
        let millionths = ln.checked_mul(self.scale.0.unsigned_abs().into());
        let millionths = millionths.ok_or(Overflow)? >> PLACES;
        i64::try_from(millionths).map(Money).map_err(|_| Overflow)
    }

    /// Returns the payoff for `kwh` in floating point, for a `Policy` to compare sales.
    pub fn estimate(self, kwh: f64) -> f64 {
        let scale = self.scale.to_f64();
        scale * (self.theta.to_f64().max(0.0) * kwh / scale).ln_1p()
    }

    pub fn check_scale(scale: Money) -> Result<(), Invalid> {
        if (Money(1_000)..=Money(1_000_000_000_000)).contains(&scale) {
            return Ok(());
        }
        Err(Invalid::new("scale", "must be from 0.001 to 1000000"))
    }
}

/// Returns `log₂(above / below)` with [`PLACES`] binary places, never rounded up. It needs
/// `2¹²⁷ > above ≥ below > 0`.
fn log2_of_ratio(above: u128, below: u128) -> u128 {
    let whole = (above / below).ilog2();
    let below = below << whole;
    // Long division gives the ratio that remains, which is from 1 to 2.
    let (mut ratio, mut rest) = (1_u64, above - below);
    for _ in 0..PLACES {
        let bit = rest * 2 >= below;
        rest = rest * 2 - if bit { below } else { 0 };
        ratio = ratio * 2 + u64::from(bit);
    }
    // Squaring doubles the logarithm, and so moves its next binary place before the point.
    let mut log = u128::from(whole);
    for _ in 0..PLACES {
        let square = (u128::from(ratio) * u128::from(ratio)) >> PLACES;
        let bit = square >> (PLACES + 1);
        ratio = (square >> bit) as u64;
        log = log * 2 + bit;
    }
    log
}
