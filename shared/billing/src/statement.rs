//! A billing period's statements, in whole cents that add up to the community's cost.

mod dues;
mod meanings;
mod peaks;
mod present;
mod suppliers;
mod totals;

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_model::schema::DateText;
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber, Terms, Wh, shares};

use crate::method::Method;
use crate::{DayBills, LineKind, Lines, SharingTotals, ShownSharing, Supply};
pub use dues::MemberDues;
pub use meanings::Meanings;
use peaks::MonthlyPeaks;
pub use peaks::PeakLine;
pub use suppliers::SupplierLine;
use totals::{MILLIONTHS_PER_CENT, MemberTotals, StatementDay, nearest_cent};

/// A billing period, which collects days' bills in any order and keeps only each member's sums.
#[derive(Clone, Debug, Default)]
pub struct BillingPeriod {
    currency: Option<String>,
    dates: BTreeSet<Date>,
    accounts: BTreeMap<(HouseholdId, MemberNumber), MemberTotals>,
    supplies: BTreeMap<Date, Vec<Supply>>,
    community_peaks: MonthlyPeaks,
    sharing: SharingTotals,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PeriodError {
    #[error(
        "{date} is billed in {found}, but other days in {expected}: make a statement for each currency's days"
    )]
    MixedCurrency {
        date: Date,
        expected: String,
        found: String,
    },
    #[error("{0} is in the period twice: give only its latest bills")]
    RepeatedDay(Date),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Statements {
    /// The period's first day, or `None` for a period with no days.
    pub from: Option<Date>,
    pub to: Option<Date>,
    pub currency: String,
    /// The community's cost over the period, to which the members' totals add up.
    pub cost: Cents,
    /// The sum of the members' savings.
    pub saving: Cents,
    pub households: Vec<Statement>,
    #[serde(skip)]
    pub sharing: SharingTotals,
}

/// The statement for one membership's days in the period. Its lines add up to `total`.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Statement {
    pub id: HouseholdId,
    pub membership: MemberNumber,
    #[schemars(with = "DateText")]
    pub from: Date,
    #[schemars(with = "DateText")]
    pub to: Date,
    pub days: usize,
    /// The status over all of the member's days, which is `final` only when every day is final.
    pub status: BillStatus,
    /// Whether every month of these days has been closed.
    pub closed: bool,
    pub currency: String,
    #[serde(rename = "imported_kwh", serialize_with = "present::kwh")]
    #[schemars(with = "f64")]
    pub imported: Wh,
    #[serde(rename = "exported_kwh", serialize_with = "present::kwh")]
    #[schemars(with = "f64")]
    pub exported: Wh,
    #[serde(rename = "deviation_kwh", serialize_with = "present::kwh")]
    #[schemars(with = "f64")]
    pub deviation: Wh,
    /// How much less energy the plans take than the baselines. Any of it that was only put off past the
    /// period's end counts as saved until it is made up.
    #[serde(rename = "spared_kwh", serialize_with = "present::kwh")]
    #[schemars(with = "f64")]
    pub spared: Wh,
    #[serde(flatten)]
    pub lines: Lines<Cents>,
    /// The member's deals by kind of trade. Their amounts add up to the statement's line of trades.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub trades_by_kind: Vec<TradeLine>,
    pub total: Cents,
    /// What the member would have paid had nobody planned, under the same weather and habits.
    pub baseline: Cents,
    /// What the member paid less than `alone`, or than `baseline` in a period without sharing.
    pub saving: Cents,
    #[serde(flatten)]
    pub sharing: Option<ShownSharing<Cents>>,
    /// The peaks on which the statement's charges for power rest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub peaks: Vec<PeakLine>,
    /// Days with no readings yet, billed by the plan.
    #[schemars(with = "Vec<DateText>")]
    pub planned_days: Vec<Date>,
    #[schemars(with = "Vec<DateText>")]
    pub provisional_days: Vec<Date>,
    #[schemars(with = "Vec<DateText>")]
    pub corrected_days: Vec<Date>,
    /// The days on which the member was out of a one-shot market.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<DateText>")]
    pub opted_out_days: Vec<Date>,
    /// The days on which the member had no chance to declare, and so pays no penalty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<DateText>")]
    pub unasked_days: Vec<Date>,
    /// The number of this member's own slots that are missing, estimated or held for review.
    pub unmeasured_slots: usize,
    /// The suppliers whose tendered prices were the tariff on any of the member's days.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub suppliers: Vec<SupplierLine>,
    /// Each way in which the member's days were billed, in order of first use.
    #[serde(skip)]
    methods: Vec<Method>,
    /// Whether any member had a deal on one of this member's days, so that this member shares in
    /// paying for trades.
    #[serde(skip)]
    shares_in_trades: bool,
}

