//! Computes a supplier's answers in a tender. An answer depends on no earlier question, so a
//! repeated question gets the same answer.

use anyhow::{Context, Result, ensure};
use tracing::warn;
use wattcommons_model::Rate;
use wattcommons_model::tender::{Supplier, TenderTerms};
use wattcommons_protocol::{TenderBid, TenderEntry, TenderQuestion};
use wattcommons_suppliers::{CostCurve, SlotDemand};

/// Returns the supplier's answer to one question. `terms` must have passed their check, and
/// `supplier` must hold its costs and capacity for the slots of their day.
pub fn bid(
    supplier: &Supplier,
    terms: &TenderTerms,
    question: &TenderQuestion,
) -> Result<TenderBid> {
    let (id, date, slots) = (&supplier.id, terms.day.date(), terms.day.slots());
    let cost = |slot| CostCurve::of(&supplier.costs, supplier.fixed_cost, slot);
    let discloses = terms.design.has_leader();
    if discloses && !supplier.discloses_costs {
        warn!(supplier = %id, %date, "withdrawing: the {} design needs this supplier's costs. To allow that, set `discloses_costs = true`", terms.design);
        return Ok(TenderBid::Withdraw);
    }
    Ok(match question {
        TenderQuestion::Enter => TenderBid::Enter(TenderEntry {
            capacity: supplier.capacity.clone(),
            costs: discloses.then(|| supplier.costs.clone()),
        }),
        TenderQuestion::Quote { suppliers, rivals } => {
            ensure!(
                *suppliers >= 2 && rivals.len() == slots,
                "the question does not fit the day"
            );
            let best = |(slot, rivals): (usize, &Rate)| {
                let reply = cost(slot).reply(SlotDemand::of(terms, slot), *suppliers as usize);
                Rate::from_f64(reply.to(rivals.to_f64()))
            };
            let prices = rivals.iter().enumerate().map(best).collect::<Option<_>>();
            TenderBid::Quote(
                prices.context("its best price is too large: check the units of its costs")?,
            )
        }
        TenderQuestion::Award { prices, sales } => {
            ensure!(
                prices.len() == slots && sales.len() == slots,
                "the award does not fit the day"
            );
            let profit = |slot: usize| cost(slot).profit(prices[slot].to_f64(), sales[slot].kwh());
            if (0..slots).map(profit).sum::<f64>() < 0.0 {
                warn!(supplier = %id, %date, "withdrawing: the award would not cover the day's costs");
                return Ok(TenderBid::Withdraw);
            }
            TenderBid::Accept
        }
    })
}
