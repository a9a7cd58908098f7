//! Settlement: keeps its own verified copy of the market journal, takes meter readings,
//! and bills and audits from those two alone.

mod api;
mod books;
mod console;
mod day;
mod follower;
mod inbox;
mod intake;
mod metrics;
mod report;
pub mod review;
mod service;
mod verdict;

pub use api::{Access, Upload};
pub use books::{Books, Dates, Taken};
pub use console::{Console, Report, Tokens};
pub use day::DayBook;
pub use follower::Follower;
pub use inbox::Inbox;
pub use intake::{MeterSource, Readings};
pub use metrics::SettlementMetrics;
pub use report::{BillLine, DayReport, HeldReading};
pub use service::Service;
pub use verdict::Verdict;

/// Readings or a request that cannot be taken. Nothing was written.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refused(pub String);
