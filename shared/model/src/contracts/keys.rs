//! The allocation keys, which say how much of a slot's exports each member receives.
//!
//! A key works in millionths of a watt-hour. Its result is rounded once, so that as much is received
//! as is supplied, and nobody shares more than they metered.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::shares::largest_remainder;
use crate::{Gross, Wh};

const PARTS_PER_WH: i128 = 1_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum AllocationKey {
    /// The exports are shared in proportion to the imports.
    #[default]
    ProRata,
    /// Each member takes up to its share of all exports, with no second round.
    Static,
    /// Each producer offers each other member that member's share, and keeps its own.
    FlandersFixed,
    /// Each producer offers all of its export to the others, in proportion to their shares.
    FlandersRelative,
    /// The relative key is repeated on what is left, among the members that still import.
    FlandersOptimal,
    /// The grid operator's own allocation is billed. Until it comes, `ProRata` predicts it.
    Reported,
}

/// One slot as a key sees it. Each list has an entry for each member.
struct Pool<'a> {
    imports: Vec<i128>,
    exports: Vec<i128>,
    shares: &'a [i128],
    /// The sum of all shares, with those of homes that are not members on the day.
    whole: i128,
}

/// What each member receives, and weights by which the producers supply that. No weight is above its
/// producer's export.
type Flows = (Vec<i128>, Vec<i128>);

impl AllocationKey {
    pub const ALL: [Self; 6] = [
        Self::ProRata,
        Self::Static,
        Self::FlandersFixed,
        Self::FlandersRelative,
        Self::FlandersOptimal,
        Self::Reported,
    ];

    /// Returns the key's name as the community file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::ProRata => "pro-rata",
            Self::Static => "static",
            Self::FlandersFixed => "flanders-fixed",
            Self::FlandersRelative => "flanders-relative",
            Self::FlandersOptimal => "flanders-optimal",
            Self::Reported => "reported",
        }
    }

    pub fn has_shares(self) -> bool {
        !matches!(self, Self::ProRata | Self::Reported)
    }

    /// Allocates one slot. In the result, `import` is what a member receives from the community and
    /// `export` is what it supplies. Each share counts as a part of `whole`.
    pub(crate) fn allocate(self, metered: &[Gross], shares: &[i128], whole: i128) -> Vec<Gross> {
        let side = |side: fn(&Gross) -> Wh| -> Vec<i128> {
            let parts = |energy| i128::from(side(energy).0) * PARTS_PER_WH;
            metered.iter().map(parts).collect()
        };
        let pool = Pool {
            imports: side(|it| it.import),
            exports: side(|it| it.export),
            shares,
            whole,
        };
        if sum(&pool.imports) == 0 || sum(&pool.exports) == 0 {
            return vec![Gross::default(); metered.len()];
        }
        rounded(match self {
            Self::ProRata | Self::Reported => pool.pro_rata(),
            Self::Static => pool.by_static_shares(),
            Self::FlandersFixed => pool.flanders_fixed(),
            Self::FlandersRelative => pool.flanders_relative(),
            Self::FlandersOptimal => pool.flanders_optimal(),
        })
    }
}

impl fmt::Display for AllocationKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl Pool<'_> {
    fn pro_rata(self) -> Flows {
        (scaled_to(self.imports, sum(&self.exports)), self.exports)
    }

    fn by_static_shares(self) -> Flows {
        let all = sum(&self.exports);
        (self.take(|_| all), self.exports)
    }

    /// What is refused goes back to the producers in proportion to their exports.
    fn flanders_fixed(self) -> Flows {
        let all = sum(&self.exports);
        let received = self.take(|member| all - self.exports[member]);
        let offered: Vec<i128> = (self.exports.iter().zip(self.shares))
            .map(|(export, share)| export - part(*export, *share, self.whole))
            .collect();
        let refused = (sum(&offered) - sum(&received)).max(0);
        let supplied = (offered.iter().zip(&self.exports))
            .map(|(offered, export)| (offered - part(refused, *export, all)).max(0));
        (received, supplied.collect())
    }

    /// A producer with no other share to offer to keeps everything.
    fn flanders_relative(&self) -> Flows {
        let producers = || self.exports.iter().zip(self.shares);
        let spread: Vec<i128> = producers()
            .map(|(export, share)| part(*export, self.whole, self.whole - share))
            .collect();
        let all = sum(&spread);
        let offered = producers().map(|(export, share)| export * i128::from(*share < self.whole));
        (self.take(|member| all - spread[member]), offered.collect())
    }

    fn flanders_optimal(self) -> Flows {
        let members = self.shares.len();
        let (mut received, mut supplied) = (vec![0; members], vec![0; members]);
        let (mut shares, mut whole) = (self.shares.to_vec(), self.whole);
        loop {
            let left = |all: &[i128], used: &[i128]| -> Vec<i128> {
                all.iter().zip(used).map(|(all, used)| all - used).collect()
            };
            let pool = Pool {
                imports: left(&self.imports, &received),
                exports: left(&self.exports, &supplied),
                shares: &shares,
                whole,
            };
            let (taken, offered) = pool.flanders_relative();
            let given = scaled_to(offered, sum(&taken));
            for member in 0..members {
                received[member] += taken[member];
                supplied[member] += given[member];
                shares[member] *= i128::from(received[member] < self.imports[member]);
            }
            // Energy is left over only where a share's member has had enough, so a pass that drops
            // no share is the last.
            let wanting = sum(&shares);
            if wanting == 0 || wanting == whole {
                return (received, supplied);
            }
            whole = wanting;
        }
    }

    /// Lets each member take its share of `on_offer(member)`, up to its import.
    fn take(&self, on_offer: impl Fn(usize) -> i128) -> Vec<i128> {
        let taken = |member: usize| {
            part(on_offer(member), self.shares[member], self.whole).min(self.imports[member])
        };
        (0..self.imports.len()).map(taken).collect()
    }
}

