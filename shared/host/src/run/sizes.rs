//! Refuses a day whose energies or costs are too large to compute. The market would take such a home
//! for one that did not answer, and close the day without it.

use anyhow::Result;
use wattcommons_devices::Home;
use wattcommons_feedback::bad_input;
use wattcommons_model::{Exact, Terms, Wh, add_load, limits};
use wattcommons_planner::{Carry, HomePlanner};

/// Adds the homes' baselines up in the order in which the market does, with the market's own checks.
pub fn check(terms: &Terms, homes: &[Home]) -> Result<()> {
    if is_far_from_limits(terms, homes) {
        return Ok(());
    }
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

/// Whether the day could be computed even with every device at the greatest power that is allowed.
/// Nearly every day can, and then needs no baselines.
fn is_far_from_limits(terms: &Terms, homes: &[Home]) -> bool {
    let (day, tariff) = (&terms.day, &terms.tariff);
    let most_kwh = |home: &Home| {
        let base = home
            .base
            .iter()
            .map(|energy| energy.kwh().abs())
            .fold(0.0, f64::max);
        base + home.devices.len() as f64 * limits::DEVICE_KW * day.slot_hours()
    };
    let Some(total) = Wh::from_kwh(homes.iter().map(most_kwh).sum()) else {
        return false;
    };
    let worst_in = |slot| {
        let [import, export] = [total, Wh(0) - total].map(|it| tariff.slot_bill(slot, it, it));
        Ok(Exact(import?.0.abs().max(export?.0.abs())))
    };
    let costs = (0..day.slots())
        .map(worst_in)
        .chain([tariff.peak_charge(day, total)]);
    homes
        .iter()
        .all(|home| most_kwh(home) <= limits::SLOT_ENERGY.kwh())
        && Exact::sum(costs).and_then(Exact::round).is_ok()
}
