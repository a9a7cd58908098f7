//! One member's sums over a period, and their rounding to cents.

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_model::{BillStatus, Gross, HouseholdId, MemberNumber, Wh, shares};

use super::peaks::{Amounts, MonthlyPeaks, PeakLine};
use super::{Cents, MemberDues, Statement, TradeLine, suppliers};
use crate::method::Method;
use crate::{Billed, LineKind, Lines, ShownLine, ShownSharing, Supply};

pub(super) const MILLIONTHS_PER_CENT: i128 = 10_000;

#[derive(Clone, Debug, Default)]
pub(super) struct MemberTotals {
    days: BTreeMap<Date, StatementDay>,
    /// Each line's quantity, and its amount in millionths.
    lines: BTreeMap<LineKind, (Wh, i128)>,
    /// The member's deals by kind of trade, each kind with its amount in millionths.
    trades: BTreeMap<String, (TradeLine, i128)>,
    baseline: i128,
    /// The sum of the bills that the saving is measured against.
    compared: i128,
    /// What the member received and supplied, if any of its days had sharing.
    shared: Option<Gross>,
    unallocated_slots: usize,
    own_peaks: MonthlyPeaks,
    /// The member's imports on the days with a charge on the community's peak, by month.
    pub peak_weights: BTreeMap<Date, Wh>,
    peaks: Vec<PeakLine>,
    imported: Wh,
    exported: Wh,
    deviation: Wh,
    spared: Wh,
    unmeasured_slots: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct StatementDay {
    pub status: BillStatus,
    pub corrected: bool,
    pub has_deals: bool,
    pub opted_out: bool,
    pub unasked: bool,
    pub method: Method,
}

impl MemberTotals {
    pub fn add(&mut self, date: Date, day: StatementDay, billed: &Billed) {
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
        self.compared += i128::from(billed.compared_bill().0);
        if let Some(sharing) = &billed.sharing {
            *self.shared.get_or_insert_default() += sharing.shared;
            self.unallocated_slots += sharing.unallocated.len();
            self.own_peaks.add(date, sharing.peak);
        }
        self.imported += billed.imported;
        self.exported += billed.exported;
        self.deviation += billed.deviation;
        self.spared += billed.spared;
        self.unmeasured_slots += billed.missing.len() + billed.estimated.len() + billed.held.len();
    }

    /// Adds the charges on the member's own peaks, once the period has all of its days.
    pub fn charge_own_peaks(&mut self) {
        for (peak, amounts) in std::mem::take(&mut self.own_peaks).charges(false) {
            self.charge_peak(LineKind::HomePeak, peak, amounts);
        }
    }

    pub fn charge_peak(&mut self, kind: LineKind, peak: PeakLine, [amount, unplanned]: Amounts) {
        self.lines.entry(kind).or_default().1 += amount;
        self.baseline += unplanned;
        self.compared += unplanned;
        self.peaks.push(peak);
    }

    /// Returns amounts to round to cents, in millionths. Those that are due to the community are each
    /// such line except that of trades, and then each kind of trade.
    pub fn amounts(&self, are_due: bool) -> impl Iterator<Item = i128> {
        let lines = (self.lines.iter())
            .filter(move |(kind, _)| **kind != LineKind::Trades && kind.is_due() == are_due);
        let trades = self.trades.values().filter(move |_| are_due);
        (lines.map(|(_, (_, amount))| *amount)).chain(trades.map(|(_, amount)| *amount))
    }

    pub fn dues(&self, household: HouseholdId, membership: MemberNumber) -> MemberDues {
        let lines = self.lines.iter().filter(|(kind, _)| kind.is_due());
        MemberDues {
            household,
            membership,
            days: self.days.keys().copied().collect(),
            lines: lines.map(|(kind, it)| (*kind, it.0, it.1)).collect(),
        }
    }

    /// Builds the statement, whose lines add up to `due` and to what is owed `outside` the community.
    pub fn statement(
        &self,
        (id, membership): &(HouseholdId, MemberNumber),
        currency: &str,
        (due, outside): (i128, i128),
        supplies: &BTreeMap<Date, Vec<Supply>>,
        is_closed: &dyn Fn(Date) -> bool,
    ) -> Option<Statement> {
        let [amounts, elsewhere] = [(true, due), (false, outside)].map(|(are_due, sum)| {
            let amounts: Vec<i128> = self.amounts(are_due).collect();
            shares::largest_remainder(&amounts, MILLIONTHS_PER_CENT, sum)
        });
        let (total, compared) = (Cents(due + outside), nearest_cent(self.compared));
        let (others, traded) = amounts.split_at(amounts.len() - self.trades.len());
        let (mut others, mut elsewhere) = (others.iter().copied(), elsewhere.into_iter());
        let lines = self.lines.iter().map(|(kind, (quantity, _))| {
            let amount = match kind {
                LineKind::Trades => traded.iter().sum(),
                _ if kind.is_due() => others.next().unwrap_or_default(),
                _ => elsewhere.next().unwrap_or_default(),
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
            closed: self.days.keys().all(|it| is_closed(it.first_of_month())),
            currency: currency.to_owned(),
            imported: self.imported,
            exported: self.exported,
            deviation: self.deviation,
            spared: self.spared,
            lines: Lines {
                lines: lines.collect(),
            },
            trades_by_kind: by_kind.collect(),
            total,
            baseline: nearest_cent(self.baseline),
            saving: Cents(compared.0 - total.0),
            sharing: self.shared.map(|shared| ShownSharing {
                shared_in_kwh: shared.import.kwh(),
                shared_out_kwh: shared.export.kwh(),
                due: Cents(due),
                alone: compared,
                unallocated_slots: self.unallocated_slots,
            }),
            peaks: self.peaks.clone(),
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

pub(super) fn nearest_cent(millionths: i128) -> Cents {
    Cents((millionths + MILLIONTHS_PER_CENT / 2).div_euclid(MILLIONTHS_PER_CENT))
}
