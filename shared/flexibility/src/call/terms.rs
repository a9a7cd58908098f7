//! Checks a call's terms, and works out the cut that they ask for.

use wattcommons_model::{Invalid, Rate, Wh, limits};
use wattcommons_protocol::{CallGoal, CallRule, CallTerms};

use super::{CallParticipant, MOST_WORTH};
use crate::{CallNeed, worth};

/// The most energy that a call's goal may name, which is a gigawatt-hour.
const MOST_ENERGY: Wh = Wh(1_000_000_000);

/// Returns the cut that the terms ask for, or what is wrong with them. `planned` is the community's
/// planned energy in the window.
pub(super) fn need(
    terms: &CallTerms,
    participants: &[CallParticipant],
    planned: Wh,
) -> Result<CallNeed, Invalid> {
    let unless = |holds: bool, key, problem: String| match holds {
        true => Ok(()),
        false => Err(Invalid::new(key, problem)),
    };
    let most_kwh = MOST_ENERGY.kwh();
    let energy = match terms.goal {
        CallGoal::Reduce(energy) => {
            let problem = format!("must be from 0.001 to {most_kwh} kWh");
            unless((Wh(1)..=MOST_ENERGY).contains(&energy), "reduce", problem)?;
            energy
        }
        CallGoal::Capacity(energy) => {
            let sound = (Wh(0)..=MOST_ENERGY).contains(&energy) && planned - energy <= MOST_ENERGY;
            let problem = format!(
                "must be from 0 to {most_kwh} kWh, and no further than that below the plan"
            );
            unless(sound, "capacity", problem)?;
            (planned - energy).max(Wh(0))
        }
    };
    let problem = "must not be after the window's start".into();
    unless(terms.from <= terms.window.start, "from", problem)?;
    unless(
        terms.least_bidders > 0,
        "least_bidders",
        "must be at least 1".into(),
    )?;

    let reserve = terms.reserve;
    let priced = reserve.0 > 0 && reserve.to_f64() <= limits::RATE;
    let problem = format!("must be above zero and at most {}", limits::RATE);
    unless(priced, "reserve", problem)?;
    let claimed: Wh = participants
        .iter()
        .map(|participant| participant.planned.max(Wh(0)))
        .sum();
    let affordable = worth(reserve, energy + claimed + claimed) <= MOST_WORTH;
    let problem = "makes the call worth over a billion: check its units".into();
    unless(affordable, "reserve", problem)?;

    let has_prior = terms.rule == CallRule::ExpectedExternality;
    let (sound, problem) = match terms.expected_cost {
        Some(cost) if has_prior => (
            (Rate(0)..=reserve).contains(&cost),
            "must be from zero to the reserve price",
        ),
        Some(_) => (false, "belongs only to the expected-externality rule"),
        None => (!has_prior, "is needed by the expected-externality rule"),
    };
    unless(sound, "expected_cost", problem.into())?;

    // The number of homes is limited because every replay of the journal clears the call again,
    // which is slow under the rules with menus.
    let most = match terms.rule {
        CallRule::Vcg => 2_500,
        CallRule::ExpectedExternality => 500,
        CallRule::SupplyFunction | CallRule::ScalarVcg => limits::HOUSEHOLDS,
    };
    let flexible = participants
        .iter()
        .filter(|participant| participant.flexible)
        .count();
    let problem = format!(
        "is {}, which takes at most {most} flexible homes, and there are {flexible}: use scalar-vcg or supply-function",
        terms.rule
    );
    unless(flexible <= most, "rule", problem)?;
    Ok(CallNeed { energy, reserve })
}
