//! The kinds of trade that a home takes part in.

use anyhow::{Result, bail};
use wattcommons_planner::Plan;
use wattcommons_protocol::{Bid, Question, TradeTerms};

use crate::{Config, PlannedDay};

/// The home's bid from the plan that stands, and each amended plan that the bid commits it to.
pub(super) fn answer(
    _day: &PlannedDay,
    _config: &Config,
    terms: &TradeTerms,
    _question: &Question,
) -> Result<(Bid, Vec<Plan>)> {
    bail!(
        "a home has no answer to this question in a {}",
        terms.kind()
    )
}
