//! Statements as text for a person, as CSV and as JSON numbers.

use std::fmt;

use jiff::civil::Date;
use serde::{Serialize, Serializer};
use wattcommons_feedback::spreadsheet::{as_text, write_rows};
use wattcommons_feedback::{count, listed};
use wattcommons_model::{BillStatus, MemberNumber, Wh};

use super::{Cents, Method, Statement, Statements, TradeLine};
use crate::{LineKind, Lines, ShownSharing};

/// A column's heading, and the function that fills its cell in a row.
type CsvColumn<T> = (&'static str, fn(&T) -> String);

impl Statements {
    /// Writes the statements as CSV, with a header and a row for each member. The columns that
    /// every sheet has come first, so that they keep their places. The others are there only if
    /// some member needs them.
    pub fn to_csv(&self) -> String {
        let all = &self.households;
        let mut kinds = Lines::kinds(all.iter().map(|one| &one.lines));
        kinds.retain(|kind| COLUMNS.iter().all(|(name, _)| *name != kind.name()));
        let is_traded = all.iter().any(|one| !one.trades_by_kind.is_empty());
        let is_shared = all
            .iter()
            .any(|one| one.membership != MemberNumber::default());
        let last = TRADE_COLUMNS.iter().filter(|_| is_traded);
        let shares = all.iter().any(|one| one.sharing.is_some());
        let last: Vec<_> = last
            .chain(is_shared.then_some(&MEMBERSHIP_COLUMN))
            .chain(SHARING_COLUMNS.iter().filter(|_| shares))
            .collect();
        let header = COLUMNS.iter().map(|(name, _)| *name);
        let header = header.chain(kinds.iter().map(|kind| kind.name()));
        let header = header.chain(last.iter().map(|(name, _)| *name));
        let row = |one: &Statement| {
            let first = COLUMNS.iter().map(|(_, cell)| cell(one));
            let lines = kinds.iter().map(|kind| one.lines.amount(*kind).to_string());
            first
                .chain(lines)
                .chain(last.iter().map(|(_, cell)| cell(one)))
                .collect()
        };
        let header = header.map(str::to_owned).collect();
        write_rows([header].into_iter().chain(all.iter().map(row)))
    }
}

impl fmt::Display for Statement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, currency, .. } = self;
        let holder = match self.membership {
            MemberNumber(1) => String::new(),
            MemberNumber(number) => format!(", membership {number}"),
        };
        writeln!(
            out,
            "Statement for {id}{holder}: {} to {} ({}, {})",
            self.from,
            self.to,
            count(self.days, "day"),
            match (self.status, self.closed) {
                (BillStatus::Final, false) => "fully metered, month still open",
                (BillStatus::Provisional, true) => "closed with gaps",
                (status, _) => status_name(status),
            }
        )?;
        writeln!(
            out,
            "You took {} kWh from the grid and fed in {} kWh.",
            self.imported, self.exported
        )?;
        if let Some(it) = &self.sharing {
            writeln!(
                out,
                "Of that, {:.3} kWh came from your neighbours and {:.3} kWh went to them.",
                it.shared_in_kwh, it.shared_out_kwh
            )?;
        }
        writeln!(out)?;
        let mut line = |name: &str, amount: Cents, meaning: String| {
            let line = format!("  {name:<9}{amount:>10} {currency}  {meaning}");
            writeln!(out, "{}", line.trim_end())
        };
        for (kind, meaning) in self.meanings().0 {
            line(kind.title(), self.lines.amount(kind), meaning)?;
        }
        let credit = (self.total.0 < 0).then_some("The community owes you this.");
        match self.sharing.map(|it| it.due) {
            None => line("Total", self.total, credit.unwrap_or_default().into())?,
            Some(due) => {
                line(
                    "Total",
                    self.total,
                    "Your whole cost, with your supplier's part.".into(),
                )?;
                let who = if due.0 < 0 {
                    "The community owes you"
                } else {
                    "You owe the community"
                };
                line("Due", due, format!("{who} this part."))?;
            }
        }
        writeln!(out)?;
        self.write_notes(out)
    }
}

