//! Proofs from the journal, and suspicions from the readings. An auditor's tool needs only this
//! crate, which links no service.

mod finding;
pub mod live;
mod patterns;
mod period;
mod reading;
mod report;
pub mod review;
mod scope;

pub use finding::{Finding, Level, contradictions};
pub use patterns::Patterns;
pub use period::{
    OpenedJournals, ReviewedPeriod, absent, require_sound, review_period, statements,
};
pub use reading::{open_lines, read_receipts, review_file};
pub use report::Audit;
pub use scope::AuditScope;