fn rounded((received, weights): Flows) -> Vec<Gross> {
    let shared = sum(&received);
    let sides = [received, scaled_to(weights, shared)];
    let most = |side: &Vec<i128>| -> i128 {
        let ceilings = side.iter().map(|it| (it + PARTS_PER_WH - 1) / PARTS_PER_WH);
        ceilings.sum()
    };
    let nearest = (shared + PARTS_PER_WH / 2) / PARTS_PER_WH;
    let target = sides.iter().map(most).fold(nearest, i128::min);
    let [received, supplied] = sides.map(|side| largest_remainder(&side, PARTS_PER_WH, target));
    let flow = |(received, supplied): (i128, i128)| Gross {
        import: Wh(received as i64),
        export: Wh(supplied as i64),
    };
    received.into_iter().zip(supplied).map(flow).collect()
}

/// Scales the amounts down in proportion, if they add up to more than `most`.
fn scaled_to(mut amounts: Vec<i128>, most: i128) -> Vec<i128> {
    let all = sum(&amounts);
    if all > most {
        amounts.iter_mut().for_each(|it| *it = part(*it, most, all));
    }
    amounts
}

/// Returns `amount · above / below`, or zero if `below` is zero.
fn part(amount: i128, above: i128, below: i128) -> i128 {
    match amount {
        0 => 0,
        _ => (amount * above).checked_div(below).unwrap_or(0),
    }
}

fn sum(amounts: &[i128]) -> i128 {
    amounts.iter().sum()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::AllocationKey::*;
    use super::*;

    /// Returns what each member receives and what it keeps of its export, in Wh.
    fn check(key: AllocationKey, members: &[(i64, i64, i128)]) -> (Vec<i64>, Vec<i64>) {
        let gross = |it: &(i64, i64, i128)| Gross {
            import: Wh(it.0),
            export: Wh(it.1),
        };
        let metered: Vec<Gross> = members.iter().map(gross).collect();
        let shares: Vec<i128> = members.iter().map(|it| it.2).collect();
        let flows = key.allocate(&metered, &shares, sum(&shares));
        let kept = |(flow, metered): (&Gross, &Gross)| (metered.export - flow.export).0;
        (
            flows.iter().map(|flow| flow.import.0).collect(),
            flows.iter().zip(&metered).map(kept).collect(),
        )
    }

    #[test]
    fn the_austrian_keys_give_their_worked_values() {
        let members = [
            (0, 6_000, 0),
            (0, 4_000, 0),
            (2_000, 0, 5),
            (6_000, 0, 3),
            (8_000, 0, 2),
        ];
        let pro_rata = (vec![0, 0, 1_250, 3_750, 5_000], vec![0; 5]);
        assert_eq!(check(ProRata, &members), pro_rata);
        let fixed = (vec![0, 0, 2_000, 3_000, 2_000], vec![1_800, 1_200, 0, 0, 0]);
        assert_eq!(check(Static, &members), fixed);
    }

    #[test]
    fn the_flemish_keys_give_their_worked_values() {
        let members = [
            (0, 70_000, 0),
            (30_000, 10_000, 100),
            (22_000, 20_000, 225),
            (30_000, 0, 225),
            (18_000, 0, 225),
            (20_000, 0, 225),
        ];
        for (key, received, kept) in [
            (
                FlandersFixed,
                [9_000, 18_000, 22_500],
                [4_900, 1_700, 5_900],
            ),
            (
                FlandersRelative,
                [9_581, 18_250, 24_056],
                [7_079, 1_011, 2_023],
            ),
            (FlandersOptimal, [11_490, 21_652, 28_858], [0, 0, 0]),
            (Static, [10_000, 22_000, 22_500], [5_250, 750, 1_500]),
        ] {
            let found = check(key, &members);
            assert_eq!(found.0, [&[0], &received[..], &[18_000, 20_000]].concat());
            assert_eq!(found.1[..3], kept, "{key}");
        }
    }

    #[test]
    fn under_a_flemish_key_nobody_shares_with_themselves() {
        for key in [FlandersFixed, FlandersRelative, FlandersOptimal] {
            let found = check(key, &[(500, 900, 1), (0, 0, 0)]);
            assert_eq!(found, (vec![0, 0], vec![900, 0]), "{key}");
        }
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 2_000, failure_persistence: None, ..Config::default() })]

        #[test]
        fn every_key_balances_and_stays_within_the_meters(
            members in prop::collection::vec((-40_i64..60, -60_i64..60, -3_i128..9), 1..9),
            scale in prop::sample::select(vec![1, 37, 1_600_000]),
        ) {
            let members: Vec<_> = members.iter().map(|it| (scale * it.0.max(0), scale * it.1.max(0), 12_345_677 * it.2.max(0))).collect();
            let (imports, exports) = members.iter().fold((0, 0), |sums, it| (sums.0 + it.0, sums.1 + it.1));
            let shared = |key| check(key, &members).0.iter().sum::<i64>();
            for key in AllocationKey::ALL {
                let (received, kept) = check(key, &members);
                prop_assert_eq!(received.iter().sum::<i64>(), exports - kept.iter().sum::<i64>());
                for ((received, kept), member) in received.iter().zip(kept).zip(&members) {
                    prop_assert!((0..=member.0).contains(received) && (0..=member.1).contains(&kept));
                }
            }
            prop_assert_eq!(shared(ProRata), imports.min(exports));
            prop_assert!(shared(FlandersFixed) <= shared(FlandersRelative));
            prop_assert!(shared(FlandersRelative) <= shared(FlandersOptimal));
        }
    }
}
