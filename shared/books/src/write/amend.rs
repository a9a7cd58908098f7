//! The changes to earlier days: new prices, members' dates, and the withdrawal of a change.

use std::collections::BTreeSet;

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_feedback::{bad_input, count, listed};
use wattcommons_formats::implausible_price;
use wattcommons_model::sharing::SharingPrice;
use wattcommons_model::{BillStatus, Charge, Tariff, Terms};
use wattcommons_protocol::{Action, SettlementEvent, Signer};

use super::{ChangeReport, Instruction, PendingRecords};
use crate::{Books, ChangeEntry, Ledger, MeterSwap, Move, Span, price_changes};

/// A bill that is multiplied or divided by this much is pointed out.
const STARTLING_TIMES: f64 = 3.0;

impl Books {
    /// Bills each closed day of `span` on the tariff that `tariff` gives for its present terms.
    pub fn reprice(
        &self,
        span: &Span,
        tariff: impl Fn(&Terms) -> Result<Tariff>,
        instruction: &Instruction<'_>,
    ) -> Result<ChangeReport> {
        instruction.require_reason()?;
        let mut draft = self.draft(instruction)?;
        let (mut dates, mut tariffs, mut tendered, mut doubts) =
            (Vec::new(), Vec::new(), Vec::new(), BTreeSet::new());
        let within: Vec<Date> = self
            .closed_dates()?
            .into_iter()
            .filter(|it| span.contains(it))
            .collect();
        for &date in &within {
            let day = draft.billable(date)?;
            if day.trades.iter().any(|it| !it.supplied.is_empty()) {
                tendered.push(date);
                continue;
            }
            let terms = Terms {
                tariff: tariff(&day.plan.terms)?.with_agents_of(&day.plan.terms.tariff),
                ..day.plan.terms.clone()
            };
            terms.check().map_err(|cause| {
                bad_input(format_args!("{date} cannot take these prices: {cause}"))
            })?;
            if terms != day.plan.terms {
                doubts.extend(price_doubt(&terms));
                draft.amend(
                    date,
                    SettlementEvent::Repriced {
                        tariff: Box::new(terms.tariff.clone()),
                    },
                )?;
                dates.push(date);
                tariffs.push((day.plan.terms.tariff, terms.tariff));
            }
        }
        if dates.is_empty() {
            return Err(bad_input(match (within.len(), tendered.len()) {
                (0, _) => "the books have no day in that period",
                (all, tendered) if all == tendered => {
                    "a tender set the prices of those days, and they stand"
                }
                _ => "those days have these prices already",
            }));
        }
        let changes = price_changes(&Vec::from_iter(
            tariffs.iter().map(|(before, after)| (before, after)),
        ));
        let summary = format!(
            "Reprice {}. {}",
            listed(&dates),
            Vec::from_iter(changes.iter().map(ToString::to_string)).join(". ")
        );
        let mut report = draft.report(summary, doubts.into_iter().collect(), &(), instruction)?;
        report.doubts.extend(startling(&report));
        report.notes.extend((!tendered.is_empty()).then(|| {
            format!(
                "A tender set the prices of {}, and they stand.",
                listed(&tendered)
            )
        }));
        draft.conclude(Action::Repriced, report, instruction)
    }

