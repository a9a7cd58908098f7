//! Refuses a day whose energies or costs are too large to compute. The market would take such a home
//! for one that did not answer, and close the day without it.

use anyhow::Result;
use wattcommons_devices::Home;
use wattcommons_feedback::bad_input;
use wattcommons_model::{Terms, Wh, add_load, limits};
use wattcommons_planner::{Carry, HomePlanner};

/// Adds the homes' baselines up in the order in which the market does, with the market's own checks.
pub fn check(terms: &Terms, homes: &[Home]) -> Result<()> {
    let (day, mut total) = (&terms.day, vec![Wh(0); terms.day.slots()]);
    for home in homes {
        let household = HomePlanner::new(terms, home, &Carry::default())?;
        let (id, load) = (home.id.as_str(), household.load(&household.baseline()));
        if let Some(slot) = load.iter().position(|energy| !energy.within_limit()) {
            return Err(bad_input(format_args!(
                "household {id:?} comes to {} kWh at {} with its devices, but a home may have at most {} kWh in a slot: check the units of its load and its devices",
                load[slot].kwh(),
                day.stamp(slot),
                limits::SLOT_ENERGY.kwh()
            )));
        }
        add_load(&mut total, &load);
        if terms
            .tariff
            .cost(day, &total)
            .and_then(|cost| cost.round())
            .is_err()
        {
            return Err(bad_input(format_args!(
                "with household {id:?}, the cost of {} comes to a trillion {} or more, which is too large to compute: check the units of the tariff and the loads",
                day.date(),
                terms.currency
            )));
        }
    }
    Ok(())
}
