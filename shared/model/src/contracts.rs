//! What homes have agreed with their suppliers and with each other: retail contracts, and the rules
//! of sharing. [`crate::sharing`] applies them to a day, and explains the letters in the formulas.

mod keys;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Day, Exact, Gross, HouseholdId, Invalid, Overflow, Rate, Wh, limits};
pub use keys::AllocationKey;

/// How a community shares its energy. The tariff's own prices are the common contract, which every
/// home has unless `members` gives it another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sharing {
    pub key: AllocationKey,
    pub price: SharingPrice,
    /// The grid's fee and levies on a shared kWh.
    pub fee: Vec<Rate>,
    /// The share of a day's cost that may be given up for a lower peak.
    pub flatten: Rate,
    /// The common contract's charge on each home's own peak.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub home_peak: Option<PeakCharge>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub community_peak: Option<PeakCharge>,
    #[serde(default, skip_serializing_if = "MemberList::is_empty")]
    pub members: MemberList,
}

/// What a buyer pays a seller for a shared kWh.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SharingPrice {
    /// `(b − f + s) / 2` on the common contract, which halves the gain between the two.
    Mid,
    /// `s` while the community has energy to spare, `b − f` while it lacks energy, and a straight
    /// line between the two near the balance.
    Market,
    Fixed(Vec<Rate>),
}

/// A charge on the highest power of a calendar month that is imported in one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PeakCharge {
    pub per_kw: Rate,
    /// The least power that is charged for.
    pub least_w: u64,
}

/// The terms that concern single homes. No home is sent another's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberList {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub contracts: Vec<OwnContract>,
    /// The homes whose terms are not the default ones.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub homes: BTreeMap<HouseholdId, MemberTerms>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberTerms {
    /// The position of the home's contract in the list, or `None` for the common contract.
    pub contract: Option<usize>,
    /// The home's share under a key that has shares, in billionths.
    pub share: u32,
    /// The participation factor: the percentage of the home's import and export that takes part.
    pub percent: u8,
    pub has_agent: bool,
}

/// A contract with a supplier that some homes have in place of the common one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnContract {
    pub price: Vec<Rate>,
    pub export_price: Vec<Rate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak: Option<PeakCharge>,
}

/// One home's contract with its supplier, whether common or its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contract<'a> {
    pub price: &'a [Rate],
    pub export_price: &'a [Rate],
    pub peak: Option<PeakCharge>,
}

impl Sharing {
    pub(crate) fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_rates("fee", &self.fee, day)?;
        Invalid::unless(self.fee.iter().all(|fee| fee.0 >= 0), "fee", || {
            "must be zero or more".into()
        })?;
        if let SharingPrice::Fixed(prices) = &self.price {
            check_rates("price", prices, day)?;
        }
        Invalid::unless(
            (Rate(0)..=Rate::ONE).contains(&self.flatten),
            "flatten_percent",
            || "must be from 0 to 100".into(),
        )?;
        let peaks = self.home_peak.iter().chain(&self.community_peak);
        peaks.copied().try_for_each(PeakCharge::check)?;
        self.members.check(day)
    }
}

impl MemberList {
    pub fn is_empty(&self) -> bool {
        self.contracts.is_empty() && self.homes.is_empty()
    }

    /// Returns the list of a home that knows only its own contract.
    pub fn of_one(id: &HouseholdId, contract: OwnContract) -> Self {
        let terms = MemberTerms {
            contract: Some(0),
            ..MemberTerms::default()
        };
        Self {
            contracts: vec![contract],
            homes: [(id.clone(), terms)].into(),
        }
    }

    /// Splits the list into parts that each fit in a record. The contracts come first.
    pub fn into_parts(self) -> Vec<Self> {
        let contracts = self.contracts.chunks(20).map(|part| Self {
            contracts: part.to_vec(),
            homes: BTreeMap::new(),
        });
        let homes = Vec::from_iter(self.homes);
        let homes = homes.chunks(500).map(|part| Self {
            contracts: Vec::new(),
            homes: part.iter().cloned().collect(),
        });
        contracts.chain(homes).collect()
    }