    pub fn record_move(&self, asked: &Move, instruction: &Instruction<'_>) -> Result<ChangeReport> {
        instruction.require_reason()?;
        let (mut draft, id) = (self.draft(instruction)?, &asked.household);
        // Nobody keeps the secret of a newcomer's first key, so the home has no agent until it gets another.
        let (members, key) = (
            draft.register.members(),
            Signer::generate().public().clone(),
        );
        let changed = members
            .moved(asked, self.next_date()?, key)
            .map_err(bad_input)?;
        let newcomer = changed
            .iter()
            .find(|it| members.numbered(id, it.number).is_none())
            .map(|it| it.number.0);
        let parts = changed.iter().map(|it| match it.until {
            Some(until) => format!(
                "membership {} runs from {} to {until}",
                it.number.0, it.from
            ),
            None => format!("membership {} runs from {} on", it.number.0, it.from),
        });
        let summary = format!(
            "Record a move at {id}: {}",
            parts.collect::<Vec<_>>().join(", and ")
        );
        draft.record_members(changed)?;
        let mut report = draft.report(summary, Vec::new(), &(), instruction)?;
        report.notes.extend(newcomer.map(|number| format!(
            "The newcomer is membership {number}, keeps the home's meters, and needs details and an invitation of their own. The former member's agent no longer takes part."
        )));
        let action = Action::Moved {
            household: id.clone(),
            last_day: asked.last_day,
            first_day: asked.first_day,
        };
        draft.conclude(action, report, instruction)
    }

    pub fn swap_meter(
        &self,
        swap: &MeterSwap,
        instruction: &Instruction<'_>,
    ) -> Result<ChangeReport> {
        instruction.require_reason()?;
        let (mut draft, meter) = (self.draft(instruction)?, swap.new.trim().to_owned());
        let changed = draft.register.members().swapped(swap).map_err(bad_input)?;
        draft.record_members(changed)?;
        let summary = format!(
            "Give {} the meter {meter:?} from {} on",
            swap.household, swap.on
        );
        let mut report = draft.report(summary, Vec::new(), &(), instruction)?;
        let unread = report.days.iter().filter(|it| it.status[1] < it.status[0]);
        let unread: Vec<Date> = unread.map(|it| it.date).collect();
        report.doubts.extend((!unread.is_empty()).then(|| format!(
            "The new meter has no readings for {}, which the old one had. Check its id and the day.", listed(&unread)
        )));
        let action = Action::SwappedMeter {
            household: swap.household.clone(),
            meter,
            on: swap.on,
        };
        draft.conclude(action, report, instruction)
    }

    /// Makes a change count as if it had never been made. Later changes stand.
    pub fn withdraw(&self, id: u64, instruction: &Instruction<'_>) -> Result<ChangeReport> {
        instruction.require_reason()?;
        let (mut draft, ledger) = (self.draft(instruction)?, self.ledger()?);
        let change = (1..=self.own.head()?.number)
            .contains(&id)
            .then(|| self.change_holding(&ledger, id));
        let change = change.transpose()?.filter(|it| it.id == id);
        let change = change.ok_or_else(|| {
            bad_input(format_args!(
                "there is no change {id}: look its id up in the history"
            ))
        })?;
        if let Some(other) = ledger.state().withdrawn.get(&id) {
            return Err(bad_input(format_args!(
                "change {id} was withdrawn by change {other}. To bring it back, withdraw that one"
            )));
        }
        ledger.check_withdrawable(&change).map_err(bad_input)?;
        let dates = self.amended_dates(&change)?;
        if change.action.is_none() && dates.is_empty() {
            return Err(bad_input(format_args!(
                "change {id} holds no readings, so there is nothing to withdraw"
            )));
        }
        if matches!(
            ledger.origin(&change),
            Some(Action::Admitted { .. } | Action::Moved { .. } | Action::SwappedMeter { .. })
        ) {
            let (before, after) = (
                draft.register.as_of(id),
                draft.register.recorded_in(id, change.last),
            );
            let restored = draft
                .register
                .members()
                .restored(&before, after)
                .map_err(bad_input)?;
            draft.record_members(restored)?;
        }
        for date in dates {
            draft.amend(
                date,
                SettlementEvent::Withdrawn {
                    first: id,
                    last: change.last,
                },
            )?;
        }
        let mut report = draft.report(
            format!("Withdraw change {id} ({})", change.description()),
            Vec::new(),
            &(),
            instruction,
        )?;
        let emptied = report
            .days
            .iter()
            .filter(|it| it.status[1] == BillStatus::Planned);
        let emptied: Vec<Date> = emptied.map(|it| it.date).collect();
        report.doubts.extend(
            (!emptied.is_empty())
                .then(|| format!("No readings are left for {}.", listed(&emptied))),
        );
        draft.conclude(Action::Withdrew { change: id }, report, instruction)
    }

