//! A day's repricings and withdrawals, and which of its records they leave standing.

use std::ops::RangeInclusive;

use wattcommons_model::{Tariff, Terms};

#[derive(Clone, Default)]
pub(super) struct Amendments {
    /// The day's first tariff, once it has been repriced.
    original: Option<Tariff>,
    /// Each later tariff, with the number of its record.
    tariffs: Vec<(u64, Tariff)>,
    withdrawals: Vec<(u64, RangeInclusive<u64>)>,
}

impl Amendments {
    pub fn reprice(&mut self, number: u64, tariff: &Tariff, terms: &Terms) -> Result<(), String> {
        let repriced = Terms {
            tariff: tariff.clone(),
            ..terms.clone()
        };
        repriced
            .check()
            .map_err(|cause| format!("sets a tariff in which {cause}"))?;
        self.original.get_or_insert_with(|| terms.tariff.clone());
        self.tariffs.push((number, repriced.tariff));
        Ok(())
    }

    pub fn withdraw(&mut self, number: u64, records: RangeInclusive<u64>) -> Result<(), String> {
        if *records.end() >= number {
            return Err("withdraws records that are not before it".into());
        }
        self.withdrawals.push((number, records));
        Ok(())
    }

    /// Whether a record still counts. A withdrawal can be withdrawn too.
    pub fn counts(&self, number: u64) -> bool {
        let mut standing: Vec<&RangeInclusive<u64>> = Vec::new();
        for (at, records) in self.withdrawals.iter().rev() {
            if !standing.iter().any(|it| it.contains(at)) {
                standing.push(records);
            }
        }
        !standing.iter().any(|it| it.contains(&number))
    }

    /// Returns the tariff that stands, or `None` for a day that was never repriced.
    pub fn tariff(&self) -> Option<&Tariff> {
        let latest = self
            .tariffs
            .iter()
            .rfind(|(number, _)| self.counts(*number));
        latest.map(|(_, tariff)| tariff).or(self.original.as_ref())
    }

    pub fn is_repriced(&self) -> bool {
        self.tariff() != self.original.as_ref()
    }
}
