//! The issues of a day's bills: works out the next issue that is due, and checks a recorded one.

use wattcommons_billing::{Billed, DayBills, DayPlan, LineKind, bills};
use wattcommons_market::ClosedTrade;
use wattcommons_model::{BillStatus, Overflow};
use wattcommons_protocol::{IssuedBills, MemberBill, RecordedLine};

use super::ClosedDay;

impl ClosedDay {
    /// How many times bills have been issued.
    pub fn revision(&self) -> u32 {
        self.issued.as_ref().map_or(0, |issued| issued.revision)
    }

    /// Returns the next revision of the bills, if the members, readings and trades now give other
    /// bills than the last issue.
    pub fn due(&self) -> Result<Option<IssuedBills>, Overflow> {
        self.due_on(&self.plan)
    }

    /// Whether a trade has made deals since the latest bills were issued.
    pub fn awaits_correction(&self) -> bool {
        let issued = self.issued.as_ref();
        issued.is_some_and(|issued| issued.last_trade < self.plan.last_trade())
    }

    /// Removes from the day the trades whose deals the latest bills do not pay yet, and any trades
    /// after them.
    pub fn undo_unbilled_trades(&mut self) {
        let last = self.issued.as_ref().and_then(|issued| issued.last_trade);
        let later = |traded: &ClosedTrade| Some(traded.number) > last && !traded.deals.is_empty();
        let first = self.trades.iter().position(later);
        self.trades.truncate(first.unwrap_or(self.trades.len()));
        self.plan.undo_trades_after(last);
    }

    /// Checks a recorded issue of bills, and keeps it as the latest even if it is wrong. An error's
    /// text is written to follow the words "settlement record N".
    pub(super) fn check(&mut self, stated: IssuedBills) -> Result<(), String> {
        // The bills may leave out a trade that came after them, but never one that an earlier issue
        // has paid.
        let paid = self.issued.as_ref().and_then(|issued| issued.last_trade);
        let last = stated.last_trade.max(paid);
        let due = if last < self.plan.last_trade() {
            let mut earlier = self.plan.clone();
            earlier.undo_trades_after(last);
            self.due_on(&earlier)
        } else {
            self.due_on(&self.plan)
        };
        let stated = self.issued.insert(stated);
        let due = due.map_err(|cause| format!("cannot be checked: {cause}"))?;
        match due.map(|due| due.in_format_of(stated)) {
            Some(due) if due == *stated => Ok(()),
            Some(due) => Err(difference(stated, &due)),
            None => Err("issues bills when no reading has changed them".into()),
        }
    }

    fn due_on(&self, plan: &DayPlan) -> Result<Option<IssuedBills>, Overflow> {
        let DayBills {
            status,
            cost,
            households,
            ..
        } = bills(plan, &self.readings)?;
        let bills = (households.into_iter()).map(|(id, it)| (id, recorded(&it)));
        let same = IssuedBills {
            revision: self.revision(),
            closed: self.market.as_ref().map(|market| market.closed),
            last_trade: plan.last_trade(),
            status,
            cost,
            bills: bills.collect(),
        };
        let stands = match &self.issued {
            None => status == BillStatus::Planned,
            Some(issued) => *issued == same.clone().in_format_of(issued),
        };
        let revision = same.revision + 1;
        Ok((!stands).then_some(IssuedBills { revision, ..same }))
    }
}

/// Returns a member's bill as the journal holds it.
fn recorded(billed: &Billed) -> MemberBill {
    let bill = &billed.bill;
    let lines = bill.lines.iter().map(|line| RecordedLine {
        kind: line.kind.name().into(),
        quantity: line.quantity,
        amount: line.amount,
    });
    MemberBill {
        energy: bill.amount(LineKind::Energy),
        penalty: bill.amount(LineKind::Penalty),
        residual: bill.amount(LineKind::Residual),
        trades: bill.line(LineKind::Trades).map(|line| line.amount),
        total: bill.total(),
        membership: Some(billed.membership),
        lines: Some(lines.collect()),
    }
}

fn difference(stated: &IssuedBills, due: &IssuedBills) -> String {
    let mut bills = due
        .bills
        .iter()
        .map(|(home, due)| (home, stated.bills.get(home), due));
    let amounts = |bill: &MemberBill| {
        let trades = bill
            .trades
            .map_or_else(String::new, |trades| format!(", trades {trades}"));
        format!(
            "{} (energy {}, penalty {}, residual {}{trades})",
            bill.total, bill.energy, bill.penalty, bill.residual
        )
    };
    match bills.find(|(_, stated, due)| *stated != Some(due)) {
        Some((home, stated, due)) if stated.map(amounts) == Some(amounts(due)) => {
            format!("bills {home} for another membership or with other lines than the record gives")
        }
        Some((home, stated, due)) => format!(
            "bills {home} {}, but the plan and the readings give {}",
            stated.map_or_else(|| "nothing".to_owned(), amounts),
            amounts(due)
        ),
        None if stated.cost != due.cost => format!("states a cost of {}, but the readings give {}", stated.cost, due.cost),
        None => "states a revision, status, member, trade or closing record that does not follow from the record".into(),
    }
}
