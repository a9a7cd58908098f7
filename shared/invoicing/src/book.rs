//! Everything that has been invoiced, as the journal's records add up to it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_model::Money;
use wattcommons_protocol::{
    BankFile, Document, DocumentLine, InvoicePeriod, InvoiceRun, Item, Side,
};

use crate::numbers::{cents, product, vat_on};
use crate::{Account, PeriodLines, account_name};

#[derive(Clone, Default)]
pub struct InvoiceBook {
    /// Each period by its first day, with the number of the last record that brought it up to date.
    periods: BTreeMap<Date, (InvoicePeriod, u64)>,
    documents: Vec<Document>,
    positions: BTreeMap<String, usize>,
    /// The last number of each series.
    series: BTreeMap<String, u32>,
    runs: Vec<IssuedRun>,
}

#[derive(Clone)]
pub struct IssuedRun {
    pub bank_files: Vec<BankFile>,
    /// The positions of the run's documents in [`InvoiceBook::documents`].
    pub documents: Range<usize>,
}

/// The lines of a period that have not been taken back, each with its document.
pub(crate) type StandingLines<'a> =
    BTreeMap<(Account, Side, Item), (&'a DocumentLine, &'a Document)>;

impl InvoiceBook {
    /// Folds in a run. An error's text is written to follow the words "settlement record N".
    pub fn add_run(&mut self, number: u64, run: &InvoiceRun) -> Result<(), String> {
        for period in &run.periods {
            if self.unissued(period.from, period.to) != [(period.from, period.to)] {
                return Err(format!(
                    "invoices days from {} on a second time",
                    period.from
                ));
            }
            self.periods.insert(period.from, (period.clone(), number));
        }
        for from in &run.corrects {
            let period = self.periods.get_mut(from);
            period.ok_or("corrects a period that was never invoiced")?.1 = number;
        }
        self.runs.push(IssuedRun {
            bank_files: run.bank_files.clone(),
            documents: self.documents.len()..self.documents.len(),
        });
        Ok(())
    }

    /// Folds in a document of the latest run, and checks its number and its sums.
    pub fn add_document(&mut self, document: &Document) -> Result<(), String> {
        let (number, lines) = (&document.number, &document.lines);
        let series = number.rsplit_once('-').map_or("", |it| it.0);
        if *number != self.number_after(series, 0) {
            return Err(format!(
                "issues {number:?}, but the next number is {}",
                self.number_after(series, 0)
            ));
        }
        let is_sound = |it: &DocumentLine| {
            self.periods.contains_key(&it.period) && product(it.quantity, it.price) == it.amount
        };
        let net: i128 = lines.iter().map(|it| i128::from(it.amount.0)).sum();
        if !lines.iter().all(is_sound)
            || net != i128::from(document.net.0)
            || document.vat != vat_on(document.net, document.vat_rule)
        {
            return Err(format!("issues {number}, whose figures do not add up"));
        }
        self.runs
            .last_mut()
            .ok_or("holds documents of no run")?
            .documents
            .end += 1;
        *self.series.entry(series.to_owned()).or_default() += 1;
        self.positions.insert(number.clone(), self.documents.len());
        self.documents.push(document.clone());
        Ok(())
    }

    /// The documents in the order of their issue.
    pub fn documents(&self) -> &[Document] {
        &self.documents
    }

    pub fn document(&self, number: &str) -> Option<&Document> {
        self.documents.get(*self.positions.get(number)?)
    }

    pub fn runs(&self) -> &[IssuedRun] {
        &self.runs
    }

    /// Returns the documents whose payments are in one of a run's bank files.
    pub fn paid_by<'a>(
        &'a self,
        run: &IssuedRun,
        file: &'a BankFile,
    ) -> impl Iterator<Item = &'a Document> + use<'a> {
        let documents = self.documents[run.documents.clone()].iter();
        documents.filter(|it| it.payment.method == file.method)
    }

    /// Returns each period, with the number of the last record that brought it up to date.
    pub fn periods(&self) -> impl Iterator<Item = (&InvoicePeriod, u64)> {
        self.periods
            .values()
            .map(|(period, number)| (period, *number))
    }

    pub fn period_of(&self, date: Date) -> Option<&InvoicePeriod> {
        let (_, (period, _)) = self.periods.range(..=date).next_back()?;
        period.holds(date).then_some(period)
    }

    /// Returns the first and last day of each stretch between two dates that no period holds.
    pub fn unissued(&self, from: Date, to: Date) -> Vec<(Date, Date)> {
        let (mut stretches, mut next) = (Vec::new(), from);
        for (period, _) in self
            .periods()
            .filter(|(it, _)| it.to >= from && it.from <= to)
        {
            stretches
                .extend((next < period.from).then(|| (next, period.from.saturating_sub(1.day()))));
            next = period.to.saturating_add(1.day());
        }
        stretches.extend((next <= to).then_some((next, to)));
        stretches
    }

    /// Describes the first line on which a period's documents differ from what is `due`.
    pub fn difference(&self, period: Date, due: &PeriodLines) -> Option<String> {
        let mut invoiced: BTreeMap<(Account, Side, Item), Money> = BTreeMap::new();
        for (line, document) in self.lines_of(period) {
            let sum = invoiced.entry(key(line, document)).or_default();
            *sum = Money(sum.0.saturating_add(line.amount.0));
        }
        let keys: BTreeSet<_> = invoiced.keys().chain(due.keys()).collect();
        keys.into_iter().find_map(|key| {
            let invoiced = invoiced.get(key).copied().unwrap_or_default();
            let due = due.get(key).map_or(Money(0), |it| it.amount);
            let (Item::Line(item) | Item::Fee(item)) = &key.2;
            (invoiced != due).then(|| {
                let name = account_name(&key.0);
                format!(
                    "{name} was invoiced {} for {item:?}, and the bills give {}",
                    cents(invoiced),
                    cents(due)
                )
            })
        })
    }

    /// Returns the number that follows the series' last one and `skipped` more.
    pub(crate) fn number_after(&self, series: &str, skipped: usize) -> String {
        let last = self.series.get(series).copied().unwrap_or(0);
        format!("{series}-{:04}", last as usize + skipped + 1)
    }

    pub(crate) fn standing(&self, period: Date) -> StandingLines<'_> {
        let mut standing = StandingLines::new();
        for (line, document) in self.lines_of(period) {
            match line.reverses {
                Some(_) => standing.remove(&key(line, document)),
                None => standing.insert(key(line, document), (line, document)),
            };
        }
        standing
    }

    pub(crate) fn lines_of(
        &self,
        period: Date,
    ) -> impl Iterator<Item = (&DocumentLine, &Document)> {
        let lines = self
            .documents
            .iter()
            .flat_map(|it| it.lines.iter().map(move |line| (line, it)));
        lines.filter(move |(line, _)| line.period == period)
    }
}

fn key(line: &DocumentLine, document: &Document) -> (Account, Side, Item) {
    let account = (document.household.clone(), document.membership);
    (account, document.side, line.item.clone())
}
