//! A billing period's statements, in whole cents that add up to the community's cost.

mod meanings;
mod present;
mod suppliers;

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_model::schema::DateText;
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber, Terms, Wh, shares};

use crate::method::Method;
use crate::{Billed, DayBills, LineKind, Lines, ShownLine, Supply};
pub use meanings::Meanings;
pub use suppliers::SupplierLine;

/// A billing period, which collects days' bills in any order and keeps only each member's sums.
#[derive(Clone, Debug, Default)]
pub struct BillingPeriod {
    currency: Option<String>,
    dates: BTreeSet<Date>,
    accounts: BTreeMap<(HouseholdId, MemberNumber), MemberTotals>,
    supplies: BTreeMap<Date, Vec<Supply>>,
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
    pub households: Vec<Statement>,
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
    #[serde(flatten)]
    pub lines: Lines<Cents>,
    /// The member's deals by kind of trade. Their amounts add up to the statement's line of trades.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub trades_by_kind: Vec<TradeLine>,
    pub total: Cents,
    /// What the member would have paid had everyone followed the baseline.
    pub baseline: Cents,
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
        }
        Ok(())
    }

    /// Adds what each supplier delivered and is owed on one of the days.
    pub fn add_supplies(&mut self, date: Date, supplies: Vec<Supply>) {
        self.supplies.insert(date, supplies);
    }

    pub fn statements(&self) -> Statements {
        let currency = self.currency.clone().unwrap_or_default();
        let totals = self.accounts.values().map(|one| one.amounts().sum());
        let totals: Vec<i128> = totals.collect();
        let cost = nearest_cent(totals.iter().sum());
        let totals = shares::largest_remainder(&totals, MILLIONTHS_PER_CENT, cost.0);
        let accounts = self.accounts.iter().zip(totals);
        let households = accounts
            .filter_map(|((holder, account), total)| {
                account.statement(holder, &currency, Cents(total), &self.supplies)
            })
            .collect();
        Statements {
            from: self.dates.first().copied(),
            to: self.dates.last().copied(),
            currency,
            cost,
            households,
        }
    }
}

const MILLIONTHS_PER_CENT: i128 = 10_000;

#[derive(Clone, Debug, Default)]
struct MemberTotals {
    days: BTreeMap<Date, StatementDay>,
    /// Each line's quantity, and its amount in millionths.
    lines: BTreeMap<LineKind, (Wh, i128)>,
    /// The member's deals by kind of trade, each kind with its amount in millionths.
    trades: BTreeMap<String, (TradeLine, i128)>,
    baseline: i128,
    imported: Wh,
    exported: Wh,
    deviation: Wh,
    unmeasured_slots: usize,
}

#[derive(Clone, Copy, Debug)]
struct StatementDay {
    status: BillStatus,
    corrected: bool,
    has_deals: bool,
    opted_out: bool,
    unasked: bool,
    method: Method,
}

impl MemberTotals {
    fn add(&mut self, date: Date, day: StatementDay, billed: &Billed) {
        self.days.insert(date, day);
        for line in &billed.bill.lines {
            let (quantity, amount) = self.lines.entry(line.kind).or_default();
            *quantity += line.quantity;
            *amount += i128::from(line.amount.0);
        }
        for delivery in &billed.deliveries {
            let (line, amount) = self.trades.entry(delivery.kind.clone()).or_default();
            line.deals += 1;
            line.promised += delivery.promised;
            line.delivered += delivery.delivered;
            *amount -= i128::from(delivery.earned.0);
        }
        self.baseline += i128::from(billed.baseline_bill.0);
        self.imported += billed.imported;
        self.exported += billed.exported;
        self.deviation += billed.deviation;
        self.unmeasured_slots += billed.missing.len() + billed.estimated.len() + billed.held.len();
    }

    /// Returns the amounts to round to cents, in millionths: each line except that of trades, and
    /// then each kind of trade.
    fn amounts(&self) -> impl Iterator<Item = i128> {
        let lines = self
            .lines
            .iter()
            .filter(|(kind, _)| **kind != LineKind::Trades);
        let trades = self.trades.values().map(|(_, amount)| *amount);
        lines.map(|(_, (_, amount))| *amount).chain(trades)
    }

    fn statement(
        &self,
        (id, membership): &(HouseholdId, MemberNumber),
        currency: &str,
        total: Cents,
        supplies: &BTreeMap<Date, Vec<Supply>>,
    ) -> Option<Statement> {
        let amounts: Vec<i128> = self.amounts().collect();
        let amounts = shares::largest_remainder(&amounts, MILLIONTHS_PER_CENT, total.0);
        let (others, traded) = amounts.split_at(amounts.len() - self.trades.len());
        let mut others = others.iter().copied();
        let lines = self.lines.iter().map(|(kind, (quantity, _))| {
            let amount = match kind {
                LineKind::Trades => traded.iter().sum(),
                _ => others.next().unwrap_or_default(),
            };
            ShownLine::new(*kind, quantity.kwh(), Cents(amount))
        });
        let by_kind = self.trades.iter().zip(traded);
        let by_kind = by_kind.map(|((kind, (line, _)), amount)| TradeLine {
            kind: kind.clone(),
            amount: Cents(*amount),
            ..*line
        });
        let dates = |wanted: fn(&StatementDay) -> bool| -> Vec<Date> {
            let days = self.days.iter().filter(|(_, day)| wanted(day));
            days.map(|(date, _)| *date).collect()
        };
        let planned_days = dates(|day| day.status == BillStatus::Planned);
        let provisional_days = dates(|day| day.status == BillStatus::Provisional);
        let status = if planned_days.len() == self.days.len() {
            BillStatus::Planned
        } else if planned_days.is_empty() && provisional_days.is_empty() {
            BillStatus::Final
        } else {
            BillStatus::Provisional
        };
        let mut methods = Vec::new();
        for day in self.days.values() {
            if !methods.contains(&day.method) {
                methods.push(day.method);
            }
        }
        Some(Statement {
            id: id.clone(),
            membership: *membership,
            from: *self.days.first_key_value()?.0,
            to: *self.days.last_key_value()?.0,
            days: self.days.len(),
            status,
            currency: currency.to_owned(),
            imported: self.imported,
            exported: self.exported,
            deviation: self.deviation,
            lines: Lines {
                lines: lines.collect(),
            },
            trades_by_kind: by_kind.collect(),
            total,
            baseline: nearest_cent(self.baseline),
            planned_days,
            provisional_days,
            corrected_days: dates(|day| day.corrected),
            opted_out_days: dates(|day| day.opted_out),
            unasked_days: dates(|day| day.unasked),
            unmeasured_slots: self.unmeasured_slots,
            suppliers: suppliers::lines(
                self.days
                    .keys()
                    .filter_map(|date| supplies.get(date))
                    .flatten(),
            ),
            methods,
            shares_in_trades: self.days.values().any(|day| day.has_deals),
        })
    }
}

fn nearest_cent(millionths: i128) -> Cents {
    Cents((millionths + MILLIONTHS_PER_CENT / 2).div_euclid(MILLIONTHS_PER_CENT))
}
