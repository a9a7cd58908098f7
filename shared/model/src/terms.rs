//! Everything that the operator announces for a day.

use serde::{Deserialize, Serialize};

use crate::{Charge, Day, Invalid, Mechanism, Money, Rate, Tariff, limits};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    pub day: Day,
    pub currency: String,
    pub tariff: Tariff,
    pub market: MarketTerms,
    pub settlement: SettlementRules,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MarketTerms {
    pub mechanism: Mechanism,
    pub billing: Billing,
    /// The gain that a home's change of plan must exceed to be accepted.
    pub epsilon: Money,
    pub order: TurnOrder,
    /// How many homes are asked at once. `None` means a tenth of the flexible homes.
    pub wave: Option<u32>,
    pub max_rounds: u32,
    /// Whether a peak tariff's game starts against a softened maximum.
    pub warm_up: bool,
    /// The most price vectors that the certificate tries. Zero gives no certificate.
    pub max_probes: u32,
    /// The most power that the community may import or export, in watts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub feeder_w: Option<u64>,
    /// The largest magnitude of a mechanism's prices. See [`Terms::price_cap`] for the default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub price_cap: Option<Rate>,
    /// The price for a home that opts out of a one-shot market. See [`Terms::flat_price`] for the
    /// default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flat_price: Option<Rate>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Billing {
    /// Per time slot: each home pays each slot's price on its own energy.
    #[default]
    Pts,
    /// Proportional to consumption: the cost is shared by imported energy.
    Ptc,
    /// The cost is shared as under `Ptc`, but by the energy that each home imports in its baseline.
    PtcFixed,
    /// Each home pays its own supplier, and the community for the energy that a key allocates to it.
    Sharing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TurnOrder {
    /// The homes are asked in an order that the day's seed shuffles for each round.
    #[default]
    Shuffled,
    /// The homes are asked in order of household id.
    Fixed,
}

/// How a per-time-slot bill treats the gap between a declaration and the meter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SettlementRules {
    pub prices: PriceBasis,
    pub penalty: Penalty,
}

/// Which community total sets the prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PriceBasis {
    /// Prices follow the total that the homes declared.
    #[default]
    ExAnte,
    /// Prices follow the total that the meters measured.
    ExPost,
}

/// The penalty for deviating from a declaration. Each formula is for one slot, with metered energy
/// `e`, declared energy `ê` and rate `α`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Penalty {
    /// `α · slope · max(|e|, |ê|) · |e − ê|`
    Proportional(Rate),
    /// `α · (e − ê)²`
    Quadratic(Rate),
    /// `α · |e − ê|`
    Absolute(Rate),
    None,
}

impl Billing {
    /// Returns the billing rule's name as the community file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pts => "pts",
            Self::Ptc => "ptc",
            Self::PtcFixed => "ptc-fixed",
            Self::Sharing => "sharing",
        }
    }
}

impl Default for Penalty {
    fn default() -> Self {
        Self::Proportional(Rate(2_000_000_000_000))
    }
}

impl Default for MarketTerms {
    fn default() -> Self {
        Self {
            mechanism: Mechanism::default(),
            billing: Billing::default(),
            epsilon: Money(1_000),
            order: TurnOrder::default(),
            wave: None,
            max_rounds: 200,
            warm_up: true,
            max_probes: 40,
            feeder_w: None,
            price_cap: None,
            flat_price: None,
        }
    }
}