impl fmt::Display for Cents {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = self.0.unsigned_abs();
        let digits = format!("{}.{:02}", size / 100, size % 100);
        out.pad_integral(self.0 >= 0, "", &digits)
    }
}

impl Serialize for Cents {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_f64(self.0 as f64 / 100.0)
    }
}

pub(super) fn kwh<S: Serializer>(energy: &Wh, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_f64(energy.kwh())
}

const COLUMNS: [CsvColumn<Statement>; 18] = [
    ("household", |s| as_text(s.id.as_str())),
    ("from", |s| s.from.to_string()),
    ("to", |s| s.to.to_string()),
    ("days", |s| s.days.to_string()),
    ("status", |s| status_name(s.status).into()),
    ("currency", |s| as_text(&s.currency)),
    ("imported_kwh", |s| s.imported.to_string()),
    ("exported_kwh", |s| s.exported.to_string()),
    ("deviation_kwh", |s| s.deviation.to_string()),
    ("energy", |s| s.lines.amount(LineKind::Energy).to_string()),
    ("penalty", |s| s.lines.amount(LineKind::Penalty).to_string()),
    ("residual", |s| {
        s.lines.amount(LineKind::Residual).to_string()
    }),
    ("total", |s| s.total.to_string()),
    ("baseline", |s| s.baseline.to_string()),
    ("planned_days", |s| spaced(&s.planned_days)),
    ("provisional_days", |s| spaced(&s.provisional_days)),
    ("corrected_days", |s| spaced(&s.corrected_days)),
    ("unmeasured_slots", |s| s.unmeasured_slots.to_string()),
];

const TRADE_COLUMNS: [CsvColumn<Statement>; 2] = [
    ("promised_kwh", |s| traded(s, |line| line.promised)),
    ("delivered_kwh", |s| traded(s, |line| line.delivered)),
];

const MEMBERSHIP_COLUMN: CsvColumn<Statement> = ("membership", |s| s.membership.0.to_string());

const SHARING_COLUMNS: [CsvColumn<Statement>; 6] = [
    ("shared_in_kwh", |s| {
        shared(s, |it| format!("{:.3}", it.shared_in_kwh))
    }),
    ("shared_out_kwh", |s| {
        shared(s, |it| format!("{:.3}", it.shared_out_kwh))
    }),
    ("due", |s| {
        s.sharing.map_or(s.total, |it| it.due).to_string()
    }),
    ("alone", |s| shared(s, |it| it.alone.to_string())),
    ("saving", |s| s.saving.to_string()),
    ("unallocated_slots", |s| {
        shared(s, |it| it.unallocated_slots.to_string())
    }),
];

impl Statement {
    /// Writes what the member would have paid otherwise, and the difference.
    fn write_saving(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (currency, saving) = (&self.currency, self.saving);
        let (otherwise, amount) = match &self.sharing {
            Some(it) => ("Alone, with any devices on their own controls", it.alone),
            None => ("Had no home planned its devices", self.baseline),
        };
        let outcome = match (self.status, saving.0 < 0) {
            (BillStatus::Planned, false) => "The planned saving is",
            (BillStatus::Planned, true) => "The planned loss is",
            (_, false) => "Under the same weather and habits, you saved",
            (_, true) => "Under the same weather and habits, you lost",
        };
        writeln!(
            out,
            "{otherwise}, you would have paid {amount} {currency}. {outcome} {} {currency}.",
            Cents(saving.0.abs())
        )?;
        if self.spared >= Wh(1_000) {
            writeln!(
                out,
                "By plan, your devices took {} kWh less than they would have. Any of that which was only put off, such as a car's charge, will be paid for later.",
                self.spared
            )?;
        }
        if self.sharing.is_some() && self.peaks.iter().any(|it| it.community) {
            writeln!(
                out,
                "That comparison includes your share of the community's peak charge, as it would have been with no planning."
            )?;
        }
        Ok(())
    }

