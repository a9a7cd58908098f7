//! What settlement's journal records: the members, the readings, the bills, and the ledger of
//! changes and documents.

mod bills;
mod change;
mod documents;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{
    Gross, HouseholdId, MemberNumber, MeterChannel, Quality, Reading, RuleSet, Tariff, Terms, Wh,
};

use crate::{Endorsement, Event, Hash, Head, Keyring, PublicKey, Record, Signed, Signer};
pub use bills::{IssuedBills, MemberBill, RecordedLine};
pub use change::{Action, PaymentState, RecordedChange};
pub use documents::{
    BankFile, Document, DocumentKind, DocumentLine, Fee, InvoicePeriod, InvoiceRun, Item,
    MailState, Payment, PaymentMethod, Side, Unit, VatRule,
};

pub type SettlementRecord = Signed<Record<SettlementEvent>>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum SettlementEvent {
    /// Names the key with which settlement signs from this record on, so that its journal can be
    /// checked without a market journal.
    Signing {
        community: String,
        key: PublicKey,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        endorsements: Vec<Endorsement>,
    },
    /// Records new or changed memberships. Each replaces what was recorded of the same membership
    /// before.
    Members {
        /// The number of the last market record whose changes of membership are accounted for.
        market: u64,
        memberships: Vec<Membership>,
    },
    /// Settlement's store was rebuilt, with its own journal up to `from`.
    Restored {
        from: Head,
    },
    /// Settlement confirms that its copy held nothing beyond the head from which the operator
    /// restored. `restore` names the market record of that restore.
    Countersigned {
        restore: Head,
    },

    /// The terms of a day that has no market.
    Priced {
        terms: Box<Terms>,
        rule_set: RuleSet,
    },
    Read(UploadedReadings),
    /// Readings by home, not by meter. Only format 1 wrote this event.
    Metered(HomeReadings),
    /// The tariff on which the day is billed from now on. Its plans stay as they are.
    Repriced {
        tariff: Box<Tariff>,
    },
    /// The day's readings, prices and withdrawals in these records no longer count.
    Withdrawn {
        first: u64,
        last: u64,
    },
    Settled(IssuedBills),

    Changed(RecordedChange),
    Invoiced(InvoiceRun),
    Documents(Vec<Document>),
    Mailed {
        document: String,
        state: MailState,
    },
}

/// One person's time as the holder of a household's id. Keys, tokens, readings and bills belong to
/// the membership, so the id's next holder does not inherit them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Membership {
    pub household: HouseholdId,
    pub number: MemberNumber,
    pub from: Date,
    /// The last day of the membership, once it has ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Date>,
    pub keys: Keyring,
    /// The member's meters, each with the days of its use. In meter files, the household's id also
    /// stands for its whole load.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub meters: Vec<MeterUse>,
    /// Whether the manager set `from` and `until`. They then also hold on days with a market, and no
    /// list of members changes them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub dated: bool,
    /// The last day that was negotiated before this member's arrival was known. Up to it the member is
    /// held to no plan.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unasked_until: Option<Date>,
    /// Whether the membership was recorded by mistake, and counts as if it had never been.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub void: bool,
    /// Whether the manager added the home in the books, so that its absence from a list of members ends nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unlisted: bool,
    #[serde(default, skip_serializing_if = "KeySource::is_list")]
    pub key_source: KeySource,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MeterUse {
    pub meter: String,
    pub from: Date,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Date>,
    /// The meter that took over during the last day. A list of members that still names this meter
    /// means that one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced_by: Option<String>,
}

/// The readings of one day that were new in an upload. A large upload takes several records in a
/// row.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UploadedReadings {
    /// The upload's id, which is the number of the first record that it led to.
    pub upload: u64,
    /// Whether the manager vouched for the upload, so that none of its readings is held for review.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub accepted: bool,
    pub meters: Vec<MeterReadings>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MeterReadings {
    /// The meter's id, as the meter files give it.
    pub meter: String,
    #[serde(default, skip_serializing_if = "MeterChannel::is_both")]
    pub channel: MeterChannel,
    /// The energy imported in each slot. A slot with no new reading is `null`.
    pub import: Vec<Option<Wh>>,
    /// The energy exported in each slot. The list is empty if the export is zero throughout.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub export: Vec<Wh>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub estimated: Vec<usize>,
    /// The SHA-256 of each file that the readings came from.
    pub sources: Vec<Hash>,
}

/// New readings of one home, net of its exports, as format 1 recorded them. A slot with no new
/// reading is `null`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HomeReadings {
    pub household: HouseholdId,
    pub energy: Vec<Option<Wh>>,
    pub estimated: Vec<usize>,
    pub accepted: Vec<usize>,
    pub sources: Vec<Hash>,
}

/// Where a membership's present key comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeySource {
    /// The manager's `public.json`.
    #[default]
    List,
    /// Nobody holds the key's secret, so the home has no agent.
    Awaited,
    /// The home made it, and brought it with an invitation.
    Invitation,
}

impl KeySource {
    pub fn is_list(&self) -> bool {
        *self == Self::List
    }
}

