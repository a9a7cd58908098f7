//! One issue of a day's bills, with what had changed since the issue before.

use std::collections::BTreeMap;
use std::fmt;

use wattcommons_billing::{LineKind, Readings};
use wattcommons_language::{number, phrase, tr, translate};
use wattcommons_model::sharing::SharingPrice;
use wattcommons_model::{BillStatus, Charge, HouseholdId, MemberNumber, Money, Rate, Tariff, Wh};
use wattcommons_protocol::IssuedBills;

use super::ClosedDay;

/// A slot, with its reading before and after.
pub type ChangedSlot = (usize, [Option<Wh>; 2]);

#[derive(Clone)]
pub struct Revision {
    /// The number of the record that holds the bills.
    pub record: u64,
    pub status: BillStatus,
    pub cost: Money,
    pub totals: BTreeMap<HouseholdId, BilledTotal>,
    /// Each home's slots with another reading than before, each with the reading before and now. The first
    /// issue has none.
    pub readings: BTreeMap<HouseholdId, Vec<ChangedSlot>>,
    pub prices: Vec<PriceChange>,
}

#[derive(Clone)]
pub enum PriceChange {
    /// A price's name, and its mean before and after, where it is a fixed one.
    Mean(&'static str, [Option<f64>; 2]),
    OtherTerms,
}

impl fmt::Display for PriceChange {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&match self {
            Self::Mean(name, means) => {
                let [before, after] = means.map(|it| it.map_or_else(|| tr!("no fixed price"), |it| number(format_args!("{it:.4}"))));
                tr!("{name}: a mean of {after} in place of {before}", name = translate(name, &[]), after = after, before = before)
            }
            Self::OtherTerms => tr!("Other terms, such as the key, a share, a home's contract or a charge on the peak, changed"),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct BilledTotal {
    pub membership: MemberNumber,
    pub total: Money,
    pub due: Money,
}

impl Revision {
    pub(super) fn new(
        record: u64,
        bills: &IssuedBills,
        day: &ClosedDay,
        (readings, tariff): (Readings, Tariff),
    ) -> Self {
        let changed = |id: &HouseholdId| {
            let energy = |all: &Readings, slot| Some(all.slots(id)?.at(slot)?.energy);
            let slots = (0..day.plan.terms.day.slots())
                .map(|slot| (slot, [&readings, &day.readings].map(|it| energy(it, slot))));
            let slots: Vec<_> = slots.filter(|(_, [before, now])| before != now).collect();
            (!slots.is_empty()).then(|| (id.clone(), slots))
        };
        let homes = day.plan.households.keys().filter(|_| day.issued.is_some());
        Self {
            record,
            status: bills.status,
            cost: bills.cost,
            totals: BilledTotal::all(bills),
            readings: homes.filter_map(changed).collect(),
            prices: price_changes(&[(&tariff, &day.plan.terms.tariff)]),
        }
    }
}

impl BilledTotal {
    pub(crate) fn all(issued: &IssuedBills) -> BTreeMap<HouseholdId, Self> {
        let is_due = |kind: &str| {
            LineKind::ALL
                .iter()
                .any(|it| it.is_due() && it.name() == kind)
        };
        let totals = issued.bills.iter().map(|(id, bill)| {
            let due = bill.lines.as_ref().map(|lines| {
                lines
                    .iter()
                    .filter(|it| is_due(&it.kind))
                    .map(|it| it.amount)
                    .sum()
            });
            let total = Self {
                membership: bill.membership.unwrap_or_default(),
                total: bill.total,
                due: due.unwrap_or(bill.total),
            };
            (id.clone(), total)
        });
        totals.collect()
    }
}

/// Says how the mean prices differ between the first and the second tariff of some days. It names nobody's
/// own contract.
pub fn price_changes(days: &[(&Tariff, &Tariff)]) -> Vec<PriceChange> {
    let mut changes = Vec::new();
    for (index, name) in PRICES.iter().enumerate() {
        let both = || {
            days.iter()
                .map(|(before, after)| [prices(before)[index], prices(after)[index]])
        };
        let mean = |side: usize| {
            let rates: Vec<f64> = both()
                .flat_map(|it| it[side])
                .map(|it| it.to_f64())
                .collect();
            (!rates.is_empty()).then(|| rates.iter().sum::<f64>() / rates.len() as f64)
        };
        if both().any(|[before, after]| before != after) {
            changes.push(PriceChange::Mean(name, [mean(0), mean(1)]));
        }
    }
    if days
        .iter()
        .any(|(before, after)| other_terms(before) != other_terms(after))
    {
        changes.push(PriceChange::OtherTerms);
    }
    changes
}

const PRICES: [&str; 4] = [
    phrase("The supplier's price"),
    phrase("The feed-in price"),
    phrase("The sharing price"),
    phrase("The grid's fee"),
];

fn prices(tariff: &Tariff) -> [&[Rate]; 4] {
    let (shared, fee): (&[Rate], &[Rate]) = match &tariff.charge {
        Charge::Sharing(sharing) => match &sharing.price {
            SharingPrice::Fixed(prices) => (prices, &sharing.fee),
            SharingPrice::Mid | SharingPrice::Market => (&[], &sharing.fee),
        },
        _ => (&[], &[]),
    };
    [
        &tariff.price,
        tariff.export_price.as_deref().unwrap_or_default(),
        shared,
        fee,
    ]
}

fn other_terms(tariff: &Tariff) -> Charge {
    let mut charge = tariff.charge.clone();
    if let Charge::Sharing(sharing) = &mut charge {
        sharing.fee.clear();
        if let SharingPrice::Fixed(prices) = &mut sharing.price {
            prices.clear();
        }
    }
    charge
}
