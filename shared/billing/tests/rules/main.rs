//! The billing and audit rules, through the crate's public interface.

mod audit;
mod bills;
mod cases;
mod cheating;
mod properties;
mod readings;
mod sales;
mod statements;
mod trades;
