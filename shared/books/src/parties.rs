//! The keys, members and restores, as folded from both journals' records with no date. Those
//! records are few, so a reader of any period starts from them.

use std::sync::{Arc, PoisonError};

use rayon::prelude::*;
use wattcommons_journal::StoreError;
use wattcommons_market::{Breach, BreachKind, Market, Roster};
use wattcommons_protocol::{
    MarketEvent, MarketRecord, Membership, SettlementEvent, SettlementRecord,
};

use crate::{Books, MarketChanges, Members, Register};

pub struct Parties {
    /// The market's roster, or `None` for a community that has had no market.
    pub roster: Option<Roster>,
    pub register: Register,
    /// The breaches among the market's records with no date.
    pub breaches: Vec<Breach>,
    /// The operator's records of restores of its store.
    pub restores: Vec<MarketRecord>,
    /// Settlement's records of restores of its own store.
    pub own_restores: Vec<SettlementRecord>,
    /// The memberships that only the market journal has so far.
    pub(crate) unrecorded: Vec<Membership>,
    pub(crate) stamp: PartiesStamp,
}

/// A value that changes whenever `Parties` must be read again: the number of the last record with
/// no date in the market's journal and in settlement's, and the count of opened days.
pub(crate) type PartiesStamp = (Option<u64>, Option<u64>, usize);

impl Parties {
    pub fn members(&self) -> &Members {
        self.register.members()
    }
}

impl Books {
    pub fn parties(&self) -> Result<Arc<Parties>, StoreError> {
        let mut kept = self.parties.lock().unwrap_or_else(PoisonError::into_inner);
        let own = self.own.last_of(None)?;
        let stamp = (self.market.last_of(None)?, own, self.market.dates()?.len());
        match &*kept {
            Some(parties) if parties.stamp == stamp => Ok(parties.clone()),
            _ => Ok(kept.insert(Arc::new(self.read_parties(stamp)?)).clone()),
        }
    }

    fn read_parties(&self, stamp: PartiesStamp) -> Result<Parties, StoreError> {
        let (mut market, mut changes) = (Market::default(), MarketChanges::default());
        let (mut breaches, mut restores, mut own_restores) = (Vec::new(), Vec::new(), Vec::new());
        for batch in self.market.read(&[None])? {
            let batch = batch?;
            market.check_signatures(&batch);
            for record in batch {
                match market.apply(&record) {
                    Err(breach) if breach.rule == BreachKind::Signature => {
                        return Err(self.market.store().damaged(breach));
                    }
                    Err(breach) => breaches.push(breach),
                    Ok(()) if matches!(record.event, MarketEvent::Restored(_)) => {
                        restores.push(record)
                    }
                    Ok(()) => changes.see(&record),
                }
            }
        }
        let (roster, mut register) = (market.roster().cloned(), Register::default());
        for batch in self.own.read(&[None])? {
            for record in batch? {
                self.check_signed(std::slice::from_ref(&record), &register, roster.as_ref())?;
                let applied = register.apply(record.number, &record.event);
                applied.map_err(|problem| self.damaged(record.number, &problem))?;
                own_restores.extend(
                    matches!(record.event, SettlementEvent::Restored { .. }).then_some(record),
                );
            }
        }
        Ok(Parties {
            unrecorded: register.adopt(&changes, &self.market.dates()?),
            roster,
            register,
            breaches,
            restores,
            own_restores,
            stamp,
        })
    }

    pub(crate) fn check_signed(
        &self,
        records: &[SettlementRecord],
        register: &Register,
        roster: Option<&Roster>,
    ) -> Result<(), StoreError> {
        let unsigned = records
            .par_iter()
            .find_first(|it| register.signer_of(it, roster).is_none());
        unsigned.map_or(Ok(()), |record| {
            Err(self.damaged(
                record.number,
                "was changed, or was not signed by settlement",
            ))
        })
    }

    pub(crate) fn damaged(&self, number: u64, problem: &str) -> StoreError {
        self.own
            .store()
            .damaged(format!("settlement record {number} {problem}"))
    }
}
