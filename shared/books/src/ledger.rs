//! The ledger: who changed what, which months are closed, and what was invoiced, sent and paid. No day's
//! bills rest on it.

mod description;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, PoisonError};

use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_invoicing::InvoiceBook;
use wattcommons_journal::StoreError;
use wattcommons_protocol::{
    Action, Document, MailState, PaymentMethod, PaymentState, SettlementEvent, SettlementRecord,
};

use crate::Books;

#[derive(Clone, Default)]
pub struct Ledger {
    /// The number of the last record that has been folded in.
    last: u64,
    changes: Vec<ChangeEntry>,
    pub invoices: InvoiceBook,
    pub mail: BTreeMap<String, MailState>,
}

/// Records that were written together.
#[derive(Clone, Debug)]
pub struct ChangeEntry {
    /// The number of the first record.
    pub id: u64,
    pub last: u64,
    pub at: Timestamp,
    pub by: String,
    pub reason: String,
    /// `None` if the journal does not say. Settlement then wrote the records by itself, or in a format that
    /// had no ledger.
    pub action: Option<Action>,
    pub days: Vec<Date>,
}

/// What the changes that have not been withdrawn add up to.
#[derive(Default)]
pub struct LedgerState {
    /// Each withdrawn change, with the change that withdrew it.
    pub withdrawn: BTreeMap<u64, u64>,
    /// Each closed month's first day, with the change that closed it.
    pub closed: BTreeMap<Date, u64>,
    /// The months that were closed although some of their bills were not final.
    pub closed_with_gaps: BTreeSet<Date>,
    payments: BTreeMap<String, PaymentState>,
}

impl Ledger {
    /// Folds in a record whose signature has been checked. An error's text is written to follow the words
    /// "settlement record N".
    pub fn apply(&mut self, record: &SettlementRecord) -> Result<(), String> {
        self.last = record.number;
        match &record.event {
            SettlementEvent::Changed(change) => {
                let after = self.changes.last().map_or(0, |it| it.last);
                if !(after + 1..=record.number).contains(&change.first) {
                    return Err("claims records of another change".into());
                }
                self.changes.push(ChangeEntry {
                    id: change.first,
                    last: record.number,
                    at: record.at,
                    by: change.by.clone(),
                    reason: change.reason.clone(),
                    action: Some(change.action.clone()),
                    days: change.days.clone(),
                });
            }
            SettlementEvent::Invoiced(run) => self.invoices.add_run(record.number, run)?,
            SettlementEvent::Documents(documents) => {
                documents
                    .iter()
                    .try_for_each(|it| self.invoices.add_document(it))?;
            }
            SettlementEvent::Mailed { document, state } => {
                self.mail.insert(document.clone(), *state);
            }
            _ => return Err("is not the ledger's".into()),
        }
        Ok(())
    }

    /// The recorded changes, oldest first.
    pub fn changes(&self) -> &[ChangeEntry] {
        &self.changes
    }

    /// Returns the recorded change that holds a record.
    pub fn holding(&self, record: u64) -> Option<&ChangeEntry> {
        let next = self
            .changes
            .get(self.changes.partition_point(|it| it.last < record));
        next.filter(|it| it.id <= record)
    }

    pub fn state(&self) -> LedgerState {
        let mut state = LedgerState::default();
        for change in self.changes.iter().rev() {
            match &change.action {
                _ if state.withdrawn.contains_key(&change.id) => {}
                Some(Action::Withdrew { change: other }) => {
                    state.withdrawn.insert(*other, change.id);
                }
                Some(Action::Closed { month, with_gaps }) => {
                    state.closed.insert(*month, change.id);
                    state.closed_with_gaps.extend(with_gaps.then_some(month));
                }
                Some(Action::Invoiced { closes, .. }) => state
                    .closed
                    .extend(closes.iter().map(|it| (*it, change.id))),
                Some(Action::Marked {
                    documents,
                    state: paid,
                }) => {
                    for number in documents {
                        state.payments.entry(number.clone()).or_insert(*paid);
                    }
                }
                _ => {}
            }
        }
        state
    }
}

impl LedgerState {
    pub fn is_closed(&self, date: Date) -> bool {
        self.closed.contains_key(&date.first_of_month())
    }

    pub fn payment(&self, document: &Document) -> PaymentState {
        let unmarked = match document.payment.method {
            PaymentMethod::SetOff => PaymentState::Paid,
            _ => PaymentState::Open,
        };
        self.payments
            .get(&document.number)
            .copied()
            .unwrap_or(unmarked)
    }
}

impl Books {
    pub fn ledger(&self) -> Result<Arc<Ledger>, StoreError> {
        let mut kept = self.ledger.lock().unwrap_or_else(PoisonError::into_inner);
        for batch in self.own.read_ledger(kept.last)? {
            let (batch, parties) = (batch?, self.parties()?);
            self.check_signed(&batch, &parties.register, parties.roster.as_ref())?;
            for record in batch {
                if let Err(problem) = Arc::make_mut(&mut kept).apply(&record) {
                    *kept = Arc::default();
                    return Err(self.damaged(record.number, &problem));
                }
            }
        }
        Ok(kept.clone())
    }

    /// Returns the change that holds a record. If the ledger has none, it is the run of records with the same
    /// time, since those were written together.
    pub fn change_holding(&self, ledger: &Ledger, record: u64) -> Result<ChangeEntry, StoreError> {
        if let Some(change) = ledger.holding(record) {
            return Ok(change.clone());
        }
        // Format 1 gives each record a time of its own. There, a day's readings go with the bills after them.
        let head = self.own.head()?.number;
        let is_metered = |number: u64| -> Result<bool, StoreError> {
            Ok((1..head).contains(&number)
                && matches!(self.own.record(number)?.event, SettlementEvent::Metered(_)))
        };
        let mut record = record;
        while is_metered(record)? {
            record += 1;
        }
        let (at, next) = (
            self.own.record(record)?.at,
            ledger.changes.partition_point(|it| it.last < record),
        );
        // Halves the stretch between a record inside the run and a number outside it.
        let edge = |mut outside: u64| -> Result<u64, StoreError> {
            let mut inside = record;
            while inside.abs_diff(outside) > 1 {
                let middle = inside.midpoint(outside);
                *(if self.own.record(middle)?.at == at {
                    &mut inside
                } else {
                    &mut outside
                }) = middle;
            }
            Ok(inside)
        };
        let mut id = edge(ledger.changes[..next].last().map_or(0, |it| it.last))?;
        while is_metered(id - 1)? {
            id -= 1;
        }
        Ok(ChangeEntry {
            id,
            last: edge(ledger.changes.get(next).map_or(head + 1, |it| it.id))?,
            at,
            by: "settlement".into(),
            reason: String::new(),
            action: None,
            days: Vec::new(),
        })
    }
}
