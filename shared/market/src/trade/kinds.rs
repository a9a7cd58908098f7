//! Chooses the rules for each kind of trade.

use wattcommons_model::Invalid;
use wattcommons_protocol::TradeTerms;

use super::discharge::DischargeTrade;
use super::{TradeContext, TradeRules, call, tender};

/// Checks the terms, and returns the rules of their kind of trade.
pub(super) fn start(
    terms: &TradeTerms,
    context: &TradeContext,
) -> Result<Box<dyn TradeRules>, Invalid> {
    Ok(match terms {
        TradeTerms::Call(terms) => Box::new(call::CallTrade::new(terms, context)?),
        TradeTerms::Discharge(permission) => Box::new(DischargeTrade::start(permission, context)?),
        TradeTerms::Tender(terms) => Box::new(tender::start(terms, context)?),
    })
}