/// A member's deals in one kind of trade.
#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
pub struct TradeLine {
    pub kind: String,
    pub deals: usize,
    #[serde(rename = "promised_kwh", serialize_with = "present::kwh")]
    #[schemars(with = "f64")]
    pub promised: Wh,
    #[serde(rename = "delivered_kwh", serialize_with = "present::kwh")]
    #[schemars(with = "f64")]
    pub delivered: Wh,
    pub amount: Cents,
}

/// Hundredths of the currency. In JSON it is a number in currency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, JsonSchema)]
#[schemars(with = "f64", inline)]
pub struct Cents(pub i128);

impl BillingPeriod {
    /// Adds a day's bills. `revision` counts the times that they were issued, so above 1 is a
    /// correction. On an error the period is left as it was.
    pub fn add(
        &mut self,
        terms: &Terms,
        bills: &DayBills,
        revision: u32,
    ) -> Result<(), PeriodError> {
        let date = bills.date;
        let currency = self.currency.get_or_insert_with(|| terms.currency.clone());
        if *currency != terms.currency {
            return Err(PeriodError::MixedCurrency {
                date,
                expected: currency.clone(),
                found: terms.currency.clone(),
            });
        }
        if !self.dates.insert(date) {
            return Err(PeriodError::RepeatedDay(date));
        }
        let has_deals = bills.has_deals();
        let peak = bills.sharing.as_ref().and_then(|it| it.peak);
        self.community_peaks.add(date, peak);
        self.sharing.add(bills);
        for (id, billed) in &bills.households {
            let day = StatementDay {
                status: bills.status,
                corrected: revision > 1,
                has_deals,
                opted_out: billed.opted_out,
                unasked: billed.unasked,
                method: Method::of(terms, bills.prices, bills.priced_by),
            };
            let account = self
                .accounts
                .entry((id.clone(), billed.membership))
                .or_default();
            account.add(date, day, billed);
            if peak.is_some() {
                *account
                    .peak_weights
                    .entry(date.first_of_month())
                    .or_default() += billed.imported;
            }
        }
        Ok(())
    }

    /// Adds what each supplier delivered and is owed on one of the days.
    pub fn add_supplies(&mut self, date: Date, supplies: Vec<Supply>) {
        self.supplies.insert(date, supplies);
    }

    /// Makes the statements. `is_closed` says whether the month that begins on a date has been closed.
    pub fn statements(&self, is_closed: impl Fn(Date) -> bool) -> Statements {
        let currency = self.currency.clone().unwrap_or_default();
        let accounts = self.accounts_with_peaks();
        // What is due to the community is rounded apart, so that the dues of sharing add up to zero.
        let [dues, outside] = [true, false].map(|are_due| -> Vec<i128> {
            accounts
                .iter()
                .map(|one| one.amounts(are_due).sum())
                .collect()
        });
        let cost = nearest_cent(dues.iter().chain(&outside).sum());
        let due = nearest_cent(dues.iter().sum()).0;
        let dues = shares::largest_remainder(&dues, MILLIONTHS_PER_CENT, due);
        let outside = shares::largest_remainder(&outside, MILLIONTHS_PER_CENT, cost.0 - due);
        let accounts = self.accounts.keys().zip(&accounts);
        let households: Vec<Statement> = (accounts.zip(dues.into_iter().zip(outside)))
            .filter_map(|((holder, account), sums)| {
                account.statement(holder, &currency, sums, &self.supplies, &is_closed)
            })
            .collect();
        Statements {
            from: self.dates.first().copied(),
            to: self.dates.last().copied(),
            currency,
            cost,
            saving: Cents(households.iter().map(|one| one.saving.0).sum()),
            sharing: self.sharing.clone(),
            households,
        }
    }

    /// Returns the members' sums in order, with the charges on each month's peaks.
    fn accounts_with_peaks(&self) -> Vec<MemberTotals> {
        let mut accounts: Vec<MemberTotals> = self.accounts.values().cloned().collect();
        accounts.iter_mut().for_each(MemberTotals::charge_own_peaks);
        for (peak, amounts) in self.community_peaks.charges(true) {
            let weight = |one: &MemberTotals| one.peak_weights.get(&peak.month).map(|it| it.0);
            let mut payers: Vec<_> = accounts
                .iter_mut()
                .filter(|it| weight(it).is_some())
                .collect();
            let weights: Vec<i64> = payers.iter().filter_map(|it| weight(it)).collect();
            let [real, unplanned] =
                amounts.map(|it| shares::split(it.try_into().unwrap_or(i64::MAX), &weights));
            for (payer, parts) in payers.iter_mut().zip(real.into_iter().zip(unplanned)) {
                let amounts = [parts.0.into(), parts.1.into()];
                payer.charge_peak(LineKind::CommunityPeak, peak.clone(), amounts);
            }
        }
        accounts
    }
}
