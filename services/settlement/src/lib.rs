//! Settlement: keeps its own verified copy of the market journal, records the members and their
//! meters' readings, and bills and audits from those alone.

mod api;
mod console;
mod follower;
mod inbox;
mod metrics;
pub mod review;
mod service;
mod verdict;

pub use api::{Access, Upload};
pub use console::{Console, Report, Tokens};
pub use follower::{Follower, Following, MemberList};
pub use inbox::Inbox;
pub use metrics::SettlementMetrics;
pub use service::Service;
pub use verdict::Verdict;
