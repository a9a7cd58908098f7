//! The kinds of trade.

use wattcommons_model::Invalid;
use wattcommons_protocol::TradeTerms;

use super::{Ground, Rules};

/// Checks the terms, and gives the rules that play them.
pub(super) fn start(terms: &TradeTerms, _ground: &Ground) -> Result<Box<dyn Rules>, Invalid> {
    match *terms {}
}
