//! Rounds shares so that they still add up to their total. Ties go to the earlier item, so callers
//! order items by household id.

use std::cmp::Reverse;

use crate::{Exact, Money, Overflow};

/// Splits `amount` in proportion to `weights`, by the largest remainder method. A negative weight
/// counts as zero. If no weight is above zero, the shares are equal.
pub fn split(amount: i64, weights: &[i64]) -> Vec<i64> {
    let equal = weights.iter().all(|weight| *weight <= 0);
    let weights = weights
        .iter()
        .map(|weight| i128::from(if equal { 1 } else { (*weight).max(0) }));
    let sum: i128 = weights.clone().sum();
    let parts: Vec<i128> = weights.map(|weight| weight * i128::from(amount)).collect();
    // No share is larger than `amount`, so each fits in an `i64`.
    largest_remainder(&parts, sum, amount.into())
        .into_iter()
        .map(|share| share as i64)
        .collect()
}

/// Rounds each amount to a millionth so that together they make their rounded sum.
pub fn round_together(amounts: &[Exact]) -> Result<Vec<Money>, Overflow> {
    let sum = Exact::sum(amounts.iter().copied().map(Ok))?.round()?;
    let parts: Vec<i128> = amounts.iter().map(|amount| amount.0).collect();
    let rounded = largest_remainder(&parts, Exact::PER_MONEY, sum.0.into());
    rounded
        .into_iter()
        .map(|share| Exact(share.saturating_mul(Exact::PER_MONEY)).floor())
        .collect()
}

/// Divides each part by `unit`, and rounds up the parts with the largest remainders until the
/// results add up to `target`. `target` must lie between the sum of the floors and the sum of the
/// ceilings.
pub fn largest_remainder(parts: &[i128], unit: i128, target: i128) -> Vec<i128> {
    let mut shares: Vec<i128> = parts.iter().map(|part| part.div_euclid(unit)).collect();
    let left = target - shares.iter().sum::<i128>();
    let mut order: Vec<usize> = (0..parts.len()).collect();
    order.sort_by_cached_key(|&item| Reverse(parts[item].rem_euclid(unit)));
    for item in order.into_iter().take(usize::try_from(left).unwrap_or(0)) {
        shares[item] += 1;
    }
    shares
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn one_among_three() {
        assert_eq!(split(100, &[5, 5, 5]), [34, 33, 33]);
        assert_eq!(split(100, &[0, 0, 0]), [34, 33, 33]);
        assert_eq!(split(-100, &[1, 0, 3]), [-25, 0, -75]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn shares_add_up_and_miss_by_under_one(amount in -1_000_000_i64..1_000_000, weights in prop::collection::vec(1_i64..10_000, 1..30)) {
            let shares = split(amount, &weights);
            prop_assert_eq!(shares.iter().sum::<i64>(), amount);
            let sum: i64 = weights.iter().sum();
            for (share, weight) in shares.iter().zip(&weights) {
                prop_assert!((share * sum - amount * weight).abs() < sum);
            }
        }
    }
}
