//! The kinds of trade that a home takes part in.

use anyhow::{Result, bail};
use wattcommons_planner::Plan;
use wattcommons_protocol::{Bid, TradeQuestion, TradeTerms};

use super::{Menu, call, discharge};
use crate::{AgentConfig, PlannedDay};

/// Returns the home's bid, made from its standing plan, and each amended plan that the bid could
/// commit it to.
pub(super) fn answer(
    day: &PlannedDay,
    _config: &AgentConfig,
    terms: &TradeTerms,
    question: &TradeQuestion,
    menu: &mut Option<Menu>,
) -> Result<(Bid, Vec<Plan>)> {
    match (terms, question) {
        (TradeTerms::Call(terms), TradeQuestion::Call(question)) => {
            let (bid, plans) = call::answer(day, terms, question, menu)?;
            Ok((Bid::Call(bid), plans))
        }
        (TradeTerms::Discharge(permission), TradeQuestion::Discharge(question)) => {
            discharge::answer(day, permission, question)
        }
        _ => bail!(
            "a home has no answer to this question in a {}",
            terms.kind()
        ),
    }
}
