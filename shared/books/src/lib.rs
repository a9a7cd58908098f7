//! A community's books. Two journals hold the truth: the market's, and settlement's own of members,
//! readings and bills. [`ClosedDay::assemble`] turns their records into a day, and every statement,
//! page, metric and audit reads that.

mod calendar;
mod close;
mod day;
mod files;
mod forecasts;
mod index;
mod ledger;
mod members;
mod parties;
mod read;
mod report;
mod write;

use std::sync::{Arc, Mutex};

use wattcommons_journal::export::{self, ExportLines};
use wattcommons_journal::{Journal, Store, StoreError};
use wattcommons_protocol::{MarketEvent, SettlementEvent};

pub use calendar::{DayStamp, StatedDay};
pub use close::{MarketClose, MarketOutcome};
pub use day::{
    BilledTotal, ClosedDay, HomeMeters, MeterSlots, Metering, PriceChange, Revision, price_changes,
};
pub use files::{FileChannel, FileReport, MeterSource, MeterUpload, UploadOrigin};
pub use index::CloseIndex;
pub use ledger::{ChangeEntry, Ledger, LedgerState};
pub use members::{Arrival, MarketChanges, Members, MeterSwap, Move, Register};
pub use parties::Parties;
pub use report::{BillReport, DayReport, HeldReading};
pub use write::{
    BillEffect, ChangeReport, DayEffect, DayTerms, HeldDecision, Instruction, Mode, PendingRecords,
    Surface, UploadDates, UploadReport,
};

/// The market journal and settlement's own, with the index of closed days. Clones share the stores,
/// and write one at a time.
#[derive(Clone)]
pub struct Books {
    pub market: Journal<MarketEvent>,
    pub own: Journal<SettlementEvent>,
    index: CloseIndex,
    parties: Arc<Mutex<Option<Arc<Parties>>>>,
    ledger: Arc<Mutex<Arc<Ledger>>>,
    writing: Arc<Mutex<()>>,
}

impl Books {
    pub fn new(store: Store, index: CloseIndex) -> Self {
        Self {
            market: Journal::new(store.clone()),
            own: Journal::new(store),
            index,
            parties: Arc::default(),
            ledger: Arc::default(),
            writing: Arc::default(),
        }
    }

    /// Returns the same books on another copy of the market journal, which must continue the
    /// present one.
    pub fn with_market(&self, market: Journal<MarketEvent>) -> Self {
        Self {
            market,
            parties: Arc::default(),
            ..self.clone()
        }
    }

    pub fn export(&self) -> Result<ExportLines<'static>, StoreError> {
        export::lines(self.market.clone(), self.own.clone())
    }

    /// Exports the records that the days in `span` need, or all records if `span` is `None`.
    pub fn excerpt(&self, span: Option<Span>) -> Result<ExportLines<'static>, StoreError> {
        let Some(span) = span else {
            return self.export();
        };
        export::excerpt(self.market.clone(), self.own.clone(), span)
    }
}

/// The first and the last day of a period.
pub type Span = std::ops::RangeInclusive<jiff::civil::Date>;
