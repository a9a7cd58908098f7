//! The views. Each gives plain data, which the API sends as JSON and a page puts through a template.

pub mod bills;
pub mod days;
pub mod findings;
pub mod household;
pub mod negotiation;
pub mod readings;
pub mod replay;
pub mod statements;
pub mod tokens;
pub mod trades;