    fn write_peaks(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for peak in &self.peaks {
            let whose = if peak.community {
                "The community's"
            } else {
                "Your"
            };
            let month = peak.month.strftime("%B %Y");
            write!(out, "{whose} peak in {month} was {:.3} kW", peak.peak_kw)?;
            if peak.charged_kw > peak.peak_kw {
                write!(
                    out,
                    ", and the minimum of {} kW is charged",
                    peak.charged_kw
                )?;
            }
            let all = peak.month.days_in_month();
            match peak.days == all as usize {
                true => writeln!(out, ".")?,
                false => writeln!(
                    out,
                    ". That is on {} of its {all} days, which pay their part of the charge. The whole month's may be higher.",
                    peak.days
                )?,
            }
        }
        Ok(())
    }

    fn write_notes(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in &self.trades_by_kind {
            let part = match (line.promised, line.delivered) {
                (Wh(0), _) => {
                    "you sold nothing. Your part in sharing out the capacity or the cut".into()
                }
                (promised, delivered) => format!(
                    "you promised {promised} kWh and are billed as delivering {delivered} kWh"
                ),
            };
            writeln!(
                out,
                "In {}, {part}: {} {}.",
                count(line.deals, &format!("{} deal", line.kind)),
                line.amount,
                self.currency
            )?;
        }
        for line in &self.suppliers {
            writeln!(
                out,
                "{} supplied {:.0}% of what the community bought by tender, at a mean {:.4} {}/kWh over {}.",
                line.id,
                100.0 * line.share,
                line.price,
                self.currency,
                count(line.days, "day")
            )?;
        }
        if self.deviation > Wh(0) {
            let held_to = if self.methods.iter().any(Method::is_one_shot) {
                "what you declared"
            } else {
                "your plan"
            };
            writeln!(
                out,
                "Slot by slot, your meter differed from {held_to} by {} kWh in all.",
                self.deviation
            )?;
        }
        self.write_peaks(out)?;
        self.write_saving(out)?;
        let unallocated = self.sharing.map_or(0, |it| it.unallocated_slots);
        let whose = match self.unmeasured_slots {
            0 if unallocated > 0 => format!(
                "the grid operator has not reported your allocation for {}, so that is estimated",
                count(unallocated, "slot")
            ),
            0 => "your own readings are complete, but another member's are not".into(),
            slots => format!(
                "your meter has no usable measurement for {}",
                count(slots, "slot")
            ),
        };
        let notes = [
            (
                "Opted out",
                &self.opted_out_days,
                "These days are billed at the flat price, with no penalty.".into(),
            ),
            (
                "No plan",
                &self.unasked_days,
                "You had no chance to declare a plan for these days, so they have no penalty.".into(),
            ),
            (
                "Not yet metered",
                &self.planned_days,
                "These days are billed by the plan.".into(),
            ),
            (
                "Provisional",
                &self.provisional_days,
                format!("These days may still change: {whose}."),
            ),
            (
                "Corrected",
                &self.corrected_days,
                "Later readings, prices, trades or changes of members replaced the first bills of these days.".into(),
            ),
        ];
        for (name, dates, meaning) in notes {
            if !dates.is_empty() {
                writeln!(out, "{name}: {}. {meaning}", listed(dates))?;
            }
        }
        Ok(())
    }
}

fn status_name(status: BillStatus) -> &'static str {
    match status {
        BillStatus::Planned => "planned",
        BillStatus::Provisional => "provisional",
        BillStatus::Final => "final",
    }
}

fn traded(statement: &Statement, energy: fn(&TradeLine) -> Wh) -> String {
    let lines = statement.trades_by_kind.iter();
    lines.map(energy).sum::<Wh>().to_string()
}

fn shared(statement: &Statement, cell: fn(&ShownSharing<Cents>) -> String) -> String {
    statement.sharing.as_ref().map(cell).unwrap_or_default()
}

fn spaced(dates: &[Date]) -> String {
    let dates: Vec<String> = dates.iter().map(Date::to_string).collect();
    dates.join(" ")
}
