//! The views. Each gives plain data, which the API sends as JSON and a page puts through a template.

pub mod bills;
pub mod changes;
pub mod days;
pub mod documents;
pub mod findings;
pub mod history;
pub mod household;
pub mod joining;
pub mod members;
pub mod months;
pub mod negotiation;
pub mod outlook;
pub mod own_data;
pub mod readings;
pub mod replay;
pub mod staff;
pub mod statements;
pub mod tokens;
pub mod trades;
