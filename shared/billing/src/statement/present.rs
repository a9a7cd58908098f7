//! Statements as text for a person, as CSV and as JSON numbers.

use std::fmt;

use jiff::civil::Date;
use serde::{Serialize, Serializer};
use wattcommons_model::{Bill, BillStatus, Billing, Mechanism, Penalty, PriceBasis, Terms, Wh};

use super::{Cents, Method, Statement, Statements, TradeLine};
use crate::DayBills;
use crate::dates::{counted, listed};
use crate::spreadsheet::{Column, as_text, to_csv};

impl Statements {
    /// A header, and a row for each member. The columns of trades are there only if any had a deal.
    pub fn to_csv(&self) -> String {
        let traded = self.households.iter().any(|one| one.trades.is_some());
        let more = TRADE_COLUMNS.into_iter().filter(|_| traded);
        let columns: Vec<_> = COLUMNS.into_iter().chain(more).collect();
        to_csv(&columns, &self.households)
    }
}

impl fmt::Display for Statement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, currency, .. } = self;
        writeln!(
            out,
            "Statement for {id}: {} to {} ({}, {})",
            self.from,
            self.to,
            counted(self.days, "day"),
            status_name(self.status)
        )?;
        writeln!(
            out,
            "You took {} kWh from the grid and fed in {} kWh.\n",
            self.imported, self.exported
        )?;
        let mut line = |name: &str, amount: Cents, meaning: String| {
            let line = format!("  {name:<9}{amount:>10} {currency}  {meaning}");
            writeln!(out, "{}", line.trim_end())
        };
        let lines = [
            ("Energy", self.energy),
            ("Penalty", self.penalty),
            ("Residual", self.residual),
            ("Trades", self.trades.unwrap_or_default()),
        ];
        for ((name, amount), meaning) in lines.into_iter().zip(self.meanings()) {
            line(name, amount, meaning)?;
        }
        let credit = (self.total.0 < 0).then_some("The community owes you this.");
        line("Total", self.total, credit.unwrap_or_default().into())?;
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

const COLUMNS: [Column<Statement>; 18] = [
    ("household", |s| as_text(s.id.as_str())),
    ("from", |s| s.from.to_string()),
    ("to", |s| s.to.to_string()),
    ("days", |s| s.days.to_string()),
    ("status", |s| status_name(s.status).into()),
    ("currency", |s| as_text(&s.currency)),
    ("imported_kwh", |s| s.imported.to_string()),
    ("exported_kwh", |s| s.exported.to_string()),
    ("deviation_kwh", |s| s.deviation.to_string()),
    ("energy", |s| s.energy.to_string()),
    ("penalty", |s| s.penalty.to_string()),
    ("residual", |s| s.residual.to_string()),
    ("total", |s| s.total.to_string()),
    ("baseline", |s| s.baseline.to_string()),
    ("planned_days", |s| spaced(&s.planned_days)),
    ("provisional_days", |s| spaced(&s.provisional_days)),
    ("corrected_days", |s| spaced(&s.corrected_days)),
    ("unmeasured_slots", |s| s.unmeasured_slots.to_string()),
];

const TRADE_COLUMNS: [Column<Statement>; 3] = [
    ("trades", |s| s.trades.unwrap_or_default().to_string()),
    ("promised_kwh", |s| traded(s, |line| line.promised)),
    ("delivered_kwh", |s| traded(s, |line| line.delivered)),
];

const SHARED_TRADES_MEANING: &str = "Your share of what the community paid or took in trades.";
const TRADES_MEANING: &str = "What you pay in trades, less what you earn for the energy that your meter shows you delivered.";
const RESIDUAL_MEANING: &str = "Your share, by energy taken, of the gap between the supplier's bill and all that members were charged.";
const QUORUM_MEANING: &str =
    "unless the homes in the market planned under a quarter of the imports.";

/// What the energy, penalty, residual and trades lines of one day's bill mean, as far as it has them.
pub fn meanings(terms: &Terms, bills: &DayBills, bill: &Bill) -> Vec<String> {
    let methods = [Method::of(terms, bills)];
    explain(&methods, bills.has_deals(), bill.trades.is_some())
}

