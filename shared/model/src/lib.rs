//! Units, money, slots and tariffs. Nothing here does I/O.

mod bill_status;
mod contracts;
mod day;
mod deal;
pub mod discharge;
mod household;
pub mod limits;
mod mechanism;
mod objective;
mod one_shot;
mod prices;
mod reading;
mod rule_set;
pub mod schema;
pub mod shares;
pub mod sharing;
mod supply;
mod tariff;
pub mod tender;
mod terms;
mod uncertainty;
mod units;

pub use bill_status::BillStatus;
pub use day::{
    CountedDate, Dates, Day, DayKind, Holiday, Holidays, OpeningDates, TimeOfDay, Window,
};
pub use deal::Deal;
pub use household::{HouseholdId, MemberNumber};
pub use mechanism::Mechanism;
pub use objective::{Objective, soft_peak};
pub use one_shot::{OneShot, Stayer, is_quorum};
pub use prices::{ClearedPrices, ProbeReport, Quote, worth};
pub use reading::{Gross, MeterChannel, Quality, Reading};
pub use rule_set::RuleSet;
pub use tariff::{Charge, Tariff};
pub use terms::{Billing, MarketTerms, Penalty, PriceBasis, SettlementRules, Terms, TurnOrder};
pub use uncertainty::Uncertainty;
pub use units::{
    Exact, Money, Overflow, Rate, Wh, add_load, imported, kwh, peak_to_average, subtract_load,
};

/// A value that the model cannot take: the key that holds it, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}` {problem}")]
pub struct Invalid {
    pub key: &'static str,
    /// The rest of the sentence that begins with the key, such as "must be above zero".
    pub problem: String,
}

impl Invalid {
    pub fn new(key: &'static str, problem: impl Into<String>) -> Self {
        Self {
            key,
            problem: problem.into(),
        }
    }

    /// Fails with `problem` unless the condition `holds`.
    pub fn unless(
        holds: bool,
        key: &'static str,
        problem: impl FnOnce() -> String,
    ) -> Result<(), Self> {
        if holds {
            Ok(())
        } else {
            Err(Self::new(key, problem()))
        }
    }
}
