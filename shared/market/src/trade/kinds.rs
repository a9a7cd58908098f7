//! Chooses the rules for each kind of trade.

use wattcommons_model::Invalid;
use wattcommons_protocol::TradeTerms;

use super::discharge::Discharge;
use super::{Ground, Rules, call, tender};

/// Checks the terms, and returns the rules of their kind of trade.
pub(super) fn start(terms: &TradeTerms, ground: &Ground) -> Result<Box<dyn Rules>, Invalid> {
    Ok(match terms {
        TradeTerms::Call(terms) => Box::new(call::Table::new(terms, ground)?),
        TradeTerms::Discharge(permission) => Box::new(Discharge::start(permission, ground)?),
        TradeTerms::Tender(terms) => Box::new(tender::start(terms, ground)?),
    })
}