impl Membership {
    /// Creates a membership with no end and no meters.
    pub fn new(household: HouseholdId, number: MemberNumber, from: Date, keys: Keyring) -> Self {
        Self {
            household,
            number,
            from,
            until: None,
            keys,
            meters: Vec::new(),
            dated: false,
            unasked_until: None,
            void: false,
            unlisted: false,
            key_source: KeySource::List,
        }
    }

    /// Whether one meter took over from another during this day, and `meter` is one of the two.
    pub fn is_swapped_on(&self, meter: &str, date: Date) -> bool {
        let ended = self.meters.iter().filter(|it| it.until == Some(date));
        let mut pairs = ended.filter_map(|it| Some([&it.meter, it.replaced_by.as_ref()?]));
        pairs.any(|pair| pair.iter().any(|it| *it == meter))
    }

    pub fn covers(&self, date: Date) -> bool {
        self.from <= date && self.until.is_none_or(|until| date <= until)
    }

    /// Returns the meters in use on a date. A date before the membership began gets the meters of
    /// its first day.
    pub fn meters_on(&self, date: Date) -> impl Iterator<Item = &str> {
        let date = date.max(self.from);
        let is_used =
            move |it: &&MeterUse| it.from <= date && it.until.is_none_or(|end| date <= end);
        self.meters.iter().filter(is_used).map(|it| &*it.meter)
    }

    pub fn latest_meters(&self) -> impl Iterator<Item = &str> {
        self.meters_on(Date::MAX)
    }
}

impl MeterReadings {
    pub fn new(
        meter: &str,
        channel: MeterChannel,
        readings: &[Option<Reading<Gross>>],
        sources: Vec<Hash>,
    ) -> Self {
        let export = readings
            .iter()
            .map(|it| it.map_or(Wh(0), |it| it.energy.export));
        let exports = export.clone().any(|energy| energy != Wh(0));
        let is_estimate = |slot: &usize| readings[*slot].is_some_and(|it| it.quality.is_estimate());
        Self {
            meter: meter.to_owned(),
            channel,
            import: readings
                .iter()
                .map(|it| Some((*it)?.energy.import))
                .collect(),
            export: export.filter(|_| exports).collect(),
            estimated: (0..readings.len()).filter(is_estimate).collect(),
            sources,
        }
    }

    /// Whether the readings cover exactly `slots` slots, with no negative value.
    pub fn fits(&self, slots: usize) -> bool {
        let mut values = self.import.iter().flatten().chain(&self.export);
        self.import.len() == slots
            && [0, slots].contains(&self.export.len())
            && values.all(|energy| energy.0 >= 0)
    }

    pub fn readings(&self, is_accepted: bool) -> Vec<Option<Reading<Gross>>> {
        let reading = |(slot, import): (usize, &Option<Wh>)| {
            let (import, export) = (
                (*import)?,
                self.export.get(slot).copied().unwrap_or_default(),
            );
            Some(Reading {
                energy: Gross { import, export },
                quality: Quality::new(self.estimated.contains(&slot), is_accepted),
            })
        };
        self.import.iter().enumerate().map(reading).collect()
    }
}

impl HomeReadings {
    pub fn readings(&self) -> Vec<Option<Reading>> {
        let reading = |(slot, energy): (usize, &Option<Wh>)| {
            let is_accepted = self.accepted.contains(&slot);
            let is_estimate = !is_accepted && self.estimated.contains(&slot);
            Some(Reading {
                energy: (*energy)?,
                quality: Quality::new(is_estimate, is_accepted),
            })
        };
        self.energy.iter().enumerate().map(reading).collect()
    }
}

impl SettlementEvent {
    /// Parses an event. The parser is large, so other crates call this one and compile no copy.
    #[inline(never)]
    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        serde_json::from_str(json)
    }
}

impl Event for SettlementEvent {
    const JOURNAL: &'static str = "settlement";

    #[inline(never)]
    fn record_from_json(json: &str) -> serde_json::Result<Record<Self>> {
        serde_json::from_str(json)
    }

    #[inline(never)]
    fn sign(record: Record<Self>, signer: &Signer) -> Signed<Record<Self>> {
        Signed::deferred(record, signer)
    }

    fn version(&self) -> u32 {
        match self {
            Self::Metered(_) => 1,
            Self::Settled(settled) if settled.is_format_1() => 1,
            Self::Members { memberships, .. } => {
                let has_swap =
                    |it: &Membership| it.meters.iter().any(|it| it.replaced_by.is_some());
                let is_set = |it: &Membership| {
                    it.dated || it.void || !it.key_source.is_list() || has_swap(it)
                };
                2 + u32::from(memberships.iter().any(is_set))
            }
            Self::Repriced { .. } | Self::Withdrawn { .. } => 3,
            _ => 2 + u32::from(self.is_in_ledger()),
        }
    }

    fn is_in_ledger(&self) -> bool {
        matches!(
            self,
            Self::Changed(_) | Self::Invoiced(_) | Self::Documents(_) | Self::Mailed { .. }
        )
    }
}