fn explain(methods: &[Method], shares_in_trades: bool, has_deals: bool) -> Vec<String> {
    let mut lines = vec![explained(methods, energy_meaning)];
    let per_slot = methods.iter().any(|method| method.billing == Billing::Pts);
    if per_slot || shares_in_trades {
        let mut residual: String = match (per_slot, shares_in_trades) {
            (true, false) => RESIDUAL_MEANING.into(),
            (true, true) => format!("{RESIDUAL_MEANING} It pays for the community's trades."),
            (false, _) => SHARED_TRADES_MEANING.into(),
        };
        if methods.iter().any(Method::is_one_shot) {
            let part = match shares_in_trades {
                true => "shares only in the trades",
                false => "has none",
            };
            residual = format!("{residual} A home that opted out {part}, {QUORUM_MEANING}");
        }
        lines.extend([explained(methods, penalty_meaning), residual]);
    }
    lines.extend(has_deals.then(|| TRADES_MEANING.into()));
    lines
}

/// One sentence, or several if the community changed its rules within the period.
fn explained(methods: &[Method], meaning: fn(Method) -> String) -> String {
    let mut sentences = Vec::new();
    for method in methods {
        let sentence = meaning(*method);
        if !sentences.contains(&sentence) {
            sentences.push(sentence);
        }
    }
    if sentences.len() > 2 {
        return "The rules changed within this period. A single day's statement explains that day's.".into();
    }
    sentences.join(" On other days: ")
}

impl Statement {
    /// As [`meanings`], over all of its days.
    pub fn meanings(&self) -> Vec<String> {
        explain(&self.methods, self.shares_in_trades, self.trades.is_some())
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
                counted(line.deals, &format!("{} deal", line.kind)),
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
                counted(line.days, "day")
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
        writeln!(
            out,
            "Had every home used what it forecast with no regard to price, you would have paid {} {}.",
            self.baseline, self.currency
        )?;
        let whose = match self.unmeasured_slots {
            0 => "your own readings are complete, but another member's are not".into(),
            slots => format!(
                "your meter has no usable measurement for {}",
                counted(slots, "slot")
            ),
        };
        let notes = [
            (
                "Opted out",
                &self.opted_out_days,
                "These days are billed at the flat price, with no penalty.".into(),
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
                "Later readings or trades replaced the first bills of these days.".into(),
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

fn energy_meaning(method: Method) -> String {
    match (method.billing, method.rules.prices) {
        _ if method.priced_by == Some(Mechanism::ReverseStackelberg) => {
            "What your energy in each time slot adds to the supplier's bill, with the others at their targets."
        }
        _ if method.is_one_shot() => {
            "Your energy in each time slot, at the market's price, or at the flat price if you opted out."
        }
        _ if method.priced_by.is_some() => {
            "Your energy in each time slot, at the price that the market set for you the day before."
        }
        (Billing::Pts, PriceBasis::ExAnte) => {
            "Your energy in each time slot, at the price set by what the community planned to use."
        }
        (Billing::Pts, PriceBasis::ExPost) => {
            "Your energy in each time slot, at the price set by what the community really used."
        }
        (Billing::Ptc, _) => "Your share of the supplier's bill, by the energy that you took.",
        (Billing::PtcFixed, _) => {
            "Your share of the supplier's bill, by the energy that you forecast before any planning."
        }
    }
    .into()
}

fn penalty_meaning(method: Method) -> String {
    let how = match (method.billing, method.rules.penalty) {
        (Billing::Pts, Penalty::Proportional(rate)) => {
            format!("{} times what the gap does to your price", rate.to_f64())
        }
        (Billing::Pts, Penalty::Quadratic(rate)) => {
            format!(
                "{} times the square of each slot's gap in kWh",
                rate.to_f64()
            )
        }
        (Billing::Pts, Penalty::Absolute(rate)) => format!("{} for each kWh", rate.to_f64()),
        _ => return "Nothing is charged for leaving the plan.".into(),
    };
    let than = if method.is_one_shot() {
        "you declared, unless you opted out"
    } else {
        "planned"
    };
    format!("For using more or less than {than}: {how}. Members get it back in the residual.")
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

fn spaced(dates: &[Date]) -> String {
    let dates: Vec<String> = dates.iter().map(Date::to_string).collect();
    dates.join(" ")
}
