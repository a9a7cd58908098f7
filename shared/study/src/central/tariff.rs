//! The community's part of the program: the tariff and the feeder limit.

use wattcommons_devices::costs::peak_per_wh;
use wattcommons_model::{Terms, Wh};

use super::program::{Program, Term};

/// Adds the grid's fee on one home's imports, on a day of sharing. `loads` are the home's kWh in each
/// slot.
pub fn add_fees(program: &mut Program, terms: &Terms, loads: &[Term]) {
    let fees = terms.sharing().into_iter().flat_map(|it| &it.rules.fee);
    for (fee, load) in fees.zip(loads) {
        let (least, most) = load.range;
        // The fee on a load that cannot change is a constant, which the program leaves out.
        if fee.0 > 0 && most > 0.0 && least < most {
            let [imported, _] = program.split(load, false);
            program.add_cost(fee.to_f64(), &imported);
        }
    }
}

/// Adds the tariff's cost and the feeder limit to the program. `totals` are the community's kWh in
/// each slot.
pub fn add(program: &mut Program, terms: &Terms, totals: Vec<Term>, feeder: Option<Wh>) {
    let tariff = terms.tariff.on_total();
    let peak = peak_per_wh(terms).map(|per_wh| {
        let highest = |of: fn(&Term) -> f64| totals.iter().map(of).fold(0.0, f64::max);
        let peak = program.real((0.0, highest(|it| it.range.1)), highest(|it| it.start));
        program.add_cost(1e3 * per_wh, &peak);
        peak
    });
    for (slot, total) in totals.into_iter().enumerate() {
        let range = total.range;
        let total = program.variable_for(total, range);
        if let Some(limit) = feeder {
            program.limit(&total, (-limit.kwh(), limit.kwh()));
        }
        if let Some(peak) = &peak {
            program.require(total.sum.clone().leq(peak.sum.clone()));
        }
        let [buy, sell] = [Wh(0), Wh(-1)].map(|total| tariff.price_at(slot, total).to_f64());
        if buy == sell {
            program.add_cost(buy, &total);
        } else {
            let [bought, sold] = program.split(&total, sell > buy);
            program.add_cost(buy, &bought);
            program.add_cost(-sell, &sold);
        }
        program.add_squared_cost(tariff.slope(slot).to_f64(), total);
    }
}