    pub fn check(&self, day: &Day) -> Result<(), Invalid> {
        let counts = (self.contracts.len(), self.homes.len());
        Invalid::unless(
            counts.0 <= limits::CONTRACTS && counts.1 <= limits::HOUSEHOLDS,
            "contract",
            || format!("may appear at most {} times", limits::CONTRACTS),
        )?;
        for contract in &self.contracts {
            check_rates("price", &contract.price, day)?;
            check_rates("export_price", &contract.export_price, day)?;
            contract.peak.map_or(Ok(()), PeakCharge::check)?;
        }
        self.homes.iter().try_for_each(|(id, home)| {
            let is_sound = home.contract.is_none_or(|position| position < counts.0)
                && home.share <= MemberTerms::WHOLE_SHARE
                && (1..=100).contains(&home.percent);
            Invalid::unless(is_sound, "members", || {
                format!("gives {id} a contract, a share or a factor that cannot be")
            })
        })
    }
}

impl MemberTerms {
    pub const WHOLE_SHARE: u32 = 1_000_000_000;
}

impl Default for MemberTerms {
    fn default() -> Self {
        Self {
            contract: None,
            share: 0,
            percent: 100,
            has_agent: true,
        }
    }
}

impl OwnContract {
    pub fn view(&self) -> Contract<'_> {
        Contract {
            price: &self.price,
            export_price: &self.export_price,
            peak: self.peak,
        }
    }
}

impl Contract<'_> {
    /// Returns what the supplier bills for this energy in one slot.
    pub fn slot_bill(&self, slot: usize, energy: Gross) -> Result<Exact, Overflow> {
        let earned = self.export_price[slot].times(energy.export)?;
        self.price[slot].times(energy.import)?.minus(earned)
    }

    /// Returns what the supplier bills for a net load with no community, apart from any peak charge.
    pub fn bill(&self, load: &[Wh]) -> Result<Exact, Overflow> {
        let slots = load.iter().enumerate();
        Exact::sum(slots.map(|(slot, net)| self.slot_bill(slot, Gross::of(*net, Wh(0)))))
    }
}

impl PeakCharge {
    /// Returns the charge for a whole month whose highest power is `watts`.
    pub fn amount(self, watts: u64) -> Result<Exact, Overflow> {
        let watts = i64::try_from(watts.max(self.least_w)).map_err(|_| Overflow)?;
        self.per_kw.times(Wh(watts))
    }

    /// Returns what a day's load adds to the charge of a month that has reached `so_far_w`.
    pub fn rise(self, day: &Day, load: &[Wh], so_far_w: u64) -> Result<Exact, Overflow> {
        let after = self.amount(peak_w(day, load).max(so_far_w))?;
        after.minus(self.amount(so_far_w)?)
    }

    /// Returns the energy in a slot up to which a month that has reached `so_far_w` costs no more.
    pub fn free_energy(self, day: &Day, so_far_w: u64) -> Wh {
        let watts = self.least_w.max(so_far_w).min(limits::FEEDER_W) as i64;
        Wh(watts * i64::from(day.slot_minutes()) / 60)
    }

    fn check(self) -> Result<(), Invalid> {
        let is_rate = (Rate(0)..=Rate::MOST).contains(&self.per_kw);
        Invalid::unless(
            is_rate && self.least_w <= limits::FEEDER_W,
            "monthly_peak",
            || "needs a `per_kw` and a `min_kw` of zero or more, within the limits".into(),
        )
    }
}

/// Returns the highest power that a load imports, in watts.
pub fn peak_w(day: &Day, load: &[Wh]) -> u64 {
    let peak = load.iter().fold(0, |peak, energy| energy.0.max(peak));
    peak.unsigned_abs().saturating_mul(60) / u64::from(day.slot_minutes())
}

pub(crate) fn check_rates(key: &'static str, rates: &[Rate], day: &Day) -> Result<(), Invalid> {
    let is_rate = |rate: &Rate| rate.0.unsigned_abs() <= Rate::MOST.0.unsigned_abs();
    Invalid::unless(
        rates.len() == day.slots() && rates.iter().all(is_rate),
        key,
        || format!("needs a value of at most {} for each slot", limits::RATE),
    )
}
