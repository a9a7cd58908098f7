//! The belief about each other's menus that the expected-externality rule assumes homes to share.
//! The belief follows from the call's terms and the declared plans alone, so no bid can change it.

use wattcommons_model::{Rate, Wh};
use wattcommons_protocol::CallStep;

use super::CallParticipant;
use crate::worth;

const SCENARIOS: i64 = 16;
const STEPS: i64 = 4;

/// Returns the scenarios, each with a menu for every home. In a scenario, a flexible home can cut
/// some part of its planned energy, from none to all, in four equal steps. Its cost for a kWh lies
/// from zero to twice `mean_cost`. Over the scenarios, each home meets each sixteenth of both
/// ranges once.
pub fn scenarios(participants: &[CallParticipant], mean_cost: Rate) -> Vec<Vec<Vec<CallStep>>> {
    let scenario = |scenario: i64| {
        let mut place = 0;
        let menu = |participant: &CallParticipant| {
            if !participant.flexible {
                return Vec::new();
            }
            place += 1;
            // `pick` gives the midpoint of one sixteenth of a range, in 32nds of the range.
            let pick = |turn: i64| 2 * (turn % SCENARIOS) + 1;
            let part = pick(scenario + 7 * place);
            let dearness = pick(5 * scenario + 9 * place + place / SCENARIOS);
            let price = Rate(mean_cost.0 / SCENARIOS * dearness);
            let most = participant.planned.0.max(0) * part / (2 * SCENARIOS);
            let step = |step| {
                let energy = Wh(most * step / STEPS);
                let cost = worth(price, energy);
                CallStep { energy, cost }
            };
            (1..=STEPS).map(step).collect()
        };
        participants.iter().map(menu).collect()
    };
    (0..SCENARIOS).map(scenario).collect()
}