    /// Returns the days for which a change holds readings, prices or withdrawals.
    fn amended_dates(&self, change: &ChangeEntry) -> Result<BTreeSet<Date>> {
        let (mut dates, mut next) = (BTreeSet::new(), change.id);
        while next <= change.last {
            for record in self.own.batch(next, change.last)? {
                let amends = !matches!(
                    record.event,
                    SettlementEvent::Priced { .. } | SettlementEvent::Settled(_)
                );
                dates.extend(record.date.filter(|_| amends));
                next += 1;
            }
        }
        Ok(dates)
    }
}

impl PendingRecords<'_> {
    /// Adds a record to a day, and the bills that follow from it.
    fn amend(&mut self, date: Date, event: SettlementEvent) -> Result<()> {
        self.add(Some(date), event)?;
        let mut day = self.billable(date)?;
        self.issue(&mut day).map(drop)
    }
}

impl Ledger {
    /// Returns why a change cannot be withdrawn, if it cannot.
    pub fn check_withdrawable(&self, change: &ChangeEntry) -> Result<(), &'static str> {
        let is_invoiced = |month: &Date| {
            self.invoices.unissued(*month, month.last_of_month())
                != [(*month, month.last_of_month())]
        };
        let is_direct = !matches!(change.action, Some(Action::Withdrew { .. }));
        match self.origin(change) {
            Some(Action::Invoiced { .. }) => Err(
                "an issued document never changes. Correct the bills, and the difference goes on the next document",
            ),
            Some(Action::Joined { .. }) => Err(
                "a key cannot be taken back: invite the member again, or record that they have left",
            ),
            Some(Action::Mailed { .. }) => Err("a mail cannot be called back"),
            Some(Action::SetDetails { .. } | Action::Erased { .. }) => {
                Err("no earlier details are kept: enter them again")
            }
            Some(Action::Closed { .. }) if !is_direct => {
                Err("close the month again, so that its gaps are checked")
            }
            Some(Action::Closed { month, .. }) if is_invoiced(month) => Err(
                "the month has been invoiced, so it stays closed. Corrections go on the next document",
            ),
            _ => Ok(()),
        }
    }

    /// Returns a change's action, or for a withdrawal the action that it goes back to.
    fn origin<'a>(&'a self, mut change: &'a ChangeEntry) -> Option<&'a Action> {
        while let Some(Action::Withdrew { change: earlier }) = change.action {
            change = self.holding(earlier).filter(|it| it.id < change.id)?;
        }
        change.action.as_ref()
    }
}

fn price_doubt(terms: &Terms) -> Option<String> {
    let tariff = &terms.tariff;
    let mut prices = [
        &tariff.price[..],
        tariff.export_price.as_deref().unwrap_or_default(),
    ]
    .concat();
    if let Charge::Sharing(sharing) = &tariff.charge {
        prices.extend(&sharing.fee);
        if let SharingPrice::Fixed(fixed) = &sharing.price {
            prices.extend(fixed);
        }
    }
    let most = implausible_price(Some(&terms.currency))?;
    prices.iter().any(|it| it.to_f64().abs() > most).then(|| {
        format!(
            "A price is above {most} {} for a kWh. It may be in cents, or for a MWh.",
            terms.currency
        )
    })
}

fn startling(report: &ChangeReport) -> Option<String> {
    let jumps = |[before, after]: [f64; 2]| {
        (after - before).abs() >= 1.0
            && before.abs().max(after.abs()) > STARTLING_TIMES * before.abs().min(after.abs())
    };
    let members = report.households.iter().filter(|it| jumps(it.due)).count();
    (members > 0).then(|| {
        format!(
            "What is due changes more than threefold for {}.",
            count(members, "member")
        )
    })
}
