//! A home's answer to a discharge permission. Its optimal policy decides how much of its spare
//! stored energy to sell.

use anyhow::{Result, ensure};
use wattcommons_discharge::{Policy, PolicyStage};
use wattcommons_model::{Wh, subtract_load};
use wattcommons_planner::{Plan, SaleOpportunity, SpareCharge};
use wattcommons_protocol::{Bid, DischargeBid, DischargeQuestion, Permission};

use crate::PlannedDay;

pub(super) fn answer(
    day: &PlannedDay,
    permission: &Permission,
    question: &DischargeQuestion,
) -> Result<(Bid, Vec<Plan>)> {
    let (contract, slot, slots) = (&permission.contract, permission.slot, &day.terms.day);
    contract.check(slots)?;
    let load = day.household.load(&day.plan);
    let (refill_room, total) = (&question.refill_room, &question.total);
    let prices = match &question.prices {
        Some(cleared) => cleared.iter().map(|price| price.to_f64()).collect(),
        None => marginal_prices(day, &load, total),
    };
    ensure!(
        [refill_room.len(), total.len(), prices.len()] == [slots.slots(); 3]
            && refill_room.iter().all(|room| room.within_limit())
            && question.sold >= Wh(0),
        "the question does not fit the day"
    );
    let chance = SaleOpportunity {
        slot,
        refill_room,
        prices: &prices,
        closings: &day.closings,
    };
    let spare = SpareCharge::new(&day.home, &day.household, &day.plan, chance);
    let allowed = spare.allowance() - question.sold;
    if allowed <= Wh(0) {
        return Ok((Bid::Discharge(DischargeBid::Retire), Vec::new()));
    }

    // A sale also takes its energy off the home's bill, at the slot's price.
    let (cost_per_kwh, window) = (spare.cost_per_kwh(), slots.within(contract.window));
    let stages = (slot..slots.slots()).map(|slot| PolicyStage {
        permissions: f64::from(window[slot]) * contract.per_hour() * slots.slot_hours(),
        payoff: contract.payoff(slot),
        cost_per_kwh: cost_per_kwh - prices[slot],
        most: spare.most(slot),
    });
    let stock = spare.stock().min(allowed);
    let policy = Policy::new(stages.collect(), stock);
    let plan = spare.sell(policy.offer(0, stock, question.room));
    let mut change = day.household.load(&plan);
    subtract_load(&mut change, &load);
    Ok(match change[slot] {
        Wh(0) => (Bid::Discharge(DischargeBid::Decline), Vec::new()),
        _ => (Bid::Discharge(DischargeBid::Offer { change }), vec![plan]),
    })
}

/// What one more kWh in each slot adds to a per-time-slot bill.
fn marginal_prices(day: &PlannedDay, own: &[Wh], total: &[Wh]) -> Vec<f64> {
    let tariff = &day.terms.tariff;
    let price = |(slot, (own, total)): (usize, (&Wh, &Wh))| {
        let slope = tariff.slope(slot).to_f64();
        tariff.price_at(slot, *total).to_f64() + slope * (total.kwh() + own.kwh())
    };
    own.iter().zip(total).enumerate().map(price).collect()
}
