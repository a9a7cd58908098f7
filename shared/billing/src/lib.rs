//! Bills, statements and audit findings, as pure functions of plans and meter readings.

pub mod audit;
mod bills;
pub mod cheating;
mod dates;
mod lines;
mod metered;
mod plan;
mod readings;
pub mod spreadsheet;
pub mod statement;
mod supplies;
mod trades;

pub use bills::{Billed, DayBills, bills};
pub use lines::{Lines, ShownLine};
pub use plan::{DayPlan, Declaration};
pub use readings::{Conflict, News, Readings, Slots, merge};
pub use supplies::{Supply, supplies};
pub use trades::{Agreement, Delivery};
