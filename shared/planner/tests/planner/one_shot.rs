//! The one-shot market: its payment rules, a home's plans under them, and the paper's findings.

mod findings;
mod payments;
mod plans;
mod tracking;

use wattcommons_devices::{Control, Device, Discomfort, Home, Thermal};
use wattcommons_model::{Day, Wh};
use wattcommons_planner::one_shot::{Payment, Rule};

use crate::examples::{heat_pump, home};

fn payment(rule: Rule, rate: f64) -> Payment {
    Payment { rule, rate }
}

/// Returns a home like that of Parrado-Duque and others: a continuous heater, a cost of discomfort,
/// and a base load of about 1 kW that doubles in the evening.
fn heated_home(day: &Day, id: &str, per_c2_hour: f64) -> Home {
    let heater = Thermal {
        control: Control::Continuous,
        power_kw: 6.0,
        cop: 1.0,
        discomfort: Some(Discomfort {
            setpoint_c: 22.0,
            per_c2_hour: vec![per_c2_hour; day.slots()],
        }),
        ..heat_pump(day)
    };
    let base = |slot| {
        let evening = (17 * 60..21 * 60).contains(&day.clock(slot).minutes());
        Wh((if evening { 2_000.0 } else { 1_000.0 } * day.slot_hours()) as i64)
    };
    Home {
        id: id.parse().unwrap(),
        base: (0..day.slots()).map(base).collect(),
        ..home(day, vec![Device::Thermal(heater)])
    }
}