impl Terms {
    pub fn check(&self) -> Result<(), Invalid> {
        let market = &self.market;
        self.day.check()?;
        self.tariff.check(&self.day)?;
        let named = (1..=8).contains(&self.currency.chars().count())
            && !self.currency.contains(char::is_control);
        Invalid::unless(named, "currency", || {
            "must be a short code such as \"EUR\"".into()
        })?;
        self.check_sharing()?;
        market.mechanism.check(self)?;
        let pts_on_peak =
            market.billing == Billing::Pts && matches!(self.tariff.charge, Charge::Peak { .. });
        Invalid::unless(!pts_on_peak, "billing", || {
            "is \"pts\", which needs a quadratic tariff: with a peak tariff use \"ptc-fixed\" or \"ptc\"".into()
        })?;
        Invalid::unless(market.epsilon.0 > 0, "epsilon", || {
            "must be at least 0.000001".into()
        })?;
        Invalid::unless(market.wave != Some(0), "wave", || {
            "must be at least 1".into()
        })?;
        Invalid::unless(
            (1..=limits::ROUNDS).contains(&market.max_rounds),
            "max_rounds",
            || format!("must be from 1 to {}", limits::ROUNDS),
        )?;
        Invalid::unless(market.max_probes <= limits::PROBES, "max_probes", || {
            format!("must be at most {}", limits::PROBES)
        })?;
        let carries = |watts| (1..=limits::FEEDER_W).contains(&watts);
        Invalid::unless(market.feeder_w.is_none_or(carries), "feeder_kw", || {
            format!("must be from 0.001 to {}", limits::FEEDER_W / 1_000)
        })?;
        let caps = |cap| cap > Rate(0) && cap <= Rate::MOST;
        Invalid::unless(market.price_cap.is_none_or(caps), "price_cap", || {
            format!("must be above zero and at most {}", limits::RATE)
        })?;
        let is_price = |price| (Rate(0)..=Rate::MOST).contains(&price);
        Invalid::unless(market.flat_price.is_none_or(is_price), "flat_price", || {
            format!("must be from 0 to {}", limits::RATE)
        })?;
        match self.settlement.penalty {
            Penalty::Proportional(rate) | Penalty::Quadratic(rate) | Penalty::Absolute(rate) => {
                Invalid::unless(rate.0 >= 0, "rate", || "must be zero or more".into())
            }
            Penalty::None => Ok(()),
        }
    }

    /// Checks that a retail tariff, sharing and the best-response game come together.
    fn check_sharing(&self) -> Result<(), Invalid> {
        let (billing, mechanism) = (self.market.billing, self.market.mechanism);
        if self.sharing().is_none() {
            return Invalid::unless(billing != Billing::Sharing, "billing", || {
                "is \"sharing\", which needs homes with their own suppliers: use `kind = \"retail\"` in [tariff]".into()
            });
        }
        Invalid::unless(mechanism == Mechanism::BestResponse, "mechanism", || {
            format!(
                "is \"{mechanism}\", which sets the prices of one supply for the whole community, and cannot take a retail tariff: use \"best-response\""
            )
        })?;
        Invalid::unless(billing == Billing::Sharing, "billing", || {
            format!(
                "is \"{}\", which shares out one supplier's bill, but on a retail tariff each home has its own: use \"sharing\"",
                billing.name()
            )
        })
    }
}

impl Mechanism {
    /// Checks that the terms suit this mechanism. Every mechanism but `BestResponse` sets a price
    /// for each slot a day ahead, which restricts the tariff and the billing.
    fn check(self, terms: &Terms) -> Result<(), Invalid> {
        if self == Self::BestResponse {
            return Invalid::unless(terms.market.price_cap.is_none(), "price_cap", || {
                "has no meaning in the best-response game, whose prices are the tariff's: remove it"
                    .into()
            });
        }
        let tariff = &terms.tariff;
        let by_slot = matches!(tariff.charge, Charge::Quadratic { .. });
        Invalid::unless(by_slot, "mechanism", || {
            format!(
                "is \"{self}\", which needs a quadratic tariff: with a peak tariff use \"best-response\""
            )
        })?;
        Invalid::unless(terms.market.billing == Billing::Pts, "billing", || {
            format!("must be \"pts\" under \"{self}\", which bills each slot at its price")
        })?;
        Invalid::unless(
            terms.settlement.prices == PriceBasis::ExAnte,
            "prices",
            || format!("must be \"ex-ante\" under \"{self}\", which sets prices before the day"),
        )?;
        let ignores_feeder = self == Self::OneShot && terms.market.feeder_w.is_some();
        Invalid::unless(!ignores_feeder, "feeder_kw", || {
            format!(
                "cannot be held by \"{self}\", in which homes answer the prices only once: remove it, or use \"auction\""
            )
        })?;
        let mut exports = tariff.export_price.iter().flatten().zip(&tariff.price);
        Invalid::unless(
            exports.all(|(sell, buy)| sell <= buy),
            "export_price",
            || {
                format!(
                    "is above `price` in some slot, so no price clears that slot under \"{self}\": use \"best-response\""
                )
            },
        )
    }
}
