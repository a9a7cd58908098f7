//! The billing rules, through the crate's public interface.

mod bills;
mod cases;
mod properties;
mod readings;
mod statements;
mod trades;
