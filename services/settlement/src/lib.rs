//! Settlement: keeps its own verified copy of the market journal, records the members and their
//! meters' readings, and bills and audits from those alone.

mod api;
mod follower;
mod history;
mod metrics;
mod service;

pub use api::ApiTokens;
pub use follower::{Follower, FollowerConfig, MemberList};
pub use history::HistorySender;
pub use metrics::SettlementMetrics;
pub use service::{MeterInbox, SettlementService};
