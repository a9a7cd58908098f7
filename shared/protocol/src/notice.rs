//! What the operator asks of a home in a day's market, and tells it.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::sharing::{Allowance, OwnContract, Steering};
use wattcommons_model::{HouseholdId, Quote, Rate, Wh};

use crate::version::versioned;
use crate::{BidShare, Closing, Hash, Head, MESSAGE_VERSION, MarketRecord, Signed, Signer};

/// A message from the operator to one home. Once signed, it is also the home's receipt for the
/// journal up to `head`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Notice {
    pub version: u32,
    pub community: String,
    pub date: Date,
    pub household: HouseholdId,
    pub head: Head,
    /// The hash of the record that opened the day.
    pub opening: Hash,
    pub turn: u32,
    pub ask: Ask,
}

/// What the operator asks of a home, or tells it. In each variant, `standing` is the
/// [`crate::Offer::digest`] of the home's plan that now holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Ask {
    /// Asks the home for its baseline. `yesterday` is the digest of the home's plan for the day
    /// before, with any trades in it.
    Declare {
        opened: MarketRecord,
        yesterday: Option<Hash>,
    },
    Move {
        standing: Hash,
        total: Vec<Wh>,
        softness: Option<Wh>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tolls: Option<Vec<Rate>>,
    },
    /// Works like `Declare` on a day of sharing. `contract` is the home's own, if it does not have
    /// the common one.
    DeclareAlone {
        opened: MarketRecord,
        yesterday: Option<Hash>,
        contract: Option<OwnContract>,
    },
    /// Works like `Move` on a day of sharing.
    Share {
        standing: Hash,
        total: Vec<Wh>,
        steering: Steering,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tolls: Option<Vec<Rate>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        allowance: Option<Allowance>,
    },
    Quote {
        standing: Hash,
        quote: Quote,
    },
    /// Asks the home to take the one-shot market's `prices`, or to opt out and pay the `flat`
    /// price.
    Commit {
        standing: Hash,
        flat: Rate,
        prices: Vec<Rate>,
    },
    /// Tells the home which of its bids won, and asks for the plan that carries them out.
    Award {
        standing: Hash,
        shares: Vec<BidShare>,
    },
    /// Asks for the least that the home could pay at `prices`. If `total` is given, the home also
    /// says how much it could still gain by a move.
    Probe {
        standing: Hash,
        prices: Vec<Rate>,
        total: Option<Vec<Wh>>,
    },
    /// Tells the home that the day is closed, and needs no answer. `standing` is `None` for a home
    /// that never declared.
    Outcome {
        standing: Option<Hash>,
        total: Vec<Wh>,
        closing: Closing,
        /// Whether the day had a one-shot market in which the journal does not show this home
        /// taking the prices.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        opted_out: bool,
    },
}

versioned!(Message: Notice);

impl Notice {
    /// This is `Signed::new`, compiled at this crate's level of optimisation and not the caller's.
    #[inline(never)]
    pub fn signed(self, signer: &Signer) -> Signed<Self> {
        Signed::new(self, signer)
    }
}

impl Ask {
    /// Returns the oldest version of the message format that has this question.
    pub fn version(&self) -> u32 {
        match self {
            Self::DeclareAlone { .. } | Self::Share { .. } => 2,
            _ => MESSAGE_VERSION,
        }
    }

    /// The hash of the opening, the turn and each number that the home acts on.
    pub fn digest(&self, opening: Hash, turn: u32) -> Hash {
        let energy = |load: &[Wh]| load.iter().map(|energy| energy.0).collect::<Vec<_>>();
        let rates = |rates: &[Rate]| rates.iter().map(|rate| rate.0).collect::<Vec<_>>();
        let mut bids = Vec::new();
        let (kind, standing, numbers) = match self {
            Self::Declare { .. } => (0, None, Vec::new()),
            Self::Move {
                standing,
                total,
                softness,
                tolls,
            } => (
                if tolls.is_some() { 4 } else { 1 },
                Some(*standing),
                [
                    energy(total),
                    energy(softness.as_slice()),
                    rates(tolls.as_deref().unwrap_or_default()),
                ]
                .concat(),
            ),
            Self::DeclareAlone { contract, .. } => {
                let numbers = contract.iter().flat_map(|it| {
                    let peak = it.peak.map(|it| vec![it.per_kw.0, it.least_w as i64]);
                    let prices = [rates(&it.price), rates(&it.export_price)];
                    prices.into_iter().chain(peak).flatten()
                });
                (9, None, numbers.collect())
            }
            Self::Share {
                standing,
                total,
                steering,
                tolls,
                allowance,
            } => {
                let allowed = allowance.iter().flat_map(|it| {
                    [
                        vec![it.cost.0, it.bill.0, it.homes as i64],
                        energy(&it.imports),
                    ]
                    .concat()
                });
                let parts = [
                    energy(total),
                    steering.numbers(),
                    rates(tolls.as_deref().unwrap_or_default()),
                    allowed.collect(),
                ];
                let lengths = parts.iter().map(|part| part.len() as i64);
                (10, Some(*standing), lengths.chain(parts.concat()).collect())
            }
            Self::Quote { standing, quote } => (
                if quote.binding { 6 } else { 5 },
                Some(*standing),
                [rates(&quote.prices), rates(&quote.slopes)].concat(),
            ),
            Self::Commit {
                standing,
                flat,
                prices,
            } => (8, Some(*standing), [rates(prices), vec![flat.0]].concat()),
            Self::Award { standing, shares } => {
                bids.extend(shares.iter().map(|share| share.bid));
                let parts = shares.iter().map(|share| share.parts.into());
                (7, Some(*standing), parts.collect())
            }
            Self::Probe {
                standing,
                prices,
                total,
            } => (
                2,
                Some(*standing),
                [rates(prices), energy(total.as_deref().unwrap_or_default())].concat(),
            ),
            Self::Outcome {
                standing, total, ..
            } => (3, *standing, energy(total)),
        };
        let hashes = [vec![opening, standing.unwrap_or_default()], bids].concat();
        Hash::of_numbers(
            &hashes.iter().map(Hash::bytes).collect::<Vec<_>>(),
            [kind, turn.into()].into_iter().chain(numbers),
        )
    }
}
