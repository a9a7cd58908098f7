//! What the expected-externality rule takes homes to believe of each other. It follows from the
//! call's terms and the declared plans alone, so no bid can move it.

use wattcommons_model::{Rate, Wh};
use wattcommons_protocol::CallStep;

use crate::{Seat, worth};

const SCENARIOS: i64 = 16;
const STEPS: i64 = 4;

/// A flexible home can cut a part of its planned energy, from none to all, in four equal steps. Its
/// cost for a kWh lies from zero to twice the mean. Over the scenarios each home meets each
/// sixteenth of both ranges once.
pub fn scenarios(seats: &[Seat], mean_cost: Rate) -> Vec<Vec<Vec<CallStep>>> {
    let scenario = |scenario: i64| {
        let mut place = 0;
        let menu = |seat: &Seat| {
            if !seat.flexible {
                return Vec::new();
            }
            place += 1;
            // The middle of a sixteenth, in 32nds.
            let pick = |turn: i64| 2 * (turn % SCENARIOS) + 1;
            let part = pick(scenario + 7 * place);
            let dearness = pick(5 * scenario + 9 * place + place / SCENARIOS);
            let price = Rate(mean_cost.0 / SCENARIOS * dearness);
            let most = seat.planned.0.max(0) * part / (2 * SCENARIOS);
            let step = |step| {
                let energy = Wh(most * step / STEPS);
                let cost = worth(price, energy);
                CallStep { energy, cost }
            };
            (1..=STEPS).map(step).collect()
        };
        seats.iter().map(menu).collect()
    };
    (0..SCENARIOS).map(scenario).collect()
}
