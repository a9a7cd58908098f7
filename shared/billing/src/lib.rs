//! Bills and statements, as pure functions of plans and meter readings.

mod bills;
mod day_facts;
mod lines;
mod metered;
mod method;
mod plan;
mod readings;
mod sharing;
mod sharing_totals;
mod shown_lines;
pub mod statement;
mod supplies;
mod trades;

pub use bills::{Billed, DayBills, bills};
pub use lines::{Bill, BillLine, LineKind, slot_penalties, slot_penalty};
pub use metered::{BilledEnergy, EnergySource, plausible_limit};
pub use plan::{Agreement, DayPlan, Declaration};
pub use readings::{Conflict, Directions, ReadingNovelty, Readings, SlotReadings, merge};
pub use sharing::{CommunitySharing, DayPeak, MemberSharing};
pub use sharing_totals::SharingTotals;
pub use shown_lines::{Lines, ShownLine, ShownSharing};
pub use supplies::{Supply, supplies};
pub use trades::Delivery;
